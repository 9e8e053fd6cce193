"""`no_path`: what becomes of a packet whose algorithm has no path, as a matter of routes.

With `"fall-back"` its table simply has no route. With `"drop"` each prefix also has a standing
route of type unreachable. That is there before it is needed, since the kernel removes a unicast
route as soon as its link is down. It stays while the prefix is out of sight, which is just when it
has no path. It may go only once the router that originated it is there, and does not advertise it.
"""

from collections.abc import Container, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field

from frr_flexalgo.compute.analysis import Analysis
from frr_flexalgo.compute.routing.destinations import originated
from frr_flexalgo.compute.routing.prefixes import Origin, Prefixes
from frr_flexalgo.compute.routing.selection import Rib
from frr_flexalgo.model.ids import RouterId
from frr_flexalgo.model.prefix import Prefix, patched
from frr_flexalgo.model.settings import Settings
from frr_flexalgo.model.tables import ALGORITHMS, TableId, TableKind
from frr_flexalgo.model.topology import steered_classes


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
    tables: dict[TableKind, Prefixes] = (
        {TableKind.ALGORITHMS: analysis.table(views)} if drop else {}
    )
    if steered := drop.intersection(algorithm for algorithm, _ in settings.advertised.steering):
        tables[TableKind.STEERED] = analysis.destinations(views, min(steered))
    for kind, table in tables.items():
        known, changed = earlier.get(kind, Unreachable()).prefixes, table.changed
        if afresh or changed is None:
            known, changed = known | dict(_advertised(rib, kind, drop)), set(table.origins)
        known = _updated(rib, known, table.origins, changed, drop)
        out_of_sight = known.keys() - table.origins.keys()
        withdrawn = (p for p in out_of_sight if _is_withdrawn(rib, kind, p, known[p]))
        found[kind] = Unreachable(known, frozenset(withdrawn))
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


def _advertised(
    rib: Rib, kind: TableKind, algorithms: Container[int]
) -> Iterator[tuple[Prefix, RouterId | None]]:
    """Each prefix for this kind of table with its originator, even one that is not reached."""
    for area in (view.graph.area for view in rib.views):
        for router in area.routers.values():
            if kind is TableKind.STEERED:
                yield from ((prefix, router.id) for prefix in originated(area, router))
                continue
            for entry in router.algorithm_prefixes:
                if entry.algorithm in algorithms:
                    yield entry.prefix, None if entry.readvertised else router.id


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


def _is_withdrawn(rib: Rib, kind: TableKind, prefix: Prefix, originator: RouterId | None) -> bool:
    """Whether a prefix that is out of sight has a router that is reached, and so has withdrawn it.

    An algorithm prefix also goes out of sight with its router's sidecar, or in a conflict.
    """
    reached = (view.reached_router(originator) for view in rib.views if originator is not None)
    return any(
        kind is TableKind.STEERED
        or (router.participation and all(one.prefix != prefix for one in router.algorithm_prefixes))
        for router in filter(None, reached)
    )
