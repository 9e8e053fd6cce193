"""The hold-down of an unreachable route: it outlasts its prefix's withdrawal by a while."""

from dataclasses import replace
from math import inf

from frr_flexalgo.compute.decision import Decision
from frr_flexalgo.model.prefix import Prefix

HOLD_DOWN_S = 10.0
"""A router's LSAs come and go one by one, up to MinLSInterval apart."""


class HoldDown:
    def __init__(self) -> None:
        self.deadline = inf
        self._due_at: dict[Prefix, float] = {}

    def follow(self, decision: Decision, now: float) -> None:
        withdrawn = (p for routes in decision.tables.values() for p in routes.unreachable.withdrawn)
        self._due_at = {prefix: self._due_at.get(prefix, now + HOLD_DOWN_S) for prefix in withdrawn}
        self.deadline = min(self._due_at.values(), default=inf)

    def release(self, decision: Decision, now: float) -> Decision:
        """The decision without the unreachable routes that are due to go."""
        due = [prefix for prefix, due_at in self._due_at.items() if due_at <= now]
        tables = {
            table: replace(routes, unreachable=routes.unreachable.released(due))
            for table, routes in decision.tables.items()
        }
        decision = replace(decision, tables=tables)
        self.follow(decision, now)
        return decision
