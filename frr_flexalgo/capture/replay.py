"""The LSDB that a capture shows, as a topology built by the same code as a running sidecar's."""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, field
from itertools import groupby
from math import inf
from typing import Generic, NamedTuple, TypeVar

from frr_flexalgo.igp.isis import builder as isis_builder
from frr_flexalgo.igp.isis.fold import node_id
from frr_flexalgo.igp.isis.lsdb import ZERO_AGE_LIFETIME_S, Record
from frr_flexalgo.igp.ospf import builder as ospf_builder
from frr_flexalgo.igp.ospf.area import kind_of
from frr_flexalgo.igp.ospf.fold import far_node
from frr_flexalgo.igp.ospf.lsdb import Lsdb
from frr_flexalgo.model.ids import RouterId, format_router_id, format_system_id
from frr_flexalgo.model.text import some_of
from frr_flexalgo.model.topology import Area, Topology
from frr_flexalgo.wire.captured import Captured
from frr_flexalgo.wire.isis import pdu as isis
from frr_flexalgo.wire.isis.content import decode_content
from frr_flexalgo.wire.isis.tlv import IPV6_TOPOLOGY
from frr_flexalgo.wire.ospf import packet as ospf
from frr_flexalgo.wire.ospf.families import Family
from frr_flexalgo.wire.ospf.information import Codepoints
from frr_flexalgo.wire.ospf.links import TRANSIT
from frr_flexalgo.wire.ospf.lsa import (
    Header,
    Key,
    Lsa,
    Role,
    checksum_holds,
    is_domain_wide,
    role_of,
)

K = TypeVar("K")
V = TypeVar("V")

_NO_LOCAL_ROUTER = -1
"""The ID that the builders get for the local router, since a capture has none."""
_MIN_LS_INTERVAL_S = 5
_EXAMPLES = 5
_OSPFV3_IPV4 = f"ospfv3 {Family.IPV4_UNICAST}"
_UNUSED_ROLES = (None, Role.LINK_LOCAL, Role.GRACE, Role.TRAFFIC_ENGINEERING)


class _Rank(NamedTuple):
    """The order of an LSP's or LSA's versions.

    A purge or flush beats the live version with its sequence number, whatever its checksum.
    """

    sequence: int
    withdrawn: bool
    checksum: int


class _Versions(Generic[K, V]):
    """The versions of each LSP or LSA that were flooded or listed, and when each was last seen."""

    def __init__(self, forgotten_after_s: float) -> None:
        self._forgotten_after_s = forgotten_after_s
        self._times: dict[K, dict[_Rank, float]] = defaultdict(dict)
        self._flooded: dict[K, dict[_Rank, V]] = defaultdict(dict)

    def add(self, key: K, rank: _Rank, time_s: float, value: V | None = None) -> None:
        self._times[key][rank] = max(time_s, self._times[key].get(rank, -inf))
        if value is not None:
            self._flooded[key][rank] = value

    def newest(self) -> tuple[dict[K, V], list[K]]:
        """The newest flooded version of each key, and the keys whose newest was only listed."""
        found, missing = {}, []
        for key, times in self._times.items():
            current, flooded = self._current(times), self._flooded[key]
            if current and current[0] not in flooded:
                missing.append(key)
            if rank := next((rank for rank in current if rank in flooded), None):
                found[key] = flooded[rank]
        return found, missing

    def _current(self, times: Mapping[_Rank, float]) -> list[_Rank]:
        """The live versions that no withdrawal supersedes, newest first.

        Once routers have forgotten a withdrawal, sequence numbers may start again.
        """
        since, current = -inf, []
        for rank in sorted(times, reverse=True):
            if times[rank] <= since:
                continue
            if rank.withdrawn:
                since = times[rank] + self._forgotten_after_s
            else:
                current.append(rank)
        return current


@dataclass
class _Built:
    """One protocol's areas, and a warning for each way in which they are incomplete."""

    areas: list[Area] = field(default_factory=list)
    gaps: list[str] = field(default_factory=list)

    def warn_of(self, where: str, what: str, names: Iterable[str]) -> None:
        if listed := list(dict.fromkeys(names)):
            self.gaps.append(f"{where}: {what}: {some_of(listed, _EXAMPLES)}")

    @property
    def preference(self) -> tuple[bool, int]:
        """Ranks protocols: one with Flexible Algorithm first, then by number of routers."""
        routers = [router for area in self.areas for router in area.routers.values()]
        return any(r.participation or r.definitions for r in routers), len(routers)


