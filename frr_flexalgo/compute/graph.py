"""An area as arrays, after the two-way check and before any algorithm prunes it."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from copy import copy
from functools import cache, cached_property, lru_cache
from operator import attrgetter
from typing import Literal, TypeVar

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import csr_array
from scipy.sparse.csgraph import breadth_first_order, connected_components

from frr_flexalgo.compute.edges import Listed
from frr_flexalgo.compute.nodes import Nodes, changed_nodes
from frr_flexalgo.compute.rows import Column, Costs, Indices, Mask, Rows
from frr_flexalgo.model.ids import NodeId
from frr_flexalgo.model.topology import MAX_LINK_METRIC, Area, Link, Metric, Router, generic_type

G = TypeVar("G", bound=np.generic)


class Graph:
    """Edges are sorted by their ends."""

    def __init__(self, area: Area, earlier: Graph | None = None) -> None:
        """What has not changed since `earlier` is taken from it."""
        self.area = area
        self.changed: list[NodeId] = changed_nodes(earlier.area, area) if earlier else []
        self.same_edges = False
        """Since `earlier`, nothing has changed that pruning or SPF look at."""
        self._was: Indices | None = None
        if earlier is None:
            self.nodes = Nodes.of(area)
            self._listed = Listed.of(area, self.nodes)
        else:
            self.nodes, self._was = earlier.nodes.after(area, self.changed)
            self.same_edges = self.nodes is earlier.nodes and all(
                node >= 0 and area.routers[node].links == earlier.area.routers[node].links
                for node in self.changed
            )
            self._listed = earlier._listed if self.same_edges else self._listed_after(earlier)
        nodes = self.nodes
        self.index, self.size, self.is_router = nodes.index, nodes.size, nodes.is_router
        self.overloaded = nodes.overloaded
        self._links: Rows[Link] = self._listed.links
        self._row, self.source, self.target = self._listed.edges(nodes)
        self.links: Rows[Link] = self._links.picked(self._row)
        self._metrics: dict[str, Costs] = {}
        self._usable: tuple[int, Mask] | None = None

    def _listed_after(self, earlier: Graph) -> Listed:
        now_at = None
        if self._was is not None:
            now_at = np.full(earlier.size + 1, -1)
            now_at[self._was] = np.arange(len(self._was))
        return earlier._listed.after(self.area, self.nodes, self.changed, now_at)

    def renumbered(self, values: NDArray[G], fill: float) -> NDArray[G]:
        """A value for each node of `earlier`, along the last axis, as one for each node here."""
        if self._was is None:
            return values
        padding = np.full((*values.shape[:-1], 1), fill, dtype=values.dtype)
        return np.concatenate((values, padding), axis=-1)[..., self._was]

    def router(self, node: int) -> Router:
        return self.area.routers[self.nodes.ids[node]]

    @cached_property
    def routers(self) -> list[Router]:
        return list(map(self.area.routers.__getitem__, self.nodes.ids[: self.nodes.router_count]))

    @cached_property
    def from_router(self) -> Mask:
        return self.is_router[self.source]

    def edges_from(self, node: int) -> range:
        return range(self._starts.item(node), self._starts.item(node + 1))

    @cached_property
    def _starts(self) -> NDArray[np.int32]:
        return _row_starts(self.source, self.size)

    def metric(self, kind: str) -> Costs:
        """Each edge's metric of this kind, or NaN where the link has none."""
        if kind not in self._metrics:
            values = self._links.numbers(_METRIC_READERS.get(kind) or _generic(kind))[self._row]
            if self.area.segments:
                values[self._starts[self.nodes.router_count] :] = 0
            self._metrics[kind] = values
        return self._metrics[kind]

    @cached_property
    def affinity(self) -> Column[frozenset[int]]:
        return self._links.column(_affinity)[self._row]

    @cached_property
    def srlgs(self) -> Column[frozenset[int]]:
        return self._links.column(_srlgs)[self._row]

    @cached_property
    def bandwidth(self) -> Costs:
        return self._links.numbers(_BANDWIDTH)[self._row]

    @cached_property
    def reverse_affinity(self) -> Column[tuple[frozenset[int] | None, ...]]:
        """Those of each link that may be the opposite one; None for a link that is not listed yet.

        Off a segment, the opposite link is the receiver's onto it. Onto a segment there is none.
        """
        segments = {self.index[s] + twin: s for s in self.area.segments for twin in (0, 1)}

        def opposite(link: Link, source: int, target: int) -> list[Link]:
            if target in segments:
                return []
            if source in segments:
                return [back for back in self.routers[target].links if back.to == segments[source]]
            return opposites(link, self.routers[source].id, self.routers[target])

        edges = zip(self.links, self.source.tolist(), self.target.tolist(), strict=True)
        return Column.of(
            tuple(
                (back.attributes.affinity or _NONE) if back.listed else None
                for back in opposite(*edge)
            )
            for edge in edges
        )

    @cached_property
    def unlisted(self) -> Mask | None:
        """The edges that their router's sidecar does not list, if there are any."""
        listed = self._links.numbers(_LISTED)
        return None if np.count_nonzero(listed) == len(listed) else listed[self._row] == 0

    @cached_property
    def open_to_igp(self) -> Mask:
        return self.metric(Metric.IGP) < MAX_LINK_METRIC

    @cached_property
    def all_open_to_igp(self) -> bool:
        return int(np.count_nonzero(self.open_to_igp)) == len(self.links)

    @cached_property
    def between_parts(self) -> Mask:
        """The edges whose ends do not reach each other in the base IGP."""
        part = self.parts(self.open_to_igp, "strong")
        between: Mask = part[self.source] != part[self.target]
        return between

    def parts(self, edges: Mask, connection: Literal["weak", "strong"]) -> NDArray[np.int32]:
        """A label for each node, shared by those that these edges connect."""
        ends = (self.source[edges], self.target[edges])
        matrix = csr_array((np.ones(len(ends[0])), ends), shape=(self.size, self.size))
        return connected_components(matrix, connection=connection)[1]

    def matrix(self, edges: Mask, weights: Costs) -> csr_array[np.float64]:
        """For Dijkstra: the cheapest of parallel edges, and an infinite weight on all others."""
        data = np.where(edges, weights, np.inf)
        if self._parallel is None:
            return _matrix(data, self._targets, self._starts)
        first, targets, starts = self._parallel
        return _matrix(np.minimum.reduceat(data, first), targets, starts)

    def reachable(self, edges: Mask, starts: Sequence[int]) -> Mask:
        """For each start, the nodes that these edges lead to."""
        # An edge that is left out becomes a loop, so that the rows stay as they are.
        targets = np.where(edges, self._targets, self._sources)
        matrix = _matrix(self.metric(Metric.IGP), targets, self._starts)
        reached = np.zeros((len(starts), self.size), dtype=bool)
        for row, start in enumerate(starts):
            reached[row].put(breadth_first_order(matrix, start, return_predecessors=False), True)
        return reached

    @cached_property
    def _sources(self) -> NDArray[np.int32]:
        return self.source.astype(np.int32)

    @cached_property
    def _targets(self) -> NDArray[np.int32]:
        return self.target.astype(np.int32)

    @cached_property
    def _parallel(self) -> tuple[Indices, NDArray[np.int32], NDArray[np.int32]] | None:
        """The first of each group of parallel edges, and the groups as a matrix has them."""
        differs = (self.target[1:] != self.target[:-1]) | (self.source[1:] != self.source[:-1])
        if np.count_nonzero(differs) == len(differs):
            return None
        first = np.concatenate(([True], differs)).nonzero()[0]
        return first, self._targets[first], _row_starts(self.source[first], self.size)

    def usable_from(self, root: int) -> Mask:
        """The edges that a path from `root` may take: none that leaves an overloaded transit."""
        last = self._usable
        if last is None or last[0] != root:
            usable = self.target != root
            if self.nodes.any_overloaded:
                usable &= ~self.overloaded[self.source] | (self.source == root)
            self._usable = last = root, usable
        return last[1]

    def reached_by_igp(self, root: int) -> Mask:
        """The routers that the base IGP reaches from `root`."""
        reached = self.reachable(self.open_to_igp & self.usable_from(root), [root])
        return reached[0, : self.nodes.router_count]

    def largest_part(self) -> set[NodeId]:
        """The routers of the largest connected part, or parts if several are as large."""
        labels = self.parts(self.open_to_igp, "weak")[: self.nodes.router_count]
        sizes = np.bincount(labels)[labels]
        return {self.routers[i].id for i in np.flatnonzero(sizes == sizes.max())}


