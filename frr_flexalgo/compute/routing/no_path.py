"""`no_path`: what becomes of a packet that has no unicast route, as routes of last resort.

With `"drop"` each prefix has a standing route of type unreachable. That is there before it is
needed, since the kernel removes a unicast route as soon as its link is down.

By default an algorithm prefix is refused only while it has no path, by a route of type throw. In
the main table that ends the lookup, and neither zebra nor BIRD resolves a next hop over it.

In a steered table a throw route leads on to the host's routes. Every prefix that lies inside a
steered one has it, so that its packets never take the route of the shorter prefix.
By default, a packet is refused there if the IGP would take it over an excluded link.

A refusal stays while its prefix is out of sight, which is just when it has no path.
"""

from collections.abc import Callable, Collection, Container, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from enum import Enum, auto
from typing import NamedTuple

from frr_flexalgo.compute.algorithm.area_view import AreaView
from frr_flexalgo.compute.routing.advertisers import originated
from frr_flexalgo.compute.routing.constraints import Constraints
from frr_flexalgo.compute.routing.destinations import Destinations
from frr_flexalgo.compute.routing.prefixes import Prefixes
from frr_flexalgo.compute.routing.selection import Rib
from frr_flexalgo.model.ids import RouterId
from frr_flexalgo.model.prefix import DEFAULT_ROUTES, UNROUTED, Prefix, patched
from frr_flexalgo.model.results import Forwarding
from frr_flexalgo.model.settings import MAIN_TABLE, Settings
from frr_flexalgo.model.tables import TableId, TableKind
from frr_flexalgo.model.topology import Dataplane, Router
from frr_flexalgo.model.updates import RouteUpdate


class LastResort(Enum):
    UNREACHABLE = auto()
    THROW = auto()


class Lost(NamedTuple):
    """What is remembered of a prefix that is out of sight. An earlier run leaves neither."""

    originator: RouterId | None = None
    algorithm: int | None = None


@dataclass(frozen=True, slots=True)
class LastResorts:
    """The routes of one table that apply where it has no unicast route."""

    routes: dict[Prefix, LastResort] = field(default_factory=dict)
    changed: Collection[Prefix] | None = None
    """The prefixes whose route differs from that in the value before. None if any may."""
    lost: dict[Prefix, Lost] = field(default_factory=dict)
    """The refused prefixes that are out of sight."""
    withdrawn: Collection[Prefix] = ()
    """Those that their routers seem to have withdrawn, as in a crash for a moment."""
    lasting: Collection[Prefix] = ()
    """Those that stay refused until they are withdrawn, however long that takes."""
    excluded: frozenset[str] = frozenset()
    """In a table that falls back, the interfaces that its packets must not fall back to."""

    def released(self, due: Iterable[Prefix], known: Container[Prefix]) -> "LastResorts":
        """A copy that no longer refuses these lost prefixes. A `known` one is thrown instead."""
        gone = self.lost.keys() & due
        routes = patched(self.routes, gone, {p: LastResort.THROW for p in gone if p in known})
        withdrawn = {prefix for prefix in self.withdrawn if prefix not in gone}
        lost = patched(self.lost, gone, {})
        return replace(self, routes=routes, changed=gone, lost=lost, withdrawn=withdrawn)


def falls_back(table: TableId, settings: Settings) -> bool:
    """Whether a packet that finds no route in this table follows the IGP."""
    return table.kind is TableKind.STEERED and table.algorithm not in settings.policy.drop


class Refusals:
    """How the settings refuse the prefixes of each algorithm."""

    def __init__(self, settings: Settings) -> None:
        joined = {a for plane, a in settings.advertised.participation if plane is Dataplane.IP}
        self.drop = settings.policy.drop
        self.algorithms = (joined - settings.policy.fall_back) | self.drop
        if settings.fib.backend == "none":
            self.algorithms = set()
        # From another table, a throw route would lead on to the main table's covering route.
        self._usual = (
            LastResort.THROW if settings.fib.table == MAIN_TABLE else LastResort.UNREACHABLE
        )

    def route(self, algorithm: int | None) -> LastResort:
        drops = bool(self.drop) if algorithm is None else algorithm in self.drop
        return LastResort.UNREACHABLE if drops else self._usual

    def of_lost(self, lost: Mapping[Prefix, Lost]) -> LastResorts:
        """The refusals of those lost algorithm prefixes that the settings still refuse."""
        possible = {*self.algorithms, None} if self.algorithms else set()
        kept = {prefix: one for prefix, one in lost.items() if one.algorithm in possible}
        dropping = {*self.drop, None} if self.drop else set()
        lasting = {prefix for prefix, one in kept.items() if one.algorithm in dropping}
        routes = {prefix: self.route(one.algorithm) for prefix, one in kept.items()}
        return LastResorts(routes, None, kept, (), lasting)


