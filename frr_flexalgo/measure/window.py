"""The latest outcomes of one link's probes, and their statistics."""

from collections import deque
from collections.abc import Sequence
from itertools import islice, pairwise, repeat, takewhile

from frr_flexalgo.measure.session import Outcome
from frr_flexalgo.model.measurement import Measurement

_FEWEST_DELAYS = 5
_JITTER_DELAYS = 30


class Window:
    """Keeps the delays of `keep_s` seconds, and the fate of `loss_probes` probes."""

    def __init__(self, keep_s: float, loss_probes: int) -> None:
        self.loss_probes = loss_probes
        self._keep_s = keep_s
        self._delays: deque[tuple[float, int]] = deque()
        self._lost: deque[bool] = deque(maxlen=loss_probes)

    def __len__(self) -> int:
        return len(self._delays)

    def add(self, outcome: Outcome) -> None:
        self._lost.extend(repeat(True, outcome.lost))
        self._lost.extend(repeat(False, outcome.probes - outcome.lost))
        if outcome.delay_us is not None:
            self._delays.append((outcome.sent_at, outcome.delay_us))
            while self._delays[0][0] < outcome.sent_at - self._keep_s:
                self._delays.popleft()

    def forget_delays(self) -> None:
        self._delays.clear()

    def forget_losses(self) -> None:
        self._lost.clear()

    def spans(self, seconds: float) -> bool:
        """Whether the oldest delay is this much older than the newest."""
        return bool(self._delays) and self._delays[-1][0] - self._delays[0][0] >= seconds

    def delays(self, seconds: float) -> list[int]:
        """The delays of the last seconds, the oldest first, but at least a few."""
        since = self._delays[-1][0] - seconds
        newest_first = list(takewhile(lambda one: one[0] > since, reversed(self._delays)))
        if len(newest_first) < _FEWEST_DELAYS:
            newest_first = list(islice(reversed(self._delays), _FEWEST_DELAYS))
        return [delay for _, delay in reversed(newest_first)]

    @property
    def jitter_us(self) -> int:
        """The upper quartile of the differences between probes, which one step leaves as it is."""
        latest = [delay for _, delay in islice(reversed(self._delays), _JITTER_DELAYS)]
        return quantile(_differences(latest), 0.75)

    @property
    def lost(self) -> int:
        return self._lost.count(True)

    @property
    def has_all_loss_probes(self) -> bool:
        return len(self._lost) == self.loss_probes

    @property
    def loss_ppm(self) -> int:
        return self.lost * 1_000_000 // max(1, len(self._lost))

    def summary(self, delays: Sequence[int]) -> Measurement:
        """The figures of RFC 8570 for these delays. A variation of 0 would mean "not measured"."""
        variation = max(1, _mean(_differences(delays)))
        return Measurement(min(delays), max(delays), _mean(delays), variation, self.loss_ppm)


def quantile(values: Sequence[int], share: float) -> int:
    return sorted(values)[int(share * len(values))]


def _differences(delays: Sequence[int]) -> list[int]:
    return [abs(a - b) for a, b in pairwise(delays)] or [0]


def _mean(values: Sequence[int]) -> int:
    return round(sum(values) / len(values))
