"""The network as the LSAs of OSPFv2 or OSPFv3, laid out as hosts and sidecars originate them."""

import struct
from collections.abc import Iterator, Mapping
from ipaddress import ip_address
from itertools import count
from typing import NamedTuple

from benchmarks.network import ORDINARY, ROOT, STEERING_TAG, Link, Network, address, link_local
from frr_flexalgo.wire.ospf.lsa import Lsa, decode_lsa
from lab import ospf_bytes as b

_FIRST_ID = int(ip_address("10.255.0.0"))
_FIRST_LINK_ADDRESS = int(ip_address("100.64.0.0"))
_COMPANION = 1 << 31
_TO_COMPANION = 1 << 16
"""The index of each flooded router's interface to its companion."""
_POINT_TO_POINT, _STUB = 1, 3
_V2_ROUTER, _V2_OPAQUE = 0x0201, 0x420A
_V2_SUMMARY, _V2_EXTERNAL = 0x0203, 0x0205
_B_BIT, _E_BIT = 1, 2
_V3_OPTIONS = "000013"
_X_BIT = "04000000 10000000"
_ALIAS = 32769


def router_id(router: int) -> int:
    return _FIRST_ID + router


class Uplink(NamedTuple):
    """The ends of a scripted neighbour's link to the real router: addresses, or interface IDs."""

    near: int
    far: int


class _End(NamedTuple):
    """A point-to-point link in a router LSA."""

    neighbor: int
    near: int
    far: int
    metric: int


class Lsas:
    """Makes a network's LSAs, each with a higher sequence number than any before."""

    def __init__(self, network: Network, version: int, uplinks: Mapping[int, Uplink]) -> None:
        self._network = network
        self._version = version
        self._uplinks = uplinks
        self._sequences = count(b.FIRST_SEQUENCE)
        self._has_companions = bool(network.algorithms) and not network.native

    def all_of(self, router: int) -> Iterator[Lsa]:
        """The LSAs of a router and of its companion, less those of link scope."""
        own = router_id(router)
        yield self.router_lsa(router)
        yield from self._imported_lsas(router)
        if self._version == 3:
            prefix = b.join("80000000", address(ORDINARY, router, 6))
            yield self._lsa(own, 0x2009, 0, "0001 2001 00000000", own.to_bytes(4), prefix)
        if self._has_companions:
            yield self._router_lsa(own ^ _COMPANION, [_End(own, 1, _TO_COMPANION, 0xFFFF)])
            yield from self._algorithm_lsas(router, own ^ _COMPANION)
        elif self._network.algorithms:
            yield from self._algorithm_lsas(router, own)

    def router_lsa(self, router: int) -> Lsa:
        own = router_id(router)
        ends = [self._end(router, link) for link in self._network.links(router)]
        if self._has_companions:
            ends.append(_End(own ^ _COMPANION, _TO_COMPANION, 1, 10))
        flags = 0
        if router in self._network.exits:
            flags = _E_BIT if self._network.scenario.asbrs else _B_BIT
        return self._router_lsa(own, ends, address(ORDINARY, router), flags)

    def link_lsa(self, neighbor: int) -> Lsa:
        """The Link LSA from which an OSPFv3 host takes its next hop (RFC 5340 section A.4.9)."""
        body = b.join([1], _V3_OPTIONS, ip_address(link_local(neighbor)).packed, bytes(4))
        return self._lsa(router_id(neighbor), 0x0008, self._uplinks[neighbor].near, body)

    def _imported_lsas(self, router: int) -> Iterator[Lsa]:
        """OSPFv2's externals of type 2, or its summaries (RFC 2328 sections A.4.4 and A.4.5)."""
        for addresses, exits in self._network.imported:
            if router not in exits:
                continue
            metric = exits[router].to_bytes(3)
            if self._network.scenario.asbrs:
                kind, body = _V2_EXTERNAL, b.join("ffffff00 80", metric, bytes(8))
            else:
                kind, body = _V2_SUMMARY, b.join("ffffff00 00", metric)
            for one in addresses:
                yield self._lsa(router_id(router), kind, int.from_bytes(one), body)

    def _end(self, router: int, link: Link) -> _End:
        """In OSPFv3 an interface has the number of the router that it leads to."""
        if link.to == ROOT:
            near, far = self._uplinks[router]
        elif self._version == 2:
            near, far = self._link_address(router, link.to), self._link_address(link.to, router)
        else:
            near, far = link.to, router
        return _End(router_id(link.to), near, far, link.metric)

    def _link_address(self, router: int, to: int) -> int:
        return _FIRST_LINK_ADDRESS + 64 * router + list(self._network.metrics[router]).index(to)

    def _router_lsa(self, own: int, ends: list[_End], stub: bytes = b"", flags: int = 0) -> Lsa:
        if self._version == 3:
            return self._lsa(own, 0x2001, 0, [0], _V3_OPTIONS, *map(_v3_link, ends))
        links = [struct.pack("!IIBxH", e.neighbor, e.near, _POINT_TO_POINT, e.metric) for e in ends]
        if stub:
            links.append(b.join(stub, "ffffffff", [_STUB, 0, 0, 0]))
        return self._lsa(own, _V2_ROUTER, own, [flags, 0], len(links).to_bytes(2), *links)

    def _algorithm_lsas(self, router: int, own: int) -> Iterator[Lsa]:
        """Router Information, an LSA with the attributes of each link, and one for each prefix."""
        network = self._network
        information = [b.tlv(1, bytes(4)), b.tlv(7, b"r%d" % router), b.tlv(21, network.algorithms)]
        if self._has_companions:
            information.append(b.tlv(_ALIAS, router_id(router).to_bytes(4)))
        if network.scenario.steers:
            information.append(b.tlv(10, STEERING_TAG))
        yield self._extended(own, 4, 0xA00C, 0, b.join(*information))
        for link in network.links(router):
            yield self._extended(own, 8, 0xA021, link.to, self._attributes(router, link))
        for algorithm in network.algorithms:
            if self._version == 2:
                body = b.prefix_tlv(address(algorithm, router), algorithm=algorithm)
            else:
                body = b.v3_prefix_body(own, address(algorithm, router, 6), algorithm)
            yield self._extended(own, 7, 0xA029, algorithm, body)

    def _attributes(self, router: int, link: Link) -> bytes:
        end = self._end(router, link)
        delay, colours = struct.pack("!II", *[100 * link.metric] * 2), link.colours.to_bytes(4)
        if self._version == 3:
            asla = b.tlv(11, _X_BIT, b.tlv(14, delay), b.tlv(21, colours))
            return bytes(4) + b.tlv(1, _v3_link(end), asla)
        head = struct.pack("!B3xII", _POINT_TO_POINT, end.neighbor, end.near)
        asla = b.tlv(10, _X_BIT, b.tlv(13, delay), b.tlv(20, colours))
        return b.tlv(1, head, b.tlv(8, end.far.to_bytes(4)), asla)

    def _extended(self, own: int, opaque_type: int, v3_type: int, number: int, body: bytes) -> Lsa:
        if self._version == 2:
            return self._lsa(own, _V2_OPAQUE, opaque_type << 24 | number, body)
        return self._lsa(own, v3_type, number, body)

    def _lsa(self, own: int, kind: int, number: int, *parts: b.Part) -> Lsa:
        raw = b.lsa(own, kind, number, *parts, sequence=next(self._sequences))
        return decode_lsa(self._version, raw)


def _v3_link(end: _End) -> bytes:
    return struct.pack("!BxHIII", _POINT_TO_POINT, end.metric, end.near, end.far, end.neighbor)
