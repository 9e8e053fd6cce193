"""One router's table for a steered class, by the code that fills the real one."""

from functools import cached_property

from frr_flexalgo.compute.analysis import Analysis
from frr_flexalgo.compute.routing import no_path
from frr_flexalgo.compute.routing.classes import own_steering
from frr_flexalgo.compute.routing.constraints import Constraints
from frr_flexalgo.compute.routing.no_path import LastResort
from frr_flexalgo.insight.walk import Hop, hop_over, next_hops
from frr_flexalgo.model.ids import RouterId
from frr_flexalgo.model.prefix import Prefix
from frr_flexalgo.model.tables import TableId
from frr_flexalgo.model.topology import Dataplane, Policy
from frr_flexalgo.model.updates import EMPTY_TABLE


class SteeredTable:
    def __init__(self, analysis: Analysis, router: RouterId, table: TableId) -> None:
        self._table, self._policy = table, analysis.policy(router)
        self.rib = analysis.steered_rib(router, table.algorithm, table.dscp)
        self.exits = analysis.exit_routes(self.rib, table, {})
        self.destinations = self.exits.destinations
        self.is_in_use = (table.algorithm, table.dscp) in own_steering(self.rib.views, router)
        self.drops = table.algorithm in self._policy.drop

    def hops(self, prefix: Prefix) -> list[Hop]:
        """The next hops of the unicast route to a prefix, if there is one."""
        if (key := self.destinations.exits.get(prefix)) and (route := self.exits.route(key)):
            return [hop_over(self.exits.paths(key).topology, hop) for hop in route.hops]
        selected = self.rib.select(self.rib.origins.get(prefix, ()))
        return next_hops(self.rib, selected) if selected else []

    @cached_property
    def last_resorts(self) -> dict[Prefix, LastResort]:
        """What becomes of a packet for each prefix, if that has no unicast route."""
        destinations, constraints = self.destinations, self._constraints(self._policy)
        if self.drops:
            return no_path.for_dropping(self.rib, destinations, constraints, {}, None).routes
        return no_path.for_falling_back(destinations, constraints, {}, EMPTY_TABLE, None).routes

    def refused(self) -> set[Prefix]:
        """The prefixes without a route that are refused, lest the IGP take an excluded link."""
        return self._left_to_excluded_links(self._policy) if self.is_in_use else set()

    def crossing(self) -> set[Prefix]:
        """The prefixes whose packets the router does send over an excluded link."""
        strict = Policy(drop=frozenset([self._table.algorithm]))
        return self._left_to_excluded_links(strict) - self.refused()

    def _left_to_excluded_links(self, policy: Policy) -> set[Prefix]:
        constraints, destinations = self._constraints(policy), self.destinations
        if not constraints.interfaces:
            return set()
        named = (*destinations.known.advertisers, *destinations.holes)
        broken = filter(constraints.are_broken_for, named)
        return {prefix for prefix in broken if not (self.is_in_use and self.hops(prefix))}

    def _constraints(self, policy: Policy) -> Constraints:
        return Constraints(self.rib, self.destinations, self._table, policy)


def has_excluded_links(analysis: Analysis, router: RouterId, algorithm: int) -> bool:
    """Whether a constraint of the algorithm prunes one of a router's links. This needs no SPF."""
    for view in analysis.views(router):
        if not view.problem(algorithm):
            excluded, graph = view.algorithm_topology(algorithm, Dataplane.IP).excluded, view.graph
            if any(map(excluded.item, graph.edges_from(graph.index[router]))):
                return True
    return False
