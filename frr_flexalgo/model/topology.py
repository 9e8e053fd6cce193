"""The network as the routers advertise it, free of any protocol's encoding."""

from __future__ import annotations

import weakref
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from enum import IntFlag, StrEnum
from ipaddress import IPv4Address, IPv6Address
from typing import NamedTuple, TypeAlias

from frr_flexalgo.model.ids import NodeId, RouterId
from frr_flexalgo.model.prefix import Address, Prefix

MAX_LINK_METRIC = 2**24 - 1
"""A link with this IGP metric is closed to paths that use the IGP metric (RFC 5305 section 3)."""

MAX_OSPF_LINK_METRIC = 0xFFFF
"""The cost of a stub router's links (RFC 6987)."""

MAX_COST = 2**32 - 1
"""Where costs saturate (RFC 9350 section 13.1). As a prefix's metric it means unreachable."""


class Dataplane(StrEnum):
    IP = "ip"
    SOFT = "soft"
    SR_MPLS = "sr-mpls"
    SRV6 = "srv6"


class Metric(StrEnum):
    IGP = "igp"
    DELAY = "delay"
    TE = "te"
    BANDWIDTH = "bandwidth"


BANDWIDTH_METRIC_TYPE = 3
USER_METRIC_TYPES = range(128, 256)
"""Generic metrics that are the operator's to define (RFC 9843); their names are `type-N`."""


def generic_type(metric: str) -> int:
    """The number of a metric that links advertise as a generic one."""
    return (
        BANDWIDTH_METRIC_TYPE if metric == Metric.BANDWIDTH else int(metric.removeprefix("type-"))
    )


Participation: TypeAlias = frozenset[tuple[Dataplane, int]]
"""The algorithms that a router takes part in, for each dataplane."""

Steering: TypeAlias = frozenset[tuple[int, int]]
"""Each algorithm and DSCP whose packets to ordinary prefixes a router steers into it."""


def steered_classes(steering: Steering) -> dict[int, frozenset[int]]:
    """The DSCPs of each algorithm that has any, in order of algorithm."""
    algorithms = sorted({algorithm for algorithm, _ in steering})
    return {a: frozenset(dscp for into, dscp in steering if into == a) for a in algorithms}


@dataclass(frozen=True, slots=True)
class Threshold:
    """A link of at least this bandwidth has this metric."""

    bandwidth: int
    metric: int


AFFINITY_CONSTRAINTS = tuple(
    f"{rule}{direction}"
    for direction in ("", "_reverse")
    for rule in ("exclude", "include_any", "include_all")
)
"""The fields of `Definition` that hold affinities."""


def named_affinities(bits: Iterable[int], names: Mapping[str, int]) -> list[str]:
    """Each affinity by its name, or else as "bit 7". Of several names, the lowest counts."""
    name_of = {bit: name for name, bit in sorted(names.items(), reverse=True)}
    return [name_of.get(bit, f"bit {bit}") for bit in sorted(bits)]


@dataclass(frozen=True, slots=True)
class Definition:
    """A Flexible Algorithm Definition. Affinities are bit positions."""

    metric: str = Metric.IGP
    """`igp`, `delay`, `te` or `bandwidth`; `type-N` for any other metric type."""
    priority: int = 128
    exclude: frozenset[int] = frozenset()
    include_any: frozenset[int] = frozenset()
    include_all: frozenset[int] = frozenset()
    exclude_srlgs: frozenset[int] = frozenset()
    unsupported: tuple[str, ...] = ()
    """What the definition asks for that this release cannot compute, in words."""
    exclude_reverse: frozenset[int] = frozenset()
    include_any_reverse: frozenset[int] = frozenset()
    include_all_reverse: frozenset[int] = frozenset()
    min_bandwidth: int | None = None
    """In bits per second, like every bandwidth."""
    max_delay_us: int | None = None
    reference_bandwidth: int | None = None
    granularity_bandwidth: int = 0
    bandwidth_thresholds: tuple[Threshold, ...] = ()
    group_parallel_links: bool = False
    prefix_metric: bool = False
    """The M flag: Segment Routing takes the algorithm's own metric across areas."""


