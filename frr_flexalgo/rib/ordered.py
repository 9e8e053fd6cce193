"""Holds each route that a harmless change moves until its turn has come (RFC 6976)."""

from collections.abc import Hashable, Iterable, Sequence
from dataclasses import replace
from functools import cache
from math import inf
from typing import NamedTuple

from frr_flexalgo.compute.decision import Decision
from frr_flexalgo.compute.routing import ofib
from frr_flexalgo.compute.routing.prefixes import Origin
from frr_flexalgo.compute.routing.selection import Rib
from frr_flexalgo.model.prefix import Prefix, patched
from frr_flexalgo.model.updates import RouteUpdate

HOLD_DOWN_S = 1.0
"""Nothing waits this soon after a failure, since routers may group its aftermath differently."""


class _Turn(NamedTuple):
    due_at: float
    paths: Hashable
    """The digest of the paths that the turn was given for. While they last, so does the turn."""


class OrderedUpdates:
    """`effective` is the last decision, with the old route for each prefix that still waits.

    With `falls_back`, a packet without a route follows the IGP. Routes then also come and go in
    order.
    """

    def __init__(self) -> None:
        self.falls_back = False
        self.effective = self._decision = Decision()
        self.deadline = inf
        self._turns: dict[Prefix, _Turn] = {}
        self._failed_at = -inf

    def follow(self, decision: Decision, now: float) -> None:
        """Take the next decision. `effective.update` is then what to install at once."""
        before, self._decision = self._decision, decision
        waiting, installed = self._turns, self.effective.table
        moved: Iterable[Prefix] = decision.update.prefixes
        if decision.update.full:
            moved = installed.keys() | decision.table.keys() if self.falls_back else installed
        turns = {}
        if steps_s := self._steps_s(before, decision, now):
            turns = self._give_turns([*moved, *waiting], before, steps_s, now)
        self._set_turns(turns)
        if not (waiting or turns):
            self.effective = decision
        elif decision.update.full:
            held = {prefix: installed[prefix] for prefix in turns if prefix in installed}
            self._apply(RouteUpdate.whole(patched(decision.table, turns, held)))
        else:
            self._apply(self._update_of({*moved, *waiting} - turns.keys()))

    def release(self, now: float) -> None:
        """Set `effective.update` to the routes whose turn has come."""
        due = [prefix for prefix, turn in self._turns.items() if turn.due_at <= now]
        self._set_turns({p: turn for p, turn in self._turns.items() if turn.due_at > now})
        self._apply(self._update_of(due))

    def _set_turns(self, turns: dict[Prefix, _Turn]) -> None:
        self._turns = turns
        self.deadline = min((turn.due_at for turn in turns.values()), default=inf)

    def _update_of(self, prefixes: Iterable[Prefix]) -> RouteUpdate:
        table, listed = self._decision.table, list(prefixes)
        changed = {prefix: table[prefix] for prefix in listed if prefix in table}
        return RouteUpdate(False, changed, {prefix for prefix in listed if prefix not in table})

    def _apply(self, update: RouteUpdate) -> None:
        table = update.applied_to(self.effective.table)
        self.effective = replace(self._decision, table=table, update=update)

    def _steps_s(
        self, before: Decision, after: Decision, now: float
    ) -> dict[tuple[int, int], float]:
        """The time between ranks, for each area and algorithm in which this change may wait."""
        old, new = before.rib, after.rib
        if old is None or new is None or old.root != new.root or _areas(old) != _areas(new):
            return {}
        # A failure in one area can move a route into another.
        if any(map(ofib.has_failure, old.views, new.views)):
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
        before: Decision,
        steps_s: dict[tuple[int, int], float],
        now: float,
    ) -> dict[Prefix, _Turn]:
        """The turn of each of these prefixes that must wait."""
        old, rib, table = before.rib, self._decision.rib, self._decision.table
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
                if self.falls_back and (was := old.select(old.origins.get(prefix, ()))):
                    rank = 2 * rank - old_ranks((was.area, algorithm)).rank(was.routers)
                return _Turn(now + step_s * rank, None)
            key = (best.area, algorithm)
            if key not in steps_s or not best.routers:
                return _Turn(now, None)
            found = ranks(key)
            return _Turn(now + steps_s[key] * found.rank(best.routers), found.digest(best.routers))

        turns = {}
        for prefix in prefixes:
            installed, wanted = self.effective.table.get(prefix), table.get(prefix)
            entry = installed or (wanted if self.falls_back else None)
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
