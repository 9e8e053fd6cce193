"""The way of a packet, by each router's own route, and why there is none."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import NamedTuple

from frr_flexalgo.compute.algorithm.area_view import refusal
from frr_flexalgo.insight.explain import PrunedLink, smallest_cut
from frr_flexalgo.insight.network import Network
from frr_flexalgo.model.ids import RouterId
from frr_flexalgo.model.prefix import Prefix
from frr_flexalgo.model.topology import (
    AlgorithmPrefix,
    Area,
    AreaKind,
    Candidate,
    Dataplane,
    Definition,
    Router,
    RouteType,
)

_PROBE = Prefix.parse("100::/128")
"""From the discard block, so that it is nobody's."""


class Step(NamedTuple):
    """A router on the way, with the totals from the start."""

    router: str
    interface: str | None
    """The one that the packet left the router before on."""
    cost: int
    delay_us: int | None


@dataclass(frozen=True)
class Trace:
    hops: list[Step]
    """Empty if the packet does not arrive. Of equal paths, this is one."""
    igp_hops: list[Step]
    cause: str | None = None
    cut: list[PrunedLink] = field(default_factory=list)


def trace(
    network: Network, algorithm: int, dataplane: Dataplane, start: RouterId, end: RouterId | Prefix
) -> Trace:
    if isinstance(end, Prefix):
        prefix, owners = end, _advertisers(network, end)
    else:
        prefix, owners = _PROBE, [end]
        network = network.edited(lambda _, r: _probed(r, algorithm, dataplane, owners))
    hops, fault = _walk(network, algorithm, start, prefix)
    near = [] if fault else [network.analysis.names.find(hops[-1].router)]
    igp = network.edited(lambda area, r: _as_igp(area, r, algorithm, near or owners, network.whole))
    igp_hops, no_igp_path = _walk(igp, algorithm, start, _PROBE)
    igp_hops = [] if no_igp_path else igp_hops
    if not fault:
        return Trace(hops, igp_hops)
    if cause := _cause(network, algorithm, start, prefix, owners):
        return Trace([], igp_hops, cause)
    if len(hops) > 1:
        return Trace([], igp_hops, fault)
    if cut := _cut(network, algorithm, start, owners):
        return Trace([], igp_hops, "every path crosses a pruned link", cut)
    beyond = "no border router carries it here in the algorithm; into level 1 that needs leak_down"
    return Trace([], igp_hops, beyond if igp_hops else "the IGP itself has no path")


def _cut(
    network: Network, algorithm: int, start: RouterId, owners: Sequence[RouterId]
) -> list[PrunedLink]:
    """In the first area that cannot be crossed. Where an end is elsewhere, its borders stand in."""
    names = network.analysis.names.of
    for view in network.analysis.overview(names[start]):
        routers, borders = view.graph.area.routers, [border.id for border in view.borders]
        inside = [owner for owner in owners if owner in routers]
        transit = view.graph.area.kind in (AreaKind.BACKBONE, AreaKind.LEVEL_2)
        if view.problem(algorithm) or not (start in routers or inside or transit):
            continue
        sources = [start] if start in routers else _near(network, borders, [start]) or borders
        targets = inside or _near(network, borders, owners) or borders
        if targets and not {*sources} & {*targets}:
            pruned = view.pruned(algorithm, Dataplane.IP)
            cuts = [smallest_cut(pruned, source, targets, names) for source in sources]
            if cuts and all(cuts):
                return list(dict.fromkeys(link for cut in cuts for link in cut))
    return []


def _near(
    network: Network, borders: Sequence[RouterId], ends: Sequence[RouterId]
) -> list[RouterId]:
    """The border routers that share an area with one of the ends."""
    areas = [a for a in network.topology.areas if any(end in a.routers for end in ends)]
    return [border for border in borders if any(border in area.routers for area in areas)]


def _advertisers(network: Network, prefix: Prefix) -> list[RouterId]:
    found = {
        router.id
        for area in network.topology.areas
        for router in area.routers.values()
        for far in [router, *(area.domain_wide.get(i) for i in (router.id, *router.aliases))]
        if far and any(entry.prefix == prefix for entry in far.algorithm_prefixes)
    }
    return sorted(found)


