"""The conflict rules for Algorithm Prefix Reachability advertisements (RFC 9502 section 6)."""

from collections.abc import Mapping, Sequence
from operator import attrgetter
from typing import NamedTuple, Protocol

from frr_flexalgo.compute.algorithm.area_view import AreaView
from frr_flexalgo.compute.graph.columns import Mask
from frr_flexalgo.model.ids import RouterId
from frr_flexalgo.model.prefix import Prefix, patched
from frr_flexalgo.model.results import IgnoredPrefix
from frr_flexalgo.model.topology import (
    EXTERNAL,
    MAX_COST,
    AlgorithmPrefix,
    AreaKind,
    DomainWide,
    Router,
)

DOMAIN_WIDE = -1
"""The `Origin.area` of a prefix that is flooded through the whole AS."""
_PREFIX = attrgetter("prefix")


class Origin(NamedTuple):
    """One advertisement of a prefix."""

    area: int
    """The position of its area among the root's views, or DOMAIN_WIDE."""
    router: RouterId
    advertised: AlgorithmPrefix


class Prefixes(Protocol):
    """The prefixes that one forwarding table is computed for."""

    origins: dict[Prefix, list[Origin]]
    changed: set[Prefix] | None
    multi_origin: set[Prefix]
    external: set[Prefix]


class SuppressingPrefixes:
    """A superset of the ordinary prefixes and SRv6 locators in the root's areas.

    Either kind suppresses an equal algorithm prefix. Successive tables share one set and only add
    to it. Only the thread that builds them reads it.
    """

    def __init__(self, views: Sequence[AreaView]) -> None:
        routers = [router for view in views for router in view.routers]
        self.seen = {prefix for router in routers for prefix in router.ordinary_prefixes}
        self.seen.update(entry.prefix for router in routers for entry in router.locators)
        self._limit = 2 * len(self.seen) + 1000

    def add(self, prefixes: set[Prefix]) -> bool:
        """Add prefixes. Returns False once the set has grown so much that it should be rebuilt."""
        self.seen |= prefixes
        return len(self.seen) < self._limit


