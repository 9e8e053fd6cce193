"""Loop-Free Alternates (LFA, RFC 5286) and remote LFAs (RFC 7490) in an algorithm's own topology.

In the RFCs' letters, the root is S, the primary neighbour E, an alternate neighbour N, the
destination D, and a pseudonode PN.
"""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import replace
from functools import cached_property
from itertools import starmap
from math import inf
from weakref import proxy

import numpy as np
from scipy.sparse.csgraph import dijkstra

from frr_flexalgo.compute.algorithm.native import LayeredGraph
from frr_flexalgo.compute.algorithm.spf import FirstHop
from frr_flexalgo.compute.graph.columns import Costs, Keys, Mask, as_keys
from frr_flexalgo.compute.routing.costed_out import CostedOut
from frr_flexalgo.compute.routing.prefixes import Origin
from frr_flexalgo.compute.routing.selection import Rib, RouteCandidate
from frr_flexalgo.model.ids import RouterId
from frr_flexalgo.model.prefix import Address, Prefix
from frr_flexalgo.model.results import Forwarding, NextHop, Route
from frr_flexalgo.model.topology import EXTERNAL, AreaKind, Protection, TunnelEnd

TunnelEnds = Callable[[], Mapping[Prefix, Sequence[Origin]]]
"""Gives the algorithm prefixes at which remote LFA tunnels start or end, with their origins."""
_Backup = tuple[str, tuple[NextHop, ...]]
"""The kind of protection, as a route shows it, and the backup next hops."""
_UNPROTECTED: _Backup = ("unprotected", ())
_LEVELS = (AreaKind.LEVEL_1, AreaKind.LEVEL_2)


class Lfa:
    """Adds backup next hops to a RIB's routes, in the algorithms that `settings` protects.

    In a live network a repair tunnel needs an advertised address at each end. Without
    `tunnel_ends`, any router can be a PQ node.
    """

    def __init__(
        self, rib: Rib, settings: Mapping[int, Protection], tunnel_ends: TunnelEnds | None
    ) -> None:
        self._rib = rib
        self._settings = settings
        self._alternates = alternates = {
            key: _Alternates(rib, key, tunnel_ends)
            for key in rib.spf
            if settings.get(key[1], Protection.NONE) is not Protection.NONE
        }
        for (area, algorithm), here in alternates.items():
            here.other_areas = [
                proxy(o) for (a, n), o in alternates.items() if a != area and n == algorithm
            ]

    def __contains__(self, key: tuple[int, int]) -> bool:
        """Whether routes in this area and algorithm are to be protected."""
        return key in self._alternates

    def backups_changed_since(self, earlier: "Lfa", key: tuple[int, int]) -> Mask:
        """A mask of the nodes whose prefixes may have new backups, even with the same next hops."""
        return self._alternates[key].backups_changed_since(earlier._alternates[key])

    def backup_keys(self, key: tuple[int, int]) -> Keys | None:
        """A key for each node. The prefixes that start at one node each, and at no other in the
        area, have the same next hops and backups if those nodes have the same key.

        None if the backups depend on more than the node.
        """
        return self._alternates[key].backup_keys

    def routes(self) -> Iterator[Route]:
        return starmap(self.route, self._rib.selected.items())

    def route(self, prefix: Prefix, selected: RouteCandidate) -> Route:
        _, _, backups, protection = self._protected(prefix, selected)
        return self._rib.route(prefix, selected, backups, protection)

    def forwarding(self, prefix: Prefix, selected: RouteCandidate) -> Forwarding:
        algorithm, hops, backups, protection = self._protected(prefix, selected)
        return Forwarding(algorithm, hops, backups, protection is not None)

    def _protected(
        self, prefix: Prefix, selected: RouteCandidate
    ) -> tuple[int, tuple[NextHop, ...], tuple[NextHop, ...], str | None]:
        """A route's algorithm, next hops, backups and kind of protection (None if not wanted)."""
        algorithm = selected.origin.advertised.algorithm
        hops = self._rib.next_hops(prefix, selected)
        protection: str | None = None
        backups: tuple[NextHop, ...] = ()
        if alternates := self._alternates.get((selected.area, algorithm)):
            protection = (
                "ecmp" if len(hops) > 1 and alternates.has_two_links(selected) else "unprotected"
            )
            if len(hops) == 1 and selected.routers:
                remote = self._settings[algorithm] is Protection.REMOTE_LFA
                protection, backups = alternates.backup(prefix, selected, remote=remote)
        return algorithm, hops, backups, protection


