"""Every table of a decision, through the stages of `table`, into one `DesiredState`."""

from collections.abc import Collection, Container, Iterator, Mapping

from frr_flexalgo.compute.decision import Decision
from frr_flexalgo.compute.routing import ofib
from frr_flexalgo.model.interface import Interface
from frr_flexalgo.model.prefix import Address, Prefix
from frr_flexalgo.model.problems import Problem
from frr_flexalgo.model.settings import Settings
from frr_flexalgo.model.tables import ALGORITHMS, TableId
from frr_flexalgo.model.topology import Protection
from frr_flexalgo.rib.holddown import HoldDown
from frr_flexalgo.rib.longer_only import IgpRouted, longer_only
from frr_flexalgo.rib.neighbors import Neighbors
from frr_flexalgo.rib.state import DesiredState, DesiredTable
from frr_flexalgo.rib.table import HostState, Table


class Pipeline:
    """Call `desired` after each `follow`, `release` or `set_sources`.

    `decision` is the latest one. Until the first `follow` it is what an earlier run has left.
    """

    def __init__(self, inherited: Decision) -> None:
        self.decision = inherited
        self.igp_routed: frozenset[IgpRouted] = frozenset()
        """The router's exceptions that take a route of the IGP's. Call `desired` if set."""
        self._tables: dict[TableId, Table] = {}
        self._hold_down = HoldDown()
        self._host: HostState | None = None
        self._sources: Mapping[Prefix, Address] = {}
        self._used_sources: set[Address] = set()
        """At least every value of `_sources`."""
        self._neighbors = Neighbors()
        self._handover_s: float | None = None

    @property
    def started(self) -> bool:
        """False until there is a reason to touch the routes that an earlier run left."""
        return bool(self._tables)

    @property
    def deadline(self) -> float:
        """When to call `release`."""
        return min([self._hold_down.deadline, *(one.deadline for one in self._tables.values())])

    @property
    def handover_s(self) -> float:
        """How long the other routers may take to move their routes away from this one."""
        if self._handover_s is None:
            rib = self.decision.algorithm_routes.rib
            self._handover_s = ofib.handover_s(rib.views, rib.root) if rib else 0.0
        return self._handover_s

    def follow(self, decision: Decision, now: float) -> None:
        self.decision, known = decision, self._tables
        self._handover_s = None
        self._hold_down.follow(decision, now)
        self._tables = {t: known.get(t) or Table(t, t.predecessor(known)) for t in decision.tables}
        for identity, table in self._tables.items():
            table.follow(decision.tables[identity], now)

    def release(self, now: float) -> None:
        """Make the changes that have waited until now."""
        if now >= self._hold_down.deadline:
            self.decision = self._hold_down.release(self.decision, now)
        for table in self._tables.values():
            table.release(now)

    def set_sources(self, sources: Mapping[Prefix, Address], changed: Collection[Prefix]) -> None:
        """Give steered routes these source addresses. Only those of `changed` are new."""
        new = changed if sources is self._sources else sources
        self._used_sources.update(sources[prefix] for prefix in new if prefix in sources)
        self._sources = sources
        for table in self._tables.values():
            table.refresh(changed)

    def steering_depends_on(self, interface: Interface) -> bool:
        """Whether a steered route is for one of its subnets, or has its source there."""
        return not self._used_sources.isdisjoint(interface.addresses) or any(
            table.gives_way_to(subnet)
            for table in self._tables.values()
            for subnet in interface.subnets
        )

    def desired(
        self,
        settings: Settings,
        interfaces: Mapping[int, Interface],
        holding_time_s: int,
        *,
        afresh: bool,
    ) -> DesiredState:
        """What the router should hold now. Pass `afresh` if an interface in use has changed."""
        self._neighbors.follow(self.decision, interfaces)
        return DesiredState(
            self._resolve(settings, interfaces, afresh) if self.started else None,
            self.decision.tunnels,
            settings.advertised.local_addresses,
            settings.advertised.addresses,
            settings.fib.source_addresses,
            holding_time_s,
            self._neighbors.adjacencies,
            self._neighbors.source_probes,
            settings.measure.port if settings.measure else None,
            self.handover_s if settings.advertised.steering else 0.0,
            settings.advertised.markings,
        )

    def _resolve(
        self, settings: Settings, interfaces: Mapping[int, Interface], afresh: bool
    ) -> dict[TableId, DesiredTable]:
        is_new = afresh or self.decision.algorithm_routes.update.full
        if is_new or self._host is None or self._host.interfaces is not interfaces:
            attached = (one for one in interfaces.values() if one.up and not one.vrf)
            connected = {subnet for one in attached for subnet in one.subnets}
            addresses = {address for one in interfaces.values() for address in one.addresses}
            ends = settings.advertised.end_addresses
            self._host = HostState(interfaces, connected, ends, addresses)
        host = self._host._replace(sources=self._sources)
        # The tunnel of a steered route may add a backup to the algorithms' table.
        protection = settings.policy.protection
        afresh |= any(protection.get(t.algorithm) is Protection.REMOTE_LFA for t in self._tables)
        tables: dict[TableId, DesiredTable] = {}
        for identity, table in self._tables.items():
            routes, tunnel_routes = self.decision.tables[identity], tables.get(ALGORITHMS)
            tables[identity] = table.resolve(routes, host, tunnel_routes, afresh=afresh)
            tables[identity].longer_only = longer_only(self.decision, identity, self.igp_routed)
        return tables

    def problems(self, explained: Container[str]) -> list[Problem]:
        """`explained` has the neighbours whose lack of an address is reported elsewhere."""
        found = (problem for table in self._tables.values() for problem in table.problems())
        return [problem for problem in dict.fromkeys(found) if problem.subject not in explained]

    def audit(self) -> Iterator[str]:
        """The computed routes that the desired state lacks, in words."""
        for identity, table in self._tables.items():
            for prefix in table.left_out():
                yield f"{prefix} is computed but not installed in {identity}"
