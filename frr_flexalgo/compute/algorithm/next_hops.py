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

_MAX_CACHED_KEYS = 4096


def next_hop(link: Link, neighbor: RouterId, name: str, version: int) -> NextHop:
    """The next hop to a neighbour over a link, for routes of this IP version."""
    addresses = (g.address(version) for g in link.gateways if g.neighbor == neighbor)
    return NextHop(name, link.interface, next(addresses, None))


class NextHops:
    """The result of one SPF run by router ID, with first hops resolved to `NextHop` values."""

    def __init__(
        self, paths: ShortestPaths, names: Mapping[RouterId, str], earlier: "NextHops | None" = None
    ) -> None:
        """With the same first hops as `earlier`, share its cache of resolved next hops."""
        self.paths = paths
        self._graph = paths.topology.graph
        self._names = names
        self._next_hops: dict[tuple[bytes, int], tuple[NextHop, ...]] = {}
        self._single: dict[tuple[FirstHop, int], tuple[NextHop, ...]] = {}
        if (
            earlier
            and earlier._identities == self._identities
            and len(earlier._next_hops) < _MAX_CACHED_KEYS
        ):
            self._next_hops = earlier._next_hops

    def cost(self, router: RouterId) -> float:
        """The distance to a router; infinite if it is unreachable."""
        return self.paths.distance.item(self._graph.index[router])

    def cost_changed_since(self, earlier: "NextHops") -> Mask:
        """A mask of the nodes whose cost differs from that in the previous graph.

        With a zero-cost neighbour, hop counts affect next hops, so treat every node as changed.
        """
        if self.paths.has_zero_cost_neighbor or earlier.paths.has_zero_cost_neighbor:
            return np.ones(self._graph.size, dtype=bool)
        differs: Mask = self.paths.distance != self._graph.renumbered(earlier.paths.distance, inf)
        return differs

    def next_hops_changed_since(self, earlier: "NextHops") -> Mask:
        """A mask of the nodes whose next hops differ from those in the previous graph."""
        now, before = (
            self.paths.is_next_hop,
            self._graph.renumbered(earlier.paths.is_next_hop, False),
        )
        if self._identities == earlier._identities:
            differs: Mask = np.logical_or.reduce(now != before)
            return differs
        differs = np.zeros(self._graph.size, dtype=bool)
        for identity in {*self._identities, *earlier._identities}:
            here, there = ([one == identity for one in r._identities] for r in (self, earlier))
            differs |= now[here].any(axis=0) != before[there].any(axis=0)
        return differs

    def identity(self, hop: FirstHop) -> Hashable:
        """The neighbour, interface and addresses of a first hop; comparable between graphs."""
        link, neighbor = self._graph.links[hop.edge], self._graph.nodes.ids[hop.neighbor]
        return neighbor, self._names[neighbor], link.interface, link.gateways

    @cached_property
    def _identities(self) -> list[Hashable]:
        return list(map(self.identity, self.paths.first_hops))

    def towards(self, routers: Sequence[RouterId], version: int) -> tuple[NextHop, ...]:
        """The ECMP next hops towards a set of equally distant routers."""
        key = self.paths.ecmp_key([self._graph.index[r] for r in routers])
        if (key, version) not in self._next_hops:
            self._next_hops[key, version] = self.resolve(self.paths.first_hops_for(key), version)
        return self._next_hops[key, version]

    def single(self, hop: FirstHop, version: int) -> tuple[NextHop, ...]:
        """One first hop, which need not be on a shortest path, as a set of next hops."""
        if (hop, version) not in self._single:
            self._single[hop, version] = self.resolve([hop], version)
        return self._single[hop, version]

    def resolve(self, hops: Iterable[FirstHop], version: int) -> tuple[NextHop, ...]:
        graph, found = self._graph, set()
        for edge, node in hops:
            neighbor = graph.nodes.ids[node]
            found.add(next_hop(graph.links[edge], neighbor, self._names[neighbor], version))
        return tuple(sorted(found, key=lambda hop: (hop.neighbor, hop.interface or "")))
