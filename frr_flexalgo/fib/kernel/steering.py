"""Steering in the kernel: a table for each group of classes, and the rules that lead to it.

The longest match must hold across that table and the main one. So for each prefix length, longest
first, one rule takes a longer route from the main table, and the next takes a steered route of
that length. A packet that neither takes goes on to the host's own routes.

Linux does not suppress a route of type unreachable for being too short. Those of `no_path = "drop"`
therefore have a table for each length.
"""

import socket
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import suppress
from itertools import chain

from frr_flexalgo.fib.kernel import rtnetlink as rt
from frr_flexalgo.fib.kernel.classifier import Classification, Classifier, MarkField
from frr_flexalgo.fib.kernel.nexthops import Nexthops
from frr_flexalgo.fib.kernel.routes import KernelTable
from frr_flexalgo.fib.kernel.rules import (
    EVENT_GROUPS,
    GOTO,
    LOOKUP,
    NOP,
    Rule,
    RuleList,
    Rules,
    Selector,
)
from frr_flexalgo.fib.kernel.sockets import EventSocket, RouteSocket
from frr_flexalgo.fib.kernel.unreachable import UnreachableRoutes
from frr_flexalgo.model.dscp import ALL_CLASSES, NETWORK_CONTROL
from frr_flexalgo.model.prefix import ADDRESS_BITS, Prefix
from frr_flexalgo.model.problems import Code, Problem
from frr_flexalgo.model.settings import MAIN_TABLE
from frr_flexalgo.model.topology import Steering
from frr_flexalgo.rib.state import DesiredRoutes, Hops, SteeredTable, SteeringPlan
from frr_flexalgo.sockets import try_lock

_TABLES_OF_A_PROTOCOL = 100_000
_IGP_PACKETS = (
    Selector(ip_protocol=89),
    # The kernel routes what FRR's ospfd sends, with a header of its own, as IPPROTO_RAW.
    Selector(ip_protocol=255, own_packets=True),
    Selector(ip_protocol=17, port=3784, own_packets=True),  # Single-hop BFD
)
_Lengths = set[tuple[int, int]]
"""IP versions with prefix lengths."""


