"""Holds each route that a harmless change moves until its turn has come (RFC 6976)."""

from collections.abc import Collection, Hashable, Iterable, Sequence
from functools import cache, partial
from math import inf
from typing import NamedTuple

from frr_flexalgo.compute.decision import Routes
from frr_flexalgo.compute.routing import ofib
from frr_flexalgo.compute.routing.prefixes import Origin
from frr_flexalgo.compute.routing.selection import Rib
from frr_flexalgo.model.prefix import Prefix, patched
from frr_flexalgo.model.tables import TableId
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

    def follow(self, table: TableId, routes: Routes, now: float) -> RouteUpdate:
        """Take the table's next routes, and return the part of the change that need not wait."""
        before, self.computed = self.computed, routes
        waiting, installed = self._turns, self.entries
        turns, moved = {}, routes.update.prefixes
        if steps_s := self._steps_s(table, before, now):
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

    def _steps_s(self, table: TableId, before: Routes, now: float) -> dict[tuple[int, int], float]:
        """The time between ranks, for each area and algorithm in which this change may wait."""
        old, new = before.rib, self.computed.rib
        if old is None or new is None or old.root != new.root or _areas(old) != _areas(new):
            return {}
        # A failure in one area can move a route into another.
        if any(map(partial(ofib.has_failure, table=table), old.views, new.views)):
            self._failed_at = now
        if now < self._failed_at + HOLD_DOWN_S:
            return {}
        return {
            (area, algorithm): step_ms / 1000
            for area, algorithm in new.spf
            if (step_ms := ofib.step_ms(new.views[area], algorithm))
        }

    def _give_turns(
        self,
        prefixes: Iterable[Prefix],
        before: Routes,
        steps_s: dict[tuple[int, int], float],
        now: float,
    ) -> dict[Prefix, _Turn]:
        """The turn of each of these prefixes that must wait."""
        old, rib, table = before.rib, self.computed.rib, self.computed.entries
        falls_back = self.computed.falls_back
        assert old is not None
        assert rib is not None
        ranks = cache(lambda key: ofib.Ranks(rib.spf[key].paths))
        old_ranks = cache(lambda key: ofib.Ranks(old.spf[key].paths))

        def turn(prefix: Prefix, origins: Sequence[Origin], algorithm: int) -> _Turn:
            best = rib.select(origins)
            if best is None:  # A route goes last, when no router can still send through this one.
                routers = max(len(view.reached) for view in rib.views)
                step_s = max((s for (_, a), s in steps_s.items() if a == algorithm), default=0)
                rank = min(routers, ofib.MAX_RANK + 1)
                # The farthest falls back first, or the IGP could lead to a router that sends back.
                if falls_back and (was := old.select(old.origins.get(prefix, ()))):
                    rank = 2 * rank - old_ranks((was.area, algorithm)).rank(was.routers)
                return _Turn(now + step_s * rank, None)
            key = (best.area, algorithm)
            if key not in steps_s or not best.routers:
                return _Turn(now, None)
            found = ranks(key)
            return _Turn(now + steps_s[key] * found.rank(best.routers), found.digest(best.routers))

        turns = {}
        for prefix in prefixes:
            installed, wanted = self.entries.get(prefix), table.get(prefix)
            entry = installed or (wanted if falls_back else None)
            if entry is None or (wanted and installed and wanted.next_hops == installed.next_hops):
                continue
            origins = rib.origins.get(prefix, ())
            # The old route is no use if an advertiser has withdrawn the prefix.
            if not origins or not _advertisers(old.origins.get(prefix, ())) <= _advertisers(
                origins
            ):
                continue
            if rib.is_own(origins):  # The others may send its packets here already.
                continue
            given, earlier = turn(prefix, origins, entry.algorithm), self._turns.get(prefix)
            if given.due_at > now:
                turns[prefix] = earlier if earlier and earlier.paths == given.paths else given
        return turns


def _areas(rib: Rib) -> list[str | None]:
    return [view.graph.area.name for view in rib.views]


def _advertisers(origins: Sequence[Origin]) -> set[tuple[int, int, int]]:
    return {(area, router, advertised.algorithm) for area, router, advertised in origins}
