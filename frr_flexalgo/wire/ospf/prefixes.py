"""The IP Algorithm Prefix Reachability sub-TLVs and IPFAAM (RFC 9502 sections 6.3 to 6.5), and
OSPFv3's prefix format. An exception to steering is a prefix TLV with a tag and no reachability.
"""

import struct
from collections.abc import Iterable, Iterator
from ipaddress import ip_address

from frr_flexalgo.model.ids import RouterId
from frr_flexalgo.model.prefix import ADDRESS_BITS, Address, Prefix
from frr_flexalgo.model.settings import DEFAULT_TAG_BASE
from frr_flexalgo.model.topology import (
    EXTERNAL,
    AlgorithmPrefix,
    BoundaryMetric,
    HostNote,
    RouteType,
    Sid,
)
from frr_flexalgo.wire.cursor import Cursor, MalformedError, exactly, skipped_if_malformed
from frr_flexalgo.wire.ospf import tlv
from frr_flexalgo.wire.ospf.lsa import Role
from frr_flexalgo.wire.prefixes import check_algorithm, decode_sid, read_prefix
from frr_flexalgo.wire.values import (
    decode_note_tags,
    decode_tunnel_tags,
    encode_note_tags,
    encode_tunnel_tags,
    rebased,
)

LS_INFINITY = 0xFFFFFF  # LSInfinity
NO_UNICAST = 0x01  # The NU-bit of OSPFv3's prefix options

V2_PREFIX_TLV = 1
V3_PREFIX_TLVS = {
    Role.ALGORITHM_SUMMARY: 3,
    Role.ALGORITHM_EXTERNAL: 5,
    Role.ALGORITHM_NSSA: 5,
    Role.ALGORITHM_PREFIXES: 6,
}
BOUNDARY_TLV = {2: 1, 3: 4}

_V2_ROUTE_TYPES = {
    Role.ALGORITHM_PREFIXES: 1,
    Role.ALGORITHM_SUMMARY: 3,
    Role.ALGORITHM_EXTERNAL: 5,
    Role.ALGORITHM_NSSA: 7,
}
_V2_ROLES = {number: role for role, number in _V2_ROUTE_TYPES.items()}
_REACHABILITY = {2: 6, 3: 35}
_FORWARDING_ADDRESS = {(2, 4): 7, (3, 6): 1, (3, 4): 2}
"""By OSPF version and IP version."""
IPFAAM, FAAM = {2: 2, 3: 36}, {2: 1, 3: 33}
_PREFIX_SID, _FAPM, _TAGS = {2: 2, 3: 4}, {2: 3, 3: 26}, {2: 13, 3: 39}
_V2_E_BIT, _V3_E_BIT, _V3_PROPAGATE = 0x80, 0x04, 0x08


def read_padded_prefix(cursor: Cursor, ip_version: int, length: int) -> Prefix:
    """Read a prefix as OSPFv3 writes it, in as many whole words as its length needs."""
    return read_prefix(cursor, ip_version, length, _size(length))


def _size(length: int) -> int:
    return (length + 31) // 32 * 4


def _padded(prefix: Prefix, version: int) -> bytes:
    """A prefix's address. OSPFv2 has a word even for 0.0.0.0/0."""
    return prefix.address.packed[: 4 if version == 2 else _size(prefix.length)]


def read_v3_prefix(cursor: Cursor, ip_version: int) -> tuple[Prefix, int]:
    """Read an OSPFv3 prefix and its PrefixOptions."""
    length, options = cursor.take(4)[:2]
    return read_padded_prefix(cursor, ip_version, length), options


def _first_of_each(
    sub_tlvs: list[tuple[int, bytes]], version: int, tag_base: int
) -> dict[int, bytes]:
    """The first sub-TLV of each type, with its tags `rebased`."""
    first = dict(reversed(sub_tlvs))
    if tags := first.get(_TAGS[version]):
        first[_TAGS[version]] = rebased(tags, tag_base)
    return first