class Candidate(NamedTuple):
    """One router's FAD, from which the winning FAD is chosen (RFC 9350 section 5.3)."""

    algorithm: int
    definition: Definition
    originator: RouterId
    """The ID on the wire, which breaks ties: the companion's if a companion sent it."""


class Performance(NamedTuple):
    """What is measured on a link besides its minimum delay (RFC 8570).

    Of these figures, routes depend only on `anomalous_loss`.
    """

    max_delay_us: int | None = None
    average_delay_us: int | None = None
    variation_us: int | None = None
    loss_ppm: int | None = None
    """Lost packets in a million."""
    anomalous_delay: bool = False
    anomalous_loss: bool = False
    """The A bits: the value is beyond a threshold of the advertising router's."""

    @property
    def loss_percent(self) -> float | None:
        return None if self.loss_ppm is None else self.loss_ppm / 10_000


@dataclass(frozen=True, slots=True)
class LinkAttributes:
    """What Flexible Algorithm knows of one direction of a link. None means not advertised."""

    delay_us: int | None = None
    te_metric: int | None = None
    affinity: frozenset[int] | None = None
    srlgs: frozenset[int] | None = None
    bandwidth_bps: int | None = None
    generic_metrics: tuple[tuple[int, int], ...] | None = None
    """Each metric type with its value, in order of type."""
    performance: Performance | None = None

    @property
    def is_measured(self) -> bool:
        """Whether the delay comes with the other figures of a measurement."""
        return self.performance is not None and self.performance.max_delay_us is not None

    @property
    def is_lossy(self) -> bool:
        return self.performance is not None and self.performance.anomalous_loss

    def over(self, fallback: LinkAttributes) -> LinkAttributes:
        """These attributes, with the missing ones taken from `fallback`."""
        if self is NO_ATTRIBUTES or self == NO_ATTRIBUTES:
            return fallback
        pairs = ((getattr(self, name), getattr(fallback, name)) for name in self.__slots__)
        merged = LinkAttributes(*(theirs if ours is None else ours for ours, theirs in pairs))
        if self.delay_us is not None:  # The other figures belong to the delay that lost.
            merged = replace(merged, performance=self.performance)
        if fallback.is_lossy and fallback.performance and not merged.is_lossy:
            figures = (merged.performance or Performance())._replace(
                loss_ppm=fallback.performance.loss_ppm, anomalous_loss=True
            )
            merged = replace(merged, performance=figures)
        if self.generic_metrics and fallback.generic_metrics:
            both = dict(fallback.generic_metrics + self.generic_metrics)
            return replace(merged, generic_metrics=tuple(sorted(both.items())))
        return merged


NO_ATTRIBUTES = LinkAttributes()


class Gateway(NamedTuple):
    """A neighbour's addresses on one of the local router's links."""

    neighbor: RouterId
    ipv4: IPv4Address | None
    ipv6: IPv6Address | None

    def address(self, version: int) -> Address | None:
        """The next hop for a route of this family. Linux forwards IPv4 to an IPv6 one too."""
        return self.ipv4 or self.ipv6 if version == 4 else self.ipv6


@dataclass(frozen=True, slots=True)
class Link:
    """One direction of a link, to a router or onto a broadcast segment."""

    to: NodeId
    metric: int
    attributes: LinkAttributes = NO_ATTRIBUTES
    listed: bool = True
    """False while the router has a sidecar that does not list this link."""
    near_end: tuple[object, ...] = ()
    far_end: tuple[object, ...] = ()
    """Labels of each end, such as link IDs. They pair the directions of parallel links."""
    interface: str | None = None
    gateways: tuple[Gateway, ...] = ()
    host_attributes: LinkAttributes | None = None
    """The attributes that the host itself advertises; None unless a companion adds others."""


class RouteType(StrEnum):
    """In order of preference. In IS-IS, a prefix leaked down into level 1 is inter-area."""

    INTRA_AREA = "intra-area"
    INTER_AREA = "inter-area"
    EXTERNAL_1 = "external-1"
    EXTERNAL_2 = "external-2"


EXTERNAL = (RouteType.EXTERNAL_1, RouteType.EXTERNAL_2)


