"""Ordinary prefixes (RFC 1195, 5120, 5305, 5308), algorithm prefixes (RFC 9502) and locators.

An exception to steering has the form of an ordinary prefix that no router can take for a route.
"""

from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from typing import NamedTuple

from frr_flexalgo.model.prefix import Prefix
from frr_flexalgo.model.settings import DEFAULT_TAG_BASE
from frr_flexalgo.model.topology import (
    AlgorithmPrefix,
    HostNote,
    RouteType,
    Sid,
    TunnelEnd,
)
from frr_flexalgo.wire.cursor import Cursor, MalformedError, chunks
from frr_flexalgo.wire.isis import tlv
from frr_flexalgo.wire.prefixes import check_algorithm, decode_sid, read_prefix
from frr_flexalgo.wire.values import (
    decode_note_tags,
    decode_tunnel_tags,
    encode_note_tags,
    encode_tunnel_tags,
    rebased,
)

MAX_PATH_METRIC = 0xFE000000
"""A prefix with a higher metric is not for routing (RFC 5305 section 4)."""

ALGORITHM_PREFIXES = {4: 126, 6: 127}

_EXCEPTIONS_TOPOLOGY = 4090
"""In the range for proprietary features (RFC 5120 section 7.5). The metric alone would not keep
an exception out of the standard topology's routes, since isisd disregards MAX_PATH_METRIC."""
_MULTI_TOPOLOGY_PREFIXES = {4: 235, 6: 237}
_HAS_SUB_TLVS = {4: 0x40, 6: 0x20}
_D_FLAG = 0x80  # The D-flag, or up/down bit
_TAGS, _PREFIX_SID, _ATTRIBUTE_FLAGS, _FAPM = 1, 3, 4, 6
_EXTERNAL, _READVERTISED = 0x80, 0x40


class PrefixEntry(NamedTuple):
    """One prefix of a reachability TLV, an Algorithm Prefix TLV or an SRv6 Locator TLV."""

    prefix: Prefix
    metric: int
    algorithm: int = 0
    down: bool = False
    """The up/down bit: the prefix was leaked from level 2 into level 1."""
    topology: int = 0
    foreign: bool = False
    """RFC 7794's R or X flag: the prefix comes from another level or protocol."""
    tunnel: TunnelEnd = TunnelEnd.NONE
    sids: tuple[tuple[int, Sid], ...] = ()
    """Each algorithm with its Prefix-SID."""
    flex_metrics: tuple[tuple[int, int], ...] = ()
    """Each algorithm with its Flexible Algorithm Prefix Metric (FAPM)."""


def _with_sub_tlvs(entry: PrefixEntry, sub_tlvs: bytes, tag_base: int) -> PrefixEntry:
    """The entry with what its sub-TLVs add. A malformed sub-TLV does not void the prefix."""
    if not sub_tlvs:
        return entry
    foreign, tunnel = False, TunnelEnd.NONE
    sids: dict[int, Sid] = {}
    metrics: dict[int, int] = {}
    with suppress(MalformedError):
        for kind, value in tlv.split(sub_tlvs):
            if kind == _TAGS:
                tunnel |= decode_tunnel_tags(rebased(value, tag_base))
            elif kind == _ATTRIBUTE_FLAGS and value:
                foreign |= bool(value[0] & (_EXTERNAL | _READVERTISED))
            elif kind == _FAPM and len(value) == 5:
                metrics.setdefault(value[0], int.from_bytes(value[1:]))
            elif kind == _PREFIX_SID and len(value) in (5, 6):
                # RFC 8667 section 2.1: the flags are R, N, P, E, V and L.
                flags, algorithm = value[:2]
                if sid := decode_sid(flags, value[2:], no_php_flag=0x20):
                    sids.setdefault(algorithm, sid)
                    foreign |= bool(flags & 0x80)
    return entry._replace(
        foreign=foreign,
        tunnel=tunnel,
        sids=tuple(sids.items()),
        flex_metrics=tuple(metrics.items()),
    )


def with_sids(entries: Sequence[PrefixEntry]) -> Iterable[PrefixEntry]:
    """The prefixes that have a SID, each with its parts merged (RFC 9885 section 5)."""
    keys = {(entry.prefix, entry.topology) for entry in entries if entry.sids}
    if not keys:
        return ()
    joined: dict[tuple[Prefix, int], PrefixEntry] = {}
    for entry in entries:
        if (key := (entry.prefix, entry.topology)) in keys:
            first = joined.setdefault(key, entry)
            joined[key] = first._replace(
                foreign=first.foreign or entry.foreign,
                sids=tuple(dict(entry.sids + first.sids).items()),
                flex_metrics=tuple(dict(entry.flex_metrics + first.flex_metrics).items()),
            )
    return joined.values()


