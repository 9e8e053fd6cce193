"""Neighbours and link attributes: TLVs 2, 22, 23, 222, 223, 138, 139 and 238."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import lru_cache, partial
from typing import Any, NamedTuple

from frr_flexalgo.model.topology import NO_ATTRIBUTES, LinkAttributes
from frr_flexalgo.wire import performance, values
from frr_flexalgo.wire.applications import X_BIT, Scoped, applicable
from frr_flexalgo.wire.cursor import Cursor, MalformedError, chunks, exactly
from frr_flexalgo.wire.isis import tlv
from frr_flexalgo.wire.isis.pdu import SourceId

NARROW_NEIGHBORS = 2
NEIGHBORS = 22
NEIGHBOR_ATTRIBUTES = 23
IPV4_SRLGS = 138
IPV6_SRLGS = 139
APPLICATION_SRLGS = 238
MULTI_TOPOLOGY = 200
"""Add this to TLV type 22 or 23 for the type of its multi-topology form."""

_ADMIN_GROUP = 3
_LINK_IDS = 4
_IPV4_LOCAL = 6
_IPV4_REMOTE = 8
_BANDWIDTH = 9
_IPV6_LOCAL = 12
_IPV6_REMOTE = 13
_EXTENDED_ADMIN_GROUP = 14
_ASLA = 16
_GENERIC_METRIC = 17
_TE_METRIC = 18
_MIN_MAX_DELAY = 34

_L_FLAG = 0x80
_FLEX_ALGORITHM_MASK = bytes([1, 0, X_BIT])

_ID_SIZES = {_LINK_IDS: 8, _IPV4_LOCAL: 4, _IPV4_REMOTE: 4, _IPV6_LOCAL: 16, _IPV6_REMOTE: 16}

_ATTRIBUTES: dict[int, Callable[[bytes], Any]] = {
    _ADMIN_GROUP: lambda value: values.decode_admin_groups(exactly(value, 4)),
    _EXTENDED_ADMIN_GROUP: values.decode_admin_groups,
    _BANDWIDTH: values.decode_bandwidth,
    _TE_METRIC: lambda value: int.from_bytes(exactly(value, 3)),
    **{
        _MIN_MAX_DELAY + kind: partial(exactly, size=size)
        for kind, size in performance.SIZES.items()
    },
}


class LinkEnd(NamedTuple):
    """The link ID and addresses of one end of a link, which tell parallel links apart."""

    id: int | None = None
    ipv4: bytes | None = None
    ipv6: bytes | None = None

    @property
    def labels(self) -> tuple[object, ...]:
        return () if self is NO_END else tuple(label for label in self if label is not None)

    def same_as(self, other: LinkEnd) -> bool | None:
        """Whether both are the same end; None if they share no kind of identifier."""
        if self is NO_END or other is NO_END:
            return None
        shared = [a == b for a, b in zip(self, other, strict=True) if None not in (a, b)]
        return all(shared) if shared else None


NO_END = LinkEnd()


class NeighborEntry(NamedTuple):
    """One neighbour in an IS Reachability or IS Neighbor Attribute TLV."""

    neighbor: SourceId
    metric: int
    near: LinkEnd = NO_END
    far: LinkEnd = NO_END
    attributes: LinkAttributes = NO_ATTRIBUTES
    """The attributes for Flexible Algorithm, without SRLGs, which have TLVs of their own."""
    uses_legacy: bool = False
    topology: int = 0
    sub_tlvs: bytes = b""
    """The raw sub-TLVs, for `join_parts`."""


@dataclass(frozen=True, slots=True)
class SrlgEntry:
    """The SRLGs of one link, from TLV 138, 139 or 238."""

    neighbor: SourceId
    near: LinkEnd
    far: LinkEnd
    srlgs: Scoped[frozenset[int]] | frozenset[int]
    """A bare set comes from a legacy TLV."""


def _decode_mask(cursor: Cursor) -> tuple[bool | None, bool]:
    """An application mask's X bit and L flag. The bit is None if it is for other applications."""
    first, second = cursor.take(2)
    standard_size, user_size = first & 0x7F, second & 0x7F
    if standard_size > 8 or user_size > 8:
        raise MalformedError(f"application masks of {standard_size} and {user_size} bytes exceed 8")
    standard = cursor.take(standard_size)
    cursor.take(user_size)
    named = bool(standard and standard[0] & X_BIT)
    return named if named or standard_size == user_size == 0 else None, bool(first & _L_FLAG)


