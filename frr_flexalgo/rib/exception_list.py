"""The exceptions that a router advertises into one area: capped, and damped.

An exception begins at once, since a loop may wait for it. It ends only after a quiet time, which
doubles whenever it has to return soon after.
"""

from bisect import bisect_left
from collections.abc import Collection, Iterator
from heapq import heappop, heappush
from itertools import chain, islice
from math import inf

from frr_flexalgo.model.prefix import ADDRESS_BITS, Prefix
from frr_flexalgo.model.topology import OwnRoute, SteeringException

MOST_INSIDE = 32
"""With more longer routes than this, their covering prefix becomes the one exception."""
MOST_EXCEPTIONS = 256
"""With more than this, they are joined into blocks, of which nothing is steered."""
_MOST_INSIDE_DEFAULT = 192
_MOST_BLOCKS = 64
_QUIET_S, _LONGEST_QUIET_S, _FORGIVEN_S = 2.0, 64.0, 120.0

ANOTHER_AREA = "a route through another area"
BORROWED = "an exception from its other area"
NO_ROUTE = "no route"
_CROWDED = "too many longer routes to list"
_WITHOUT_OTHER_ROUTE = ANOTHER_AREA, BORROWED, NO_ROUTE, _CROWDED

_Routes = dict[Prefix, OwnRoute]


def most_inside(cover: Prefix) -> int:
    """A default route holds every subnet that the IGP does not know, so it gets more room."""
    return MOST_INSIDE if cover.length else _MOST_INSIDE_DEFAULT


def crowded(cover: Prefix) -> OwnRoute:
    return OwnRoute(cover, _CROWDED)


class ExceptionList:
    """`exceptions` is up to date after `release`."""

    def __init__(self) -> None:
        self.exceptions: frozenset[SteeringException] = frozenset()
        self._wanted: dict[Prefix, _Routes] = {}
        self._held: dict[Prefix, _Routes] = {}
        """For each steered prefix, what is wanted and what has not been quiet for long enough."""
        self._release_at: dict[Prefix, float] = {}
        self._timers: list[tuple[float, Prefix]] = []
        self._quiet: dict[Prefix, tuple[float, float]] = {}
        """For each prefix that was released, when it last changed and the quiet that it needed."""
        self._blocks: set[Prefix] = set()
        self._added: set[Prefix] = set()
        self._has_changed = False

    @property
    def deadline(self) -> float:
        return self._timers[0][0] if self._timers else inf

    def routes(self) -> Iterator[OwnRoute]:
        """The reasons for the exceptions, or for as many as could be listed."""
        return islice(chain.from_iterable(map(dict.values, self._held.values())), MOST_EXCEPTIONS)

    def has_other_route(self, steered: Prefix) -> bool:
        """Whether the host has a route to a steered prefix, and not the one that is expected."""
        route = self._wanted.get(steered, {}).get(steered)
        return route is not None and route.cause not in _WITHOUT_OTHER_ROUTE

    def want(self, cover: Prefix, wanted: _Routes, now: float, *, at_once: bool = False) -> None:
        """Set the routes that differ for one steered prefix."""
        wanted = _capped(cover, wanted)
        if wanted == self._wanted.get(cover, {}):
            return
        self._wanted[cover] = wanted
        changed_at, quiet_s = self._quiet.pop(cover, (-inf, 0))
        if now <= changed_at + _FORGIVEN_S:
            self._quiet[cover] = now, quiet_s
        if not wanted:
            del self._wanted[cover]
        self._hold(cover, wanted if at_once else _capped(cover, self._held.get(cover, {}) | wanted))
        if self._held.get(cover, {}).keys() != wanted.keys():
            if cover not in self._release_at:
                heappush(self._timers, (now + _QUIET_S, cover))
            self._release_at[cover] = now + self._quiet_s(cover, now)

    def release(self, now: float) -> None:
        while self._timers and self._timers[0][0] <= now:
            _, cover = heappop(self._timers)
            if self._release_at[cover] > now:
                heappush(self._timers, (self._release_at[cover], cover))
                continue
            del self._release_at[cover]
            quiet_s = self._quiet_s(cover, now)
            self._quiet.pop(cover, None)
            self._quiet[cover] = now, quiet_s
            self._hold(cover, self._wanted.get(cover, {}))
        while self._quiet and now > self._quiet[oldest := next(iter(self._quiet))][0] + _FORGIVEN_S:
            del self._quiet[oldest]
        if self._has_changed:
            self.exceptions = self._listed()
            self._added, self._has_changed = set(), False

    def _quiet_s(self, cover: Prefix, now: float) -> float:
        changed_at, quiet_s = self._quiet.get(cover, (-inf, 0))
        return min(2 * quiet_s, _LONGEST_QUIET_S) if now <= changed_at + _FORGIVEN_S else _QUIET_S

    def _hold(self, cover: Prefix, routes: _Routes) -> None:
        before = self._held.pop(cover, {})
        if routes:
            self._held[cover] = routes
        self._added |= routes.keys() - before.keys()
        self._has_changed |= routes.keys() != before.keys()

    def _listed(self) -> frozenset[SteeringException]:
        """Blocks stay as they are while they can, so that a busy table floods nothing."""
        most = MOST_EXCEPTIONS // 2 if self._blocks else MOST_EXCEPTIONS
        if len(self._held) <= most and sum(map(len, self._held.values())) <= most:
            self._blocks = set()
            return frozenset(SteeringException(p) for held in self._held.values() for p in held)
        lengths = {(block.version, block.length) for block in self._blocks}
        outside = {p for p in self._added if self._blocks.isdisjoint(_shortened(p, lengths))}
        if self._blocks and len(self._blocks) + len(outside) <= MOST_EXCEPTIONS:
            self._blocks |= outside
        else:
            prefixes = list(chain.from_iterable(self._held.values()))
            self._blocks = {
                b for v in (4, 6) for b in _blocks([p for p in prefixes if p.version == v], v)
            }
        return frozenset(SteeringException(block, with_longer=True) for block in self._blocks)


def _capped(cover: Prefix, routes: _Routes) -> _Routes:
    if cover in routes:
        return {cover: routes[cover]}
    return routes if len(routes) <= most_inside(cover) else {cover: crowded(cover)}


def _shortened(prefix: Prefix, lengths: Collection[tuple[int, int]]) -> Iterator[Prefix]:
    for version, length in lengths:
        if version == prefix.version and length <= prefix.length:
            yield Prefix.masked(version, prefix.network, length)


def _blocks(prefixes: Collection[Prefix], version: int) -> set[Prefix]:
    """The longest blocks, few in number, that hold these prefixes of one family."""

    def cut_to(length: int) -> set[Prefix]:
        return {Prefix.masked(version, p.network, min(length, p.length)) for p in prefixes}

    lengths = range(ADDRESS_BITS[version] + 1)
    return cut_to(bisect_left(lengths, True, key=lambda n: len(cut_to(n)) > _MOST_BLOCKS) - 1)
