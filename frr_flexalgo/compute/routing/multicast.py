"""Reverse-path forwarding (RPF): the root's upstream neighbour in the soft tree of each source.

Metrics count from the source outward. One SPF over the reversed links gives that for every source.
Ties break as in `trees`, so the neighbour is the root's parent in the source's tree.

A tree leads only through routers that follow it. A join therefore takes the IGP's path until it
meets the tree, and then stays on it, so it cannot loop.
"""

from collections.abc import Mapping, Sequence
from functools import cache

import numpy as np
from scipy.sparse.csgraph import dijkstra

from frr_flexalgo.compute.algorithm.area_view import AreaView
from frr_flexalgo.compute.algorithm.next_hops import next_hop
from frr_flexalgo.compute.algorithm.pruning import AlgorithmTopology
from frr_flexalgo.compute.graph.graph import reverse_links
from frr_flexalgo.compute.routing.known_prefixes import KnownPrefixes
from frr_flexalgo.compute.routing.selection import Rib
from frr_flexalgo.model.ids import RouterId
from frr_flexalgo.model.prefix import Prefix
from frr_flexalgo.model.results import Forwarding
from frr_flexalgo.model.topology import Dataplane


class _Upstream:
    """For each node as a source: its cost to the root, its hops, and the root's parent's edge."""

    def __init__(self, topology: AlgorithmTopology, algorithm: int, root: int) -> None:
        graph, weights = topology.graph, topology.weights
        # The other routers may be a source or the root, but no path leads through them.
        transit = graph.nodes.tree_followers(algorithm) & ~graph.overloaded
        usable = topology.kept & (graph.source != root)
        usable &= transit[graph.target] | (graph.target == root)
        backwards = graph.edges.matrix(usable, weights).T.tocsr()
        self.cost = cost = dijkstra(backwards, indices=[root])[0]
        arrival = cost[graph.target] + weights
        shortest = usable & (arrival < np.inf) & (arrival == cost[graph.source])
        last = [root, *graph.source[shortest & (graph.target == root) & ~graph.edges.from_router]]
        edges = np.flatnonzero(shortest & graph.edges.from_router & np.isin(graph.target, last))
        # Of equally near parents the highest ID wins, and of its links the first.
        self.edges = edges = edges[np.lexsort((edges, -graph.source[edges]))]
        self.hops, self.choice = np.zeros(graph.size), np.zeros(graph.size, dtype=np.intp)
        if len(edges):
            counted = graph.edges.matrix(shortest, graph.is_router[graph.target].astype(float))
            hops = dijkstra(counted.T.tocsr(), indices=graph.source[edges])
            self.hops, self.choice = hops.min(axis=0), hops.argmin(axis=0)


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
    rib: Rib, algorithm: int, sources: KnownPrefixes, unicast: Mapping[Prefix, Forwarding]
) -> dict[Prefix, Forwarding]:
    """The upstream neighbour of the RIB's root for each source.

    For the algorithm's own prefixes that is the next hop of their `unicast` route. A router without
    this table joins along that route too, so no join loops.
    """
    own = {
        prefix: Forwarding(algorithm, entry.next_hops)
        for prefix, entry in unicast.items()
        if entry.algorithm == algorithm
    }
    return _along_trees(rib, algorithm, sources) | own


def _along_trees(rib: Rib, algorithm: int, prefixes: KnownPrefixes) -> dict[Prefix, Forwarding]:
    """The upstream neighbour for each ordinary prefix whose router's tree reaches the root.

    Of a prefix's several routers the nearest counts, with the prefix's metric. A prefix that covers
    one whose tree does not reach the root gets no entry, since pimd would use it for that one too.
    """
    root, views, names = rib.root, rib.views, rib.names
    upstream = {
        area: _Upstream(
            view.algorithm_topology(algorithm, Dataplane.SOFT), algorithm, view.graph.index[root]
        )
        for area, view in enumerate(views)
        if (Dataplane.SOFT, algorithm) in view.joined(root)
    }

    @cache
    def entry(area: int, choice: int, version: int) -> Forwarding:
        graph, edge = views[area].graph, upstream[area].edges.item(choice)
        parent = graph.nodes.ids[graph.source.item(edge)]
        own = reverse_links(graph.links[edge], parent, graph.area.routers[root])[0]
        return Forwarding(algorithm, (next_hop(own, parent, names[parent], version),))

    found, left_to_igp = {}, []
    for prefix in prefixes.advertisers:
        if not (starts := prefixes.starts(prefix)):
            continue
        ranked = []
        for area, router, metric, *_ in starts:
            if router == root:
                break
            if one := upstream.get(area):
                node = views[area].graph.index[router]
                cost = one.cost.item(node) + metric
                ranked.append((cost, one.hops.item(node), -router, area, one.choice.item(node)))
        else:
            if ranked and (best := min(ranked))[0] < np.inf:
                found[prefix] = entry(*best[3:], prefix.version)
            else:
                left_to_igp.append(prefix)
    for version, length in {(prefix.version, prefix.length) for prefix in found}:
        for prefix in left_to_igp:
            if prefix.version == version and prefix.length > length:
                found.pop(Prefix.masked(version, prefix.network, length), None)
    return found
