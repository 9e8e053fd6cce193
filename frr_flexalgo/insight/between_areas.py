"""What the routers of a topology file would flood about ordinary prefixes, besides their own.

The IGP makes summaries, default routes and the attached bit. The sidecars pass offered exits on,
and make exceptions of the routes that the other routers of an area cannot know of.
"""

from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace
from math import inf
from typing import NamedTuple

from frr_flexalgo.compute.analysis import Analysis
from frr_flexalgo.compute.routing.advertisers import (
    INTER_AREA,
    INTRA_AREA,
    OFFERED,
    externals_of,
)
from frr_flexalgo.compute.routing.destinations import is_diverted
from frr_flexalgo.insight.igp_routes import IgpRoutes, own_externals
from frr_flexalgo.model.ids import RouterId
from frr_flexalgo.model.prefix import DEFAULT_ROUTES, Prefix
from frr_flexalgo.model.results import BadRequestError
from frr_flexalgo.model.topology import (
    EXTERNAL,
    MAX_COST,
    AlgorithmPrefix,
    Area,
    AreaKind,
    DomainWide,
    OfferedExit,
    Router,
    RouteType,
    SteeringException,
    Topology,
    algorithms_for,
)

MAX_DERIVED = 1_000_000
_ROUNDS = 2
"""Into the backbone, and out of it."""
_STUB_DEFAULT_METRIC = 1


class _AsbrSummary(NamedTuple):
    router: RouterId
    metric: int


_Entry = AlgorithmPrefix | _AsbrSummary | OfferedExit | SteeringException
_Said = Callable[[Analysis, IgpRoutes, int], Iterable[_Entry]]
"""What one router adds to its advertisements in one of its areas."""


def with_summaries(topology: Topology) -> Topology:
    """The topology with all that its border routers would carry from one area into another."""
    borders = _in_several_areas(topology)
    stated = topology = _with_translations(topology)
    has_levels = any(area.kind is AreaKind.LEVEL_2 for area in topology.areas)
    for _ in range(0 if not borders else 1 if has_levels else _ROUNDS):
        topology = _adding(stated, Analysis(topology), borders, _carried)
    return topology


def with_summaries_following(before: Topology, after: Topology) -> Topology:
    """`after`, which is one router's view once it has changed, with the summaries that change too.

    Only a summary that the known areas explain follows them. A range, say, stays as it is.
    """
    borders, following = _in_several_areas(before), after
    old, areas = _derived(before, borders), list(after.areas)
    for _ in range(_ROUNDS):
        for (number, abr), new in _derived(following, borders).items():
            router = after.areas[number].routers[abr]
            was, metrics = set(old[number, abr]), {entry.prefix: entry for entry in new}
            each = (metrics.get(e.prefix) if e in was else e for e in router.imported)
            followed = replace(router, imported=tuple(filter(None, each)))
            areas[number] = replace(areas[number], routers={**areas[number].routers, abr: followed})
        following = replace(after, areas=tuple(areas))
    return following


def _derived(
    topology: Topology, borders: Iterable[RouterId]
) -> dict[tuple[int, RouterId], list[AlgorithmPrefix]]:
    """The summaries that each ABR's routes call for, by the area's position and the ABR."""
    analysis, position = Analysis(topology), {id(a): n for n, a in enumerate(topology.areas)}
    return {
        (position[id(view.graph.area)], igp.root): list(_summaries(igp, area))
        for igp in (IgpRoutes(analysis, abr) for abr in borders)
        for area, view in enumerate(igp.views)
        if view.graph.area.kind not in (AreaKind.LEVEL_1, AreaKind.LEVEL_2)
    }


def with_notes(topology: Topology) -> Topology:
    """The topology with the exits that its sidecars would pass on, and their exceptions."""
    borders, stated = _in_several_areas(topology), topology
    if borders and any(r.offered_exits for a in topology.areas for r in a.routers.values()):
        for _ in range(_ROUNDS):
            topology = _adding(stated, Analysis(topology), borders, _passed_on)
    asbrs = {
        router.id
        for area in topology.areas
        for router in area.routers.values()
        if externals_of(area, router, area.domain_wide.get(router.id))
    }
    if not (borders or asbrs):
        return topology
    return _adding(topology, Analysis(topology), borders | asbrs, _exceptions)


def _in_several_areas(topology: Topology) -> set[RouterId]:
    seen: set[RouterId] = set()
    several: set[RouterId] = set()
    for area in topology.areas:
        several |= seen & area.routers.keys()
        seen.update(area.routers)
    return several


