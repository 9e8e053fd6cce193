"""What the router should hold, as plain values: the input of `fib`."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field
from enum import IntEnum
from typing import NamedTuple, TypeAlias

from frr_flexalgo.model.marking import Marking
from frr_flexalgo.model.prefix import Address, Prefix
from frr_flexalgo.model.tables import TableId, TableKind
from frr_flexalgo.model.tunnels import Tunnel, TunnelPlan

HIGHEST_COST = 2**24 - 2
"""What zebra reads as a route's own metric has 24 bits, and a backup needs the last value."""


class Hop(NamedTuple):
    """A next hop in the kernel's terms: an interface index, with a gateway or a tunnel."""

    ifindex: int
    gateway: Address | None
    onlink: bool = False
    """The gateway is in none of the interface's subnets, as on an unnumbered link."""
    protected: bool = False
    """The route has a backup, so this is a nexthop object, which goes on loss of carrier."""
    tunnel: Tunnel | None = None


Hops: TypeAlias = frozenset[Hop]


class RouteKind(IntEnum):
    """The types of route, with Linux's numbers."""

    UNICAST = 1
    UNREACHABLE = 7
    THROW = 9
    """Ends the lookup in its table, so that the host's routes decide."""


class Route(NamedTuple):
    """A route without its prefix. Many prefixes share one."""

    hops: Hops = frozenset()
    kind: RouteKind = RouteKind.UNICAST
    cost: int = 0
    """What is to show in the route's metric."""
    source: Address | None = None
    """In a steered table, the source address of the router's own packets."""


UNREACHABLE, THROW = Route(kind=RouteKind.UNREACHABLE), Route(kind=RouteKind.THROW)

Entries: TypeAlias = dict[Prefix, Route]


@dataclass(slots=True)
class DesiredTable:
    """One table's routes. For each prefix the first of the three that still works applies.

    So that a small change costs little, a dict may be that of the state before, changed in place.
    It then differs only in the prefixes of `changed`.
    """

    primary: Entries = field(default_factory=dict)
    backup: Entries = field(default_factory=dict)
    last_resort: Entries = field(default_factory=dict)
    changed: Collection[Prefix] = ()
    falls_back: bool = False
    """A packet without a route here follows the IGP, and so may all once the sidecar is dead."""
    excluded: frozenset[int] = frozenset()
    """The interfaces that a packet must not fall back to when the guard has caught it."""
    longer_only: Sequence[Prefix] = ()
    """A packet that is left to the host is refused in these, unless it has a longer route there."""


class Adjacency(NamedTuple):
    """One of the IGP's links to one neighbour."""

    neighbor: str
    ifindex: int
    gateways: tuple[Address, ...]
    """The neighbour's addresses that routes have as their next hop."""
    point_to_point: bool


@dataclass(frozen=True, slots=True)
class DesiredState:
    """All that the sidecar wants of the kernel and zebra. The default is nothing at all."""

    tables: Mapping[TableId, DesiredTable] | None = field(default_factory=dict)
    """None leaves an earlier run's routes as they are, with their rules."""
    tunnels: TunnelPlan | None = field(default_factory=TunnelPlan)
    """None leaves an earlier run's tunnel device as it is, with its filter."""
    local_addresses: frozenset[Prefix] = frozenset()
    """The addresses to put on an interface of the sidecar's own."""
    advertised_addresses: frozenset[Prefix] = frozenset()
    """The addresses that the router must hold or have a route to, since it advertises them."""
    sources: tuple[Address, ...] = ()
    """The preferred source address of each family's routes, where one is configured."""
    holding_time_s: int = 0
    """How long other routers go on steering through a sidecar that has died."""
    adjacencies: tuple[Adjacency, ...] = ()
    source_probes: tuple[Prefix, ...] = ()
    """A few prefixes of the IGP. In a family without one of `sources`, the routes to algorithm
    prefixes take the source address of the host's routes to these."""
    stamp_port: int | None = None
    handover_s: float = 0.0
    """How long other routers may take to move away, once they have given up on this one."""
    markings: tuple[Marking, ...] = ()

    @property
    def steered(self) -> dict[TableId, DesiredTable]:
        return {t: table for t, table in (self.tables or {}).items() if t.kind is TableKind.STEERED}
