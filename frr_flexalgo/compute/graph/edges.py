"""The edges of an area, in the forms that scipy takes. A change of metric does not affect them."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from copy import copy
from functools import cached_property, lru_cache
from typing import Literal, TypeAlias

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import csr_array
from scipy.sparse.csgraph import breadth_first_order, connected_components, dijkstra

from frr_flexalgo.compute.graph.columns import Costs, Indices, Mask
from frr_flexalgo.compute.graph.nodes import Nodes
from frr_flexalgo.compute.graph.two_way import AdvertisedLinks

_Int32s: TypeAlias = NDArray[np.int32]


class Digraph:
    """Edges sorted by source node, with parallel edges next to each other."""

    def __init__(self, size: int, source: Indices, target: Indices) -> None:
        self.size = size
        self.source = source
        self.target = target
        self.starts = _row_starts(source, size)
        """Each node's first edge, and then the number of edges."""
        self._sources, self._targets = source.astype(np.int32), target.astype(np.int32)
        self._ones = np.ones(len(source))

    def on_shortest_path(self, edges: Mask, weights: Costs, distance: Costs) -> Mask:
        """A mask of those of the edges that lie on a shortest path, given each node's distance."""
        arrival = distance[self.source] + weights
        tight: Mask = edges & (arrival < np.inf) & (arrival == distance[self.target])
        return tight

    def reachable(self, edges: Mask, starts: Sequence[int]) -> Mask:
        """For each start, a mask of the nodes that it reaches over these edges."""
        # An edge outside the mask points at its own source, so the matrix keeps its layout.
        matrix = _matrix(self._ones, np.where(edges, self._targets, self._sources), self.starts)
        reached = np.zeros((len(starts), self.size), dtype=bool)
        for row, start in enumerate(starts):
            reached[row].put(breadth_first_order(matrix, start, return_predecessors=False), True)
        return reached

    def components(self, edges: Mask, connection: Literal["weak", "strong"]) -> _Int32s:
        """For each node, the label of its connected component over these edges."""
        ends, size = (self.source[edges], self.target[edges]), self.size
        matrix = csr_array((self._ones[edges], ends), shape=(size, size))
        return connected_components(matrix, connection=connection)[1]

    def matrix(self, edges: Mask, weights: Costs) -> csr_array[np.float64]:
        """Dijkstra's input: the cheapest of parallel edges, with infinity for those left out."""
        data = np.where(edges, weights, np.inf)
        if self._parallel is None:
            return _matrix(data, self._targets, self.starts)
        first, targets, starts = self._parallel
        return _matrix(np.minimum.reduceat(data, first), targets, starts)

    def distances(self, edges: Mask, weights: Costs, starts: Mapping[int, int]) -> Costs:
        """Each node's distance from the nearest start, when each start has this distance."""
        matrix = self.matrix(edges, weights)
        data = np.append(matrix.data, list(starts.values()))
        targets = np.append(matrix.indices, np.array(list(starts), dtype=np.int32))
        with_root = _matrix(data, targets, np.append(matrix.indptr, np.int32(len(data))))
        found: Costs = dijkstra(with_root, indices=[self.size])[0, :-1]
        return found

    @cached_property
    def _parallel(self) -> tuple[Indices, _Int32s, _Int32s] | None:
        """Each group of parallel edges as one CSR entry: its first edge, target and row starts.

        None if the area has no parallel edges.
        """
        differs = (self.target[1:] != self.target[:-1]) | (self.source[1:] != self.source[:-1])
        if np.count_nonzero(differs) == len(differs):
            return None
        first = np.concatenate(([True], differs)).nonzero()[0]
        return first, self._targets[first], _row_starts(self.source[first], self.size)


class Steps(Digraph):
    """The steps from routers to their neighbours, each of which may cross a segment.

    As a digraph they point backwards, so that a search from a destination finds every sender.
    """

    def __init__(self, edges: Digraph, is_router: Mask) -> None:
        first = np.flatnonzero(is_router[edges.source])
        far = edges.target[first]
        counts = np.where(is_router[far], 1, edges.starts[far + 1] - edges.starts[far])
        edge, far = np.repeat(first, counts), np.repeat(far, counts)
        member = np.arange(len(edge)) - np.repeat(counts.cumsum() - counts, counts)
        onward = np.where(is_router[far], edge, edges.starts[far] + member)
        sender, receiver = edges.source[edge], edges.target[onward]
        order = np.lexsort((sender, receiver))
        order = order[sender[order] != receiver[order]]
        self.edge: Indices = edge[order]
        """The sender's own link."""
        self.onward: Indices = onward[order]
        """The edge out of the segment's pseudonode, or else the sender's link again."""
        self.sender: Indices = sender[order]
        self.receiver: Indices = receiver[order]
        super().__init__(edges.size, self.receiver, self.sender)


class Edges(Digraph):
    """The links that pass the two-way connectivity check, sorted by source and target node."""

    def __init__(self, nodes: Nodes, advertised: AdvertisedLinks) -> None:
        row = advertised.two_way.nonzero()[0]
        source, target = advertised.near[row], advertised.far[row]
        if nodes.size > nodes.router_count:
            # Native routers enter a segment's second pseudonode, which repeats the first's edges.
            target += ~nodes.is_router[target] & ~nodes.follows_aliases[source]
            from_pseudonode = ~nodes.is_router[source]
            row = np.concatenate((row, row[from_pseudonode]))
            target = np.concatenate((target, target[from_pseudonode]))
            source = np.concatenate((source, source[from_pseudonode] + 1))
            order = (source * nodes.size + target).argsort(kind="stable")
            row, source, target = row[order], source[order], target[order]
        self.row: Indices = row
        """Each edge's place among the advertised links."""
        super().__init__(nodes.size, source, target)
        self._nodes = nodes
        # Cached for the last root only, which in the daemon is nearly always the local router.
        self._usable: tuple[int, Mask] | None = None
        self._reached: tuple[int, Mask] | None = None

    @cached_property
    def from_router(self) -> Mask:
        """A mask of the edges that leave a router, not a pseudonode."""
        return self._nodes.is_router[self.source]

    @cached_property
    def steps(self) -> Steps:
        return Steps(self, self._nodes.is_router)

    def usable_from(self, root: int) -> Mask:
        """A mask of the edges that a path from `root` may take.

        None leads back to the root, and none leaves another router that has the overload bit set.
        """
        last = self._usable
        if last is None or last[0] != root:
            usable = self.target != root
            if self._nodes.any_overloaded:
                usable &= ~self._nodes.overloaded[self.source] | (self.source == root)
            self._usable = last = root, usable
        return last[1]

    def reached_from(self, root: int) -> Mask:
        """A mask of the nodes that `root` reaches."""
        last = self._reached
        if last is None or last[0] != root:
            self._reached = last = root, self.reachable(self.usable_from(root), [root])[0]
        return last[1]


def _row_starts(source: Indices, size: int) -> _Int32s:
    starts = np.zeros(size + 1, dtype=np.int32)
    starts[1:] = np.bincount(source, minlength=size).cumsum()
    return starts


def _matrix(data: Costs, targets: _Int32s, starts: _Int32s) -> csr_array[np.float64]:
    """A CSR matrix made without scipy's checks, which take longer than a small network's SPF."""
    matrix = copy(_empty_matrix(len(starts) - 1))
    matrix.data, matrix.indices, matrix.indptr = data, targets, starts
    return matrix


@lru_cache(maxsize=16)
def _empty_matrix(size: int) -> csr_array[np.float64]:
    return csr_array((size, size), dtype=np.float64)
