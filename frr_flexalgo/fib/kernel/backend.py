"""The netlink back end: writes the difference between the desired and the installed routes.

The table is read again when someone else touches one of our routes or nexthop objects, or after an
event on an interface that matters: one with an IGP neighbour, a source address or an algorithm
prefix, or the tunnel device. Others, such as the veths of containers, cause no such work.
"""

import asyncio
from collections.abc import Callable, Iterable, Sequence
from contextlib import suppress

from frr_flexalgo.fib.backend import Backend
from frr_flexalgo.fib.kernel import rtnetlink as rt
from frr_flexalgo.fib.kernel.nexthops import Nexthops
from frr_flexalgo.fib.kernel.routes import METRIC, KernelTable
from frr_flexalgo.fib.kernel.sockets import RouteSocket, TamperingSocket
from frr_flexalgo.fib.kernel.steering import KernelSteering
from frr_flexalgo.fib.kernel.unreachable import UNREACHABLE_METRIC, UnreachableRoutes
from frr_flexalgo.model.prefix import Address, Prefix
from frr_flexalgo.model.problems import Code, Problem
from frr_flexalgo.rib.state import DesiredRoutes, Entries

_SOURCE_CHECK_S = 1.0


class KernelBackend(Backend):
    """Owns the routes of these IP versions that have the number `protocol`, and touches no others.

    They are in `table` and in the tables of `steering`. `on_tampering` is called when another
    program has changed one, and should call `apply` again.
    """

    def __init__(
        self,
        table: int,
        protocol: int,
        on_tampering: Callable[[], None],
        *,
        versions: Sequence[int] = (4, 6),
        with_costs: bool = False,
    ) -> None:
        super().__init__()
        self._owner = owner = rt.Owner(table, protocol)
        self._versions = versions
        self._socket = RouteSocket()
        self._nexthops = Nexthops(self._socket, protocol, versions)
        self._table = KernelTable(self._socket, self._nexthops, owner, with_costs=with_costs)
        self._unreachable = UnreachableRoutes(self._socket, lambda _: owner)
        self.steering = KernelSteering(
            self._socket, self._nexthops, protocol, versions, on_tampering
        )
        self._tampering = TamperingSocket(self._socket.port, protocol, METRIC)
        self._tampering.watch(versions, self._check_for_tampering)
        self._on_tampering = on_tampering
        self._in_sync = False
        self._wanted_sources: tuple[Address, ...] = ()

    def close(self) -> None:
        self.steering.close()
        self._tampering.close()
        self._socket.close()

    def apply(self, wanted: DesiredRoutes, *, verify: bool) -> None:
        try:
            self._choose_sources(wanted.sources)
            # A replacement overwrites any route with the same prefix and metric, even another
            # program's. So read the tables first unless what is installed is known.
            if self._tampering.drain() or verify or not self._in_sync:
                self._load()
            self.problems = self._table.write(wanted)
            self.installed = self._table.installed
            self.problems += self._unreachable.write(wanted.guarded)
            self.problems += self.steering.write(wanted.steering)
            if self._nexthops.by_id:
                self._nexthops.remove_unused({*self.installed.values(), *self.steering.used_hops})
        except OSError as error:
            text = f"cannot update the kernel's routes: {error.strerror}"
            self.problems = [Problem(Code.FIB_UNAVAILABLE, "", text)]
        self._in_sync = not self.problems

    def _load(self) -> None:
        self._nexthops.read()
        routes = self._dump()
        self._table.load(self._unicast(routes))
        self._unreachable.load(routes)
        self.steering.load([r for r in routes if r.owner != self._owner])

    def _dump(self) -> list[rt.KernelRoute]:
        routes = self._socket.dump(self._owner._replace(table=0), self._versions)
        return [
            route for route in routes if route.owner == self._owner or self.steering.owns(route)
        ]

    def _unicast(self, routes: Iterable[rt.KernelRoute]) -> list[rt.KernelRoute]:
        """The routes to algorithm prefixes among these."""
        return [r for r in routes if r.owner == self._owner and r.metric != UNREACHABLE_METRIC]

    def guarded(self) -> tuple[set[Prefix], set[Prefix]]:
        """The algorithm prefixes, and the ordinary ones, that have unreachable routes now."""
        routes = self._dump()
        return self._unreachable.among(routes), self.steering.unreachable.among(routes)

    async def maintain(self) -> None:
        """Notice a source address that comes or goes, such as one that has passed DAD."""
        while True:
            await asyncio.sleep(_SOURCE_CHECK_S)
            if self._choose_sources(self._wanted_sources):
                self._on_tampering()

    def _choose_sources(self, wanted: tuple[Address, ...]) -> bool:
        """Use the wanted source addresses that the router has. Returns whether that is a change.

        The kernel refuses a route with any other source, and transit traffic needs the route.
        """
        self._wanted_sources, self.limits = wanted, []
        usable: dict[int, bytes] = {}
        for address in wanted:
            route = self._socket.lookup(address)
            if isinstance(route, rt.KernelRoute) and route.is_local:
                usable[address.version] = address.packed
            else:
                text = f"fib.source_addresses: no interface has {address}, so routes go without it"
                self.limits.append(Problem(Code.SOURCE_NOT_HELD, str(address), text))
        if usable == self._table.sources:
            return False
        self._table.sources, self._in_sync = usable, False
        return True

    def read(self) -> Entries:
        objects = Nexthops(self._socket, self._owner.protocol, self._versions)
        objects.read()
        routes = self._unicast(self._dump())
        return {r.prefix: objects.hops_of(r) for r in routes if not self._table.is_backup(r)}

    def clear(self) -> int:
        """Remove all of the sidecar's routes and rules, and return how many routes there were."""
        count = len(self._dump())
        self.apply(DesiredRoutes(), verify=True)
        return count

    def clear_unicast(self) -> None:
        """Remove the routes to algorithm prefixes, and nothing else."""
        with suppress(OSError):
            self._load()
            self._table.write(DesiredRoutes())

    def _check_for_tampering(self) -> None:
        if self._tampering.drain():
            self._in_sync = False
            self._on_tampering()
