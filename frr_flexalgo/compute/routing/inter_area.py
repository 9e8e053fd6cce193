"""What an ABR or L1/L2 router advertises between its areas, with the algorithm's metric."""

from collections.abc import Iterable, Iterator
from itertools import chain
from math import inf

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


def is_abr(rib: Rib) -> bool:
    """Whether the root advertises prefixes from one area or level into another."""
    return _has_two_levels(rib) or (
        rib.is_border and not all(view.graph.area.routers[rib.root].overload for view in rib.views)
    )


def _has_two_levels(rib: Rib) -> bool:
    return AreaKind.LEVEL_1 in rib.kinds and AreaKind.LEVEL_2 in rib.kinds


def announcements(rib: Rib, table: PrefixTable, policy: Policy) -> dict[str | None, Announcement]:
    """What the root must advertise into each of its areas, by area name.

    For an OSPF ABR that is inter-area prefixes, ASBR metrics and translated NSSA prefixes.
    """
    if not is_abr(rib):
        return {view.graph.area.name: Announcement(view.joined(rib.root)) for view in rib.views}
    contested = map(rib.select, table.contested.values())
    routes = sorted(
        filter(None, chain(_routes_to_consider(rib, table, policy), contested)),
        key=lambda route: route.origin.advertised.prefix,
    )
    if _has_two_levels(rib):
        return {
            view.graph.area.name: _into_level(area, routes, rib, policy)
            for area, view in enumerate(rib.views)
        }
    asbrs = sorted(
        {
            (originator.id, entry.algorithm)
            for view in rib.views
            for originator in view.domain_wide
            for entry in originator.algorithm_prefixes
        }
    )
    asbr_routes = {key: route for key in asbrs if (route := rib.to_asbr(*key))}
    found = {}
    for area, view in enumerate(rib.views):
        joined, kind = view.joined(rib.root), rib.kinds[area]
        algorithms = {algorithm for dataplane, algorithm in joined if dataplane is Dataplane.IP}
        # RFC 9350 section 10.1: an ASBR gets a metric only where the host has a summary for it.
        summarised = {asbr for asbr, _ in view.graph.area.routers[rib.root].boundary_routers}
        joined_routes = [
            route for route in routes if route.origin.advertised.algorithm in algorithms
        ]
        found[view.graph.area.name] = Announcement(
            participation=joined,
            prefixes=tuple(
                _summary(route) for route in joined_routes if _is_summarised(route, area, rib)
            ),
            boundary_metrics=tuple(
                BoundaryMetric(router, algorithm, _metric(route))
                for (router, algorithm), route in asbr_routes.items()
                if kind.gets_domain_wide
                and router in summarised
                and algorithm in algorithms
                and _is_summarised(route, area, rib)
            ),
            translated=tuple(_translations(joined_routes)) if kind.gets_domain_wide else (),
        )
    return found


def _routes_to_consider(
    rib: Rib, table: PrefixTable, policy: Policy
) -> Iterable[RouteCandidate | None]:
    """The routes that the root may have to advertise into another area.

    Unless an L1/L2 router leaks, they are only those to prefixes that level 2 lacks or does not
    reach. With FRR's default of both levels everywhere, there are none.
    """
    if policy.leak_prefixes or not _has_two_levels(rib):
        return rib.selected.values()
    prefixes = set(table.level_1_only)
    for (area, algorithm), spf in rib.spf.items():
        if rib.kinds[area] is AreaKind.LEVEL_2:
            prefixes.update(table.advertised_by(area, algorithm, spf.paths.distance == inf))
    return (rib.select(table.origins.get(prefix, ())) for prefix in prefixes)


def _into_level(into: int, routes: list[RouteCandidate], rib: Rib, policy: Policy) -> Announcement:
    """What an L1/L2 router advertises into one level (RFC 5302 section 3).

    Level 1 routes go up. Level 2 routes are leaked down only if configured, and then as inter-area
    routes: the up/down bit keeps them from returning.
    """
    view, up = rib.views[into], rib.kinds[into] is AreaKind.LEVEL_2
    joined = view.joined(rib.root)

    def is_advertised(route: RouteCandidate) -> bool:
        advertised, source = route.origin.advertised, rib.views[route.area].graph.area
        if (Dataplane.IP, advertised.algorithm) not in joined:
            return False
        if source.kind is view.graph.area.kind:
            return False
        if source.multi_topology != view.graph.area.multi_topology:
            return False
        if source.routers[rib.root].overload or view.graph.area.routers[rib.root].overload:
            return False
        if not up:
            return advertised.algorithm in policy.leak_prefixes
        # With FRR's default of both levels everywhere, each router would repeat every prefix.
        origins = (o for o in rib.origins.get(advertised.prefix, ()) if o.area == into)
        in_level_2 = rib.select(
            [origin for origin in origins if not origin.advertised.readvertised]
        )
        return advertised.type is RouteType.INTRA_AREA and in_level_2 is None

    kind = RouteType.INTRA_AREA if up else RouteType.INTER_AREA
    level_2 = next(v for v in rib.views if v.graph.area.kind is AreaKind.LEVEL_2)
    definitions = {}
    if not up:
        leaked = (a for a in policy.leak_definitions if level_2.problem(a) is None)
        definitions = {
            algorithm: level_2.winning_fads[algorithm].definition for algorithm in leaked
        }
    return Announcement(
        participation=joined,
        prefixes=tuple(
            _summary(route)._replace(type=kind) for route in routes if is_advertised(route)
        ),
        definitions=definitions,
    )


def _is_summarised(route: RouteCandidate, into: int, rib: Rib) -> bool:
    """Whether an ABR summarises a route into an area (RFC 2328 section 12.4.3).

    No route goes back into its own area, and no external route is summarised. An inter-area route
    goes on only from the backbone, so none returns there.
    """
    kind = route.origin.advertised.type
    from_backbone = kind is RouteType.INTER_AREA and rib.kinds[route.area] is AreaKind.BACKBONE
    return route.area != into and (kind is RouteType.INTRA_AREA or from_backbone)


def _metric(route: RouteCandidate) -> int:
    """A route's cost as a metric to advertise, capped just below the value for unreachable."""
    return min(int(route.cost), MAX_COST - 1)


def _summary(route: RouteCandidate) -> AlgorithmPrefix:
    prefix, algorithm = route.origin.advertised[:2]
    return AlgorithmPrefix(
        prefix, algorithm, _metric(route), RouteType.INTER_AREA, readvertised=True
    )


def _translations(routes: list[RouteCandidate]) -> Iterator[AlgorithmPrefix]:
    """The NSSA prefixes translated to AS-external ones, Type-7 to Type-5 (RFC 3101 section 3.2).

    Without a forwarding address the traffic must come to the translator, so the metric is set as
    that section sets it for an address range.
    """
    for route in routes:
        advertised = route.origin.advertised
        if (
            advertised.type in EXTERNAL
            and route.origin.area != DOMAIN_WIDE
            and advertised.propagate
        ):
            metric = advertised.metric
            if advertised.forwarding_address is None:
                type_1 = advertised.type is RouteType.EXTERNAL_1
                metric = _metric(route) if type_1 else min(metric + 1, MAX_COST - 1)
            yield advertised._replace(metric=metric, readvertised=True)
