"""Flap damping for routes that the host redistributes back into the IGP.

A host that redistributes kernel routes advertises ours as an ordinary prefix. That suppresses
the route, which ends the advertisement, which brings the route back, many times a second.
"""

from collections import defaultdict
from collections.abc import Iterable, Iterator
from math import inf

from frr_flexalgo.model.prefix import Prefix
from frr_flexalgo.model.problems import Code, Problem

_STRIKES = 3
_WINDOW_S = 120.0


class Damping:
    """Holds a prefix back after its third conflict, until two minutes pass without one."""

    def __init__(self) -> None:
        self.held: set[Prefix] = set()
        self._ignored: set[Prefix] = set()
        self._strikes: dict[Prefix, list[float]] = defaultdict(list)

    @property
    def deadline(self) -> float:
        return min((self._strikes[prefix][-1] + _WINDOW_S for prefix in self.held), default=inf)

    def update(self, ignored: Iterable[Prefix], now: float) -> None:
        before, self._ignored = self._ignored, set(ignored)
        for prefix in self._ignored - before:
            self._strikes[prefix] = [*self._strikes[prefix][1 - _STRIKES :], now]
        for prefix in [p for p, times in self._strikes.items() if times[-1] + _WINDOW_S <= now]:
            del self._strikes[prefix]
        self.held = {prefix for prefix, times in self._strikes.items() if len(times) == _STRIKES}

    def problems(self) -> Iterator[Problem]:
        if self.held:
            yield (
                Problem(
                    Code.PREFIX_DAMPED,
                    str(min(self.held)),
                    f"{len(self.held)} prefixes such as {min(self.held)} keep coming into conflict "
                    'and are held back; does a router have "redistribute kernel"?',
                )
            )
