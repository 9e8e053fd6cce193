"""`no_path = "drop"`: the prefixes whose packets must not fall through to another route.

A prefix stays among them while it is out of sight, since that is just when it has no path. It
leaves only once the router that originated it is there to say that it has withdrawn it.
"""

from collections.abc import Callable, Container, Iterable, Mapping, Sequence
from typing import TypeAlias

from frr_flexalgo.compute.routing.ordinary import OrdinaryPrefixes, originated
from frr_flexalgo.compute.routing.prefixes import Origin, PrefixTable
from frr_flexalgo.compute.routing.selection import Rib
from frr_flexalgo.model.ids import RouterId
from frr_flexalgo.model.prefix import Prefix, patched
from frr_flexalgo.model.topology import Router, RouteType

Guarded: TypeAlias = dict[Prefix, RouterId | None]
"""Each prefix with the router that originates it, or None if that is not known."""


def guarded_algorithm_prefixes(
    rib: Rib, table: PrefixTable, algorithms: Container[int], earlier: Guarded, *, afresh: bool
) -> Guarded:
    """The prefixes of these algorithms. Unless `afresh`, only the changed ones are read."""
    if afresh:
        earlier = earlier | {
            entry.prefix: None if entry.readvertised else router.id
            for view in rib.views
            for router in view.graph.area.routers.values()
            for entry in router.algorithm_prefixes
            if entry.algorithm in algorithms
        }
    return _follow(
        rib,
        table.origins,
        [*earlier, *table.origins] if afresh else table.changed or (),
        earlier,
        is_guarded=lambda origin: origin.advertised.algorithm in algorithms,
        has_withdrawn=lambda router, prefix: (
            bool(router.participation)
            and all(entry.prefix != prefix for entry in router.algorithm_prefixes)
        ),
    )


def guarded_ordinary_prefixes(
    rib: Rib, table: OrdinaryPrefixes, earlier: Guarded, *, afresh: bool
) -> Guarded:
    """The ordinary prefixes, for steered classes. Unless `afresh`, only changed ones are read."""
    if afresh:
        earlier = earlier | {
            prefix: router.id
            for view in rib.views
            for router in view.graph.area.routers.values()
            for prefix in originated(view.graph.area, router)
        }
    changed = list(earlier) if afresh else table.changed or ()
    return _follow(rib, table.origins, changed, earlier, lambda _: True, lambda *_: True)


def _follow(
    rib: Rib,
    origins_of: Mapping[Prefix, Sequence[Origin]],
    changed: Iterable[Prefix],
    earlier: Guarded,
    is_guarded: Callable[[Origin], bool],
    has_withdrawn: Callable[[Router, Prefix], bool],
) -> Guarded:
    touched = set(changed)
    kept: Guarded = {}
    for prefix in touched:
        if origins := origins_of.get(prefix):
            if is_guarded(origins[0]) and not rib.is_own(origins):
                _, router, entry = origins[0]
                is_first_hand = entry.type is RouteType.INTRA_AREA and not entry.readvertised
                kept[prefix] = router if is_first_hand else None
        elif prefix in earlier:
            last = earlier[prefix]
            seen = (view.reached_router(last) for view in rib.views if last is not None)
            if not any(found and has_withdrawn(found, prefix) for found in seen):
                kept[prefix] = last
    return patched(earlier, touched, kept)
