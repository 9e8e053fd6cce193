"""Which of the router's paths have moved, and which change of the database moved each."""

from collections import Counter, defaultdict
from collections.abc import Mapping, Sequence
from itertools import pairwise
from typing import NamedTuple

from frr_flexalgo.health.changes import Change
from frr_flexalgo.health.own_paths import OwnPaths
from frr_flexalgo.model.events import Event, EventKind
from frr_flexalgo.model.ids import RouterId
from frr_flexalgo.model.text import some_of

MOST_LISTED = 500
"""Of the paths that one change moves in one algorithm, this many get an event."""
_MOST_CAUSES = 2


class Moves(NamedTuple):
    total: int
    events: list[Event]


def moves(
    old: OwnPaths,
    new: OwnPaths,
    changes: Sequence[Change],
    names: Mapping[RouterId, str],
    time: float,
) -> Moves:
    """A first path to a router that has just joined is no move.

    Nor is a path gone to one that does not steer a class which this router has just begun to steer.
    """
    gone, added = old.steps - new.steps, new.steps - old.steps
    moved = old.through({far for _, far in gone}) | new.through({far for _, far in added})
    if new.classes and set(old.classes).isdisjoint(new.classes):
        moved = set(filter(new.takes_part, moved))
    destinations = sorted(filter(old.takes_part, moved), key=names.__getitem__)
    causes, events = _Causes(changes, new.algorithm), []
    for router in destinations[:MOST_LISTED]:
        paths = old.path_to(router, gone), new.path_to(router, added)
        before, after = (tuple(names[hop] for hop in path) for path in paths)
        cause = causes.of(*paths)
        text = f"the path to {names[router]} {_outcome(before, after)}, since {cause}"
        events.append(
            Event(
                time,
                EventKind.PATH,
                text,
                to=names[router],
                algorithm=new.algorithm,
                dscp=new.classes,
                before=before,
                after=after,
                cause=cause,
            )
        )
    return Moves(len(destinations), events)


def log_line(events: Sequence[Event], total: int) -> str:
    """One line for all paths that have moved together."""
    algorithms = some_of(sorted({event.algorithm or 0 for event in events}), 4)
    if total == 1:
        return f"algorithm {algorithms}: {events[0].text}"
    ((cause, _),) = Counter(event.cause for event in events).most_common(1)
    example = next(event for event in events if event.cause == cause)
    return (
        f"algorithm {algorithms}: {total} paths moved, since {cause}; "
        f"the one to {example.to} {_outcome(example.before, example.after)}"
    )


def _outcome(before: Sequence[str], after: Sequence[str]) -> str:
    if not after:
        return f"is gone, and was {' > '.join(before)}"
    if not before:
        return f"is now {' > '.join(after)}"
    return f"moved from {' > '.join(before)} to {' > '.join(after)}"


class _Causes:
    def __init__(self, changes: Sequence[Change], algorithm: int) -> None:
        self._changes = [
            c for c in changes if c.can_move_paths and c.event.algorithm in (None, algorithm)
        ]
        self._about: dict[object, list[int]] = defaultdict(list)
        """The positions of the changes of each router and each step. None has the definition's."""
        for position, (_, near, far, _) in enumerate(self._changes):
            for router in far:
                self._about[near, router].append(position)
            if not far:
                self._about[near].append(position)

    def of(self, *paths: Sequence[RouterId]) -> str:
        """The changes on these paths. A link also fails when only its other end reports that."""
        steps = [step for path in paths for step in pairwise(path)]
        forward = [None, *(router for path in paths for router in path), *steps]
        positions = self._positions(forward) or self._positions([step[::-1] for step in steps])
        chosen = [self._changes[position] for position in positions] or self._changes
        texts = [change.event.text for change in chosen]
        more = ", among other changes" if len(texts) > _MOST_CAUSES else ""
        return " and ".join(texts[:_MOST_CAUSES]) + more or "the database changed"

    def _positions(self, subjects: Sequence[object]) -> list[int]:
        return sorted({at for subject in subjects for at in self._about.get(subject, ())})
