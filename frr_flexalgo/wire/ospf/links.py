"""Router links, and their attributes in Extended Link and E-Router LSAs (RFC 7684, 8362, 9492)."""

import struct
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import lru_cache, partial
from typing import Any, NamedTuple

from frr_flexalgo.model.prefix import Prefix
from frr_flexalgo.model.topology import NO_ATTRIBUTES, LinkAttributes
from frr_flexalgo.wire import performance, values
from frr_flexalgo.wire.applications import X_BIT, Scoped, applicable
from frr_flexalgo.wire.cursor import Cursor, MalformedError, chunks, exactly, skipped_if_malformed
from frr_flexalgo.wire.ospf import tlv

POINT_TO_POINT, TRANSIT, STUB = 1, 2, 3
LINK_TLV = 1


class _Codepoints(NamedTuple):
    asla: int
    srlgs: int
    delay: int
    admin_group: int
    extended_admin_group: int
    generic_metric: int
    te_metric: int = 22
    bandwidth: int = 23


_CODEPOINTS = {2: _Codepoints(10, 11, 13, 19, 20, 25), 3: _Codepoints(11, 12, 14, 20, 21, 34)}
_REMOTE_IPV4, _INTERFACE_IDS = 8, 9
_LOCAL_IPV6 = 24
_V3_LINK = struct.Struct("!BxHIII")


@dataclass(frozen=True, slots=True)
class RouterLink:
    """One link of a router LSA, or the TLV that gives that link's attributes."""

    kind: int
    neighbor: int
    """A router ID; on a transit link of OSPFv2, the designated router's address."""
    near: int
    """The interface ID, or in OSPFv2 the address or index of the interface."""
    far: int = 0
    """The neighbour's or the designated router's interface, in the same terms; 0 if unknown."""
    metric: int = 0
    attributes: LinkAttributes = NO_ATTRIBUTES
    near_id: int = 0
    far_id: int = 0
    """OSPFv2's Local and Remote Interface IDs (RFC 8379 section 4.3); 0 if unknown."""
    ipv6_addresses: tuple[bytes, ...] = ()
    """OSPFv3's Local Interface IPv6 Addresses (RFC 9492 section 9), packed."""

    @property
    def identity(self) -> tuple[int, int, int]:
        """A key for the link. A transit link keeps it when the designated router changes."""
        return self.kind, self.near, 0 if self.kind == TRANSIT else self.neighbor


def decode_v2_router_links(cursor: Cursor) -> Iterator[RouterLink | tuple[Prefix, int]]:
    """The links of a router LSA, with each stub network as a prefix and a metric."""
    for _ in range(cursor.number(2)):
        link_id, data, kind, extra_metrics, metric = struct.unpack("!IIBBH", cursor.take(12))
        cursor.take(4 * extra_metrics)
        if kind == STUB:
            yield Prefix.masked(4, link_id, data.bit_count()), metric
        else:
            yield RouterLink(kind, link_id, data, 0, metric)


def _v3_link(entry: bytes) -> RouterLink:
    kind, metric, near, far, neighbor = _V3_LINK.unpack(entry)
    return RouterLink(kind, neighbor, near, far, metric)


def decode_v3_router_links(cursor: Cursor) -> Iterator[RouterLink]:
    return map(_v3_link, chunks(cursor.rest(), _V3_LINK.size))


def encode_router_link(version: int, link: RouterLink) -> bytes:
    if version == 2:
        return struct.pack("!IIBxH", link.neighbor, link.near, link.kind, link.metric)
    return _V3_LINK.pack(link.kind, link.metric, link.near, link.far, link.neighbor)


def _first(field: str, decode: Callable[[bytes], Any]) -> Callable[[dict[str, Any], bytes], object]:
    return lambda found, value: found.setdefault(field, decode(value))


def _word(value: bytes) -> int:
    return int.from_bytes(exactly(value, 4))


def _read_generic_metric(found: dict[str, Any], value: bytes) -> None:
    metric = struct.unpack("!B3xI", exactly(value, 8))
    found.setdefault("generic", []).append(metric)


_MEASURED = {kind: f"measured {kind}" for kind in performance.SIZES}
_ATTRIBUTE_READERS = {
    version: {
        codes.srlgs: _first("srlgs", values.decode_words),
        **{
            codes.delay + kind: _first(name, partial(exactly, size=performance.SIZES[kind]))
            for kind, name in _MEASURED.items()
        },
        codes.admin_group: _first("plain", lambda v: values.decode_admin_groups(exactly(v, 4))),
        codes.extended_admin_group: _first("extended", values.decode_admin_groups),
        codes.te_metric: _first("te", _word),
        codes.generic_metric: _read_generic_metric,
    }
    for version, codes in _CODEPOINTS.items()
}


