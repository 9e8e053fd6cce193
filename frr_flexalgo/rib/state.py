"""Forwarding table entries, and the resolver that makes them from computed routes."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass, field
from itertools import repeat
from typing import Any, NamedTuple, TypeAlias

from frr_flexalgo.model.interface import Interface
from frr_flexalgo.model.prefix import Address, Prefix, missing
from frr_flexalgo.model.problems import Code, Problem
from frr_flexalgo.model.results import Forwarding, NextHop
from frr_flexalgo.model.tunnels import Tunnel
from frr_flexalgo.model.updates import EMPTY_TABLE, RouteUpdate

TUNNEL_DEVICE = "flexalgo-tun"
_MAX_CACHED_NEXT_HOPS = 4096


class Hop(NamedTuple):
    """A next hop in the kernel's terms: an interface index, with a gateway or a tunnel."""

    ifindex: int
    gateway: Address | None
    onlink: bool = False
    """The gateway is in none of the interface's subnets, as on an unnumbered link."""
    guarded: bool = False
    """The route has a backup, so the kernel must drop this next hop on loss of carrier."""
    tunnel: Tunnel | None = None


Hops: TypeAlias = frozenset[Hop]
Entries: TypeAlias = dict[Prefix, Hops]


class SteeredTable(NamedTuple):
    """The routes to ordinary prefixes for the classes that share them."""

    algorithm: int
    classes: frozenset[int]
    routes: "DesiredRoutes"
    drops: bool
    """A packet without a route here is dropped, if its prefix is in `SteeringPlan.guarded`."""


@dataclass(frozen=True, slots=True)
class SteeringPlan:
    """What the router does with packets of the steered classes."""

    tables: tuple[SteeredTable, ...] = ()
    guarded: Collection[Prefix] = ()
    holding_time_s: int = 0
    """How long other routers go on steering through a sidecar that has died."""


@dataclass(slots=True)
class DesiredRoutes:
    """The routes that a back end should have installed."""

    primary: Entries = field(default_factory=dict)
    backup: Entries = field(default_factory=dict)
    rpf: Entries = field(default_factory=dict)
    """The routes for multicast's reverse-path forwarding (RPF) check."""
    costs: dict[Prefix, int] = field(default_factory=dict)
    """The costs that are to show in the metrics of primary routes."""
    sources: tuple[Address, ...] = ()
    """The preferred source address of each family's routes, where one is configured."""
    problems: set[Problem] = field(default_factory=set)
    """The reasons why next hops were left out."""
    update: RouteUpdate = EMPTY_TABLE
    """The update last resolved. Unless it is full, only its prefixes have changed."""
    has_tunnels: bool = False
    guarded: Collection[Prefix] = ()
    """The prefixes whose packets are dropped while they have no other route."""
    steering: SteeringPlan = SteeringPlan()
    multicast: "DesiredRoutes | None" = None
    """The RPF routes to ordinary prefixes, as its primary ones."""

    def merge(self, part: "DesiredRoutes") -> None:
        """Apply `part`, the result of resolving an incremental update, to these routes."""
        self.problems, self.update = part.problems, part.update
        touched = part.update.prefixes
        for own, new in zip(self._tables, part._tables, strict=True):
            own.update(new)
            if own:
                for prefix in missing(touched, new):
                    own.pop(prefix, None)

    @property
    def _tables(self) -> tuple[dict[Prefix, Any], ...]:
        return self.primary, self.backup, self.rpf, self.costs


