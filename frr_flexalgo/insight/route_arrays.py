"""The IP routes of all routers in one area as arrays, so that a sweep can compare them quickly.

`Rib.intra_area_costs` gives every router's cost to each prefix. The cost through a first hop is its
metric plus the neighbour's cost, and the cheapest first hops are the next hops. Routers that have
backups or further rules are listed as `left_out`.
"""

from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple

import numpy as np
from scipy.sparse.csgraph import dijkstra

from frr_flexalgo.compute.algorithm.area_view import AreaView
from frr_flexalgo.compute.algorithm.pruning import AlgorithmTopology
from frr_flexalgo.compute.analysis import Analysis
from frr_flexalgo.compute.graph.columns import Costs, Indices, Mask
from frr_flexalgo.compute.graph.graph import Graph
from frr_flexalgo.compute.routing.advertisers import INTRA_AREA
from frr_flexalgo.compute.routing.known_prefixes import KnownPrefixes
from frr_flexalgo.compute.routing.prefixes import Origin
from frr_flexalgo.compute.routing.selection import Rib
from frr_flexalgo.insight.network import SEGMENT_ROUTING, Network
from frr_flexalgo.insight.steered_table import has_excluded_links
from frr_flexalgo.model.ids import RouterId
from frr_flexalgo.model.prefix import Prefix
from frr_flexalgo.model.topology import MAX_COST, Dataplane, Protection, Router


class Destination(NamedTuple):
    """What a router has at most one route to."""

    prefix: Prefix
    algorithm: int
    dscp: int | None
    """For a steered route, the class that stands for its group."""


def fits_arrays(network: Network) -> bool:
    """Whether all of a network's routes are intra-area IP routes in a single area.

    A steered one must also be to a prefix in one place, and no failure may end an exception.
    """
    areas = network.analysis.source.areas
    if len(areas) != 1 or not network.routers or network.dataplanes.intersection(SEGMENT_ROUTING):
        return False
    routers = areas[0].routers
    for group in network.class_groups:
        each = (network.analysis.destinations(views, group.algorithm) for views in _views(network))
        if any(one.members or one.excepted_by or _has_stand_ins(one.known) for one in each):
            return False
    entries = (entry for router in routers.values() for entry in router.algorithm_prefixes)
    return (
        all(entry.is_first_hand for entry in entries)
        and not any(remote.algorithm_prefixes for remote in areas[0].domain_wide.values())
        and not any(alias in routers for router in routers.values() for alias in router.aliases)
    )


def _has_stand_ins(known: KnownPrefixes) -> bool:
    """Whether a failure can give an external or a summary other exits."""
    for advertisers in known.advertisers.values():
        routed = [one for one in advertisers if one.metric < MAX_COST]
        imported = (one for one in routed if one.rank != INTRA_AREA)
        if any(len(routed) > 1 or one.router != one.originator for one in imported):
            return True
    return False


def _views(network: Network) -> Iterator[tuple[AreaView, ...]]:
    graph = network.analysis.views(network.routers[0])[0].graph
    return ((view,) for view in _roots_by_view(network.analysis, graph))


class _FirstHops(NamedTuple):
    """Steps from routers to their neighbours, in order of router."""

    root: Indices
    edge: Indices
    neighbor: Indices


def _first_hops(graph: Graph, edges: Mask, roots: Mask) -> _FirstHops:
    """The first hops of these roots that use only these edges."""
    edge = np.flatnonzero(edges & roots[graph.source])
    neighbor = graph.target[edge]
    if graph.area.segments:
        # A link to a router has that one neighbour, and a link onto a segment has each member.
        leads_to = np.diag(graph.is_router)
        onward = edges & ~graph.edges.from_router
        leads_to[graph.source[onward], graph.target[onward]] = True
        position, neighbor = leads_to[neighbor].nonzero()
        edge = edge[position]
    elsewhere = neighbor != graph.source[edge]
    return _FirstHops(graph.source[edge[elsewhere]], edge[elsewhere], neighbor[elsewhere])


class Layout:
    """The rows and columns that the arrays of a network share with those after any failure."""

    def __init__(self, network: Network, algorithm: int | None) -> None:
        """With `algorithm`, only the routes of that one count."""
        self.algorithm = algorithm
        self.class_groups = network.class_groups
        self.graph = graph = network.analysis.views(network.routers[0])[0].graph
        every_hop = _first_hops(graph, np.ones(len(graph.links), dtype=bool), graph.is_router)
        self.rows = {key: row for row, key in enumerate(dict.fromkeys(_keys(graph, every_hop)))}
        """The row of each next hop, by the router's node, the interface and the neighbour's."""
        self.root_of_row: Indices = np.array([root for root, _, _ in self.rows], dtype=np.intp)
        destinations = dict.fromkeys(
            Destination(prefix, topology.algorithm, dscp)
            for view in _roots_by_view(network.analysis, graph)
            for topology, dscp, origins in self.tables(network.analysis, view)
            for prefix in origins
        )
        self.columns = {destination: column for column, destination in enumerate(destinations)}
        self.left_out = {r.id for r in graph.routers if _has_more_than_hops(network.analysis, r)}

    def tables(
        self, analysis: Analysis, view: AreaView
    ) -> Iterator[tuple[AlgorithmTopology, int | None, Mapping[Prefix, Sequence[Origin]]]]:
        """The topology of each algorithm and class group, with its class and its prefixes."""
        for algorithm in view.winning_fads:
            if view.problem(algorithm) or self.algorithm not in (None, algorithm):
                continue
            own = {
                prefix: origins
                for prefix, origins in analysis.table((view,)).origins.items()
                if origins[0].advertised.algorithm == algorithm
            }
            yield view.algorithm_topology(algorithm, Dataplane.IP), None, own
            for group in self.class_groups:
                if group.algorithm == algorithm:
                    topology = view.algorithm_topology(algorithm, Dataplane.IP, group.dscp)
                    yield topology, group.dscp, analysis.destinations((view,), algorithm).origins


