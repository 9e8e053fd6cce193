"""Every prefix that is advertised in a router's areas, and the exceptions to steering there."""

from bisect import bisect_left, insort
from collections import defaultdict
from collections.abc import Collection, Iterable, Iterator, Sequence
from functools import cache, cached_property, partial
from itertools import groupby
from operator import attrgetter
from typing import NamedTuple

from frr_flexalgo.compute.algorithm.area_view import AreaView
from frr_flexalgo.compute.routing.advertisers import (
    INTER_AREA,
    OFFERED,
    Advertised,
    Advertiser,
    Said,
    external_advertisers,
    externals_of,
    own_advertisers,
    summary_advertisers,
    with_standbys,
)
from frr_flexalgo.model.ids import RouterId
from frr_flexalgo.model.prefix import ADDRESS_BITS, Address, Prefix, longer_in, patched
from frr_flexalgo.model.topology import MAX_COST, AreaKind, SteeringException

_FEW = 1000
_CORES = (AreaKind.BACKBONE, AreaKind.LEVEL_2)

_Key = tuple[int, RouterId]
"""An area, and a router that advertises into it."""


class _Externals(NamedTuple):
    """One originator's externals, and the exits towards it and its forwarding addresses."""

    advertised: Advertised
    ways: dict[Address | None, Sequence[Advertiser]]


