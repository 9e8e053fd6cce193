"""An area as arrays, after the two-way connectivity check and before any pruning."""

from __future__ import annotations

from collections.abc import Callable
from functools import cache, cached_property
from operator import attrgetter
from typing import NamedTuple, TypeVar

import numpy as np
from numpy.typing import NDArray

from frr_flexalgo.compute.graph.columns import Column, Costs, Indices, Mask, Rows
from frr_flexalgo.compute.graph.edges import Edges
from frr_flexalgo.compute.graph.nodes import Nodes, changed_nodes
from frr_flexalgo.compute.graph.two_way import AdvertisedLinks
from frr_flexalgo.model.ids import NodeId
from frr_flexalgo.model.topology import (
    MAX_COST,
    MAX_LINK_METRIC,
    MAX_OSPF_LINK_METRIC,
    Area,
    Link,
    Metric,
    Router,
    generic_type,
)

G = TypeVar("G", bound=np.generic)


class Reach(NamedTuple):
    """Masks of the routers that a root reaches without crossing an overloaded one."""

    by_any_link: Mask
    by_igp: Mask
    """Without the links of maximum metric, which the base IGP does not use."""


class Graph:
    """One area's nodes and edges, with an array for each link attribute."""

    def __init__(self, area: Area, earlier: Graph | None = None) -> None:
        """Whatever has not changed since `earlier` is shared with it."""
        self.area = area
        self.changed: list[NodeId] = changed_nodes(earlier.area, area) if earlier else []
        """The routers and segments that differ from `earlier`."""
        self.same_links = False
        """True if nothing that pruning or SPF reads has changed since `earlier`."""
        self._earlier_numbers: Indices | None = None
        """Each node's number in `earlier`, or -1. None if all nodes keep their numbers."""
        self._new_numbers: Indices | None = None
        """The reverse: the number here of each node of `earlier`."""
        if earlier is None:
            self.nodes = Nodes.of(area)
            self._advertised = AdvertisedLinks.of(area, self.nodes)
            self.edges = Edges(self.nodes, self._advertised)
        else:
            self._follow(earlier)
        nodes = self.nodes
        self.index, self.size, self.is_router = nodes.index, nodes.size, nodes.is_router
        self.overloaded = nodes.overloaded
        self._links: Rows[Link] = self._advertised.links
        self._row, self.source, self.target = self.edges.row, self.edges.source, self.edges.target
        self.links: Rows[Link] = self._links.picked(self._row)
        self._metrics: dict[str, Costs] = {}

    def _follow(self, earlier: Graph) -> None:
        """Set the nodes, links and edges, reading only the routers and segments that changed."""
        area, changed, advertised = self.area, self.changed, earlier._advertised
        self.nodes, self._earlier_numbers = earlier.nodes.after(area, changed)
        if self.nodes is earlier.nodes and min(changed, default=0) >= 0:
            old, new = ([a.routers[r].links for r in changed] for a in (earlier.area, area))
            if _targets(old) == _targets(new):
                self.edges, self.same_links = earlier.edges, old == new
                self._advertised = (
                    advertised
                    if self.same_links
                    else advertised.with_links_of(area, self.nodes, changed)
                )
                return
        if self._earlier_numbers is not None:
            self._new_numbers = np.full(earlier.size + 1, -1)
            self._new_numbers[self._earlier_numbers] = np.arange(len(self._earlier_numbers))
        self._advertised = advertised.after(area, self.nodes, changed, self._new_numbers)
        self.edges = Edges(self.nodes, self._advertised)

    def has_links_of(self, other: Graph) -> bool:
        """As `same_links`, for a graph that this one follows at any distance."""
        return self.nodes is other.nodes and self._advertised is other._advertised

    def new_numbers(self, nodes: Indices) -> Indices:
        """The numbers that these nodes of `earlier` have here, with -1 for one that has gone."""
        return nodes if self._new_numbers is None else self._new_numbers[nodes]

    def renumbered(self, values: NDArray[G], fill: float) -> NDArray[G]:
        """Reorder an array over the nodes of `earlier` (its last axis) for this graph's nodes.

        A new node gets `fill`.
        """
        if self._earlier_numbers is None:
            return values
        padding = np.full((*values.shape[:-1], 1), fill, dtype=values.dtype)
        return np.concatenate((values, padding), axis=-1)[..., self._earlier_numbers]

    def router(self, node: int) -> Router:
        return self.area.routers[self.nodes.ids[node]]

    @cached_property
    def routers(self) -> list[Router]:
        return list(map(self.area.routers.__getitem__, self.nodes.ids[: self.nodes.router_count]))

    def edges_from(self, node: int) -> range:
        return range(self.edges.starts.item(node), self.edges.starts.item(node + 1))

    def failing_with(self, edge: int) -> tuple[str, int]:
        """What fails with a router's edge: its whole segment, or else its point-to-point link."""
        target = self.target.item(edge)
        return ("link", edge) if self.is_router[target] else ("segment", target)

    def metric(self, kind: str) -> Costs:
        """Each edge's metric of this kind, or NaN where the link has none."""
        if kind not in self._metrics:
            values = self._links.numbers(_METRIC_GETTERS.get(kind) or _generic(kind))[self._row]
            if self.area.segments:
                values[self.edges.starts[self.nodes.router_count] :] = 0
            self._metrics[kind] = values
        return self._metrics[kind]

    @cached_property
    def affinity(self) -> Column[frozenset[int]]:
        """Each edge's Admin Groups (colours), as bit positions."""
        return self._links.column(_affinity)[self._row]

    @cached_property
    def srlgs(self) -> Column[frozenset[int]]:
        return self._links.column(_srlgs)[self._row]

    @cached_property
    def bandwidth(self) -> Costs:
        return self._links.numbers(_BANDWIDTH)[self._row]

    @cached_property
    def reverse_affinity(self) -> Column[tuple[frozenset[int] | None, ...]]:
        """For each edge, the Admin Groups of every link that may be its reverse (RFC 9917).

        None stands for a link that its sidecar does not list yet. The reverse of an edge out of a
        pseudonode is the receiver's link onto the segment. An edge into a pseudonode has no
        reverse.
        """
        segments = {self.index[s] + twin: s for s in self.area.segments for twin in (0, 1)}

        def reverse(link: Link, source: int, target: int) -> list[Link]:
            if target in segments:
                return []
            if source in segments:
                return [back for back in self.routers[target].links if back.to == segments[source]]
            return reverse_links(link, self.routers[source].id, self.routers[target])

        edges = zip(self.links, self.source.tolist(), self.target.tolist(), strict=True)
        return Column.of(
            tuple(
                (back.attributes.affinity or _NONE) if back.listed else None
                for back in reverse(*edge)
            )
            for edge in edges
        )

    @cached_property
    def unlisted(self) -> Mask | None:
        """A mask of the edges that their router's sidecar does not list, or None if none."""
        listed = self._links.numbers(_LISTED)
        return None if np.count_nonzero(listed) == len(listed) else listed[self._row] == 0

    @cached_property
    def igp_usable(self) -> Mask:
        """A mask of the edges that the base IGP may use: those below the maximum metric."""
        return self.metric(Metric.IGP) < MAX_LINK_METRIC

    @cached_property
    def costed_out(self) -> Mask:
        """A mask of the edges with the highest metric that the base IGP still uses."""
        is_ospf = self.area.widest_metric == MAX_COST
        highest = MAX_OSPF_LINK_METRIC if is_ospf else MAX_LINK_METRIC - 1
        found: Mask = self.metric(Metric.IGP) == highest
        return found

    @cached_property
    def lossy(self) -> Mask:
        """A mask of the edges whose router sets the Anomalous (A) bit of their loss."""
        found: Mask = (self._links.numbers(_LOSSY)[self._row] != 0) & self.edges.from_router
        return found

    @cached_property
    def all_igp_usable(self) -> bool:
        return int(np.count_nonzero(self.igp_usable)) == len(self.links)

    def reach(self, root: int) -> Reach:
        """The routers that `root` reaches."""
        count = self.nodes.router_count
        by_any_link = self.edges.reached_from(root)[:count]
        if self.all_igp_usable:
            return Reach(by_any_link, by_any_link)
        igp_edges = self._igp_edges(root) & self.edges.usable_from(root)
        return Reach(by_any_link, self.edges.reachable(igp_edges, [root])[0, :count])

    def _igp_edges(self, root: int) -> Mask:
        """A mask of the edges that join `root` to the base IGP.

        A drained router has no usable link of its own. It still belongs with the neighbours whose
        links to it are usable, and so elects the same FADs as they do.
        """
        usable, own = self.igp_usable, self.source == root
        if (usable & own).any():
            return usable
        joined: Mask = own & np.isin(self.target, self.source[usable & (self.target == root)])
        return usable | joined

    def largest_component(self) -> set[NodeId]:
        """The routers of the largest connected component, or of all that tie for largest."""
        labels = self.edges.components(self.igp_usable, "weak")[: self.nodes.router_count]
        sizes = np.bincount(labels)[labels]
        return {self.routers[i].id for i in np.flatnonzero(sizes == sizes.max())}


