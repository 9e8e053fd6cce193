"""Holds each route that a harmless change moves until its turn has come (RFC 6976)."""

from collections.abc import Collection, Hashable, Iterable
from functools import cache
from math import inf
from typing import NamedTuple

from frr_flexalgo.compute.decision import Routes
from frr_flexalgo.compute.routing import ofib
from frr_flexalgo.compute.routing.destinations import ExitSet
from frr_flexalgo.compute.routing.selection import Rib
from frr_flexalgo.model.ids import RouterId
from frr_flexalgo.model.prefix import Prefix, patched
from frr_flexalgo.model.updates import RouteUpdate

HOLD_DOWN_S = 1.0
"""Nothing waits this soon after a failure, since routers may group its aftermath differently."""


class _Turn(NamedTuple):
    due_at: float
    paths: Hashable
    """The digest of the paths that the turn was given for. While they last, so does the turn."""


class OrderedUpdates:
    """`entries` are one table's computed routes, with the old route for each prefix that waits.

    In a table that falls back to the IGP, routes also come and go in order. No method changes a
    dict in place, so a shallow copy is independent of its original.
    """

    def __init__(self) -> None:
        self.computed = Routes()
        self.entries = self.computed.entries
        self.deadline = inf
        self._turns: dict[Prefix, _Turn] = {}
        self._failed_at = -inf
        self._last_steps_s: dict[tuple[int, int], float] = {}

    def follow(self, routes: Routes, now: float) -> RouteUpdate:
        """Take the table's next routes, and return the part of the change that need not wait."""
        before, self.computed = self.computed, routes
        waiting, installed = self._turns, self.entries
        turns, moved = {}, routes.update.prefixes
        self._last_steps_s = steps_s = self._steps_s(before, now)
        if steps_s:
            if routes.update.full:
                moved = [*installed, *(routes.entries if routes.falls_back else ())]
            turns = self._give_turns({*moved, *waiting}, before, steps_s, now)
        self._set_turns(turns)
        if not (waiting or turns):
            self.entries = routes.entries
            return routes.update
        if routes.update.full:
            held = {prefix: installed[prefix] for prefix in turns if prefix in installed}
            self.entries = patched(routes.entries, turns, held)
            return RouteUpdate.whole(self.entries)
        return self._move({*moved, *waiting} - turns.keys())

    def release(self, now: float) -> RouteUpdate:
        """Move the routes whose turn has come."""
        due = [prefix for prefix, turn in self._turns.items() if turn.due_at <= now]
        self._set_turns({p: turn for p, turn in self._turns.items() if turn.due_at > now})
        return self._move(due)

    def _set_turns(self, turns: dict[Prefix, _Turn]) -> None:
        self._turns = turns
        self.deadline = min((turn.due_at for turn in turns.values()), default=inf)

    def _move(self, prefixes: Collection[Prefix]) -> RouteUpdate:
        computed = self.computed.entries
        changed = {prefix: computed[prefix] for prefix in prefixes if prefix in computed}
        update = RouteUpdate(False, changed, set(prefixes) - changed.keys())
        self.entries = update.applied_to(self.entries)
        return update

    def _steps_s(self, before: Routes, now: float) -> dict[tuple[int, int], float]:
        """The time between ranks, for each area and algorithm in which this change may wait."""
        old, new = before.rib, self.computed.rib
        if old is None or new is None or old.root != new.root or _areas(old) != _areas(new):
            return {}
        # A failure in one area can move a route into another.
        if any(map(ofib.has_failure, old.views, new.views)):
            self._failed_at = now
        if now < self._failed_at + HOLD_DOWN_S:
            return {}
        # An algorithm that has just lost its definition ends with the steps that it had.
        steps_s = {key: step_s for key, step_s in self._last_steps_s.items() if key not in new.spf}
        for area, algorithm in {*old.spf, *new.spf}:
            rib = new if (area, algorithm) in new.spf else old
            if step_ms := ofib.step_ms(rib.views[area], algorithm):
                steps_s[area, algorithm] = step_ms / 1000
        return steps_s

    def _give_turns(
        self,
        prefixes: Iterable[Prefix],
        before: Routes,
        steps_s: dict[tuple[int, int], float],
        now: float,
    ) -> dict[Prefix, _Turn]:
        """The turn of each of these prefixes that must wait."""
        table, falls_back = self.computed.entries, self.computed.falls_back
        views = [view for one in (before, self.computed) if one.rib for view in one.rib.views]
        last_rank = cache(lambda algorithm: max(ofib.last_rank(v, algorithm) for v in views))
        old, new = _Paths(before), _Paths(self.computed)

        def turn(prefix: Prefix, algorithm: int) -> _Turn:
            if found := new.rank(prefix):
                return _Turn(
                    now + steps_s.get((found.area, algorithm), 0) * found.rank, found.paths
                )
            # A route goes last, when no router can still send through this one.
            step_s = max((s for (_, a), s in steps_s.items() if a == algorithm), default=0)
            rank = last_rank(algorithm)
            # The farthest falls back first, or the IGP could lead to a router that sends back.
            if falls_back and (was := old.rank(prefix)):
                rank = 2 * rank - was.rank
            return _Turn(now + step_s * rank, None)

        turns = {}
        for prefix in prefixes:
            installed, wanted = self.entries.get(prefix), table.get(prefix)
            entry = installed or (wanted if falls_back else None)
            if entry is None or (wanted and installed and wanted.next_hops == installed.next_hops):
                continue
            advertisers = new.advertisers(prefix)
            # The old route is no use if an advertiser has withdrawn the prefix.
            if not advertisers or not old.advertisers(prefix) <= advertisers:
                continue
            if new.is_own(prefix):  # The others may send its packets here already.
                continue
            given, earlier = turn(prefix, entry.algorithm), self._turns.get(prefix)
            if given.due_at > now:
                turns[prefix] = earlier if earlier and earlier.paths == given.paths else given
        return turns


