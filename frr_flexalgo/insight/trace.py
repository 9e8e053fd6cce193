"""The path of a packet by each router's own route, and the cause if it does not arrive."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from math import inf
from typing import NamedTuple

from scipy.sparse.csgraph import dijkstra

from frr_flexalgo.compute.algorithm.area_view import refusal
from frr_flexalgo.compute.routing.selection import Rib, RouteCandidate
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
    Link,
    Router,
    RouteType,
)

_PROBE = Prefix.parse("100::/128")
"""Stands for a destination router. It is in the discard block, so no router advertises it."""


Hop = tuple[Link, RouterId, int]
"""A link, the router beyond it, and its cost."""


class Step(NamedTuple):
    """A router on the path, with the cost and delay from the start."""

    router: str
    interface: str | None
    """The previous router's outgoing interface."""
    cost: int
    delay_us: int | None


@dataclass(frozen=True)
class Trace:
    """A packet's path in an algorithm, beside its path in the base IGP."""

    hops: list[Step]
    """One of the equal-cost paths. Empty if the packet does not arrive."""
    igp_hops: list[Step]
    cause: str | None = None
    """Why the packet does not arrive."""
    cut: list[PrunedLink] = field(default_factory=list)
    """The pruned links that cut the destination off, if those are the cause."""


def trace(
    network: Network, algorithm: int, dataplane: Dataplane, start: RouterId, end: RouterId | Prefix
) -> Trace:
    """Follow a packet from `start` to a router or a prefix."""
    if isinstance(end, Prefix):
        prefix, owners = end, _advertisers(network, end)
    else:
        prefix, owners = _PROBE, [end]
        network = network.edited(lambda _, r: _probed(r, algorithm, dataplane, owners))
    hops, fault = _walk(network, algorithm, start, prefix)
    arrived_at = [] if fault else [network.analysis.names.find(hops[-1].router)]
    igp = network.edited(
        lambda area, r: _as_igp(area, r, algorithm, arrived_at or owners, network.whole)
    )
    igp_hops, no_igp_path = _walk(igp, algorithm, start, _PROBE)
    igp_hops = [] if no_igp_path else igp_hops
    if not fault:
        return Trace(hops, igp_hops)
    if cause := _cause(network, algorithm, start, prefix, owners):
        return Trace([], igp_hops, cause)
    if len(hops) > 1:
        return Trace([], igp_hops, fault)
    if cause := _unseen_companion(network, algorithm, start, owners):
        return Trace([], igp_hops, cause)
    if cut := _cut(network, algorithm, start, owners):
        return Trace([], igp_hops, "every path crosses a pruned link", cut)
    beyond = "no border router carries it here in the algorithm; into level 1 that needs leak_down"
    return Trace([], igp_hops, beyond if igp_hops else "the IGP itself has no path")


def _unseen_companion(
    network: Network, algorithm: int, start: RouterId, owners: Sequence[RouterId]
) -> str | None:
    """The cause, if unpruned links lead to the destination but a native router would not follow."""
    names = network.analysis.names.of
    for view in network.analysis.views(start):
        if view.problem(algorithm):
            continue
        topology, graph = view.algorithm_topology(algorithm, Dataplane.IP), view.graph
        if not topology.is_mixed:
            continue
        root, ends = graph.index[start], {graph.index[o] for o in owners if o in graph.index}
        usable = topology.kept & graph.edges.usable_from(root)
        (distance,), (parents,) = dijkstra(
            graph.edges.matrix(usable, topology.weights), indices=[root], return_predecessors=True
        )
        path = [end for end in sorted(ends) if distance[end] < inf][:1]
        while path and path[0] != root:
            path.insert(0, parents.item(path[0]))
        companion, native = graph.nodes.through_companion(Dataplane.IP, algorithm), None
        for node in path:
            if native is not None and companion[node]:
                return (
                    "every path has a native router before a router with a companion, which it "
                    f"cannot see: {names[native]} before {names[graph.nodes.ids[node]]}, for one"
                )
            if graph.is_router[node] and not graph.nodes.follows_aliases[node]:
                native = graph.nodes.ids[node]
    return None


def _cut(
    network: Network, algorithm: int, start: RouterId, owners: Sequence[RouterId]
) -> list[PrunedLink]:
    """The pruned links that block the first area that cannot be crossed.

    Where the start or the destination is in another area, the ABRs towards it stand in for it.
    """
    names, affinities = network.analysis.names.of, network.topology.affinity_names
    for view in network.analysis.all_views(names[start]):
        routers, abrs = view.graph.area.routers, [abr.id for abr in view.abrs]
        inside = [owner for owner in owners if owner in routers]
        transit = view.graph.area.kind in (AreaKind.BACKBONE, AreaKind.LEVEL_2)
        if view.problem(algorithm) or not (start in routers or inside or transit):
            continue
        sources = [start] if start in routers else _abrs_towards(network, abrs, [start]) or abrs
        targets = inside or _abrs_towards(network, abrs, owners) or abrs
        if targets and not {*sources} & {*targets}:
            topology = view.algorithm_topology(algorithm, Dataplane.IP)
            cuts = [
                smallest_cut(topology, source, targets, names, affinities) for source in sources
            ]
            if cuts and all(cuts):
                return list(dict.fromkeys(link for cut in cuts for link in cut))
    return []


