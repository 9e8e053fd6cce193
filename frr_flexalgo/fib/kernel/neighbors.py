"""The MAC addresses of the IGP's neighbours, from the kernel's neighbour table."""

import struct
from collections.abc import Iterable

from frr_flexalgo import netlink as nl
from frr_flexalgo.fib.kernel import rtnetlink as rt
from frr_flexalgo.fib.kernel.sockets import RouteSocket
from frr_flexalgo.model.prefix import Address
from frr_flexalgo.rib.state import Adjacency

_NEW_NEIGHBOR, _GET_NEIGHBOR = 28, 30
_HEAD = struct.Struct("=BxxxiHBB")  # struct ndmsg
_DESTINATION, _LINK_ADDRESS = 1, 2
_NTF_USE, _NUD_NOARP = 0x1, 0x40
_MAC_BYTES = 6


class Neighbors:
    """Remembers a MAC address for as long as the adjacency lasts, though the kernel may not."""

    def __init__(self, netlink: RouteSocket) -> None:
        self.macs: dict[Adjacency, str] = {}
        self._netlink = netlink

    def read(self, adjacencies: Iterable[Adjacency]) -> None:
        """Update `macs`, and have the kernel resolve the addresses that are not known."""
        known, self.macs = self.macs, {}
        for adjacency in adjacencies:
            found = (self._mac(adjacency.ifindex, gateway) for gateway in adjacency.gateways)
            if mac := next(filter(None, found), known.get(adjacency)):
                self.macs[adjacency] = mac

    def _mac(self, ifindex: int, gateway: Address) -> str | None:
        answer = self._netlink.ask(_GET_NEIGHBOR, _request(ifindex, gateway, 0))
        if isinstance(answer, bytes):
            if _HEAD.unpack_from(answer)[2] & _NUD_NOARP:
                return None
            if address := nl.attributes(answer[_HEAD.size :]).get(_LINK_ADDRESS):
                return address.hex(":") if len(address) == _MAC_BYTES else None
        # Only an entry without an address gets here. This would make a permanent one dynamic.
        self._netlink.request([(_NEW_NEIGHBOR, nl.CREATE, _request(ifindex, gateway, _NTF_USE))])
        return None


def _request(ifindex: int, gateway: Address, flags: int) -> bytes:
    head = _HEAD.pack(rt.FAMILY[gateway.version], ifindex, 0, flags, 0)
    return head + nl.attribute(_DESTINATION, gateway.packed)
