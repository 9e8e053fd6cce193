"""Steering: the routes on which packets of some DSCP classes reach ordinary prefixes.

A class's topology holds only the routers that advertise that they steer it into the algorithm. The
next hop of a steered route therefore has a shorter one of its own. So a packet follows the IGP
until it meets a router that has a path, stays in the algorithm from there, and cannot loop.
"""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from frr_flexalgo.compute.algorithm.area_view import AreaView
from frr_flexalgo.model.dscp import classes_text
from frr_flexalgo.model.ids import RouterId
from frr_flexalgo.model.text import some_of
from frr_flexalgo.model.topology import Dataplane, Protection, Steering, steered_classes


class ClassGroup(NamedTuple):
    """Classes that the same routers steer into one algorithm, and that so share their routes."""

    algorithm: int
    classes: frozenset[int]

    @property
    def dscp(self) -> int:
        """The class that stands for the group."""
        return min(self.classes)


def own_steering(views: Sequence[AreaView], root: RouterId) -> Steering:
    return frozenset().union(*(view.graph.area.routers[root].steering for view in views))


def class_groups(views: Sequence[AreaView], steering: Steering) -> Iterator[ClassGroup]:
    for algorithm, classes in steered_classes(steering).items():
        groups = defaultdict(set)
        for dscp in sorted(classes):
            members = (view.graph.nodes.steerers(algorithm, dscp) for view in views)
            reached = (m[: len(v.reached)] & v.reached for m, v in zip(members, views, strict=True))
            groups[b"".join(mask.tobytes() for mask in reached)].add(dscp)
        yield from (ClassGroup(algorithm, frozenset(group)) for group in groups.values())


def left_out(views: Iterable[AreaView], algorithm: int, dscp: int) -> set[RouterId]:
    """The areas' routers that take part in the algorithm but do not steer the class into it."""
    routers: set[RouterId] = set()
    for view in views:
        nodes = view.graph.nodes
        missing = nodes.participants(Dataplane.IP, algorithm)[0] & ~nodes.steerers(algorithm, dscp)
        found = np.flatnonzero(missing[: len(view.reached)] & view.reached)
        routers.update(nodes.ids[node] for node in found.tolist())
    return routers


def left_out_text(group: ClassGroup, names: Iterable[str]) -> str:
    return (
        f"DSCP {classes_text(group.classes)} is not steered into algorithm {group.algorithm} by "
        f"{some_of(sorted(names), 5)}, so no steered path leads through there or to there"
    )


def protection_of(
    group: ClassGroup, views: Sequence[AreaView], configured: Mapping[int, Protection]
) -> dict[int, Protection]:
    """A group's protection. A repair tunnel follows the algorithm's own routes, so it is used
    only while those are the class's too.
    """
    protection = configured.get(group.algorithm, Protection.NONE)
    if protection is Protection.REMOTE_LFA and left_out(views, group.algorithm, group.dscp):
        protection = Protection.LFA
    return {group.algorithm: protection}
