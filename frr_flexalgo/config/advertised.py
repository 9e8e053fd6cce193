"""The tables that both kinds of file have: `affinities`, `algorithms`, `links` and `prefixes`."""

import re
from collections.abc import Mapping, Sequence
from decimal import Decimal
from ipaddress import ip_address
from typing import Annotated, Any

from pydantic import BeforeValidator, FailFast, PlainValidator

from frr_flexalgo.config.document import MistakeError, Place
from frr_flexalgo.config.match import MOST_MATCHES, MatchTable
from frr_flexalgo.config.schema import (
    ListOf,
    Name,
    Table,
    between,
    one_of,
    parsed_by,
    refuse_repeated_key,
    refuse_repeats,
    shown,
    unquoted,
    whole_number,
)
from frr_flexalgo.model.dscp import ALL_CLASSES, checked_dscp, dscp_name, parse_dscp
from frr_flexalgo.model.ids import FLEX_ALGORITHMS
from frr_flexalgo.model.marking import Marking
from frr_flexalgo.model.prefix import Address, Prefix
from frr_flexalgo.model.text import did_you_mean
from frr_flexalgo.model.topology import (
    AFFINITY_CONSTRAINTS,
    EXTERNAL,
    MAX_COST,
    USER_METRIC_TYPES,
    AlgorithmPrefix,
    Dataplane,
    Definition,
    LinkAttributes,
    Metric,
    Participation,
    Policy,
    Protection,
    RouteType,
    Steering,
    Threshold,
    generic_type,
)

MAX_AFFINITY_BIT = 1023
"""FRR's limit too. An extended admin group this long fits one IS-IS TLV with other attributes."""

_BANDWIDTH = re.compile(
    r"([0-9]{1,20}(?:\.[0-9]{1,20})?)\s*([KMGT]?)(?:BPS|(?:BITS?|B)(?:/S|/SEC)?)?"
)
_EMPTY: frozenset[int] = frozenset()
"""Shared, since each empty set takes 216 bytes and a definition has seven."""
_MULTIPLIERS = {"": 1, "K": 10**3, "M": 10**6, "G": 10**9, "T": 10**12}


def _bandwidth(value: object) -> int:
    value = unquoted(value)
    text = value if isinstance(value, str) else shown(value)
    if re.search(r"B(ps|/(?i:s|sec))?$", text.strip()):
        raise ValueError(f'{shown(value)} reads as bytes; give bits per second, like "2.5Gbps"')
    if not (match := _BANDWIDTH.fullmatch(text.strip().upper())):
        raise ValueError(
            f'expected bits per second, as a number or like "2.5G", not {shown(value)}'
        )
    return whole_number(int(Decimal(match[1]) * _MULTIPLIERS[match[2]]), 0, 10**18)


def _affinity(value: object) -> str | int:
    return value.strip() if isinstance(value, str) else whole_number(value, 0, MAX_AFFINITY_BIT)


def parse_address(text: str) -> Address | None:
    """An address, or None for all zeros, by which OSPF means that there is none."""
    try:
        address = ip_address(text)
    except ValueError:
        raise ValueError(f"{shown(text)} is not an IPv4 or IPv6 address") from None
    return None if address.is_unspecified else address


def _prefix_algorithm(value: object) -> int:
    if unquoted(value) == 0 and not isinstance(value, bool):
        return 0
    return whole_number(value, FLEX_ALGORITHMS[0], FLEX_ALGORITHMS[-1])


AffinityNames = Annotated[
    dict[Name, Annotated[int, between(0, MAX_AFFINITY_BIT)]],
    FailFast(),
    BeforeValidator(refuse_repeated_key),
]
Affinity = Annotated[str | int, PlainValidator(_affinity)]
Affinities = ListOf[Affinity]
Srlgs = ListOf[Annotated[int, between(0, 2**32 - 1)]]
Bandwidth = Annotated[int, PlainValidator(_bandwidth)]


def affinity_bits(affinities: Affinities, names: Mapping[str, int], place: Place) -> frozenset[int]:
    """The admin group bit positions of affinities that are given by name or by position."""
    bits = set()
    for affinity in affinities:
        bit = unquoted(names.get(affinity, affinity) if isinstance(affinity, str) else affinity)
        if isinstance(bit, str):
            hint = did_you_mean(bit, names) or "; name it under affinities, or give a bit position"
            raise MistakeError(place, f"unknown name {shown(bit)}{hint}")
        try:
            bits.add(whole_number(bit, 0, MAX_AFFINITY_BIT))
        except ValueError as error:
            raise MistakeError(place, str(error)) from None
    return frozenset(bits) or _EMPTY


Delay = Annotated[int, between(0, 2**24 - 1)]
_USER_METRICS = [f"type-{number}" for number in USER_METRIC_TYPES]
_GenericMetric = Annotated[str, one_of(Metric.BANDWIDTH, also=_USER_METRICS)]


class _ThresholdTable(Table):
    bandwidth: Bandwidth
    metric: Annotated[int, between(1, MAX_COST)]