class _Isis:
    """Collects a capture's IS-IS PDUs, and builds its levels."""

    def __init__(self, soft_codepoint: int) -> None:
        self._soft_codepoint = soft_codepoint
        self._levels: dict[int, _Versions[isis.LspId, isis.Lsp]] = defaultdict(
            lambda: _Versions(ZERO_AGE_LIFETIME_S)
        )
        self._senders: set[RouterId] = set()

    def add(self, pdu: isis.Pdu, time_s: float) -> None:
        if isinstance(pdu, isis.Hello):
            self._senders.add(pdu.source)
            return
        lsp, entries = (pdu, (pdu.entry,)) if isinstance(pdu, isis.Lsp) else (None, pdu.entries)
        for entry in entries:
            # An entry without a sequence number, or without lifetime in a PSNP, may be a request.
            partial = isinstance(pdu, isis.Snp) and pdu.range is None
            if lsp or (entry.sequence and (entry.lifetime_s or not partial)):
                rank = _Rank(entry.sequence, not entry.lifetime_s, entry.checksum)
                self._levels[pdu.level].add(entry.id, rank, time_s, lsp)

    def build(self) -> _Built:
        built, known = _Built(), set[RouterId]()
        for level in sorted(self._levels, reverse=True) or [2]:
            known.update(self._build_level(level, built))
        silent = map(format_system_id, sorted(self._senders - known))
        built.warn_of("IS-IS", "routers that send hellos have no LSP", silent)
        return built

    def _build_level(self, level: int, built: _Built) -> Iterable[RouterId]:
        lsps, missing = self._levels[level].newest()
        builder, without_fragment_0 = isis_builder.AreaBuilder(level, _NO_LOCAL_ROUTER), []
        for source, ids in groupby(sorted(lsps), key=lambda lsp_id: lsp_id >> 8):
            fragments = [
                Record(lsps[i], decode_content(lsps[i].body, self._soft_codepoint), inf)
                for i in ids
            ]
            builder.update(source, system := isis_builder.system_of(source, fragments))
            if system is None:
                without_fragment_0.append(source)
        systems = builder.systems.values()
        has_ipv6 = any(IPV6_TOPOLOGY in dict(s.content.topologies) for s in systems)
        built.areas += builder.build({t: {} for t in ((0, IPV6_TOPOLOGY) if has_ipv6 else (0,))})
        listed = {entry.neighbor for system in systems for entry in system.entries}
        listed.update(member << 8 for members in builder.segments.values() for member in members)
        present = builder.systems.keys() | builder.segments.keys()
        absent = (source for source in sorted(listed) if node_id(source) not in present)
        stray = (
            f"{format_system_id(router)} to {isis.format_source_id(neighbor)}"
            for router, neighbors in sorted(builder.stray_srlgs.items())
            for neighbor in neighbors
        )
        for what, names in (
            ("SRLGs fit no link of their router", stray),
            ("listed neighbours have no LSP", map(isis.format_source_id, absent)),
            ("fragment 0 is missing", map(isis.format_source_id, without_fragment_0)),
            ("LSPs are missing or out of date", map(isis.format_lsp_id, sorted(missing))),
        ):
            built.warn_of(builder.name, what, names)
        return builder.systems


