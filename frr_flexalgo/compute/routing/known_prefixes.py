"""Every prefix that is advertised in a router's areas, and the exceptions to steering there."""

from bisect import bisect_left, insort
from collections.abc import Collection, Iterator, Sequence
from itertools import chain
from typing import NamedTuple

from frr_flexalgo.compute.algorithm.area_view import AreaView
from frr_flexalgo.model.ids import NodeId, RouterId
from frr_flexalgo.model.prefix import ADDRESS_BITS, Prefix, longer_in, patched
from frr_flexalgo.model.topology import (
    MAX_COST,
    Area,
    AreaKind,
    DomainWide,
    Router,
    SteeringException,
)

_SHORTEST_LINK_SUBNET = {4: 20, 6: 64}
_FEW = 64


class Advertiser(NamedTuple):
    """One router's advertisement of a prefix into one area."""

    area: int
    """The position of the area among the root's views."""
    router: RouterId
    metric: int
    """MAX_COST unless this is an ordinary prefix that starts at the router."""
    links: frozenset[NodeId] = frozenset()
    """If the prefix is the subnet of one of the router's links, where that link may lead."""


def originated(area: Area, router: Router) -> dict[Prefix, int]:
    """The ordinary prefixes that start at a router, each with its metric."""
    own = zip(router.ordinary_prefixes, router.ordinary_metrics, strict=False)
    shared = ((prefix, metric) for prefix, metric, _ in _segment_subnets(area, router))
    found: dict[Prefix, int] = {}
    for prefix, metric in chain(own, shared):
        if metric < found.get(prefix, MAX_COST) and _can_be_steered(prefix):
            found[prefix] = metric
    return found


def _segment_subnets(area: Area, router: Router) -> Iterator[tuple[Prefix, int, NodeId]]:
    for link in router.links if area.segment_prefixes else ():
        if router.id in area.segments.get(link.to, ()):
            yield from ((p, link.metric, link.to) for p in area.segment_prefixes.get(link.to, ()))


def _can_be_steered(prefix: Prefix) -> bool:
    return prefix.length > 0 and not prefix.is_link_local


def link_subnets(area: Area, router: Router) -> dict[Prefix, frozenset[NodeId]]:
    """Those of a router's prefixes that are subnets of its links, and where each link may lead.

    Such a prefix has its link's metric. So may an anycast prefix, so it must also be the longest
    that holds one of the router's link addresses, or have room for two routers only.
    """
    metrics = {link.metric for link in router.links}
    own = zip(router.ordinary_prefixes, router.ordinary_metrics, strict=False)
    alike = {
        prefix: metric
        for prefix, metric in own
        if metric in metrics
        and _SHORTEST_LINK_SUBNET[prefix.version] <= prefix.length < ADDRESS_BITS[prefix.version]
    }
    subnets = {prefix for prefix in alike if ADDRESS_BITS[prefix.version] - prefix.length <= 2}
    lengths = sorted({(prefix.version, prefix.length) for prefix in alike}, reverse=True)
    for address in router.addresses if len(subnets) < len(alike) else ():
        version, number = 4 if len(address) == 4 else 6, int.from_bytes(address)
        holding = (Prefix.masked(v, number, length) for v, length in lengths if v == version)
        if longest := next(filter(alike.__contains__, holding), None):
            subnets.add(longest)
    found = {p: frozenset(x.to for x in router.links if x.metric == alike[p]) for p in subnets}
    return found | {p: frozenset([segment]) for p, _, segment in _segment_subnets(area, router)}


