"""A level's LSDB as an `Area`. Only the routers whose LSPs changed are built again."""

from collections.abc import Mapping, Sequence

from frr_flexalgo.igp.aliases import SystemTable
from frr_flexalgo.igp.isis.fold import Ports, System, fold, node_id, stray_srlgs
from frr_flexalgo.igp.isis.lsdb import Record
from frr_flexalgo.model.ids import NodeId, RouterId
from frr_flexalgo.model.topology import Area, AreaKind, Router, RouterSnapshot
from frr_flexalgo.wire.isis.content import Content
from frr_flexalgo.wire.isis.pdu import ATTACHED, OVERLOAD, SourceId


def system_of(source: SourceId, fragments: Sequence[Record]) -> System | None:
    """One system's fragments joined; None without fragment 0, which has the flags and alias."""
    if not fragments or fragments[0].lsp.entry.id & 0xFF or not (first := fragments[0].content):
        return None
    return System(
        id=source >> 8,
        content=Content.joined(r.content for r in fragments if r.content).without_unidentified(),
        overload=bool(fragments[0].lsp.flags & OVERLOAD),
        alias=next(iter(first.aliases), None),
        attached=bool(fragments[0].lsp.flags & ATTACHED),
    )


class AreaBuilder:
    """Keeps one level's systems and pseudonodes, and builds its `Area` for each topology."""

    def __init__(self, level: int, host: RouterId) -> None:
        self.name = f"level-{level}"
        self._table: SystemTable[System] = SystemTable(host)
        self.systems, self.claimants = self._table.systems, self._table.claimants
        self.segments: dict[NodeId, tuple[RouterId, ...]] = {}
        self.routers: dict[int, dict[RouterId, Router]] = {0: {}}
        """The built routers of each topology that the host is in."""
        self.stray_srlgs: dict[RouterId, list[SourceId]] = {}
        """For each router with SRLGs that fit none of its links, the neighbours that they name."""
        self.lsp_buffer_sizes: dict[RouterId, int] = {}
        """The LSP size of each system that advertises one."""
        self._snapshots: dict[int, RouterSnapshot] = {}
        self._level = level
        self._host = host

    def update(self, source: SourceId, system: System | None) -> None:
        if source & 0xFF:
            self.segments.pop(node_id(source), None)
            if system:
                members = (e.neighbor >> 8 for e in system.entries if not e.neighbor & 0xFF)
                self.segments[node_id(source)] = tuple(members)
            return
        self._table.replace(source >> 8, system)
        self.lsp_buffer_sizes.pop(source >> 8, None)
        if system and system.content.lsp_buffer_sizes:
            self.lsp_buffer_sizes[system.id] = system.content.lsp_buffer_sizes[0]

    def has_all_neighbors(self) -> bool:
        """Whether every neighbour that any system or pseudonode lists has an LSP."""
        listed = {
            node_id(entry.neighbor) for system in self.systems.values() for entry in system.entries
        }.union(*self.segments.values())
        return not listed - self.systems.keys() - self.segments.keys()

    def name_of(self, topology: int) -> str:
        return f"{self.name}/ipv6" if topology else self.name

    def build_ahead(self, system: System, topologies: Sequence[int]) -> None:
        """If this system advertises participation, build its router now. Only before `build`.

        The first routes then need not wait for every router to be built once the LSDB is complete.
        A host's LSP alone is not worth building, since its companion's is still to come.
        """
        router = system.id if system.alias is None else system.alias
        if system.content.participation and router != self._host and router in self.systems:
            self._set_topologies(topologies)
            for one in {router, system.id} - {self._host}:
                self._build_router(one, {})
                self._table.stale.discard(one)

    def build(self, ports: Mapping[int, Ports]) -> list[Area]:
        """One area for each topology in `ports`."""
        self._set_topologies(list(ports))
        for router in self._table.stale:
            self._build_router(router, ports if router == self._host else {})
        self._snapshots = {
            topology: RouterSnapshot(routers, self._table.stale, self._snapshots.get(topology))
            for topology, routers in self.routers.items()
        }
        self._table.stale.clear()
        kind, segments = AreaKind(self.name), self.segments.copy()
        return [
            Area(self.name_of(topology), routers, segments, kind, multi_topology=topology)
            for topology, routers in self._snapshots.items()
        ]

    def _set_topologies(self, topologies: Sequence[int]) -> None:
        if self.routers.keys() != set(topologies):
            self.routers = {topology: {} for topology in topologies}
            self._table.stale.update(self.systems)

    def _build_router(self, router: RouterId, ports: Mapping[int, Ports]) -> None:
        system = self.systems.get(router)
        self.stray_srlgs.pop(router, None)
        if system is None or self._table.is_companion(system):
            for routers in self.routers.values():
                routers.pop(router, None)
            return
        companions = self._table.companions_of(system)
        for topology, routers in self.routers.items():
            own = ports.get(topology, {})
            routers[router] = fold(system, companions, self._level, topology, own)
        if stray := stray_srlgs(system, companions):
            self.stray_srlgs[router] = stray