class KnownPrefixes:
    """What the reachable routers in these views advertise, less link-local prefixes.

    Only some can be steered. The others matter too, since each must win over a shorter one that is.
    """

    def __init__(self, views: Sequence[AreaView], earlier: "KnownPrefixes | None" = None) -> None:
        """`earlier` is from the views that these were made from."""
        self.views = views
        self._kinds = [view.graph.area.kind for view in views]
        cores = {n for n, kind in enumerate(self._kinds) if kind in _CORES}
        self._heeded = cores or set(range(len(views)))
        """The areas whose summaries a router in all these views takes routes from."""
        self._remote = [{one.id: one for one in view.domain_wide} for view in views]
        self._before = earlier.advertisers if earlier else {}
        self._touched: Advertised = {}
        self._lengths: list[tuple[int, int]] = earlier._lengths if earlier else []
        """At least the IP version and length of every prefix, the longest first."""
        self.exceptions: dict[_Key, tuple[SteeringException, ...]] = {}
        """The exceptions of each area and router that has any."""
        self.offering: frozenset[_Key] = frozenset()
        """The routers that offer exits."""
        self._externals: dict[_Key, _Externals] = {}
        if earlier:
            self.exceptions, self.offering = earlier.exceptions, earlier.offering
            self._externals = earlier._externals
        changed = [
            (area, router)
            for area in range(len(views))
            for router in (self._changed(earlier, area) if earlier else self._all(area))
        ]
        for area, router in changed:
            self._follow_router(earlier, area, router)
        self._note_lengths()
        if changed:
            self._follow_externals(earlier, changed)
            self._note_lengths()
        touched, self._touched = self._touched, {}
        found = {prefix: listed for prefix, listed in touched.items() if listed}
        self.advertisers: Advertised = patched(self._before, touched, found)
        self.changed_alike = _alike(touched, self._before, touched) if earlier else []
        """`changed`, in groups that had the same advertisers, and have the same now."""
        self._before = self.advertisers
        self.changed: set[Prefix] | None = set(touched) if earlier else None
        """The prefixes whose advertisers may differ from those in `earlier`."""
        self._ordered: list[Prefix] = (
            earlier._ordered_after(touched, self.advertisers) if earlier else sorted(found)
        )

    def starts(self, prefix: Prefix, area: int | None = None) -> list[Advertiser]:
        """The exits that the IGP prefers, in one area or in those that the root routes it in.

        A border router takes no route from the summaries in an area other than the backbone. In
        IS-IS it prefers level 1.
        """
        found = self.advertisers.get(prefix, ())
        if area is not None:
            return with_standbys(_preferred(one for one in found if one.area == area), found)
        if len(self.views) == 1:
            return with_standbys(_preferred(found), found)
        ranked = []
        for position, in_area in groupby(found, attrgetter("area")):
            if exits := _preferred(in_area):
                second_hand = all(one.second_hand for one in exits)
                if position in self._heeded or not second_hand:
                    in_level_2 = self._kinds[position] is AreaKind.LEVEL_2
                    is_passed_on = second_hand and exits[0].rank == OFFERED
                    ranked.append(((exits[0].rank, is_passed_on, in_level_2), exits))
        best = min((rank for rank, _ in ranked), default=None)
        return with_standbys([e for rank, exits in ranked if rank == best for e in exits], found)

    def alike(self, prefixes: Collection[Prefix]) -> list[list[Prefix]]:
        """The prefixes in groups that have the same advertisers, and so the same exits."""
        return _alike(prefixes, self.advertisers)

    def is_in(self, prefix: Prefix, area: int) -> bool:
        return any(one.area == area for one in self.advertisers.get(prefix, ()))

    def is_in_igp(self, prefix: Prefix) -> bool:
        """Whether more than an offered exit makes the prefix known."""
        return any(one.rank != OFFERED for one in self.advertisers.get(prefix, ()))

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

    def _follow_router(self, earlier: "KnownPrefixes | None", area: int, router: RouterId) -> None:
        """Take in all that one router advertises, but for its externals."""
        view, key = self.views[area], (area, router)
        old_view = earlier.views[area] if earlier else view
        old, new = old_view.reached_router(router) if earlier else None, view.reached_router(router)
        self._replace(
            own_advertisers(area, old_view.graph.area, old) if old else {},
            own_advertisers(area, view.graph.area, new) if new else {},
        )
        before, after = ((r.imported, r.offered_exits) if r else ((), ()) for r in (old, new))
        if before != after:
            self._replace(*(summary_advertisers(area, r) if r else {} for r in (old, new)))
            self.offering = self.offering | {key} if after[1] else self.offering - {key}
        if (listed := new.exceptions if new else ()) != self.exceptions.get(key, ()):
            self.exceptions = {k: v for k, v in (self.exceptions | {key: listed}).items() if v}

    def _follow_externals(self, earlier: "KnownPrefixes | None", changed: list[_Key]) -> None:
        """Resolve the externals of each originator again, if they or their ways have changed."""
        due = {key for key in changed if self._said(key) != (earlier and earlier._said(key))}
        if not (due or self._externals):
            return
        way = cache(self._way)
        for key, (_, ways) in self._externals.items():
            if any(way(key, address) != exits for address, exits in ways.items()):
                due.add(key)
        self._externals = self._externals.copy() if due else self._externals
        for key in due:
            area, originator = key
            old = self._externals.pop(key, _Externals({}, {}))
            new = _Externals({}, {})
            if said := self._said(key):
                addresses = {entry.forwarding_address for entry in said.externals}
                ways = {address: way(key, address) for address in addresses}
                held = self.views[area].graph.area
                found = external_advertisers(area, held, originator, said, partial(way, key))
                new = self._externals[key] = _Externals(found, ways)
            self._replace(old.advertised, new.advertised)

    def _said(self, key: _Key) -> Said | None:
        """None if the originator has no externals."""
        area, originator = key
        view, remote = self.views[area], self._remote[area].get(originator)
        router = view.reached_router(originator)
        externals = externals_of(view.graph.area, router, remote)
        of_algorithms = remote.algorithm_prefixes if remote else ()
        if not (externals or of_algorithms):
            return None
        is_border = bool(router and router.border)
        return Said(externals, of_algorithms, is_border and self._kinds[area] is AreaKind.NSSA)

    def _way(self, key: _Key, address: Address | None) -> Sequence[Advertiser]:
        """The exits of the route to a forwarding address, or for None of that to the ASBR."""
        area, asbr = key
        if self.views[area].reached_router(asbr):
            to_asbr = [Advertiser(area, asbr, 0, asbr)]
        else:
            to_asbr = self._asbr_summaries.get(key, [])
        if address is None or not to_asbr:
            return to_asbr
        for version, length in (one for one in self._lengths if one[0] == address.version):
            prefix = Prefix.masked(version, int(address), length)
            listed = self._touched.get(prefix, self._before.get(prefix, ()))
            internal = (one for one in listed if one.area == area and one.rank <= INTER_AREA)
            if exits := _preferred(internal):
                return exits
        return []

    @cached_property
    def _asbr_summaries(self) -> dict[_Key, list[Advertiser]]:
        found = defaultdict(list)
        for area, view in enumerate(self.views):
            for abr in view.abrs:
                for asbr, metric in abr.boundary_routers:
                    summary = Advertiser(area, abr.id, metric, abr.id, INTER_AREA, True)
                    found[area, asbr].append(summary)
        return found

    def _replace(self, old: Advertised, new: Advertised) -> None:
        touched, known, replaced = self._touched, self._before, cache(_replaced)
        for prefix in old | new:
            before, after = old.get(prefix, ()), new.get(prefix, ())
            if before != after and not prefix.is_link_local:
                listed = touched[prefix] if prefix in touched else known.get(prefix, ())
                touched[prefix] = replaced(listed, before, after)

    def _note_lengths(self) -> None:
        if new := {(version, n) for version, _, n in self._touched}.difference(self._lengths):
            self._lengths = sorted([*self._lengths, *new], reverse=True)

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


def _replaced(
    listed: tuple[Advertiser, ...], old: tuple[Advertiser, ...], new: tuple[Advertiser, ...]
) -> tuple[Advertiser, ...]:
    found = [*listed, *new]
    for advertiser in old:
        found.remove(advertiser)
    return tuple(sorted(found))


def _alike(prefixes: Collection[Prefix], *tables: Advertised) -> list[list[Prefix]]:
    """The prefixes in groups that have equal values in each table."""
    groups = defaultdict(list)
    values = zip(*(map(table.get, prefixes) for table in tables), strict=True)
    for prefix, value in zip(prefixes, values, strict=True):
        groups[value].append(prefix)
    return list(groups.values())


def _preferred(in_area: Iterable[Advertiser]) -> list[Advertiser]:
    """Of one area's sorted advertisers, those of the best rank, and each router once."""
    found = [one for one in in_area if one.metric < MAX_COST]
    if len(found) < 2:
        return found
    best = min(one.rank for one in found)
    lowest = {one.router: one for one in reversed(found) if one.rank == best}
    return list(reversed(lowest.values()))
