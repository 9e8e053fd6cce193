"""What rtnetlink's route and nexthop messages say about the host's routes. No I/O."""

import socket
import struct
from collections.abc import Iterator
from ipaddress import ip_address
from typing import NamedTuple

from frr_flexalgo.model.host_routes import UNICAST, HostRoute
from frr_flexalgo.model.prefix import Address
from frr_flexalgo.netlink import U32, attribute, attributes, number

NEW_ROUTE, DEL_ROUTE, GET_ROUTE = 24, 25, 26
NEW_NEXTHOP, DEL_NEXTHOP, GET_NEXTHOP = 104, 105, 106
MAIN_TABLE = 254
VERSIONS = {int(socket.AF_INET): 4, int(socket.AF_INET6): 6}

_ROUTE = struct.Struct("=BBBBBBBBI")  # struct rtmsg
_NEXT_HOP = struct.Struct("=HBBi")  # struct rtnexthop
_NEXTHOP_OBJECT = struct.Struct("=BBBxI")  # struct nhmsg
_GROUP_MEMBER = struct.Struct("=I4x")  # struct nexthop_grp
_DESTINATION, _SOURCE, _INTERFACE, _GATEWAY, _METRIC, _PREFERRED_SOURCE = 1, 2, 4, 5, 6, 7
_MULTIPATH, _TABLE, _VIA, _NEXTHOP_ID = 9, 15, 18, 30
_OBJECT_ID, _OBJECT_GROUP, _OBJECT_INTERFACE, _OBJECT_GATEWAY = 1, 2, 5, 6
_KERNEL, _CLONED = 2, 0x200
_OWN_METRICS_FROM = 250 << 24
_ADDRESS_BYTES = {int(socket.AF_INET): 4, int(socket.AF_INET6): 16}
_USUAL_START = {
    family: attribute(_TABLE, U32.pack(MAIN_TABLE)) + struct.pack("=HH", 4 + size, _DESTINATION)
    for family, size in _ADDRESS_BYTES.items()
}
_USUAL_DESTINATION_AT = _ROUTE.size + 12

NEXTHOP_DUMP_REQUEST = bytes(_NEXTHOP_OBJECT.size)

Hop = tuple[int, Address | None]


class Entry(NamedTuple):
    """A route without its prefix and metric, with what tells it from others in the kernel."""

    version: int
    route: HostRoute
    nexthop_id: int
    selector: bytes
    """The TOS and source prefix, if the route is for some packets only."""


class Decoded(NamedTuple):
    metric: int
    entry: Entry
    is_hosts: bool
    """False for a route of the sidecar's, or one that the kernel made for an address."""


def route_dump_request(version: int) -> bytes:
    family = socket.AF_INET if version == 4 else socket.AF_INET6
    return _ROUTE.pack(family, 0, 0, 0, MAIN_TABLE, 0, 0, 0, 0)


def split_route(body: bytes) -> tuple[bytes, bytes]:
    """A route message as its key and the rest, which many routes share.

    The key is the destination's address and then its length, so keys sort as prefixes do.
    """
    family = body[0]
    end = _USUAL_DESTINATION_AT + _ADDRESS_BYTES[family]
    if body[_ROUTE.size : _USUAL_DESTINATION_AT] == _USUAL_START[family]:
        key = body[_USUAL_DESTINATION_AT:end] + body[1:2]
        return key, body[:1] + b"\0" + body[2 : _ROUTE.size] + body[end:]
    address = attributes(body[_ROUTE.size :]).get(_DESTINATION, bytes(_ADDRESS_BYTES[family]))
    return address + body[1:2], body


class NexthopObjects:
    """The kernel's nexthop objects. With `nexthop_compat_mode` off, a route names only an ID."""

    def __init__(self) -> None:
        self._hops: dict[int, Hop] = {}
        self._groups: dict[int, frozenset[int]] = {}

    def hops(self, nexthop_id: int) -> frozenset[Hop]:
        members = self._groups.get(nexthop_id, [nexthop_id])
        return frozenset(self._hops[member] for member in members if member in self._hops)

    def apply(self, kind: int, body: bytes) -> list[int]:
        """Take a message. Returns the IDs whose routes it may have changed or removed."""
        found = attributes(body[_NEXTHOP_OBJECT.size :])
        own = number(found.get(_OBJECT_ID))
        before = self._hops.pop(own, None), self._groups.pop(own, None)
        if kind == NEW_NEXTHOP:
            if _OBJECT_GROUP in found:
                members = _GROUP_MEMBER.iter_unpack(found[_OBJECT_GROUP])
                self._groups[own] = frozenset(member for (member,) in members)
            else:
                interface = number(found.get(_OBJECT_INTERFACE))
                self._hops[own] = interface, _address(found.get(_OBJECT_GATEWAY))
            if before in ((None, None), (self._hops.get(own), self._groups.get(own))):
                return []
        return [own, *(group for group, members in self._groups.items() if own in members)]

    def forget_interface(self, index: int) -> None:
        """Drop the objects that the kernel removes, with no event, when a link loses carrier."""
        gone = {own for own, (interface, _) in self._hops.items() if interface == index}
        if gone:
            self._hops = {own: hop for own, hop in self._hops.items() if own not in gone}
            self._groups = {
                own: members - gone for own, members in self._groups.items() if members - gone
            }


def decode_route(rest: bytes, own_protocol: int, objects: NexthopObjects) -> Decoded | None:
    """Decode what `split_route` left. None for a cloned route, or one of another table.

    A next hop counts even while it is dead, because the kernel revives it with no event.
    """
    family, _, source_length, tos, table, protocol, _, kind, flags = _ROUTE.unpack_from(rest)
    if table != MAIN_TABLE or flags & _CLONED:
        return None
    found = attributes(rest[_ROUTE.size :])
    metric, nexthop_id = number(found.get(_METRIC)), number(found.get(_NEXTHOP_ID))
    is_own = protocol == own_protocol and metric >= _OWN_METRICS_FROM
    is_hosts = protocol != _KERNEL and not is_own
    if kind != UNICAST:
        hops: frozenset[Hop] = frozenset()
    elif _MULTIPATH in found:
        hops = frozenset(_multipath(found[_MULTIPATH]))
    elif _INTERFACE in found:
        hops = frozenset([(number(found[_INTERFACE]), _gateway(found))])
    else:
        hops = objects.hops(nexthop_id)
    selector = b""
    if tos or source_length:
        selector, protocol = bytes([tos, source_length]) + found.get(_SOURCE, b""), 0
    route = HostRoute(protocol, kind, hops, _address(found.get(_PREFERRED_SOURCE)))
    return Decoded(metric, Entry(VERSIONS[family], route, nexthop_id, selector), is_hosts)


def _multipath(data: bytes) -> Iterator[Hop]:
    at = 0
    while at < len(data):
        length, _, _, interface = _NEXT_HOP.unpack_from(data, at)
        yield interface, _gateway(attributes(data[at + _NEXT_HOP.size : at + length]))
        at += length


def _gateway(found: dict[int, bytes]) -> Address | None:
    return _address(found.get(_GATEWAY) or found.get(_VIA, b"")[2:])


def _address(packed: bytes | None) -> Address | None:
    return ip_address(packed) if packed else None
