"""Asking the kernel what it really does with packets to algorithm addresses.

An installed route may lose to another protocol's, or to a policy rule. And an address that the
router advertises may be on none of its interfaces. Only a route lookup shows either.
"""

import errno
from collections import defaultdict
from collections.abc import Callable, Collection, Iterable, Iterator
from itertools import islice

from frr_flexalgo.fib.kernel import rtnetlink as rt
from frr_flexalgo.fib.kernel.sockets import RouteSocket
from frr_flexalgo.model.host_routes import HostRoute, route_text
from frr_flexalgo.model.prefix import ADDRESS_BITS, Prefix
from frr_flexalgo.model.problems import Code, Problem
from frr_flexalgo.model.settings import MAIN_TABLE
from frr_flexalgo.model.text import some_of

_LOOKUPS_A_ROUND = 16
"""Few enough that an idle sidecar stays idle. Following all route changes instead would make it
read BGP's."""

_REJECTIONS = {
    errno.EINVAL: "blackhole",
    errno.EACCES: "prohibit",
    errno.EHOSTUNREACH: "unreachable",
}


class _Patrol:
    """Checks a few prefixes in each round, and remembers the fault of each that has one.

    A fault counts once two rounds in a row have seen it, so that convergence raises no alarm.
    """

    def __init__(self, fault_of: Callable[[Prefix], str | None]) -> None:
        self.faults: dict[Prefix, str] = {}
        self._fault_of = fault_of
        self._suspects: list[Prefix] = []
        self._pass: Iterator[Prefix] = iter(())

    def check(self, prefixes: Collection[Prefix]) -> None:
        self.faults = {p: fault for p, fault in self.faults.items() if p in prefixes}
        if not (turn := list(islice(self._pass, _LOOKUPS_A_ROUND))):
            self._pass = iter(list(prefixes))
            turn = list(islice(self._pass, _LOOKUPS_A_ROUND))
        # Known faults are checked again at once, so that a repair shows without a whole pass.
        again = {*self._suspects, *islice(self.faults, _LOOKUPS_A_ROUND)}
        self._suspects = []
        for prefix in again.union(turn):
            if prefix not in prefixes or (fault := self._fault_of(prefix)) is None:
                self.faults.pop(prefix, None)
            elif prefix in again or prefix in self.faults:
                self.faults[prefix] = fault
            else:
                self._suspects.append(prefix)


class Lookups:
    """`owner` is the table and the protocol number under which the kernel has our routes."""

    def __init__(self, netlink: RouteSocket, owner: rt.Owner) -> None:
        self.problems: list[Problem] = []
        self._netlink = netlink
        self._owner = owner
        self._routes = _Patrol(self._used_instead)
        self._addresses = _Patrol(self._not_held)

    def check(self, installed: Collection[Prefix], own_addresses: Collection[Prefix]) -> None:
        """Do one round of lookups, and update `problems`."""
        self._routes.check(installed)
        self._addresses.check(own_addresses)
        self.problems = list(_outranked(self._routes.faults.items()))
        if missing := sorted(self._addresses.faults):
            text = (
                f"the router advertises {some_of(missing, 3)}, which no interface holds and no "
                "route leads to; set local = true in [[prefixes]], or add the address"
            )
            self.problems.append(Problem(Code.ADDRESS_NOT_HELD, str(missing[0]), text))

    def audit(self, installed: Iterable[Prefix]) -> list[str]:
        """Look up every installed route now, and describe those that the kernel does not use."""
        faults = ((prefix, self._used_instead(prefix)) for prefix in installed)
        return [problem.text for problem in _outranked((p, f) for p, f in faults if f)]

    def _used_instead(self, prefix: Prefix) -> str | None:
        """What the kernel uses for the prefix, if that displaces our route.

        A longer route is no fault. Nor is a shorter one in our table, which shows only that ours
        is on its way in or out. With a table other than the main one, the operator's rules choose.
        """
        if self._owner.table != MAIN_TABLE:
            return None
        route = self._route_for(prefix)
        if isinstance(route, int):
            return f"a route or rule of type {_REJECTIONS[route]}" if route in _REJECTIONS else None
        # In IPv6 the kernel may name any route that shares the nexthop object, a steered one too.
        if route is None or route.owner == self._owner or self._shares_nexthop(route):
            return None
        if route.is_local:
            return "an address of this router; remove the address, or advertise it here too"
        if route.owner.table != MAIN_TABLE:
            return f'a route in table {route.owner.table}; exempt the prefix in "ip rule"'
        if route.prefix.length < prefix.length:
            return None
        return (
            f"{route_text(HostRoute(route.owner.protocol))} of metric {route.metric}; remove that "
            "route, or filter the prefix where it is redistributed"
        )

    def _shares_nexthop(self, route: rt.KernelRoute) -> bool:
        return bool(route.nexthop_id) and route.owner.protocol == self._owner.protocol

    def _route_for(self, prefix: Prefix) -> rt.KernelRoute | int | None:
        """The route of the prefix as a whole, or the errno if every address tried is rejected.

        Longer routes may cover some of its addresses, so up to three are tried; None if no address
        gets past those.
        """
        size = 1 << ADDRESS_BITS[prefix.version] - prefix.length
        answers = []
        for offset in dict.fromkeys(size * quarter // 4 for quarter in (2, 1, 3)):
            address = prefix._replace(network=prefix.network + offset).address
            answer = self._netlink.lookup(address)
            if isinstance(answer, rt.KernelRoute) and answer.prefix.length <= prefix.length:
                return answer
            answers.append(answer)
        return answers[0] if all(isinstance(answer, int) for answer in answers) else None

    def _not_held(self, address: Prefix) -> str | None:
        """A default route does not count: it would send the packets back into the network."""
        route = self._netlink.lookup(address.address)
        return "not held" if isinstance(route, int) or route.prefix.length == 0 else None


def _outranked(faults: Iterable[tuple[Prefix, str]]) -> Iterator[Problem]:
    """One problem for each thing that the kernel uses instead."""
    by_cause = defaultdict(list)
    for prefix, cause in sorted(faults):
        by_cause[cause].append(prefix)
    for cause, prefixes in by_cause.items():
        text = f"the algorithm's route to {some_of(prefixes, 3)} is outranked by {cause}"
        yield Problem(Code.ROUTE_OUTRANKED, str(prefixes[0]), text)
