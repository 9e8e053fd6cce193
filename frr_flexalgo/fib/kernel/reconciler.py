"""Brings the kernel to a `DesiredState`: each kind of object in turn, in an order that is safe.

1. The local addresses, since routes may have them as their source.
2. The routes, with their nexthop objects. Very many go in rounds, at the pace that zebra reads.
3. The tunnel device, still down, and then nftables, which is written in the background.
4. Once nftables has the marks and the lease, the rules that lead to the steered tables.
   `steering` does that, and holds it back while there is an obstacle or a drain.
5. The routes of a table that some class has just left, and the removal of unwanted tables.
6. Once nftables has its filter, the tunnel device comes up.

The kernel is read again when asked to verify, and after a failure or another program's change.
"""

import asyncio
from collections.abc import Callable, Iterator, Sequence
from itertools import count

from frr_flexalgo.fib.kernel import numbers
from frr_flexalgo.fib.kernel.links import TUNNEL_ADDRESSES, LocalAddresses, TunnelDevice
from frr_flexalgo.fib.kernel.nftables import Nftables
from frr_flexalgo.fib.kernel.numbers import METRIC, Place
from frr_flexalgo.fib.kernel.obstacles import obstacle
from frr_flexalgo.fib.kernel.plan import Plan
from frr_flexalgo.fib.kernel.routes import KernelRoutes
from frr_flexalgo.fib.kernel.rulesets import Ruleset
from frr_flexalgo.fib.kernel.sockets import RouteSocket, TamperingSocket
from frr_flexalgo.fib.kernel.steering import KernelSteering
from frr_flexalgo.fib.kernel.tunnel_filter import TUNNEL_TABLES
from frr_flexalgo.model.prefix import Prefix
from frr_flexalgo.model.problems import Code, Problem
from frr_flexalgo.model.results import ClassCount
from frr_flexalgo.model.settings import FibSettings
from frr_flexalgo.model.tables import TableId, TableKind
from frr_flexalgo.model.topology import Steering
from frr_flexalgo.rib.state import DesiredState, Entries, RouteKind

RULES = "the rules for steering"

