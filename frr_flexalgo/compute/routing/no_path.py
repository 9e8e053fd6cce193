"""`no_path`: what becomes of a packet whose algorithm has no path, as a matter of routes.

With `"fall-back"` its table simply has no route. With `"drop"` each prefix also has a standing
route of type unreachable. That is there before it is needed, since the kernel removes a unicast
route as soon as its link is down. It stays while the prefix is out of sight, which is just when it
has no path. It may go only once the router that originated it is there, and does not advertise it.
"""

from collections.abc import Callable, Container, Iterable, Mapping, Sequence
from dataclasses import dataclass, field

from frr_flexalgo.compute.analysis import Analysis
from frr_flexalgo.compute.routing.destinations import Destinations, originated
from frr_flexalgo.compute.routing.prefixes import Origin, PrefixTable
from frr_flexalgo.compute.routing.selection import Rib
from frr_flexalgo.model.ids import RouterId
from frr_flexalgo.model.prefix import Prefix, patched
from frr_flexalgo.model.settings import Settings
from frr_flexalgo.model.tables import ALGORITHMS, TableId, TableKind
from frr_flexalgo.model.topology import Router, steered_classes


@dataclass(frozen=True, slots=True)
class Unreachable:
    """The prefixes that have a route of type unreachable in one table."""

    prefixes: dict[Prefix, RouterId | None] = field(default_factory=dict)
    """Each with the router that originates it, or None if that is not known."""
    withdrawn: frozenset[Prefix] = frozenset()
    """The prefixes that their routers seem to have withdrawn, as in a crash for a moment."""

    def released(self, due: Iterable[Prefix]) -> "Unreachable":
        """A copy without the prefixes in `due` that are withdrawn."""
        gone = self.withdrawn.intersection(due)
        return Unreachable(patched(self.prefixes, gone, {}), self.withdrawn - gone)

    def without_route(self, table: Mapping[Prefix, object]) -> list[Prefix]:
        return sorted(p for p in self.prefixes if p not in table and p not in self.withdrawn)


def falls_back(table: TableId, settings: Settings) -> bool:
    """Whether a packet that finds no route in this table follows the IGP."""
    return table.kind is TableKind.STEERED and table.algorithm not in settings.policy.drop


def unreachable_routes(
    analysis: Analysis,
    rib: Rib,
    settings: Settings,
    earlier: Mapping[TableKind, Unreachable],
    *,
    afresh: bool,
) -> dict[TableKind, Unreachable]:
    """The unreachable routes of each kind of table, for those tables that do not fall back."""
    views, drop, found = tuple(rib.views), settings.policy.drop, {}
    if drop:
        before = earlier.get(TableKind.ALGORITHMS, Unreachable())
        prefixes = analysis.table(views)
        found[TableKind.ALGORITHMS] = _algorithm_prefixes(rib, prefixes, drop, before, afresh)
    if algorithm := min(drop.intersection(a for a, _ in settings.advertised.steering), default=0):
        before = earlier.get(TableKind.STEERED, Unreachable())
        destinations = analysis.destinations(views, algorithm)
        found[TableKind.STEERED] = _ordinary_prefixes(rib, destinations, algorithm, before, afresh)
    return found


def without_database(
    settings: Settings, earlier: Mapping[TableKind, Unreachable]
) -> dict[TableId, Unreachable]:
    """The tables that remain without a database. What was dropped without a path still is."""
    if not (drop := settings.policy.drop):
        return {ALGORITHMS: Unreachable()}
    classes = steered_classes(settings.advertised.steering)
    steered = (TableId(TableKind.STEERED, a, classes[a]) for a in drop.intersection(classes))
    return {table: earlier.get(table.kind, Unreachable()) for table in (ALGORITHMS, *steered)}


def _algorithm_prefixes(
    rib: Rib, table: PrefixTable, algorithms: Container[int], earlier: Unreachable, afresh: bool
) -> Unreachable:
    """The prefixes of these algorithms. Unless `afresh`, only the changed ones are read."""
    known, afresh = earlier.prefixes, afresh or table.changed is None
    if afresh:
        known = known | {
            entry.prefix: None if entry.readvertised else router.id
            for view in rib.views
            for router in view.graph.area.routers.values()
            for entry in router.algorithm_prefixes
            if entry.algorithm in algorithms
        }
    changed = table.origins if afresh else table.changed or ()
    known = _updated(rib, known, table.origins, changed, algorithms)

    def lacks(router: Router, prefix: Prefix) -> bool:
        has_sidecar = bool(router.participation)
        return has_sidecar and all(entry.prefix != prefix for entry in router.algorithm_prefixes)

    return Unreachable(known, _withdrawn(rib, known, table.origins, lacks))


def _ordinary_prefixes(
    rib: Rib, table: Destinations, algorithm: int, earlier: Unreachable, afresh: bool
) -> Unreachable:
    """The ordinary prefixes of an algorithm's table. Unless `afresh`, only changes are read."""
    known, afresh = earlier.prefixes, afresh or table.changed is None
    if afresh:
        known = known | {
            prefix: router.id
            for view in rib.views
            for router in view.graph.area.routers.values()
            for prefix in originated(view.graph.area, router)
        }
    changed = table.origins if afresh else table.changed or ()
    known = _updated(rib, known, table.origins, changed, [algorithm])
    return Unreachable(known, _withdrawn(rib, known, table.origins, lambda *_: True))


def _updated(
    rib: Rib,
    known: dict[Prefix, RouterId | None],
    origins_of: Mapping[Prefix, Sequence[Origin]],
    changed: Iterable[Prefix],
    algorithms: Container[int],
) -> dict[Prefix, RouterId | None]:
    """A copy of `known`, with the originator read again for each changed prefix that remains."""
    in_sight = [prefix for prefix in changed if prefix in origins_of]
    found = {}
    for prefix in in_sight:
        _, router, entry = origins_of[prefix][0]
        if entry.algorithm in algorithms and not rib.is_own(origins_of[prefix]):
            found[prefix] = router if entry.is_first_hand else None
    return patched(known, in_sight, found)


def _withdrawn(
    rib: Rib,
    known: Mapping[Prefix, RouterId | None],
    origins_of: Mapping[Prefix, object],
    lacks: Callable[[Router, Prefix], bool],
) -> frozenset[Prefix]:
    return frozenset(
        prefix
        for prefix in known.keys() - origins_of.keys()
        if (last := known[prefix]) is not None
        and any((one := view.reached_router(last)) and lacks(one, prefix) for view in rib.views)
    )