class PrefixTable:
    """The algorithm prefixes in one router's views, with conflicts removed.

    With `locators`, the SRv6 locators instead, which conflict by the same rules (RFC 9352).
    """

    def __init__(
        self,
        views: Sequence[AreaView],
        names: Mapping[RouterId, str],
        *,
        locators: bool = False,
        earlier: "PrefixTable | None" = None,
    ) -> None:
        """`earlier` is the same root's table for the previous graphs."""
        self._names = names
        self._views = views
        self._ignored: set[IgnoredPrefix] = set()
        self.origins: dict[Prefix, list[Origin]] = {}
        self.contested: dict[Prefix, list[Origin]] = {}
        """Origins inside the root's areas that conflict only with what other ABRs advertise.

        They get no route, but are still advertised into other areas. If each ABR withdrew on seeing
        the other's, both would then see no conflict and advertise again, for ever.
        """
        self.changed: set[Prefix] | None = None
        """The prefixes that may differ from `earlier`, or None if there is no earlier table."""
        self._suppressing: SuppressingPrefixes | None = None
        if earlier is None:
            self._read(None, locators)
        else:
            self._read_changes(earlier)
        self.multi_origin: set[Prefix] = set()
        """The prefixes with origins that compete by cost, so that a cost can move the route."""
        self.level_1_only: set[Prefix] = set()
        """The prefixes of level 1 that no router originates in level 2 as well."""
        self.external: set[Prefix] = set()
        self.tunnel_ends: set[Prefix] = set()
        level_2_of = _level_2_twins(views)
        for prefix, found in self.origins.items():
            if len(found) > 1 and not _is_one_in_each_level(found, level_2_of):
                self.multi_origin.add(prefix)
            if level_2_of and _lacks_level_2(found, level_2_of):
                self.level_1_only.add(prefix)
            for _, _, advertised in found:
                if advertised.type in EXTERNAL:
                    self.external.add(prefix)
                if advertised.tunnel:
                    self.tunnel_ends.add(prefix)
        if earlier is not None and self.changed is not None:
            self._keep_unchanged(earlier, self.changed)
        self.ignored = sorted(self._ignored)

    def advertised_by(self, area: int, algorithm: int, nodes: Mask) -> list[Prefix]:
        """The prefixes that these nodes advertise in an algorithm."""
        graph = self._views[area].graph
        return [
            entry.prefix
            for node in nodes[: graph.nodes.router_count].nonzero()[0].tolist()
            for entry in graph.router(node).algorithm_prefixes
            if entry.algorithm == algorithm
        ]

    def tunnel_origins(self) -> dict[Prefix, list[Origin]]:
        return {prefix: self.origins[prefix] for prefix in self.tunnel_ends}

    def _read_changes(self, earlier: "PrefixTable") -> None:
        """Find the prefixes that the changed routers affect, and read only those again."""
        views, ignored = self._views, {entry.prefix for entry in earlier.ignored}
        before, after = _domain_wide(earlier._views), _domain_wide(views)
        pairs: list[tuple[Router | DomainWide | None, ...]] = [
            *(pair for view in views for pair in view.changes.values()),
            *((before.get(remote), after.get(remote)) for remote in before.keys() | after.keys()),
        ]
        # The reason for ignoring a prefix names routers, so a new name changes it.
        self.changed = changed = set() if self._names is earlier._names else set(ignored)
        suppressing: set[Prefix] = set()
        for pair in pairs:
            was, now = (getattr(one, "algorithm_prefixes", ()) for one in pair)
            changed.update(() if was == now else map(_PREFIX, (*was, *now)))
            was, now = (getattr(one, "ordinary_prefixes", ()) for one in pair)
            suppressing.update(() if was == now else set(was).symmetric_difference(now))
            was, now = (getattr(one, "locators", ()) for one in pair)
            suppressing.update(() if was == now else map(_PREFIX, (*was, *now)))
        # Most ordinary prefixes are the subnets of links, which no algorithm has.
        changed.update(p for p in suppressing if p in earlier.origins or p in ignored)
        self._suppressing = (
            earlier._suppressing
            if earlier._suppressing and earlier._suppressing.add(suppressing)
            else None
        )
        if changed:
            self._read(
                None if changed & ignored else self._routers_to_read(earlier, changed), False
            )

    def _routers_to_read(
        self, earlier: "PrefixTable", prefixes: set[Prefix]
    ) -> list[RouterId] | None:
        """The routers to read again for these prefixes, or None to read all.

        None of the prefixes may have been ignored in `earlier`, which keeps no origins for such a
        prefix.
        """
        if new := [prefix for prefix in prefixes if prefix not in earlier.origins]:
            self._suppressing = self._suppressing or SuppressingPrefixes(self._views)
            if not self._suppressing.seen.isdisjoint(new):
                return None
        known = {origin.router for p in prefixes for origin in earlier.origins.get(p, ())}
        return sorted(known.union(*(view.changes for view in self._views)))

    def _read(self, routers: list[RouterId] | None, locators: bool) -> None:
        """Collect the origins that these routers advertise, or all routers, and drop conflicts."""
        views = self._views
        wanted, conflicting = (
            ("locators", "algorithm_prefixes") if locators else ("algorithm_prefixes", "locators")
        )
        originators: list[tuple[int, Router | DomainWide]] = [
            (area, router)
            for area, view in enumerate(views)
            for router in (view.routers if routers is None else map(view.reached_router, routers))
            if router
        ]
        originators += ((DOMAIN_WIDE, originator) for originator in _domain_wide(views).values())
        only = self.changed
        for area, originator in originators:
            entries = getattr(originator, wanted, ())
            if only is None:
                self._collect(area, originator.id, entries)
            elif not only.isdisjoint(map(_PREFIX, entries)):
                self._collect(area, originator.id, [e for e in entries if e.prefix in only])
        if self.origins:
            for _, originator in originators:
                if not self.origins.keys().isdisjoint(originator.ordinary_prefixes):
                    for prefix in originator.ordinary_prefixes:
                        self._drop(prefix, originator.id, "as an ordinary prefix, which wins")
                for entry in getattr(originator, conflicting, ()):
                    how = "as an IP algorithm prefix" if locators else "as an SRv6 locator"
                    self._drop(entry.prefix, originator.id, how)
        for prefix, origins in list(self.origins.items()):
            if len(origins) > 1 and len({o.advertised.algorithm for o in origins}) > 1:
                self._ignore_conflict(prefix)

    def _keep_unchanged(self, earlier: "PrefixTable", changed: set[Prefix]) -> None:
        """Fill in every prefix that has not changed from `earlier`, which stays as it is."""
        self.origins = patched(earlier.origins, changed, self.origins)
        self.contested = patched(earlier.contested, changed, self.contested)
        self.multi_origin = _patched_set(earlier.multi_origin, changed, self.multi_origin)
        self.level_1_only = _patched_set(earlier.level_1_only, changed, self.level_1_only)
        self.external = _patched_set(earlier.external, changed, self.external)
        self.tunnel_ends = _patched_set(earlier.tunnel_ends, changed, self.tunnel_ends)
        self._ignored.update(entry for entry in earlier.ignored if entry.prefix not in changed)

    def _collect(self, area: int, router: RouterId, entries: Sequence[AlgorithmPrefix]) -> None:
        seen: set[Prefix] = set()
        for advertised in entries:
            prefix = advertised.prefix
            if prefix in seen:
                name = self._names[router]
                self._ignore(prefix, f"{name} advertises it more than once; only the first counts")
            elif advertised.metric != MAX_COST:
                self.origins.setdefault(prefix, []).append(Origin(area, router, advertised))
            seen.add(prefix)

    def _ignore_conflict(self, prefix: Prefix) -> None:
        """Ignore a prefix that is advertised in different algorithms."""
        origins = self.origins.pop(prefix)
        claims = sorted({(o.advertised.algorithm, self._names[o.router]) for o in origins})
        listing = ", ".join(f"{algorithm} by {name}" for algorithm, name in claims)
        self._ignore(prefix, f"ignored: advertised in different algorithms ({listing})")
        originated = [origin for origin in origins if _is_originated(origin)]
        if len({origin.advertised.algorithm for origin in originated}) == 1:
            self.contested[prefix] = originated

    def _drop(self, prefix: Prefix, router: RouterId, how: str) -> None:
        if self.origins.pop(prefix, None):
            self._ignore(prefix, f"ignored: {self._names[router]} advertises it {how}")

    def _ignore(self, prefix: Prefix, reason: str) -> None:
        self._ignored.add(IgnoredPrefix(prefix, reason))


