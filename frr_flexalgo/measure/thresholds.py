"""When a link's probes amount to a new value (RFC 8570 sections 5 to 7).

Queueing only ever adds delay, and the minimum of a few noisy probes wanders. So a rise counts only
if every probe is well above the usual delay, and a fall only if many probes show it.
"""

from itertools import dropwhile
from typing import NamedTuple

from frr_flexalgo.measure.window import Window, quantile
from frr_flexalgo.model.measurement import Measurement
from frr_flexalgo.model.settings import LossRule, MeasureSettings

FIRST_DELAYS = 8
"""The probes that make a link's first value."""

_SMALLEST_STEP_US = 200
_SMALLEST_CHANGE_US = 100
_JITTER_MARGIN = 0.75
_LOSS_CHANGE_PPM = 10_000


class Verdict(NamedTuple):
    value: Measurement
    cause: str


def first_value(window: Window, settings: MeasureSettings) -> Verdict | None:
    if len(window) < FIRST_DELAYS:
        return None
    return Verdict(window.summary(window.delays(settings.throttle_s)), "the first measurement")


def step(window: Window, value: Measurement, settings: MeasureSettings) -> Verdict | None:
    """The accelerated threshold: a large change that a whole window shows."""
    if not window.spans(settings.window_s):
        return None
    delays = window.delays(settings.window_s)
    margin = max(value.min_us * settings.step_percent / 100, _SMALLEST_STEP_US)
    if min(delays) > value.min_us + margin:
        jitter = window.jitter_us
        usual = min(value.average_us, value.min_us + 2 * jitter)
        if min(delays) <= usual + _JITTER_MARGIN * jitter:
            return None
        # The oldest probes may be slow ones from before the step.
        floor = min(delays[len(delays) // 2 :]) - jitter
        delays = list(dropwhile(lambda delay: delay < floor, delays))
        cause = f"every probe of {settings.window_s} s was slower"
    elif quantile(delays, 0.5) < value.min_us - margin:
        delays = list(dropwhile(lambda delay: delay >= value.min_us - margin, delays))
        cause = f"most probes of {settings.window_s} s were quicker"
    else:
        return None
    return Verdict(window.summary(delays)._replace(lossy=value.lossy), cause)


def drift(window: Window, value: Measurement, settings: MeasureSettings) -> Verdict | None:
    """The periodic threshold: a small change that has lasted for `throttle_s`.

    If only the other figures have moved, the minimum stays, and so does every route.
    """
    if not window.spans(settings.throttle_s):
        return None
    delays = window.delays(settings.throttle_s)
    found = window.summary(delays)._replace(lossy=value.lossy)
    low, high = found.min_us, quantile(delays, 0.25)
    margin = max(
        value.min_us * settings.change_percent / 100, _SMALLEST_CHANGE_US, (high - low) / 2
    )
    if not low - margin <= value.min_us <= high + margin:
        return Verdict(found, f"the delay has differed for {settings.throttle_s} s")
    margin = max(
        value.average_us * settings.step_percent / 100, _SMALLEST_STEP_US, window.jitter_us
    )
    if abs(found.average_us - value.average_us) > margin:
        cause = "the average delay changed"
    elif (
        abs(found.loss_ppm - value.loss_ppm) > _LOSS_CHANGE_PPM
        or found.loss_ppm == 0 < value.loss_ppm
    ):
        cause = "the loss changed"
    else:
        return None
    maximum, average = (max(us, value.min_us) for us in (found.max_us, found.average_us))
    return Verdict(found._replace(min_us=value.min_us, max_us=maximum, average_us=average), cause)


def loss(window: Window, value: Measurement, rule: LossRule) -> Verdict | None:
    """The Anomalous (A) bit's threshold. The reuse threshold is half, over a whole window."""
    allowed = window.loss_probes * rule.above_percent / 100
    if not value.lossy and window.lost > allowed:
        cause = f"more than {allowed:g} of {window.loss_probes} probes were lost"
    elif value.lossy and window.has_all_loss_probes and window.lost <= allowed / 2:
        cause = f"at most {allowed / 2:g} of {window.loss_probes} probes were lost"
    else:
        return None
    return Verdict(value._replace(loss_ppm=window.loss_ppm, lossy=not value.lossy), cause)
