"""Why a router has no path in an algorithm."""

from collections.abc import Sequence
from math import inf

from scipy.sparse.csgraph import dijkstra

from frr_flexalgo.compute.algorithm.area_view import refusal
from frr_flexalgo.compute.routing.advertisers import Advertiser
from frr_flexalgo.compute.routing.destinations import MAX_EXIT_SETS, Destinations
from frr_flexalgo.compute.routing.selection import Rib
from frr_flexalgo.insight.explain import PrunedLink, smallest_cut
from frr_flexalgo.insight.network import Network
from frr_flexalgo.model.dscp import dscp_name
from frr_flexalgo.model.ids import RouterId
from frr_flexalgo.model.prefix import Prefix
from frr_flexalgo.model.tables import TableId
from frr_flexalgo.model.text import some_of
from frr_flexalgo.model.topology import AreaKind, Dataplane


def misconfiguration(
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


def unseen_companion(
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


def blocking_links(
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


def not_steered(
    network: Network, steered: Rib, destinations: Destinations, table: TableId, prefix: Prefix
) -> str:
    """Why the root of a class's RIB has no route to a prefix that its table knows."""
    if prefix in destinations.holes or prefix in destinations.withheld:
        return _withheld(network, destinations, prefix)
    starts = destinations.known.starts(prefix)
    if prefix in destinations:
        return _no_steered_path(network, steered, starts, table.algorithm, table.dscp)
    if starts:
        return f"an exit of {prefix} does not have it in steer.to of algorithm {table.algorithm}"
    return f"no router that it reaches is an exit of {prefix}"


def _no_steered_path(
    network: Network, steered: Rib, starts: Sequence[Advertiser], algorithm: int, dscp: int
) -> str:
    """Why the root of a class's RIB has no route to a prefix with these exits."""
    views, names, name = steered.views, steered.names, dscp_name(dscp)
    if why := refusal(views, algorithm):
        return why
    owners = [views[one.area].graph.area.routers[one.router] for one in starts]
    if not any((algorithm, dscp) in owner.steering for owner in owners):
        ends = some_of(sorted({names[owner.id] for owner in owners}))
        return f"the prefix is at {ends}, where {name} is not steered into algorithm {algorithm}"

    def reaches(rib: Rib) -> bool:
        each = ((rib.spf.get((one.area, algorithm)), one.router) for one in starts)
        return any(spf and spf.cost(router) < inf for spf, router in each)

    if reaches(steered):
        return f"every path of algorithm {algorithm} for {name} leads by way of another exit"
    if reaches(network.analysis.rib(steered.root)):
        return f"every path of algorithm {algorithm} crosses a router that does not steer {name}"
    return f"algorithm {algorithm} has no path to {names[owners[0].id]}"


def _withheld(network: Network, destinations: Destinations, prefix: Prefix) -> str:
    """Why a prefix, or a part of one, is not steered at all."""
    areas = range(len(destinations.known.views))
    if found := destinations.exception_for(prefix, areas):
        routers = some_of(
            [network.analysis.names.of[r] for r in destinations.excepted_by[found]], 3
        )
        return (
            f"{found[1]} is not steered, since {routers} has another route than the IGP's, or none"
        )
    if destinations.withheld[prefix]:
        return f"{prefix} is not steered, since it starts in several areas"
    return f"{prefix} is not steered, since the area has more than {MAX_EXIT_SETS} sets of exits"
