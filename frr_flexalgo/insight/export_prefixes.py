"""The keys of a topology file that hold prefixes: ordinary ones, exceptions and offered exits."""

from collections import defaultdict
from collections.abc import Callable, Container, Iterable, Iterator, Sequence
from typing import Any, TypeVar

from frr_flexalgo.compute.routing.advertisers import externals_of, link_subnets, originated
from frr_flexalgo.config.definition_keys import Object
from frr_flexalgo.model.ids import RouterId
from frr_flexalgo.model.prefix import Prefix
from frr_flexalgo.model.topology import (
    EXTERNAL,
    AlgorithmPrefix,
    Area,
    AreaKind,
    OwnRoute,
    Router,
)

_Entry = TypeVar("_Entry", bound=tuple[Any, ...])
_InAreas = Sequence[tuple[Area, Router]]
"""One router as it is in each of its areas, or in each topology of its levels."""

LEVELS = {AreaKind.LEVEL_1: "1", AreaKind.LEVEL_2: "2"}


def present(**keys: object) -> Object:
    """The keys that have a value: not None, False or empty."""
    return {k: v for k, v in keys.items() if v is not None and v is not False and v not in ([], {})}


def place(area: Area) -> Object:
    """The `level` or `area` key that puts a link, a prefix or an exception into this area."""
    return present(level=LEVELS.get(area.kind), area=None if area.kind in LEVELS else area.name)


def carried_into(area: Area) -> Object:
    return {"carried_into": LEVELS.get(area.kind, area.name or "0.0.0.0")}


def prefix_keys(entry: AlgorithmPrefix) -> Object:
    return present(
        prefix=str(entry.prefix),
        algorithm=entry.algorithm,
        metric=entry.metric or None,
        external=EXTERNAL.index(entry.type) + 1 if entry.type in EXTERNAL else None,
        forwarding_address=entry.forwarding_address and str(entry.forwarding_address),
    )


def ordinary_prefixes(in_areas: _InAreas) -> Iterator[Object]:
    """The ordinary prefixes that start at a router, its externals, and those that it brings in."""
    for (prefix, metric, is_subnet), where in _placed(in_areas, _first_hand):
        yield (
            prefix_keys(AlgorithmPrefix(prefix, 0, metric)) | present(link_subnet=is_subnet) | where
        )
    for entry, where in _placed(in_areas, _externals, key=str):
        yield prefix_keys(entry) | where
    for area, router in in_areas:
        for entry in router.imported:
            if entry.type not in EXTERNAL and not _is_attached_bit(area, router, entry):
                yield prefix_keys(entry) | carried_into(area)


def _first_hand(area: Area, router: Router) -> Iterator[tuple[Prefix, int, bool]]:
    subnets = link_subnets(area, router)
    from_level_1 = {e.prefix for e in router.imported if area.kind is AreaKind.LEVEL_2}
    for prefix, metric in originated(area, router).items():
        if prefix not in from_level_1:
            yield prefix, metric, prefix in subnets


def _externals(area: Area, router: Router) -> list[AlgorithmPrefix]:
    found = externals_of(area, router, area.domain_wide.get(router.id))
    return [entry._replace(propagate=True) for entry in found]


def _is_attached_bit(area: Area, router: Router, entry: AlgorithmPrefix) -> bool:
    is_default = area.kind is AreaKind.LEVEL_1 and not entry.prefix.length and not entry.metric
    return is_default and entry.prefix not in router.ordinary_prefixes


def is_attached(in_areas: _InAreas) -> bool:
    return any(_is_attached_bit(a, r, entry) for a, r in in_areas for entry in r.imported)


def remote_asbrs(areas: Sequence[Area], alive: Container[RouterId]) -> Iterator[Object]:
    """The entries of `asbrs`: the ASBRs that are known only from their externals and summaries."""
    routers = (router for area in areas for router in area.routers.values() if router.id in alive)
    summarised = {asbr for router in routers for asbr, _ in router.boundary_routers}
    wide = {one.id: one for area in areas for one in area.domain_wide.values() if one.imported}
    for asbr, one in sorted(wide.items()):
        if asbr in summarised and asbr not in alive:
            yield {"id": one.id_text, "prefixes": list(map(prefix_keys, one.imported))}


def asbr_summaries(in_areas: _InAreas) -> Iterator[Object]:
    """An ABR's costs to the ASBRs that have ordinary externals."""
    for area, router in in_areas:
        for asbr, metric in router.boundary_routers:
            if (one := area.domain_wide.get(asbr)) and one.imported:
                yield {"id": one.id_text, "metric": metric} | place(area)


def exceptions(
    in_areas: _InAreas, own_routes: Iterable[OwnRoute], name: Callable[[RouterId], str]
) -> Iterator[Object]:
    routes = {route.prefix: route for route in own_routes}
    for exception, where in _placed(in_areas, lambda _, router: router.exceptions):
        keys = present(prefix=str(exception.prefix), longer=exception.with_longer) | where
        if route := routes.get(exception.prefix):
            to = None if route.neighbor is None else name(route.neighbor)
            keys |= present(interface=route.interface, to=to, refuses=route.refuses)
        yield keys


def offered_exits(in_areas: _InAreas) -> Iterator[Object]:
    for offer, where in _placed(in_areas, lambda _, router: router.offered_exits):
        keys = {"prefix": str(offer.prefix), "algorithms": list(offer.algorithms)}
        yield keys | present(passed_on=offer.passed_on) | where


def _placed(
    in_areas: _InAreas,
    entries_of: Callable[[Area, Router], Iterable[_Entry]],
    key: Callable[[_Entry], Any] = tuple,
) -> Iterator[tuple[_Entry, Object]]:
    """A router's entries, each with its area's key. One that is in all comes once, with no key.

    A file has a level's topologies as one.
    """
    places: dict[str, Object] = {}
    each: dict[str, set[_Entry]] = defaultdict(set)
    for area, router in in_areas:
        places[name := str(place(area))] = place(area)
        each[name].update(entries_of(area, router))
    for entry in sorted(set().union(*each.values()), key=key):
        holding = [places[name] for name, entries in each.items() if entry in entries]
        yield from ((entry, where) for where in ([{}] if len(holding) == len(each) else holding))