@dataclass(slots=True)
class _SubTlvs:
    problems: list[str]
    first: dict[int, Any] = field(default_factory=dict)
    aslas: list[Scoped[dict[int, Any]]] = field(default_factory=list)
    bandwidths: set[int] = field(default_factory=set)
    """The maximum link bandwidths in the ASLAs of all applications."""


def _keep_first(kind: int, decode: Callable[[bytes], Any]) -> Callable[[_SubTlvs, bytes], object]:
    return lambda found, value: found.first.setdefault(kind, decode(value))


def _read_asla(found: _SubTlvs, value: bytes) -> None:
    cursor = Cursor(value)
    named, legacy = _decode_mask(cursor)
    inner = _SubTlvs([] if named is None else found.problems, bandwidths=found.bandwidths)
    if not legacy:
        tlv.read_each(cursor.rest(), _ASLA_READERS, inner, inner.problems, "ASLA sub-TLV")
    if named is not None:
        found.aslas.append(Scoped(named, legacy, inner.first))


def _read_asla_bandwidth(found: _SubTlvs, value: bytes) -> None:
    found.first[_BANDWIDTH] = values.decode_bandwidth(value)
    found.bandwidths.add(found.first[_BANDWIDTH])


def _read_generic_metric(found: _SubTlvs, value: bytes) -> None:
    metric = (exactly(value, 4)[0], int.from_bytes(value[1:]))
    found.first.setdefault(_GENERIC_METRIC, []).append(metric)


_ATTRIBUTE_READERS = {
    **{kind: _keep_first(kind, decode) for kind, decode in _ATTRIBUTES.items()},
    _GENERIC_METRIC: _read_generic_metric,
}
_ASLA_READERS = {**_ATTRIBUTE_READERS, _BANDWIDTH: _read_asla_bandwidth}
_NEIGHBOR_READERS: dict[int, Callable[[_SubTlvs, bytes], object]] = {
    **_ATTRIBUTE_READERS,
    **{kind: _keep_first(kind, partial(exactly, size=size)) for kind, size in _ID_SIZES.items()},
    _ASLA: _read_asla,
}


def _ends(ids: dict[int, Any]) -> tuple[LinkEnd, LinkEnd]:
    """The local and remote end. A link ID of 0 means unknown (RFC 5307 section 1.1)."""
    if _ID_SIZES.keys().isdisjoint(ids):
        return NO_END, NO_END
    both = ids.get(_LINK_IDS, b"")
    return (
        LinkEnd(int.from_bytes(both[:4]) or None, ids.get(_IPV4_LOCAL), ids.get(_IPV6_LOCAL)),
        LinkEnd(int.from_bytes(both[4:]) or None, ids.get(_IPV4_REMOTE), ids.get(_IPV6_REMOTE)),
    )


def decode_neighbors(
    value: bytes, problems: list[str], *, multi_topology: bool
) -> Iterator[NeighborEntry]:
    cursor = Cursor(value)
    topology = cursor.number(2) & 0xFFF if multi_topology else 0
    while cursor:
        neighbor, metric, sub_tlvs = cursor.number(7), cursor.number(3), cursor.block()
        link, its_problems = _decode_recent_link(sub_tlvs)
        problems += its_problems
        yield NeighborEntry(neighbor, metric, *link, topology, sub_tlvs)


def _decode_link(
    sub_tlvs: bytes,
) -> tuple[tuple[LinkEnd, LinkEnd, LinkAttributes, bool], Sequence[str]]:
    """A `NeighborEntry`'s fields from `near` to `uses_legacy`, and the problems of the sub-TLVs."""
    if not sub_tlvs:
        return (NO_END, NO_END, NO_ATTRIBUTES, False), ()
    found = _SubTlvs([])
    tlv.read_each(sub_tlvs, _NEIGHBOR_READERS, found, found.problems, "link sub-TLV")
    aslas = applicable(found.aslas)
    legacy = any(asla.legacy for asla in aslas)
    attributes = _attributes([found.first] if legacy else [asla.value for asla in aslas])
    if len(found.bandwidths) > 1 and not legacy:  # RFC 9479 section 4.2.1
        attributes = replace(attributes, bandwidth_bps=None)
    return (*_ends(found.first), attributes, legacy), found.problems


