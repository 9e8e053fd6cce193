"""`no_path = "drop"`: the prefixes whose packets must not fall through to another route.

A prefix stays among them while it is out of sight, since that is just when it has no path. It may
leave only once the router that originated it is there, and does not advertise it.
"""

from collections.abc import Callable, Container, Iterable, Mapping, Sequence
from dataclasses import dataclass, field

from frr_flexalgo.compute.routing.destinations import OrdinaryPrefixes, originated
from frr_flexalgo.compute.routing.prefixes import Origin, PrefixTable
from frr_flexalgo.compute.routing.selection import Rib
from frr_flexalgo.model.ids import RouterId
from frr_flexalgo.model.prefix import Prefix, patched
from frr_flexalgo.model.topology import Router


@dataclass(frozen=True, slots=True)
class Guarded:
    prefixes: dict[Prefix, RouterId | None] = field(default_factory=dict)
    """Each with the router that originates it, or None if that is not known."""
    withdrawn: frozenset[Prefix] = frozenset()
    """The prefixes that their routers seem to have withdrawn, as in a crash for a moment."""

    def released(self, due: Iterable[Prefix]) -> "Guarded":
        """A copy without the prefixes in `due` that are withdrawn."""
        gone = self.withdrawn.intersection(due)
        return Guarded(patched(self.prefixes, gone, {}), self.withdrawn - gone)

    def without_route(self, table: Mapping[Prefix, object]) -> list[Prefix]:
        return sorted(p for p in self.prefixes if p not in table and p not in self.withdrawn)


def guarded_algorithm_prefixes(
    rib: Rib, table: PrefixTable, algorithms: Container[int], earlier: Guarded, *, afresh: bool
) -> Guarded:
    """The prefixes of these algorithms. Unless `afresh`, only the changed ones are read."""
    known = earlier.prefixes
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

    return Guarded(known, _withdrawn(rib, known, table.origins, lacks))


def guarded_ordinary_prefixes(
    rib: Rib, table: OrdinaryPrefixes, algorithm: int, earlier: Guarded, *, afresh: bool
) -> Guarded:
    """The ordinary prefixes of an algorithm's table. Unless `afresh`, only changes are read."""
    known = earlier.prefixes
    if afresh:
        known = known | {
            prefix: router.id
            for view in rib.views
            for router in view.graph.area.routers.values()
            for prefix in originated(view.graph.area, router)
        }
    changed = table.origins if afresh else table.changed or ()
    known = _updated(rib, known, table.origins, changed, [algorithm])
    return Guarded(known, _withdrawn(rib, known, table.origins, lambda *_: True))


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