class Sid(NamedTuple):
    """A Prefix-SID (RFC 8402)."""

    value: int
    is_label: bool = False
    """`value` is an MPLS label; otherwise it is an index into each router's SRGB."""
    no_php: bool = False
    explicit_null: bool = False


class TunnelEnd(IntFlag):
    """The role of a host prefix in remote LFA: tunnels are sent from it, or accepted at it."""

    NONE = 0
    SENDS = 1
    ACCEPTS = 2


_INTRA_AREA = RouteType.INTRA_AREA
"""For loops over every prefix, since looking up an enum's member is slow."""


class AlgorithmPrefix(NamedTuple):
    """One advertisement of a prefix in an algorithm (RFC 9502 section 6)."""

    prefix: Prefix
    algorithm: int
    metric: int = 0
    type: RouteType = RouteType.INTRA_AREA
    forwarding_address: Address | None = None
    """For an external prefix: where its traffic should go instead of to the advertiser."""
    readvertised: bool = False
    """The advertiser is an ABR that passes the prefix on from another area or level."""
    propagate: bool = True
    """For an external prefix in an NSSA: border routers should translate it."""
    tunnel: TunnelEnd = TunnelEnd.NONE
    sid: Sid | None = None
    flex_metric: tuple[int, RouteType] | None = None
    """With a SID, `metric` is the base IGP's, and this is the algorithm's own (FAPM)."""

    @property
    def is_first_hand(self) -> bool:
        """Whether the prefix is the advertiser's own: intra-area, and not passed on."""
        return self.type is _INTRA_AREA and not self.readvertised


class BoundaryMetric(NamedTuple):
    """An ABR's cost to an ASBR in one algorithm: the IPFAAM of RFC 9502 section 6.5."""

    router: RouterId
    algorithm: int
    metric: int


class SteeringException(NamedTuple):
    """A prefix that no router of the area may steer, since one has its own route to it, or none."""

    prefix: Prefix
    with_longer: bool = False
    """Every prefix inside it is meant too."""

    def __str__(self) -> str:
        return f"{self.prefix} and longer" if self.with_longer else str(self.prefix)


class OfferedExit(NamedTuple):
    """A prefix that the IGP does not know, and that a router's host sends out of the area."""

    prefix: Prefix
    algorithms: tuple[int, ...]
    """Those that have the prefix in `steer.to`."""
    passed_on: bool = False
    """The router is a border router, and the prefix has its exit in another area."""


HostNote: TypeAlias = SteeringException | OfferedExit
"""What a sidecar tells the others of one of its host's routes."""

Blocks: TypeAlias = Mapping[int, Sequence[Prefix]]
"""`steer.to` of each algorithm."""


def algorithms_for(blocks: Blocks, prefix: Prefix) -> tuple[int, ...]:
    """The algorithms that have a prefix in `steer.to`. There, /0 is the default route alone."""
    return tuple(
        algorithm
        for algorithm, listed in sorted(blocks.items())
        if any(block.holds(prefix) if block.length else block == prefix for block in listed)
    )


Exceptions: TypeAlias = Mapping[str | None, frozenset[HostNote]]
"""One router's notes, by the name of the area that they are advertised into."""


