"""The router's exceptions to steering: kept up with its host's routes and with the database."""

from collections.abc import Iterable, Iterator, Mapping, Set
from heapq import heappop, heappush
from itertools import islice
from math import inf
from operator import attrgetter
from typing import NamedTuple

from frr_flexalgo.compute.decision import Decision
from frr_flexalgo.compute.graph.graph import Graph
from frr_flexalgo.compute.routing.known_prefixes import KnownPrefixes
from frr_flexalgo.model.host_routes import HostRoutes
from frr_flexalgo.model.interface import Interface
from frr_flexalgo.model.prefix import Address, Prefix
from frr_flexalgo.model.topology import MAX_COST, Blocks, Exceptions, HostNote, Metric, OwnRoute
from frr_flexalgo.rib.differences import Difference, Differences
from frr_flexalgo.rib.exception_list import ExceptionList, crowded, most_inside
from frr_flexalgo.rib.host import Host, attached_prefixes
from frr_flexalgo.rib.lag import CATCH_UP_S, Lag
from frr_flexalgo.rib.longer_only import IgpRouted
from frr_flexalgo.rib.own_exits import OwnExits, candidates

_PREFIXES_IN_A_TURN, _PAUSE_S = 400, 0.001
"""Many prefixes are compared some at a time, so that routing is never held up for long."""
_METRIC = attrgetter("metric")
_MOST_WAITING = 20_000
"""With this many more prefixes to compare than the area has, it is quicker to compare those."""
_MOST_REMEMBERED = 2000
"""With this many longer routes, one more makes its covering prefix the exception."""


class _Timed(NamedTuple):
    route: OwnRoute
    counts_at: float