def _domain_wide(views: Sequence[AreaView]) -> dict[RouterId, DomainWide]:
    return {remote.id: remote for view in views for remote in view.domain_wide}


def _level_2_twins(views: Sequence[AreaView]) -> dict[int, int]:
    """For the position of each view of level 1, that of level 2 in the same IS-IS topology."""
    areas = list(enumerate(view.graph.area for view in views))
    return {
        one: two
        for one, lower in areas
        for two, upper in areas
        if (lower.kind, upper.kind) == (AreaKind.LEVEL_1, AreaKind.LEVEL_2)
        and lower.multi_topology == upper.multi_topology
    }


def _is_one_in_each_level(origins: Sequence[Origin], level_2_of: Mapping[int, int]) -> bool:
    """Whether these are two origins between which the level decides, whatever their costs."""
    first, second, *more = (origin.area for origin in origins)
    return not more and (level_2_of.get(first) == second or level_2_of.get(second) == first)


def _lacks_level_2(origins: Sequence[Origin], level_2_of: Mapping[int, int]) -> bool:
    originated_in = {
        o.area for o in origins if _is_originated(o) and o.advertised.type not in EXTERNAL
    }
    return any(o.area in level_2_of and level_2_of[o.area] not in originated_in for o in origins)


def _patched_set(old: set[Prefix], changed: set[Prefix], new: set[Prefix]) -> set[Prefix]:
    return old - changed | new if changed else old


def _is_originated(origin: Origin) -> bool:
    """Whether the advertiser originates the prefix, and does not pass it on from another area."""
    advertised = origin.advertised
    if advertised.type in EXTERNAL:
        return origin.area != DOMAIN_WIDE
    return advertised.is_first_hand
