"""An area's LSDB as an `Area`. Only the routers whose LSAs changed are built again."""

from collections import defaultdict

from frr_flexalgo.igp.aliases import SystemTable
from frr_flexalgo.igp.ospf.fold import Ports, System, fold, segment_id
from frr_flexalgo.igp.ospf.lsdb import Lsdb
from frr_flexalgo.model.ids import NodeId, RouterId
from frr_flexalgo.model.prefix import Prefix
from frr_flexalgo.model.topology import MAX_COST, Area, AreaKind, DomainWide, Router, RouterSnapshot
from frr_flexalgo.wire.ospf.content import Content
from frr_flexalgo.wire.ospf.lsa import Key, Role, role_of

SIDECAR_ROLES = frozenset(
    {
        Role.INFORMATION,
        Role.DOMAIN_INFORMATION,
        Role.LINK_ATTRIBUTES,
        Role.ALGORITHM_PREFIXES,
        Role.ALGORITHM_EXTERNAL,
        Role.BOUNDARY_METRICS,
    }
)
"""The roles of the LSAs that the sidecar originates under the host's router ID, through the API."""


class AreaBuilder:
    """Keeps one area's routers and transit networks, and builds its `Area`."""

    def __init__(self, lsdb: Lsdb, host: RouterId, own_id: RouterId) -> None:
        self._table: SystemTable[System] = SystemTable(host)
        self.systems, self.claimants = self._table.systems, self._table.claimants
        self.segments: dict[NodeId, tuple[RouterId, ...]] = {}
        self.routers: dict[RouterId, Router] = {}
        self.te_lsas: set[Key] = set()
        self._lsdb = lsdb
        self._host = host
        self._own_id = own_id
        self._snapshot: RouterSnapshot | None = None
        self._draft: dict[Key, Content] = {}
        self._networks: dict[NodeId, set[Key]] = defaultdict(set)
        self._domain_wide: dict[RouterId, DomainWide] = {}
        self._no_asbrs: set[RouterId] = set()
        """The routers in `_domain_wide` whose router LSA in this area lacks the E bit."""
        self._asbr_announcers: set[RouterId] = set()
        """The routers that originate ASBR-summary LSAs."""
        self._subnets: dict[NodeId, tuple[Prefix, ...]] = {}
        self._subnets_by_origin: dict[NodeId, dict[RouterId, tuple[Prefix, ...]]] = {}
        """Each transit network's subnets by their advertising router, the latest last."""

    def absorb(self) -> bool:
        """Take in the LSDB's changed LSAs. Returns whether any router is affected."""
        version, routers = self._lsdb.version, set()
        for key in self._lsdb.changed:
            role = role_of(version, key)
            if role is Role.TRAFFIC_ENGINEERING:
                (self.te_lsas.add if self._lsdb.get(key) else self.te_lsas.discard)(key)
            if role is Role.NETWORK:
                self._update_segment(key)
            if role not in (None, Role.GRACE, Role.LINK_LOCAL) and not self._is_drafted(key):
                routers.add(key.router)
        self._lsdb.changed.clear()
        for router in routers:
            self._update_system(router)
        return bool(routers)

    def set_draft(self, draft: dict[Key, Content]) -> None:
        """Use these as the sidecar's own LSAs, in place of those last flooded."""
        self._draft = draft
        self._update_system(self._own_id)
        self._table.stale.add(self._host)

    def build(self, name: str, kind: AreaKind, ports: Ports) -> Area:
        for router in self._table.stale:
            system = self.systems.get(router)
            if system is None or system.router_lsa is None or self._table.is_companion(system):
                self.routers.pop(router, None)
            else:
                own_ports = ports if router == self._host else {}
                self.routers[router] = fold(
                    self._lsdb.version, system, self._table.companions_of(system), own_ports
                )
        self._snapshot = RouterSnapshot(self.routers, self._table.stale, self._snapshot)
        self._table.stale.clear()
        domain_wide = self._usable_domain_wide() if kind.gets_domain_wide else {}
        return Area(
            name,
            self._snapshot,
            self.segments.copy(),
            kind,
            domain_wide,
            widest_metric=MAX_COST,
            segment_prefixes=self._subnets.copy(),
        )

    def _usable_domain_wide(self) -> dict[RouterId, DomainWide]:
        """The LSAs of AS scope, less those of this area's routers that are no ASBRs (RFC 5250).

        Our own count, since they are drafted only for an ASBR. So do those of a router that an ABR
        announces as one: it may have left this area, and an old router LSA behind.
        """
        no_asbrs = self._no_asbrs - {self._own_id}
        if no_asbrs:
            announcers = (self.routers[r] for r in self._asbr_announcers if r in self.routers)
            no_asbrs -= {asbr for router in announcers for asbr, _ in router.boundary_routers}
        return {r: lsas for r, lsas in self._domain_wide.items() if r not in no_asbrs}

    def _is_drafted(self, key: Key) -> bool:
        own = key.router == self._own_id
        return own and (
            self._own_id != self._host or role_of(self._lsdb.version, key) in SIDECAR_ROLES
        )

    def _update_system(self, router: RouterId) -> None:
        stored = self._lsdb.by_router.get(router, {})
        contents = {
            key: record.content for key, record in stored.items() if not self._is_drafted(key)
        }
        if router == self._own_id:
            contents |= self._draft
        ordered = [contents[key] for key in sorted(contents)]
        system = System(router, ordered) if ordered else None
        self._update_subnets(router, self.systems.get(router), system)
        self._table.replace(router, system)
        self._domain_wide.pop(router, None)
        self._no_asbrs.discard(router)
        self._asbr_announcers.discard(router)
        if system and system.domain_wide:
            self._domain_wide[router] = system.domain_wide
            if system.router_lsa and not system.is_asbr:
                self._no_asbrs.add(router)
        if system and system.all("boundary_routers"):
            self._asbr_announcers.add(router)

    def _update_subnets(self, router: RouterId, old: System | None, new: System | None) -> None:
        """Replace the subnets of the transit networks whose designated router this is."""
        before = old.segment_prefixes(self._lsdb.version) if old else {}
        after = new.segment_prefixes(self._lsdb.version) if new else {}
        for segment in before | after:
            origins = self._subnets_by_origin.setdefault(segment, {})
            origins.pop(router, None)
            if segment in after:
                origins[router] = after[segment]
            if origins:
                self._subnets[segment] = next(reversed(origins.values()))
            else:
                del self._subnets[segment], self._subnets_by_origin[segment]

    def _update_segment(self, key: Key) -> None:
        """Set a transit network's members from its youngest network LSA.

        After a designated router changes its ID, OSPFv2 has two until the old one ages out.
        """
        version = self._lsdb.version
        segment = segment_id(version, key.id if version == 2 else key.router, key.id)
        records = [r for k in self._networks[segment] | {key} if (r := self._lsdb.get(k))]
        self._networks[segment] = {record.lsa.header.key for record in records}
        if records:
            self.segments[segment] = max(records, key=lambda r: r.expires_at).content.members
        else:
            del self._networks[segment]
            self.segments.pop(segment, None)