def _probed(
    router: Router, algorithm: int, dataplane: Dataplane, ends: Sequence[RouterId]
) -> Router:
    """A path to a router, in any dataplane, is that of an IP route to a prefix of its own."""
    joined = frozenset([(Dataplane.IP, algorithm)])
    return replace(
        router,
        participation=joined if (dataplane, algorithm) in router.participation else frozenset(),
        through_companion=joined
        if (dataplane, algorithm) in router.through_companion
        else frozenset(),
        algorithm_prefixes=(AlgorithmPrefix(_PROBE, algorithm),) * (router.id in ends),
    )


def _as_igp(
    area: Area, router: Router, algorithm: int, ends: Sequence[RouterId], whole: bool
) -> Router:
    """The IGP is an algorithm that everyone joins and that has no constraint."""
    router = _probed(router, algorithm, Dataplane.IP, ends)
    if (
        whole
        and area.kind is AreaKind.LEVEL_1
        and router.border
        and area.routers.keys().isdisjoint(ends)
    ):
        # Level 1 leaves by the nearest router that is in level 2 too.
        default = AlgorithmPrefix(_PROBE, algorithm, 0, RouteType.INTER_AREA, readvertised=True)
        router = replace(router, algorithm_prefixes=(default,))
    return replace(
        router,
        participation=frozenset([(Dataplane.IP, algorithm)]),
        through_companion=frozenset(),
        definitions=(Candidate(algorithm, Definition(priority=256), router.id),),
        links=tuple(replace(link, listed=True) for link in router.links),
    )


def _walk(
    network: Network, algorithm: int, at: RouterId, prefix: Prefix
) -> tuple[list[Step], str | None]:
    """The steps taken, and why they do not arrive if they do not."""
    analysis, names = network.analysis, network.analysis.names.of
    steps = [Step(names[at], None, 0, 0)]
    while True:
        routing = analysis.routing(at)
        origins = [
            o for o in routing.origins.get(prefix, ()) if o.advertised.algorithm == algorithm
        ]
        way = routing.select(origins)
        if network.delivers(routing, origins) or (way and not way.routers):
            return steps, None
        if way is None:
            return steps, f"{names[at]} has no route"
        paths = routing.reaches[way.area, algorithm].paths
        graph, last = paths.pruned.graph, steps[-1]
        edge, node = paths.chosen(paths.choice([graph.index[router] for router in way.routers]))[0]
        at, link = graph.routers[node].id, graph.links[edge]
        if any(step.router == names[at] for step in steps):
            return steps, f"the packet loops from {last.router} back to {names[at]}"
        delay = link.attributes.delay_us
        delay = None if delay is None or last.delay_us is None else last.delay_us + delay
        steps.append(
            Step(names[at], link.interface, last.cost + int(paths.pruned.weights[edge]), delay)
        )


def _cause(
    network: Network, algorithm: int, start: RouterId, prefix: Prefix, owners: Sequence[RouterId]
) -> str | None:
    """A reason that lies in no link."""
    analysis, names = network.analysis, network.analysis.names.of

    def joins(router: RouterId) -> bool:
        routers = (view.graph.area.routers[router] for view in analysis.views(router))
        return any((Dataplane.IP, algorithm) in one.participation for one in routers)

    table = analysis.table(analysis.views(start))
    if why := refusal(analysis.views(start), algorithm):
        return why
    if not joins(start):
        return f"{names[start]} takes no part in the algorithm"
    ignored = (
        analysis.routing(start).unresolved([prefix]) if prefix in table.origins else table.ignored
    )
    if reasons := [entry.reason for entry in ignored if entry.prefix == prefix]:
        return "; ".join(reasons)
    if others := {o.advertised.algorithm for o in table.origins.get(prefix, ())} - {algorithm}:
        return f"the prefix belongs to algorithm {min(others)}"
    if not owners:
        return "no router advertises this as an algorithm prefix"
    if not any(map(joins, owners)):
        return f"{', '.join(names[owner] for owner in owners)} takes no part in the algorithm"
    return None
