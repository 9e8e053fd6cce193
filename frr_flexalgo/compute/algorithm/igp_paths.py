"""The next hops that the IGP alone gives one router."""

from collections.abc import Iterable
from math import inf

import numpy as np

from frr_flexalgo.compute.algorithm.pruning import AlgorithmTopology
from frr_flexalgo.compute.algorithm.spf import FirstHop, ShortestPaths
from frr_flexalgo.compute.graph.graph import Graph
from frr_flexalgo.model.ids import RouterId
from frr_flexalgo.model.topology import Dataplane, Definition, Metric


def paths_of_all(graph: Graph, metric: Metric, root: int) -> ShortestPaths:
    """The shortest paths through all routers by a metric as it is advertised, with no algorithm."""
    topology = AlgorithmTopology(graph, 0, Dataplane.IP, Definition(metric), None)
    topology.weights = graph.metric(metric)
    usable = graph.igp_usable if metric == Metric.IGP else ~np.isnan(topology.weights)
    return ShortestPaths(topology, root, among=usable & graph.edges.usable_from(root))


class IgpPaths:
    def __init__(self, graph: Graph, root: RouterId) -> None:
        self.graph, self._root = graph, root
        self._paths = paths_of_all(graph, Metric.IGP, graph.index[root])

    def first_hops(self, exits: Iterable[tuple[RouterId, int]]) -> list[FirstHop]:
        """The equal-cost first hops to a prefix that other routers advertise at these metrics."""
        paths, nearest = self._paths, self.nearest(exits)
        return paths.first_hops_for(paths.ecmp_key(nearest)) if nearest else []

    def cost(self, router: RouterId) -> float:
        """The IGP's cost to a router of the area. Infinite if it has no path."""
        return float(self._paths.distance.item(self.graph.index[router]))

    def nearest(self, exits: Iterable[tuple[RouterId, int]]) -> list[int]:
        """The nodes of the other routers among these exits that the IGP takes."""
        paths, index = self._paths, self.graph.index
        others = ((index[router], metric) for router, metric in exits if router != self._root)
        costs = {node: paths.distance.item(node) + metric for node, metric in others}
        lowest = min(costs.values(), default=inf)
        return [node for node, cost in costs.items() if cost == lowest < inf]
