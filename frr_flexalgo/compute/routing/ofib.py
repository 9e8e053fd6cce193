"""Ordered FIB updates (oFIB, RFC 6976): whether a change may wait, and each route's rank.

While nothing has broken, the old paths still work. A router then moves a route only after every
router on the new path has. A packet that meets a moved route stays on moved routes, so it cannot
loop. That is the RFC's order for a link that comes up, here taken for each destination. So taken it
holds for any change, and for changes that overlap.

A sidecar that leaves breaks nothing either, since its kernel forwards as before for `handover_s`.
"""

from collections import Counter
from collections.abc import Container, Hashable, Sequence

import numpy as np

from frr_flexalgo.compute.algorithm.area_view import AreaView
from frr_flexalgo.compute.algorithm.spf import ShortestPaths
from frr_flexalgo.compute.graph.columns import Mask
from frr_flexalgo.model.ids import NodeId, RouterId
from frr_flexalgo.model.topology import Dataplane, Router

_LATEST_LAST_RANK = 25
"""This bounds the wait of a route that goes, in a network with more routers."""
_MOST_HOPS = 255

_MIXER = np.uint64(0x9E3779B97F4A7C15)


def step_ms(view: AreaView, algorithm: int) -> int:
    """The time from one rank to the next: the longest that a router asks for, or 0 if one won't."""
    steps = view.graph.nodes.ordered_steps_ms[_members(view, algorithm)]
    return int(steps.max()) if steps.size and steps.all() else 0


def last_rank(view: AreaView, algorithm: int) -> int:
    """The turn of a route that goes. It is the same on every router."""
    return min(int(_members(view, algorithm).sum()), _LATEST_LAST_RANK)


def handover_s(views: Sequence[AreaView], root: RouterId) -> float:
    """The longest that an ordered update takes if the root leaves its algorithms.

    Steered routes that go take a second round, in which they fall back to the IGP.
    """
    waits_ms = [0]
    for view in views:
        router = view.graph.area.routers[root]
        steered = {algorithm for algorithm, _ in router.steering}
        for algorithm in (a for plane, a in router.participation if plane is Dataplane.IP):
            rounds = 2 if algorithm in steered else 1
            waits_ms.append(rounds * last_rank(view, algorithm) * step_ms(view, algorithm))
    return max(waits_ms) / 1000


def unordered_routers(view: AreaView, algorithm: int) -> list[RouterId]:
    """The routers of an algorithm that do not order their updates."""
    nodes = view.graph.nodes
    found = _members(view, algorithm) & (nodes.ordered_steps_ms == 0)
    return [nodes.ids[node] for node in found.nonzero()[0].tolist()]


def _members(view: AreaView, algorithm: int) -> Mask:
    participating, _ = view.graph.nodes.participants(Dataplane.IP, algorithm)
    return participating[: len(view.reached)] & view.reached


def has_failure(before: AreaView, after: AreaView) -> bool:
    """Whether a link or a router has gone, or a router has left that will wait for no order."""
    area = after.graph.area
    for node in after.graph.changed:
        if node < 0:
            if {*before.graph.area.segments.get(node, ())} - {*area.segments.get(node, ())}:
                return True
        elif old := before.reached_router(node):
            new = area.routers.get(node)
            if new is None or _has_lost_link(old, new, before.graph.index):
                return True
            has_left = old.participation - new.participation or old.steering - new.steering
            if has_left and not old.ordered_step_ms:
                return True
    return False


def _has_lost_link(old: Router, new: Router, nodes: Container[NodeId]) -> bool:
    """Links are described anew when a sidecar comes or goes, and one leads to its companion."""
    if old.follows_aliases != new.follows_aliases:
        lost = Counter(link.to for link in old.links) - Counter(link.to for link in new.links)
        return any(far in nodes and far not in new.aliases for far in lost)
    return any(far in nodes for far, _ in _links(old) - _links(new))


def _links(router: Router) -> Counter[tuple[NodeId, Hashable]]:
    """A router's links as far as forwarding depends on them, without metrics and attributes."""
    return Counter(
        (link.to, (link.near_end, link.interface, gateway))
        for link in router.links
        if link.listed
        for gateway in link.gateways or (None,)
    )


class Ranks:
    """For each destination, the hops of the longest equal-cost path (RFC 6976 section 4.2).

    Every router on the way has fewer hops to it, and so an earlier turn.
    """

    def __init__(self, paths: ShortestPaths) -> None:
        graph, edges = paths.topology.graph, paths.on_shortest_path
        self._index = graph.index
        source, target = graph.source[edges], graph.target[edges]
        is_hop = graph.is_router[target]
        labels = np.array([hash((node,)) for node in graph.nodes.ids]).astype(np.uint64)
        self._hops, self._digests = np.zeros(graph.size, dtype=np.intp), labels
        # Each round settles the nodes one edge further out. A segment takes two edges.
        for _ in range(2 * _MOST_HOPS):
            np.maximum.at(self._hops, target, self._hops[source] + is_hop)
            digests, upstream = labels.copy(), self._digests[source]
            np.add.at(digests, target, (upstream ^ upstream >> np.uint64(29)) * _MIXER)
            if np.array_equal(digests, self._digests):
                break
            self._digests = digests

    def rank(self, routers: Sequence[RouterId]) -> int:
        """0 for a route to neighbours, which need wait for nobody."""
        hops = max(self._hops.item(self._index[router]) for router in routers)
        return int(hops - 1)

    def digest(self, routers: Sequence[RouterId]) -> Hashable:
        """A value that stays the same for as long as the paths to these routers do."""
        return frozenset(self._digests.item(self._index[router]) for router in routers)
