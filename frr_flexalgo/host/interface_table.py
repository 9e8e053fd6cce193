"""The router's interfaces, as rtnetlink's link and address messages describe them. No I/O.

The few attributes needed are read directly, because a router may have thousands of links.
"""

import socket
from collections.abc import Iterable
from dataclasses import replace
from ipaddress import ip_address
from typing import NamedTuple

from frr_flexalgo.model.interface import Interface
from frr_flexalgo.model.prefix import Address, Prefix
from frr_flexalgo.netlink import (
    ADDRESS,
    DEL_ADDRESS,
    DEL_LINK,
    GET_ADDRESS,
    GET_LINK,
    LINK,
    NEW_ADDRESS,
    NEW_LINK,
    U32,
    attribute,
    attributes,
    number,
)

_MAC, _NAME, _MTU, _PEER, _MASTER = 1, 3, 4, 5, 10
_LINK_INFO, _EXT_MASK, _PEER_NAMESPACE = 18, 29, 37
_KIND, _MASTER_KIND = 1, 4
_FAR_ADDRESS, _LOCAL_ADDRESS = 1, 2
_SKIP_STATISTICS = 8
_UP_WITH_CARRIER = 0x1 | 0x10000  # IFF_UP, IFF_LOWER_UP

DUMP_REQUESTS = {
    GET_LINK: bytes(LINK.size) + attribute(_EXT_MASK, U32.pack(_SKIP_STATISTICS)),
    GET_ADDRESS: bytes(ADDRESS.size),
}
"""The bodies of the requests for all links and all addresses, in the order to apply the answers."""

Message = tuple[int, bytes]
"""A message's type and body."""


class _Assignment(NamedTuple):
    address: Address
    subnet: Prefix


class InterfaceTable:
    """Links and their addresses. A message gives the whole state of one, so it may come twice."""

    def __init__(self) -> None:
        self.interfaces: dict[int, Interface] = {}
        self.veth_peers: dict[int, int] = {}
        """The other end of each veth that has both ends in this network namespace."""
        self._assignments: dict[int, dict[object, _Assignment]] = {}

    def apply(self, messages: Iterable[Message]) -> list[Interface]:
        """Take messages. Returns the interfaces that they name, as they were and as they are."""
        before: dict[int, Interface | None] = {}
        for kind, body in messages:
            if kind in (NEW_LINK, DEL_LINK):
                index, update = LINK.unpack_from(body)[2], self._update_link
            elif kind in (NEW_ADDRESS, DEL_ADDRESS):
                index, update = ADDRESS.unpack_from(body)[4], self._update_address
            else:
                continue
            before.setdefault(index, self.interfaces.get(index))
            update(kind, body)
        named = before.keys() & self.interfaces.keys()
        for index in named & self._assignments.keys():
            assignments = self._assignments[index].values()
            self.interfaces[index] = replace(
                self.interfaces[index],
                addresses=tuple(each.address for each in assignments),
                subnets=tuple(each.subnet for each in assignments),
            )
        return [*filter(None, before.values()), *(self.interfaces[index] for index in named)]

    def _update_link(self, kind: int, body: bytes) -> None:
        family, _, index, flags, _ = LINK.unpack_from(body)
        if family != socket.AF_UNSPEC:  # A bridge tells of its ports with the same types.
            return
        if kind == DEL_LINK:
            for table in (self.interfaces, self.veth_peers, self._assignments):
                table.pop(index, None)
            return
        found = attributes(body[LINK.size :])
        if _MTU not in found:  # A wireless event, which describes no link.
            return
        info, mac = attributes(found.get(_LINK_INFO, b"")), found.get(_MAC, b"")
        vrf = 0
        if info.get(_KIND) == b"vrf\0":
            vrf = index
        elif info.get(_MASTER_KIND) == b"vrf\0":
            vrf = number(found.get(_MASTER))
        self.veth_peers.pop(index, None)
        if info.get(_KIND) == b"veth\0" and _PEER_NAMESPACE not in found:
            self.veth_peers[index] = number(found.get(_PEER))
        self.interfaces[index] = Interface(
            index=index,
            name=found[_NAME].rstrip(b"\0").decode(errors="replace"),
            up=flags & _UP_WITH_CARRIER == _UP_WITH_CARRIER,
            mac=mac if len(mac) == 6 else b"",  # A tunnel has an IP address here, or nothing.
            mtu=number(found[_MTU]),
            vrf=vrf,
        )

    def _update_address(self, kind: int, body: bytes) -> None:
        family, length, _, _, index = ADDRESS.unpack_from(body)
        if family not in (socket.AF_INET, socket.AF_INET6) or index not in self.interfaces:
            return
        found = attributes(body[ADDRESS.size :])
        # On a link with a peer address, IFA_ADDRESS is the peer's and IFA_LOCAL is ours.
        far = ip_address(found.get(_FAR_ADDRESS) or found[_LOCAL_ADDRESS])
        own = ip_address(found[_LOCAL_ADDRESS]) if _LOCAL_ADDRESS in found else far
        assignment = _Assignment(own, Prefix.masked(far.version, int(far), length))
        # An interface can hold one IPv4 address several times, with different subnets.
        key = assignment if own.version == 4 else own
        assignments = self._assignments.setdefault(index, {})
        if kind == NEW_ADDRESS:
            assignments[key] = assignment
        else:
            assignments.pop(key, None)
