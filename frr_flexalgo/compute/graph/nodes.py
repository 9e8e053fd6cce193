"""The nodes of an area, numbered, and what pruning and SPF need to know of each."""

from __future__ import annotations

from array import array
from bisect import bisect_left
from functools import cached_property
from itertools import compress
from operator import is_not
from typing import NamedTuple

import numpy as np

from frr_flexalgo.compute.graph.columns import Column, Indices, Mask
from frr_flexalgo.model.ids import NodeId
from frr_flexalgo.model.topology import (
    Area,
    Dataplane,
    Participation,
    Router,
    RouterSnapshot,
    Steering,
)


class Traits(NamedTuple):
    """What the computation needs of a router besides its links and prefixes."""

    overload: bool
    follows_aliases: bool
    border: bool
    defines: bool
    participation: Participation
    through_companion: Participation
    ordered_step_ms: int
    steering: Steering
    nearest_exit: frozenset[int]
    multicast: int | None
    avoids_unfit_links: bool

    @classmethod
    def of(cls, router: Router) -> Traits:
        flags = router.overload, router.follows_aliases, router.border, bool(router.definitions)
        joined = router.participation, router.through_companion
        steering = router.steering, router.nearest_exit
        avoids = router.follows_aliases and not router.uses_unfit_links
        return cls(*flags, *joined, router.ordered_step_ms, *steering, router.multicast, avoids)


