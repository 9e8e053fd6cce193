"""Which algorithm prefixes count: the conflict rules of RFC 9502 section 6."""

from collections.abc import Mapping, Sequence
from operator import attrgetter
from typing import NamedTuple

from frr_flexalgo.compute.view import View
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


class PrefixTable:
    """The algorithm prefixes in one router's views, with conflicts removed.

    With `locators`, the SRv6 locators instead, which conflict by the same rules (RFC 9352).
    """

    def __init__(
        self,
        views: Sequence[View],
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
        self.touched = None if earlier is None else earlier._touched_in(views, names)
        """The prefixes that may differ from `earlier`."""
        if self.touched is None or self.touched:
            self._read(
                earlier._suspects(self.touched, views) if earlier and self.touched else None,
                locators,
            )
        self.rivalled: set[Prefix] = set()
        """Those with several origins, among which the costs decide."""
        self.external: set[Prefix] = set()
        self.tunnel_ends: set[Prefix] = set()
        for prefix, found in self.origins.items():
            if len(found) > 1:
                self.rivalled.add(prefix)
            for _, _, advertised in found:
                if advertised.type in EXTERNAL:
                    self.external.add(prefix)
                if advertised.tunnel:
                    self.tunnel_ends.add(prefix)
        if earlier is not None and self.touched is not None:
            self._keep_the_rest(earlier, self.touched)
        self.ignored = sorted(self._ignored)

    def _touched_in(self, views: Sequence[View], names: Mapping[RouterId, str]) -> set[Prefix]:
        before, after = _domain_wide(self._views), _domain_wide(views)
        pairs: list[tuple[Router | DomainWide | None, ...]] = [
            *(pair for view in views for pair in view.changes.values()),
            *((before.get(far), after.get(far)) for far in before.keys() | after.keys()),
        ]
        # The reasons hold names, which may have changed.
        touched = {entry.prefix for entry in self.ignored} if self._names is not names else set()
        rivals: set[Prefix] = set()
        for pair in pairs:
            was, now = (getattr(one, "ordinary_prefixes", ()) for one in pair)
            rivals.update(() if was == now else set(was).symmetric_difference(now))
            for field in ("algorithm_prefixes", "locators"):
                was, now = (getattr(one, field, ()) for one in pair)
                touched.update(() if was == now else map(_PREFIX, (*was, *now)))
        # Most are the subnets of links, which no algorithm has.
        touched.update(filter(self.origins.__contains__, rivals))
        touched.update(entry.prefix for entry in self.ignored if entry.prefix in rivals)
        return touched

    def _suspects(self, prefixes: set[Prefix], views: Sequence[View]) -> list[RouterId] | None:
        """The only routers that can advertise these in `views`; None if any may.

        This table knows all who advertised a prefix only if it had nothing against it.
        """
        if not prefixes <= self.origins.keys() or any(e.prefix in prefixes for e in self.ignored):
            return None
        known = {origin.router for prefix in prefixes for origin in self.origins[prefix]}
        return sorted(known.union(*(view.changes for view in views)))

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
        self.rivalled = _patched_set(earlier.rivalled, touched, self.rivalled)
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


def _domain_wide(views: Sequence[View]) -> dict[RouterId, DomainWide]:
    return {far.id: far for view in views for far in view.domain_wide}


def _patched_set(old: set[Prefix], touched: set[Prefix], new: set[Prefix]) -> set[Prefix]:
    return old - touched | new if touched else old


def _is_first_hand(origin: Origin) -> bool:
    advertised = origin.advertised
    if advertised.type in EXTERNAL:
        return origin.area != DOMAIN_WIDE
    return advertised.type is RouteType.INTRA_AREA and not advertised.carried
