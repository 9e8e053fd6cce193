"""The routers of a topology file, divided into OSPF areas or IS-IS levels."""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import replace

from frr_flexalgo.config.advertised import domain_wide_definitions
from frr_flexalgo.config.document import MAX_VALUES, MistakeError, Place, refuse_more_than
from frr_flexalgo.config.schema import refuse_repeats
from frr_flexalgo.config.topology_ordinary import (
    as_externals,
    check_ordinary,
    remote_asbrs,
    with_ordinary,
)
from frr_flexalgo.config.topology_schema import PlacedTable, RouterTable, TopologyTable
from frr_flexalgo.model.ids import NodeId, RouterId, format_router_id
from frr_flexalgo.model.topology import (
    EXTERNAL,
    MAX_COST,
    MAX_LINK_METRIC,
    AlgorithmPrefix,
    Area,
    AreaKind,
    DomainWide,
    Router,
    RouteType,
    area_scoped,
)

MAX_AREAS = 2000


def divide(file: TopologyTable, routers: list[Router]) -> Iterator[Area]:
    """The file's areas or levels. `routers` has the value of each entry of `file.routers`."""
    levels = any(
        table.level or table.area or any(x.level for x in table.links) for table in file.routers
    )
    if levels and (
        file.areas or file.asbrs or any(link.area for table in file.routers for link in table.links)
    ):
        raise MistakeError(("routers",), "a file has either IS-IS levels or OSPF areas, not both")
    for position, table in enumerate(file.routers):
        _check_places(table, ("routers", position), has_levels=levels)
        check_ordinary(table, ("routers", position), has_levels=levels)
    return _levels(file, routers) if levels else _areas(file, routers)


def _areas_of(table: RouterTable) -> set[int]:
    return {link.area or 0 for link in table.links} or {0}


def _check_places(table: RouterTable, place: Place, *, has_levels: bool) -> None:
    """Refuse an entry for an area or level that its router is not in."""
    levels = set((table.level or "1-2").split("-")) if has_levels else set()
    areas = set() if has_levels else _areas_of(table)
    lists: dict[str, Sequence[PlacedTable]] = {
        "prefixes": table.prefixes,
        "exceptions": table.exceptions,
        "exits": table.exits,
        "asbr_summaries": table.asbr_summaries,
    }
    for key, entries in lists.items():
        for position, entry in enumerate(entries):
            if entry.level and not levels.issuperset(entry.level.split("-")):
                cause = f"the router is not in IS-IS level {entry.level}"
                raise MistakeError((*place, key, position, "level"), cause)
            if entry.area is not None and entry.area not in areas:
                cause = f"the router has no link in OSPF area {format_router_id(entry.area)}"
                raise MistakeError((*place, key, position, "area"), cause)


def _segments(routers: Iterable[Router]) -> dict[NodeId, tuple[RouterId, ...]]:
    """The routers on each LAN. A LAN's pseudonode has a negative ID."""
    members: dict[NodeId, list[RouterId]] = defaultdict(list)
    for router in routers:
        for link in router.links:
            if link.to < 0:
                members[link.to].append(router.id)
    return {segment: tuple(listed) for segment, listed in members.items()}


def _readvertised(table: RouterTable, into: int, kind: RouteType) -> tuple[AlgorithmPrefix, ...]:
    """The prefixes that an ABR or level 1-2 router brings in from areas outside the file."""
    return tuple(
        AlgorithmPrefix(entry.prefix, entry.algorithm, entry.metric, kind, readvertised=True)
        for entry in table.prefixes
        if entry.algorithm and entry.carried_into == into
    )


def _levels(file: TopologyTable, routers: list[Router]) -> Iterator[Area]:
    """The IS-IS databases: level 2, then each level-1 area.

    A link between two level-1 areas stays in both, where it fails the two-way check.
    """

    def member(table: RouterTable, router: Router, level: str) -> Router:
        links = (
            link
            for link, entry in zip(router.links, table.links, strict=True)
            if level in (entry.level or "1-2")
        )
        readvertised = _readvertised(
            table, int(level), RouteType.INTRA_AREA if level == "2" else RouteType.INTER_AREA
        )
        return replace(
            with_ordinary(router, table, int(level), AreaKind(f"level-{level}")),
            links=tuple(links),
            border=table.level in (None, "1-2"),
            algorithm_prefixes=router.algorithm_prefixes + readvertised,
        )

    names = dict.fromkeys(table.area for table in file.routers)
    refuse_more_than(MAX_AREAS, len(names), "areas")
    for level, name in [("2", None), *(("1", name) for name in names)]:
        members = {
            router.id: member(table, router, level)
            for table, router in zip(file.routers, routers, strict=True)
            if level in (table.level or "1-2") and (level == "2" or table.area == name)
        }
        if members:
            yield Area(
                f"level-{level}", members, _segments(members.values()), AreaKind(f"level-{level}")
            )


