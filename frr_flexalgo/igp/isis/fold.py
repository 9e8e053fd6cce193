"""One router's LSPs and its companions' as a single `Router`."""

from collections import defaultdict
from collections.abc import Callable, Hashable, Iterable, Iterator, Mapping, Sequence
from operator import attrgetter
from typing import NamedTuple

from frr_flexalgo.igp.isis.ports import Port
from frr_flexalgo.igp.isis.srlgs import links_of, with_srlgs
from frr_flexalgo.igp.participation import joint_participation
from frr_flexalgo.model.ids import NodeId, RouterId, format_system_id
from frr_flexalgo.model.prefix import DEFAULT_ROUTES
from frr_flexalgo.model.topology import (
    MAX_COST,
    AlgorithmPrefix,
    Candidate,
    Link,
    Router,
    RouteType,
)
from frr_flexalgo.wire.definition import DefinitionPart, assemble
from frr_flexalgo.wire.isis.content import Content
from frr_flexalgo.wire.isis.links import LinkEnd, NeighborEntry, SrlgEntry, join_parts
from frr_flexalgo.wire.isis.pdu import SourceId
from frr_flexalgo.wire.isis.prefixes import MAX_PATH_METRIC, PrefixEntry, with_sids
from frr_flexalgo.wire.isis.tlv import IPV6_TOPOLOGY
from frr_flexalgo.wire.values import read_node_tags

_NEIGHBOR = attrgetter("neighbor")

Ports = Mapping[tuple[SourceId, LinkEnd], Port]
"""The local router's interface for each link that its companion lists."""


class System(NamedTuple):
    """All the live fragments under one system ID or pseudonode."""

    id: RouterId
    content: Content
    overload: bool = False
    alias: RouterId | None = None
    attached: bool = False

    @property
    def entries(self) -> Sequence[NeighborEntry]:
        """The system's neighbours. One listed in both metric styles has its wide metric."""
        content = self.content
        wide = join_parts(content.neighbors)
        if not content.narrow_neighbors:
            return wide
        listed = {entry.neighbor for entry in wide}
        return (*wide, *(e for e in content.narrow_neighbors if e.neighbor not in listed))

    def lists(self, router: RouterId) -> bool:
        content = self.content
        return router << 8 in map(_NEIGHBOR, content.neighbors + content.narrow_neighbors)

    def lists_only(self, router: RouterId) -> bool:
        return all(entry.neighbor == router << 8 for entry in self.entries)

    def topology_of(self, version: int) -> int:
        """The topology in which the system routes an IP version."""
        has_own = version == 6 and IPV6_TOPOLOGY in dict(self.content.topologies)
        return IPV6_TOPOLOGY if has_own else 0

    def overloaded_in(self, topology: int) -> bool:
        """The overload bit. The header's is for topology 0 only (RFC 5120 section 4)."""
        return (
            self.overload if topology == 0 else dict(self.content.topologies).get(topology, False)
        )


def node_id(source: SourceId) -> NodeId:
    """The model's ID of a router, or the negative ID of a pseudonode."""
    return -source if source & 0xFF else source >> 8