def of_lost_steered(lost: Mapping[Prefix, Lost]) -> LastResorts:
    return LastResorts(dict.fromkeys(lost, LastResort.UNREACHABLE), None, dict(lost), (), set(lost))


def lost_among(rib: Rib, prefixes: Iterable[Prefix]) -> dict[Prefix, Lost]:
    """What to remember of these algorithm prefixes, which were in this RIB."""
    found = {}
    for prefix in prefixes:
        if (origins := rib.origins.get(prefix)) and not rib.is_own(origins):
            _, router, advertised = origins[0]
            found[prefix] = Lost(router if advertised.is_first_hand else None, advertised.algorithm)
    return found


def lost_among_steered(
    destinations: Destinations, root: RouterId, prefixes: Iterable[Prefix]
) -> dict[Prefix, Lost]:
    """What to remember of these ordinary prefixes, which were among these destinations."""
    each = ((prefix, destinations.known.starts(prefix)) for prefix in prefixes)
    return {
        prefix: Lost(starts[0].router)
        for prefix, starts in each
        if starts and all(one.router != root for one in starts)
    }


def for_algorithms(
    rib: Rib,
    prefixes: Prefixes,
    entries: Mapping[Prefix, Forwarding],
    update: RouteUpdate,
    refusals: Refusals,
    lost: Mapping[Prefix, Lost],
    earlier: LastResorts | None,
) -> LastResorts:
    """The last resorts of the algorithms' table. `lost` has all that were in sight before."""
    origins = prefixes.origins
    if earlier is None or update.full or prefixes.changed is None:
        earlier, touched = None, set(origins) if refusals.drop else origins.keys() - entries.keys()
        unreached = {
            entry.prefix: Lost(None if entry.readvertised else router.id, entry.algorithm)
            for _, router in _unreached(rib.views)
            for entry in router.algorithm_prefixes
        }
        lost = unreached | dict(lost)
    else:
        touched = {*prefixes.changed, *update.removed}
        if not refusals.algorithms <= refusals.drop:
            touched |= earlier.routes.keys() & update.changed.keys()
    gone = refusals.of_lost({prefix: one for prefix, one in lost.items() if prefix not in origins})

    def route(prefix: Prefix) -> LastResort | None:
        if not (found := origins.get(prefix)):
            return gone.routes.get(prefix)
        algorithm = found[0].advertised.algorithm
        needed = algorithm in refusals.drop or prefix not in entries
        if needed and algorithm in refusals.algorithms and not rib.is_own(found):
            return refusals.route(algorithm)
        return None

    def is_withdrawn(prefix: Prefix, router: Router) -> bool:
        """An algorithm prefix also goes out of sight with its sidecar, or in a conflict."""
        listed = (entry.prefix for entry in router.algorithm_prefixes)
        return bool(router.participation) and prefix not in listed

    return _after(earlier, touched, route, gone, _withdrawn(rib, gone.lost, is_withdrawn))


def for_falling_back(
    destinations: Destinations,
    constraints: Constraints,
    entries: Mapping[Prefix, Forwarding],
    update: RouteUpdate,
    earlier: "Before | None",
) -> LastResorts:
    """The last resorts of a steered table that falls back to the IGP.

    On a router with an excluded link, a steered prefix has a standing refusal. The IGP could move
    its packets to that link before the next computation.
    """
    known, excluded = destinations.known, constraints.interfaces

    def route(prefix: Prefix) -> LastResort | None:
        is_named = prefix in known.advertisers or prefix in destinations.holes
        if excluded and is_named and (prefix in entries or constraints.are_broken_for(prefix)):
            return LastResort.UNREACHABLE
        covered = (is_named or prefix in UNROUTED) and any(
            map(known.starts, known.covering(prefix))
        )
        return LastResort.THROW if covered else None

    if earlier is None or known.changed is None or excluded != earlier.last_resorts.excluded:
        touched = {*known.advertisers, *destinations.holes, *UNROUTED}
        return replace(_after(None, touched, route, LastResorts(), ()), excluded=excluded)
    touched, last = destinations.holes | earlier.destinations.holes, earlier.destinations.known
    for group in known.changed_alike:
        if (group[0] in known.advertisers) != (group[0] in last.advertisers):
            touched.update(group)
        if bool(known.starts(group[0])) != bool(last.starts(group[0])):
            for prefix in group:
                touched.update(known.inside(prefix), filter(prefix.holds, UNROUTED))
    if excluded:
        touched |= known.changed
        before = earlier.last_resorts.routes
        touched.update(p for p in update.changed if before.get(p) is not LastResort.UNREACHABLE)
        touched.update(known.advertisers.keys() - entries.keys())
    return replace(
        _after(earlier.last_resorts, touched, route, LastResorts(), ()), excluded=excluded
    )