def _targets(lists: list[tuple[Link, ...]]) -> list[list[NodeId]]:
    return [[link.to for link in links] for links in lists]


_NONE: frozenset[int] = frozenset()
_BANDWIDTH, _LISTED = attrgetter("attributes.bandwidth_bps"), attrgetter("listed")
_LOSSY = attrgetter("attributes.is_lossy")


def _affinity(link: Link) -> frozenset[int]:
    return link.attributes.affinity or _NONE


def _srlgs(link: Link) -> frozenset[int]:
    return link.attributes.srlgs or _NONE


_METRIC_GETTERS: dict[str, Callable[[Link], int | None]] = {
    Metric.IGP: lambda link: link.metric,
    Metric.DELAY: lambda link: link.attributes.delay_us,
    Metric.TE: lambda link: link.attributes.te_metric,
}


@cache
def _generic(kind: str) -> Callable[[Link], int | None]:
    """The getter of a Generic Metric (RFC 9843). Cached, since `Rows` keys its arrays by getter."""
    number = generic_type(kind)
    return lambda link: dict(link.attributes.generic_metrics or ()).get(number)


def reverse_links(link: Link, sender: NodeId, receiver: Router) -> list[Link]:
    """The other direction of a link: one, or several if parallel links cannot be paired.

    Unnumbered links may borrow one address, so those that share the most labels with it win.
    """
    if link.to != receiver.id:
        return [back for back in receiver.links if back.to == link.to]
    back = [b for b in receiver.links if b.to == sender]
    if len(back) < 2:
        return back
    near, far = {*link.near_end}, {*link.far_end}
    shared = [len(far.intersection(b.near_end)) + len(near.intersection(b.far_end)) for b in back]
    most = max(shared)
    paired = [b for b, count in zip(back, shared, strict=True) if count and count == most]
    return paired or [b for b in back if not b.far_end] or back