class DefinitionTable(Table):
    """An algorithm's `definition`: a Flexible Algorithm Definition (FAD)."""

    metric: Annotated[str, one_of(*Metric, also=_USER_METRICS)] = Metric.IGP
    scope: Annotated[str, one_of("area", "domain")] = "area"
    priority: Annotated[int, between(0, 255)] = 128
    exclude: Affinities = []
    include_any: Affinities = []
    include_all: Affinities = []
    exclude_reverse: Affinities = []
    include_any_reverse: Affinities = []
    include_all_reverse: Affinities = []
    exclude_srlgs: Srlgs = []
    min_bandwidth: Bandwidth | None = None
    max_delay_us: Delay | None = None
    reference_bandwidth: Bandwidth | None = None
    granularity_bandwidth: Bandwidth = 0
    bandwidth_thresholds: ListOf[_ThresholdTable] = []
    group_parallel_links: bool = False
    prefix_metric: bool = False

    def value(self, names: Mapping[str, int], place: Place) -> Definition:
        """The definition. `names` is the `affinities` table, and `place` is this table's."""
        thresholds = sorted(self.bandwidth_thresholds, key=lambda step: step.bandwidth)
        refuse_repeats(
            (step.bandwidth for step in self.bandwidth_thresholds),
            (*place, "bandwidth_thresholds"),
            "bandwidth",
        )
        if self.reference_bandwidth == 0 or (self.reference_bandwidth and thresholds):
            raise MistakeError(
                (*place, "reference_bandwidth"),
                "it must be above 0, and excludes bandwidth_thresholds",
            )
        affinities: dict[str, Any] = {
            key: affinity_bits(getattr(self, key), names, (*place, key))
            for key in AFFINITY_CONSTRAINTS
        }
        return Definition(
            metric=self.metric,
            priority=self.priority,
            exclude_srlgs=frozenset(self.exclude_srlgs) or _EMPTY,
            min_bandwidth=self.min_bandwidth,
            max_delay_us=self.max_delay_us,
            reference_bandwidth=self.reference_bandwidth,
            granularity_bandwidth=self.granularity_bandwidth if self.reference_bandwidth else 0,
            bandwidth_thresholds=tuple(
                Threshold(step.bandwidth, step.metric) for step in thresholds
            ),
            group_parallel_links=self.group_parallel_links
            and bool(self.reference_bandwidth or thresholds),
            prefix_metric=self.prefix_metric,
            **affinities,
        )


def _dscp(value: object) -> int:
    if isinstance(value := unquoted(value), str):
        return parse_dscp(value)
    is_byte = type(value) is int and 0 <= value < 256
    return checked_dscp(whole_number(value, 0, 255 if is_byte else 63))


def _as_classes(value: object) -> object:
    """The `dscp` key as a list. It may also be "all", or one class."""
    listed = value if isinstance(value, list) else [value]
    if len(listed) == 1 and isinstance(listed[0], str) and listed[0].strip().lower() == "all":
        return sorted(ALL_CLASSES)
    if not listed:
        raise ValueError('name at least one class, like ["ef"], or give "all"')
    return listed


def _as_matches(value: object) -> object:
    """The `match` key as a list. It may also be one entry."""
    listed = [value] if isinstance(value, dict) else value
    if isinstance(listed, list) and len(listed) > MOST_MATCHES:
        raise ValueError(f"this may have up to {MOST_MATCHES} entries, not {len(listed)}")
    return listed


class _SteerTable(Table):
    dscp: Annotated[ListOf[Annotated[int, PlainValidator(_dscp)]], BeforeValidator(_as_classes)]
    exit: Annotated[str, one_of("igp", "nearest")] = "igp"
    to: ListOf[Annotated[Prefix, parsed_by(Prefix.parse)]] = []
    match: Annotated[ListOf[MatchTable], BeforeValidator(_as_matches)] = []


class AlgorithmTable(Table):
    """An entry of `algorithms`: a router's part in one algorithm."""

    id: Annotated[int, between(FLEX_ALGORITHMS[0], FLEX_ALGORITHMS[-1])]
    dataplanes: ListOf[Annotated[str, one_of(*Dataplane)]] = [Dataplane.IP]
    protection: Annotated[str, one_of(*Protection)] = "none"
    leak_down: ListOf[Annotated[str, one_of("prefixes", "definition")]] = []
    definition: DefinitionTable | None = None
    steer: _SteerTable | None = None
    no_path: Annotated[str, one_of("auto", "fall-back", "drop")] = "auto"


class MulticastTable(Table):
    algorithm: Annotated[int, between(128, 255)]


