"""The stages that every table's routes pass: order, damping, giving way, and next hops."""

from collections.abc import Iterator, Mapping, Set
from copy import copy
from typing import NamedTuple

from frr_flexalgo.compute.decision import Routes
from frr_flexalgo.model.interface import Interface
from frr_flexalgo.model.prefix import Address, Prefix
from frr_flexalgo.model.problems import Problem
from frr_flexalgo.model.tables import TableId, TableKind
from frr_flexalgo.model.updates import NO_CHANGE, RouteUpdate
from frr_flexalgo.rib.damping import Damping
from frr_flexalgo.rib.ordered import OrderedUpdates
from frr_flexalgo.rib.resolve import Resolver
from frr_flexalgo.rib.state import THROW, UNREACHABLE, DesiredTable


class HostState(NamedTuple):
    """What routes depend on in the router itself."""

    interfaces: Mapping[int, Interface]
    connected: Set[Prefix]
    """The subnets of the interfaces. Their packets are delivered here, and not steered."""
    tunnel_sources: Mapping[tuple[int, int], Address]
    """The source address of the router's tunnels, by algorithm and IP version."""


class Table:
    """One table between computations. Call `resolve` after each `follow` or `release`.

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
        self._unreachable: object = None
        """The computed value from which the last resorts were made."""

    @property
    def deadline(self) -> float:
        """When to call `release`, since a route's turn has come or its damping has ended."""
        return min(self._ordered.deadline, self._damping.deadline)

    def follow(self, routes: Routes, now: float) -> None:
        self._update = self._ordered.follow(self._id, routes, now)
        self._damp(now)

    def release(self, now: float) -> None:
        self._update = self._ordered.release(now)
        self._damp(now)

    def _damp(self, now: float) -> None:
        held = self._damping.held
        self._damping.update((one.prefix for one in self._ordered.computed.conflicts), now)
        if self._damping.held != held:
            self._resolver = None

    def resolve(
        self, routes: Routes, host: HostState, tunnel_routes: DesiredTable | None, *, afresh: bool
    ) -> DesiredTable:
        """What the table should hold now. Unless `afresh`, `host` must be as it was.

        `routes` are those last followed, less the unreachable ones whose hold-down has ended.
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
            self._unreachable = None
            self._apply(resolver, RouteUpdate.whole(self._ordered.entries), host)
        table, unreachable = resolver.table, routes.unreachable.prefixes
        table.falls_back = routes.falls_back
        if unreachable is not self._unreachable:
            self._unreachable, table.last_resort = (
                unreachable,
                dict.fromkeys(unreachable, UNREACHABLE),
            )
            if unreachable and self._id.kind is TableKind.STEERED:
                table.lengths.update((version, length) for version, _, length in unreachable)
                for subnet in host.connected:
                    table.last_resort.pop(subnet, None)
        return table

    def _apply(self, resolver: Resolver, update: RouteUpdate, host: HostState) -> None:
        """Resolve an update, less the damped prefixes, and give way to the connected routes."""
        if held := self._damping.held:
            changed = {p: entry for p, entry in update.changed.items() if p not in held}
            update = RouteUpdate(update.full, changed, update.removed)
        resolver.apply(update)
        if self._id.kind is TableKind.STEERED:
            table = resolver.table
            table.lengths.update((version, length) for version, _, length in update.changed)
            for subnet in update.changed.keys() & host.connected:
                table.primary[subnet] = THROW
                table.backup.pop(subnet, None)

    def problems(self) -> Iterator[Problem]:
        if self._resolver:
            yield from sorted(self._resolver.problems, key=lambda problem: problem.text)
        yield from self._damping.problems()

    def left_out(self) -> list[Prefix]:
        """The prefixes whose route is due, but is damped or has no usable next hop."""
        resolved = self._resolver.table.primary if self._resolver else {}
        return sorted(self._ordered.entries.keys() - resolved.keys())