_decode_recent_link = lru_cache(maxsize=1024)(_decode_link)
"""Many links have the same attributes, and a new LSP repeats all its links that did not change."""


def join_parts(entries: Sequence[NeighborEntry]) -> Sequence[NeighborEntry]:
    """Merge the entries of each multi-part TLV (RFC 9885). The first one's metric counts."""
    if len(entries) < 2 or len({entry.neighbor for entry in entries}) == len(entries):
        return entries
    joined: list[NeighborEntry] = []
    positions: dict[object, list[int]] = defaultdict(list)
    for entry in entries:
        alike = positions[entry.neighbor, entry.topology, entry.near]
        at = next((at for at in alike if _continues(entry, joined[at])), None)
        if at is None:
            alike.append(len(joined))
            joined.append(entry)
        else:
            first, sub_tlvs = joined[at], joined[at].sub_tlvs + entry.sub_tlvs
            link, _ = _decode_link(sub_tlvs)
            joined[at] = NeighborEntry(
                first.neighbor, first.metric, *link, first.topology, sub_tlvs
            )
    return joined


def _continues(entry: NeighborEntry, earlier: NeighborEntry) -> bool:
    """Whether an entry is another part of an earlier one with its neighbour and local end.

    RFC 9885 section 3.2.1 says so unless the remote ends differ. But FRR lists parallel links
    without identifiers: with no sub-TLV at all, or each with its own Adj-SID or bandwidth. So
    entries without identifiers stay apart if they repeat any type of sub-TLV but the ASLA.
    """
    if not (entry.sub_tlvs and earlier.sub_tlvs) or entry.sub_tlvs == earlier.sub_tlvs:
        return False
    if (same_far_end := entry.far.same_as(earlier.far)) is not None:
        return same_far_end
    return entry.near != NO_END or _types(entry) & _types(earlier) <= {_ASLA}


def _types(entry: NeighborEntry) -> set[int]:
    found = set()
    with suppress(MalformedError):
        for kind, _ in tlv.split(entry.sub_tlvs):
            found.add(kind)
    return found


def _attributes(sources: list[dict[int, Any]]) -> LinkAttributes:
    """Merge sets of attributes. The first of each counts."""
    first = {kind: value for source in reversed(sources) for kind, value in source.items()}
    delay_us, measured = performance.decode(
        {k: first[_MIN_MAX_DELAY + k] for k in performance.SIZES if _MIN_MAX_DELAY + k in first}
    )
    return LinkAttributes(
        delay_us=delay_us,
        performance=measured,
        te_metric=first.get(_TE_METRIC),
        affinity=values.combine_admin_groups(
            first.get(_ADMIN_GROUP), first.get(_EXTENDED_ADMIN_GROUP)
        ),
        bandwidth_bps=first.get(_BANDWIDTH),
        generic_metrics=values.generic_metrics(
            m for s in sources for m in s.get(_GENERIC_METRIC, ())
        ),
    )


def decode_narrow_neighbors(value: bytes) -> Iterator[NeighborEntry]:
    for entry in chunks(value[1:], 11):
        yield NeighborEntry(int.from_bytes(entry[4:]), entry[0] & 0x3F)


def decode_application_srlgs(value: bytes) -> Iterator[SrlgEntry]:
    cursor = Cursor(value)
    neighbor = cursor.number(7)
    named, legacy = _decode_mask(cursor)
    if named is not None:
        ids = [
            (k, exactly(v, _ID_SIZES[k])) for k, v in tlv.split(cursor.block()) if k in _ID_SIZES
        ]
        if not ids or len(dict(ids)) != len(ids):
            raise MalformedError("it needs a link identifier, and each kind at most once")
        srlgs = frozenset[int]() if legacy else values.decode_words(cursor.rest())
        yield SrlgEntry(neighbor, *_ends(dict(ids)), Scoped(named, legacy, srlgs))


