"""The `[measure]` table of a sidecar's configuration."""

from collections.abc import Mapping
from typing import Annotated

from frr_flexalgo.config.advertised import Affinity, Delay, affinity_bits
from frr_flexalgo.config.document import MistakeError
from frr_flexalgo.config.schema import ListOf, Percentage, Table, between, one_of
from frr_flexalgo.model.settings import LossRule, MeasureSettings

_OPTIONAL_FIGURES = ("average", "variation", "loss")
_MOST_PROBES = 10_000


class _LossTable(Table):
    above_percent: Percentage | None = None
    affinity: Affinity | None = None

    def value(self, names: Mapping[str, int]) -> LossRule:
        rule = LossRule()
        if self.affinity is not None:
            (bit,) = affinity_bits([self.affinity], names, ("measure", "loss", "affinity"))
            rule = rule._replace(affinity=bit)
        if self.above_percent is None:
            return rule
        if not 0 < self.above_percent < 100:
            raise MistakeError(
                ("measure", "loss", "above_percent"), "it must be above 0 and below 100"
            )
        # Enough probes for ten losses at the threshold.
        probes = max(rule.probes, round(min(1000 / self.above_percent, _MOST_PROBES)))
        return rule._replace(above_percent=self.above_percent, probes=probes)


class MeasureTable(Table):
    interval_ms: Annotated[int, between(10, 60_000)] = 1000
    window_s: Annotated[int, between(1, 3600)] = 10
    port: Annotated[int, between(1, 65535)] = 862
    step_percent: Annotated[int, between(1, 1000)] = 20
    change_percent: Annotated[int, between(1, 1000)] = 2
    throttle_s: Annotated[int, between(1, 3600)] | None = None
    advertise: ListOf[Annotated[str, one_of(*_OPTIONAL_FIGURES)]] = list(_OPTIONAL_FIGURES)
    anomalous_delay_us: Delay | None = None
    loss: _LossTable | None = None

    def value(self, names: Mapping[str, int]) -> MeasureSettings:
        """The settings. `names` is the `affinities` table."""
        if self.interval_ms > 1000 * self.window_s:
            cause = f"a window must hold a probe, but interval_ms is {self.interval_ms}"
            raise MistakeError(("measure", "window_s"), cause)
        throttle_s = self.throttle_s or max(120, self.window_s)  # RFC 8570 section 7
        if throttle_s < self.window_s:
            cause = f"this must be at least window_s, which is {self.window_s}"
            raise MistakeError(("measure", "throttle_s"), cause)
        return MeasureSettings(
            interval_ms=self.interval_ms,
            window_s=self.window_s,
            port=self.port,
            step_percent=self.step_percent,
            change_percent=self.change_percent,
            throttle_s=throttle_s,
            advertise=frozenset(self.advertise),
            anomalous_delay_us=self.anomalous_delay_us,
            loss=self.loss.value(names) if self.loss else LossRule(),
        )
