"""Backups inside an algorithm's own topology: LFA (RFC 5286) and remote LFA (RFC 7490)."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from functools import cached_property
from itertools import starmap
from math import inf
from weakref import proxy

import numpy as np
from scipy.sparse.csgraph import dijkstra

from frr_flexalgo.compute.algorithm.spf import FirstHop
from frr_flexalgo.compute.graph.columns import Costs, Mask
from frr_flexalgo.compute.routing.prefixes import PrefixTable
from frr_flexalgo.compute.routing.selection import Rib, RouteCandidate
from frr_flexalgo.model.ids import RouterId
from frr_flexalgo.model.prefix import Address, Prefix
from frr_flexalgo.model.results import Forwarding, NextHop, Route
from frr_flexalgo.model.topology import EXTERNAL, AreaKind, Protection, RouteType, TunnelEnd

_Backup = tuple[str, tuple[NextHop, ...]]
_UNPROTECTED: _Backup = ("unprotected", ())


class Lfa:
    """In a live network a tunnel needs an address at each end; `offline`, every router will do."""

    def __init__(
        self,
        routing: Rib,
        prefixes: PrefixTable,
        settings: Mapping[int, Protection],
        *,
        offline: bool,
    ) -> None:
        self._routing = routing
        self._settings = settings
        self._alternates = alternates = {
            key: _Alternates(routing, key, None if offline else prefixes.tunnel_ends)
            for key in routing.reaches
            if settings.get(key[1], Protection.NONE) is not Protection.NONE
        }
        for (area, algorithm), here in alternates.items():
            here.elsewhere = [
                proxy(o) for (a, n), o in alternates.items() if a != area and n == algorithm
            ]

    def __contains__(self, key: tuple[int, int]) -> bool:
        """Whether routes in this area and algorithm are to be protected."""
        return key in self._alternates

    def moved_since(self, earlier: "Lfa", key: tuple[int, int]) -> Mask:
        """The nodes whose prefixes may have other backups, though their next hops stay."""
        return self._alternates[key].moved_since(earlier._alternates[key])

    def routes(self) -> Iterator[Route]:
        return starmap(self.route, self._routing.ways.items())

    def route(self, prefix: Prefix, way: RouteCandidate) -> Route:
        _, _, backups, how = self._protected(prefix, way)
        return self._routing.route(prefix, way, backups, how)

    def forwarding(self, prefix: Prefix, way: RouteCandidate) -> Forwarding:
        algorithm, hops, backups, how = self._protected(prefix, way)
        return Forwarding(algorithm, hops, backups, how is not None)

    def _protected(
        self, prefix: Prefix, way: RouteCandidate
    ) -> tuple[int, tuple[NextHop, ...], tuple[NextHop, ...], str | None]:
        """The algorithm, the next hops, and where asked for the backups and their kind."""
        algorithm, hops = way.origin.advertised.algorithm, self._routing.next_hops(prefix, way)
        how: str | None = None
        backups: tuple[NextHop, ...] = ()
        if around := self._alternates.get((way.area, algorithm)):
            how = "ecmp" if len(hops) > 1 and around.has_two_links(way) else "unprotected"
            if len(hops) == 1 and way.routers:
                remote = self._settings[algorithm] is Protection.REMOTE_LFA
                how, backups = around.backup(prefix, way, remote=remote)
        return algorithm, hops, backups, how


class _Alternates:
    """The distances from the root's neighbours, in one algorithm and area."""

    def __init__(self, routing: Rib, key: tuple[int, int], ends: set[Prefix] | None) -> None:
        """`ends` are the prefixes that are for tunnels; None if no addresses are needed."""
        self._reach = reach = routing.reaches[key]
        self._routing = routing
        self._area, self._algorithm = key
        self._end_prefixes = ends
        self._root = reach.paths.root
        self._pruned = pruned = reach.paths.pruned
        self._graph = graph = pruned.graph
        self._transit: Mask = pruned.kept & ~graph.overloaded[graph.source]
        self._matrix = graph.edges.matrix(self._transit, pruned.weights)
        self._hops = reach.paths.hops_over(pruned.kept)
        self._beside: dict[FirstHop, tuple[list[FirstHop], list[int]]] = {}
        self._from: dict[int, Costs] = {}
        self._remote: dict[tuple[FirstHop, int], tuple[int, _Backup]] = {}
        self.elsewhere: list[_Alternates] = []
        """The same algorithm in the root's other areas. Weakly, as a cycle would keep whole graphs
        alive.
        """

    def moved_since(self, earlier: "_Alternates") -> Mask:
        """A backup rests on the distances to its prefix from the nodes around the root, on those
        among them, and on the ends of tunnels.
        """
        graph = self._graph
        # Where areas meet, it rests on the distances from every border router too.
        if self.elsewhere or self._surroundings() != earlier._surroundings():
            return np.ones(graph.size, dtype=bool)
        moved = self._reach.repriced_since(earlier._reach)
        for now, before in zip(self._around, earlier._around, strict=True):
            moved |= self._distances(now) != graph.renumbered(earlier._distances(before), np.inf)
        for (primary, version), (_, backup) in earlier._remote.items():
            key = self._hops[earlier._hops.index(primary)], version
            self._remote[key] = self._remote_backup(*key)
            if self._remote[key][1] != backup:
                return np.ones(graph.size, dtype=bool)
        return moved

    @cached_property
    def _around(self) -> list[int]:
        """The root, its segments and its neighbours."""
        return sorted({self._root}.union(*([h.neighbor, *self._failing(h)] for h in self._hops)))

    def _surroundings(self) -> object:
        graph, weights = self._graph, self._pruned.weights
        return [self._distances(node)[self._around].tolist() for node in self._around], [
            (
                self._reach.identity(hop),
                weights.item(hop.edge),
                graph.links[hop.edge].to,
                hop.edge - self._hops[0].edge,
                graph.router(hop.neighbor).border,
                hop in self._reach.paths.first_hops,
            )
            for hop in self._hops
        ]

    def has_two_links(self, way: RouteCandidate) -> bool:
        return len({hop.edge for hop in self._primaries(way)}) > 1

    def _primaries(self, way: RouteCandidate) -> list[FirstHop]:
        paths, index = self._reach.paths, self._graph.index
        return paths.chosen(paths.choice([index[router] for router in way.routers]))

    def backup(self, prefix: Prefix, way: RouteCandidate, *, remote: bool) -> _Backup:
        primary, exits = self._primaries(way)[0], self._exits(prefix, way)
        advertised = way.origin.advertised
        first_hand = advertised.type is RouteType.INTRA_AREA and not advertised.readvertised

        costs: dict[int, float] = {}

        def cost(node: int) -> float:
            if node not in costs:
                costs[node] = self._cost(node, exits)
            return costs[node]

        def avoids(start: int, node: int) -> bool:
            """RFC 5286's inequality: none of the shortest paths from `start` passes the node."""
            delivers = first_hand and any(far == start for far, _ in exits)
            return delivers or cost(start) < self._distances(start).item(node) + cost(node)

        if primary not in self._beside:
            self._beside[primary] = self._others(primary), self._failing(primary)
        (others, failing), exit_abrs = self._beside[primary], self._exit_abrs(prefix, way, exits)
        # Beyond this area the path is unknown, and may well pass a border router again.
        may_return = not first_hand and self._graph.router(primary.neighbor).border
        ranked = [
            (
                may_return
                or hop.neighbor == primary.neighbor
                or not avoids(hop.neighbor, primary.neighbor),
                self._pruned.weights.item(hop.edge) + cost(hop.neighbor),
                -hop.neighbor,
                hop,
            )
            for hop in others
            if all(avoids(hop.neighbor, node) for node in (*failing, *exit_abrs))
        ]
        if ranked:
            link_only, *_, best = min(ranked)
            return "link" if link_only else "node", self._reach.alone(best, prefix.version)
        if not remote:
            return _UNPROTECTED
        if (primary, prefix.version) not in self._remote:
            self._remote[primary, prefix.version] = self._remote_backup(primary, prefix.version)
        end, backup = self._remote[primary, prefix.version]
        return backup if all(avoids(end, node) for node in exit_abrs) else _UNPROTECTED

    def _cost(self, node: int, exits: Sequence[tuple[int, float]]) -> float:
        to = self._distances(node).item
        return min([to(far) + metric for far, metric in exits], default=inf)

    def _exit_abrs(
        self, prefix: Prefix, way: RouteCandidate, exits: Sequence[tuple[int, float]]
    ) -> list[int]:
        """The routers that may send the packet back through another area (RFC 5286 section 6.3).

        One that is nearer to the prefix than the root cannot. Nor can one in IS-IS, where a router
        leaves a level only for a route that the root would prefer too.
        """
        if self._graph.area.kind in (AreaKind.LEVEL_1, AreaKind.LEVEL_2):
            return []
        found = []
        for other, node, there in self._shared:
            here = self._cost(node, exits)
            if way.origin.advertised.type in EXTERNAL:
                may_leave = here >= way.cost
            else:
                may_leave = way.cost <= other._cost(there, other._exits(prefix, way)) <= here
            found += [node] * may_leave
        return found

    @cached_property
    def _shared(self) -> list[tuple["_Alternates", int, int]]:
        """The other routers that are in this area and another of the root's, with both nodes."""
        here = self._graph
        return [
            (other, here.index[router], other._graph.index[router])
            for other in self.elsewhere
            if other._graph.area.multi_topology == here.area.multi_topology
            for router in here.area.routers.keys() & other._graph.area.routers.keys()
            if router != self._routing.root
        ]

    def _exits(self, prefix: Prefix, way: RouteCandidate) -> Sequence[tuple[int, float]]:
        """The routers of this area that advertise the prefix as the chosen ones do, with its
        metric.
        """
        index, kind = self._graph.index, way.origin.advertised.type
        if kind in EXTERNAL:
            return [(index[r], way.cost - self._reach.cost(r)) for r in way.routers]
        return [
            (index[origin.router], origin.advertised.metric)
            for origin in self._routing.origins[prefix]
            if (origin.area, origin.advertised.type) == (self._area, kind)
            and index[origin.router] != self._root
            and self._pruned.takes_part[index[origin.router]]
        ]

    def _distances(self, node: int) -> Costs:
        """An overloaded router reaches only itself, as nobody may hand it traffic for another."""
        if node not in self._from:
            self._from[node] = dijkstra(self._matrix, indices=[node])[0]
        return self._from[node]

    def _others(self, primary: FirstHop) -> list[FirstHop]:
        """The first hops that outlive the primary link, or the whole of its segment."""
        target = self._graph.target
        shared = not self._graph.is_router[target[primary.edge]]
        return [
            hop
            for hop in self._hops
            if hop.edge != primary.edge
            and not (shared and target[hop.edge] == target[primary.edge])
        ]

    def _failing(self, primary: FirstHop) -> list[int]:
        """What a backup must not pass: the root, and both nodes of the primary link's segment."""
        to = self._graph.links[primary.edge].to
        return [self._root, *([self._graph.index[to], self._graph.index[to] + 1] if to < 0 else [])]

    def _remote_backup(self, primary: FirstHop, version: int) -> tuple[int, _Backup]:
        """The nearest router that is in both the extended P-space and the Q-space."""
        graph, failing = self._graph, self._failing(primary)
        targets = [primary.neighbor, *failing]
        to_far_end, *to_failing = dijkstra(self._matrix.T.tocsr(), indices=targets)
        onward = [self._distances(node)[primary.neighbor] for node in failing]
        q_space = np.logical_and.reduce(
            [to_far_end < to + on for to, on in zip(to_failing, onward, strict=True)]
        )
        q_space &= graph.is_router & ~graph.overloaded
        ends = None if self._end_prefixes is None else self._tunnel_ends(version)
        # On the way there, a router might prefer another area. Level 1 is preferred anyway.
        shared = [] if graph.area.kind is AreaKind.LEVEL_1 else [n for _, n, _ in self._shared]
        ranked = []
        for hop in self._others(primary):
            distance = self._distances(hop.neighbor)
            p_space = np.logical_and.reduce(
                [distance < distance[n] + self._distances(n) for n in failing]
            )
            for node in shared:
                beyond = distance >= distance[node] + self._distances(node)
                beyond[node] = False
                p_space &= ~beyond
            ranked += [
                (self._pruned.weights[hop.edge] + distance[node], -node, hop)
                for node in np.flatnonzero(p_space & q_space).tolist()
                if node != self._root and (ends is None or graph.nodes.ids[node] in ends)
            ]
        if not ranked:
            return self._root, _UNPROTECTED
        _, negated, hop = min(ranked)
        end = graph.nodes.ids[-negated]
        (first,) = self._reach.alone(hop, version)
        hop_via = replace(
            first, via=self._routing.names[end], via_address=(ends and ends[end]) or None
        )
        return -negated, ("remote", (hop_via,))

    def _tunnel_ends(self, version: int) -> dict[RouterId, Address]:
        """Who accepts tunnels; nobody unless the root has an address to send them from."""
        if not any(
            r == self._routing.root and p.version == version for p, r in self._ends[TunnelEnd.SENDS]
        ):
            return {}
        return {
            router: p.address for p, router in self._ends[TunnelEnd.ACCEPTS] if p.version == version
        }

    @cached_property
    def _ends(self) -> dict[TunnelEnd, list[tuple[Prefix, RouterId]]]:
        return {
            role: [
                (prefix, origins[0].router)
                for prefix in sorted(self._end_prefixes or ())
                if (
                    origins := [
                        o
                        for o in self._routing.origins[prefix]
                        if o.area == self._area and not o.advertised.readvertised
                    ]
                )
                and len(origins) == 1
                and origins[0].advertised.algorithm == self._algorithm
                and origins[0].advertised.tunnel & role
            ]
            for role in (TunnelEnd.SENDS, TunnelEnd.ACCEPTS)
        }