@dataclass(frozen=True, slots=True)
class Router:
    """A router, with whatever its companion advertises folded in."""

    id: RouterId
    id_text: str
    hostname: str | None = None
    overload: bool = False
    links: tuple[Link, ...] = ()
    definitions: tuple[Candidate, ...] = ()
    participation: Participation = frozenset()
    through_companion: Participation = frozenset()
    """The part of `participation` that only a router which follows aliases can see."""
    follows_aliases: bool = False
    algorithm_prefixes: tuple[AlgorithmPrefix, ...] = ()
    """In the order of advertisement, since the first of two equal prefixes counts."""
    ordinary_prefixes: tuple[Prefix, ...] = ()
    locators: tuple[AlgorithmPrefix, ...] = ()
    sid_prefixes: tuple[AlgorithmPrefix, ...] = ()
    srgb: tuple[range, ...] = ()
    addresses: tuple[bytes, ...] = ()
    """The router's addresses on its links, packed, as far as they are advertised."""
    aliases: tuple[RouterId, ...] = ()
    """The IDs of the router's companions."""
    border: bool = False
    boundary_routers: tuple[tuple[RouterId, int], ...] = ()
    """The ASBRs in other areas that this ABR advertises, with the base IGP's cost to each."""
    boundary_metrics: tuple[BoundaryMetric, ...] = ()
    sr_boundary_metrics: tuple[BoundaryMetric, ...] = ()
    """The ABR's costs to ASBRs for Segment Routing: the FAAM of RFC 9350."""
    ordered_step_ms: int = 0
    """The time that its sidecar asks for between ordered updates; 0 if it does not order them."""
    steering: Steering = frozenset()
    ordinary_metrics: tuple[int, ...] = ()
    """The metric of each of `ordinary_prefixes`; MAX_COST unless it starts at this router."""
    nearest_exit: frozenset[int] = frozenset()
    """The algorithms in which it asks for `exit = "nearest"`."""
    exceptions: tuple[SteeringException, ...] = ()
    imported: tuple[AlgorithmPrefix, ...] = ()
    """The ordinary prefixes that it brings in, with their IGP metrics: summaries, what comes down
    from level 2, the default routes of the attached bit, and an NSSA's externals. Only a topology
    file tells which come up from level 1; those are intra-area."""
    offered_exits: tuple[OfferedExit, ...] = ()
    multicast: int | None = None
    """The algorithm whose trees its PIM follows; 0 for none, and None if it does not say."""
    uses_unfit_links: bool = False
    """Its sidecar, of release 0.2.0, takes a costed-out or lossy link for an ordinary one."""


@dataclass(frozen=True, slots=True)
class DomainWide:
    """What one originator floods beyond its own area. Its ID may be a companion's."""

    id: RouterId
    id_text: str
    definitions: tuple[Candidate, ...] = ()
    algorithm_prefixes: tuple[AlgorithmPrefix, ...] = ()
    ordinary_prefixes: tuple[Prefix, ...] = ()
    sid_prefixes: tuple[AlgorithmPrefix, ...] = ()
    imported: tuple[AlgorithmPrefix, ...] = ()
    """`ordinary_prefixes` with their types, metrics and forwarding addresses."""


class AreaKind(StrEnum):
    BACKBONE = "backbone"
    NORMAL = "normal"
    STUB = "stub"
    NSSA = "nssa"
    LEVEL_1 = "level-1"
    LEVEL_2 = "level-2"

    @property
    def gets_domain_wide(self) -> bool:
        return self in (AreaKind.BACKBONE, AreaKind.NORMAL)


def area_scoped(
    own: Iterable[AlgorithmPrefix], kind: AreaKind, also_domain_wide: bool
) -> tuple[AlgorithmPrefix, ...]:
    """A router's own prefixes that go into an area. External ones go only into an NSSA."""
    return tuple(
        entry._replace(propagate=not also_domain_wide) if entry.type in EXTERNAL else entry
        for entry in own
        if entry.type not in EXTERNAL or kind is AreaKind.NSSA
    )


class RouterSnapshot(dict[RouterId, Router]):
    """A speaker's routers at one moment, which knows how it differs from the moment before."""

    def __init__(
        self,
        routers: dict[RouterId, Router],
        rebuilt: Iterable[RouterId],
        earlier: RouterSnapshot | None,
    ) -> None:
        """`rebuilt` has at least the routers that are not the same object as in `earlier`."""
        self._earlier = None if earlier is None else weakref.ref(earlier)
        self._rebuilt = tuple(rebuilt)
        # A dict that has had deletions, as `routers` has, takes longer to copy.
        super().__init__(routers if earlier is None else earlier)
        for router in self._rebuilt:
            if router in routers:
                self[router] = routers[router]
            else:
                self.pop(router, None)

    def __reduce__(self) -> tuple[object, ...]:
        """A copy is a plain dict, since it may be edited."""
        return dict, (self.copy(),)

    def rebuilt_since(self, routers: Mapping[RouterId, Router]) -> Iterable[RouterId] | None:
        """The routers that may differ from these, or None unless these are the last snapshot."""
        return self._rebuilt if self._earlier and self._earlier() is routers else None


