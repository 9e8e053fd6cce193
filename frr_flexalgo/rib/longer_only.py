"""Keeps a class off an excluded link in those of the router's exceptions that have the IGP's route.

One such is a prefix in which the router has too many routes of its own to list. Its packets are
left to the host. Those for the longer routes must pass, and the others must not take the IGP's.
Another is a prefix whose route the host filters, so that a shorter one of the IGP's applies, or one
for which the host's IGP has chosen other next hops than the routers expect.
"""

from collections.abc import Collection
from typing import NamedTuple

from frr_flexalgo.compute.decision import Decision
from frr_flexalgo.compute.routing.constraints import Constraints, FarEnd
from frr_flexalgo.model.prefix import Prefix
from frr_flexalgo.model.tables import TableId

_MOST_REFUSED = 16
"""In one table. Each takes two policy rules for each class, which every packet passes."""


class IgpRouted(NamedTuple):
    """An exception whose packets take a route of the IGP's."""

    prefix: Prefix
    route: Prefix
    """The prefix of the host's route, which may be a shorter one."""
    other_hops: frozenset[FarEnd] = frozenset()
    """That route's next hops, if they are not those that the routers expect."""


def towards_excluded_links(
    decision: Decision, table: TableId, igp_routed: Collection[IgpRouted]
) -> list[Prefix]:
    """Those that the IGP routes over a link which a steered table must avoid, the widest first."""
    routes, settings = decision.tables[table], decision.settings
    if not (igp_routed and routes.rib and routes.exits and settings):
        return []
    destinations, areas = routes.exits.destinations, range(len(routes.rib.views))
    constraints = Constraints(routes.rib, destinations, table, settings.policy)

    def crosses(one: IgpRouted) -> bool:
        if one.prefix in destinations and destinations.exception_for(one.prefix, areas):
            return False  # It is steered in one area, and an exception only in another.
        if one.other_hops:
            return constraints.are_broken_over(one.other_hops, one.route)
        return constraints.are_broken_for(one.route, despite_host=True)

    found = {one.prefix for one in igp_routed if crosses(one)}
    return sorted(found, key=lambda prefix: (prefix.length, prefix))


def longer_only(
    decision: Decision, table: TableId, igp_routed: Collection[IgpRouted]
) -> list[Prefix]:
    """The exceptions in which a steered table's packets may take only a longer route."""
    return towards_excluded_links(decision, table, igp_routed)[:_MOST_REFUSED]