def _adding(
    topology: Topology, analysis: Analysis, routers: Iterable[RouterId], said: _Said
) -> Topology:
    """The topology with what these routers say, given an analysis of the same areas."""
    position = {id(area): n for n, area in enumerate(analysis.source.areas)}
    changed: dict[int, dict[RouterId, Router]] = defaultdict(dict)
    count = 0
    for router in sorted(routers):
        igp = IgpRoutes(analysis, router)
        for area, view in enumerate(igp.views):
            if entries := list(said(analysis, igp, area)):
                number = position[id(view.graph.area)]
                changed[number][router] = _with(topology.areas[number].routers[router], entries)
            if (count := count + len(entries)) > MAX_DERIVED:
                raise BadRequestError(
                    f"the border routers would carry over {MAX_DERIVED:,} prefixes between areas"
                )
    areas = (
        replace(area, routers={**area.routers, **changed[n]}) if n in changed else area
        for n, area in enumerate(topology.areas)
    )
    return replace(topology, areas=tuple(areas))


def _with(router: Router, entries: list[_Entry]) -> Router:
    """The router with these entries, but for those that the file states itself."""
    stated = {e.prefix for e in router.imported if e.type not in EXTERNAL}
    carried = [e for e in entries if isinstance(e, AlgorithmPrefix) and e.prefix not in stated]
    from_level_1 = [entry for entry in carried if entry.type is RouteType.INTRA_AREA]
    asbrs = {e.router: e.metric for e in entries if isinstance(e, _AsbrSummary)}
    offered = {e.prefix: e for e in (*entries, *router.offered_exits) if isinstance(e, OfferedExit)}
    exceptions = (entry for entry in entries if isinstance(entry, SteeringException))
    return replace(
        router,
        imported=(*router.imported, *carried),
        ordinary_prefixes=(*router.ordinary_prefixes, *(e.prefix for e in from_level_1)),
        ordinary_metrics=(*router.ordinary_metrics, *(e.metric for e in from_level_1)),
        boundary_routers=tuple((dict(router.boundary_routers) | asbrs).items()),
        offered_exits=tuple(sorted(offered.values())),
        exceptions=tuple(sorted({*router.exceptions, *exceptions})),
    )


def _with_translations(topology: Topology) -> Topology:
    """The topology with the externals of its NSSAs in the whole AS (RFC 3101 section 3.2).

    A translation's forwarding address is as a rule the ASBR's own. So packets go as they would if
    the ASBR had flooded the external itself, whichever ABR translates it.
    """
    wide = next((dict(a.domain_wide) for a in topology.areas if a.kind.gets_domain_wide), {})
    before = wide.copy()
    for area in (area for area in topology.areas if area.kind is AreaKind.NSSA):
        for router in area.routers.values():
            own = wide.get(router.id, DomainWide(router.id, router.id_text))
            if externals := [
                entry
                for entry in externals_of(area, router, None)
                if entry.prefix.length or not router.border
            ]:
                both = dict.fromkeys([*own.imported, *externals])
                wide[router.id] = replace(own, imported=tuple(both))
    if wide == before:
        return topology
    areas = (replace(a, domain_wide=wide) if a.kind.gets_domain_wide else a for a in topology.areas)
    return replace(topology, areas=tuple(areas))


def _carried(_: Analysis, igp: IgpRoutes, into: int) -> Iterator[_Entry]:
    area = igp.views[into].graph.area
    router = area.routers[igp.root]
    if not router.border:
        return
    if area.kind is AreaKind.LEVEL_2:
        yield from () if router.overload else _from_level_1(igp, into)
    elif area.kind is AreaKind.LEVEL_1:
        yield from _defaults(igp, 0) if not router.overload and _is_attached(igp, area) else ()
    else:
        yield from _summaries(igp, into) if area.takes_summaries else ()
        if area.kind.gets_domain_wide:
            yield from _asbr_summaries(igp, into)
        else:
            yield from _defaults(igp, _STUB_DEFAULT_METRIC)


def _defaults(igp: IgpRoutes, metric: int) -> Iterator[AlgorithmPrefix]:
    """A default route in each family of which the root knows a prefix."""
    for version in sorted({prefix.version for prefix in igp.known.advertisers}):
        yield AlgorithmPrefix(DEFAULT_ROUTES[version], 0, metric, RouteType.INTER_AREA)


