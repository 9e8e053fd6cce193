"""How one link-state database differs from an earlier one, as events."""

from collections import Counter
from collections.abc import Iterator, Mapping
from dataclasses import replace
from itertools import chain
from typing import NamedTuple

from frr_flexalgo.compute.algorithm.area_view import AreaView
from frr_flexalgo.compute.graph.nodes import changed_nodes
from frr_flexalgo.model.dscp import classes_text
from frr_flexalgo.model.events import Event, EventKind
from frr_flexalgo.model.ids import NodeId, RouterId
from frr_flexalgo.model.text import milliseconds, some_of
from frr_flexalgo.model.topology import Link, LinkAttributes, Router, steered_classes


class Change(NamedTuple):
    event: Event
    near: RouterId | None = None
    far: tuple[RouterId, ...] = ()
    """For a link, the routers that it leads to."""
    can_move_paths: bool = True


def changes(
    before: AreaView, after: AreaView, names: Mapping[RouterId, str], time: float
) -> list[Change]:
    """One area's changes, the weightiest first. `names` has the routers of both views."""
    flipped = _reached(before) ^ _reached(after)
    changed = (n for n in changed_nodes(before.graph.area, after.graph.area) if n >= 0)
    of_routers, of_links = [], []
    for router in sorted(flipped.union(changed)):
        old, new, name = before.reached_router(router), after.reached_router(router), names[router]
        for text, algorithm in _of_router(old, new):
            event = Event(time, EventKind.ROUTER, f"{name} {text}", name, algorithm=algorithm)
            of_routers.append(Change(event, router))
        if old and new:
            for text in _of_exceptions(old, new):
                event = Event(time, EventKind.ROUTER, f"{name} {text}", name)
                of_routers.append(Change(event, router, can_move_paths=False))
            for far, text in _of_links(before, after, old, new, names):
                area = (after if far in after.graph.index else before).graph.area
                event = Event(time, EventKind.LINK, text, name, area.label(far, names))
                of_links.append(Change(event, router, area.segments.get(far, (far,))))
    return [*_of_definitions(before, after, names, time), *of_routers, *of_links]


def _reached(view: AreaView) -> set[RouterId]:
    return {view.graph.nodes.ids[node] for node in view.reached.nonzero()[0].tolist()}


def _of_definitions(
    before: AreaView, after: AreaView, names: Mapping[RouterId, str], time: float
) -> Iterator[Change]:
    for algorithm in sorted({*before.winning_fads, *after.winning_fads}):
        old, new = before.winning_fads.get(algorithm), after.winning_fads.get(algorithm)
        if old == new or (winner := new or old) is None:
            continue
        name = names[winner.router]
        if new is None:
            text = f"algorithm {algorithm} lost its definition, which came from {name}"
        elif old and old.definition == new.definition:
            text = f"the same definition of algorithm {algorithm} now comes from {name}"
        else:
            metric = new.definition.metric
            text = f"{name} defined algorithm {algorithm} anew, with the {metric} metric"
        yield Change(Event(time, EventKind.DEFINITION, text, name, algorithm=algorithm))


def _of_router(old: Router | None, new: Router | None) -> Iterator[tuple[str, int | None]]:
    """Words that follow the router's name, each with the one algorithm that they concern."""
    if old is None or new is None:
        if old or new:
            yield "became reachable" if new else "became unreachable", None
        return
    if old.overload != new.overload:
        yield "set its overload bit" if new.overload else "cleared its overload bit", None
    was_in, is_in = ({algorithm for _, algorithm in r.participation} for r in (old, new))
    for verb, algorithms in (("left", was_in - is_in), ("joined", is_in - was_in)):
        yield from ((f"{verb} algorithm {number}", number) for number in sorted(algorithms))
    for verb, steering in (
        ("stopped", old.steering - new.steering),
        ("began", new.steering - old.steering),
    ):
        for number, classes in steered_classes(steering).items():
            yield f"{verb} steering DSCP {classes_text(classes)} into algorithm {number}", number


def _of_exceptions(old: Router, new: Router) -> Iterator[str]:
    for verb, exceptions in (
        ("made an exception of", set(new.exceptions).difference(old.exceptions)),
        ("ended its exception for", set(old.exceptions).difference(new.exceptions)),
    ):
        if exceptions:
            yield f"{verb} {some_of(sorted(exceptions), 3)}"


def _of_links(
    before: AreaView, after: AreaView, old: Router, new: Router, names: Mapping[RouterId, str]
) -> Iterator[tuple[NodeId, str]]:
    """Each change of a router's links, with the far end. Parallel links are paired in order."""
    olds, news = _numbered(before, old), _numbered(after, new)
    for key in dict.fromkeys(chain(olds, news)):
        area = (after if key in news else before).graph.area
        ends = f"from {names[old.id]} to {area.label(key[0], names)}"
        if key not in olds or key not in news:
            yield key[0], f"the link {ends} {'came up' if key in news else 'went down'}"
        # A sidecar takes all of its attributes with it, which the router's event says.
        elif old.follows_aliases == new.follows_aliases:
            yield from ((key[0], text) for text in _of_link(olds[key], news[key], ends))


def _numbered(view: AreaView, router: Router) -> dict[tuple[NodeId, int], Link]:
    counts: Counter[NodeId] = Counter()
    found = {}
    for link in (link for link in router.links if link.to in view.graph.index):
        counts[link.to] += 1
        found[link.to, counts[link.to]] = link
    return found


def _of_link(old: Link, new: Link, ends: str) -> Iterator[str]:
    if old.metric != new.metric:
        verb = "rose" if new.metric > old.metric else "fell"
        yield f"the IGP metric {ends} {verb} from {old.metric} to {new.metric}"
    was, now = old.attributes, new.attributes
    if was.is_lossy != now.is_lossy:
        yield f"the link {ends} {'began' if now.is_lossy else 'ceased'} to lose packets"
    if was.delay_us != now.delay_us:
        yield f"the delay {ends} {_delay_change(was.delay_us, now.delay_us)}"
    if (was.affinity or ()) != (now.affinity or ()):
        bits = some_of(sorted(now.affinity or ()))
        yield f"the link {ends} now has {f'the affinity bits {bits}' if bits else 'no affinity'}"
    if _other_attributes(was) != _other_attributes(now):
        yield f"the metrics, bandwidth or SRLGs of the link {ends} changed"


def _delay_change(old_us: int | None, new_us: int | None) -> str:
    if new_us is None:
        return "is no longer known"
    if old_us is None:
        return f"became known as {milliseconds(new_us)} ms"
    verb = "rose" if new_us > old_us else "fell"
    return f"{verb} from {milliseconds(old_us)} to {milliseconds(new_us)} ms"


def _other_attributes(attributes: LinkAttributes) -> LinkAttributes:
    return replace(attributes, delay_us=None, affinity=None, performance=None)
