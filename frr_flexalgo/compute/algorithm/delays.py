"""The delay of a router's shortest paths, whatever metric makes them the shortest."""

import numpy as np

from frr_flexalgo.compute.algorithm.spf import ShortestPaths
from frr_flexalgo.compute.graph.columns import Costs, Indices, Mask
from frr_flexalgo.model.topology import MAX_LINK_METRIC, Metric

_STEP = float(MAX_LINK_METRIC + 1)
"""More than any link's delay."""


def forwarding_edges(paths: ShortestPaths) -> Mask:
    """A mask of the edges of the shortest paths, which has no cycle even across zero metrics."""
    topology, edges = paths.topology, paths.on_shortest_path
    graph = topology.graph
    if not (edges & graph.edges.from_router & (topology.weights == 0)).any():
        return edges
    groups = graph.edges.components(edges & (topology.weights == 0), "strong")
    hops = graph.edges.distances(edges, np.ones(len(edges)), {paths.root: 0})
    in_cycle = groups[graph.source] == groups[graph.target]
    acyclic: Mask = edges & ~(in_cycle & (hops[graph.target] <= hops[graph.source]))
    return acyclic


def slowest_delays_us(paths: ShortestPaths) -> Costs:
    """For each node, the delay of the slowest of its equal-cost paths.

    It is NaN if there is no path, or if a link of one has no delay.
    """
    graph, edges = paths.topology.graph, forwarding_edges(paths)
    delay, rank = graph.metric(Metric.DELAY), _topological_ranks(paths, edges)
    # Every path to a node rises by the same number of ranks. So with this weight, which is
    # positive, the shortest one is that of the most delay.
    weights = _STEP * (rank[graph.target] - rank[graph.source]) - np.nan_to_num(delay)
    shortest = graph.edges.distances(edges, weights, {paths.root: 0})
    slowest: Costs = np.where(
        shortest < np.inf, _STEP * (rank - rank[paths.root]) - shortest, np.nan
    )
    if (unknown := edges & np.isnan(delay)).any():
        slowest[downstream(paths, graph.target[unknown].tolist())] = np.nan
    return slowest


def downstream(paths: ShortestPaths, nodes: list[int]) -> Mask:
    """A mask of these nodes, and of all that a shortest path reaches through one of them."""
    graph, edges = paths.topology.graph, paths.on_shortest_path
    found: Mask = (
        graph.edges.distances(edges, np.ones(len(edges)), dict.fromkeys(nodes, 0)) < np.inf
    )
    return found


def _topological_ranks(paths: ShortestPaths, edges: Mask) -> Indices:
    """A number for each node, which is higher at the far end of each of these edges."""
    graph, free = paths.topology.graph, edges & (paths.topology.weights == 0)
    near, far, depth = graph.source[free], graph.target[free], np.zeros(graph.size, dtype=np.intp)
    while (depth[far] <= depth[near]).any():
        np.maximum.at(depth, far, depth[near] + 1)
    rank = np.empty(graph.size, dtype=np.intp)
    rank[np.lexsort((depth, paths.distance))] = np.arange(graph.size)
    return rank