class _Alternates:
    """The LFA computation for one algorithm and area, with an SPF from each neighbour."""

    def __init__(self, rib: Rib, key: tuple[int, int], tunnel_ends: TunnelEnds | None) -> None:
        self._spf = spf = rib.spf[key]
        self._rib = rib
        self._area, self._algorithm = key
        self._tunnel_ends = tunnel_ends
        self._root = spf.paths.root
        self._topology = topology = spf.paths.topology
        self._graph = graph = topology.graph
        self._transit: Mask = topology.kept & ~graph.overloaded[graph.source]
        self._matrix = graph.edges.matrix(self._transit, topology.weights)
        self._layers = LayeredGraph(topology, self._transit) if topology.is_mixed else None
        self._hops = spf.paths.hops_over(topology.kept)
        self._costed_out = CostedOut(topology)
        self._barred = {hop for hop in self._hops if self._costed_out.bars(hop)}
        self._per_primary: dict[FirstHop, tuple[list[FirstHop], list[int]]] = {}
        self._distances_from: dict[int, Costs] = {}
        if not (self._layers or graph.overloaded[self._root]):
            self._distances_from[self._root] = spf.paths.distance
        self._costs_from: dict[int, Costs] = {}
        self._remote: dict[tuple[FirstHop, int], tuple[int, _Backup]] = {}
        self.other_areas: list[_Alternates] = []
        """The alternates of this algorithm in the root's other areas.

        The references are weak, as a cycle would keep whole graphs alive.
        """

    def backups_changed_since(self, earlier: "_Alternates") -> Mask:
        """A mask of the nodes whose prefixes may have other backups than in `earlier`.

        A backup depends on the distances to its prefix from the root's neighbourhood, on the
        distances within that neighbourhood, and on the PQ nodes.
        """
        graph = self._graph
        if self._depends_on_far_routers or earlier._depends_on_far_routers:
            return np.ones(graph.size, dtype=bool)
        if self._neighborhood_state() != earlier._neighborhood_state():
            return np.ones(graph.size, dtype=bool)
        changed = self._spf.cost_changed_since(earlier._spf)
        for now, before in zip(self._neighborhood, earlier._neighborhood, strict=True):
            changed |= self._distances(now) != graph.renumbered(earlier._distances(before), np.inf)
        for (primary, version), (_, backup) in earlier._remote.items():
            key = self._hops[earlier._hops.index(primary)], version
            self._remote[key] = self._remote_lfa(*key)
            if self._remote[key][1] != backup:
                return np.ones(graph.size, dtype=bool)
        return changed

    @cached_property
    def backup_keys(self) -> Keys | None:
        """For each node, its next hops, and how much farther it is from each node of the root's
        neighbourhood than from the root. RFC 5286's inequalities compare only those differences.
        """
        if self._depends_on_far_routers:
            return None
        paths, near = self._spf.paths, self._neighborhood
        from_root = np.where(paths.distance < inf, paths.distance, 0)
        facts = np.zeros((self._graph.size, len(near) + len(paths.first_hops) + 1))
        for column, node in enumerate(near):
            facts[:, column] = self._distances(node) - from_root
        facts[:, len(near) : -1] = paths.is_next_hop.T
        # A neighbour delivers its own prefixes whatever the distances.
        facts[near, -1] = range(1, len(near) + 1)
        return as_keys(facts)

    @property
    def _depends_on_far_routers(self) -> bool:
        """Whether backups depend on the distances from more than the root's neighbourhood.

        Where OSPF areas meet they do on those from every ABR, and beside native routers on those
        from each PQ node.
        """
        return bool(self._layers or (self.other_areas and self._graph.area.kind not in _LEVELS))

    @cached_property
    def _neighborhood(self) -> list[int]:
        """The root, the pseudonodes of its segments, and its neighbours."""
        return sorted({self._root}.union(*([h.neighbor, *self._to_avoid(h)] for h in self._hops)))

    def _neighborhood_state(self) -> object:
        """The root's links and its neighbourhood's distances; comparable between graphs."""
        graph, weights = self._graph, self._topology.weights
        distances = [self._distances(n)[self._neighborhood].tolist() for n in self._neighborhood]
        return distances, [
            (
                self._spf.identity(hop),
                weights.item(hop.edge),
                graph.links[hop.edge].to,
                hop.edge - self._hops[0].edge,
                graph.router(hop.neighbor).border,
                hop in self._spf.paths.first_hops,
                hop in self._barred,
            )
            for hop in self._hops
        ]

    def has_two_links(self, selected: RouteCandidate) -> bool:
        """Whether the ECMP next hops use more than one link or segment, and protect each other."""
        return len({self._graph.failing_with(hop.edge) for hop in self._primaries(selected)}) > 1

    def _primaries(self, selected: RouteCandidate) -> list[FirstHop]:
        paths, index = self._spf.paths, self._graph.index
        return paths.first_hops_for(paths.ecmp_key([index[router] for router in selected.routers]))

    def backup(self, prefix: Prefix, selected: RouteCandidate, *, remote: bool) -> _Backup:
        """The backup for a route with one primary next hop.

        A node-protecting LFA is preferred to a link-protecting one, then the cheapest, then the
        neighbour of highest ID. Without an LFA, and with `remote`, the backup is a tunnel to a PQ
        node.
        """
        primary, advertisers = self._primaries(selected)[0], self._advertisers(prefix, selected)
        originated_here = selected.origin.advertised.is_first_hand

        costs: dict[int, float] = {}

        def cost(node: int) -> float:
            if node not in costs:
                costs[node] = self._cost(node, advertisers)
            return costs[node]

        def avoids(start: int, node: int) -> bool:
            """Whether Distance_opt(N, D) < Distance_opt(N, X) + Distance_opt(X, D).

            N is `start` and X is `node`. In RFC 5286 this is Inequality 1 (the loop-free criterion)
            for X = S, Inequality 3 (node-protecting) for X = E, and Inequality 4 (link-protecting
            on a broadcast link) for X = PN.
            """
            delivers = originated_here and any(advertiser == start for advertiser, _ in advertisers)
            return delivers or cost(start) < self._distances(start).item(node) + cost(node)

        if primary not in self._per_primary:
            self._per_primary[primary] = self._surviving_hops(primary), self._to_avoid(primary)
        surviving, to_avoid = self._per_primary[primary]
        exit_abrs = self._exit_abrs(prefix, selected, advertisers)
        # Beyond this area the path is unknown, and may well pass the primary ABR again.
        may_return = not originated_here and self._graph.router(primary.neighbor).border
        ranked = [
            (
                may_return
                or hop.neighbor == primary.neighbor
                or not avoids(hop.neighbor, primary.neighbor),
                self._topology.weights.item(hop.edge) + cost(hop.neighbor),
                -hop.neighbor,
                hop,
            )
            for hop in surviving
            if all(avoids(hop.neighbor, node) for node in (*to_avoid, *exit_abrs))
        ]
        if ranked:
            link_only, *_, best = min(ranked)
            return "link" if link_only else "node", self._spf.single(best, prefix.version)
        if not remote:
            return _UNPROTECTED
        if (primary, prefix.version) not in self._remote:
            self._remote[primary, prefix.version] = self._remote_lfa(primary, prefix.version)
        pq_node, backup = self._remote[primary, prefix.version]
        # Beside native routers, a PQ node's path to D need not go the way of its path to E.
        beyond_tunnel = (*to_avoid, *exit_abrs) if self._layers else exit_abrs
        return backup if all(avoids(pq_node, node) for node in beyond_tunnel) else _UNPROTECTED

    def _cost(self, node: int, advertisers: Sequence[tuple[int, float]]) -> float:
        """The distance from a node to a prefix, through the best of its advertisers."""
        to = self._costs(node).item
        return min([to(advertiser) + metric for advertiser, metric in advertisers], default=inf)

    def _exit_abrs(
        self, prefix: Prefix, selected: RouteCandidate, advertisers: Sequence[tuple[int, float]]
    ) -> list[int]:
        """The ABRs that may send the packet back through another area (RFC 5286 section 6.3).

        An ABR that is nearer to the prefix than the root cannot. Nor can one in IS-IS, where a
        router leaves a level only for a route that the root would prefer too.
        """
        if self._graph.area.kind in _LEVELS:
            return []
        found = []
        for other, node, there in self._shared_abrs:
            here = self._cost(node, advertisers)
            if selected.origin.advertised.type in EXTERNAL:
                may_leave = here >= selected.cost
            else:
                other_cost = other._cost(there, other._advertisers(prefix, selected))
                may_leave = selected.cost <= other_cost <= here
            if may_leave:
                found.append(node)
        return found

    @cached_property
    def _shared_abrs(self) -> list[tuple["_Alternates", int, int]]:
        """The other ABRs between this area and another of the root's.

        Each comes as that area's computation, the ABR's node here, and its node there.
        """
        here = self._graph
        return [
            (other, here.index[router], other._graph.index[router])
            for other in self.other_areas
            if other._graph.area.multi_topology == here.area.multi_topology
            for router in here.area.routers.keys() & other._graph.area.routers.keys()
            if router != self._rib.root
        ]

    def _advertisers(self, prefix: Prefix, selected: RouteCandidate) -> Sequence[tuple[int, float]]:
        """The nodes that advertise the prefix with the selected route type, and their metrics."""
        index, kind = self._graph.index, selected.origin.advertised.type
        if kind in EXTERNAL:
            return [(index[r], selected.cost - self._spf.cost(r)) for r in selected.routers]
        return [
            (index[origin.router], origin.advertised.metric)
            for origin in self._rib.origins[prefix]
            if (origin.area, origin.advertised.type) == (self._area, kind)
            and index[origin.router] != self._root
            and self._topology.participating[index[origin.router]]
        ]

    def _distances(self, node: int) -> Costs:
        """The distances from a node to all others.

        An overloaded router reaches only itself, since it must not be given transit traffic.
        """
        if node not in self._distances_from:
            self._distances_from[node] = dijkstra(self._matrix, indices=[node])[0]
        return self._distances_from[node]

    def _costs(self, node: int) -> Costs:
        """A node's own costs to all others. Beside native routers they may exceed its distances.

        A packet may then take a shorter way than its sender expects, but none shorter than
        `_distances`. So each inequality takes that for the way to X, and this for the ways to D.
        """
        if self._layers is None:
            return self._distances(node)
        if node not in self._costs_from:
            self._costs_from[node] = self._layers.merged(self._layers.distances(node))
        return self._costs_from[node]

    def _surviving_hops(self, primary: FirstHop) -> list[FirstHop]:
        """The possible alternates that survive a failure of the primary link, or of its segment."""
        link_of = self._graph.failing_with
        failed = link_of(primary.edge)
        return [h for h in self._hops if link_of(h.edge) != failed and h not in self._barred]

    def _to_avoid(self, primary: FirstHop) -> list[int]:
        """The nodes that a backup path must avoid: the root, and the primary link's pseudonodes."""
        to = self._graph.links[primary.edge].to
        if to >= 0:
            return [self._root]
        return [self._root, self._graph.index[to], self._graph.index[to] + 1]

    def _remote_lfa(self, primary: FirstHop, version: int) -> tuple[int, _Backup]:
        """The nearest PQ node and the repair tunnel to it (RFC 7490 section 5.2).

        A PQ node is in both the root's extended P-space and the Q-space of the primary neighbour.
        If there is none, the node returned is the root.
        """
        graph, to_avoid = self._graph, self._to_avoid(primary)
        targets = [primary.neighbor, *to_avoid]
        to_far_end, *to_avoided = dijkstra(self._matrix.T.tocsr(), indices=targets)
        # Q-space: the routers whose shortest paths to E all avoid the protected link.
        onward = [self._distances(node)[primary.neighbor] for node in to_avoid]
        q_space = np.logical_and.reduce(
            [to_far_end < to + on for to, on in zip(to_avoided, onward, strict=True)]
        )
        q_space &= graph.is_router & ~self._costed_out.routers()
        endpoints = None if self._tunnel_ends is None else self._tunnel_addresses(version)
        # An ABR on the tunnel's path might prefer another area, unless this one is level 1.
        shared = [] if graph.area.kind is AreaKind.LEVEL_1 else [n for _, n, _ in self._shared_abrs]
        ranked = []
        # The extended P-space is the union of the P-spaces of the other neighbours.
        for hop in self._surviving_hops(primary):
            cost, distance = self._costs(hop.neighbor), self._distances(hop.neighbor)
            p_space = np.logical_and.reduce([cost < distance[n] + self._costs(n) for n in to_avoid])
            for node in shared:
                through_abr = cost >= distance[node] + self._costs(node)
                through_abr[node] = False
                p_space &= ~through_abr
            ranked += [
                (self._topology.weights[hop.edge] + cost[node], -node, hop)
                for node in np.flatnonzero(p_space & q_space).tolist()
                if node != self._root and (endpoints is None or graph.nodes.ids[node] in endpoints)
            ]
        if not ranked:
            return self._root, _UNPROTECTED
        _, negated, hop = min(ranked)
        pq_node = graph.nodes.ids[-negated]
        (first,) = self._spf.single(hop, version)
        tunnel = replace(
            first,
            via=self._rib.names[pq_node],
            via_address=(endpoints and endpoints[pq_node]) or None,
        )
        return -negated, ("remote", (tunnel,))

    def _tunnel_addresses(self, version: int) -> dict[RouterId, Address]:
        """The address of each router that accepts tunnels. Empty if the root cannot send any."""
        if not any(
            r == self._rib.root and p.version == version
            for p, r in self._endpoint_prefixes[TunnelEnd.SENDS]
        ):
            return {}
        return {
            router: p.address
            for p, router in self._endpoint_prefixes[TunnelEnd.ACCEPTS]
            if p.version == version
        }

    @cached_property
    def _endpoint_prefixes(self) -> dict[TunnelEnd, list[tuple[Prefix, RouterId]]]:
        """The host prefixes that send and that accept tunnels, each with its only originator."""
        found: dict[TunnelEnd, list[tuple[Prefix, RouterId]]] = {
            TunnelEnd.SENDS: [],
            TunnelEnd.ACCEPTS: [],
        }
        assert self._tunnel_ends is not None
        for prefix, advertised in sorted(self._tunnel_ends().items()):
            origins = [
                origin
                for origin in advertised
                if origin.area == self._area and not origin.advertised.readvertised
            ]
            if len(origins) == 1 and origins[0].advertised.algorithm == self._algorithm:
                for role, prefixes in found.items():
                    if origins[0].advertised.tunnel & role:
                        prefixes.append((prefix, origins[0].router))
        return found
