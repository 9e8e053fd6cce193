"""Keeps a class off an excluded link where the router has too many routes of its own to list.

Their covering prefix is then one exception, and its packets are left to the host. Those for the
router's longer routes must pass. The others would take the IGP's route, and must not.
"""

from collections.abc import Collection

from frr_flexalgo.compute.decision import Decision
from frr_flexalgo.compute.routing.constraints import Constraints
from frr_flexalgo.model.prefix import Prefix
from frr_flexalgo.model.tables import TableId

_MOST_REFUSED = 16
"""In one table. Each takes two policy rules for each class, which every packet passes."""


def towards_excluded_links(
    decision: Decision, table: TableId, prefixes: Collection[Prefix]
) -> list[Prefix]:
    """Those that the IGP routes over a link which a steered table must avoid, the widest first."""
    routes, settings = decision.tables[table], decision.settings
    if not (prefixes and routes.rib and routes.exits and settings):
        return []
    constraints = Constraints(routes.rib, routes.exits.destinations, table, settings.policy)
    found = (prefix for prefix in prefixes if constraints.are_broken_for(prefix, despite_host=True))
    return sorted(found, key=lambda prefix: (prefix.length, prefix))


def longer_only(decision: Decision, table: TableId, covers: Collection[Prefix]) -> list[Prefix]:
    """The crowded prefixes in which a steered table's packets may take only a longer route."""
    return towards_excluded_links(decision, table, covers)[:_MOST_REFUSED]
