"""The shortest-path tree of a root, with ties broken so that every router computes the same one."""

from collections.abc import Iterable, Mapping, Sequence
from functools import cached_property

import numpy as np
from scipy.sparse.csgraph import dijkstra

from frr_flexalgo.compute.algorithm.native import tree_edges
from frr_flexalgo.compute.algorithm.next_hops import next_hop
from frr_flexalgo.compute.algorithm.pruning import AlgorithmTopology
from frr_flexalgo.compute.algorithm.spf import ShortestPaths
from frr_flexalgo.compute.graph.columns import Indices
from frr_flexalgo.compute.graph.graph import reverse_links
from frr_flexalgo.model.ids import RouterId
from frr_flexalgo.model.results import NextHop, Path, Tree, TreeNode, tree_order
from frr_flexalgo.model.topology import MAX_COST, Dataplane, Link


def _parent_edges(paths: ShortestPaths) -> tuple[Indices, Indices]:
    """For each node, its hop count from the root and the edge that its parent sends on, or -1.

    Of equal-cost parents the one fewest hops from the root wins, then the one of highest ID.
    Counting hops first keeps a cycle of zero metrics out of the tree.
    """
    graph = paths.topology.graph
    hops = dijkstra(paths.hop_matrix, indices=[paths.root])[0]
    fewest = hops[graph.source] + graph.is_router[graph.target] == hops[graph.target]
    edges = np.flatnonzero(paths.on_shortest_path & fewest)

    def best(targets: Indices, links: Indices) -> Indices:
        # Nodes are in order of ID. Of one parent's parallel links, the first that it lists wins.
        order = np.lexsort((links, -graph.source[links], targets))
        nodes, first = np.unique(targets[order], return_index=True)
        best_links = np.full(graph.size, -1, dtype=np.intp)
        best_links[nodes] = links[order][first]
        return best_links

    direct = edges[graph.edges.from_router[edges]]
    onto_segments = best(graph.target[direct], direct)
    links = np.where(graph.edges.from_router[edges], edges, onto_segments[graph.source[edges]])
    return np.nan_to_num(hops, posinf=-1).astype(np.intp), best(graph.target[edges], links)


class SourceTree:
    """One root's tree in one algorithm and area. Its length is the number of routers reached."""

    def __init__(
        self,
        topology: AlgorithmTopology,
        algorithm: int,
        dataplane: Dataplane,
        root: RouterId,
        names: Mapping[RouterId, str],
    ) -> None:
        self.root = root
        self._graph = topology.graph
        self._key = (algorithm, dataplane)
        self._names = names
        node = self._graph.index[root]
        among = tree_edges(topology, node) if topology.is_mixed else None
        self._paths = ShortestPaths(topology, node, among=among)

    def __len__(self) -> int:
        return int(np.isfinite(self._paths.distance[self._graph.is_router]).sum())

    def nearest(self, routers: Iterable[RouterId]) -> RouterId | None:
        """The router of lowest cost, then fewest hops, then highest ID. None if none is reached."""
        nodes = self._nodes
        reached = (router for router in routers if router in nodes)
        return min(reached, key=lambda r: (nodes[r].cost, nodes[r].hops, -r), default=None)

    def path_to(self, end: RouterId) -> Path:
        hops = [self._nodes[router] for router in reversed(self._branch(end, set()))]
        last = hops[-1]
        return Path(*self._key, hops[0].router, last.router, last.cost, last.delay_us, tuple(hops))

    def branches(self) -> list[tuple[RouterId, RouterId, Link, TreeNode]]:
        """Each router but the root, with its parent, the parent's link to it, and its totals."""
        return [(r, parent, link, self._nodes[r]) for r, (parent, link) in self._parents.items()]

    def to_receivers(
        self,
        receivers: Sequence[RouterId] | None,
        unreached: Sequence[str],
        router: RouterId | None,
    ) -> Tree:
        """The tree cut down to the branches that lead to `receivers`, or whole for None.

        The result includes the upstream and downstream neighbours of `router`.
        """
        kept = set(self._nodes) if receivers is None else {self.root}
        for receiver in receivers or ():
            kept.update(self._branch(receiver, kept))
        downstream = [
            self._hop(link, child)
            for child, (parent, link) in self._parents.items()
            if parent == router and child in kept
        ]
        upstream = None
        if router in kept and router in self._parents:
            parent, link = self._parents[router]
            upstream = self._hop(
                reverse_links(link, parent, self._graph.area.routers[router])[0], parent
            )
        return Tree(
            *self._key,
            root=self._names[self.root],
            nodes=tuple(sorted((self._nodes[member] for member in kept), key=tree_order)),
            router=None if router is None else self._names[router],
            upstream=upstream,
            downstream=tuple(sorted(downstream, key=lambda hop: hop.neighbor)),
            unreached=tuple(unreached),
            area=self._graph.area.name,
        )

    def _hop(self, link: Link, neighbor: RouterId) -> NextHop:
        return next_hop(link, neighbor, self._names[neighbor], 4)

    def _branch(self, router: RouterId, known: set[RouterId]) -> list[RouterId]:
        """The routers from this one up to the root, or up to the first that is in `known`."""
        branch = [router]
        while branch[-1] in self._parents and branch[-1] not in known:
            branch.append(self._parents[branch[-1]][0])
        return branch

    @cached_property
    def _parents(self) -> dict[RouterId, tuple[RouterId, Link]]:
        """Each router's parent and the parent's link to it. Parents come before children."""
        graph = self._graph
        hops, edges = _parent_edges(self._paths)
        nodes = np.flatnonzero(graph.is_router & (edges >= 0))
        nodes = nodes[np.argsort(hops[nodes])]
        found = zip(
            nodes.tolist(), edges[nodes].tolist(), graph.source[edges[nodes]].tolist(), strict=True
        )
        return {
            graph.routers[node].id: (graph.routers[parent].id, graph.links[edge])
            for node, edge, parent in found
        }

    @cached_property
    def _nodes(self) -> dict[RouterId, TreeNode]:
        distance, index = self._paths.distance.tolist(), self._graph.index
        nodes = {self.root: TreeNode(self._names[self.root], None, 0, 0, 0)}
        for router, (parent, link) in self._parents.items():
            above, delay = nodes[parent], link.attributes.delay_us
            total = None if delay is None or above.delay_us is None else above.delay_us + delay
            cost = min(int(distance[index[router]]), MAX_COST)
            nodes[router] = TreeNode(self._names[router], above.router, cost, above.hops + 1, total)
        return nodes
