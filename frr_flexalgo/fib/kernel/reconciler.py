"""Brings the kernel to a `DesiredState`: each kind of object in turn, in an order that is safe.

1. The local addresses, since routes may have them as their source.
2. The routes, with their nexthop objects.
3. The tunnel device, still down, and then nftables, which is written in the background.
4. Once nftables has the marks and the lease, the rules that lead to the steered tables.
5. The routes of a table that some class has just left, and the removal of unwanted tables.
6. Once nftables has its filter, the tunnel device comes up.

The kernel is read again when asked to verify, and after a failure or another program's change.
"""

import asyncio
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from functools import partial
from itertools import count

from frr_flexalgo.fib.kernel import numbers, rulesets
from frr_flexalgo.fib.kernel.links import TUNNEL_ADDRESSES, LocalAddresses, TunnelDevice
from frr_flexalgo.fib.kernel.nftables import Nftables
from frr_flexalgo.fib.kernel.numbers import METRIC, Place
from frr_flexalgo.fib.kernel.plan import Facts, Plan, plan
from frr_flexalgo.fib.kernel.routes import KernelRoutes
from frr_flexalgo.fib.kernel.rules import Rules, differing
from frr_flexalgo.fib.kernel.sockets import RouteSocket, TamperingSocket
from frr_flexalgo.model.prefix import Prefix
from frr_flexalgo.model.problems import Code, Problem
from frr_flexalgo.model.settings import FibSettings
from frr_flexalgo.model.tables import TableId, TableKind
from frr_flexalgo.rib.state import DesiredState, Entries, RouteKind
from frr_flexalgo.sockets import Lock

RULES = "the rules for steering"

_AS_FOUND = DesiredState(tables=None, tunnels=None)
_ROUND_S = 1
_RETRY_ROUNDS = 5