@dataclass(frozen=True, slots=True)
class Area:
    """One link-state database: an IS-IS level or an OSPF area."""

    name: str | None
    routers: Mapping[RouterId, Router]
    segments: Mapping[NodeId, tuple[RouterId, ...]] = field(default_factory=dict)
    """The routers that each broadcast segment lists."""
    kind: AreaKind = AreaKind.BACKBONE
    domain_wide: Mapping[RouterId, DomainWide] = field(default_factory=dict)
    multi_topology: int = 0
    """An IS-IS level is one area for each topology that it has (RFC 5120)."""
    widest_metric: int = MAX_LINK_METRIC
    """The largest value of a link's metric: 24 bits in IS-IS, 32 in OSPF."""
    segment_names: Mapping[NodeId, str] = field(default_factory=dict)
    segment_prefixes: Mapping[NodeId, tuple[Prefix, ...]] = field(default_factory=dict)
    """The subnets of OSPF's transit networks, which belong to every router on them."""
    takes_summaries: bool = True
    """False for a topology file's stub area or NSSA into which ABRs send only a default route."""

    def label(self, node: NodeId, names: Mapping[RouterId, str]) -> str:
        return names[node] if node >= 0 else self.segment_names.get(node, f"lan-{-node:x}")


class Protection(StrEnum):
    NONE = "none"
    LFA = "lfa"
    REMOTE_LFA = "remote-lfa"


@dataclass(frozen=True, slots=True)
class Policy:
    """What a router is configured to do, but does not advertise."""

    protection: Mapping[int, Protection] = field(default_factory=dict)
    leak_prefixes: frozenset[int] = frozenset()
    leak_definitions: frozenset[int] = frozenset()
    """The algorithms whose prefixes, or definitions, go from level 2 down into level 1."""
    drop: frozenset[int] = frozenset()
    """The algorithms whose steered packets, too, are refused when they have no path."""
    fall_back: frozenset[int] = frozenset()
    """The algorithms in which nothing is refused: a packet without a path follows the host."""
    loss_affinity: int | None = None
    """The affinity of links that lose packets. To exclude it is no constraint that refuses."""
    steered_blocks: Blocks = field(default_factory=dict)
    """In a topology file, the router's `steer.to`."""
    own_routes: tuple[OwnRoute, ...] = ()
    """In a topology file, where the routes behind its exceptions lead."""


class OwnRoute(NamedTuple):
    """Why the local router advertises an exception."""

    prefix: Prefix
    cause: str
    """Words that follow "it has", such as "a blackhole route" or "no route"."""
    interface: str | None = None
    neighbor: RouterId | None = None
    """The IGP neighbour that the route leads to, if it does."""
    refuses: bool = False


@dataclass(frozen=True, slots=True)
class Topology:
    areas: tuple[Area, ...]
    """The backbone comes first."""
    local: RouterId | None = None
    """The router that the sidecar runs on; None for a file."""
    policies: Mapping[RouterId, Policy] = field(default_factory=dict)
    affinity_names: Mapping[str, int] = field(default_factory=dict)
    own_routes: tuple[OwnRoute, ...] = ()
    partial: bool = False
    """A file that is one router's view. It states all that the IGP carries between areas."""


@dataclass(frozen=True, slots=True)
class Announcement:
    """What a router must advertise into one area as a result of its computation."""

    participation: Participation = frozenset()
    prefixes: tuple[AlgorithmPrefix, ...] = ()
    """Inter-area prefixes, from the router's other areas."""
    boundary_metrics: tuple[BoundaryMetric, ...] = ()
    translated: tuple[AlgorithmPrefix, ...] = ()
    """External prefixes from the router's NSSAs, to be flooded domain-wide."""
    definitions: Mapping[int, Definition] = field(default_factory=dict)
    """The winning FADs of level 2, to be leaked into level 1."""
    tunnel_ends: frozenset[Prefix] = frozenset()
    """The router's own prefixes at which it accepts remote LFA tunnels."""
    steering: Steering = frozenset()
    multicast: int | None = None
    """The algorithm whose trees the router's PIM now follows."""
