"""A level's database as an `Area`. Only the routers whose LSPs changed are built again."""

from collections import defaultdict
from collections.abc import Mapping, Sequence

from frr_flexalgo.igp.isis.fold import Ports, System, fold, node_id
from frr_flexalgo.igp.isis.lsdb import Record
from frr_flexalgo.model.ids import NodeId, RouterId
from frr_flexalgo.model.topology import Area, AreaKind, Router
from frr_flexalgo.wire.isis.content import Content
from frr_flexalgo.wire.isis.pdu import OVERLOAD, SourceId


def system_of(source: SourceId, fragments: Sequence[Record]) -> System | None:
    """Fragment 0 has the flags and the alias, and without it the others do not count."""
    if not fragments or fragments[0].lsp.entry.id & 0xFF or not (first := fragments[0].content):
        return None
    return System(
        id=source >> 8,
        content=Content.joined(record.content for record in fragments if record.content),
        overload=bool(fragments[0].lsp.flags & OVERLOAD),
        alias=next(iter(first.aliases), None),
    )


class AreaBuilder:
    def __init__(self, level: int, host: RouterId) -> None:
        self.name = f"level-{level}"
        self.systems: dict[RouterId, System] = {}
        self.segments: dict[NodeId, tuple[RouterId, ...]] = {}
        self.routers: dict[int, dict[RouterId, Router]] = {0: {}}
        """For each topology that the host is in."""
        self.claimants: dict[RouterId, set[RouterId]] = defaultdict(set)
        """For each router, the systems that say they are its companion."""
        self._level = level
        self._host = host
        self._stale: set[RouterId] = set()

    def update(self, source: SourceId, system: System | None) -> None:
        if source & 0xFF:
            self.segments.pop(node_id(source), None)
            if system:
                members = (e.neighbor >> 8 for e in system.entries if not e.neighbor & 0xFF)
                self.segments[node_id(source)] = tuple(members)
            return
        router = source >> 8
        self._stale.add(router)
        if (old := self.systems.pop(router, None)) and old.alias is not None:
            self._stale.add(old.alias)
            self.claimants[old.alias].discard(router)
            if not self.claimants[old.alias]:
                del self.claimants[old.alias]
        if system:
            self.systems[router] = system
            if system.alias is not None:
                self._stale.add(system.alias)
                self.claimants[system.alias].add(router)

    def is_closed(self) -> bool:
        """Every neighbour that anyone lists has an LSP here, but for the host's companion."""
        listed = {
            node_id(entry.neighbor) for system in self.systems.values() for entry in system.entries
        }.union(*self.segments.values())
        return not listed - self.systems.keys() - self.segments.keys()

    def name_of(self, topology: int) -> str:
        return f"{self.name}/ipv6" if topology else self.name

    def build(self, ports: Mapping[int, Ports]) -> list[Area]:
        """One area for each topology in `ports`."""
        if ports.keys() != self.routers.keys():
            self.routers = {topology: {} for topology in ports}
            self._stale.update(self.systems)
        for router in self._stale:
            system = self.systems.get(router)
            for topology, routers in self.routers.items():
                if system is None or self._is_companion(system):
                    routers.pop(router, None)
                else:
                    own = ports[topology] if router == self._host else {}
                    routers[router] = fold(
                        system, self._companions(system), self._level, topology, own
                    )
        self._stale.clear()
        kind, segments = AreaKind(self.name), dict(self.segments)
        return [
            Area(self.name_of(topology), dict(routers), segments, kind, multi_topology=topology)
            for topology, routers in self.routers.items()
        ]

    def _is_companion(self, system: System) -> bool:
        """A companion is no router of its own, even while its alias does not count."""
        if system.alias is None or system.alias == system.id or system.id == self._host:
            return False
        return all(entry.neighbor == system.alias << 8 for entry in system.entries)

    def _companions(self, host: System) -> list[System]:
        """An alias counts only while the router and the companion list each other."""
        claimants = (self.systems[c] for c in sorted(self.claimants.get(host.id, ())))
        return [
            c for c in claimants if self._is_companion(c) and c.lists(host.id) and host.lists(c.id)
        ]