def _entry(
    prefix: Prefix,
    algorithm: int,
    metric: int,
    role: Role,
    type_2: object,
    first: dict[int, bytes],
    version: int,
) -> AlgorithmPrefix:
    check_algorithm(algorithm, prefix)
    if role is Role.ALGORITHM_PREFIXES:
        return AlgorithmPrefix(
            prefix, algorithm, metric, tunnel=decode_tunnel_tags(first.get(_TAGS[version], b""))
        )
    if role is Role.ALGORITHM_SUMMARY:
        return AlgorithmPrefix(prefix, algorithm, metric, RouteType.INTER_AREA)
    forwarding: Address | None = None
    address = first.get(_FORWARDING_ADDRESS[version, prefix.version])
    if address is not None and any(exactly(address, ADDRESS_BITS[prefix.version] // 8)):
        forwarding = ip_address(address)
    return AlgorithmPrefix(prefix, algorithm, metric, EXTERNAL[bool(type_2)], forwarding)


def base_prefix(prefix: Prefix, metric: int, role: Role, type_2: object = False) -> AlgorithmPrefix:
    """An ordinary prefix, as an entry of algorithm 0 with the route type of its LSA."""
    if role in (Role.SUMMARY, Role.ALGORITHM_SUMMARY):
        return AlgorithmPrefix(prefix, 0, metric, RouteType.INTER_AREA)
    external = role in (Role.EXTERNAL, Role.NSSA, Role.ALGORITHM_EXTERNAL, Role.ALGORITHM_NSSA)
    return AlgorithmPrefix(
        prefix, 0, metric, EXTERNAL[bool(type_2)] if external else RouteType.INTRA_AREA
    )


def _sids(
    version: int, prefix: Prefix, role: Role, sub_tlvs: list[tuple[int, bytes]]
) -> Iterator[AlgorithmPrefix]:
    """Prefix-SIDs (RFC 8665, RFC 8666) with their FAPM. The base metric is in another LSA.

    Those of every algorithm are kept, since all compete for the same labels (RFC 8660 section 2.5).
    """
    sids: dict[int, Sid] = {}
    metrics: dict[int, tuple[int, RouteType]] = {}
    for kind, value in sub_tlvs:
        if kind == _FAPM[version] and len(value) == 8:
            own_type = base_prefix(prefix, 0, role, value[1] & _V2_E_BIT).type
            metrics.setdefault(value[0], (int.from_bytes(value[4:]), own_type))
        elif kind == _PREFIX_SID[version] and len(value) in (7, 8):
            topology, algorithm = value[2:4] if version == 2 else (0, value[1])
            if topology == 0 and (sid := decode_sid(value[0], value[4:], no_php_flag=0x40)):
                sids.setdefault(algorithm, sid)
    for algorithm, sid in sids.items():
        yield AlgorithmPrefix(prefix, algorithm, sid=sid, flex_metric=metrics.get(algorithm))


def decode_v2_prefix(
    value: bytes, tag_base: int = DEFAULT_TAG_BASE, *, domain_wide: bool
) -> Iterator[AlgorithmPrefix | HostNote]:
    """Decode an Extended Prefix TLV. Only the first sub-TLV of each type counts."""
    cursor = Cursor(value)
    route_type, length, family, _ = cursor.take(4)
    if family:
        return
    prefix = read_prefix(cursor, 4, length, size=4)
    sub_tlvs = list(tlv.split(cursor.rest()))
    first = _first_of_each(sub_tlvs, 2, tag_base)
    yield from _sids(2, prefix, _V2_ROLES.get(route_type, Role.ALGORITHM_PREFIXES), sub_tlvs)
    if (reachability := first.get(_REACHABILITY[2])) is None:
        if not domain_wide:
            yield from decode_note_tags(prefix, first.get(_TAGS[2], b""))
        return
    topology, algorithm, flags, metric = struct.unpack("!BBBxI", exactly(reachability, 8))
    role = _V2_ROLES.get(route_type)
    if role is None or domain_wide != (role is Role.ALGORITHM_EXTERNAL):
        raise MalformedError(f"route type {route_type} of {prefix} does not fit its LSA's scope")
    if topology == 0:
        yield _entry(prefix, algorithm, metric, role, flags & _V2_E_BIT, first, 2)


def decode_v3_prefix(
    value: bytes, role: Role, ip_version: int, tag_base: int = DEFAULT_TAG_BASE
) -> Iterator[AlgorithmPrefix | HostNote]:
    """A prefix TLV of RFC 8362. Without an algorithm it is an ordinary prefix."""
    cursor = Cursor(value)
    flags, base_metric = cursor.number(1), cursor.number(3)
    prefix, options = read_v3_prefix(cursor, ip_version)
    sub_tlvs = list(tlv.split(cursor.rest()))
    first = _first_of_each(sub_tlvs, 3, tag_base)
    yield from _sids(3, prefix, role, sub_tlvs)
    if not options & NO_UNICAST and base_metric != LS_INFINITY:
        yield base_prefix(prefix, base_metric, role, flags & _V3_E_BIT)
    if (reachability := first.get(_REACHABILITY[3])) is None:
        if role is Role.ALGORITHM_PREFIXES and options & NO_UNICAST:
            yield from decode_note_tags(prefix, first.get(_TAGS[3], b""))
        return
    if not options & NO_UNICAST:
        raise MalformedError(f"the algorithm of {prefix} needs the NU bit")
    algorithm, metric = struct.unpack("!B3xI", exactly(reachability, 8))
    entry = _entry(prefix, algorithm, metric, role, flags & _V3_E_BIT, first, 3)
    yield (
        entry._replace(propagate=bool(options & _V3_PROPAGATE))
        if role is Role.ALGORITHM_NSSA
        else entry
    )


def encode_prefix_tlv(
    version: int, entry: AlgorithmPrefix, role: Role, tag_base: int = DEFAULT_TAG_BASE
) -> bytes:
    prefix, type_2 = entry.prefix, entry.type is RouteType.EXTERNAL_2
    if version == 2:
        kind, head = V2_PREFIX_TLV, bytes([_V2_ROUTE_TYPES[role], prefix.length, 0, 0])
        reachability = struct.pack("!BBBxI", 0, entry.algorithm, _V2_E_BIT * type_2, entry.metric)
    else:
        options = NO_UNICAST
        if role is Role.ALGORITHM_NSSA and entry.propagate:
            options |= _V3_PROPAGATE
        kind = V3_PREFIX_TLVS[role]
        head = struct.pack("!IBBxx", _V3_E_BIT * type_2 << 24 | LS_INFINITY, prefix.length, options)
        reachability = struct.pack("!B3xI", entry.algorithm, entry.metric)
    body = head + _padded(prefix, version) + tlv.tlv(_REACHABILITY[version], reachability)
    if entry.tunnel:
        body += tlv.tlv(_TAGS[version], rebased(encode_tunnel_tags(entry.tunnel), tag_base))
    if entry.forwarding_address is not None:
        body += tlv.tlv(
            _FORWARDING_ADDRESS[version, prefix.version], entry.forwarding_address.packed
        )
    return tlv.tlv(kind, body)


def encode_exception(version: int, exception: HostNote, tag_base: int = DEFAULT_TAG_BASE) -> bytes:
    """An Extended Prefix TLV, or an Intra-Area-Prefix TLV with the NU bit, that has only a tag."""
    prefix, role = exception.prefix, Role.ALGORITHM_PREFIXES
    if version == 2:
        kind, head = V2_PREFIX_TLV, bytes([_V2_ROUTE_TYPES[role], prefix.length, 0, 0])
    else:
        kind = V3_PREFIX_TLVS[role]
        head = struct.pack("!IBBxx", LS_INFINITY, prefix.length, NO_UNICAST)
    tag = tlv.tlv(_TAGS[version], rebased(encode_note_tags(exception), tag_base))
    return tlv.tlv(kind, head + _padded(prefix, version) + tag)


def decode_boundary(
    version: int, value: bytes, sub_tlv: int, problems: list[str]
) -> Iterator[BoundaryMetric]:
    """An Extended Inter-Area ASBR (EIA-ASBR) TLV or an Inter-Area-Router TLV."""
    cursor = Cursor(value)
    cursor.take(0 if version == 2 else 8)
    router = cursor.number(4)
    first: dict[int, int] = {}
    for kind, body in tlv.split(cursor.rest()):
        if kind == sub_tlv:
            with skipped_if_malformed(problems, f"sub-TLV {kind}"):
                algorithm, metric = struct.unpack("!B3xI", exactly(body, 8))
                check_algorithm(algorithm, "a boundary router")
                first.setdefault(algorithm, metric)
    return (BoundaryMetric(router, algorithm, metric) for algorithm, metric in first.items())


def encode_boundary(version: int, router: RouterId, metrics: Iterable[BoundaryMetric]) -> bytes:
    head = b"" if version == 2 else struct.pack("!II", 0, LS_INFINITY)
    subs = (tlv.tlv(IPFAAM[version], struct.pack("!B3xI", m.algorithm, m.metric)) for m in metrics)
    return tlv.tlv(BOUNDARY_TLV[version], head + router.to_bytes(4) + b"".join(subs))
