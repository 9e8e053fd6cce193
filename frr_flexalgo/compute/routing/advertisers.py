"""The exits that one router's advertisements give each prefix in one area.

An exit is a router at which a packet leaves the area or is delivered. For the router's own prefix,
a summary or a default route that is the router itself. An OSPF external has the exits of the route
to its forwarding address, or else to its ASBR (RFC 2328 section 16.4).
"""

from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import cache
from itertools import chain
from typing import NamedTuple

from frr_flexalgo.model.ids import NodeId, RouterId
from frr_flexalgo.model.prefix import ADDRESS_BITS, Address, Prefix
from frr_flexalgo.model.topology import (
    EXTERNAL,
    MAX_COST,
    AlgorithmPrefix,
    Area,
    AreaKind,
    DomainWide,
    Router,
    RouteType,
)

_SHORTEST_LINK_SUBNET = {4: 20, 6: 64}


class Rank(NamedTuple):
    """What the IGP compares before any cost. The lowest wins."""

    preference: int
    type_2_metric: int = 0
    through_backbone: bool = False
    """An ASBR inside another area than the backbone is preferred (RFC 2328 section 16.4.1)."""


INTRA_AREA, INTER_AREA, OFFERED = Rank(0), Rank(1), Rank(4)
_PREFERENCES = {RouteType.EXTERNAL_1: 2, RouteType.EXTERNAL_2: 3}
_STANDBY_METRIC = 2**31
"""Higher than the cost of any path in OSPF."""


class Advertiser(NamedTuple):
    """One exit of a prefix in one area."""

    area: int
    """The position of the area among the root's views."""
    router: RouterId
    metric: int
    """The IGP's cost from the exit on. MAX_COST if the IGP makes no route of the advertisement."""
    originator: RouterId
    """The router whose advertisement this comes from."""
    rank: Rank = INTRA_AREA
    second_hand: bool = False
    """The exit is a border router that leads into another area."""
    links: frozenset[NodeId] = frozenset()
    """If the prefix is the subnet of one of the router's links, where that link may lead."""
    algorithms: tuple[int, ...] = ()
    """For an offered exit, the algorithms whose classes it is offered to."""


Advertised = dict[Prefix, tuple[Advertiser, ...]]
Way = Callable[[Address | None], Sequence[Advertiser]]
"""The exits towards a forwarding address, or for None those towards the ASBR."""


def originated(area: Area, router: Router) -> dict[Prefix, int]:
    """The ordinary prefixes that start at a router, each with its metric."""
    own = zip(router.ordinary_prefixes, router.ordinary_metrics, strict=False)
    shared = ((prefix, metric) for prefix, metric, _ in _segment_subnets(area, router))
    found: dict[Prefix, int] = {}
    for prefix, metric in chain(own, shared):
        if metric < found.get(prefix, MAX_COST) and not prefix.is_link_local:
            found[prefix] = metric
    return found


def _segment_subnets(area: Area, router: Router) -> Iterator[tuple[Prefix, int, NodeId]]:
    for link in router.links if area.segment_prefixes else ():
        if router.id in area.segments.get(link.to, ()):
            yield from ((p, link.metric, link.to) for p in area.segment_prefixes.get(link.to, ()))


def link_subnets(area: Area, router: Router) -> dict[Prefix, frozenset[NodeId]]:
    """Those of a router's prefixes that are subnets of its links, and where each link may lead.

    Such a prefix has its link's metric. So may an anycast prefix, so it must also be the longest
    that holds one of the router's link addresses, or have room for two routers only.
    """
    metrics = {link.metric for link in router.links}
    own = zip(router.ordinary_prefixes, router.ordinary_metrics, strict=False)
    alike = {
        prefix: metric
        for prefix, metric in own
        if metric in metrics
        and _SHORTEST_LINK_SUBNET[prefix.version] <= prefix.length < ADDRESS_BITS[prefix.version]
    }
    subnets = {prefix for prefix in alike if ADDRESS_BITS[prefix.version] - prefix.length <= 2}
    lengths = sorted({(prefix.version, prefix.length) for prefix in alike}, reverse=True)
    for address in router.addresses if len(subnets) < len(alike) else ():
        version, number = 4 if len(address) == 4 else 6, int.from_bytes(address)
        holding = (Prefix.masked(v, number, length) for v, length in lengths if v == version)
        if longest := next(filter(alike.__contains__, holding), None):
            subnets.add(longest)
    found = {p: frozenset(x.to for x in router.links if x.metric == alike[p]) for p in subnets}
    return found | {p: frozenset([segment]) for p, _, segment in _segment_subnets(area, router)}


