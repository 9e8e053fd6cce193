"""The DSCP classes that are steered: which routers steer each, and which classes share a table.

A class's topology holds only the routers that advertise that they steer it into the algorithm. The
next hop of a steered route therefore has a shorter one of its own. So a packet follows the IGP
until it meets a router that has a path, stays in the algorithm from there, and cannot loop.
"""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence

import numpy as np

from frr_flexalgo.compute.algorithm.area_view import AreaView
from frr_flexalgo.model.dscp import classes_text
from frr_flexalgo.model.ids import RouterId
from frr_flexalgo.model.tables import TableId, TableKind
from frr_flexalgo.model.text import some_of
from frr_flexalgo.model.topology import Dataplane, Protection, Steering, steered_classes


def own_steering(views: Sequence[AreaView], root: RouterId) -> Steering:
    return frozenset().union(*(view.graph.area.routers[root].steering for view in views))


def steered_tables(
    views: Sequence[AreaView], steering: Steering, earlier: Iterable[TableId] = ()
) -> Iterator[TableId]:
    """A table for each group of classes that the same routers steer into one algorithm.

    A class shares a table only with those that it shared one with among `earlier`. Moving into
    another class's table would put it at that one's place in an ordered update.
    """
    was_in = {(table.algorithm, dscp): table for table in earlier for dscp in table.classes}
    for algorithm, classes in steered_classes(steering).items():
        groups = defaultdict(set)
        for dscp in sorted(classes):
            members = (view.graph.nodes.steerers(algorithm, dscp) for view in views)
            reached = (m[: len(v.reached)] & v.reached for m, v in zip(members, views, strict=True))
            routers = b"".join(mask.tobytes() for mask in reached)
            groups[routers, was_in.get((algorithm, dscp))].add(dscp)
        for group in groups.values():
            yield TableId(TableKind.STEERED, algorithm, frozenset(group))


def left_out(views: Iterable[AreaView], algorithm: int, dscp: int) -> set[RouterId]:
    """The areas' routers that take part in the algorithm but do not steer the class into it."""
    routers: set[RouterId] = set()
    for view in views:
        nodes = view.graph.nodes
        missing = nodes.participants(Dataplane.IP, algorithm)[0] & ~nodes.steerers(algorithm, dscp)
        found = np.flatnonzero(missing[: len(view.reached)] & view.reached)
        routers.update(nodes.ids[node] for node in found.tolist())
    return routers


def left_out_text(group: TableId, names: Iterable[str]) -> str:
    return (
        f"DSCP {classes_text(group.classes)} is not steered into algorithm {group.algorithm} by "
        f"{some_of(sorted(names), 5)}, so no steered path leads through there or to there"
    )


def mixed_exits_text(
    views: Iterable[AreaView], algorithm: int, names: Mapping[RouterId, str]
) -> str | None:
    """A sentence, if only some routers of an area ask for the nearest exit."""
    for view in views:
        lacking = np.flatnonzero(view.steering_routers(algorithm, nearest_exit=False)).tolist()
        if lacking and view.steering_routers(algorithm, nearest_exit=True).any():
            routers = some_of(sorted(names[view.graph.nodes.ids[node]] for node in lacking), 5)
            return f'in algorithm {algorithm}, exit = "nearest" waits to be set on {routers} too'
    return None


def protection_of(
    group: TableId, views: Sequence[AreaView], configured: Mapping[int, Protection]
) -> dict[int, Protection]:
    """A group's protection. A repair tunnel follows the algorithm's own routes, so it is used
    only while those are the class's too.
    """
    protection = configured.get(group.algorithm, Protection.NONE)
    if protection is Protection.REMOTE_LFA and left_out(views, group.algorithm, group.dscp):
        protection = Protection.LFA
    return {group.algorithm: protection}