class _Rank(NamedTuple):
    area: int
    rank: int
    paths: Hashable


class _Paths:
    """What the order needs to know of the paths to each prefix of one table."""

    def __init__(self, routes: Routes) -> None:
        assert routes.rib is not None
        self._rib = rib = routes.rib
        self._exit_routes = routes.exits
        self._exits = routes.exits.destinations.exits if routes.exits else {}
        self._ranks = cache(lambda key: ofib.Ranks(rib.spf[key].paths))
        self._exit_ranks: dict[ExitSet, _Rank | None] = {}

    def advertisers(self, prefix: Prefix) -> set[tuple[int, RouterId, int]]:
        """Each with its area, and with the algorithm unless the prefix is an ordinary one."""
        if key := self._exits.get(prefix):
            return {(key.area, router, 0) for router, _ in key.exits}
        origins = self._rib.origins.get(prefix, ())
        return {(a, r, 0 if self._exit_routes else one.algorithm) for a, r, one in origins}

    def is_own(self, prefix: Prefix) -> bool:
        if key := self._exits.get(prefix):
            return any(router == self._rib.root for router, _ in key.exits)
        return self._rib.is_own(self._rib.origins.get(prefix, ()))

    def rank(self, prefix: Prefix) -> _Rank | None:
        """None if there is no path."""
        if key := self._exits.get(prefix):
            if key not in self._exit_ranks:
                self._exit_ranks[key] = self._rank_of_exits(key)
            return self._exit_ranks[key]
        if (best := self._rib.select(self._rib.origins.get(prefix, ()))) is None:
            return None
        if not best.routers:
            return _Rank(best.area, 0, None)
        ranks = self._ranks((best.area, best.origin.advertised.algorithm))
        return _Rank(best.area, ranks.rank(best.routers), ranks.digest(best.routers))

    def _rank_of_exits(self, key: ExitSet) -> _Rank | None:
        assert self._exit_routes is not None
        if self._exit_routes.route(key) is None:
            return None
        paths, root = (
            self._exit_routes.paths(key),
            self._rib.views[key.area].graph.index[self._rib.root],
        )
        return _Rank(key.area, paths.longest_path(root) - 1, paths.digest(root))


def _areas(rib: Rib) -> list[str | None]:
    return [view.graph.area.name for view in rib.views]
