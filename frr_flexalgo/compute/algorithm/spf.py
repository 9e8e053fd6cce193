"""Shortest paths from one root, with every equal-cost first hop that cannot loop."""

from collections.abc import Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.csgraph import dijkstra

from frr_flexalgo.compute.algorithm.pruning import AlgorithmTopology
from frr_flexalgo.compute.graph.columns import Costs, Mask


class FirstHop(NamedTuple):
    edge: int
    """The root's own link."""
    neighbor: int
    """The router at its far end, or on the far side of its segment."""


class ShortestPaths:
    """Distances are exact. Saturating them first would make unequal paths tie, and loop."""

    def __init__(
        self, pruned: AlgorithmTopology, root: int, earlier: "ShortestPaths | None" = None
    ) -> None:
        """`earlier` is from the same router, in the graph that this one follows."""
        self.pruned = pruned
        self.root = root
        graph = pruned.graph
        if earlier and graph.same_links and earlier.pruned.definition == pruned.definition:
            self._share_results_of(earlier)
            return
        self._usable: Mask = pruned.kept & graph.edges.usable_from(root)
        matrix = graph.edges.matrix(self._usable, pruned.weights)
        self.distance: Costs = dijkstra(matrix, indices=[root])[0]

    def _share_results_of(self, earlier: "ShortestPaths") -> None:
        """Skip SPF: with the same links and FAD, nodes and edges keep their numbers and results.

        Nothing here refers to the earlier graph, so that graph can be freed.
        """
        self._usable = earlier._usable
        self.distance = earlier.distance
        self.on_shortest_path = earlier.on_shortest_path
        self.first_hops = earlier.first_hops
        self.has_free_neighbor = earlier.has_free_neighbor
        self.allowed = earlier.allowed
        self.choices = earlier.choices
        if earlier.has_free_neighbor:
            self._hops_via = earlier._hops_via
        else:
            self.served_by = earlier.served_by

    @cached_property
    def on_shortest_path(self) -> Mask:
        graph = self.pruned.graph
        arrival = self.distance[graph.source] + self.pruned.weights
        tight: Mask = self._usable & (arrival < np.inf) & (arrival == self.distance[graph.target])
        return tight

    @cached_property
    def hop_matrix(self) -> "csr_array[np.float64]":
        """The shortest paths weighted by hops, where crossing a segment is one hop."""
        graph = self.pruned.graph
        return graph.edges.matrix(
            self.on_shortest_path, graph.is_router[graph.target].astype(float)
        )

    @cached_property
    def first_hops(self) -> list[FirstHop]:
        return self.hops_over(self.on_shortest_path)

    def hops_over(self, edges: Mask) -> list[FirstHop]:
        """Each way from the root to a neighbour that uses only these edges."""
        graph = self.pruned.graph

        def onward(node: int) -> list[tuple[int, int]]:
            return [(e, graph.target.item(e)) for e in graph.edges_from(node) if edges.item(e)]

        hops: list[FirstHop] = []
        for edge, node in onward(self.root):
            far_side = (
                [node]
                if node < graph.nodes.router_count
                else [member for _, member in onward(node)]
            )
            hops += (FirstHop(edge, neighbor) for neighbor in far_side if neighbor != self.root)
        return hops

    @cached_property
    def has_free_neighbor(self) -> bool:
        return not all(self.distance.item(hop.neighbor) for hop in self.first_hops)

    @cached_property
    def served_by(self) -> Mask:
        """For each first hop, the nodes that it lies on a shortest path to."""
        neighbors = [hop.neighbor for hop in self.first_hops]
        return self.pruned.graph.edges.reachable(self.on_shortest_path, neighbors)

    @cached_property
    def allowed(self) -> Mask:
        """For each first hop, the nodes that it is a next hop to."""
        return self._loop_free(self._hops_via) if self.has_free_neighbor else self.served_by

    @cached_property
    def choices(self) -> list[bytes]:
        """The next hops towards each node, as a key for `chosen`."""
        return _packed(self.allowed)

    def choice(self, destinations: Sequence[int]) -> bytes:
        """The same towards equally near destinations."""
        if len(destinations) == 1:
            return self.choices[destinations[0]]
        if self.has_free_neighbor:
            fewest = self._hops_via[:, destinations].min(axis=1, keepdims=True)
            return _packed(self._loop_free(fewest))[0]
        return _packed(self.served_by[:, destinations].max(axis=1, keepdims=True))[0]

    def chosen(self, choice: bytes) -> list[FirstHop]:
        bits = int.from_bytes(choice, "little")
        return [hop for n, hop in enumerate(self.first_hops) if bits >> n & 1]

    @cached_property
    def _hops_via(self) -> Costs:
        """For each first hop and node, the fewest hops on a shortest path; infinite if none."""
        return dijkstra(self.hop_matrix, indices=[hop.neighbor for hop in self.first_hops])

    def _loop_free(self, hops_via: Costs) -> Mask:
        """Drop the first hops that could hand a packet back.

        Across a cycle of zero metrics two routers are equally far from everything, so each
        would count the other as a next hop. There, and only there, a next hop must also be
        fewer hops from the destination.
        """
        allowed = np.isfinite(hops_via)
        groups = self.pruned.zero_cost_groups
        cyclic = groups[[hop.neighbor for hop in self.first_hops]] == groups[self.root]
        allowed[cyclic] &= hops_via[cyclic] == hops_via.min(axis=0)
        return allowed


def _packed(allowed: Mask) -> list[bytes]:
    """Each column as bits."""
    rows, columns = allowed.shape
    packed = np.zeros((columns, rows // 8 + 1), dtype=np.uint8)
    for row in range(rows):
        packed[:, row // 8] |= allowed[row].view(np.uint8) << row % 8
    choices: list[bytes] = packed.view(f"V{packed.shape[1]}").ravel().tolist()
    return choices