def fold(
    host: System, companions: Sequence[System], level: int, topology: int, ports: Ports
) -> Router:
    """A router as it is in one topology, with what its companions advertise added."""
    systems = [host, *companions]
    joined, added = joint_participation(*(system.content.participation for system in systems))
    ordinary = [e for s in systems for e in s.content.prefixes if e.metric <= MAX_PATH_METRIC]
    has_sidecar = bool(companions) or host.alias is not None
    said = read_node_tags(tuple(tag for c in companions for tag in c.content.node_tags))
    return Router(
        id=host.id,
        id_text=format_system_id(host.id),
        hostname=next(iter(host.content.hostnames), None),
        overload=host.overloaded_in(topology),
        links=tuple(_links(host, companions, topology, ports, bool(added))),
        definitions=tuple(candidate for system in systems for candidate in _candidates(system)),
        participation=joined,
        through_companion=added,
        aliases=tuple(companion.id for companion in companions),
        follows_aliases=has_sidecar,
        algorithm_prefixes=tuple(
            _algorithm_prefix(entry, level)
            for system in systems
            for entry in system.content.algorithm_prefixes
            if entry.topology == topology
        ),
        ordinary_prefixes=tuple(entry.prefix for entry in ordinary),
        ordinary_metrics=tuple(
            MAX_COST if e.topology != topology or (e.down and level == 1) else e.metric
            for e in ordinary
        ),
        addresses=tuple(
            address
            for system in systems
            for entry in (*system.content.neighbors, *system.content.neighbor_attributes)
            for address in (entry.near.ipv4, entry.near.ipv6)
            if address
        ),
        locators=tuple(
            _algorithm_prefix(e, level) for e in host.content.locators if e.topology == topology
        ),
        sid_prefixes=tuple(
            sid
            for e in with_sids(host.content.prefixes)
            if e.topology == topology
            for sid in _sid_prefixes(e, level)
        ),
        srgb=tuple(next(iter(host.content.srgbs), ())),
        ordered_step_ms=said.ordered_step_ms,
        steering=said.steering,
        nearest_exit=said.nearest_exit,
        uses_unfit_links=has_sidecar and not said.avoids_unfit_links,
        multicast=said.multicast,
        exceptions=tuple(sorted({e for c in companions for e in c.content.exceptions})),
        imported=tuple(_from_level_2(host, ordinary, topology)) if level == 1 else (),
        offered_exits=tuple(
            sorted(
                offer
                for companion in companions
                for offer in companion.content.offered_exits
                if host.topology_of(offer.prefix.version) == topology
            )
        ),
    )


def _from_level_2(
    host: System, ordinary: Sequence[PrefixEntry], topology: int
) -> Iterator[AlgorithmPrefix]:
    """The leaked prefixes, and for the attached bit a default route in each of its families."""
    entries = [entry for entry in ordinary if entry.topology == topology]
    yield from (
        AlgorithmPrefix(e.prefix, 0, e.metric, RouteType.INTER_AREA) for e in entries if e.down
    )
    if host.attached and not host.overload:
        for version in sorted({e.prefix.version for e in entries if not e.prefix.is_link_local}):
            yield AlgorithmPrefix(DEFAULT_ROUTES[version], 0, 0, RouteType.INTER_AREA)


def _candidates(system: System) -> Iterator[Candidate]:
    parts: dict[int, list[DefinitionPart]] = defaultdict(list)
    for part in system.content.definitions:
        parts[part.algorithm].append(part)
    return (Candidate(a, found, system.id) for a, p in parts.items() if (found := assemble(p)))


def _algorithm_prefix(entry: PrefixEntry, level: int) -> AlgorithmPrefix:
    kind = RouteType.INTER_AREA if level == 1 and entry.down else RouteType.INTRA_AREA
    metric = entry.metric if entry.metric <= MAX_PATH_METRIC else MAX_COST
    return AlgorithmPrefix(
        entry.prefix, entry.algorithm, metric, kind, readvertised=entry.foreign, tunnel=entry.tunnel
    )


def _sid_prefixes(entry: PrefixEntry, level: int) -> Iterator[AlgorithmPrefix]:
    base, metrics = _algorithm_prefix(entry, level), dict(entry.flex_metrics)
    for algorithm, sid in entry.sids:
        metric = metrics.get(algorithm, MAX_COST)
        own = (metric, base.type) if metric <= MAX_PATH_METRIC else None
        yield base._replace(algorithm=algorithm, sid=sid, flex_metric=own)


