"""Which algorithm prefixes count: the conflict rules of RFC 9502 section 6."""

from collections.abc import Mapping, Sequence
from operator import attrgetter
from typing import NamedTuple

from frr_flexalgo.compute.algorithm.area_view import AreaView
from frr_flexalgo.model.ids import RouterId
from frr_flexalgo.model.prefix import Prefix, patched
from frr_flexalgo.model.results import IgnoredPrefix
from frr_flexalgo.model.topology import (
    EXTERNAL,
    MAX_COST,
    AlgorithmPrefix,
    DomainWide,
    Router,
    RouteType,
)

DOMAIN_WIDE = -1
_PREFIX = attrgetter("prefix")


class Origin(NamedTuple):
    area: int
    """The position of the view that has it, or DOMAIN_WIDE."""
    router: RouterId
    advertised: AlgorithmPrefix


class SuppressingPrefixes:
    """At least every prefix in the areas that would suppress an algorithm prefix. Later tables add
    to it.
    """

    def __init__(self, views: Sequence[AreaView]) -> None:
        routers = [router for view in views for router in view.routers]
        self.seen = {prefix for router in routers for prefix in router.ordinary_prefixes}
        self.seen.update(entry.prefix for router in routers for entry in router.locators)
        self._room = 2 * len(self.seen) + 1000

    def add(self, prefixes: set[Prefix]) -> bool:
        """False once it has grown so much that it should be made anew."""
        self.seen |= prefixes
        return len(self.seen) < self._room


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
        """`earlier` must be that of the graphs that these views' graphs follow."""
        self._names = names
        self._views = views
        self._ignored: set[IgnoredPrefix] = set()
        self.origins: dict[Prefix, list[Origin]] = {}
        self.contested: dict[Prefix, list[Origin]] = {}
        """First-hand origins that conflict only with what other border routers carry in.

        They get no route, but are still passed on. If each border router withdrew on seeing the
        other's, both would then see no conflict and advertise again, for ever.
        """
        self.touched: set[Prefix] | None = None
        """The prefixes that may differ from `earlier`."""
        self._rivals: SuppressingPrefixes | None = None
        if earlier is None:
            self._read(None, locators)
        else:
            self._follow(earlier)
        self.multi_origin: set[Prefix] = set()
        """Those with several origins, among which the costs decide."""
        self.external: set[Prefix] = set()
        self.tunnel_ends: set[Prefix] = set()
        for prefix, found in self.origins.items():
            if len(found) > 1:
                self.multi_origin.add(prefix)
            for _, _, advertised in found:
                if advertised.type in EXTERNAL:
                    self.external.add(prefix)
                if advertised.tunnel:
                    self.tunnel_ends.add(prefix)
        if earlier is not None and self.touched is not None:
            self._keep_the_rest(earlier, self.touched)
        self.ignored = sorted(self._ignored)

    def _follow(self, earlier: "PrefixTable") -> None:
        views, ignored = self._views, {entry.prefix for entry in earlier.ignored}
        before, after = _domain_wide(earlier._views), _domain_wide(views)
        pairs: list[tuple[Router | DomainWide | None, ...]] = [
            *(pair for view in views for pair in view.changes.values()),
            *((before.get(far), after.get(far)) for far in before.keys() | after.keys()),
        ]
        # The reasons for ignoring a prefix hold names.
        self.touched = touched = set() if self._names is earlier._names else set(ignored)
        rivals: set[Prefix] = set()
        for pair in pairs:
            was, now = (getattr(one, "algorithm_prefixes", ()) for one in pair)
            touched.update(() if was == now else map(_PREFIX, (*was, *now)))
            was, now = (getattr(one, "ordinary_prefixes", ()) for one in pair)
            rivals.update(() if was == now else set(was).symmetric_difference(now))
            was, now = (getattr(one, "locators", ()) for one in pair)
            rivals.update(() if was == now else map(_PREFIX, (*was, *now)))
        # Most rivals are the subnets of links, which no algorithm has.
        touched.update(p for p in rivals if p in earlier.origins or p in ignored)
        self._rivals = earlier._rivals if earlier._rivals and earlier._rivals.add(rivals) else None
        if touched:
            self._read(None if touched & ignored else self._suspects(earlier, touched), False)

    def _suspects(self, earlier: "PrefixTable", prefixes: set[Prefix]) -> list[RouterId] | None:
        """The only routers that can advertise these, which were not ignored; None if any may."""
        if new := [prefix for prefix in prefixes if prefix not in earlier.origins]:
            self._rivals = self._rivals or SuppressingPrefixes(self._views)
            if not self._rivals.seen.isdisjoint(new):
                return None
        known = {origin.router for p in prefixes for origin in earlier.origins.get(p, ())}
        return sorted(known.union(*(view.changes for view in self._views)))

    def _read(self, suspects: list[RouterId] | None, locators: bool) -> None:
        views = self._views
        own, rival = (
            ("locators", "algorithm_prefixes") if locators else ("algorithm_prefixes", "locators")
        )
        everyone: list[tuple[int, Router | DomainWide]] = [
            (area, router)
            for area, view in enumerate(views)
            for router in (view.routers if suspects is None else map(view.reached_router, suspects))
            if router
        ]
        everyone += ((DOMAIN_WIDE, originator) for originator in _domain_wide(views).values())
        only = self.touched
        for area, originator in everyone:
            entries = getattr(originator, own, ())
            if only is None:
                self._collect(area, originator.id, entries)
            elif not only.isdisjoint(map(_PREFIX, entries)):
                self._collect(area, originator.id, [e for e in entries if e.prefix in only])
        wanted = self.origins.keys()
        for _, originator in everyone if wanted else ():
            for prefix in (
                ()
                if wanted.isdisjoint(originator.ordinary_prefixes)
                else originator.ordinary_prefixes
            ):
                self._drop(prefix, originator.id, "as an ordinary prefix, which wins")
            for entry in getattr(originator, rival, ()):
                how = "as an IP algorithm prefix" if locators else "as an SRv6 locator"
                self._drop(entry.prefix, originator.id, how)
        for prefix, origins in list(self.origins.items()):
            if len(origins) > 1 and len({o.advertised.algorithm for o in origins}) > 1:
                self._contest(prefix)

    def _keep_the_rest(self, earlier: "PrefixTable", touched: set[Prefix]) -> None:
        self.origins = patched(earlier.origins, touched, self.origins)
        self.contested = patched(earlier.contested, touched, self.contested)
        self.multi_origin = _patched_set(earlier.multi_origin, touched, self.multi_origin)
        self.external = _patched_set(earlier.external, touched, self.external)
        self.tunnel_ends = _patched_set(earlier.tunnel_ends, touched, self.tunnel_ends)
        self._ignored.update(entry for entry in earlier.ignored if entry.prefix not in touched)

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

    def _contest(self, prefix: Prefix) -> None:
        origins = self.origins.pop(prefix)
        claims = sorted({(o.advertised.algorithm, self._names[o.router]) for o in origins})
        listing = ", ".join(f"{algorithm} by {name}" for algorithm, name in claims)
        self._ignore(prefix, f"ignored: advertised in different algorithms ({listing})")
        first_hand = [origin for origin in origins if _is_first_hand(origin)]
        if len({origin.advertised.algorithm for origin in first_hand}) == 1:
            self.contested[prefix] = first_hand

    def _drop(self, prefix: Prefix, router: RouterId, how: str) -> None:
        if self.origins.pop(prefix, None):
            self._ignore(prefix, f"ignored: {self._names[router]} advertises it {how}")

    def _ignore(self, prefix: Prefix, reason: str) -> None:
        self._ignored.add(IgnoredPrefix(prefix, reason))


def _domain_wide(views: Sequence[AreaView]) -> dict[RouterId, DomainWide]:
    return {far.id: far for view in views for far in view.domain_wide}


def _patched_set(old: set[Prefix], touched: set[Prefix], new: set[Prefix]) -> set[Prefix]:
    return old - touched | new if touched else old


def _is_first_hand(origin: Origin) -> bool:
    advertised = origin.advertised
    if advertised.type in EXTERNAL:
        return origin.area != DOMAIN_WIDE
    return advertised.type is RouteType.INTRA_AREA and not advertised.readvertised