class KernelSteering:
    """Owns the rules that have the number `protocol`, and the tables whose numbers start with it.

    `on_change` is called when another program has changed the rules or the nftables table, and
    should have `write` called again.
    """

    def __init__(
        self,
        netlink: RouteSocket,
        nexthops: Nexthops,
        protocol: int,
        versions: Sequence[int],
        on_change: Callable[[], None],
    ) -> None:
        self.in_force: Steering = frozenset()
        """What the kernel now steers, and so what may be advertised."""
        self.limits: list[Problem] = []
        self.by_mark, self.field = False, MarkField(24)
        self.classifier = Classifier(protocol, versions, on_change)
        self.unreachable = UnreachableRoutes(netlink, self._unreachable_owner)
        self._netlink = netlink
        self._nexthops = nexthops
        self._protocol = protocol
        self._on_change = on_change
        self._rules = {
            version: Rules(netlink, protocol, version, self._is_own_table) for version in versions
        }
        self._has_dscp: bool | None = None
        self._tables: dict[int, KernelTable] = {}
        self._lengths: dict[int, _Lengths] = {}
        """The lengths in each table. `load` forgets them, since an update may have been missed."""
        self._guarded: tuple[object, _Lengths] = None, set()
        self._seen: list[RuleList] = []
        """The kernel's rules after the last `write`."""
        self._written: object = None
        self._events: EventSocket | None = None
        self._locks: list[socket.socket] = []
        self._may_have_leftovers = True

    def close(self) -> None:
        """Leave the rules and routes in place."""
        self.classifier.close()
        if self._events:
            self._events.close()
        for lock in self._locks:
            lock.close()
        self._events, self._locks = None, []

    def has_rules(self) -> bool:
        return any(rules.read().own for rules in self._rules.values())

    @property
    def used_hops(self) -> Iterator[Hops]:
        return (hops for table in self._tables.values() for hops in table.installed.values())

    def owns(self, route: rt.KernelRoute) -> bool:
        return self._is_own_table(route.owner.table)

    def _is_own_table(self, number: int) -> bool:
        return number // _TABLES_OF_A_PROTOCOL == self._protocol

    def load(self, routes: Sequence[rt.KernelRoute]) -> None:
        """Record the routes read from the steering tables as installed. Each passed `owns`."""
        self.unreachable.load(routes)
        by_class = defaultdict(list)
        for route in routes:
            if (dscp := route.owner.table % _TABLES_OF_A_PROTOCOL) in ALL_CLASSES:
                by_class[dscp].append(route)
        self._tables, self._lengths, self._written = {}, {}, None
        for dscp, found in by_class.items():
            self._table(dscp).load(found)

    def write(self, plan: SteeringPlan) -> list[Problem]:
        """Routes first, then the rules that lead to them. Returns why the kernel differs."""
        if not (plan.tables or self._locks or self._may_have_leftovers):
            return []
        self._may_have_leftovers = False
        if not self._lock():
            return (
                [_problem("another sidecar steers with this fib.protocol")] if plan.tables else []
            )
        problems = []
        for table in plan.tables:
            dscp, routes = min(table.classes), table.routes
            if routes.update.full or dscp not in self._lengths:
                self._lengths[dscp] = _lengths(chain(routes.primary, routes.backup))
            self._lengths[dscp] |= _lengths(routes.update.changed)
            problems += self._table(dscp).write(routes)
        problems += self.unreachable.write(plan.guarded)
        if plan.guarded is not self._guarded[0]:
            self._guarded = plan.guarded, _lengths(plan.guarded)
        try:
            self._steer(plan)
        except OSError as error:
            problems.append(_problem(error.strerror or ""))
            if not any(table.drops for table in plan.tables):  # Stale rules beat a leak.
                self._steer(SteeringPlan())
        for dscp in self._tables.keys() - {min(table.classes) for table in plan.tables}:
            self._tables.pop(dscp).write(DesiredRoutes())
        if not plan.tables:
            self.close()
        return problems

    def _lock(self) -> bool:
        if not self._locks:
            names = (f"the IPv{v} rules of protocol {self._protocol}" for v in self._rules)
            self._locks = list(filter(None, map(try_lock, names)))
        if len(self._locks) < len(self._rules):
            self.close()
        return bool(self._locks)

    def _table(self, dscp: int) -> KernelTable:
        if dscp not in self._tables:
            owner = rt.Owner(self._number(dscp), self._protocol)
            self._tables[dscp] = KernelTable(self._netlink, self._nexthops, owner)
        return self._tables[dscp]

    def _number(self, dscp: int) -> int:
        """The table of the group whose lowest class this is."""
        return self._protocol * _TABLES_OF_A_PROTOCOL + dscp

    def _unreachable_number(self, length: int) -> int:
        return self._number(1000 + length)

    def _unreachable_owner(self, prefix: Prefix) -> rt.Owner:
        return rt.Owner(self._unreachable_number(prefix.length), self._protocol)

    def _steer(self, plan: SteeringPlan) -> None:
        """Write the rules and the classifier, or with an empty plan remove them."""
        self.in_force = frozenset()
        if plan.tables and self._events is None:
            self._events = EventSocket()
            self._events.listen(sum(EVENT_GROUPS[v] for v in self._rules), self._check_rules)
        if plan.tables and self._has_dscp is None:
            self._has_dscp = any(rules.can_match_dscp() for rules in self._rules.values())
        wanted = {version: list(self._block(plan, version)) for version in self._rules}
        self.limits = []
        found = self._seen if wanted == self._written else self._read_rules()
        if plan.tables:
            self._classify(plan, found)
        if wanted != self._written:
            self._written = None
            self._write_rules(wanted)
            self._written = wanted
        if not plan.tables:
            self.classifier.remove()
            if len(self._rules) > 1:  # An OSPF sidecar has a table for its one family.
                for version in self._rules:
                    Classifier(self._protocol, [version], self._on_change).remove()
        self.in_force = frozenset((t.algorithm, dscp) for t in plan.tables for dscp in t.classes)

    def _write_rules(self, wanted: dict[int, list[Rule]]) -> None:
        """Put each family's block just before the first rule that sends all to the main table.

        Other programs' policies thus come first. But wg-quick, for one, adds such a rule itself.
        """
        for version, rules in self._rules.items():
            found, block = rules.read(), []
            if wanted[version] and found.main_priority is not None:
                if (end := found.main_priority) < 2:
                    raise OSError(0, f"rule {end} sends every packet to the main table before")
                for rule in wanted[version]:
                    target = end if rule.action == GOTO else rule.target
                    block.append(rule._replace(priority=end - 1, target=target))
                block.append(Rule(end, NOP))
            elif wanted[version] and version == 4:  # With IPv6 off there are no IPv6 rules.
                raise OSError(0, "no rule sends every packet to the main table")
            if found.own != block or found.overtaken:
                rules.replace(found.own, block)
        self._seen = self._read_rules()

    def _read_rules(self) -> list[RuleList]:
        return [rules.read() for rules in self._rules.values()]

    def _check_rules(self) -> None:
        assert self._events is not None
        with suppress(OSError):
            if not self._events.drain() or self._read_rules() == self._seen:
                return
        self._written = None
        self._on_change()

    def _block(self, plan: SteeringPlan, version: int) -> Iterator[Rule]:
        """The rules for one family, without their priorities.

        Other classes do not jump past the block, though that would be quicker. They would also skip
        a rule of the same priority that another program adds while the sidecar is dead.
        """
        if not plan.tables:
            return
        yield Rule(0, GOTO, Selector(mark=self.field.skip))
        if any(NETWORK_CONTROL in table.classes for table in plan.tables):
            yield from (Rule(0, GOTO, selector) for selector in _IGP_PACKETS)
        rest = _catch_all(plan)
        for table in plan.tables:
            if table is rest:
                continue
            for dscp in sorted(table.classes):
                selector = Selector(mark=self.field.of(dscp)) if self._marks else Selector(dscp)
                yield from self._lookups(table, version, selector)
                if rest:
                    yield Rule(0, GOTO, selector)
        if rest:
            yield from self._lookups(rest, version, Selector())

    def _lookups(self, table: SteeredTable, version: int, selector: Selector) -> Iterator[Rule]:
        dscp, guarded = min(table.classes), self._guarded[1] if table.drops else set()
        for _, length in sorted(
            (x for x in self._lengths[dscp] | guarded if x[0] == version), reverse=True
        ):
            if length < ADDRESS_BITS[version]:
                yield Rule(0, LOOKUP, selector, MAIN_TABLE, longer_than=length)
            yield Rule(0, LOOKUP, selector, self._number(dscp), longer_than=length - 1)
            if (version, length) in guarded:
                yield Rule(0, LOOKUP, selector, self._unreachable_number(length))

    @property
    def _marks(self) -> bool:
        return self.by_mark or not self._has_dscp

    def _classify(self, plan: SteeringPlan, rules: Iterable[RuleList]) -> None:
        rest, tables = _catch_all(plan), plan.tables
        tested = frozenset(dscp for table in tables if table is not rest for dscp in table.classes)
        marked = tested if self._marks else frozenset()
        foreign = (mark for found in rules for mark in found.foreign_marks)
        wanted = Classification(
            algorithms=frozenset(table.algorithm for table in tables),
            leased=frozenset(dscp for table in tables if not table.drops for dscp in table.classes),
            holding_time_s=plan.holding_time_s,
            field=self.field,
            marked=marked,
            rerouted=tested - marked if 6 in self._rules else frozenset(),
            spared=frozenset(m for m in foreign if m.value and m.mask & self.field.mask),
        )
        try:
            self.classifier.apply(wanted, tables)
        except OSError as error:
            if marked:
                raise
            text = (
                "steered packets are not counted, and a sidecar that dies would go on steering "
                f"them: {error.strerror}"
            )
            self.limits = [Problem(Code.STEERING, "nftables", text)]


def _catch_all(plan: SteeringPlan) -> SteeredTable | None:
    """If every class is steered, the largest group. Its rules come last, and test nothing."""
    if sum(len(table.classes) for table in plan.tables) < len(ALL_CLASSES):
        return None
    return max(plan.tables, key=lambda table: len(table.classes))


def _lengths(prefixes: Iterable[Prefix]) -> _Lengths:
    return {(version, length) for version, _, length in prefixes}


def _problem(cause: str) -> Problem:
    return Problem(Code.STEERING, "", f"not steering: {cause}")
