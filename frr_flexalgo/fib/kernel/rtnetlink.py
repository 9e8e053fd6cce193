"""Encoding and decoding of Linux's rtnetlink route messages. No I/O.

The encoder is written by hand because pyroute2, at one call for each route, is 80 times slower.
"""

import socket
import struct
import sys
from collections.abc import Sequence
from functools import lru_cache
from ipaddress import ip_address
from itertools import count, repeat
from operator import attrgetter
from typing import NamedTuple

from frr_flexalgo.model.prefix import ADDRESS_BITS, Address, Prefix
from frr_flexalgo.model.tunnels import Tunnel
from frr_flexalgo.netlink import HEADER, NESTED, U32, attribute, attributes, message, number
from frr_flexalgo.rib.state import Hop, Hops, Route, RouteKind

NEW_ROUTE, DEL_ROUTE, GET_ROUTE = 24, 25, 26
NEW_NEXTHOP, DEL_NEXTHOP, GET_NEXTHOP = 104, 105, 106
PRIORITY = 6

_ROUTE = struct.Struct("=BBBBBBBBI")
_NEXT_HOP = struct.Struct("=HBBi")
ATTRIBUTES_AT = HEADER.size + _ROUTE.size

_DESTINATION, _INTERFACE, _GATEWAY, _MULTIPATH, _TABLE, _VIA = 1, 4, 5, 9, 15, 18
_PREFERRED_SOURCE = 7
_LOCAL, _SCOPE_ANY, ONLINK = 2, 255, 4
_LOOKUP_TABLE, _FIB_MATCH = 0x1000, 0x2000
_ENCAP_TYPE, _ENCAP, _NEXTHOP_ID = 21, 22, 30
_ENCAP_TYPES = {4: 2, 6: 4}
_TUNNEL_ID, _TUNNEL_DESTINATION, _TUNNEL_SOURCE, _TUNNEL_TTL, _TUNNEL_FLAGS = 1, 2, 3, 4, 6
_TUNNEL_ENDS = {_TUNNEL_SOURCE, _TUNNEL_DESTINATION}
_VNI = 250
_NETWORK = attrgetter("network")
FAMILY = {4: socket.AF_INET, 6: socket.AF_INET6}
_VERSION = {int(family): version for version, family in FAMILY.items()}


class Owner(NamedTuple):
    """The routing table and protocol number that mark one program's routes."""

    table: int
    protocol: int


class KernelRoute(NamedTuple):
    """A route as the kernel reports it. `nexthop_id` is 0 unless it uses a nexthop object."""

    owner: Owner
    prefix: Prefix
    metric: int
    hops: Hops
    nexthop_id: int
    source: bytes = b""
    """The preferred source address, packed."""
    kind: int = RouteKind.UNICAST

    @property
    def is_local(self) -> bool:
        """Whether the route delivers to this machine."""
        return self.kind == _LOCAL


def dump_request(owner: Owner, version: int, kind: int = 0) -> bytes:
    """Asks for the owner's routes of one type. 0 stands for every table, protocol or type."""
    head = _ROUTE.pack(FAMILY[version], 0, 0, 0, 0, owner.protocol, 0, kind, 0)
    return head + (attribute(_TABLE, U32.pack(owner.table)) if owner.table else b"")


def lookup_request(address: Address) -> bytes:
    """Asks for the route that a packet to this address takes, as `ip route get fibmatch` does."""
    flags = _FIB_MATCH | _LOOKUP_TABLE if address.version == 4 else _FIB_MATCH
    head = _ROUTE.pack(FAMILY[address.version], address.max_prefixlen, 0, 0, 0, 0, 0, 0, flags)
    return head + attribute(_DESTINATION, address.packed)


