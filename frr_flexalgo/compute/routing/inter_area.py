"""What a border router carries from one area into another, with the algorithm's metric."""

from collections.abc import Iterator

from frr_flexalgo.compute.routing.prefixes import DOMAIN_WIDE, PrefixTable
from frr_flexalgo.compute.routing.selection import Rib, RouteCandidate
from frr_flexalgo.model.topology import (
    EXTERNAL,
    MAX_COST,
    AlgorithmPrefix,
    Announcement,
    AreaKind,
    BoundaryMetric,
    Dataplane,
    Policy,
    RouteType,
)


def is_abr(routing: Rib) -> bool:
    """Whether the root passes prefixes from one area to another."""
    return _has_two_levels(routing) or (
        routing.is_border
        and not all(view.graph.area.routers[routing.root].overload for view in routing.views)
    )


def _has_two_levels(routing: Rib) -> bool:
    return AreaKind.LEVEL_1 in routing.kinds and AreaKind.LEVEL_2 in routing.kinds


def announcements(
    routing: Rib, table: PrefixTable, policy: Policy
) -> dict[str | None, Announcement]:
    """For each of the root's areas, by name."""
    if not is_abr(routing):
        return {
            view.graph.area.name: Announcement(view.joined(routing.root)) for view in routing.views
        }
    contested = (routing.select(origins) for origins in table.contested.values())
    ways = sorted(
        [*routing.ways.values(), *filter(None, contested)],
        key=lambda way: way.origin.advertised.prefix,
    )
    if _has_two_levels(routing):
        return {
            view.graph.area.name: _into_level(area, ways, routing, policy)
            for area, view in enumerate(routing.views)
        }
    boundaries = sorted(
        {
            (far.id, entry.algorithm)
            for view in routing.views
            for far in view.domain_wide
            for entry in far.algorithm_prefixes
        }
    )
    to_boundaries = {key: way for key in boundaries if (way := routing.to_boundary_router(*key))}
    found = {}
    for area, view in enumerate(routing.views):
        joined, kind = view.joined(routing.root), routing.kinds[area]
        algorithms = {algorithm for dataplane, algorithm in joined if dataplane is Dataplane.IP}
        passing = [way for way in ways if way.origin.advertised.algorithm in algorithms]
        found[view.graph.area.name] = Announcement(
            participation=joined,
            prefixes=tuple(_summary(way) for way in passing if _crosses(way, area, routing)),
            boundary_metrics=tuple(
                BoundaryMetric(router, algorithm, _metric(way))
                for (router, algorithm), way in to_boundaries.items()
                if kind.gets_domain_wide
                and algorithm in algorithms
                and _crosses(way, area, routing)
            ),
            translated=tuple(_translations(passing)) if kind.gets_domain_wide else (),
        )
    return found


def _into_level(
    into: int, ways: list[RouteCandidate], routing: Rib, policy: Policy
) -> Announcement:
    """RFC 5302 section 3: level 1 goes up; level 2 goes down if configured, marked never to
    return.
    """
    view, up = routing.views[into], routing.kinds[into] is AreaKind.LEVEL_2
    joined = view.joined(routing.root)

    def passes(way: RouteCandidate) -> bool:
        advertised, source = way.origin.advertised, routing.views[way.area].graph.area
        if (
            Dataplane.IP,
            advertised.algorithm,
        ) not in joined or source.kind is view.graph.area.kind:
            return False
        if source.multi_topology != view.graph.area.multi_topology:
            return False
        if source.routers[routing.root].overload or view.graph.area.routers[routing.root].overload:
            return False
        if not up:
            return advertised.algorithm in policy.leak_prefixes
        # With FRR's default of both levels everywhere, each router would repeat every prefix.
        there = (o for o in routing.origins.get(advertised.prefix, ()) if o.area == into)
        heard = routing.select([origin for origin in there if not origin.advertised.readvertised])
        return advertised.type is RouteType.INTRA_AREA and heard is None

    kind = RouteType.INTRA_AREA if up else RouteType.INTER_AREA
    above = next(v for v in routing.views if v.graph.area.kind is AreaKind.LEVEL_2)
    return Announcement(
        participation=joined,
        prefixes=tuple(_summary(way)._replace(type=kind) for way in ways if passes(way)),
        definitions={
            algorithm: above.winners[algorithm].definition
            for algorithm in (() if up else policy.leak_definitions)
            if above.problem(algorithm) is None
        },
    )


def _crosses(way: RouteCandidate, into: int, routing: Rib) -> bool:
    """RFC 2328 section 12.4.3: never back where it came from, and never an external route.

    An inter-area route goes on only from the backbone, so none returns there.
    """
    kind = way.origin.advertised.type
    from_backbone = kind is RouteType.INTER_AREA and routing.kinds[way.area] is AreaKind.BACKBONE
    return way.area != into and (kind is RouteType.INTRA_AREA or from_backbone)


def _metric(way: RouteCandidate) -> int:
    """A saturated cost stays just below the value that means unreachable."""
    return min(int(way.cost), MAX_COST - 1)


def _summary(way: RouteCandidate) -> AlgorithmPrefix:
    prefix, algorithm = way.origin.advertised[:2]
    return AlgorithmPrefix(prefix, algorithm, _metric(way), RouteType.INTER_AREA, readvertised=True)


def _translations(ways: list[RouteCandidate]) -> Iterator[AlgorithmPrefix]:
    """RFC 3101 section 3.2. Without a forwarding address the traffic must come to the translator,
    so the metric is set as that section sets it for a range of prefixes.
    """
    for way in ways:
        advertised = way.origin.advertised
        if advertised.type in EXTERNAL and way.origin.area != DOMAIN_WIDE and advertised.propagate:
            metric = advertised.metric
            if advertised.forwarding_address is None:
                type_1 = advertised.type is RouteType.EXTERNAL_1
                metric = _metric(way) if type_1 else min(metric + 1, MAX_COST - 1)
            yield advertised._replace(metric=metric, readvertised=True)