def _domain_wide(
    table: RouterTable, router: Router, kinds: Mapping[int, AreaKind]
) -> DomainWide | None:
    """What a router in these areas floods through the whole AS, if anything."""
    if not any(kind.gets_domain_wide for kind in kinds.values()):
        return None
    wide = domain_wide_definitions(table.algorithms)
    definitions = tuple(c for c in router.definitions if c.algorithm in wide)
    external = tuple(p for p in router.algorithm_prefixes if p.type in EXTERNAL)
    ordinary = as_externals(table, kinds)
    if not (definitions or external or ordinary):
        return None
    return DomainWide(router.id, router.id_text, definitions, external, imported=ordinary)


def _areas(file: TopologyTable, routers: list[Router]) -> Iterator[Area]:
    """The OSPF areas. A router is in each area where it has a link."""
    refuse_repeats((area.id for area in file.areas), ("areas",), "id")
    kinds = {area.id: AreaKind(area.type) for area in file.areas}
    if kinds.pop(0, AreaKind.NORMAL) is not AreaKind.NORMAL:
        raise MistakeError(("areas",), "area 0 is the backbone, and can be neither stub nor nssa")
    kinds[0] = AreaKind.BACKBONE
    for position, area in enumerate(file.areas):
        if not area.summaries and area.type == "normal":
            raise MistakeError(("areas", position, "summaries"), "this is for a stub area or nssa")
    without_summaries = {area.id for area in file.areas if not area.summaries}
    attached = [_areas_of(table) for table in file.routers]
    numbers = sorted(set().union(*attached) or {0})
    refuse_more_than(MAX_AREAS, len(numbers), "areas")
    sizes = (
        len(t.links) + len(t.prefixes) + len(t.exceptions) + len(t.exits) + len(t.asbr_summaries)
        for t in file.routers
    )
    copies = sum(size * len(its_areas) for size, its_areas in zip(sizes, attached, strict=True))
    refuse_more_than(MAX_VALUES, copies, "links and prefixes, counting a router's in each area")
    ospf = (
        bool(file.areas)
        or any(link.area is not None for table in file.routers for link in table.links)
        or any(router.id_text.count(".") == 3 for router in routers)
    )
    domain_wide = remote_asbrs(file, routers)
    for table, router, its_areas in zip(file.routers, routers, attached, strict=True):
        its_kinds = {number: kinds.get(number, AreaKind.NORMAL) for number in its_areas}
        if originator := _domain_wide(table, router, its_kinds):
            domain_wide[router.id] = originator

    # The cost to an ASBR matters only for ordinary externals, and there it is stated or computed.
    asbrs = tuple((asbr.id, 0) for asbr in domain_wide.values() if not asbr.imported)
    for number in numbers:
        kind = kinds.get(number, AreaKind.NORMAL)
        members: dict[RouterId, Router] = {}
        for table, router, its_areas in zip(file.routers, routers, attached, strict=True):
            if number not in its_areas:
                continue
            links = tuple(
                link
                for link, entry in zip(router.links, table.links, strict=True)
                if (entry.area or 0) == number
            )
            readvertised = _readvertised(table, number, RouteType.INTER_AREA)
            placed = with_ordinary(router, table, number, kind)
            stated = tuple((s.id[0], s.metric) for s in table.asbr_summaries if s.holds_in(number))
            is_abr = (
                (len(its_areas) > 1 and 0 in its_areas)
                or bool(readvertised or stated)
                or any(entry.type is RouteType.INTER_AREA for entry in placed.imported)
            )
            members[router.id] = replace(
                placed,
                links=links,
                border=is_abr,
                boundary_routers=asbrs + stated if is_abr else (),
                algorithm_prefixes=area_scoped(
                    router.algorithm_prefixes, kind, router.id in domain_wide
                )
                + readvertised,
            )
        yield Area(
            name=format_router_id(number) if numbers != [0] else None,
            routers=members,
            segments=_segments(members.values()),
            widest_metric=MAX_COST if ospf else MAX_LINK_METRIC,
            kind=kind,
            domain_wide=domain_wide if kind.gets_domain_wide else {},
            takes_summaries=number not in without_summaries,
        )