def _links(
    host: System, companions: Sequence[System], topology: int, ports: Ports, has_sidecar: bool
) -> Iterator[Link]:
    skipped = {companion.id << 8 for companion in companions}
    entries: Sequence[NeighborEntry] = [
        entry
        for entry in host.entries
        if entry.topology == topology and entry.neighbor not in skipped
    ]
    entries = with_srlgs(entries, _srlgs_of_host(host, companions))
    additions = [
        entry
        for system in (host, *companions)
        for entry in with_srlgs(
            [e for e in join_parts(system.content.neighbor_attributes) if e.topology == topology],
            system.content.srlgs,
        )
    ]
    for entry, added in zip(entries, _pair(entries, additions), strict=True):
        attributes, near, far = entry.attributes, entry.near, entry.far
        port, own = None, attributes
        if added:
            attributes, near, far = attributes.over(added.attributes), added.near, added.far
            port = ports.get((added.neighbor, added.near))
        yield Link(
            to=node_id(entry.neighbor),
            metric=entry.metric,
            attributes=attributes,
            listed=added is not None or not has_sidecar,
            near_end=near.labels,
            far_end=far.labels,
            interface=port.interface.name if port else None,
            gateways=port.gateways if port else (),
            host_attributes=own if added and companions else None,
        )


def _srlgs_of_host(host: System, companions: Sequence[System]) -> list[SrlgEntry]:
    """The host's SRLG TLVs, and those of its companions that go with no TLV 23 of theirs."""
    return [
        *host.content.srlgs,
        *(
            srlg
            for companion in companions
            for srlg in companion.content.srlgs
            if not links_of(srlg, companion.content.neighbor_attributes)
        ),
    ]


def stray_srlgs(host: System, companions: Sequence[System]) -> list[SourceId]:
    """The neighbours in those of a router's SRLG TLVs that fit none of its links."""
    if not (srlgs := _srlgs_of_host(host, companions)):
        return []
    links = host.entries
    return sorted({srlg.neighbor for srlg in srlgs if not links_of(srlg, links)})


def _pair(
    entries: Sequence[NeighborEntry], additions: Sequence[NeighborEntry]
) -> list[NeighborEntry | None]:
    """For each of the host's links, the companion's entry that describes it; None if in doubt.

    Link identifiers decide where both have them, then the metric, then the neighbour alone, as just
    after a metric changes. If the companion lists more indistinguishable links than the host, one
    has gone and nobody can tell which, so none is paired until the companion's LSP is updated.
    """
    by_neighbor = {addition.neighbor: addition for addition in additions}
    if len(by_neighbor) == len(additions) and len({e.neighbor for e in entries}) == len(entries):
        found = ((entry.near, by_neighbor.get(entry.neighbor)) for entry in entries)
        return [a if a and a.near.same_as(near) is not False else None for near, a in found]
    paired: list[NeighborEntry | None] = [None] * len(entries)
    free: dict[SourceId, list[NeighborEntry]] = defaultdict(list)
    for addition in additions:
        free[addition.neighbor].append(addition)

    def take(position: int, candidates: Iterable[NeighborEntry]) -> None:
        if addition := next(iter(candidates), None):
            paired[position] = addition
            free[addition.neighbor].remove(addition)

    for position, entry in enumerate(entries):
        same = [a for a in free[entry.neighbor] if a.near.same_as(entry.near)]
        take(position, sorted(same, key=lambda a: a.metric != entry.metric))

    keys: list[Callable[[NeighborEntry], Hashable]] = [lambda e: e.metric, lambda e: None]
    for key in keys:
        groups: dict[tuple[SourceId, Hashable], list[int]] = defaultdict(list)
        for position, entry in enumerate(entries):
            if paired[position] is None and free[entry.neighbor]:
                groups[entry.neighbor, key(entry)].append(position)
        for (neighbor, value), positions in groups.items():
            alike = sorted((a for a in free[neighbor] if key(a) == value), key=lambda a: a.metric)
            if len(alike) > len(positions):
                continue
            for position in sorted(positions, key=lambda p: entries[p].metric):
                near = entries[position].near
                take(
                    position,
                    (a for a in alike if a in free[neighbor] and a.near.same_as(near) is None),
                )
    return paired