class Resolver:
    """Turns computed next hops into `Hop`s, for one state of the router's interfaces.

    `sources` gives the source address of this router's tunnels, by algorithm and IP version.
    """

    def __init__(
        self, interfaces: Mapping[int, Interface], sources: Mapping[tuple[int, int], Address]
    ) -> None:
        self._by_name = {interface.name: interface for interface in interfaces.values()}
        self._sources = sources
        self._resolved: dict[tuple[int, ...], tuple[object, Hops]] = {}
        """The result for each tuple of next hops, by its `id`, since routes share a few of them.

        The tuple is kept too, so that no other object can take its `id`.
        """

    def resolve(
        self,
        update: RouteUpdate,
        multicast_algorithm: int | None = None,
        algorithm_routes: DesiredRoutes | None = None,
    ) -> DesiredRoutes:
        """The entries for the changed routes of an update.

        Next hops are cached, so only the first call that meets an unusable one reports it.
        `algorithm_routes` has the routes to the ends of tunnels, if the update is of another table.
        """
        wanted = DesiredRoutes(update=update)
        if len(self._resolved) > _MAX_CACHED_NEXT_HOPS:
            self._resolved.clear()
        tunnelled: set[tuple[NextHop, Hops]] = set()
        for entry, prefixes in update.by_entry():
            if primary := self._primary(entry, wanted.problems):
                wanted.primary.update(zip(prefixes, repeat(primary)))
                if entry.cost:
                    wanted.costs.update(zip(prefixes, repeat(entry.cost)))
                if entry.algorithm == multicast_algorithm:
                    wanted.rpf.update(zip(prefixes, repeat(primary)))
            if entry.backups and (
                backup := self._backups(entry, prefixes[0].version, wanted.problems)
            ):
                wanted.backup.update(zip(prefixes, repeat(backup)))
                tunnelled.update((hop, primary) for hop in entry.backups if hop.via_address)
        wanted.has_tunnels = bool(tunnelled)
        for hop, protected in tunnelled:
            self._protect_tunnel_endpoint(hop, protected, algorithm_routes or wanted)
        return wanted

    def _primary(self, entry: Forwarding, problems: set[Problem]) -> Hops:
        key = (id(entry.next_hops), entry.protected)
        if key not in self._resolved:
            hops = (self._hop(hop, problems, entry.protected) for hop in entry.next_hops)
            self._resolved[key] = entry.next_hops, frozenset(filter(None, hops))
        return self._resolved[key][1]

    def _backups(self, entry: Forwarding, version: int, problems: set[Problem]) -> Hops:
        key = (id(entry.backups), entry.algorithm, version)
        if key not in self._resolved:
            source = self._sources.get((entry.algorithm, version))
            hops = (self._backup(hop, source, problems) for hop in entry.backups)
            self._resolved[key] = entry.backups, frozenset(filter(None, hops))
        return self._resolved[key][1]

    def _protect_tunnel_endpoint(
        self, hop: NextHop, protected: Hops, wanted: DesiredRoutes
    ) -> None:
        """Give the route to a tunnel's endpoint a backup, if it would fail with `protected`.

        Encapsulated packets follow that route, so it must survive the failure too.
        """
        assert hop.via_address is not None
        end = Prefix(hop.via_address.version, int(hop.via_address), hop.via_address.max_prefixlen)
        failing = {h.ifindex for h in protected}
        fails_too = all(h.ifindex in failing for h in wanted.primary.get(end, ()))
        has_lfa = any(h.tunnel is None for h in wanted.backup.get(end, ()))
        if fails_too and not has_lfa and (first := self._hop(hop, wanted.problems, guarded=False)):
            wanted.backup[end] = frozenset([first])

    def _backup(self, hop: NextHop, source: Address | None, problems: set[Problem]) -> Hop | None:
        if hop.via_address is None:
            return self._hop(hop, problems, guarded=False)
        device = self._by_name.get(TUNNEL_DEVICE)
        if device and device.up and source:
            return Hop(device.index, None, tunnel=Tunnel(source, hop.via_address))
        return None

    def _hop(self, hop: NextHop, problems: set[Problem], guarded: bool) -> Hop | None:
        address, interface = hop.address, self._by_name.get(hop.interface or "")
        if address is None:
            problems.add(
                Problem(
                    Code.NO_NEXT_HOP,
                    hop.neighbor,
                    f"{hop.neighbor} gives no address on {hop.interface} in the family of some "
                    "routes through it; enable that family on both ends of the link",
                )
            )
            return None
        if hop.interface is None:
            # An OSPF forwarding address in one of this router's own algorithm prefixes.
            attached = (i for i in self._by_name.values() if i.on_link(address))
            if (
                interface := next((i for i in attached if address not in i.addresses), None)
            ) is None:
                problems.add(
                    Problem(
                        Code.NO_NEXT_HOP,
                        str(address),
                        f"the forwarding address {address} belongs to no attached neighbour",
                    )
                )
        if not (interface and interface.up):
            return None
        return Hop(
            interface.index,
            address,
            address.version == 4 and not interface.on_link(address),
            guarded,
        )
