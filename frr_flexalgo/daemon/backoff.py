"""When to compute after a change: the SPF back-off of RFC 8405.

A reload counts as a change, and one that alters the delays starts the back-off afresh. Joining or
leaving an algorithm waits with the routes; the router's other advertisements do not.
"""

from math import inf

from frr_flexalgo.model.settings import SpfDelay

_MIN_REST_S = 0.005


class BackOff:
    """The state machine of RFC 8405 section 5, kept as two times.

    It is in QUIET from `_quiet_at`. Before that it is in SHORT_WAIT until `_learned_at`, and then
    in LONG_WAIT.
    """

    def __init__(self) -> None:
        self.due_at = inf
        self._quiet_at = self._learned_at = self._rested_at = -inf

    def event(self, delays: SpfDelay, now: float) -> None:
        if now >= self._quiet_at:
            delay_ms, self._learned_at = delays.initial_ms, now + delays.time_to_learn_ms / 1e3
        else:
            delay_ms = delays.short_ms if now < self._learned_at else delays.long_ms
        self._quiet_at = now + delays.holddown_ms / 1e3
        if self.due_at == inf:
            self.due_at = max(now + delay_ms / 1e3, self._rested_at)

    def computed(self, started: float, now: float) -> None:
        """Rest as long as the computation took, so that flooding gets half the loop's time."""
        self.due_at, self._rested_at = inf, now + max(_MIN_REST_S, now - started)