def deletion_body(owner: Owner, prefix: Prefix, metric: int) -> bytes:
    head, tail = _around_destination(owner, prefix.version, prefix.length, metric, None, b"")
    return head + prefix.network.to_bytes(ADDRESS_BITS[prefix.version] // 8) + tail


def route_messages(
    flags: int,
    first_sequence: int,
    owner: Owner,
    prefixes: Sequence[Prefix],
    metric: int,
    route: Route | int,
    source: bytes,
) -> list[bytes]:
    """The messages that add like routes to prefixes of one family and length, numbered in order.

    `route` may be a nexthop object's ID. `source` is the packed preferred source address, if any.
    The messages are made with no Python call for each route.
    """
    version, _, length = prefixes[0]
    head, tail = _around_destination(owner, version, length, metric, route, source)
    size = ADDRESS_BITS[version] // 8
    template = message(NEW_ROUTE, flags, 0, head + bytes(size) + tail)
    # The sequence number follows the header's first eight bytes.
    start, middle = template[:8], template[12 : HEADER.size + len(head)]
    pack = struct.Struct(f"=8sI{len(middle)}s{size}s{len(tail)}s").pack
    addresses = map(int.to_bytes, map(_NETWORK, prefixes), repeat(size))
    return list(
        map(pack, repeat(start), count(first_sequence), repeat(middle), addresses, repeat(tail))
    )


@lru_cache(maxsize=4096)
def _around_destination(
    owner: Owner, version: int, length: int, metric: int, route: Route | int | None, source: bytes
) -> tuple[bytes, bytes]:
    """The bytes before and after a route's destination address, which many routes share."""
    tail = attribute(_TABLE, U32.pack(owner.table)) + attribute(PRIORITY, U32.pack(metric))
    if source:
        tail += attribute(_PREFERRED_SOURCE, source)
    scope, kind, flags = 0, int(RouteKind.UNICAST), 0
    if route is None:
        scope, kind = _SCOPE_ANY, 0
    elif isinstance(route, int):
        tail += attribute(_NEXTHOP_ID, U32.pack(route))
    elif len(route.hops) == 1:
        (hop,) = route.hops
        flags = next_hop_flags(hop)
        tail += attribute(_INTERFACE, U32.pack(hop.ifindex)) + _gateway(hop, version)
    elif route.hops:
        ordered = sorted(route.hops, key=lambda hop: (hop.ifindex, int(hop.gateway or 0)))
        tail += attribute(_MULTIPATH, b"".join(_next_hop(hop, version) for hop in ordered))
    else:
        kind = route.kind
    head = _ROUTE.pack(FAMILY[version], length, 0, 0, 0, owner.protocol, scope, kind, flags)
    return head + struct.pack("=HH", 8 if version == 4 else 20, _DESTINATION), tail


def next_hop_flags(hop: Hop) -> int:
    return ONLINK if hop.onlink else 0


def _gateway(hop: Hop, version: int) -> bytes:
    if hop.tunnel is not None:
        return _encapsulation(hop.tunnel)
    if hop.gateway is None:
        return b""
    if hop.gateway.version == version:
        return attribute(_GATEWAY, hop.gateway.packed)
    return attribute(_VIA, struct.pack("=H", FAMILY[hop.gateway.version]) + hop.gateway.packed)


def _encapsulation(tunnel: Tunnel) -> bytes:
    """A lightweight tunnel's attributes, from which the VXLAN device makes the outer header."""
    fields = {
        _TUNNEL_ID: _VNI.to_bytes(8),
        _TUNNEL_DESTINATION: tunnel.destination.packed,
        _TUNNEL_SOURCE: tunnel.source.packed,
        _TUNNEL_TTL: b"\xff",
        _TUNNEL_FLAGS: (1).to_bytes(2),  # Send a UDP checksum, which IPv6 demands.
    }
    kind = struct.pack("=H", _ENCAP_TYPES[tunnel.source.version])
    return attribute(_ENCAP_TYPE, kind) + attribute(
        _ENCAP | NESTED, b"".join(attribute(*f) for f in fields.items())
    )


def _next_hop(hop: Hop, version: int) -> bytes:
    gateway = _gateway(hop, version)
    return (
        _NEXT_HOP.pack(_NEXT_HOP.size + len(gateway), next_hop_flags(hop), 0, hop.ifindex) + gateway
    )


def _is_ip_tunnel(found: dict[int, bytes]) -> bool:
    """Whether a route's encapsulation is IP. Other kinds give their attributes other meanings."""
    kind = int.from_bytes(found.get(_ENCAP_TYPE, b""), sys.byteorder)
    return _ENCAP in found and kind in _ENCAP_TYPES.values()


def decode_route(body: bytes) -> KernelRoute | None:
    family, length, _, _, table, protocol, _, kind, flags = _ROUTE.unpack_from(body)
    if family not in _VERSION:
        return None
    found = attributes(body[_ROUTE.size :])
    prefix = Prefix(_VERSION[family], int.from_bytes(found.get(_DESTINATION, b"")), length)
    if _MULTIPATH in found:
        hops = _decode_multipath(found[_MULTIPATH])
    elif _is_ip_tunnel(found) and (outer := attributes(found[_ENCAP])).keys() >= _TUNNEL_ENDS:
        tunnel = Tunnel(ip_address(outer[_TUNNEL_SOURCE]), ip_address(outer[_TUNNEL_DESTINATION]))
        hops = frozenset([Hop(number(found.get(_INTERFACE)), None, tunnel=tunnel)])
    else:
        ifindex = number(found.get(_INTERFACE))
        hops = _decode_hop(ifindex, flags, found.get(_GATEWAY) or found.get(_VIA, b"")[2:])
    owner = Owner(number(found.get(_TABLE)) or table, protocol)
    return KernelRoute(
        owner,
        prefix,
        number(found.get(PRIORITY)),
        hops,
        number(found.get(_NEXTHOP_ID)),
        found.get(_PREFERRED_SOURCE, b""),
        kind,
    )


@lru_cache(maxsize=4096)
def _decode_hop(ifindex: int, flags: int, gateway: bytes) -> Hops:
    return frozenset([Hop(ifindex, ip_address(gateway) if gateway else None, bool(flags & ONLINK))])


@lru_cache(maxsize=4096)
def _decode_multipath(data: bytes) -> Hops:
    hops: set[Hop] = set()
    at = 0
    while at < len(data):
        length, flags, _, ifindex = _NEXT_HOP.unpack_from(data, at)
        found = attributes(data[at + _NEXT_HOP.size : at + length])
        hops |= _decode_hop(ifindex, flags, found.get(_GATEWAY) or found.get(_VIA, b"")[2:])
        at += length
    return frozenset(hops)