def _keys(graph: Graph, hops: _FirstHops) -> Iterator[tuple[int, str | None, int]]:
    """What tells each of these first hops from others in a route."""
    interfaces = [link.interface for link in graph.links]
    named = map(interfaces.__getitem__, hops.edge.tolist())
    return zip(hops.root.tolist(), named, hops.neighbor.tolist(), strict=True)


def _has_more_than_hops(analysis: Analysis, router: Router) -> bool:
    """Whether a router has backups, refusals, or next hops that differ only in their address."""
    steered_into = {algorithm for algorithm, _ in router.steering}
    if any(has_excluded_links(analysis, router.id, algorithm) for algorithm in steered_into):
        return True
    protections = set(analysis.policy(router.id).protection.values()) - {Protection.NONE}
    interfaces = {link.interface for link in router.links}
    addressed = {(link.interface, link.gateways) for link in router.links}
    return bool(protections) or len(addressed) > len(interfaces)


def _roots_by_view(analysis: Analysis, graph: Graph) -> dict[AreaView, Mask]:
    """Each view of the area, with a mask of the routers that have it.

    Routers that reach each other through the base IGP, and carry transit, share their view.
    """
    labels = graph.edges.components(graph.igp_usable & ~graph.overloaded[graph.source], "strong")
    roots: dict[AreaView, Mask] = defaultdict(lambda: np.zeros(graph.size, dtype=bool))
    for node in np.unique(labels[graph.is_router], return_index=True)[1].tolist():
        (view,) = analysis.views(graph.nodes.ids[node])
        roots[view] |= graph.is_router & (labels == labels[node])
    return roots


class RouteArrays:
    """The routes of a network that `fits_arrays`, with a column for each destination."""

    def __init__(self, analysis: Analysis, layout: Layout) -> None:
        """`layout` is that of this network, or of the network before a failure."""
        self._layout = layout
        self.cost: Costs = np.full((layout.graph.size, len(layout.columns)), np.inf)
        """For each node, the cost of each route; infinite if there is none."""
        self.is_next_hop: Mask = np.zeros((len(layout.rows), len(layout.columns)), dtype=bool)
        self.left_out: set[RouterId] = set(layout.left_out)
        """The routers whose routes the arrays do not tell."""
        graph = analysis.views(layout.graph.nodes.ids[0])[0].graph
        for view, roots in _roots_by_view(analysis, graph).items():
            for topology, dscp, origins in layout.tables(analysis, view):
                by_column = {
                    layout.columns[destination]: found
                    for prefix, found in origins.items()
                    if (destination := Destination(prefix, topology.algorithm, dscp))
                    in layout.columns
                }
                if by_column:
                    self._add(topology, roots, by_column)

    def _add(
        self, topology: AlgorithmTopology, roots: Mask, origins: Mapping[int, Sequence[Origin]]
    ) -> None:
        """Fill in the routes of these roots in one topology. `origins` has those of each column."""
        graph, columns = topology.graph, np.array(list(origins))
        hops = _first_hops(graph, topology.kept, roots)
        metrics = topology.weights[hops.edge]
        # Beside native routers, and across a metric of zero, SPF has further rules against loops.
        special = hops.root if topology.is_mixed else hops.root[metrics == 0]
        self.left_out.update(graph.nodes.ids[node] for node in special.tolist())

        transit = topology.kept & ~graph.overloaded[graph.source]
        distance = dijkstra(graph.edges.matrix(transit, topology.weights))
        onward, is_own = Rib.intra_area_costs(distance, graph.index, list(origins.values()))
        via = onward[hops.neighbor]
        via += metrics[:, None]
        senders, first, sender = np.unique(hops.root, return_index=True, return_inverse=True)
        least = np.minimum.reduceat(via, first)
        has_route = (least < np.inf) & ~is_own[senders]
        self.cost[np.ix_(senders, columns)] = np.where(has_route, least.clip(max=MAX_COST), np.inf)
        rows = np.array([self._layout.rows[key] for key in _keys(graph, hops)], dtype=np.intp)
        hop, column = _positions((via == least[sender]) & has_route[sender])
        self.is_next_hop[rows[hop], columns[column]] = True

    def differs_from(self, other: "RouteArrays") -> Mask:
        """For each node, a mask of the routes whose cost or next hops are not those in `other`."""
        differs: Mask = self.cost != other.cost
        row, column = _positions(self.is_next_hop != other.is_next_hop)
        differs[self._layout.root_of_row[row], column] = True
        return differs


def _positions(matrix: Mask) -> tuple[Indices, Indices]:
    """The row and column of each true element. `nonzero` takes several times as long."""
    return np.divmod(np.flatnonzero(matrix), matrix.shape[1])