def _link_readers(version: int) -> dict[int, Callable[[dict[str, Any], bytes], object]]:
    codes = _CODEPOINTS[version]
    readers = {
        codes.asla: lambda found, value: found["aslas"].append(value),
        codes.bandwidth: _first("bandwidth", values.decode_bandwidth),
    }
    if version == 2:
        readers[_REMOTE_IPV4] = _first("far", _word)
        readers[_INTERFACE_IDS] = _first("ids", lambda v: struct.unpack("!II", exactly(v, 8)))
    else:
        readers[_LOCAL_IPV6] = _first("ipv6", lambda value: tuple(chunks(value, 16)))
    return readers


_LINK_READERS = {version: _link_readers(version) for version in _CODEPOINTS}


def decode_link_tlv(version: int, value: bytes, problems: list[str]) -> RouterLink:
    cursor = Cursor(value)
    if version == 2:
        kind, neighbor, near = struct.unpack("!B3xII", cursor.take(12))
        far = metric = 0
    else:
        kind, metric, near, far, neighbor = _V3_LINK.unpack(cursor.take(_V3_LINK.size))
    found: dict[str, Any] = {"aslas": []}
    tlv.read_each(cursor.rest(), _LINK_READERS[version], found, problems, "link sub-TLV")
    attributes, faults = _attributes(version, tuple(found["aslas"]), found.get("bandwidth"))
    problems += faults
    far, (near_id, far_id) = found.get("far", far), found.get("ids", (0, 0))
    ipv6 = found.get("ipv6", ())
    return RouterLink(kind, neighbor, near, far, metric, attributes, near_id, far_id, ipv6)


@lru_cache(maxsize=1024)
def _attributes(
    version: int, bodies: tuple[bytes, ...], bandwidth_bps: int | None
) -> tuple[LinkAttributes, tuple[str, ...]]:
    """The attributes in a link's ASLA sub-TLVs, and their problems. Like links share the result."""
    problems: list[str] = []
    aslas = []
    for body in bodies:
        with skipped_if_malformed(problems, f"link sub-TLV {_CODEPOINTS[version].asla}"):
            if asla := _decode_asla(version, body, problems):
                aslas.append(asla)
    generic = (metric for asla in applicable(aslas) for metric in asla.value.get("generic", ()))
    found: dict[str, Any] = {}
    for asla in applicable(aslas):
        found = asla.value | found
    delay_us, measured = performance.decode(
        {kind: found[name] for kind, name in _MEASURED.items() if name in found}
    )
    attributes = LinkAttributes(
        delay_us=delay_us,
        performance=measured,
        te_metric=found.get("te"),
        affinity=values.combine_admin_groups(found.get("plain"), found.get("extended")),
        srlgs=found.get("srlgs"),
        bandwidth_bps=bandwidth_bps,
        generic_metrics=values.generic_metrics(generic),
    )
    return attributes, tuple(problems)


def _decode_asla(version: int, body: bytes, problems: list[str]) -> Scoped[dict[str, Any]] | None:
    """The attributes in one ASLA sub-TLV; None if it is for other applications."""
    cursor = Cursor(body)
    standard_size, user_size = cursor.take(4)[:2]
    if {standard_size, user_size} - {0, 4, 8}:
        raise MalformedError(f"application masks of {standard_size} and {user_size} bytes")
    masks = cursor.take(standard_size + user_size)
    named = bool(standard_size and masks[0] & X_BIT)
    if masks and not named:
        return None
    found: dict[str, Any] = {}
    tlv.read_each(cursor.rest(), _ATTRIBUTE_READERS[version], found, problems, "ASLA sub-TLV")
    return Scoped(named, False, found)


def encode_link_tlv(version: int, link: RouterLink) -> bytes:
    codes, attributes = _CODEPOINTS[version], link.attributes
    known: list[tuple[int, Any, Callable[[Any], bytes]]] = [
        (codes.srlgs, attributes.srlgs, lambda srlgs: values.encode_words(sorted(srlgs))),
        *((codes.delay + kind, value, bytes) for kind, value in performance.encode(attributes)),
        (codes.extended_admin_group, attributes.affinity, values.encode_admin_groups),
        (codes.te_metric, attributes.te_metric, lambda metric: metric.to_bytes(4)),
    ]
    known += [
        (codes.generic_metric, m, lambda m: struct.pack("!B3xI", *m))
        for m in attributes.generic_metrics or ()
    ]
    if version == 3:
        body = encode_router_link(version, link)
        if link.ipv6_addresses:
            body += tlv.tlv(_LOCAL_IPV6, b"".join(link.ipv6_addresses))
    else:
        body = struct.pack("!B3xII", link.kind, link.neighbor, link.near)
        body += tlv.tlv(_REMOTE_IPV4, link.far.to_bytes(4)) if link.far else b""
    if inner := b"".join(
        tlv.tlv(k, encode(value)) for k, value, encode in known if value is not None
    ):
        body += tlv.tlv(codes.asla, bytes([4, 0, 0, 0, X_BIT, 0, 0, 0]) + inner)
    if attributes.bandwidth_bps is not None:
        body += tlv.tlv(codes.bandwidth, values.encode_bandwidth(attributes.bandwidth_bps))
    return tlv.tlv(LINK_TLV, body)
