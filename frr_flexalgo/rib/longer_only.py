"""Keeps a class off an excluded link in those of the router's exceptions that have the IGP's route.

One such is a prefix in which the router has too many routes of its own to list. Its packets are
left to the host. Those for the longer routes must pass, and the others must not take the IGP's.
Another is a prefix whose route the host filters, so that a shorter one of the IGP's applies, or one
for which the host's IGP has chosen other next hops than the routers expect.
"""

from collections.abc import Collection

from frr_flexalgo.compute.decision import Decision
from frr_flexalgo.compute.routing.constraints import Constraints
from frr_flexalgo.model.prefix import Prefix
from frr_flexalgo.model.tables import TableId
from frr_flexalgo.model.topology import OwnRoute
from frr_flexalgo.rib.exception_list import NO_ROUTE

_MOST_REFUSED = 16
"""In one table. Each takes two policy rules for each class, which every packet passes."""


def towards_excluded_links(
    decision: Decision, table: TableId, igp_routed: Collection[OwnRoute]
) -> list[Prefix]:
    """Those that the IGP routes over a link which a steered table must avoid, the widest first."""
    routes, settings = decision.tables[table], decision.settings
    if not (igp_routed and routes.rib and routes.exits and settings):
        return []
    constraints = Constraints(routes.rib, routes.exits.destinations, table, settings.policy)

    def crosses(route: OwnRoute) -> bool:
        prefix = route.prefix
        if route.igp_interfaces:
            return constraints.are_broken_over(route.igp_interfaces, prefix)
        if route.cause != NO_ROUTE:
            return constraints.are_broken_for(prefix, despite_host=True)
        # Its packets go where those of the next wider block do.
        wider = Prefix.masked(prefix.version, prefix.network, max(prefix.length - 1, 0))
        return wider != prefix and constraints.are_broken_for(wider)

    found = {route.prefix for route in igp_routed if crosses(route)}
    return sorted(found, key=lambda prefix: (prefix.length, prefix))


def longer_only(
    decision: Decision, table: TableId, igp_routed: Collection[OwnRoute]
) -> list[Prefix]:
    """The exceptions in which a steered table's packets may take only a longer route."""
    return towards_excluded_links(decision, table, igp_routed)[:_MOST_REFUSED]
