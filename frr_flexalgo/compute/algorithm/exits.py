"""Every router's steered paths to a prefix that several routers advertise.

A router's exits are the advertisers that its unmarked packets can reach first. An advertiser is its
own exit, whatever its metric, since it may hold the prefix. Any other router has the exits of its
IGP next hops. A steered packet may go from u to v only if v's exits are among u's, and among such
steps it takes the algorithm's shortest path. The set only shrinks on the way, so the packet ends
where an unmarked one could. A prefix's metric thus counts in the IGP's units alone.
"""

from collections.abc import Hashable, Mapping
from functools import cached_property
from typing import TypeAlias

import numpy as np

from frr_flexalgo.compute.algorithm.pruning import AlgorithmTopology
from frr_flexalgo.compute.algorithm.spf import FirstHop
from frr_flexalgo.compute.graph.columns import Costs, Indices, Mask
from frr_flexalgo.compute.graph.graph import Graph
from frr_flexalgo.model.ids import RouterId
from frr_flexalgo.model.topology import Metric

Exits: TypeAlias = tuple[tuple[RouterId, int], ...]
"""The routers that advertise a prefix, each with its metric."""


class ExitPaths:
    """The paths of all routers in a class's topology to one set of exits.

    With `nearest` they lead to the nearest exit of the best metric, whichever the IGP would take.
    """

    def __init__(self, topology: AlgorithmTopology, exits: Exits, *, nearest: bool) -> None:
        self.topology = topology
        graph = topology.graph
        self._steps = steps = graph.edges.steps
        metrics = {graph.index[router]: metric for router, metric in exits}
        is_exit = np.zeros(graph.size, dtype=bool)
        is_exit[list(metrics)] = True
        self._allowed: Mask = topology.kept[steps.edge] & topology.kept[steps.onward]
        self._allowed &= ~is_exit[steps.sender]
        if nearest:
            ends = {node: 0 for node, metric in metrics.items() if metric == min(metrics.values())}
        else:
            self._allowed &= _keeps_exits(graph, metrics, steps.sender, steps.receiver)
            ends = dict.fromkeys(metrics, 0)
        weights = topology.weights[steps.edge]
        self.cost, self._is_next = _towards(graph, self._allowed, weights, ends)
        # Across a metric of zero two routers are equally far, and each could take the other.
        if (is_free := self._is_next & (weights == 0)).any():
            hops = steps.distances(self._is_next, np.ones(len(weights)), ends)
            self._is_next &= ~is_free | (hops[steps.receiver] < hops[steps.sender])

    def first_hops(self, root: int) -> list[FirstHop]:
        """The equal-cost first hops of a router. An exit has none."""
        return self._hops(self._is_next, root)

    def alternates(self, root: int, segment: int | None) -> list[FirstHop]:
        """A router's allowed first hops whose paths avoid it, and the pseudonode `segment`."""
        steps, target = self._steps, self.topology.graph.target
        avoided = [root]
        if segment is not None:
            avoided += steps.sender[self._is_next & (target[steps.edge] == segment)].tolist()
        is_clear = np.isfinite(self.cost) & ~self.passing(avoided)
        return self._hops(self._allowed & is_clear[steps.receiver], root)

    def passing(self, routers: list[int]) -> Mask:
        """A mask of these routers, and of all whose paths lead through one of them."""
        found: Mask = np.logical_or.reduce(self._steps.reachable(self._is_next, routers))
        return found

    def longest_path(self, root: int) -> int:
        """The hops of the longest of a router's equal-cost paths."""
        sender, receiver = self._next_steps
        hops = np.zeros(len(self.cost), dtype=np.intp)
        while (hops[sender] <= hops[receiver]).any():
            np.maximum.at(hops, sender, hops[receiver] + 1)
        return int(hops[root])

    def digest(self, root: int) -> Hashable:
        """A value that stays the same for as long as a router's paths do."""
        (sender, receiver), ids = self._next_steps, self.topology.graph.nodes.ids
        on_path, size = np.arange(len(self.cost)) == root, 0
        while size != (size := int(on_path.sum())):
            on_path[receiver[on_path[sender]]] = True
        pairs = zip(
            sender[on_path[sender]].tolist(), receiver[on_path[sender]].tolist(), strict=True
        )
        return frozenset((ids[near], ids[far]) for near, far in pairs)

    @cached_property
    def _next_steps(self) -> tuple[Indices, Indices]:
        return self._steps.sender[self._is_next], self._steps.receiver[self._is_next]

    def _hops(self, among: Mask, root: int) -> list[FirstHop]:
        steps = self._steps
        found = np.flatnonzero(among & (steps.sender == root))
        return sorted(map(FirstHop, steps.edge[found].tolist(), steps.receiver[found].tolist()))


def reaching(graph: Graph, exits: Exits, one: RouterId) -> Mask:
    """A mask of the routers that have this one among their exits."""
    metrics = {graph.index[router]: metric for router, metric in exits}
    found: Mask = _exits_of_all(graph, metrics)[list(metrics).index(graph.index[one])]
    return found


def joins_keeping_exits(graph: Graph, exits: Exits) -> Mask:
    """A mask of the steps that multicast from these exits may take. Its joins go the other way."""
    steps, metrics = graph.edges.steps, {graph.index[router]: metric for router, metric in exits}
    keeps = _keeps_exits(graph, metrics, steps.receiver, steps.sender)
    return keeps & ~np.isin(steps.receiver, list(metrics))


def _exits_of_all(graph: Graph, metrics: Mapping[int, int]) -> Mask:
    """For each exit, a mask of the routers whose unmarked packets can reach it first."""
    steps, is_exit = graph.edges.steps, np.zeros(graph.size, dtype=bool)
    is_exit[list(metrics)] = True
    weights = graph.metric(Metric.IGP)[steps.edge]
    _, by_igp = _towards(graph, graph.igp_usable[steps.edge], weights, metrics)
    return np.array(steps.reachable(by_igp & ~is_exit[steps.sender], list(metrics)))


def _keeps_exits(graph: Graph, metrics: Mapping[int, int], start: Indices, end: Indices) -> Mask:
    """For each pair of routers, whether the second has exits, all of which the first has too."""
    exits = np.packbits(_exits_of_all(graph, metrics), axis=0)
    near, far = exits[:, start], exits[:, end]
    keeps: Mask = (far.max(axis=0) > 0) & ((far & ~near).max(axis=0) == 0)
    return keeps


def _towards(
    graph: Graph, usable: Mask, weights: Costs, ends: Mapping[int, int]
) -> tuple[Costs, Mask]:
    """Each router's cost to the nearest end, with that end's metric, and the steps that give it."""
    steps = graph.edges.steps
    overloaded = graph.overloaded[steps.sender]
    cost = steps.distances(usable & ~overloaded, weights, ends)
    through = np.where(usable, weights + cost[steps.receiver], np.inf)
    # An overloaded router carries no transit, so it gets its cost only after the others.
    np.minimum.at(cost, steps.sender[overloaded], through[overloaded])
    return cost, (through < np.inf) & (through == cost[steps.sender])