def _is_attached(igp: IgpRoutes, level_1: Area) -> bool:
    """Whether level 2 leads the root to a router outside its area."""
    views = (view for view in igp.views if view.graph.area.kind is AreaKind.LEVEL_2)
    return any(router.id not in level_1.routers for view in views for router in view.routers)


def _from_level_1(igp: IgpRoutes, into: int) -> Iterator[AlgorithmPrefix]:
    """The root's level 1 routes, less those whose exit has the prefix in level 2 itself."""
    known = igp.known
    for prefix, advertisers in known.advertisers.items():
        route = igp.route(prefix)
        if route and route.cheapest.area != into and route.cheapest.rank == INTRA_AREA:
            exit_ = route.cheapest.router
            if not any(one.area == into and one.router == exit_ for one in advertisers):
                yield AlgorithmPrefix(prefix, 0, min(route.cost, MAX_COST - 1), readvertised=True)


def _summaries(igp: IgpRoutes, into: int) -> Iterator[AlgorithmPrefix]:
    """Intra-area routes, and the backbone's inter-area routes (RFC 2328 section 12.4.3)."""
    for prefix in igp.known.advertisers:
        if (route := igp.route(prefix)) and route.cheapest.area != into:
            in_backbone = igp.views[route.cheapest.area].graph.area.kind is AreaKind.BACKBONE
            if route.cheapest.rank == INTRA_AREA or (
                route.cheapest.rank == INTER_AREA and in_backbone
            ):
                yield AlgorithmPrefix(
                    prefix, 0, min(route.cost, MAX_COST - 1), RouteType.INTER_AREA
                )


def _asbr_summaries(igp: IgpRoutes, into: int) -> Iterator[_AsbrSummary]:
    """The root's preferred route to each ASBR (RFC 2328 section 16.4.1), if in another area."""
    asbrs = [one.id for one in igp.views[into].graph.area.domain_wide.values() if one.imported]
    routes: dict[RouterId, list[tuple[int, float, int]]] = {asbr: [] for asbr in asbrs}
    for area, view in enumerate(igp.views):
        is_backbone = view.graph.area.kind is AreaKind.BACKBONE
        for asbr in asbrs:
            routes[asbr].append((int(is_backbone), igp.cost(area, asbr), area))
        for abr in view.abrs if is_backbone else ():
            for asbr, metric in abr.boundary_routers if abr.id != igp.root else ():
                routes.get(asbr, []).append((2, igp.cost(area, abr.id) + metric, area))
    for asbr, found in routes.items():
        best = min((route for route in found if route[1] < inf), default=None)
        if best and best[2] != into and asbr != igp.root:
            yield _AsbrSummary(asbr, int(best[1]))


def _passed_on(analysis: Analysis, igp: IgpRoutes, into: int) -> Iterator[OfferedExit]:
    """The exits of other areas inside the root's `steer.to`, which its host is taken to follow."""
    known, blocks = igp.known, analysis.policy(igp.root).steered_blocks
    for prefix in known.advertisers if blocks else ():
        starts = known.starts(prefix)
        is_elsewhere = all(one.area != into and one.router != igp.root for one in starts)
        is_offered = starts and starts[0].rank == OFFERED
        if is_offered and is_elsewhere and (algorithms := algorithms_for(blocks, prefix)):
            yield OfferedExit(prefix, algorithms, passed_on=True)


def _exceptions(_: Analysis, igp: IgpRoutes, area: int) -> Iterator[SteeringException]:
    """The root's routes that differ from what the other routers of an area expect of it."""
    known, database = igp.known, igp.views[area].graph.area
    if not database.routers[igp.root].follows_aliases:
        return

    def leads_elsewhere(prefix: Prefix) -> bool:
        """Whether the area steers the prefix, and the root is none of its exits there."""
        starts = known.starts(prefix, area)
        return bool(starts) and all(one.router != igp.root for one in starts)

    held = own_externals(igp.views, igp.root)
    for prefix in known.advertisers if len(igp.views) > 1 else held:
        if known.is_in(prefix, area):
            differs = leads_elsewhere(prefix) and (
                prefix in held
                or igp.is_forwarded_elsewhere(prefix)
                or (len(igp.views) > 1 and is_diverted(known, prefix, area))
            )
        else:
            cover = next((p for p in known.covering(prefix) if known.is_in(p, area)), None)
            differs = bool(cover and leads_elsewhere(cover) and known.starts(prefix))
        if differs:
            yield SteeringException(prefix)