def _abrs_towards(
    network: Network, abrs: Sequence[RouterId], destinations: Sequence[RouterId]
) -> list[RouterId]:
    """The ABRs that share an area with one of these routers."""
    areas = [a for a in network.topology.areas if any(end in a.routers for end in destinations)]
    return [abr for abr in abrs if any(abr in area.routers for area in areas)]


def _advertisers(network: Network, prefix: Prefix) -> list[RouterId]:
    found = {
        router.id
        for area in network.topology.areas
        for router in area.routers.values()
        for originator in [router, *(area.domain_wide.get(i) for i in (router.id, *router.aliases))]
        if originator and any(entry.prefix == prefix for entry in originator.algorithm_prefixes)
    }
    return sorted(found)


def _probed(
    router: Router, algorithm: int, dataplane: Dataplane, destinations: Sequence[RouterId]
) -> Router:
    """A copy of the router, which advertises `_PROBE` if it is one of the `destinations`."""
    joined = frozenset([(Dataplane.IP, algorithm)])
    return replace(
        router,
        participation=joined if (dataplane, algorithm) in router.participation else frozenset(),
        through_companion=joined
        if (dataplane, algorithm) in router.through_companion
        else frozenset(),
        algorithm_prefixes=(AlgorithmPrefix(_PROBE, algorithm),)
        if router.id in destinations
        else (),
    )


def _as_igp(
    area: Area, router: Router, algorithm: int, destinations: Sequence[RouterId], whole: bool
) -> Router:
    """A copy of the router in which the algorithm is the base IGP: nothing is pruned."""
    router = _probed(router, algorithm, Dataplane.IP, destinations)
    if (
        whole
        and area.kind is AreaKind.LEVEL_1
        and router.border
        and area.routers.keys().isdisjoint(destinations)
    ):
        # Traffic leaves level 1 by the default route to the nearest L1/L2 router.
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
    """The steps that a packet takes, and the fault that stops it, or None if it arrives."""
    analysis, names = network.analysis, network.analysis.names.of
    steps = [Step(names[at], None, 0, 0)]
    while True:
        rib = analysis.rib(at)
        origins = [o for o in rib.origins.get(prefix, ()) if o.advertised.algorithm == algorithm]
        selected = rib.select(origins)
        if network.delivers(rib, origins) or (selected and not selected.routers):
            return steps, None
        if selected is None:
            return steps, f"{names[at]} has no route"
        last, (link, at, cost) = steps[-1], first_hop(rib, selected)
        if any(step.router == names[at] for step in steps):
            return steps, f"the packet loops from {last.router} back to {names[at]}"
        delay = added_delay(last.delay_us, link)
        steps.append(Step(names[at], link.interface, last.cost + cost, delay))


def first_hop(rib: Rib, selected: RouteCandidate) -> Hop:
    """The first of a route's next hops."""
    paths = rib.spf[selected.area, selected.origin.advertised.algorithm].paths
    graph = paths.topology.graph
    ends = [graph.index[router] for router in selected.routers]
    edge, node = paths.first_hops_for(paths.ecmp_key(ends))[0]
    return graph.links[edge], graph.routers[node].id, int(paths.topology.weights[edge])


def added_delay(so_far_us: int | None, link: Link) -> int | None:
    delay_us = link.attributes.delay_us
    return None if delay_us is None or so_far_us is None else so_far_us + delay_us


def igp_hop(network: Network, owners: Sequence[RouterId]) -> Callable[[RouterId], Hop | None]:
    """A function that gives each router's next hop in the base IGP towards the nearest owner."""
    analysis = network.edited(lambda area, r: _as_igp(area, r, 128, owners, network.whole)).analysis

    def hop(router: RouterId) -> Hop | None:
        rib = analysis.rib(router)
        selected = rib.select(rib.origins.get(_PROBE, ()))
        return first_hop(rib, selected) if selected else None

    return hop


def _cause(
    network: Network, algorithm: int, start: RouterId, prefix: Prefix, owners: Sequence[RouterId]
) -> str | None:
    """Why there is no route, if the cause is a FAD, participation or the prefix, and not a link."""
    analysis, names = network.analysis, network.analysis.names.of

    def joins(router: RouterId) -> bool:
        routers = (view.graph.area.routers[router] for view in analysis.views(router))
        return any((Dataplane.IP, algorithm) in one.participation for one in routers)

    table = analysis.table(analysis.views(start))
    if why := refusal(analysis.views(start), algorithm):
        return why
    if not joins(start):
        return f"{names[start]} takes no part in the algorithm"
    ignored = analysis.rib(start).unresolved([prefix]) if prefix in table.origins else table.ignored
    if reasons := [entry.reason for entry in ignored if entry.prefix == prefix]:
        return "; ".join(reasons)
    if others := {o.advertised.algorithm for o in table.origins.get(prefix, ())} - {algorithm}:
        return f"the prefix belongs to algorithm {min(others)}"
    if not owners:
        return "no router advertises this as an algorithm prefix"
    if not any(map(joins, owners)):
        return f"{', '.join(names[owner] for owner in owners)} takes no part in the algorithm"
    return None
