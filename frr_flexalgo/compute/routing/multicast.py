"""Reverse-path forwarding (RPF): the root's upstream neighbour in the soft tree of each source.

The sources are the destinations of steering. Metrics count from the source outward, and ties break
as in `trees`, so the neighbour is the root's parent in the tree of the source's exit. With several
exits, a join goes only to a router whose exits are among this one's, as a steered packet does.

A tree leads only through routers that follow it. A join therefore takes the IGP's path until it
meets the tree, and then stays on it, so it cannot loop.

pimd takes any route of the multicast RIB before a longer unicast one. So a route is split around
each prefix inside it that is left to the host.
"""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from itertools import chain
from math import inf
from typing import NamedTuple

import numpy as np
from scipy.sparse.csgraph import dijkstra

from frr_flexalgo.compute.algorithm.area_view import AreaView
from frr_flexalgo.compute.algorithm.exits import Exits, joins_keeping_exits
from frr_flexalgo.compute.algorithm.next_hops import next_hop
from frr_flexalgo.compute.graph.graph import reverse_links
from frr_flexalgo.compute.routing.advertisers import INTRA_AREA
from frr_flexalgo.compute.routing.destinations import Destinations
from frr_flexalgo.compute.routing.selection import Rib
from frr_flexalgo.compute.routing.splitting import split_around
from frr_flexalgo.model.ids import RouterId
from frr_flexalgo.model.prefix import Prefix
from frr_flexalgo.model.results import Forwarding
from frr_flexalgo.model.topology import Dataplane

MOST_SPLITS = 20_000
"""A router that needs more leaves the trees, since others must not join through it."""


class _Trees(NamedTuple):
    """The trees that are computed together."""

    area: int
    exits: Exits = ()
    """Empty for the trees of all sources that are in one place."""
    through_old_sidecars: bool = False
    """Release 0.2.0 has the same trees only for the area's own prefixes that are in one place."""


class _Upstream:
    """For each node as a source: its cost to the root, its hops, and the root's parent's edge."""

    def __init__(self, view: AreaView, algorithm: int, root: int, trees: _Trees) -> None:
        graph, topology = view.graph, view.algorithm_topology(algorithm, Dataplane.SOFT)
        steps, nodes = graph.edges.steps, graph.nodes
        # The other routers may be a source or the root, but no path leads through them.
        transit = nodes.tree_followers(algorithm) & ~graph.overloaded
        if not trees.through_old_sidecars:
            transit &= nodes.per_node(nodes.traits.where(lambda t: t.multicast == algorithm))
        usable = topology.kept[steps.edge] & topology.kept[steps.onward] & (steps.sender != root)
        usable &= transit[steps.receiver] | (steps.receiver == root)
        if trees.exits:
            usable &= joins_keeping_exits(graph, trees.exits)
        weights = topology.weights[steps.edge]
        self.cost = cost = steps.distances(usable, weights, {root: 0})
        shortest = steps.on_shortest_path(usable, weights, cost)
        edges = steps.edge[shortest & (steps.receiver == root)]
        # Of equally near parents the highest ID wins, and of its links the first.
        self.edges = edges = edges[np.lexsort((edges, -graph.source[edges]))]
        self.hops, self.choice = np.zeros(graph.size), np.zeros(graph.size, dtype=np.intp)
        if len(edges):
            counted = steps.matrix(shortest, np.ones(len(weights)))
            hops = dijkstra(counted, indices=graph.source[edges])
            self.hops, self.choice = hops.min(axis=0), hops.argmin(axis=0)


class _Parents:
    """The root's parent in each tree. Each is computed once."""

    def __init__(self, rib: Rib, algorithm: int) -> None:
        self._rib, self._algorithm = rib, algorithm
        self._joined = [(Dataplane.SOFT, algorithm) in v.joined(rib.root) for v in rib.views]
        self._upstreams: dict[_Trees, _Upstream] = {}
        self._entries: dict[tuple[int, int, int], Forwarding] = {}

    def entry(self, exits: Iterable[tuple[_Trees, RouterId]], version: int) -> Forwarding | None:
        """Towards the nearest exit. None if that is the root, or if no tree reaches the root."""
        ranked = []
        for trees, router in exits:
            if router == self._rib.root:
                return None
            if self._joined[trees.area]:
                one, node = self._upstream(trees), self._rib.views[trees.area].graph.index[router]
                if (cost := one.cost.item(node)) < inf:
                    edge = one.edges.item(one.choice.item(node))
                    ranked.append((cost, one.hops.item(node), -router, trees.area, edge))
        return self._over(*min(ranked)[3:], version) if ranked else None

    def _upstream(self, trees: _Trees) -> _Upstream:
        if trees not in self._upstreams:
            view = self._rib.views[trees.area]
            root = view.graph.index[self._rib.root]
            self._upstreams[trees] = _Upstream(view, self._algorithm, root, trees)
        return self._upstreams[trees]

    def _over(self, area: int, edge: int, version: int) -> Forwarding:
        if (area, edge, version) not in self._entries:
            rib, graph = self._rib, self._rib.views[area].graph
            parent = graph.nodes.ids[graph.source.item(edge)]
            own = reverse_links(graph.links[edge], parent, graph.area.routers[rib.root])[0]
            hop = next_hop(own, parent, rib.names[parent], version)
            self._entries[area, edge, version] = Forwarding(self._algorithm, (hop,))
        return self._entries[area, edge, version]


def not_following(views: Sequence[AreaView], algorithm: int) -> set[RouterId] | None:
    """The routers that join by the IGP, or None if no router says that it follows the trees."""
    if not any(router.multicast == algorithm for view in views for router in view.routers):
        return None
    found = set()
    for view in views:
        followers, index = view.graph.nodes.tree_followers(algorithm), view.graph.index
        found |= {router.id for router in view.routers if not followers[index[router.id]]}
    return found


def rpf_entries(
    rib: Rib, algorithm: int, sources: Destinations, unicast: Mapping[Prefix, Forwarding]
) -> dict[Prefix, Forwarding] | None:
    """The upstream neighbour of the RIB's root for each source. None if that takes too many splits.

    For the algorithm's own prefixes that is the next hop of their `unicast` route. A router without
    this table joins along that route too, so no join loops.
    """
    found = {prefix: entry for prefix, entry in _along_trees(rib, algorithm, sources) if entry}
    found |= {
        prefix: Forwarding(algorithm, entry.next_hops)
        for prefix, entry in unicast.items()
        if entry.algorithm == algorithm
    }
    holes = (p for p in chain(sources.known.advertisers, sources.holes) if p not in found)
    return split_around(found, holes, sources.known.covering, MOST_SPLITS)


def _along_trees(
    rib: Rib, algorithm: int, sources: Destinations
) -> Iterator[tuple[Prefix, Forwarding | None]]:
    parents = _Parents(rib, algorithm)
    for prefix, origins in sources.origins.items():
        is_old = prefix.length > 0 and sources.known.starts(prefix)[0].rank == INTRA_AREA
        exits = ((_Trees(area, (), is_old), router) for area, router, _ in origins)
        yield prefix, parents.entry(exits, prefix.version)
    shared = {}
    for prefix, key in sources.exits.items():
        if (key, prefix.version) not in shared:
            exits = ((_Trees(*key), router) for router, _ in key.exits)
            shared[key, prefix.version] = parents.entry(exits, prefix.version)
        yield prefix, shared[key, prefix.version]
