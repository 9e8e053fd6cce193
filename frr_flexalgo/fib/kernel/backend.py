"""The netlink back end: writes the difference between the desired and the installed routes."""

import asyncio
from collections.abc import Callable

from frr_flexalgo.fib.backend import Backend
from frr_flexalgo.fib.entries import DesiredRoutes, Entries
from frr_flexalgo.fib.kernel import rtnetlink as rt
from frr_flexalgo.fib.kernel.nexthops import Nexthops
from frr_flexalgo.fib.kernel.sockets import RouteSocket, TamperingSocket
from frr_flexalgo.fib.kernel.table import METRIC, KernelTable
from frr_flexalgo.model.prefix import Address
from frr_flexalgo.model.problems import Code, Problem

_SOURCE_CHECK_S = 1.0


class KernelBackend(Backend):
    """Owns the routes in `table` that have the number `protocol`, and touches no others.

    `on_tampering` is called when another program has changed one, and should call `apply` again.
    """

    def __init__(
        self,
        table: int,
        protocol: int,
        on_tampering: Callable[[], None],
        *,
        with_costs: bool = False,
    ) -> None:
        super().__init__()
        self._owner = rt.Owner(table, protocol)
        self._socket = RouteSocket()
        self._nexthops = Nexthops(self._socket, protocol)
        self._tampering = TamperingSocket(self._socket.port, protocol, METRIC)
        self._on_tampering = on_tampering
        self._table = KernelTable(self._socket, self._nexthops, self._owner, with_costs=with_costs)
        self._in_sync = False
        self._wanted_sources: tuple[Address, ...] = ()
        asyncio.get_running_loop().add_reader(self._tampering.socket, self._check_for_tampering)

    def close(self) -> None:
        asyncio.get_running_loop().remove_reader(self._tampering.socket)
        self._tampering.socket.close()
        self._socket.close()

    def apply(self, wanted: DesiredRoutes, *, verify: bool) -> None:
        try:
            # A replacement overwrites any route with the same prefix and metric, even another
            # program's. So read the table first unless `installed` is known to be right.
            self._choose_sources(wanted.sources)
            if self._tampering.drain() or verify or not self._in_sync:
                self._nexthops.read()
                self._table.load(self._socket.dump(self._owner))
            self.problems = self._table.write(wanted)
            self.installed = self._table.installed
            if self._nexthops.by_id:
                self._nexthops.remove_unused(set(self.installed.values()))
        except OSError as error:
            self.problems = [
                Problem(
                    Code.FIB_UNAVAILABLE, "", f"cannot update the kernel's routes: {error.strerror}"
                )
            ]
        self._in_sync = not self.problems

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
        objects = Nexthops(self._socket, self._owner.protocol)
        objects.read()
        return {
            route.prefix: objects.hops_of(route)
            for route in self._socket.dump(self._owner)
            if not self._table.is_backup(route)
        }

    def clear(self) -> int:
        """Remove all of the sidecar's routes, and return how many there were."""
        count = len(self._socket.dump(self._owner))
        self.apply(DesiredRoutes(), verify=True)
        return count

    def _check_for_tampering(self) -> None:
        if self._tampering.drain():
            self._in_sync = False
            self._on_tampering()