class _Area:
    """The differences in one area, under the steered prefix that each concerns."""

    def __init__(self) -> None:
        self.list = ExceptionList()
        self.exits = OwnExits()
        self._notes: tuple[object, object, frozenset[HostNote]] = None, None, frozenset()
        self.doubted: set[Prefix] = set()
        """The steered prefixes whose differences count early, since the sidecar has just begun."""
        self._equal: dict[Prefix, _Timed] = {}
        self._longer: dict[Prefix, dict[Prefix, _Timed]] = {}
        self._crowded: set[Prefix] = set()
        """The prefixes with more longer routes than `_longer` has. It keeps enough to show that."""
        self._remembered = 0
        self._timers: list[tuple[float, Prefix]] = []

    @property
    def deadline(self) -> float:
        return min(
            self._timers[0][0] if self._timers else inf, self.list.deadline, self.exits.deadline
        )

    @property
    def notes(self) -> frozenset[HostNote]:
        """The exceptions and offered exits. The same object for as long as neither changes."""
        exceptions, offered = self.list.exceptions, self.exits.offered
        if self._notes[0] is not exceptions or self._notes[1] is not offered:
            self._notes = exceptions, offered, exceptions | offered
        return self._notes[2]

    def concerned(self) -> list[Prefix]:
        return [*self._equal, *self._longer, *(offer.prefix for offer in self.exits.offered)]

    def compare(self, prefix: Prefix, found: Differences, now: float, *, inside: bool) -> None:
        """Look at one prefix again. With `inside`, the area may have learnt or forgotten it."""
        found.offer(prefix)
        if found.is_steered(prefix):
            self._compare_equal(prefix, found, now)
            if inside:
                self._compare_longer(prefix, prefix, found, now)
        elif prefix in self._equal or prefix in self._longer:
            self._equal.pop(prefix, None)
            self._set_longer(prefix, {}, is_crowded=False)
            self._tell(prefix, now)
        may_matter = not found.is_known(prefix) or (inside and self._longer)
        if may_matter and (cover := found.cover(prefix)) and found.is_steered(cover):
            self._compare_longer(cover, prefix, found, now)

    def expire(self, found: Differences, now: float) -> None:
        """Let the differences count that have lasted, and end the exceptions that are over."""
        while self._timers and self._timers[0][0] <= now:
            _, prefix = heappop(self._timers)
            if prefix in self._equal and found.is_steered(prefix):
                self._compare_equal(prefix, found, now)
            self._tell(prefix, now)
        self.list.release(now)

    def doubt(self, now: float) -> None:
        """Count the differences at once, since they may be an earlier run's exceptions."""
        self.doubted = {prefix for _, prefix in self._timers}
        for prefix in list(self.doubted):
            self._tell(prefix, now)

    def _compare_equal(self, prefix: Prefix, found: Differences, now: float) -> None:
        before = self._equal.pop(prefix, None)
        if difference := found.of_steered(prefix):
            self._equal[prefix] = self._timed(prefix, difference, before, now)
        if before != self._equal.get(prefix):
            # The route has not flapped, and the IGP is turning to it: a wait would refuse packets.
            is_new_exit = before and not difference and found.exits_by(before.route)
            self._tell(prefix, now, at_once=bool(is_new_exit))

    def _compare_longer(self, cover: Prefix, block: Prefix, found: Differences, now: float) -> None:
        before = self._longer.get(cover, {})
        kept = {prefix: one for prefix, one in before.items() if not block.holds(prefix)}
        if cover in self._crowded:
            if len(kept) == len(before):
                return
            block, kept = cover, {}
        room = most_inside(cover) if self._remembered < _MOST_REMEMBERED else 0
        if block == cover or not found.is_known(block):
            for difference in islice(found.inside(cover, block), room + 1):
                prefix = difference.route.prefix
                kept[prefix] = self._timed(cover, difference, before.get(prefix), now)
        is_crowded = len(kept) > room and (len(kept) > len(before) or block == cover)
        if kept != before or is_crowded != (cover in self._crowded):
            self._set_longer(cover, kept, is_crowded=is_crowded)
            self._tell(cover, now)

    def _set_longer(self, cover: Prefix, longer: dict[Prefix, _Timed], *, is_crowded: bool) -> None:
        self._remembered += len(longer) - len(self._longer.pop(cover, ()))
        self._crowded.discard(cover)
        if longer:
            self._longer[cover] = longer
        if is_crowded:
            self._crowded.add(cover)

    def _timed(self, cover: Prefix, new: Difference, before: _Timed | None, now: float) -> _Timed:
        if before and before.counts_at <= now + new.wait_s:
            return _Timed(new.route, before.counts_at)
        if new.wait_s:
            heappush(self._timers, (now + new.wait_s, cover))
        return _Timed(new.route, now + new.wait_s)

    def _tell(self, cover: Prefix, now: float, *, at_once: bool = False) -> None:
        """Give the list what is wanted for one steered prefix."""
        equal = [self._equal[cover]] if cover in self._equal else []
        timed = [*equal, *self._longer.get(cover, {}).values()]
        is_doubted = cover in self.doubted
        wanted = {t.route.prefix: t.route for t in timed if is_doubted or t.counts_at <= now}
        if wanted and cover in self._crowded and cover not in wanted:
            wanted = {cover: crowded(cover)}
        self.list.want(cover, wanted, now, at_once=at_once or is_doubted)
        if all(one.counts_at <= now for one in timed):
            self.doubted.discard(cover)


