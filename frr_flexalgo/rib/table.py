"""The stages that every table's routes pass: order, damping, giving way, and next hops."""

from collections.abc import Collection, Iterator, Mapping, Set
from copy import copy
from functools import cache
from typing import NamedTuple

from frr_flexalgo.compute.decision import Routes
from frr_flexalgo.compute.routing.no_path import LastResort, LastResorts
from frr_flexalgo.model.interface import Interface
from frr_flexalgo.model.prefix import Address, Prefix
from frr_flexalgo.model.problems import Problem
from frr_flexalgo.model.tables import TableId, TableKind
from frr_flexalgo.model.updates import NO_CHANGE, RouteUpdate
from frr_flexalgo.rib.damping import Damping
from frr_flexalgo.rib.ordered import OrderedUpdates
from frr_flexalgo.rib.resolve import Resolver
from frr_flexalgo.rib.state import THROW, UNREACHABLE, DesiredTable, Route

_LAST_RESORTS = {LastResort.UNREACHABLE: UNREACHABLE, LastResort.THROW: THROW}


class HostState(NamedTuple):
    """What routes depend on in the router itself."""

    interfaces: Mapping[int, Interface]
    connected: Set[Prefix]
    """The subnets of the interfaces. Their packets are delivered here, and not steered."""
    tunnel_sources: Mapping[tuple[int, int], Address]
    """The source address of the router's tunnels, by algorithm and IP version."""
    addresses: Set[Address] = frozenset()
    sources: Mapping[Prefix, Address] = {}
    """The source address of the host's route to each prefix, where it has one."""