class _Ospf:
    """Collects a capture's packets of one OSPF version and address family, and builds its areas."""

    def __init__(self, version: int, codepoints: Codepoints, family: Family | None) -> None:
        self._version, self._codepoints, self._family = version, codepoints, family
        self._lsas: _Versions[tuple[int | None, Key], Lsa] = _Versions(_MIN_LS_INTERVAL_S)
        """Keyed by area and LSA key. The area is None for an LSA of AS scope."""
        self._senders: dict[int, set[RouterId]] = {}
        self._options: dict[int, int] = {}
        self._corrupt: list[str] = []

    def add(self, packet: ospf.Packet, frame: int, time_s: float) -> None:
        self._senders.setdefault(packet.area, set()).add(packet.router)
        match packet.body:
            case ospf.Hello(options=options):
                self._options[packet.area] = options
            case ospf.Description(headers=headers) | ospf.Acknowledgement(headers=headers):
                for header in headers:
                    self._note(packet.area, header, time_s)
            case ospf.Update(lsas=lsas):
                for lsa in lsas:
                    if checksum_holds(lsa):
                        self._note(packet.area, lsa.header, time_s, lsa)
                    else:
                        self._corrupt.append(f"frame {frame}")

    def _note(self, area: int, header: Header, time_s: float, lsa: Lsa | None = None) -> None:
        """Record a version. A live one is dated by its origination, so a flush outdates it."""
        if role_of(self._version, header.key) not in _UNUSED_ROLES:
            scope = None if is_domain_wide(self._version, header.key) else area
            rank = _Rank(header.sequence, header.flushed, header.checksum)
            originated_s = time_s if header.flushed else time_s - header.age_s
            self._lsas.add((scope, header.key), rank, originated_s, lsa)

    def build(self) -> _Built:
        built, (lsas, missing) = _Built(), self._lsas.newest()
        for number in sorted(self._senders) or [0]:
            self._build_area(number, lsas, built)
        name = f"OSPFv{self._version}"
        built.warn_of(name, "LSAs are missing or out of date", sorted(str(k) for _, k in missing))
        built.warn_of(name, "LSAs have a wrong checksum", self._corrupt)
        return built

    def _build_area(
        self, number: int, lsas: Mapping[tuple[int | None, Key], Lsa], built: _Built
    ) -> None:
        lsdb = Lsdb(self._version, self._codepoints, [], self._family)
        for (scope, _), lsa in lsas.items():
            if scope == number:
                lsdb.store(lsa, 0)
        kind = kind_of(number, self._options.get(number, _options_in(lsdb)))
        for (scope, _), lsa in lsas.items():
            if scope is None and kind.gets_domain_wide:
                lsdb.store(lsa, 0)
        builder = ospf_builder.AreaBuilder(lsdb, _NO_LOCAL_ROUTER, _NO_LOCAL_ROUTER)
        builder.absorb()
        name = format_router_id(number)
        built.areas.append(builder.build(name, kind, {}))
        systems = builder.systems.values()
        links = [link for system in systems for link in system.links]
        listed = self._senders.get(number, set()).union(
            (link.neighbor for link in links if link.kind != TRANSIT), *builder.segments.values()
        )
        absent = listed - {system.id for system in systems if system.router_lsa}
        designated = {
            link.neighbor
            for link in links
            if link.kind == TRANSIT and far_node(self._version, link) not in builder.segments
        }
        for what, ids in (
            ("routers that are heard or listed have no router LSA", absent),
            ("designated routers have no network LSA", designated),
        ):
            built.warn_of(f"area {name}", what, map(format_router_id, sorted(ids)))


def _options_in(lsdb: Lsdb) -> int:
    """The area's E and N option bits, inferred from its LSAs if no hello was captured."""
    options = 0
    for record in (record for own in lsdb.by_router.values() for record in own.values()):
        if record.content.role is Role.NSSA:
            return ospf.OPTION_NSSA
        if record.content.role is Role.ROUTER:
            options |= record.content.options
    return options


def replay(
    packets: Iterable[Captured], isis_soft_codepoint: int, ospf_codepoints: Codepoints
) -> tuple[Topology, list[str]] | None:
    """The network at the end of the capture and what it lacks; None without any packet."""
    is_is = _Isis(isis_soft_codepoint)
    ospfs = {f"ospfv{version}": _Ospf(version, ospf_codepoints, None) for version in (2, 3)}
    ospfs[_OSPFV3_IPV4] = _Ospf(3, ospf_codepoints, Family.IPV4_UNICAST)
    unsupported: set[str] = set()
    unread: dict[str, list[str]] = {}
    for captured in packets:
        name = _OSPFV3_IPV4 if captured.family is Family.IPV4_UNICAST else captured.protocol
        faults = unread.setdefault(name, [])
        if captured.family not in (None, Family.IPV4_UNICAST):
            unsupported.add(f"OSPFv3's {captured.family} address family (RFC 5838) is left out")
            continue
        if captured.error and not captured.is_hello:
            faults.append(f"frame {captured.frame} ({captured.error})")
        if isinstance(captured.packet, ospf.Packet):
            ospfs[name].add(captured.packet, captured.frame, captured.time_s)
        elif captured.packet and not captured.wrong_checksum:
            is_is.add(captured.packet, captured.time_s)
    if not unread:
        return None
    each = {name: ospfs.get(name, is_is).build() for name in sorted(unread)}
    chosen = max(each, key=lambda name: each[name].preference)
    built = each.pop(chosen)
    built.warn_of(chosen, "packets cannot be read", unread[chosen])
    return Topology(tuple(built.areas)), [
        *sorted(unsupported),
        *built.gaps,
        *_left_out(chosen, built, each),
    ]


def _left_out(chosen: str, built: _Built, others: Mapping[str, _Built]) -> Iterator[str]:
    if not any(area.routers for area in built.areas):
        yield "no router's own LSP or LSA was captured; capture while an adjacency comes up"
    for name, other in others.items():
        if any(area.routers for area in other.areas):
            yield f"only {chosen} is used, and {name} is left out; filter the capture to use that"
