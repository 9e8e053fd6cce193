"""Compares each computation with the one before, and judges the paths against their targets."""

from collections import ChainMap, Counter
from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from frr_flexalgo.compute.algorithm.area_view import AreaView
from frr_flexalgo.compute.algorithm.delays import slowest_delays_us
from frr_flexalgo.compute.algorithm.igp_paths import paths_of_all
from frr_flexalgo.compute.analysis import Analysis
from frr_flexalgo.health.changes import changes
from frr_flexalgo.health.moves import log_line, moves
from frr_flexalgo.health.own_paths import OwnPaths, own_paths
from frr_flexalgo.model.dscp import classes_text
from frr_flexalgo.model.events import Event, EventKind
from frr_flexalgo.model.ids import RouterId
from frr_flexalgo.model.problems import Code, Problem
from frr_flexalgo.model.text import milliseconds, some_of
from frr_flexalgo.model.topology import Metric

MOST_DESTINATIONS = 100
"""Each algorithm's delays are given one by one for this many routers, those of the lowest IDs."""
_MOST_CHANGES = 1000


class PathDelay(NamedTuple):
    to: str
    to_id: str
    delay_us: int | None
    igp_delay_us: int | None


class Health(NamedTuple):
    """The router's paths in one algorithm."""

    delays: Sequence[PathDelay] = ()
    slowest_us: int | None = None
    target_us: int | None = None
    moves: int = 0
    """Since the sidecar's start."""


class Observation(NamedTuple):
    events: Sequence[Event] = ()
    log_line: str | None = None
    problems: Sequence[Problem] = ()
    health: Mapping[int, Health] = {}


class Observer:
    def __init__(self) -> None:
        self._names: Mapping[RouterId, str] = {}
        self._views: dict[str | None, AreaView] = {}
        self._paths: list[OwnPaths] = []
        self._moves: Counter[int] = Counter()

    def observe(
        self, analysis: Analysis, targets_us: Mapping[int, int], time: float
    ) -> Observation:
        """Take the next computation of the local router. `time` is for the events."""
        root = analysis.find_root(None)
        views = {view.graph.area.name: view for view in analysis.views(root)}
        paths = [one for view in views.values() for one in own_paths(view, root)]
        names = ChainMap(analysis.names.of, dict(self._names))
        events: list[Event] = []
        moved_before = self._moves.total()
        for name, view in views.items():
            if name in self._views:
                events += self._compare(self._views[name], view, paths, names, time)
        self._names, self._views, self._paths = analysis.names.of, views, paths
        # Two levels or topologies of IS-IS may have the same links.
        events = list(dict.fromkeys(events))
        moved = [event for event in events if event.kind == EventKind.PATH]
        return Observation(
            events,
            log_line(moved, self._moves.total() - moved_before) if moved else None,
            list(dict.fromkeys(_slow_paths(paths, targets_us, names))),
            self._health(targets_us),
        )

    def _compare(
        self,
        before: AreaView,
        after: AreaView,
        paths: Sequence[OwnPaths],
        names: Mapping[RouterId, str],
        time: float,
    ) -> Iterator[Event]:
        found = changes(before, after, names, time)
        yield from (change.event for change in found[:_MOST_CHANGES])
        for new in (one for one in paths if one.view is after):
            olds = [p for p in self._paths if p.view is before and p.algorithm == new.algorithm]
            alike = [old for old in olds if not set(old.classes).isdisjoint(new.classes)]
            for old in (alike or olds)[:1]:
                new.take_over(old)
                total, events = moves(old, new, found, names, time)
                if not after.graph.area.multi_topology:
                    self._moves[new.algorithm] += total
                yield from events

    def _health(self, targets_us: Mapping[int, int]) -> dict[int, Health]:
        """Where a router has several paths, as in two areas, the slowest counts."""
        delays: dict[int, dict[RouterId, PathDelay]] = {}
        slowest: dict[int, int] = {}
        for view in self._views.values():
            in_view = [paths for paths in self._paths if paths.view is view]
            if not in_view:
                continue
            graph, root = view.graph, view.graph.index[in_view[0].root]
            by_igp = slowest_delays_us(paths_of_all(graph, Metric.IGP, root))
            for paths in in_view:
                listed = delays.setdefault(paths.algorithm, {})
                nodes = np.flatnonzero(~np.isnan(paths.delays_us))
                for node in nodes[nodes != root][:MOST_DESTINATIONS].tolist():
                    router, delay_us = graph.router(node), int(paths.delays_us[node])
                    igp_us = None if np.isnan(by_igp[node]) else int(by_igp[node])
                    if router.id not in listed or delay_us > (listed[router.id].delay_us or 0):
                        name = self._names[router.id]
                        listed[router.id] = PathDelay(name, router.id_text, delay_us, igp_us)
                if len(nodes) > 1:
                    worst = int(paths.delays_us[nodes].max())
                    slowest[paths.algorithm] = max(worst, slowest.get(paths.algorithm, 0))
        return {
            algorithm: Health(
                [listed[router] for router in sorted(listed)[:MOST_DESTINATIONS]],
                slowest.get(algorithm),
                targets_us.get(algorithm),
                self._moves[algorithm],
            )
            for algorithm, listed in delays.items()
        }


def _slow_paths(
    paths: Sequence[OwnPaths], targets_us: Mapping[int, int], names: Mapping[RouterId, str]
) -> Iterator[Problem]:
    for one in (one for one in paths if one.classes and one.algorithm in targets_us):
        target_us, delays_us = targets_us[one.algorithm], one.delays_us
        slow = sorted(np.flatnonzero(delays_us > target_us).tolist(), key=lambda n: -delays_us[n])
        if slow:
            routers = [names[one.view.graph.nodes.ids[node]] for node in slow]
            text = (
                f"DSCP {classes_text(one.classes)} takes longer than its target of "
                f"{target_us / 1000:g} ms to {some_of(routers, 3)}: "
                f"{milliseconds(delays_us[slow[0]])} ms"
            )
            if len(routers) > 1:
                text += f" to {routers[0]}"
            yield Problem(Code.SLOW_PATH, str(one.algorithm), text)
