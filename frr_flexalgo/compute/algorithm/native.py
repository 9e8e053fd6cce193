"""Paths in an algorithm that has native routers, companions and sidecars without a companion.

A native router cannot see participation that a companion advertises, but it does see a sidecar on
the OSPF API. So it may not follow a path that goes on through such a sidecar to a companion, and
may send the packet back instead. Hence no path has a companion anywhere after a native router.

That cannot loop. A native router's cost is then the one that it computes itself, and a sidecar's
is at most what native routers take it to be. So the cost falls at every hop.
"""

import numpy as np
from scipy.sparse.csgraph import dijkstra

from frr_flexalgo.compute.algorithm.pruning import AlgorithmTopology
from frr_flexalgo.compute.graph.columns import Costs, Mask
from frr_flexalgo.compute.graph.edges import Digraph


class LayeredGraph:
    """An algorithm's topology twice: as sidecars see it, then as native routers do.

    A path starts in the first layer, and moves to the second for good when it leaves a native
    router. A node's number in the second layer is higher by the size of the area's graph.
    """

    def __init__(self, topology: AlgorithmTopology, usable: Mask) -> None:
        """`usable` is a mask of the area's edges that paths may take."""
        graph = topology.graph
        size, source, target = graph.size, graph.source, graph.target
        self._size = size
        crossing = np.where(graph.nodes.follows_aliases[source], 0, size)
        self.edges = Digraph(
            2 * size,
            np.concatenate((source, source + size)),
            np.concatenate((target + crossing, target + size)),
        )
        companion = graph.nodes.through_companion(topology.dataplane, topology.algorithm)
        self.usable: Mask = np.concatenate((usable, usable & ~companion[target]))
        self.weights: Costs = np.tile(topology.weights, 2)
        self._matrix = self.edges.matrix(self.usable, self.weights)

    def distances(self, start: int) -> Costs:
        """The distances from a node of the first layer to the nodes of both."""
        found: Costs = dijkstra(self._matrix, indices=[start])[0]
        return found

    def merged(self, values: Costs) -> Costs:
        """For each node of the area, the lower of its two values on the last axis."""
        return np.minimum(values[..., : self._size], values[..., self._size :])


def tree_edges(topology: AlgorithmTopology, root: int) -> Mask:
    """A mask of the edges that the tree of `root` may take.

    A router has one parent. So one that lies on the way to a companion keeps a branch of sidecars
    alone, even where a branch through a native router is shorter.
    """
    graph = topology.graph
    usable = topology.kept & graph.edges.usable_from(root)
    from_sidecar = usable & graph.nodes.follows_aliases[graph.source]
    distance = dijkstra(graph.edges.matrix(from_sidecar, topology.weights), indices=[root])[0]
    shortest = graph.edges.on_shortest_path(from_sidecar, topology.weights, distance)
    companions = graph.nodes.through_companion(topology.dataplane, topology.algorithm)
    backwards = graph.edges.matrix(shortest, topology.weights).T.tocsr()
    on_the_way = dijkstra(backwards, indices=companions.nonzero()[0], min_only=True) < np.inf
    allowed: Mask = usable & (shortest | ~on_the_way[graph.target])
    return allowed
