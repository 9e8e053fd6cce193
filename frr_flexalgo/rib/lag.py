"""How long a host may lag behind the database, as the sidecar is often quicker than it."""

from collections import OrderedDict
from math import inf

from frr_flexalgo.model.prefix import Prefix

CATCH_UP_S = 10.0
"""The time that a host gets to follow the database. BIRD takes up to 6 s."""
OVERTAKEN_S = 0.5
"""The time that the sidecar gets to hear of a change that its host has followed first."""


class Lag:
    """For how long after `now` the host may still have routes from an earlier database."""

    def __init__(self) -> None:
        self.now = -inf
        self.compares_next_hops = False
        """Whether next hops have had to be compared. Those may differ after any change."""
        self._all_at = self._igp_at = -inf
        self._prefix_at: OrderedDict[Prefix, float] = OrderedDict()
        """The oldest is first. A plain dict would search for that past all that were removed."""

    def all_changed(self, now: float) -> None:
        self._all_at = now

    def igp_changed(self, now: float) -> None:
        self._igp_at = now

    def prefix_changed(self, prefix: Prefix, now: float) -> None:
        times = self._prefix_at
        times.pop(prefix, None)
        times[prefix] = now
        while times[oldest := next(iter(times))] + CATCH_UP_S < now:
            del times[oldest]

    def of_prefix_s(self, prefix: Prefix) -> float:
        return max(0, max(self._all_at, self._prefix_at.get(prefix, -inf)) + CATCH_UP_S - self.now)

    def of_next_hops_s(self, prefix: Prefix) -> float:
        return max(self.of_prefix_s(prefix), self._igp_at + CATCH_UP_S - self.now, OVERTAKEN_S)
