"""What a topology file says of ordinary prefixes: a router's own, and those it brings in."""

from collections.abc import Iterator, Mapping
from dataclasses import replace

from frr_flexalgo.config.advertised import PrefixTable, read_steered_blocks
from frr_flexalgo.config.document import MistakeError, Place
from frr_flexalgo.config.schema import refuse_repeats
from frr_flexalgo.config.topology_schema import RouterTable, TopologyTable
from frr_flexalgo.model.ids import RouterId
from frr_flexalgo.model.prefix import DEFAULT_ROUTES
from frr_flexalgo.model.topology import (
    EXTERNAL,
    MAX_COST,
    AlgorithmPrefix,
    AreaKind,
    DomainWide,
    OfferedExit,
    Router,
    RouteType,
    algorithms_for,
)

_LEVELS = (AreaKind.LEVEL_1, AreaKind.LEVEL_2)


def with_ordinary(router: Router, table: RouterTable, number: int, kind: AreaKind) -> Router:
    """The router with its ordinary prefixes, exceptions and exits in one area or level.

    To IS-IS an external prefix is like any other, and so is one that comes up from level 1.
    """
    listed: list[tuple[AlgorithmPrefix, int]] = []
    imported: list[AlgorithmPrefix] = []
    addresses = []
    for entry in table.prefixes:
        if (
            entry.algorithm
            or not entry.holds_in(number)
            or entry.carried_into not in (None, number)
        ):
            continue
        value = AlgorithmPrefix(entry.prefix, 0, entry.metric)
        if entry.carried_into is not None:
            is_up = kind is AreaKind.LEVEL_2
            imported.append(value if is_up else value._replace(type=RouteType.INTER_AREA))
            listed.append((value, entry.metric if is_up else MAX_COST))
        elif entry.external and kind not in _LEVELS:
            if kind is AreaKind.NSSA:
                imported.append(_external(entry))
            if kind is not AreaKind.STUB:
                listed.append((value, MAX_COST))
        else:
            listed.append((value, entry.metric))
        if entry.link_subnet:
            addresses.append(entry.prefix.address.packed)
    if table.attached and kind is AreaKind.LEVEL_1:
        versions = {value.prefix.version for value, _ in listed if not value.prefix.is_link_local}
        imported += (
            AlgorithmPrefix(DEFAULT_ROUTES[version], 0, 0, RouteType.INTER_AREA)
            for version in sorted(versions or DEFAULT_ROUTES)
        )
    return replace(
        router,
        ordinary_prefixes=tuple(value.prefix for value, _ in listed),
        ordinary_metrics=tuple(metric for _, metric in listed),
        addresses=tuple(addresses),
        exceptions=tuple(sorted({e.value() for e in table.exceptions if e.holds_in(number)})),
        imported=tuple(imported),
        offered_exits=tuple(sorted(set(_offered_exits(table, number)))) if table.exits else (),
    )


def _external(entry: PrefixTable) -> AlgorithmPrefix:
    """An ordinary external. A forwarding address of the other family means nothing to OSPF."""
    address, kind = entry.forwarding_address, EXTERNAL[entry.external == 2]
    is_usable = address is not None and address.version == entry.prefix.version
    return AlgorithmPrefix(entry.prefix, 0, entry.metric, kind, address if is_usable else None)


def _offered_exits(table: RouterTable, number: int) -> Iterator[OfferedExit]:
    blocks = read_steered_blocks(table.algorithms)
    for entry in table.exits:
        if entry.holds_in(number):
            algorithms = sorted({*entry.algorithms}) or algorithms_for(blocks, entry.prefix)
            yield OfferedExit(entry.prefix, tuple(algorithms), entry.passed_on)


def check_ordinary(table: RouterTable, place: Place, *, has_levels: bool) -> None:
    """Refuse what a router cannot advertise."""
    blocks = read_steered_blocks(table.algorithms) if table.exits else {}
    for position, offer in enumerate(table.exits):
        if not (offer.algorithms or algorithms_for(blocks, offer.prefix)):
            cause = f"{offer.prefix} is in no block of this router's steer.to"
            raise MistakeError((*place, "exits", position), cause)
    if table.attached and not (has_levels and "1" in (table.level or "1-2")):
        raise MistakeError((*place, "attached"), "this is for a router in IS-IS level 1")
    if table.asbr_summaries and has_levels:
        raise MistakeError((*place, "asbr_summaries"), "this is for OSPF")


def as_externals(table: RouterTable, kinds: Mapping[int, AreaKind]) -> tuple[AlgorithmPrefix, ...]:
    """The ordinary externals that a router in these areas floods through the whole AS."""
    areas = [number for number, kind in kinds.items() if kind.gets_domain_wide]
    return tuple(
        _external(entry)
        for entry in table.prefixes
        if entry.external and not entry.algorithm and entry.carried_into is None
        if any(map(entry.holds_in, areas))
    )


def remote_asbrs(file: TopologyTable, routers: list[Router]) -> dict[RouterId, DomainWide]:
    """The externals of the ASBRs that are outside the file."""
    refuse_repeats((asbr.id[0] for asbr in file.asbrs), ("asbrs",), "id")
    inside, found = {router.id for router in routers}, {}
    for position, asbr in enumerate(file.asbrs):
        if asbr.id[0] in inside:
            raise MistakeError(("asbrs", position, "id"), "a router of the file has this id")
        externals = []
        for index, entry in enumerate(asbr.prefixes):
            at = ("asbrs", position, "prefixes", index)
            externals.append(entry.value(at))
            if entry.algorithm or externals[-1].type not in EXTERNAL:
                raise MistakeError(at, "this needs algorithm = 0, and external = 1 or 2")
        named = tuple(entry.prefix for entry in externals)
        found[asbr.id[0]] = DomainWide(*asbr.id, ordinary_prefixes=named, imported=tuple(externals))
    return found
