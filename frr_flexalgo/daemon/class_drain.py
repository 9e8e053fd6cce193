"""The order in which a reload takes a class out of steering."""

from dataclasses import replace
from math import inf

from frr_flexalgo.model.settings import Settings


class ClassDrain:
    """A class that is no longer steered is withdrawn first, as on a stop, or it would loop."""

    def __init__(self, settings: Settings) -> None:
        self.configured = settings
        self.deadline = inf

    def begin(self, in_force: Settings, configured: Settings, handed_over_at: float) -> Settings:
        """Take new settings, and return those to route by until `deadline`."""
        self.configured, self.deadline = configured, inf
        old, new = in_force.advertised.steering, configured.advertised.steering
        if old <= new:
            return configured
        self.deadline = handed_over_at + configured.fib.drain_s
        kept = {dscp for _, dscp in old}
        steering = old | {(algorithm, dscp) for algorithm, dscp in new if dscp not in kept}
        return replace(configured, advertised=replace(configured.advertised, steering=steering))

    def end(self) -> Settings:
        self.deadline = inf
        return self.configured
