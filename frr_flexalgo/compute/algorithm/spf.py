"""SPF from one root, with every equal-cost (ECMP) first hop that cannot loop."""

from collections.abc import Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.csgraph import dijkstra

from frr_flexalgo.compute.algorithm.native import LayeredGraph
from frr_flexalgo.compute.algorithm.pruning import AlgorithmTopology
from frr_flexalgo.compute.graph.columns import Costs, Keys, Mask, as_keys


class FirstHop(NamedTuple):
    """The step from the root to one neighbour."""

    edge: int
    """The root's own link."""
    neighbor: int
    """The router at the link's far end, or across its broadcast segment."""


class ShortestPaths:
    """Distances and first hops from a root to every node of an algorithm's topology.

    Distances are not capped at the maximum path metric here: unequal paths would tie, and loop.
    """

    def __init__(
        self,
        topology: AlgorithmTopology,
        root: int,
        earlier: "ShortestPaths | None" = None,
        among: Mask | None = None,
    ) -> None:
        """`earlier` is the same root's result in the previous graph.

        `among` is a mask of the edges to use, if not all that the root can.
        """
        self.topology = topology
        self.root = root
        graph = topology.graph
        if (
            earlier
            and graph.same_links
            and earlier.topology.definition == topology.definition
            and np.array_equal(earlier.topology.kept, topology.kept)
        ):
            self._share_results_of(earlier)
            return
        self._usable: Mask = (
            topology.kept & graph.edges.usable_from(root) if among is None else among
        )
        matrix = graph.edges.matrix(self._usable, topology.weights)
        self.distance: Costs = dijkstra(matrix, indices=[root])[0]

    def _share_results_of(self, earlier: "ShortestPaths") -> None:
        """Skip SPF: with the same links and FAD, nodes and edges keep their numbers and results.

        Nothing here refers to the earlier graph, so that graph can be freed.
        """
        self._usable = earlier._usable
        self.distance = earlier.distance
        self.on_shortest_path = earlier.on_shortest_path
        self.first_hops = earlier.first_hops
        self.has_zero_cost_neighbor = earlier.has_zero_cost_neighbor
        self.is_next_hop = earlier.is_next_hop
        self.ecmp_keys = earlier.ecmp_keys
        if earlier.has_zero_cost_neighbor:
            self._hops_via = earlier._hops_via
        else:
            self.on_path_to = earlier.on_path_to

    @cached_property
    def on_shortest_path(self) -> Mask:
        """A mask of the edges that lie on a shortest path from the root."""
        edges = self.topology.graph.edges
        return edges.on_shortest_path(self._usable, self.topology.weights, self.distance)

    @cached_property
    def hop_matrix(self) -> "csr_array[np.float64]":
        """The shortest paths weighted by hops, where crossing a segment is one hop."""
        graph = self.topology.graph
        return graph.edges.matrix(
            self.on_shortest_path, graph.is_router[graph.target].astype(float)
        )

    @cached_property
    def first_hops(self) -> list[FirstHop]:
        """The first hops that begin a shortest path."""
        return self.hops_over(self.on_shortest_path)

    def hops_over(self, edges: Mask) -> list[FirstHop]:
        """The first hops that use only these edges."""
        graph = self.topology.graph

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
    def has_zero_cost_neighbor(self) -> bool:
        return not all(self.distance.item(hop.neighbor) for hop in self.first_hops)

    @cached_property
    def on_path_to(self) -> Mask:
        """For each first hop, a mask of the nodes that it begins a shortest path to."""
        neighbors = [hop.neighbor for hop in self.first_hops]
        return self.topology.graph.edges.reachable(self.on_shortest_path, neighbors)

    @cached_property
    def is_next_hop(self) -> Mask:
        """For each first hop, a mask of the nodes that it is a next hop to."""
        return self._loop_free(self._hops_via) if self.has_zero_cost_neighbor else self.on_path_to

    @cached_property
    def ecmp_keys(self) -> Keys:
        """For each node, its set of next hops as a hashable key: one bit for each first hop."""
        return _packed(self.is_next_hop)

    def ecmp_key(self, destinations: Sequence[int]) -> bytes:
        """The key of the next hops towards a set of equally distant nodes, as for anycast."""
        if len(destinations) == 1:
            keys, at = self.ecmp_keys, destinations[0]
        elif self.has_zero_cost_neighbor:
            fewest = self._hops_via[:, destinations].min(axis=1, keepdims=True)
            keys, at = _packed(self._loop_free(fewest)), 0
        else:
            keys, at = _packed(self.on_path_to[:, destinations].max(axis=1, keepdims=True)), 0
        return bytes(keys.item(at))

    def first_hops_for(self, key: bytes) -> list[FirstHop]:
        """The first hops that an ECMP key stands for."""
        bits = int.from_bytes(key, "little")
        return [hop for n, hop in enumerate(self.first_hops) if bits >> n & 1]

    @cached_property
    def _hops_via(self) -> Costs:
        """For each first hop and node, the fewest hops on a shortest path; infinite if none."""
        return dijkstra(self.hop_matrix, indices=[hop.neighbor for hop in self.first_hops])

    def _loop_free(self, hops_via: Costs) -> Mask:
        """Drop the first hops whose neighbour could forward a packet back to the root.

        Across a cycle of zero metrics two routers are equally far from everything, so each
        would count the other as a next hop. There, and only there, a next hop must also be
        fewer hops from the destination.
        """
        is_next_hop = np.isfinite(hops_via)
        groups = self.topology.zero_cost_groups
        cyclic = groups[[hop.neighbor for hop in self.first_hops]] == groups[self.root]
        is_next_hop[cyclic] &= hops_via[cyclic] == hops_via.min(axis=0)
        return is_next_hop