class OwnExceptions:
    """Give it each decision, and call `update` after that, after any change, and at `deadline`.

    `igp_protocol` is the protocol number of FRR's routes from this IGP.
    """

    def __init__(self, igp_protocol: int) -> None:
        self.sources: dict[Prefix, Address] = {}
        """The source address of the host's route to each steered prefix, where it has one."""
        self.igp_routed: frozenset[IgpRouted] = frozenset()
        """The exceptions whose packets take a route of the IGP's."""
        self._igp_protocol = igp_protocol
        self._decision = Decision()
        self._known: KnownPrefixes | None = None
        self._refused: Mapping[Prefix, object] = {}
        self._areas: dict[str | None, _Area] = {}
        self._differences: list[Differences] | None = None
        self._host: Host | None = None
        self._igp_interfaces: set[str | None] = set()
        self._links: Set[object] = frozenset()
        """The router's own links, as far as they tell where a next hop leads."""
        self._claimed: frozenset[Prefix] = frozenset()
        self._blocks: Blocks = {}
        self._seeks_exits = False
        self._lag = Lag()
        self._queue: dict[Prefix, bool] = {}
        """The prefixes to compare, each with whether to look inside it too."""
        self._work_at = self._compare_all_at = inf

    @property
    def exceptions(self) -> Exceptions:
        return {name: area.notes for name, area in self._areas.items() if area.notes}

    @property
    def not_offered(self) -> Prefix | None:
        """One of the prefixes that the cap keeps the router from offering an exit of."""
        return next(filter(None, (area.exits.left_out for area in self._areas.values())), None)

    @property
    def own_routes(self) -> tuple[OwnRoute, ...]:
        """The reasons for the exceptions."""
        return tuple(dict.fromkeys(r for area in self._areas.values() for r in area.list.routes()))

    @property
    def in_doubt(self) -> bool:
        """Whether some of the first exceptions may be no more than a host that is catching up."""
        return any(area.doubted for area in self._areas.values())

    @property
    def deadline(self) -> float:
        timers = (area.deadline for area in self._areas.values())
        return min(self._work_at, self._compare_all_at, *timers)

    def follow(self, decision: Decision, now: float) -> None:
        """Take a decision that has a database, or the same one after a hold-down has ended."""
        analysis, rib = decision.analysis, decision.algorithm_routes.rib
        assert analysis is not None
        assert rib is not None
        before, known = self._known, analysis.known_prefixes(tuple(rib.views))
        refused = decision.refused_steered
        changed: Iterable[Prefix] = refused.keys() ^ self._refused.keys()
        self._decision, self._known, self._refused, self._differences = (
            decision,
            known,
            refused,
            None,
        )
        if before is None or (known is not before and known.changed is None):
            self._areas = {
                name: self._areas.get(name) or _Area()
                for name in (view.graph.area.name for view in known.views)
            }
            self._lag.all_changed(now)
            self._compare_all()
        elif known is not before:
            changed = {*changed, *(known.changed or ())}
            if not all(map(_same_for_igp, *([v.graph for v in k.views] for k in (before, known)))):
                self._lag.igp_changed(now)
                self._compare_all_at = min(self._compare_all_at, now + CATCH_UP_S)
        if before and len(known.views) > 1 and before.exceptions is not known.exceptions:
            self._enqueue(_concerned_by_exceptions(before, known))
        for prefix in changed:
            self._lag.prefix_changed(prefix, now)
            self._queue[prefix] = True
        own = (view.graph.area.routers[rib.root] for view in known.views)
        links = {(x.interface, x.to, x.gateways) for router in own for x in router.links}
        blocks = decision.settings.advertised.steered_blocks if decision.settings else {}
        # A host can route over a link before its LSP lists it, or the sidecar hears the neighbour.
        if blocks != self._blocks or not links <= self._links:
            self._compare_all()
        self._blocks, self._links = blocks, links
        self._igp_interfaces.update(interface for interface, _, _ in links)

    def set_claimed(self, claimed: frozenset[Prefix]) -> None:
        """Take the parts of a default route that policy rules take."""
        if claimed != self._claimed:
            self._enqueue(claimed ^ self._claimed)
            self._claimed, self._differences = claimed, None
            self._host = self._host and self._host._replace(claimed=claimed)

    def begin(self, routes: HostRoutes, interfaces: Mapping[int, Interface], now: float) -> None:
        """Compare every prefix now, before the first routes are installed."""
        self.update(routes, interfaces, now)
        while self._queue:
            self.update(routes, interfaces, now)
        for area in self._areas.values():
            area.doubt(now)
            area.list.release(now)
        self._find_igp_routed()

    def update(
        self, routes: HostRoutes, interfaces: Mapping[int, Interface], now: float
    ) -> set[Prefix]:
        """Do the work that is due. Returns the prefixes whose source has changed."""
        self._follow_host(routes, interfaces)
        if now >= self._compare_all_at:
            self._compare_all_at = inf
            if self._lag.compares_next_hops:
                self._compare_all(inside=False)
            self._compare_shared_exits()
        self._follow_exits(now)
        if not self._queue and now < self.deadline:
            return set()
        self._lag.now = now
        areas = list(zip(self._areas.values(), self._current_differences(), strict=True))
        resourced = set()
        for prefix in list(islice(self._queue, _PREFIXES_IN_A_TURN)):
            inside = self._queue.pop(prefix)
            for area, differences in areas:
                area.compare(prefix, differences, now, inside=inside)
            if self._update_source(prefix, routes):
                resourced.add(prefix)
        for area, differences in areas:
            area.expire(differences, now)
        self._find_igp_routed()
        self._work_at = now + _PAUSE_S if self._queue else inf
        return resourced

    def _find_igp_routed(self) -> None:
        def differs(prefix: Prefix) -> bool:
            return any(area.list.has_other_route(prefix) for area in self._areas.values())

        found = (
            self._current_differences()[0].igp_routed(r.prefix, differs) for r in self.own_routes
        )
        self.igp_routed = frozenset(filter(None, found))

    def _follow_host(self, routes: HostRoutes, interfaces: Mapping[int, Interface]) -> None:
        before = self._host
        if before is None or before.interfaces is not interfaces or before.routes is not routes:
            attached, missed = attached_prefixes(interfaces), before.missed if before else set()
            if not missed.isdisjoint(interfaces):
                missed = set()
                self._compare_all()
            self._host = Host(
                routes,
                self._igp_protocol,
                interfaces,
                self._igp_interfaces,
                attached,
                sorted(attached),
                missed,
                self._claimed,
            )
            self._differences = None
            self._enqueue(attached.keys() ^ before.attached.keys() if before else ())
        assert self._known is not None
        has_room = len(self._queue) < len(self._known.advertisers) + _MOST_WAITING
        if (changed := routes.take_changes()) is None or (changed and not has_room):
            self._queue = {prefix: True for prefix, inside in self._queue.items() if inside}
            self._compare_all()
        else:
            self._enqueue(changed)
            self._enqueue(self._offered_inside(changed))

    def _offered_inside(self, covers: Iterable[Prefix]) -> Iterator[Prefix]:
        """The prefixes with offered exits whose covering route may have changed."""
        known = self._known
        if known and known.offering:
            inside = (prefix for cover in covers for prefix in known.inside(cover))
            yield from (prefix for prefix in inside if not known.is_in_igp(prefix))

    def _follow_exits(self, now: float) -> None:
        """Queue the prefixes that the router may now begin to offer an exit of."""
        assert self._host is not None
        for exits in (area.exits for area in self._areas.values()):
            self._enqueue(exits.due(now))
            if self._seeks_exits or now >= exits.refill_at:
                exits.left_out, exits.refill_at = None, inf
                self._enqueue(candidates(self._host, self._blocks))
        self._seeks_exits = False

    def _compare_shared_exits(self) -> None:
        """Where the root is one of several exits, the IGP decides which of its routes lead back."""
        known, rib = self._known, self._decision.algorithm_routes.rib
        assert known is not None
        assert rib is not None
        for prefix, advertisers in known.advertisers.items():
            if len(advertisers) > 1 and any(one.router == rib.root for one in advertisers):
                self._queue[prefix] = True

    def _enqueue(self, prefixes: Iterable[Prefix]) -> None:
        for prefix in prefixes:
            self._queue.setdefault(prefix, False)

    def _compare_all(self, *, inside: bool = True) -> None:
        assert self._known is not None
        concerned = (prefix for area in self._areas.values() for prefix in area.concerned())
        prefixes = [
            *concerned,
            *self._refused,
            *(
                p
                for p, found in self._known.advertisers.items()
                if min(map(_METRIC, found)) < MAX_COST
            ),
        ]
        if inside:
            self._seeks_exits = True
            self._queue.update(dict.fromkeys(prefixes, True))
        else:
            self._enqueue(prefixes)

    def _current_differences(self) -> list[Differences]:
        if self._differences is None:
            known, rib, host = self._known, self._decision.algorithm_routes.rib, self._host
            assert known is not None
            assert rib is not None
            assert host is not None
            shared = known, rib.root, host, self._refused, self._lag, self._blocks
            areas = enumerate(self._areas.values())
            self._differences = [Differences(*shared, n, area.exits) for n, area in areas]
        return self._differences

    def _update_source(self, prefix: Prefix, routes: HostRoutes) -> bool:
        """While the host has no route, its last source stays."""
        assert self._known is not None
        before = source = self.sources.pop(prefix, None)
        if prefix not in self._known.advertisers:
            source = None
        elif best := routes.best(prefix):
            source = best[0].source
        if source:
            self.sources[prefix] = source
        return source != before


def _concerned_by_exceptions(before: KnownPrefixes, after: KnownPrefixes) -> Iterator[Prefix]:
    for key in before.exceptions.keys() | after.exceptions.keys():
        old, new = (set(known.exceptions.get(key, ())) for known in (before, after))
        for prefix, with_longer in old ^ new:
            yield prefix
            yield from after.inside(prefix) if with_longer else ()


def _same_for_igp(before: Graph, after: Graph) -> bool:
    if after.same_links:
        return True
    same_metrics = (
        before.edges is after.edges
        and (before.metric(Metric.IGP) == after.metric(Metric.IGP)).all()
    )
    return bool(same_metrics)
