"""Cost and next hops from one root to each router, in one algorithm and area."""

from collections.abc import Hashable, Iterable, Mapping, Sequence
from functools import cached_property
from math import inf

import numpy as np

from frr_flexalgo.compute.algorithm.spf import FirstHop, ShortestPaths
from frr_flexalgo.compute.graph.columns import Mask
from frr_flexalgo.model.ids import RouterId
from frr_flexalgo.model.results import NextHop
from frr_flexalgo.model.topology import Link

_KEPT_CHOICES = 4096


def next_hop(link: Link, neighbor: RouterId, name: str, version: int) -> NextHop:
    addresses = (g.address(version) for g in link.gateways if g.neighbor == neighbor)
    return NextHop(name, link.interface, next(addresses, None))


class NextHops:
    def __init__(
        self, paths: ShortestPaths, names: Mapping[RouterId, str], earlier: "NextHops | None" = None
    ) -> None:
        self.paths = paths
        self._graph = paths.pruned.graph
        self._names = names
        self._next_hops: dict[tuple[bytes, int], tuple[NextHop, ...]] = {}
        self._alone: dict[tuple[FirstHop, int], tuple[NextHop, ...]] = {}
        if (
            earlier
            and earlier._identities == self._identities
            and len(earlier._next_hops) < _KEPT_CHOICES
        ):
            self._next_hops = earlier._next_hops

    def cost(self, router: RouterId) -> float:
        return self.paths.distance.item(self._graph.index[router])

    def repriced_since(self, earlier: "NextHops") -> Mask:
        """The nodes whose cost differs. `earlier` is of the graph that this one follows.

        Beside a free neighbour hops count too, so there it may be any.
        """
        if self.paths.has_free_neighbor or earlier.paths.has_free_neighbor:
            return np.ones(self._graph.size, dtype=bool)
        differs: Mask = self.paths.distance != self._graph.renumbered(earlier.paths.distance, inf)
        return differs

    def rerouted_since(self, earlier: "NextHops") -> Mask:
        """The nodes whose next hops differ."""
        now, before = self.paths.allowed, self._graph.renumbered(earlier.paths.allowed, False)
        if self._identities == earlier._identities:
            differs: Mask = np.logical_or.reduce(now != before)
            return differs
        differs = np.zeros(self._graph.size, dtype=bool)
        for identity in {*self._identities, *earlier._identities}:
            here, there = ([one == identity for one in r._identities] for r in (self, earlier))
            differs |= now[here].any(axis=0) != before[there].any(axis=0)
        return differs

    def identity(self, hop: FirstHop) -> Hashable:
        """All that makes a first hop into a next hop, and that outlasts a graph."""
        link, neighbor = self._graph.links[hop.edge], self._graph.nodes.ids[hop.neighbor]
        return neighbor, self._names[neighbor], link.interface, link.gateways

    @cached_property
    def _identities(self) -> list[Hashable]:
        return list(map(self.identity, self.paths.first_hops))

    def next_hops(self, routers: Sequence[RouterId], version: int) -> tuple[NextHop, ...]:
        """Towards routers that are equally near."""
        return self.chosen(self.paths.choice([self._graph.index[r] for r in routers]), version)

    def chosen(self, choice: bytes, version: int) -> tuple[NextHop, ...]:
        if (choice, version) not in self._next_hops:
            self._next_hops[choice, version] = self._named(self.paths.chosen(choice), version)
        return self._next_hops[choice, version]

    def alone(self, hop: FirstHop, version: int) -> tuple[NextHop, ...]:
        if (hop, version) not in self._alone:
            self._alone[hop, version] = self._named([hop], version)
        return self._alone[hop, version]

    def _named(self, hops: Iterable[FirstHop], version: int) -> tuple[NextHop, ...]:
        graph, found = self._graph, set()
        for edge, node in hops:
            neighbor = graph.nodes.ids[node]
            found.add(next_hop(graph.links[edge], neighbor, self._names[neighbor], version))
        return tuple(sorted(found, key=lambda hop: (hop.neighbor, hop.interface or "")))