_AS_FOUND = DesiredState(tables=None, tunnels=None)
_ROUND_S = 1
_RETRY_ROUNDS = 5
_PACE_S = 0.005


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
        self._fib = fib
        self._on_change, self._on_tampering = on_change, on_tampering
        self.state, self._plan = _AS_FOUND, Plan()
        self._in_sync = False
        self._is_clearing = False
        self._fell_behind = asyncio.Event()

        self.netlink = netlink = RouteSocket()
        self._addresses = LocalAddresses(netlink, fib.protocol, versions)
        self._routes = KernelRoutes(netlink, fib, versions, self._owns)
        self._tunnel = TunnelDevice(netlink, fib.tunnel_port)
        self._nftables = Nftables(self._apply_again)
        self._steering = KernelSteering(
            netlink, self._nftables, fib, versions, self._apply_again, self._tampered
        )
        self._tampering = TamperingSocket(netlink.port, fib.protocol, METRIC)
        self._tampering.watch(versions, self._check_routes)

    def close(self) -> None:
        """Leave everything in the kernel as it is."""
        locks = self._addresses.lock, self._tunnel.lock
        for part in (self._nftables, self._steering, self._tampering, self.netlink, *locks):
            part.close()

    def apply(self, state: DesiredState, *, verify: bool) -> None:
        """Write how the kernel differs from `state`. With `verify`, read the kernel first."""
        before, self.state = self.state, state
        self._routes.behind.clear()
        if verify or state.local_addresses != before.local_addresses:
            self._addresses.write(state.local_addresses)
        if state.tables is None:
            return
        # The first time, a lock is also needed to remove what an earlier run has left.
        if state.tunnels or (before.tunnels is None and state.tunnels is not None):
            self._tunnel.lock.take()
        needs_lock = (state.steered or before.tables is None) and self._fib.backend != "none"
        if needs_lock and not self._steering.lock.held and self._steering.lock.take():
            self._in_sync = False
        try:
            self._write(state, verify=verify)
        except OSError as error:
            text = f"cannot update the kernel's routes: {error.strerror}"
            self.problems = [Problem(Code.FIB_UNAVAILABLE, "", text)]
        else:
            self._release_locks(state)
        self._in_sync = not self.problems
        if self._routes.behind:
            self._fell_behind.set()

    def _release_locks(self, state: DesiredState) -> None:
        for lock, wanted in (
            (self._tunnel.lock, state.tunnels),
            (self._steering.lock, state.steered or self._steering.inherits),
        ):
            if lock.held and not (wanted or self._nftables.busy or self._routes.behind):
                lock.close()
                self._nftables.want(self._own_nftables(), verify=False)

    def extend_lease(self) -> None:
        """Keep steering for another hold time. Any thread may call this."""
        self._steering.lease.extend()

    def drained(self) -> None:
        """Remove what was kept only because other routers might still rely on it."""
        self._steering.drained()
        self._apply_again()

    def _write(self, state: DesiredState, *, verify: bool) -> None:
        # A replacement overwrites any route with the same prefix and metric, even another
        # program's. So read the tables first unless what is installed is known.
        changed = self._choose_sources() | self._tampering.drain()
        if (verify or changed or not self._in_sync) and self._fib.backend != "none":
            self._steering.rules.forget()
            self._routes.load()
        planned = self._plan = self._steering.plan(state, waits_for_drain=not self._is_clearing)
        planned.nftables |= self._tunnel.rulesets(state)
        self.problems, changes = [], self._routes.steered_changes
        later = [p for p in planned.routes if p.table in planned.vacated or self._is_inherited(p)]
        for place, layer in planned.routes.items():
            if place in later:
                self._routes.put_off(place)
            else:
                self.problems += self._routes.write(place, layer)
        self._nftables.want(self._own_nftables(), verify=verify)
        if state.tunnels is not None:
            self._tunnel.write(state.tunnels, self._nftables, verify=verify)
        if has_final_rules := self._write_rules(state):
            for place in later:
                self.problems += self._routes.write(place, planned.routes[place])
        self.problems += self._routes.remove_others(
            lambda place: (
                place in planned.routes or (self._is_steered(place) and not has_final_rules)
            )
        )
        if changes != self._routes.steered_changes:
            self._steering.routes_changed()

    def _write_rules(self, state: DesiredState) -> bool:
        """Returns whether no class can still reach a table that it is to leave."""
        if state.steered and not self._steering.lock.held:
            self.problems.append(obstacle("", "another sidecar steers with this fib.protocol"))
        if any(self._is_new_and_steered(place) for place in self._routes.behind):
            return False
        try:
            return self._steering.write()
        except OSError as error:
            self.problems.append(obstacle("", f"the kernel refuses a rule: {error.strerror}"))
            # Where a table must not fall back, stale rules beat a leak.
            if all(table.falls_back for table in state.steered.values()):
                self._steering.rules.write({})
            return False

    def _choose_sources(self) -> bool:
        return self._routes.sources.choose(self.state.sources, self.state.source_probes)

    def _is_steered(self, place: Place) -> bool:
        return place.table != self._fib.table

    def _is_new_and_steered(self, place: Place) -> bool:
        """Whether a place is in a table that is still to get its rules."""
        return place.table in self._plan.steered and place.table not in self._steering.tables

    def _is_inherited(self, place: Place) -> bool:
        return self._steering.inherits and self._is_steered(place)

    def _owns(self, table: int) -> bool:
        if numbers.is_for_steering(self._fib, table):
            return bool(self._steering.lock.held)
        return table == self._fib.table and self._fib.backend != "none"

    def _own_nftables(self) -> dict[str, Ruleset]:
        """Each table whose lock is held, as planned; empty for one that is not wanted."""
        names = TUNNEL_TABLES if self._tunnel.lock.held else ()
        of_tunnels = {name: self._plan.nftables.get(name, Ruleset()) for name in names}
        return self._steering.rulesets() | of_tunnels

    def _apply_again(self) -> None:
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
        await asyncio.gather(self._steering.maintain(), self._patrol(), self._keep_pace())

    async def _keep_pace(self) -> None:
        while True:
            await self._fell_behind.wait()
            await self._catch_up()
            self._fell_behind.clear()

    async def _catch_up(self) -> None:
        """Write the routes that were held back for zebra, as soon as it has room for them."""
        while self._routes.behind:
            await asyncio.sleep(_PACE_S)
            if self._routes.pacer.has_caught_up():
                self._apply_again()

    async def _patrol(self) -> None:
        for rounds in count(1):
            await asyncio.sleep(_ROUND_S)
            self._routes.pacer.set_aside()
            if self.state.local_addresses or self._addresses.problem:
                self._addresses.write(self.state.local_addresses)
            # A source address comes and goes without an event, as when it has passed DAD.
            if self._choose_sources():
                self._tampered()
            if self._tunnel.follow_neighbors(self.state):
                self._apply_again()
            if rounds % _RETRY_ROUNDS == 0 and (self._nftables.errors or self._tunnel.problem):
                self._nftables.repair()
                self._apply_again()

    @property
    def limits(self) -> list[Problem]:
        """What else is missing, although the router counts as synced."""
        return [
            *self._routes.sources.limits,
            *filter(None, (self._addresses.problem, self._tunnel.problem)),
            *self._steering.limits,
        ]

    @property
    def advice(self) -> list[str]:
        return self._steering.advice

    @property
    def claimed(self) -> frozenset[Prefix]:
        """The parts of a default route that earlier policy rules take."""
        return self._steering.claimed

    @property
    def steering(self) -> Steering:
        """The classes that may be advertised now."""
        return self._steering.classes

    @property
    def draining(self) -> bool:
        """Whether something stays in the kernel until `drained` is called."""
        return self._steering.draining

    @property
    def tunnel_ends(self) -> frozenset[Prefix]:
        return self._tunnel.ends

    @property
    def settled(self) -> bool:
        """False while `steering` and `tunnel_ends` are yet to be known."""
        if self._routes.behind:
            return False
        pending = map(self._nftables.is_pending, self._plan.nftables)
        return self.state.tunnels is not None and self._steering.has_checked and not any(pending)

    def installed(self, table: TableId) -> Entries:
        """The primary routes that the kernel is believed to have in a table."""
        number = numbers.steered_table(self._fib, table.dscp) if table.classes else self._fib.table
        return self._routes.installed.get(Place(number, METRIC), {})

    def class_counts(self) -> dict[int, tuple[ClassCount, ...]]:
        """What has been steered towards a neighbour, by algorithm."""
        return self._steering.class_counts()

    def last_resorts(self) -> dict[TableKind, list[Prefix]]:
        """The prefixes that have a last resort in the kernel, in each kind of table.

        Of the steered tables' last resorts, only the unreachable routes count.
        """
        table = self._fib.table
        routes = self._routes.dump(RouteKind.UNREACHABLE) + self._routes.dump(
            RouteKind.THROW, table
        )
        return {
            TableKind.ALGORITHMS: sorted({r.prefix for r in routes if r.owner.table == table}),
            TableKind.STEERED: sorted({r.prefix for r in routes if r.owner.table != table}),
        }

    def holdings(self) -> tuple[int, list[str]]:
        """How many routes of this protocol number the kernel has, and the names of the rest."""
        has_rules = any(rules.own for rules in self._steering.rules.dump().values())
        links = (self._tunnel.link, self._addresses.link)
        names = [link.name for link in links if link.exists()]
        return len(self._routes.dump()), names + ([RULES] if has_rules else [])

    def audit(self) -> Iterator[str]:
        """Read the kernel, and say in words what `apply` would have to write."""
        state = self.state
        if state.tables is not None and self._fib.backend != "none":
            yield from self._routes.audit(self._plan.routes, self._is_inherited)
        if state.steered and not (self._steering.tables or self._steering.inherits):
            yield "no rules lead to the steered tables"
        else:
            yield from self._steering.audit()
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
        self.state, self._is_clearing = _AS_FOUND, True
        self.apply(DesiredState(), verify=True)
        while self._routes.behind or self._nftables.busy:
            await self._catch_up()
            await self._nftables.flush()
        return [*(problem.text for problem in self.problems), *self._nftables.errors.values()]