class Table:
    """One table between computations. Call `resolve` after each `follow`, `release` or `refresh`.

    A table whose classes come from a `predecessor` starts with that one's routes and turns, so
    that the move changes no packet's path.
    """

    def __init__(self, identity: TableId, predecessor: "Table | None" = None) -> None:
        self._id = identity
        self._ordered: OrderedUpdates = (
            copy(predecessor._ordered) if predecessor else OrderedUpdates()
        )
        self._damping = Damping()
        self._update = NO_CHANGE
        """The change that `resolve` has yet to make."""
        self._resolver: Resolver | None = None
        self._last_resorts: LastResorts | None = None
        """The computed value from which the table's were made."""
        self._refusing: Mapping[Prefix, LastResort] = predecessor._refusing if predecessor else {}
        self._unrefused: set[Prefix] = predecessor._unrefused if predecessor else set()

    @property
    def deadline(self) -> float:
        """When to call `release`, since a route's turn has come or its damping has ended."""
        return min(self._ordered.deadline, self._damping.deadline)

    def follow(self, routes: Routes, now: float) -> None:
        self._update = self._ordered.follow(routes, now)
        self._damp(now)

    def release(self, now: float) -> None:
        self._update = self._ordered.release(now)
        self._damp(now)

    def refresh(self, prefixes: Collection[Prefix]) -> None:
        """Resolve these prefixes again, since their source has changed."""
        entries = self._ordered.entries if self._id.kind is TableKind.STEERED else {}
        self._update = RouteUpdate(False, {p: entries[p] for p in prefixes if p in entries})

    def _damp(self, now: float) -> None:
        held = self._damping.held
        self._damping.update((one.prefix for one in self._ordered.computed.conflicts), now)
        if self._damping.held != held:
            self._resolver = None

    def resolve(
        self, routes: Routes, host: HostState, tunnel_routes: DesiredTable | None, *, afresh: bool
    ) -> DesiredTable:
        """What the table should hold now. Unless `afresh`, `host` is as it was for its routes.

        `routes` are those last followed, less the refusals whose hold-down has ended.
        `tunnel_routes` is the algorithms' table, unless this is that one.
        """
        update, self._update, resolver = self._update, NO_CHANGE, self._resolver
        # Only resolving every route shows whether one still uses a next hop that had a problem.
        # And a tunnel adds a backup to a route that the update may not name.
        if resolver and not (afresh or update.full or resolver.problems or resolver.has_tunnels):
            self._apply(resolver, update, host)
            afresh = resolver.has_tunnels
        else:
            afresh = True
        if afresh or resolver is None:
            resolver = self._resolver = Resolver(
                host.interfaces, host.tunnel_sources, tunnel_routes
            )
            self._last_resorts = None
            self._apply(resolver, RouteUpdate.whole(self._ordered.entries), host)
        resolver.table.falls_back = routes.falls_back
        if routes.last_resorts is not self._last_resorts or self._unrefused:
            self._set_last_resorts(resolver.table, routes.last_resorts, host)
        names = routes.last_resorts.excluded
        interfaces = host.interfaces.values() if names else ()
        resolver.table.excluded = frozenset(one.index for one in interfaces if one.name in names)
        return resolver.table

    def _set_last_resorts(
        self, table: DesiredTable, computed: LastResorts, host: HostState
    ) -> None:
        changed = () if computed is self._last_resorts else computed.changed
        if changed is None or self._last_resorts is None:
            table.last_resort, changed = {}, computed.routes
        elif changed := [*changed, *self._unrefused]:
            table.changed = [*table.changed, *changed]
        self._last_resorts = computed
        connected = host.connected if self._id.kind is TableKind.STEERED else ()
        self._unrefused = self._still_falling_back(changed) if computed.excluded else set()
        self._refusing = computed.routes
        for prefix in changed:
            if kind := computed.routes.get(prefix):
                is_thrown = prefix in connected or prefix in self._unrefused
                table.last_resort[prefix] = THROW if is_thrown else _LAST_RESORTS[kind]
            else:
                table.last_resort.pop(prefix, None)

    def _still_falling_back(self, changed: Collection[Prefix]) -> set[Prefix]:
        """Those that had no refusal, and whose new route waits. They must not be refused yet."""
        waiting = self._ordered.computed.entries.keys() - self._ordered.entries.keys()
        return {
            prefix
            for prefix in waiting.intersection(changed)
            if prefix in self._unrefused or self._refusing.get(prefix) is not LastResort.UNREACHABLE
        }

    def _apply(self, resolver: Resolver, update: RouteUpdate, host: HostState) -> None:
        """Resolve an update, less the damped prefixes, and give way to the connected routes."""
        if held := self._damping.held:
            changed = {p: entry for p, entry in update.changed.items() if p not in held}
            update = RouteUpdate(update.full, changed, update.removed)
        resolver.apply(update)
        if self._id.kind is TableKind.STEERED:
            table = resolver.table
            if host.sources:
                _add_sources(table, update.changed.keys() & host.sources.keys(), host)
            for subnet in update.changed.keys() & host.connected:
                table.primary[subnet] = THROW
                table.backup.pop(subnet, None)

    def gives_way_to(self, subnet: Prefix) -> bool:
        """Whether the table would differ with and without this connected subnet."""
        last_resorts = self._last_resorts.routes if self._last_resorts else ()
        has_route = subnet in self._ordered.entries or subnet in last_resorts
        return has_route and self._id.kind is TableKind.STEERED

    def problems(self) -> Iterator[Problem]:
        if self._resolver:
            yield from sorted(self._resolver.problems, key=lambda problem: problem.text)
        yield from self._damping.problems()

    def left_out(self) -> list[Prefix]:
        """The prefixes whose route is due, but is damped or has no usable next hop."""
        resolved = self._resolver.table.primary if self._resolver else {}
        return sorted(self._ordered.entries.keys() - resolved.keys())


def _add_sources(table: DesiredTable, prefixes: Set[Prefix], host: HostState) -> None:
    """The kernel would refuse a route whose source the router no longer has."""

    @cache
    def sourced(route: Route, source: Address) -> Route:
        return route._replace(source=source) if source in host.addresses else route

    for routes in (table.primary, table.backup):
        for prefix in prefixes & routes.keys():
            routes[prefix] = sourced(routes[prefix], host.sources[prefix])