def own_advertisers(position: int, area: Area, router: Router) -> Advertised:
    """The prefixes that start at a router, and those of its algorithms, which are not steered."""
    of_other_topology = set(router.ordinary_prefixes).difference(e.prefix for e in router.imported)
    named = (entry.prefix for entry in (*router.algorithm_prefixes, *router.locators))
    found = _unrouted(position, router.id, chain(of_other_topology, named))
    subnets = link_subnets(area, router)
    for prefix, metric in originated(area, router).items():
        links = subnets.get(prefix, frozenset())
        found[prefix] = (Advertiser(position, router.id, metric, router.id, links=links),)
    return found


def summary_advertisers(position: int, router: Router) -> Advertised:
    """What a router brings in from its other areas, and the exits that its sidecar offers."""
    found: Advertised = {}
    for prefix, algorithms, passed_on in router.offered_exits:
        offer = Advertiser(position, router.id, 0, router.id, OFFERED, passed_on)
        found[prefix] = (offer._replace(algorithms=algorithms),)

    @cache
    def summary(metric: int) -> tuple[Advertiser, ...]:
        return (Advertiser(position, router.id, metric, router.id, INTER_AREA, True),)

    for entry in router.imported:
        if entry.type is RouteType.INTER_AREA:
            found[entry.prefix] = found.get(entry.prefix, ()) + summary(entry.metric)
    return found


def externals_of(
    area: Area, router: Router | None, remote: DomainWide | None
) -> list[AlgorithmPrefix]:
    """The ordinary externals of one originator: those of an NSSA, and those of the whole AS."""
    of_area = router.imported if router and area.kind is AreaKind.NSSA else ()
    of_nssa = (entry for entry in of_area if entry.type in EXTERNAL)
    return [*of_nssa, *(remote.imported if remote else ())]


class Said(NamedTuple):
    """All that an originator's externals depend on besides their ways."""

    externals: list[AlgorithmPrefix]
    of_algorithms: tuple[AlgorithmPrefix, ...]
    is_nssa_border: bool


def external_advertisers(
    position: int, area: Area, originator: RouterId, said: Said, way: Way
) -> Advertised:
    """An originator's externals. One that has no way is known, but is no route."""
    found = _unrouted(position, originator, (entry.prefix for entry in said.of_algorithms))
    is_backbone = area.kind is AreaKind.BACKBONE

    @cache
    def exits(
        kind: RouteType, cost: int, address: Address | None, is_nssa_default: bool
    ) -> tuple[Advertiser, ...]:
        type_2_metric, metric = (cost, 0) if kind is RouteType.EXTERNAL_2 else (0, cost)
        return tuple(
            Advertiser(
                position,
                one.router,
                one.metric + metric,
                originator,
                Rank(_PREFERENCES[kind], type_2_metric, is_backbone or one.second_hand),
                one.second_hand or is_nssa_default,
            )
            for one in way(address)
        ) or (Advertiser(position, originator, MAX_COST, originator),)

    for entry in said.externals:
        # One border router of an NSSA ignores another's default route (RFC 3101 section 2.5).
        is_nssa_default = said.is_nssa_border and not entry.prefix.length
        added = exits(entry.type, entry.metric, entry.forwarding_address, is_nssa_default)
        found[entry.prefix] = found.get(entry.prefix, ()) + added
    return found


def with_standbys(preferred: list[Advertiser], every: Sequence[Advertiser]) -> list[Advertiser]:
    """A prefix's preferred exits, and the ASBRs whose external for it has a worse rank.

    Such an ASBR, as a backup border, has a route of its own. So it is its own exit, and that of the
    routers whose way leads through it.
    """
    if len(preferred) in (0, len(every)):
        return preferred
    exits = {(one.area, one.router): one for one in preferred}
    ranks = {one.area: one.rank for one in preferred}
    for one in every:
        is_asbr = one.router == one.originator and INTER_AREA < one.rank < OFFERED
        if is_asbr and one.area in ranks:
            standby = one._replace(metric=_STANDBY_METRIC, rank=ranks[one.area])
            exits.setdefault((one.area, one.router), standby)
    return sorted(exits.values())


def _unrouted(position: int, router: RouterId, prefixes: Iterable[Prefix]) -> Advertised:
    named = (prefix for prefix in prefixes if prefix.length and not prefix.is_link_local)
    return dict.fromkeys(named, (Advertiser(position, router, MAX_COST, router),))
