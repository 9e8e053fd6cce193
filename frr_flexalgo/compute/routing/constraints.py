"""Where the IGP would send a packet that is not steered over a link that its class must avoid."""

from collections.abc import Collection, Sequence
from functools import cache

from frr_flexalgo.compute.algorithm.exits import Exits
from frr_flexalgo.compute.algorithm.igp_paths import IgpPaths
from frr_flexalgo.compute.routing.advertisers import Advertiser
from frr_flexalgo.compute.routing.destinations import Destinations, ExitSet, exit_set
from frr_flexalgo.compute.routing.selection import Rib
from frr_flexalgo.model.ids import RouterId
from frr_flexalgo.model.prefix import Prefix
from frr_flexalgo.model.tables import TableId
from frr_flexalgo.model.topology import Dataplane, Policy

FarEnd = tuple[str | None, RouterId | None]
"""A next hop's interface, and the router that it leads to, as far as each is known."""


class Constraints:
    """The root's own links that a constraint prunes for one steered table, and who would use them.

    By default the loss affinity is no constraint, and nothing is held to one while its exit does
    not steer the class. With `no_path = "fall-back"` nothing is at all.
    """

    def __init__(
        self, rib: Rib, destinations: Destinations, table: TableId, policy: Policy
    ) -> None:
        self._rib, self._destinations, self._table = rib, destinations, table
        self._is_strict = table.algorithm in policy.drop
        self._igp = cache(lambda area: IgpPaths(rib.views[area].graph, rib.root))
        self._known_breaks: dict[ExitSet, bool] = {}
        self._edges: dict[int, set[int]] = {}
        """The root's excluded edges in each area that has any."""
        for area, view in enumerate(rib.views) if table.algorithm not in policy.fall_back else ():
            if not view.problem(table.algorithm):
                topology = view.algorithm_topology(table.algorithm, Dataplane.IP)
                ignored = None if self._is_strict else policy.loss_affinity
                excluded, graph = topology.excluded_but_for(ignored), view.graph
                if own := {e for e in graph.edges_from(graph.index[rib.root]) if excluded.item(e)}:
                    self._edges[area] = own

    @property
    def interfaces(self) -> frozenset[str]:
        """The names of the excluded links. One whose interface is not known has an empty name."""
        views = self._rib.views
        links = (views[a].graph.links[e] for a, edges in self._edges.items() for e in edges)
        return frozenset(link.interface or "" for link in links)

    def are_broken_for(self, prefix: Prefix, *, despite_host: bool = False) -> bool:
        """Whether the IGP would take an excluded link towards a known prefix or an exception.

        Inside an exception of the root's own, its host's route decides and not the IGP's.
        `despite_host` asks about the IGP's even there.
        """
        if not self._edges:
            return False
        root, known = self._rib.root, self._destinations.known
        routed = prefix if prefix in known.advertisers else next(known.covering(prefix), prefix)
        starts = known.starts(routed)
        if not starts or any(one.router == root for one in starts):
            return False
        return any(
            self._breaks(exit_set([one for one in starts if one.area == area]))
            for area in self._edges.keys() & self._cheapest_areas(starts)
            if despite_host or not self._is_left_to_host(prefix, routed, area)
        )

    def are_broken_over(self, hops: Collection[FarEnd], prefix: Prefix) -> bool:
        """Whether the IGP's route to a known prefix must not have these next hops.

        They may lead to an external's ASBR in place of its exit, so both must steer the class.
        """
        table, views = self._table, self._rib.views
        links = (views[a].graph.links[e] for a, edges in self._edges.items() for e in edges)
        takes_excluded = any(
            link.interface == interface and (link.to < 0 or neighbor in (None, link.to))
            for link in links
            for interface, neighbor in hops
        )
        ends = (
            views[one.area].reached_router(router)
            for one in self._destinations.known.starts(prefix)
            for router in (one.router, one.originator)
        )
        steering = ((table.algorithm, table.dscp) in end.steering for end in ends if end)
        return takes_excluded and (self._is_strict or all(steering))

    def _cheapest_areas(self, starts: Sequence[Advertiser]) -> set[int]:
        if len(areas := {one.area for one in starts}) == 1:
            return areas
        costs = [(self._igp(one.area).cost(one.router) + one.metric, one.area) for one in starts]
        lowest, _ = min(costs)
        return {area for cost, area in costs if cost == lowest}

    def _breaks(self, key: ExitSet) -> bool:
        if key not in self._known_breaks:
            self._known_breaks[key] = self._would_break(*key)
        return self._known_breaks[key]

    def _is_left_to_host(self, prefix: Prefix, routed: Prefix, area: int) -> bool:
        """Whether an exception of the root's holds a prefix, and wins over the IGP's `routed`."""
        destinations = self._destinations
        if prefix == routed and not destinations.exception_for(prefix, [area]):
            return False
        own = destinations.known.exceptions.get((area, self._rib.root), ())
        return any(
            e.prefix.holds(prefix) and (e.with_longer or routed.holds(e.prefix)) for e in own
        )

    def _would_break(self, area: int, exits: Exits) -> bool:
        igp, table = self._igp(area), self._table
        steerers = igp.graph.nodes.steerers(table.algorithm, table.dscp)
        if not (self._is_strict or steerers[igp.nearest(exits)].all()):
            return False
        return any(hop.edge in self._edges[area] for hop in igp.first_hops(exits))
