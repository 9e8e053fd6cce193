"""The Flexible Algorithm Definition (FAD) of RFC 9350, 9843 and 9917, for IS-IS and OSPF."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

from frr_flexalgo.model.ids import FLEX_ALGORITHMS
from frr_flexalgo.model.topology import (
    USER_METRIC_TYPES,
    Dataplane,
    Definition,
    Metric,
    Threshold,
    generic_type,
)
from frr_flexalgo.wire import values
from frr_flexalgo.wire.cursor import Cursor, MalformedError, chunks, exactly

_METRIC_TYPES: tuple[str, ...] = (Metric.IGP, Metric.DELAY, Metric.TE, Metric.BANDWIDTH)
_SPF = 0
_FLAGS, EXCLUDE_SRLGS, _REFERENCE_BANDWIDTH, _THRESHOLDS = 4, 5, 8, 9
_M_FLAG = _G_FLAG = 0x80

_Fields = dict[str, Any]


class _IgnorableError(MalformedError):
    """A fault for which a receiver ignores one sub-TLV, and uses the rest of the FAD."""


class Framing(NamedTuple):
    """How the encoding of a FAD differs between IS-IS and OSPF."""

    split: Callable[[bytes], Iterable[tuple[int, bytes]]]
    flags_size: int
    number_size: int
    """The size in bytes of a delay or a metric."""


class _SubTlv(NamedTuple):
    """The codec of one FAD sub-TLV.

    The sub-TLV is sent if the `Definition`'s `field` is not at its default. `decode` returns the
    values of one or more fields.
    """

    field: str
    decode: Callable[[bytes, Framing], _Fields]
    encode: Callable[[Definition, Framing], bytes]


def _simple(field: str, decode: Callable[[bytes], Any], encode: Callable[[Any], bytes]) -> _SubTlv:
    return _SubTlv(
        field, lambda value, _: {field: decode(value)}, lambda d, _: encode(getattr(d, field))
    )


def _affinity(field: str) -> _SubTlv:
    return _simple(field, values.decode_admin_groups, values.encode_admin_groups)


def _reverse_affinity(field: str) -> _SubTlv:
    def decode(value: bytes) -> frozenset[int]:
        if len(value) % 4:  # RFC 9917 sections 5 to 10
            raise _IgnorableError(f"has length {len(value)}, which is not a multiple of 4")
        return values.decode_admin_groups(value)

    return _simple(field, decode, values.encode_admin_groups)


def _decode_flags(value: bytes, _: Framing) -> _Fields:
    bits = [bit for bit in range(8 * len(value)) if value[bit // 8] & 0x80 >> bit % 8]
    return {
        "prefix_metric": 0 in bits,
        "unsupported": [f"flag bit {bit}" for bit in bits if bit][:8],
    }


def _group_flag(definition: Definition, framing: Framing) -> bytes:
    return bytes([_G_FLAG * definition.group_parallel_links]).ljust(framing.flags_size, b"\0")


def _decode_reference(value: bytes, framing: Framing) -> _Fields:
    cursor = Cursor(value)
    flags, reference, granularity = cursor.take(framing.flags_size), cursor.take(4), cursor.take(4)
    if not (bandwidth := values.decode_bandwidth(reference)):  # RFC 9843 sections 4.1.3.1, 4.1.4.1
        raise _IgnorableError("the reference bandwidth is 0")
    return {
        "reference_bandwidth": bandwidth,
        "granularity_bandwidth": values.decode_bandwidth(granularity),
        "group_parallel_links": bool(flags[0] & _G_FLAG),
    }


def _encode_reference(definition: Definition, framing: Framing) -> bytes:
    bandwidths = (definition.reference_bandwidth or 0, definition.granularity_bandwidth)
    return _group_flag(definition, framing) + b"".join(map(values.encode_bandwidth, bandwidths))


def _decode_thresholds(value: bytes, framing: Framing) -> _Fields:
    cursor = Cursor(value)
    flags, steps = cursor.take(framing.flags_size), chunks(cursor.rest(), 4 + framing.number_size)
    thresholds = tuple(
        Threshold(values.decode_bandwidth(s[:4]), int.from_bytes(s[4:])) for s in steps
    )
    return {"bandwidth_thresholds": thresholds, "group_parallel_links": bool(flags[0] & _G_FLAG)}


def _encode_thresholds(definition: Definition, framing: Framing) -> bytes:
    return _group_flag(definition, framing) + b"".join(
        values.encode_bandwidth(step.bandwidth) + step.metric.to_bytes(framing.number_size)
        for step in definition.bandwidth_thresholds
    )


_SUB_TLVS = {
    # RFC 9350 sections 6 and 7: FAEAG, Include-Any and Include-All Admin Group, FADF, FAESRLG.
    1: _affinity("exclude"),
    2: _affinity("include_any"),
    3: _affinity("include_all"),
    _FLAGS: _SubTlv(
        "prefix_metric", _decode_flags, lambda _, f: bytes([_M_FLAG]).ljust(f.flags_size, b"\0")
    ),
    EXCLUDE_SRLGS: _simple(
        "exclude_srlgs", values.decode_words, lambda s: values.encode_words(sorted(s))
    ),
    # RFC 9843: FAEMB, FAEMD, Reference Bandwidth and Bandwidth Thresholds.
    6: _simple("min_bandwidth", values.decode_bandwidth, values.encode_bandwidth),
    7: _SubTlv(
        "max_delay_us",
        lambda value, f: {"max_delay_us": int.from_bytes(exactly(value, f.number_size)[-3:])},
        lambda d, f: (d.max_delay_us or 0).to_bytes(f.number_size),
    ),
    _REFERENCE_BANDWIDTH: _SubTlv("reference_bandwidth", _decode_reference, _encode_reference),
    _THRESHOLDS: _SubTlv("bandwidth_thresholds", _decode_thresholds, _encode_thresholds),
    # RFC 9917: the Reverse Admin Groups.
    10: _reverse_affinity("exclude_reverse"),
    11: _reverse_affinity("include_any_reverse"),
    12: _reverse_affinity("include_all_reverse"),
}


@dataclass(frozen=True, slots=True)
class DefinitionPart:
    """One FAD TLV. IS-IS may split a definition over several."""

    algorithm: int
    metric_type: int
    calculation_type: int
    """The calculation-type, or Calc-Type. Only 0, which is SPF, is supported."""
    priority: int
    sub_tlvs: dict[int, _Fields]


def decode_part(value: bytes, framing: Framing, problems: list[str]) -> DefinitionPart:
    """Decode one FAD TLV. A fault in it raises, so that the whole TLV is ignored.

    A sub-TLV that is to be ignored alone goes into `problems`, and counts as absent.
    """
    cursor = Cursor(value)
    algorithm, metric_type, calculation_type, priority = cursor.take(4)
    if algorithm not in FLEX_ALGORITHMS:
        raise MalformedError(f"algorithm {algorithm} is outside 128 to 255")
    found: dict[int, _Fields] = {}
    for kind, body in framing.split(cursor.rest()):
        if kind not in _SUB_TLVS:
            found[kind] = {"unsupported": [f"sub-TLV {kind}"]}
            continue
        try:
            fields = _SUB_TLVS[kind].decode(body, framing)
        except _IgnorableError as error:
            problems.append(f"sub-TLV {kind} of the definition of {algorithm} ignored: {error}")
            continue
        if kind in found:
            raise MalformedError(f"the definition of {algorithm} has sub-TLV {kind} twice")
        found[kind] = fields
    if _has_two_bandwidth_methods(found):
        raise MalformedError(
            f"the definition of {algorithm} has both a reference bandwidth and thresholds"
        )
    return DefinitionPart(algorithm, metric_type, calculation_type, priority, found)


def _has_two_bandwidth_methods(sub_tlvs: dict[int, _Fields]) -> bool:
    return _REFERENCE_BANDWIDTH in sub_tlvs and _THRESHOLDS in sub_tlvs


def assemble(parts: Sequence[DefinitionPart]) -> Definition | None:
    """The definition from one router's FAD TLVs for one algorithm, given in LSP order.

    The first of each sub-TLV in the lowest-numbered LSP counts, but excluded SRLGs add up. Returns
    None if the parts have both a reference bandwidth and thresholds.
    """
    first = parts[0]
    sub_tlvs = {kind: fields for part in reversed(parts) for kind, fields in part.sub_tlvs.items()}
    if _has_two_bandwidth_methods(sub_tlvs):
        return None
    known = first.metric_type < len(_METRIC_TYPES)
    unsupported = []
    if not known and first.metric_type not in USER_METRIC_TYPES:
        unsupported.append(f"metric type {first.metric_type}")
    if first.calculation_type != _SPF:
        unsupported.append(f"calculation type {first.calculation_type}")
    fields: _Fields = {}
    for _, found in sorted(sub_tlvs.items()):
        unsupported += found.get("unsupported", ())
        fields |= found
    srlgs = (part.sub_tlvs.get(EXCLUDE_SRLGS, {}).get("exclude_srlgs", ()) for part in parts)
    fields |= {"exclude_srlgs": frozenset().union(*srlgs), "unsupported": tuple(unsupported[:16])}
    metric = _METRIC_TYPES[first.metric_type] if known else f"type-{first.metric_type}"
    return Definition(metric, first.priority, **fields)


def encode_fixed_part(algorithm: int, definition: Definition) -> bytes:
    metric = definition.metric
    number = _METRIC_TYPES.index(metric) if metric in _METRIC_TYPES else generic_type(metric)
    return bytes([algorithm, number, _SPF, definition.priority])


def encode_constraints(definition: Definition, framing: Framing) -> Iterator[tuple[int, bytes]]:
    absent = Definition()
    for kind, sub_tlv in _SUB_TLVS.items():
        if getattr(definition, sub_tlv.field) != getattr(absent, sub_tlv.field):
            yield kind, sub_tlv.encode(definition, framing)


def decode_algorithms(value: bytes, problems: list[str]) -> frozenset[int]:
    """The algorithms in an IP Algorithm TLV or a Soft Dataplane TLV, less those below 128."""
    if out_of_range := sorted(a for a in set(value) if a not in FLEX_ALGORITHMS):
        problems.append(f"participation in {out_of_range} ignored: outside 128 to 255")
    return frozenset(value).difference(out_of_range)


def decode_sr_algorithms(value: bytes) -> list[tuple[Dataplane, frozenset[int]]]:
    """The Flexible Algorithms in an SR-Algorithm TLV, which holds for both SR dataplanes."""
    joined = frozenset(value).intersection(FLEX_ALGORITHMS)
    return [(Dataplane.SR_MPLS, joined), (Dataplane.SRV6, joined)]