class Nodes:
    """The routers in order of ID, then the segments' pseudonodes. Most changes affect none of this.

    Each segment has two pseudonodes. Routers that follow aliases enter the first, and native
    routers the second. Both lead to every member, so an edge's source alone tells what its sender
    can see.
    """

    def __init__(self, ids: list[NodeId], index: dict[NodeId, int], traits: Column[Traits]) -> None:
        self.ids = ids
        self.index = index
        """Each ID's node number. For a segment, that of its first pseudonode."""
        self.size = len(ids)
        self.traits = traits
        self.router_count = len(traits)
        self.is_router: Mask = np.arange(self.size) < len(traits)
        self.overloaded = self.per_node(traits.where(lambda t: t.overload))
        self.any_overloaded = bool(self.overloaded.any())
        self.follows_aliases = self.per_node(traits.where(lambda t: t.follows_aliases))
        self.follows_aliases[len(traits) :: 2] = True
        self._participants: dict[tuple[Dataplane, int], tuple[Mask, bool]] = {}
        self._steerers: dict[tuple[int, int], Mask] = {}
        self._mixed: dict[tuple[Dataplane, int], bool] = {}

    @classmethod
    def of(cls, area: Area) -> Nodes:
        routers = sorted(area.routers)
        ids = routers + sorted(2 * list(area.segments))
        traits = Column.of(Traits.of(area.routers[router]) for router in routers)
        return cls(ids, _index(ids, len(routers)), traits)

    def after(self, area: Area, changed: list[NodeId]) -> tuple[Nodes, Indices | None]:
        """The nodes of `area`, and the number that each had here, or -1 for a new one.

        The numbers are None if every node keeps its own. If no trait has changed either, the nodes
        are this same object.
        """
        ids, index, earlier_numbers = self.ids, self.index, None
        traits = {n: Traits.of(area.routers[n]) for n in changed if n in area.routers}
        if toggled := [
            n for n in changed if (n in index) != (n in area.routers or n in area.segments)
        ]:
            ids, earlier_numbers = self._toggled(toggled)
            index = _index(ids, len(area.routers))
        elif all(self.traits.at(index[node]) == new for node, new in traits.items()):
            return self, None
        picks = (
            np.arange(len(area.routers))
            if earlier_numbers is None
            else earlier_numbers[: len(area.routers)].copy()
        )
        picks[[index[node] for node in traits]] = self.router_count + np.arange(len(traits))
        return Nodes(ids, index, self.traits.extended(traits.values())[picks]), earlier_numbers

    def _toggled(self, nodes: list[NodeId]) -> tuple[list[NodeId], Indices]:
        """The IDs after adding or removing each of these, and each ID's old number or -1."""
        ids, numbers = self.ids.copy(), array("q", np.arange(self.size, dtype=np.int64).tobytes())
        for node in nodes:
            at, width = bisect_left(ids, _order(node), key=_order), 1 if node >= 0 else 2
            if node in self.index:
                del ids[at : at + width], numbers[at : at + width]
            else:
                ids[at:at], numbers[at:at] = [node] * width, array("q", [-1] * width)
        return ids, np.array(numbers, dtype=np.intp)

    def per_node(self, routers: Mask, *, segments: bool = False) -> Mask:
        """Extend a mask of routers to all nodes, with `segments` as the value for pseudonodes."""
        mask = np.full(self.size, segments)
        mask[: self.router_count] = routers
        return mask

    def participants(self, dataplane: Dataplane, algorithm: int) -> tuple[Mask, bool]:
        """A mask of the nodes that participate in this algorithm, and whether all of them do."""
        key = (dataplane, algorithm)
        if key not in self._participants:
            mask = self.per_node(self.traits.where(lambda t: key in t.participation), segments=True)
            self._participants[key] = mask, bool(mask.all())
        return self._participants[key]

    def steerers(self, algorithm: int, dscp: int) -> Mask:
        """A mask of the nodes that participate in this algorithm and steer this class into it."""
        key = (algorithm, dscp)
        if key not in self._steerers:
            steering = self.per_node(self.traits.where(lambda t: key in t.steering), segments=True)
            self._steerers[key] = steering & self.participants(Dataplane.IP, algorithm)[0]
        return self._steerers[key]

    def all_steer(self, algorithm: int, dscp: int) -> bool:
        """Whether every router of this algorithm steers this class into it."""
        participating, _ = self.participants(Dataplane.IP, algorithm)
        return self.steerers(algorithm, dscp).tobytes() == participating.tobytes()

    def tree_followers(self, algorithm: int) -> Mask:
        """A mask of the nodes that the algorithm's multicast trees may lead through.

        A sidecar of release 0.2.0 does not say whether it follows them, and takes it that every
        router of the soft dataplane does. Counting it in keeps both releases' trees the same.
        """
        following = self.traits.where(
            lambda t: t.follows_aliases if t.multicast is None else t.multicast == algorithm
        )
        soft, _ = self.participants(Dataplane.SOFT, algorithm)
        return self.per_node(following, segments=True) & soft

    def through_companion(self, dataplane: Dataplane, algorithm: int) -> Mask:
        """A mask of the routers whose participation only their companion advertises."""
        key = (dataplane, algorithm)
        return self.per_node(self.traits.where(lambda t: key in t.through_companion))

    def is_mixed(self, dataplane: Dataplane, algorithm: int) -> bool:
        """Whether native routers, companions and sidecars without one all participate."""
        if self.all_follow_aliases:
            return False
        key = (dataplane, algorithm)
        if key not in self._mixed:
            joined = self.participants(*key)[0] & self.is_router
            native, companion = ~self.follows_aliases, self.through_companion(*key)
            kinds = (native, companion, ~native & ~companion)
            self._mixed[key] = all((joined & kind).any() for kind in kinds)
        return self._mixed[key]

    @cached_property
    def using_unfit_links(self) -> Mask:
        """A mask of the routers to which a costed-out or lossy link is an ordinary one."""
        return self.per_node(self.traits.where(lambda t: not t.avoids_unfit_links))

    @cached_property
    def any_steers(self) -> bool:
        return bool(self.traits.where(lambda t: t.steering).any())

    @cached_property
    def any_follows_trees(self) -> bool:
        return bool(self.traits.where(lambda t: t.multicast).any())

    @cached_property
    def all_follow_aliases(self) -> bool:
        return bool(self.follows_aliases.all())

    @cached_property
    def ordered_steps_ms(self) -> Indices:
        """For each router, the step that it asks for between ordered updates, or 0."""
        return self.traits.numbers(lambda t: t.ordered_step_ms)

    @cached_property
    def abrs(self) -> list[int]:
        """The node numbers of the ABRs."""
        return _positions(self.traits.where(lambda t: t.border))

    @cached_property
    def definers(self) -> list[int]:
        """The node numbers of the routers that advertise a FAD."""
        return _positions(self.traits.where(lambda t: t.defines))


def changed_nodes(before: Area, after: Area) -> list[NodeId]:
    """The routers and segments that were added, removed or changed.

    Routers are compared by identity, so a speaker must keep the object of one that has not changed.
    """
    old, new = before.routers, after.routers
    if isinstance(new, RouterSnapshot) and (rebuilt := new.rebuilt_since(old)) is not None:
        changed = [router for router in rebuilt if old.get(router) is not new.get(router)]
    else:
        changed = list(compress(new, map(is_not, new.values(), map(old.get, new))))
        if len(new) - len(old) != sum(router not in old for router in changed):
            changed += old.keys() - new.keys()
    if before.segments != after.segments:
        changed += {segment for segment, _ in before.segments.items() ^ after.segments.items()}
    return changed


def _order(node: NodeId) -> tuple[bool, NodeId]:
    return node < 0, node


def _index(ids: list[NodeId], router_count: int) -> dict[NodeId, int]:
    index = dict(zip(ids, range(router_count), strict=False))
    index.update(zip(ids[router_count::2], range(router_count, len(ids), 2), strict=True))
    return index


def _positions(mask: Mask) -> list[int]:
    found: list[int] = mask.nonzero()[0].tolist()
    return found
