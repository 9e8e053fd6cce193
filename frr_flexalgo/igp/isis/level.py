"""One IS-IS level: synchronise its LSDB with the host, build its areas, and advertise into it."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from math import inf

from frr_flexalgo.igp.drain import drain_problem, is_drained
from frr_flexalgo.igp.hellos import HelloTable
from frr_flexalgo.igp.isis import advertisement
from frr_flexalgo.igp.isis.builder import AreaBuilder, system_of
from frr_flexalgo.igp.isis.fold import System, node_id
from frr_flexalgo.igp.isis.lsdb import Lsdb
from frr_flexalgo.igp.isis.lsp_size import LspSize, lsp_size
from frr_flexalgo.igp.isis.origination import Layout, Originator
from frr_flexalgo.igp.isis.ports import Matching, match_ports, ports_by_neighbor
from frr_flexalgo.igp.participation import as_configured, own_node_tags, tunnel_ends
from frr_flexalgo.igp.speaker import Notice
from frr_flexalgo.model.ids import RouterId, format_system_id
from frr_flexalgo.model.measurement import Measurements
from frr_flexalgo.model.problems import Code, Problem
from frr_flexalgo.model.results import AreaStatus
from frr_flexalgo.model.settings import Settings
from frr_flexalgo.model.topology import MAX_LINK_METRIC, Announcement, Area, Definition, Exceptions
from frr_flexalgo.wire.isis.authentication import placeholder
from frr_flexalgo.wire.isis.capability import encode_participation
from frr_flexalgo.wire.isis.content import Content, decode_content
from frr_flexalgo.wire.isis.links import NeighborEntry
from frr_flexalgo.wire.isis.pdu import (
    LAST_LSP_ID,
    LSP_HEADER_SIZE,
    Hello,
    Lsp,
    Snp,
    format_source_id,
)
from frr_flexalgo.wire.isis.prefixes import PrefixEntry
from frr_flexalgo.wire.isis.tlv import IPV6_TOPOLOGY

_QUIET_S = 1.0
_ASK_AGAIN_S = 3.0
_HIGH_METRICS = (MAX_LINK_METRIC, MAX_LINK_METRIC - 1, 62)
"""The metrics of a drained host. isisd takes the last with `metric-style transition`."""


class Level:
    """One level's state, which lasts as long as the adjacency with the host."""

    def __init__(
        self,
        number: int,
        host: Hello,
        own_id: RouterId,
        settings: Settings,
        hellos: HelloTable[Hello],
        notices: list[Notice],
    ) -> None:
        self.host = host
        self.complete = False
        self.is_rejoining = False
        """The host is about to list the companion anew. That would put earlier LSPs back in force
        before the kernel does what they say, so they are purged."""
        self.lsdb = Lsdb(number, own_id, settings.igp, notices)
        self.builder = AreaBuilder(number, host.source)
        self.matching = Matching()
        self.changed = 1
        self.originator = Originator(
            self.lsdb, own_id, 3 if 2 in host.levels else 1, host.max_areas
        )
        self._own_id = own_id
        self.settings = settings
        self.measurements: Measurements = {}
        self.exceptions: Exceptions = {}
        self._hellos = hellos
        self._entries_of: tuple[System | None, Sequence[NeighborEntry]] = None, ()
        self._lsp_size = LspSize()
        self._layout = Layout()
        self._leaked: Mapping[int, Definition] = {}
        self._own_prefixes: tuple[object, advertisement.Items] = (None, {})
        self._decoded: dict[bytes, Content] = {}
        self._drafted_from: object = None
        self._own: object = None
        self._advertised_from: object = None
        self._was_built = False
        self._asked_at = -inf
        self._sync_deadline = -inf

    @property
    def deadline(self) -> float:
        return min(self.lsdb.deadline, self.originator.deadline, self._sync_deadline)

    @property
    def host_system(self) -> System | None:
        return self.builder.systems.get(self.host.source)

    @property
    def topologies(self) -> tuple[int, ...]:
        """The topologies to compute: the standard one, and IPv6 unicast if the host has it."""
        listed = dict(self.host_system.content.topologies) if self.host_system else {}
        return (0, IPV6_TOPOLOGY) if IPV6_TOPOLOGY in listed else (0,)

    @property
    def listed_by_host(self) -> bool:
        return self.host_system is not None and self.host_system.lists(self._own_id)

    @property
    def drained(self) -> bool:
        return is_drained([entry.metric for entry in self._host_entries], _HIGH_METRICS)

    @property
    def _host_entries(self) -> Sequence[NeighborEntry]:
        """The host's neighbours, which each poll needs and which seldom change."""
        if (host := self.host_system) is not self._entries_of[0]:
            self._entries_of = host, host.entries if host else ()
        return self._entries_of[1]

    @property
    def _room(self) -> int:
        """The bytes that one of our fragments has for TLVs."""
        return self._lsp_size.limit - LSP_HEADER_SIZE - len(placeholder(self.lsdb.password))

    @property
    def _has_earlier_lsp(self) -> bool:
        record = self.lsdb.records.get(self._own_id << 16)
        return bool(record and record.content and self.host.source in record.content.aliases)

    @property
    def id_is_taken(self) -> bool:
        """Whether another router, or another live host's companion, uses our system ID."""
        record = self.lsdb.records.get(self._own_id << 16)
        if not record or not record.content or self.host.source in record.content.aliases:
            return False
        if not record.content.aliases:
            return True
        other = record.content.aliases[0]
        return self.complete and (
            any(
                system.lists(other)
                for system in self.builder.systems.values()
                if system.id != self._own_id
            )
            or any(other in members for members in self.builder.segments.values())
        )

    def receive(self, received: Lsp | Snp, now: float) -> bool:
        """Take an LSP or SNP. Returns False for a mere refresh, or a CSNP that agrees."""
        lsdb = self.lsdb
        if isinstance(received, Snp):
            return lsdb.receive_snp(received, now) or not self.complete
        size = lsdb.size
        lsdb.receive_lsp(received, now)
        is_own = received.entry.id >> 16 == self._own_id
        has_work = lsdb.changed or lsdb.unacknowledged or lsdb.size != size
        return bool(has_work) or is_own or not self.complete

    def poll(self, now: float) -> list[Lsp | Snp]:
        self.lsdb.age(now)
        if self.is_rejoining and self.originator.wanted is None and self._has_earlier_lsp:
            self.originator.wanted = {}
        if not self.id_is_taken:
            self.originator.poll(now)
        self._update_builder()
        return [*self._synchronise(now), *self.lsdb.transmit(now)]

    def areas(self) -> list[Area]:
        self.changed, self._was_built = 0, True
        ports = {
            topology: {
                (entry.neighbor, advertisement.near_end(entry, port)): port
                for entry, port in self.matching.links
                if entry.topology == topology
            }
            for topology in self.topologies
        }
        return self.builder.build(ports)

    def advertise(self, announcements: Mapping[str | None, Announcement]) -> None:
        """Advertise the first topology's participation and FADs, and every topology's prefixes."""
        each = [announcements.get(self.builder.name_of(t), Announcement()) for t in self.topologies]
        whole = replace(each[0], prefixes=tuple(entry for one in each for entry in one.prefixes))
        self._leaked = whole.definitions
        inputs = (whole, self._drafted_from, self.settings, self.exceptions)
        if inputs != self._advertised_from:
            self._advertised_from = inputs
            self.originator.wanted = self._layout.place(self._items(whole), self._room)

    def status(self) -> AreaStatus:
        return AreaStatus(self.builder.name, len(self.builder.routers[0]), self.lsdb.live)

    def problems(self) -> Iterator[Problem]:
        name = self.builder.name
        for entry in self.matching.without_hello:
            yield Problem(
                Code.NO_NEIGHBOR_HELLO,
                format_source_id(entry.neighbor),
                f"{name}: the host lists a link to {format_source_id(entry.neighbor)}, but no "
                "hello confirms it; the link takes no part",
            )
        for member in self.matching.silent_members:
            yield Problem(
                Code.NO_NEIGHBOR_HELLO,
                format_system_id(member),
                f"{name}: no hello from {format_system_id(member)}, on a segment with the host",
            )
        if self.matching.ambiguous:
            yield Problem(
                Code.AMBIGUOUS_LINKS,
                self.matching.ambiguous[0],
                f"{name}: the parallel links {', '.join(self.matching.ambiguous)} have different "
                "metrics and nothing to tell which has which; give each a subnet of its own",
            )
        for router, neighbors in sorted(self.builder.stray_srlgs.items()):
            yield Problem(
                Code.STRAY_SRLG,
                format_system_id(router),
                f"{name}: {format_system_id(router)} advertises SRLGs towards "
                f"{', '.join(map(format_source_id, neighbors))} that fit none of its links; "
                "no definition can exclude them",
            )
        if self._layout.left_out:
            yield Problem(
                Code.LSPS_FULL,
                name,
                f"{name}: not everything fits into 256 LSP fragments of {self._lsp_size.limit} "
                "bytes; raise igp.lsp_mtu, if the hosts' lsp-mtu and every link's MTU allow it",
            )
        if self.drained and self.matching.links:
            of_host = (entry.attributes for entry, _ in self.matching.links)
            yield drain_problem(name, of_host, closes_igp=True)

    def _synchronise(self, now: float) -> list[Snp]:
        """Set `complete` once the host's whole LSDB is here, and until then ask for it.

        An empty CSNP makes the host send every LSP at once. The host's own CSNPs prove that all
        have come, but after a restart of the sidecar the next may be many seconds away. So the LSDB
        also counts as complete once the flooding has paused and every listed neighbour has an LSP.
        """
        lsdb = self.lsdb
        if self.complete:
            return []
        quiet_at = lsdb.last_arrival + _QUIET_S
        if self.host_system and (
            lsdb.matches_host
            or (now >= quiet_at and not lsdb.awaits_lsps and self.builder.has_all_neighbors())
        ):
            self.complete, self._sync_deadline = True, inf
            return []
        ask = not self.host_system and now >= self._asked_at + _ASK_AGAIN_S
        if ask or self._asked_at == -inf:
            self._asked_at = now
        self._sync_deadline = quiet_at if quiet_at > now else now + _QUIET_S
        if self._asked_at == now:
            return [Snp(lsdb.level, self._own_id, b"", (0, LAST_LSP_ID))]
        return []

    def _update_builder(self) -> None:
        """Give the builder the changed LSPs, and our own as drafted rather than as flooded."""
        arrived = []
        for source in self.lsdb.changed - {self._own_id << 8}:
            fragments = self.lsdb.fragments(source)
            self.builder.update(source, system := system_of(source, fragments))
            self.changed += 1
            # A system of many fragments would be built again for each.
            if system and not self._was_built and len(fragments) == 1 and not source & 0xFF:
                arrived.append(system)
        self.lsdb.changed.clear()
        if (host := self.host_system) is None:
            return
        topologies = self.topologies
        for system in arrived:
            self.builder.build_ahead(system, topologies)
        companions = {self._own_id, *self.builder.claimants.get(host.id, ())}
        entries = [
            entry
            for entry in self._host_entries
            if node_id(entry.neighbor) not in companions and entry.topology in topologies
        ]
        segments = {
            entry.neighbor: self.builder.segments.get(node_id(entry.neighbor), ())
            for entry in entries
            if entry.neighbor & 0xFF
        }
        sizes = {size for r, size in self.builder.lsp_buffer_sizes.items() if r != self._own_id}
        inputs = (
            host,
            sizes,
            entries,
            segments,
            self._hellos.version,
            self.host.areas,
            self.host.protocols,
            self._leaked,
            self.settings,
            self.measurements,
            self.exceptions,
        )
        if inputs == self._drafted_from:
            return
        self._drafted_from = inputs
        ports = ports_by_neighbor(self._hellos, host.id, self.lsdb.level, segments)
        self.matching = match_ports(
            entries, ports, host.content.prefixes, self.matching, self._prefixes_of
        )
        self.matching.silent_members = sorted(
            member
            for entry, port in self.matching.links
            for member in set(segments.get(entry.neighbor, ()))
            - {g.neighbor for g in port.gateways}
            if member != host.id
        )
        interfaces = (port.interface for _, port in self.matching.links)
        self._lsp_size = lsp_size(self.settings.igp.lsp_mtu, interfaces, sizes)
        # A change to an interface outside the IGP must not start a computation or its back-off.
        if (
            own := (self._draft(), self.matching.links, self._lsp_size, self.settings)
        ) != self._own:
            self._own = own
            self.builder.update(self._own_id << 8, own[0])
            self.changed += 1

    def _prefixes_of(self, router: RouterId) -> Iterable[PrefixEntry]:
        system = self.builder.systems.get(router)
        return system.content.prefixes if system else ()

    def _draft(self) -> System:
        """Our own TLVs, encoded and decoded again, so that we compute on what others will see."""
        codepoint = self.settings.igp.soft_dataplane_codepoint
        self._decoded = {
            item: self._decoded.get(item)
            or decode_content(item, codepoint, self.settings.igp.tag_base)
            for item in self._items(
                replace(as_configured(self.settings), definitions=self._leaked)
            ).values()
        }
        return System(self._own_id, Content.joined(self._decoded.values()), alias=self.host.source)

    def _items(self, announcement: Announcement) -> advertisement.Items:
        advertised, ipv6_topology = self.settings.advertised, self.topologies[-1]
        host = self.host_system.content if self.host_system else Content()
        router_id = advertisement.router_id_of(self.host.source, host)
        codepoint = self.settings.igp.soft_dataplane_codepoint
        tag_base = self.settings.igp.tag_base
        ends, rest = tunnel_ends(advertised, announcement), advertised.prefixes
        if self._own_prefixes[0] != (rest, ipv6_topology):
            self._own_prefixes = (
                (rest, ipv6_topology),
                advertisement.prefix_items(rest, ipv6_topology, tag_base),
            )
        definitions = {**advertised.definitions, **announcement.definitions}
        names = map(self.builder.name_of, self.topologies)
        exceptions = {exception for name in names for exception in self.exceptions.get(name, ())}
        return {
            "identity": advertisement.identity(
                self.host,
                next(iter(host.hostnames), None),
                self.topologies,
                self._lsp_size.advertised,
            ),
            "participation": encode_participation(
                announcement.participation,
                codepoint,
                router_id,
                own_node_tags(self.settings, announcement),
                tag_base,
            ),
            **advertisement.definition_items(definitions, router_id, self._room),
            **advertisement.link_items(
                self.matching.links, self.settings, self.measurements, drained=self.drained
            ),
            **advertisement.exception_items(exceptions, tag_base),
            **advertisement.single_prefix_items(
                [*ends, *announcement.prefixes], ipv6_topology, tag_base
            ),
            **self._own_prefixes[1],
        }
