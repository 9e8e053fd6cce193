"""The netlink back end: writes the difference between the desired and the installed routes."""

import asyncio
import errno
import os
from collections import defaultdict
from collections.abc import Callable
from dataclasses import replace

from frr_flexalgo.fib.backend import Backend
from frr_flexalgo.fib.entries import DesiredRoutes, Entries
from frr_flexalgo.fib.kernel import rtnetlink as rt
from frr_flexalgo.fib.kernel.nexthops import Nexthops
from frr_flexalgo.fib.kernel.sockets import Request, RouteSocket, TamperingSocket
from frr_flexalgo.model.prefix import Address, Prefix
from frr_flexalgo.model.problems import Code, Problem
from frr_flexalgo.model.updates import RouteUpdate

METRIC = 250 << 24
"""The metric of primary routes. zebra reads its top byte as the administrative distance, so the
kernel and zebra both prefer any ordinary route, even to one that a crashed sidecar left behind."""

BACKUP_METRIC = METRIC + 1
_SOURCE_CHECK_S = 1.0
_ADD, _REPLACE = rt.CREATE | rt.EXCLUSIVE, rt.CREATE | rt.REPLACE


class KernelBackend(Backend):
    """Owns the routes in `table` that have the number `protocol`, and touches no others.

    `on_tampering` is called when another program has changed one, and should call `apply` again.
    """

    def __init__(self, table: int, protocol: int, on_tampering: Callable[[], None]) -> None:
        super().__init__()
        self._owner = rt.Owner(table, protocol)
        self._socket = RouteSocket()
        self._nexthops = Nexthops(self._socket, protocol)
        self._tampering = TamperingSocket(self._socket.port, protocol, METRIC)
        self._on_tampering = on_tampering
        self._backups: Entries = {}
        self._in_sync = False
        self._wanted_sources: tuple[Address, ...] = ()
        self._sources: dict[int, bytes] = {}
        """For each IP version, the source address that the installed routes have."""
        asyncio.get_running_loop().add_reader(self._tampering.socket, self._check_for_tampering)

    def close(self) -> None:
        asyncio.get_running_loop().remove_reader(self._tampering.socket)
        self._tampering.socket.close()
        self._socket.close()

    def apply(self, wanted: DesiredRoutes, *, verify: bool) -> None:
        try:
            update = wanted.update
            # A replacement overwrites any route with the same prefix and metric, even another
            # program's. So read the table first unless `installed` is known to be right.
            self._choose_sources(wanted.sources)
            if self._tampering.drain() or verify or not self._in_sync:
                self._read_table()
                update = replace(update, full=True)
            self.problems = self._write(self.installed, wanted.primary, METRIC, update)
            self.problems += self._write(self._backups, wanted.backup, BACKUP_METRIC, update)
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
        if usable == self._sources:
            return False
        self._sources, self._in_sync = usable, False
        return True

    def read(self) -> Entries:
        objects = Nexthops(self._socket, self._owner.protocol)
        objects.read()
        return {
            route.prefix: objects.hops_of(route.nexthop_id) if route.nexthop_id else route.hops
            for route in self._socket.dump(self._owner)
            if route.metric != BACKUP_METRIC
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

    def _read_table(self) -> None:
        """Read the sidecar's routes from the kernel. Delete duplicates and unknown metrics."""
        self._nexthops.read()
        self.installed, self._backups, strays = {}, {}, []
        for route in self._socket.dump(self._owner):
            table = {METRIC: self.installed, BACKUP_METRIC: self._backups}.get(route.metric)
            if table is None or route.prefix in table:
                strays.append(self._deletion(route.prefix, route.metric))
            if table is not None:
                # If a prefix has two routes, the kernel picks which one the deletion removes.
                # Empty next hops equal no desired ones, so the other is rewritten.
                hops = self._nexthops.hops_of(route.nexthop_id) if route.nexthop_id else route.hops
                right_source = route.source == self._sources.get(route.prefix.version, b"")
                rewrite = route.prefix in table or not right_source
                table[route.prefix] = frozenset() if rewrite else hops
        self._socket.request(strays)

    def _deletion(self, prefix: Prefix, metric: int) -> Request:
        return rt.DEL_ROUTE, 0, rt.route_body(self._owner, prefix, metric, None)

    def _write(
        self, installed: Entries, wanted: Entries, metric: int, update: RouteUpdate
    ) -> list[Problem]:
        """Bring the routes of one metric, and `installed`, to `wanted`. Returns the refusals."""
        if not (installed or wanted):
            return []
        gone = [p for p in installed if p not in wanted] if update.full else []
        changed: Entries = {}
        objects: list[Request] = []
        additions: list[Request] = []
        for prefix in wanted if update.full else update.prefixes:
            hops, current = wanted.get(prefix), installed.get(prefix)
            if hops and hops != current:
                changed[prefix] = hops
                flags = _ADD if current is None else _REPLACE
                target = self._nexthops.id_for(hops, objects) if next(iter(hops)).guarded else hops
                source = self._sources.get(prefix.version, b"")
                body = rt.route_body(self._owner, prefix, metric, target, source)
                additions.append((rt.NEW_ROUTE, flags, body))
            elif hops is None and current is not None:
                gone.append(prefix)
        self._socket.request(objects)
        errors = self._socket.request([*(self._deletion(p, metric) for p in gone), *additions])

        failed: dict[int, list[Prefix]] = defaultdict(list)
        stale, in_order = [], list(changed) if errors else []
        for position, code in errors.items():
            if position >= len(gone):
                failed[code].append(prefix := in_order[position - len(gone)])
                if prefix in installed:
                    # The replacement failed. Delete the old route, since its next hops are stale.
                    stale.append(self._deletion(prefix, metric))
            elif code != errno.ESRCH:
                failed[code].append(gone[position])
        self._socket.request(stale)
        installed.update(changed)
        for prefix in (*gone, *(prefix for prefixes in failed.values() for prefix in prefixes)):
            installed.pop(prefix, None)
        return [_refusal(code, prefixes) for code, prefixes in failed.items()]


def _refusal(code: int, prefixes: list[Prefix]) -> Problem:
    more = f" and {len(prefixes) - 1} more" if len(prefixes) > 1 else ""
    reason = (
        "another program's route has the same metric" if code == errno.EEXIST else os.strerror(code)
    )
    return Problem(
        Code.ROUTE_REFUSED,
        str(min(prefixes)),
        f"the kernel refuses the route to {min(prefixes)}{more}: {reason}",
    )