def _row_starts(source: Indices, size: int) -> NDArray[np.int32]:
    starts = np.zeros(size + 1, dtype=np.int32)
    starts[1:] = np.bincount(source, minlength=size).cumsum()
    return starts


def _matrix(
    data: Costs, targets: NDArray[np.int32], starts: NDArray[np.int32]
) -> csr_array[np.float64]:
    """scipy's constructor takes longer over its checks than Dijkstra over a small network."""
    matrix = copy(_empty_matrix(len(starts) - 1))
    matrix.data, matrix.indices, matrix.indptr = data, targets, starts
    return matrix


@lru_cache(maxsize=16)
def _empty_matrix(size: int) -> csr_array[np.float64]:
    return csr_array((size, size), dtype=np.float64)


_NONE: frozenset[int] = frozenset()
_BANDWIDTH, _LISTED = attrgetter("attributes.bandwidth_bps"), attrgetter("listed")


def _affinity(link: Link) -> frozenset[int]:
    return link.attributes.affinity or _NONE


def _srlgs(link: Link) -> frozenset[int]:
    return link.attributes.srlgs or _NONE


_METRIC_READERS: dict[str, Callable[[Link], int | None]] = {
    Metric.IGP: lambda link: link.metric,
    Metric.DELAY: lambda link: link.attributes.delay_us,
    Metric.TE: lambda link: link.attributes.te_metric,
}


@cache
def _generic(kind: str) -> Callable[[Link], int | None]:
    number = generic_type(kind)
    return lambda link: dict(link.attributes.generic_metrics or ()).get(number)


def opposites(link: Link, sender: NodeId, receiver: Router) -> list[Link]:
    """The other direction of a link: one, or several if parallel links cannot be paired."""
    if link.to != receiver.id:
        return [back for back in receiver.links if back.to == link.to]
    back = [b for b in receiver.links if b.to == sender]
    named = [b for b in back if {*b.near_end} & {*link.far_end} or {*b.far_end} & {*link.near_end}]
    return named or [b for b in back if not b.far_end] or back