def decode_ipv4_srlgs(value: bytes) -> SrlgEntry:
    """The Shared Risk Link Group TLV, 138 (RFC 5307 section 1.4)."""
    cursor = Cursor(value)
    neighbor, numbered = cursor.number(7), cursor.number(1) & 1
    near, far = (
        LinkEnd(ipv4=end) if numbered else LinkEnd(int.from_bytes(end) or None)
        for end in chunks(cursor.take(8), 4)
    )
    return SrlgEntry(neighbor, near, far, values.decode_words(cursor.rest()))


def decode_ipv6_srlgs(value: bytes) -> SrlgEntry:
    """The IPv6 SRLG TLV, 139 (RFC 6119 section 4.4)."""
    cursor = Cursor(value)
    neighbor, has_far_address, near = cursor.number(7), cursor.number(1) & 1, cursor.take(16)
    far = LinkEnd(ipv6=cursor.take(16)) if has_far_address else NO_END
    return SrlgEntry(neighbor, LinkEnd(ipv6=near), far, values.decode_words(cursor.rest()))


def _sub_tlvs(pairs: Iterable[tuple[int, bytes | None]]) -> bytes:
    return b"".join(tlv.tlv(kind, value) for kind, value in pairs if value is not None)


def _encode_ends(near: LinkEnd, far: LinkEnd) -> bytes:
    ids = None if near.id is None else values.encode_words([near.id, far.id or 0])
    return _sub_tlvs(
        [
            (_LINK_IDS, ids),
            (_IPV4_LOCAL, near.ipv4),
            (_IPV4_REMOTE, far.ipv4),
            (_IPV6_LOCAL, near.ipv6),
        ]
    )


def _encode_asla(attributes: LinkAttributes, room: int) -> bytes:
    """The ASLA sub-TLV. If it would not fit, of the measured figures only the delay is kept."""
    known: list[tuple[int, Any, Callable[[Any], bytes]]] = [
        (_BANDWIDTH, attributes.bandwidth_bps, values.encode_bandwidth),
        (_EXTENDED_ADMIN_GROUP, attributes.affinity, values.encode_admin_groups),
        (_TE_METRIC, attributes.te_metric, lambda metric: metric.to_bytes(3)),
    ]
    body = _sub_tlvs((kind, encode(value)) for kind, value, encode in known if value is not None)
    generic = b"".join(
        tlv.tlv(_GENERIC_METRIC, bytes([metric_type]) + metric.to_bytes(3))
        for metric_type, metric in attributes.generic_metrics or ()
    )
    measured = {_MIN_MAX_DELAY + kind: value for kind, value in performance.encode(attributes)}
    if (
        len(tlv.tlv(_ASLA, _FLEX_ALGORITHM_MASK) + body + _sub_tlvs(measured.items()) + generic)
        > room
    ):
        needed = [_MIN_MAX_DELAY]
        if attributes.is_lossy:
            needed.append(_MIN_MAX_DELAY + performance.LOSS)
        measured = {kind: value for kind, value in measured.items() if kind in needed}
    body += _sub_tlvs(measured.items()) + generic
    return tlv.tlv(_ASLA, _FLEX_ALGORITHM_MASK + body) if body else b""


def encode_neighbor(kind: int, entry: NeighborEntry) -> bytes:
    """A TLV 22 or 23 with this one entry, and behind it a TLV 238 if the link has SRLGs."""
    neighbor, ends = entry.neighbor.to_bytes(7), _encode_ends(entry.near, entry.far)
    topology = entry.topology.to_bytes(2) if entry.topology else b""
    fixed = topology + neighbor + entry.metric.to_bytes(3)
    sub_tlvs = ends + _encode_asla(entry.attributes, tlv.MAX_VALUE - len(fixed + ends) - 1)
    encoded = tlv.tlv(
        kind + MULTI_TOPOLOGY if topology else kind, fixed + bytes([len(sub_tlvs)]) + sub_tlvs
    )
    head = neighbor + _FLEX_ALGORITHM_MASK + bytes([len(ends)]) + ends
    srlgs = (srlg.to_bytes(4) for srlg in sorted(entry.attributes.srlgs or ()))
    return encoded + b"".join(tlv.pack(APPLICATION_SRLGS, srlgs, head))