def for_dropping(
    rib: Rib,
    destinations: Destinations,
    constraints: Constraints,
    lost: Mapping[Prefix, Lost],
    earlier: "Before | None",
) -> LastResorts:
    """The last resorts of a steered table with `no_path = "drop"`."""
    known, holes = destinations.known, destinations.holes
    if earlier is None or destinations.changed is None:
        earlier, touched = None, set(known.advertisers)
        unreached = (
            (prefix, Lost(router.id))
            for view, router in _unreached(rib.views)
            for prefix in originated(view.graph.area, router)
        )
        lost = dict(unreached) | dict(lost)
    else:
        touched = destinations.changed | earlier.destinations.holes
    gone = of_lost_steered({p: one for p, one in lost.items() if not known.starts(p)})

    def route(prefix: Prefix) -> LastResort | None:
        if prefix in UNROUTED and prefix not in known.advertisers:
            default = DEFAULT_ROUTES[prefix.version]
            is_covered = default in gone.routes or any(known.covering(prefix))
            return LastResort.THROW if is_covered else None
        if prefix in holes or (prefix not in destinations and known.starts(prefix)):
            return (
                LastResort.UNREACHABLE if constraints.are_broken_for(prefix) else LastResort.THROW
            )
        if prefix in destinations:
            is_own = any(one.router == rib.root for one in known.starts(prefix))
            return LastResort.THROW if is_own else LastResort.UNREACHABLE
        return gone.routes.get(prefix) or (
            LastResort.THROW if prefix in known.advertisers else None
        )

    touched = touched.union(holes, destinations.withheld, UNROUTED)
    if known.offering:
        touched |= (
            known.advertisers.keys() - destinations.origins.keys() - destinations.exits.keys()
        )
    withdrawn = _withdrawn(rib, gone.lost, lambda _, __: True)
    return _after(earlier.last_resorts if earlier else None, touched, route, gone, withdrawn)


class Before(NamedTuple):
    """A steered table's last resorts in the computation before, and what they were made for."""

    last_resorts: LastResorts
    destinations: Destinations


def _after(
    earlier: LastResorts | None,
    touched: set[Prefix],
    route: Callable[[Prefix], LastResort | None],
    gone: LastResorts,
    withdrawn: Collection[Prefix],
) -> LastResorts:
    """The last resorts, given the prefixes whose route may differ, and those out of sight."""
    before = earlier.routes if earlier else {}
    touched = touched | gone.lost.keys() ^ (earlier.lost.keys() if earlier else set())
    changed = {p: found for p in touched if (found := route(p)) is not before.get(p)}
    routes = patched(before, changed, {p: found for p, found in changed.items() if found})
    return LastResorts(
        routes, changed.keys() if earlier else None, gone.lost, withdrawn, gone.lasting
    )


def _unreached(views: Sequence[AreaView]) -> Iterator[tuple[AreaView, Router]]:
    for view in views:
        yield from ((view, view.graph.router(n)) for n in (~view.reached).nonzero()[0].tolist())


def _withdrawn(
    rib: Rib, lost: Mapping[Prefix, Lost], has_withdrawn: Callable[[Prefix, Router], bool]
) -> set[Prefix]:
    """The lost prefixes whose originator is reached, and passes this test."""
    return {
        prefix
        for prefix, (originator, _) in lost.items()
        for view in rib.views
        if originator is not None
        and (router := view.reached_router(originator))
        and has_withdrawn(prefix, router)
    }