class KnownPrefixes:
    """What the reachable routers in these views advertise, less default routes and link-local ones.

    Only some can be steered. The others matter too, since each must win over a shorter one that is.
    """

    def __init__(self, views: Sequence[AreaView], earlier: "KnownPrefixes | None" = None) -> None:
        """`earlier` is from the views that these were made from."""
        self.views = views
        self._remote = [{one.id: one for one in view.domain_wide} for view in views]
        before = earlier.advertisers if earlier else {}
        touched: dict[Prefix, list[Advertiser]] = {}
        exceptions = earlier.exceptions if earlier else {}
        for area, view in enumerate(views):
            routers = self._changed(earlier, area) if earlier else self._all(area)
            for router in routers:
                old = earlier._advertised(area, router) if earlier else {}
                new = self._advertised(area, router)
                for prefix in (p for p, _ in old.items() - new.items()):
                    others = touched[prefix] if prefix in touched else before[prefix]
                    touched[prefix] = [one for one in others if one[:2] != (area, router)]
                for prefix, advertiser in new.items() - old.items() if old else new.items():
                    if prefix not in touched:
                        touched[prefix] = list(before.get(prefix, ()))
                    touched[prefix].append(advertiser)
                reached = view.reached_router(router)
                listed = reached.exceptions if reached else ()
                if listed != exceptions.get((area, router), ()):
                    exceptions = {
                        k: v for k, v in (exceptions | {(area, router): listed}).items() if v
                    }
        found = {prefix: tuple(sorted(listed)) for prefix, listed in touched.items() if listed}
        self.advertisers: dict[Prefix, tuple[Advertiser, ...]] = patched(before, touched, found)
        self.changed: set[Prefix] | None = set(touched) if earlier else None
        """The prefixes whose advertisers may differ from those in `earlier`."""
        self.exceptions: dict[tuple[int, RouterId], tuple[SteeringException, ...]] = exceptions
        """The exceptions of each area and router that has any."""
        self._ordered: list[Prefix] = (
            earlier._ordered_after(touched, self.advertisers) if earlier else sorted(found)
        )
        self._lengths: list[tuple[int, int]] = sorted(
            {*(earlier._lengths if earlier else ()), *((v, n) for v, _, n in found)}, reverse=True
        )
        """At least the IP version and length of every prefix, the longest first."""

    def starts(self, prefix: Prefix, area: int | None = None) -> list[Advertiser]:
        """The routers at which an ordinary prefix starts, in one area or in those to route it in.

        Those are the areas of level 1, if it starts in any. A packet that falls back to IS-IS
        follows level 1. If a router on its way sent it up into level 2 again, it could loop.
        """
        found = [one for one in self.advertisers.get(prefix, ()) if one.metric < MAX_COST]
        if area is not None:
            return [one for one in found if one.area == area]
        if len(found) < 2:
            return found
        in_level_1 = (o for o in found if self.views[o.area].graph.area.kind is AreaKind.LEVEL_1)
        return list(in_level_1) or found

    def is_in(self, prefix: Prefix, area: int) -> bool:
        return any(one.area == area for one in self.advertisers.get(prefix, ()))

    def covering(self, prefix: Prefix) -> Iterator[Prefix]:
        """The shorter prefixes that hold this one, the longest first."""
        version, network, own_length = prefix
        bits, known = ADDRESS_BITS[version], self.advertisers
        for its_version, length in self._lengths:
            if length < own_length and its_version == version:
                key = version, network >> bits - length << bits - length, length
                if key in known:
                    yield Prefix(*key)

    def inside(self, block: Prefix) -> Sequence[Prefix]:
        """The longer prefixes in a block, in order."""
        return longer_in(self._ordered, block)

    def _all(self, area: int) -> set[RouterId]:
        return {*self.views[area].graph.area.routers, *self._remote[area]}

    def _changed(self, earlier: "KnownPrefixes", area: int) -> set[RouterId]:
        """The routers whose prefixes may differ: they, or a segment of theirs, have changed."""
        view, old, new = self.views[area], earlier._remote[area], self._remote[area]
        routers = {r for r in old.keys() | new.keys() if old.get(r) is not new.get(r)}
        before, after = earlier.views[area].graph.area, view.graph.area
        segments = {node for node in view.graph.changed if node < 0}
        if before.segment_prefixes != after.segment_prefixes:
            differing = before.segment_prefixes.items() ^ after.segment_prefixes.items()
            segments.update(segment for segment, _ in differing)
        members = (one.segments.get(segment, ()) for segment in segments for one in (before, after))
        return routers.union(view.changes, *members)

    def _advertised(self, area: int, router: RouterId) -> dict[Prefix, Advertiser]:
        view = self.views[area]
        reached, remote = view.reached_router(router), self._remote[area].get(router)
        listed = chain(_listed(reached) if reached else (), _listed(remote) if remote else ())
        found = dict.fromkeys(filter(_can_be_steered, listed), Advertiser(area, router, MAX_COST))
        if reached:
            subnets = link_subnets(view.graph.area, reached)
            for prefix, metric in originated(view.graph.area, reached).items():
                found[prefix] = Advertiser(area, router, metric, subnets.get(prefix, frozenset()))
        return found

    def _ordered_after(
        self, touched: Collection[Prefix], known: Collection[Prefix]
    ) -> list[Prefix]:
        toggled = [
            prefix for prefix in touched if (prefix in known) != (prefix in self.advertisers)
        ]
        if len(toggled) > _FEW:
            return sorted(
                [*(p for p in self._ordered if p in known), *(p for p in toggled if p in known)]
            )
        ordered = self._ordered.copy() if toggled else self._ordered
        for prefix in toggled:
            if prefix in known:
                insort(ordered, prefix)
            else:
                del ordered[bisect_left(ordered, prefix)]
        return ordered


def _listed(originator: Router | DomainWide) -> Iterator[Prefix]:
    yield from originator.ordinary_prefixes
    yield from (entry.prefix for entry in originator.algorithm_prefixes)
    if isinstance(originator, Router):
        yield from (entry.prefix for entry in originator.locators)