def _prefix(cursor: Cursor, version: int, length: int) -> Prefix:
    return read_prefix(cursor, version, length, size=(length + 7) // 8)


def _significant(prefix: Prefix) -> bytes:
    return prefix.address.packed[: (prefix.length + 7) // 8]


def decode_narrow(value: bytes) -> Iterator[PrefixEntry]:
    """The prefixes of TLV 128 or 130, which have narrow metrics."""
    for entry in chunks(value, 12):
        length = int.from_bytes(entry[8:]).bit_count()
        prefix = Prefix.masked(4, int.from_bytes(entry[4:8]), length)
        yield PrefixEntry(prefix, entry[0] & 0x3F, down=bool(entry[0] & _D_FLAG))


def decode_ordinary(
    value: bytes, version: int, tag_base: int = DEFAULT_TAG_BASE, *, multi_topology: bool
) -> Iterator[PrefixEntry | HostNote]:
    """The prefixes of TLV 135, 235, 236 or 237, which belong to no Flexible Algorithm."""
    cursor = Cursor(value)
    topology = cursor.number(2) & 0xFFF if multi_topology else 0
    while cursor:
        metric, control = cursor.number(4), cursor.number(1)
        length = control & 0x3F if version == 4 else cursor.number(1)
        prefix = _prefix(cursor, version, length)
        entry = PrefixEntry(prefix, metric, 0, bool(control & _D_FLAG), topology)
        sub_tlvs = cursor.block() if control & _HAS_SUB_TLVS[version] else b""
        if not sub_tlvs:
            yield entry
        elif exceptions := _exceptions(entry, sub_tlvs, tag_base):
            yield from exceptions
        else:
            yield _with_sub_tlvs(entry, sub_tlvs, tag_base)


def _exceptions(entry: PrefixEntry, sub_tlvs: bytes, tag_base: int) -> list[HostNote]:
    """The exceptions that an entry stands for; none if it is a real prefix."""
    found: list[HostNote] = []
    if entry.topology == _EXCEPTIONS_TOPOLOGY and entry.metric > MAX_PATH_METRIC:
        with suppress(MalformedError):
            for kind, value in tlv.split(sub_tlvs):
                if kind == _TAGS:
                    found += decode_note_tags(entry.prefix, rebased(value, tag_base))
    return found


def encode_exception(exception: HostNote, tag_base: int = DEFAULT_TAG_BASE) -> bytes:
    """A TLV 235 or 237 with this one exception."""
    prefix, tag = (
        exception.prefix,
        tlv.tlv(_TAGS, rebased(encode_note_tags(exception), tag_base)),
    )
    flag = _HAS_SUB_TLVS[prefix.version]
    control = [flag | prefix.length] if prefix.version == 4 else [flag, prefix.length]
    fixed = _EXCEPTIONS_TOPOLOGY.to_bytes(2) + (MAX_PATH_METRIC + 1).to_bytes(4) + bytes(control)
    value = fixed + _significant(prefix) + bytes([len(tag)]) + tag
    return tlv.tlv(_MULTI_TOPOLOGY_PREFIXES[prefix.version], value)


def decode_with_algorithm(
    value: bytes, version: int, tag_base: int = DEFAULT_TAG_BASE
) -> Iterator[PrefixEntry]:
    """TLV 126 or 127, or the SRv6 Locator TLV of RFC 9352, which has the same layout."""
    cursor = Cursor(value)
    topology = cursor.number(2) & 0xFFF
    while cursor:
        metric = cursor.number(4)
        flags, algorithm, length = cursor.take(3)
        prefix = _prefix(cursor, version, length)
        # The RFC calls the sub-TLV length optional. Only the last entry can do without it.
        entry = PrefixEntry(prefix, metric, algorithm, bool(flags & _D_FLAG), topology)
        yield _with_sub_tlvs(entry, cursor.block(), tag_base) if cursor else entry


def decode_algorithm_prefixes(
    value: bytes, version: int, tag_base: int = DEFAULT_TAG_BASE
) -> list[PrefixEntry]:
    """An IPv4 or IPv6 Algorithm Prefix Reachability TLV, 126 or 127.

    One algorithm out of range voids the whole TLV (RFC 9502 section 6.1).
    """
    entries = list(decode_with_algorithm(value, version, tag_base))
    for entry in entries:
        check_algorithm(entry.algorithm, entry.prefix)
    return entries


def encode_algorithm_prefixes(
    prefixes: Iterable[AlgorithmPrefix], ipv6_topology: int = 0, tag_base: int = DEFAULT_TAG_BASE
) -> Iterator[bytes]:
    """The prefixes in as few TLVs 126 and 127 as hold them."""
    entries: dict[int, list[bytes]] = {version: [] for version in ALGORITHM_PREFIXES}
    for advertised in prefixes:
        prefix = advertised.prefix
        flags = _D_FLAG if advertised.type is RouteType.INTER_AREA else 0
        metric = min(advertised.metric, MAX_PATH_METRIC)
        fixed = metric.to_bytes(4) + bytes([flags, advertised.algorithm, prefix.length])
        sub_tlvs = (
            tlv.tlv(_ATTRIBUTE_FLAGS, bytes([_READVERTISED])) if advertised.readvertised else b""
        )
        if advertised.tunnel:
            sub_tlvs += tlv.tlv(_TAGS, rebased(encode_tunnel_tags(advertised.tunnel), tag_base))
        entries[prefix.version].append(
            fixed + _significant(prefix) + bytes([len(sub_tlvs)]) + sub_tlvs
        )
    for version, kind in ALGORITHM_PREFIXES.items():
        topology = ipv6_topology if version == 6 else 0
        yield from tlv.pack(kind, entries[version], topology.to_bytes(2))
