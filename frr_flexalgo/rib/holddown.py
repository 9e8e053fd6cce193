"""How long the refusal of a prefix outlasts the prefix."""

from dataclasses import replace
from math import inf

from frr_flexalgo.compute.decision import Decision, Routes
from frr_flexalgo.model.prefix import Prefix

WITHDRAWN_S = 10.0
"""A router's LSAs come and go one by one, up to MinLSInterval apart."""
OUT_OF_SIGHT_S = 3600.0
"""Without `"drop"`, a prefix whose router never returns is forgotten when its LSA would be."""


class HoldDown:
    def __init__(self) -> None:
        self.deadline = inf
        self._due_at: dict[tuple[Prefix, float], float] = {}

    def follow(self, decision: Decision, now: float) -> None:
        waits = (
            (prefix, WITHDRAWN_S if prefix in last.withdrawn else OUT_OF_SIGHT_S)
            for last in (routes.last_resorts for routes in decision.tables.values())
            for prefix in last.lost
            if prefix in last.withdrawn or prefix not in last.lasting
        )
        self._due_at = {wait: self._due_at.get(wait, now + wait[1]) for wait in waits}
        self.deadline = min(self._due_at.values(), default=inf)

    def release(self, decision: Decision, now: float) -> Decision:
        """The decision without the refusals that are due to end."""
        due = [prefix for (prefix, _), due_at in self._due_at.items() if due_at <= now]
        tables = {table: _released(routes, due) for table, routes in decision.tables.items()}
        decision = replace(decision, tables=tables)
        self.follow(decision, now)
        return decision


def _released(routes: Routes, due: list[Prefix]) -> Routes:
    known = routes.exits.destinations.known.advertisers if routes.exits else {}
    return replace(routes, last_resorts=routes.last_resorts.released(due, known))