class AttributesTable(Table):
    """The link attributes in an entry of `links`."""

    delay_us: Delay | None = None
    metrics: Annotated[dict[_GenericMetric, Annotated[int, between(0, MAX_COST)]], FailFast()] = {}
    te_metric: Annotated[int, between(0, 2**32 - 1)] | None = None
    affinity: Affinities = []
    srlgs: Srlgs = []
    bandwidth: Bandwidth | None = None

    def attributes(self, names: Mapping[str, int], place: Place) -> LinkAttributes:
        return LinkAttributes(
            delay_us=self.delay_us,
            te_metric=self.te_metric,
            affinity=affinity_bits(self.affinity, names, (*place, "affinity")) or None,
            srlgs=frozenset(self.srlgs) or None,
            bandwidth_bps=self.bandwidth,
            generic_metrics=tuple(
                sorted((generic_type(name), value) for name, value in self.metrics.items())
            )
            or None,
        )


class PrefixTable(Table):
    """An entry of `prefixes`. Algorithm 0 means an ordinary prefix."""

    prefix: Annotated[Prefix, parsed_by(Prefix.parse)]
    algorithm: Annotated[int, PlainValidator(_prefix_algorithm)]
    metric: Annotated[int, between(0, MAX_COST)] = 0
    external: Annotated[int, between(1, 2)] | None = None
    forwarding_address: Annotated[Address, parsed_by(parse_address)] | None = None
    local: bool = False

    def value(self, place: Place) -> AlgorithmPrefix:
        address = self.forwarding_address
        if address and (not self.external or address.version != self.prefix.version):
            raise MistakeError(
                (*place, "forwarding_address"), "this is for an external prefix of the same family"
            )
        if self.local and (self.external or not self.prefix.is_host):
            raise MistakeError((*place, "local"), "this is for a /32 or /128 that is not external")
        route_type = EXTERNAL[self.external - 1] if self.external else RouteType.INTRA_AREA
        return AlgorithmPrefix(self.prefix, self.algorithm, self.metric, route_type, address)


def read_policy(tables: Sequence[AlgorithmTable]) -> Policy:
    """A router's choices that are not advertised: protection, leaking and `no_path`."""
    return Policy(
        protection={
            t.id: Protection(t.protection) for t in tables if t.protection != Protection.NONE
        },
        leak_prefixes=frozenset(t.id for t in tables if "prefixes" in t.leak_down),
        leak_definitions=frozenset(t.id for t in tables if "definition" in t.leak_down),
        drop=frozenset(t.id for t in tables if t.no_path == "drop"),
        fall_back=frozenset(t.id for t in tables if t.no_path == "fall-back"),
    )


def read_steering(tables: Sequence[AlgorithmTable], place: Place) -> Steering:
    """The classes that a router steers, each into one algorithm."""
    algorithm_of: dict[int, int] = {}
    for position, table in enumerate(tables):
        if table.steer is None:
            continue
        if Dataplane.IP not in table.dataplanes:
            raise MistakeError((*place, position, "steer"), 'this needs "ip" among the dataplanes')
        if table.steer.match and set(table.steer.dscp) == ALL_CLASSES:
            cause = 'with dscp = "all" every packet is steered already; name a class, like ["ef"]'
            raise MistakeError((*place, position, "steer", "match"), cause)
        for dscp in table.steer.dscp:
            if (first := algorithm_of.setdefault(dscp, table.id)) != table.id:
                raise MistakeError(
                    (*place, position, "steer", "dscp"),
                    f"DSCP {dscp_name(dscp)} is steered into algorithm {first} too; a class can "
                    "follow only one",
                )
    return frozenset((algorithm, dscp) for dscp, algorithm in algorithm_of.items())


def read_nearest_exit(tables: Sequence[AlgorithmTable]) -> frozenset[int]:
    """The algorithms with `exit = "nearest"`."""
    return frozenset(t.id for t in tables if t.steer and t.steer.exit == "nearest") or _EMPTY


def read_steered_blocks(tables: Sequence[AlgorithmTable]) -> dict[int, tuple[Prefix, ...]]:
    return {t.id: tuple(sorted(set(t.steer.to))) for t in tables if t.steer and t.steer.to}


def read_markings(tables: Sequence[AlgorithmTable]) -> tuple[Marking, ...]:
    """`steer.match` of each algorithm that has it, in the order of the file."""
    steering = (table.steer for table in tables if table.steer and table.steer.match)
    return tuple(Marking(s.dscp[0], tuple(entry.value() for entry in s.match)) for s in steering)


def domain_wide_definitions(tables: Sequence[AlgorithmTable]) -> frozenset[int]:
    """The algorithms whose definition OSPF floods with AS scope."""
    return frozenset(t.id for t in tables if t.definition and t.definition.scope == "domain")


def read_algorithms(
    tables: Sequence[AlgorithmTable], names: Mapping[str, int], place: Place
) -> tuple[dict[int, Definition], Participation]:
    """A router's definitions by algorithm, and the dataplanes and algorithms it takes part in."""
    refuse_repeats((table.id for table in tables), place, "id")
    definitions = {
        table.id: table.definition.value(names, (*place, position, "definition"))
        for position, table in enumerate(tables)
        if table.definition is not None
    }
    participation = frozenset(
        (Dataplane(name), table.id) for table in tables for name in table.dataplanes
    )
    return definitions, participation