class LayeredPaths(ShortestPaths):
    """Shortest paths that have no companion after a native router."""

    def __init__(self, topology: AlgorithmTopology, root: int) -> None:
        self.topology = topology
        self.root = root
        graph = topology.graph
        layers = LayeredGraph(topology, topology.kept & graph.edges.usable_from(root))
        distance = layers.distances(root)
        self.distance = layers.merged(distance)

        # A native root has the second layer to itself from its first link on.
        offset = 0 if graph.nodes.follows_aliases[root] else graph.size
        shortest = layers.edges.on_shortest_path(layers.usable, layers.weights, distance)
        first_layer, second_layer = shortest.reshape(2, -1)
        self.on_shortest_path = first_layer | second_layer
        self.first_hops = self.hops_over(self.on_shortest_path if offset else first_layer)

        hop_counts = graph.is_router[layers.edges.target % graph.size].astype(float)
        neighbors = [hop.neighbor + offset for hop in self.first_hops]
        hops = dijkstra(layers.edges.matrix(shortest, hop_counts), indices=neighbors)
        is_nearer_layer = distance == np.tile(self.distance, 2)
        self._hops_via = layers.merged(np.where(is_nearer_layer, hops, np.inf))
        self.on_path_to = np.isfinite(self._hops_via)


def shortest_paths(
    topology: AlgorithmTopology, root: int, earlier: ShortestPaths | None = None
) -> ShortestPaths:
    """The paths that packets from `root` can take. `earlier` is from the previous graph."""
    if topology.is_mixed:
        return LayeredPaths(topology, root)
    return ShortestPaths(topology, root, None if isinstance(earlier, LayeredPaths) else earlier)


def _packed(is_next_hop: Mask) -> Keys:
    """Each column of a boolean matrix, packed into bytes."""
    rows, columns = is_next_hop.shape
    packed = np.zeros((columns, rows // 8 + 1), dtype=np.uint8)
    for row in range(rows):
        packed[:, row // 8] |= is_next_hop[row].view(np.uint8) << row % 8
    return as_keys(packed)
