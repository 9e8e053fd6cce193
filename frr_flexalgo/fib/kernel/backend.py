"""The kernel back end: the difference between wanted and installed, over netlink."""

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
from frr_flexalgo.model.prefix import Prefix
from frr_flexalgo.model.problems import Code, Problem
from frr_flexalgo.model.updates import RouteUpdate

METRIC = 250 << 24
"""zebra reads the top byte as the distance. So the kernel and zebra both prefer any ordinary
route to ours, even one of ours that a crash left behind."""

BACKUP_METRIC = METRIC + 1
_ADD, _REPLACE = rt.CREATE | rt.EXCLUSIVE, rt.CREATE | rt.REPLACE


class KernelBackend(Backend):
    """A route is ours if it is in our table under our protocol number. No other is touched."""

    def __init__(self, table: int, protocol: int, on_tampering: Callable[[], None]) -> None:
        super().__init__()
        self._owner = rt.Owner(table, protocol)
        self._socket = RouteSocket()
        self._nexthops = Nexthops(self._socket, protocol)
        self._tampering = TamperingSocket(self._socket.port, protocol, METRIC)
        self._on_tampering = on_tampering
        self._backups: Entries = {}
        self._trusted = False
        asyncio.get_running_loop().add_reader(self._tampering.socket, self._check_for_tampering)

    def close(self) -> None:
        asyncio.get_running_loop().remove_reader(self._tampering.socket)
        self._tampering.socket.close()
        self._socket.close()

    def apply(self, wanted: DesiredRoutes, *, verify: bool) -> None:
        try:
            # A replacement would hit whatever route stands in the place of ours, so look first.
            update = wanted.update
            if self._tampering.drain() or verify or not self._trusted:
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
        self._trusted = not self.problems

    def read(self) -> Entries:
        objects = Nexthops(self._socket, self._owner.protocol)
        objects.read()
        return {
            route.prefix: objects.hops_of(route.nexthop_id) if route.nexthop_id else route.hops
            for route in self._socket.dump(self._owner)
            if route.metric != BACKUP_METRIC
        }

    def clear(self) -> int:
        """Remove every route of ours, and say how many there were."""
        count = len(self._socket.dump(self._owner))
        self.apply(DesiredRoutes(), verify=True)
        return count

    def _check_for_tampering(self) -> None:
        if self._tampering.drain():
            self._trusted = False
            self._on_tampering()

    def _read_table(self) -> None:
        """Learn what is installed, and remove the routes of ours that no wanted one can replace."""
        self._nexthops.read()
        self.installed, self._backups, strays = {}, {}, []
        for route in self._socket.dump(self._owner):
            table = {METRIC: self.installed, BACKUP_METRIC: self._backups}.get(route.metric)
            if table is None or route.prefix in table:
                strays.append(self._deletion(route.prefix, route.metric))
            if table is not None:
                # Of twins that someone appended, one goes and whichever remains is rewritten.
                hops = self._nexthops.hops_of(route.nexthop_id) if route.nexthop_id else route.hops
                table[route.prefix] = frozenset() if route.prefix in table else hops
        self._socket.request(strays)

    def _deletion(self, prefix: Prefix, metric: int) -> Request:
        return rt.DEL_ROUTE, 0, rt.route_body(self._owner, prefix, metric, None)

    def _write(
        self, installed: Entries, wanted: Entries, metric: int, update: RouteUpdate
    ) -> list[Problem]:
        if not (installed or wanted):
            return []
        gone = [p for p in installed if p not in wanted] if update.full else []
        changed: Entries = {}
        objects: list[Request] = []
        additions: list[Request] = []
        for prefix in wanted if update.full else update.prefixes:
            hops, held = wanted.get(prefix), installed.get(prefix)
            if hops and hops != held:
                changed[prefix] = hops
                flags = _ADD if held is None else _REPLACE
                target = self._nexthops.id_for(hops, objects) if next(iter(hops)).guarded else hops
                body = rt.route_body(self._owner, prefix, metric, target)
                additions.append((rt.NEW_ROUTE, flags, body))
            elif hops is None and held is not None:
                gone.append(prefix)
        self._socket.request(objects)
        errors = self._socket.request([*(self._deletion(p, metric) for p in gone), *additions])

        failed: dict[int, list[Prefix]] = defaultdict(list)
        outdated, in_order = [], list(changed) if errors else []
        for position, code in errors.items():
            if position >= len(gone):
                failed[code].append(prefix := in_order[position - len(gone)])
                if prefix in installed:  # No route is better than one along a path that was.
                    outdated.append(self._deletion(prefix, metric))
            elif code != errno.ESRCH:
                failed[code].append(gone[position])
        self._socket.request(outdated)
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
