"""When a prefix that `no_path = "drop"` guards has been withdrawn for long enough to let it go."""

from dataclasses import replace
from math import inf

from frr_flexalgo.compute.decision import Decision
from frr_flexalgo.model.prefix import Prefix

RELEASE_S = 10.0
"""A router's LSAs come and go one by one, up to MinLSInterval apart."""


class Releases:
    def __init__(self) -> None:
        self.deadline = inf
        self._due_at: dict[Prefix, float] = {}

    def follow(self, decision: Decision, now: float) -> None:
        withdrawn = decision.guarded.withdrawn | decision.guarded_ordinary.withdrawn
        self._due_at = {prefix: self._due_at.get(prefix, now + RELEASE_S) for prefix in withdrawn}
        self.deadline = min(self._due_at.values(), default=inf)

    def apply(self, decision: Decision, now: float) -> Decision:
        """The decision without the guards that are due to go."""
        due = [prefix for prefix, due_at in self._due_at.items() if due_at <= now]
        guarded, ordinary = decision.guarded.released(due), decision.guarded_ordinary.released(due)
        decision = replace(decision, guarded=guarded, guarded_ordinary=ordinary)
        self.follow(decision, now)
        return decision