class Reconciler:
    """Owns what has the number `fib.protocol` in these IP versions, and touches nothing else.

    What two sidecars of a router could both want has a lock, held for as long as it is wanted or
    being removed. `on_change` is called when work in the background has ended. `on_tampering` is
    called when another program has changed something, and should have `apply` called again.
    """

    def __init__(
        self,
        fib: FibSettings,
        versions: Sequence[int],
        on_change: Callable[[], None],
        on_tampering: Callable[[], None],
    ) -> None:
        self.problems: list[Problem] = []
        """Why the routes or rules differ from the desired ones."""
        self.steered: dict[int, TableId] = {}
        """The tables that the rules now lead to, by number."""
        self._fib, self._versions = fib, versions
        self._on_change, self._on_tampering = on_change, on_tampering
        self.state, self._plan = _AS_FOUND, Plan()
        self._in_sync = False
        self._counted: tuple[object, object] = None, None
        """The plan that the counters last followed, and what they then came to count."""

        self.netlink = netlink = RouteSocket()
        self._addresses = LocalAddresses(netlink, fib.protocol, versions)
        self._routes = KernelRoutes(netlink, fib, versions, self._owns)
        self._tunnel = TunnelDevice(netlink, fib.tunnel_port)
        self._nftables = Nftables(self._nftables_written)
        self._classifier = rulesets.classifier_name(fib.protocol, versions)
        is_for_steering = partial(numbers.is_for_steering, fib)
        self._rules = Rules(netlink, fib.protocol, versions, is_for_steering, self._tampered)
        self._steering_lock = Lock(f"the IPv{v} rules of protocol {fib.protocol}" for v in versions)
        self._tampering = TamperingSocket(netlink.port, fib.protocol, METRIC)
        self._tampering.watch(versions, self._check_routes)

    def close(self) -> None:
        """Leave everything in the kernel as it is."""
        locks = self._steering_lock, self._addresses.lock, self._tunnel.lock
        for part in (self._nftables, self._rules, self._tampering, self.netlink, *locks):
            part.close()

    def apply(self, state: DesiredState, *, verify: bool) -> None:
        """Write how the kernel differs from `state`. With `verify`, read the kernel first."""
        before, self.state = self.state, state
        if verify or state.local_addresses != before.local_addresses:
            self._addresses.write(state.local_addresses)
        if state.tables is None:
            return
        # The first time, a lock is also needed to remove what an earlier run has left.
        if state.tunnels or (before.tunnels is None and state.tunnels is not None):
            self._tunnel.lock.take()
        needs_lock = (state.steered or before.tables is None) and self._fib.backend != "none"
        if needs_lock and not self._steering_lock.held and self._steering_lock.take():
            self._in_sync = False
        try:
            self._write(state, verify=verify)
        except OSError as error:
            text = f"cannot update the kernel's routes: {error.strerror}"
            self.problems = [Problem(Code.FIB_UNAVAILABLE, "", text)]
        else:
            self._release_locks(state)
        self._in_sync = not self.problems

    def _release_locks(self, state: DesiredState) -> None:
        for lock, wanted in (
            (self._tunnel.lock, state.tunnels),
            (self._steering_lock, state.steered),
        ):
            if lock.held and not (wanted or self._nftables.busy):
                lock.close()
                self._nftables.want(self._own_nftables(), verify=False)

    def _write(self, state: DesiredState, *, verify: bool) -> None:
        # A replacement overwrites any route with the same prefix and metric, even another
        # program's. So read the tables first unless what is installed is known.
        changed = self._routes.choose_sources(state.sources) | self._tampering.drain()
        if (verify or changed or not self._in_sync) and self._fib.backend != "none":
            self._rules.forget()
            self._routes.load()
        facts = Facts({}, matches_dscp=False)
        if state.steered and self._steering_lock.held:
            facts = Facts(self._rules.read(), self._rules.match_dscp)
        planned = self._plan = plan(state, self._fib, facts)
        self.problems = []
        for place, layer in planned.routes.items():
            if place.table in planned.vacated:
                self._routes.put_off(place)
            else:
                self.problems += self._routes.write(place, layer)
        self._nftables.want(self._own_nftables(), verify=verify)
        if state.tunnels is not None:
            self._tunnel.write(state.tunnels, self._nftables)
        if self._nftables.is_pending(self._classifier):
            return
        if self._steering_lock.held:
            self._write_rules(state, planned)
        elif state.steered:
            self.problems.append(_not_steering("another sidecar steers with this fib.protocol"))
        for place, layer in planned.routes.items():
            if place.table in planned.vacated:
                self.problems += self._routes.write(place, layer)
        self.problems += self._routes.remove_others(planned.routes)

    def _write_rules(self, state: DesiredState, planned: Plan) -> None:
        cause = planned.obstacle
        if planned.classifier and planned.classifier.marked:
            cause = cause or self._nftables.errors.get(self._classifier)
        try:
            if not cause:
                self._rules.write(planned.rules)
        except OSError as error:
            self._rules.forget()
            cause = error.strerror
        self.steered = {} if cause else planned.steered
        if cause:
            self.problems.append(_not_steering(cause))
            # Where a table must not fall back, stale rules beat a leak.
            if all(table.falls_back for table in state.steered.values()):
                self._rules.write({})

    def _owns(self, table: int) -> bool:
        if numbers.is_for_steering(self._fib, table):
            return bool(self._steering_lock.held)
        return table == self._fib.table and self._fib.backend != "none"

    def _own_nftables(self) -> dict[str, str]:
        """The planned text of each table whose lock is held; empty for one that is not wanted."""
        names = [*rulesets.TUNNEL_TABLES] if self._tunnel.lock.held else []
        if self._steering_lock.held:
            names += (rulesets.classifier_name(self._fib.protocol, [v]) for v in self._versions)
            names.insert(0, self._classifier)
        return {name: self._plan.nftables.get(name, "") for name in names}

    def _nftables_written(self) -> None:
        self.apply(self.state, verify=False)
        self._on_change()

    def _check_routes(self) -> None:
        if self._tampering.drain():
            self._tampered()

    def _tampered(self) -> None:
        self._in_sync = False
        self._on_tampering()

    async def maintain(self) -> None:
        """Do what no event asks for, until cancelled."""
        await asyncio.gather(self._renew_lease(), self._patrol())

    async def _renew_lease(self) -> None:
        for rounds in count(1):
            await asyncio.sleep(_ROUND_S)
            if (wanted := self._plan.classifier) and rounds % wanted.renewal_s == 0:
                with suppress(OSError):  # The table is missing, and is being written again.
                    await self._nftables.renew(
                        wanted.table, "lease", wanted.versions, wanted.lease_s
                    )

    async def _patrol(self) -> None:
        for rounds in count(1):
            await asyncio.sleep(_ROUND_S)
            if self.state.local_addresses or self._addresses.problem:
                self._addresses.write(self.state.local_addresses)
            # A source address comes and goes without an event, as when it has passed DAD.
            if self._routes.choose_sources(self.state.sources):
                self._tampered()
            if rounds % _RETRY_ROUNDS == 0 and (self._nftables.errors or self._tunnel.problem):
                self._nftables.repair()
                self._nftables_written()
            with suppress(OSError):
                await self._count_destinations()

    async def _count_destinations(self) -> None:
        """Have the counters follow the steered tables' prefixes."""
        planned, (last_plan, last) = self._plan, self._counted
        if planned is last_plan or not planned.classifier or self._nftables.errors:
            return
        tables = {
            identity: {prefix for prefix, route in table.primary.items() if route.hops}
            for identity, table in self.state.steered.items()
        }
        if (counted := (self._nftables.writes, tables)) != last:
            await self._nftables.run(rulesets.counting(planned.classifier, tables))
        self._counted = planned, counted

    @property
    def limits(self) -> list[Problem]:
        """What else is missing, although the router counts as synced."""
        found = [
            *self._routes.limits,
            *filter(None, (self._addresses.problem, self._tunnel.problem)),
        ]
        if self.steered and (cause := self._nftables.errors.get(self._classifier)):
            text = "steered packets are not counted, and a sidecar that dies would go on steering"
            found.append(Problem(Code.STEERING, "nftables", f"{text} them: {cause}"))
        return found

    @property
    def tunnel_ends(self) -> frozenset[Prefix]:
        return self._tunnel.ends

    @property
    def settled(self) -> bool:
        """False while `steered` and `tunnel_ends` are yet to be known."""
        pending = map(self._nftables.is_pending, self._plan.nftables)
        return self.state.tunnels is not None and not any(pending)

    def installed(self, table: TableId) -> Entries:
        """The primary routes that the kernel is believed to have in a table."""
        number = numbers.steered_table(self._fib, table.dscp) if table.classes else self._fib.table
        return self._routes.installed.get(Place(number, METRIC), {})

    def steered_packets(self) -> dict[int, int]:
        """The count of each algorithm's steered packets."""
        counters = self._nftables.counters(self._classifier) if self.steered else {}
        names = {f"{rulesets.COUNTER}{t.algorithm}": t.algorithm for t in self.steered.values()}
        return {algorithm: counters[name] for name, algorithm in names.items() if name in counters}

    def unreachable(self) -> dict[TableKind, list[Prefix]]:
        """The prefixes that have unreachable routes in the kernel, in each kind of table."""
        found: dict[TableKind, list[Prefix]] = {TableKind.ALGORITHMS: [], TableKind.STEERED: []}
        for route in self._routes.dump():
            if route.kind == RouteKind.UNREACHABLE:
                is_steered = numbers.is_for_steering(self._fib, route.owner.table)
                found[TableKind.STEERED if is_steered else TableKind.ALGORITHMS].append(
                    route.prefix
                )
        return found

    def holdings(self) -> tuple[int, list[str]]:
        """How many routes of this protocol number the kernel has, and the names of the rest."""
        has_rules = any(rules.own for rules in self._rules.dump().values())
        links = (self._tunnel.link, self._addresses.link)
        names = [link.name for link in links if link.exists()]
        return len(self._routes.dump()), names + ([RULES] if has_rules else [])

    def audit(self) -> Iterator[str]:
        """Read the kernel, and say in words what `apply` would have to write."""
        state = self.state
        if state.tables is not None and self._fib.backend != "none":
            yield from self._routes.audit(self._plan.routes)
        if state.steered and not self.steered:
            yield "no rules lead to the steered tables"
        elif self._steering_lock.held:
            for version in differing(self._rules.dump(), self._plan.rules):
                yield f"the IPv{version} rules for steering are not as computed"
        for name in self._nftables.differences():
            yield f"the nftables table {name} is not as computed"
        for link, addresses in (
            (self._addresses.link, state.local_addresses),
            (self._tunnel.link, TUNNEL_ADDRESSES if state.tunnels else frozenset()),
        ):
            for address in sorted(addresses - link.addresses()):
                yield f"{link.name} lacks the address {address}"

    async def clear(self) -> list[str]:
        """Apply the empty state, and wait for that. Returns why something remains."""
        self.state = _AS_FOUND
        self.apply(DesiredState(), verify=True)
        await self._nftables.flush()
        return [*(problem.text for problem in self.problems), *self._nftables.errors.values()]


def _not_steering(cause: str) -> Problem:
    return Problem(Code.STEERING, "", f"not steering: {cause}")
