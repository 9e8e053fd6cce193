"""Puts the rules and the classifier in force, and says which classes may be advertised.

On the way in, the kernel changes first and `classes` after it. On the way out, `classes` changes
first, and the kernel keeps steering, with `draining` true, until `drained` is called.
"""

import asyncio
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import suppress

from frr_flexalgo.fib.kernel.classifier import ALARM, LEASE, class_of_counter, classifier_name
from frr_flexalgo.fib.kernel.lease import Lease, Term
from frr_flexalgo.fib.kernel.marker import marker_name
from frr_flexalgo.fib.kernel.nftables import Nftables
from frr_flexalgo.fib.kernel.obstacles import Watch, clash_with_rules, obstacle
from frr_flexalgo.fib.kernel.plan import Facts, Plan, plan
from frr_flexalgo.fib.kernel.rules import Rule, RuleList, Rules, differing
from frr_flexalgo.fib.kernel.rulesets import Ruleset
from frr_flexalgo.fib.kernel.sockets import RouteSocket
from frr_flexalgo.model.dscp import ALL_CLASSES
from frr_flexalgo.model.prefix import Prefix
from frr_flexalgo.model.problems import Code, Problem
from frr_flexalgo.model.results import ClassCount
from frr_flexalgo.model.settings import FibSettings
from frr_flexalgo.model.tables import TableId
from frr_flexalgo.model.topology import Steering
from frr_flexalgo.rib.state import DesiredState
from frr_flexalgo.sockets import Lock

_LOOK_S = 0.5
_SETTLING_S = 0.1
"""How long after a change of routes the guard may still catch packets that were under way."""


class KernelSteering:
    """For each state call `plan`, then write the routes and `rulesets`, and then call `write`.

    `on_news` is called when that should be done again. Methods that read or write rules may raise
    OSError.
    """

    def __init__(
        self,
        netlink: RouteSocket,
        nftables: Nftables,
        fib: FibSettings,
        versions: Sequence[int],
        on_news: Callable[[], None],
        on_tampering: Callable[[], None],
    ) -> None:
        self.lock = Lock(f"the IPv{v} rules of protocol {fib.protocol}" for v in versions)
        self.rules = Rules(netlink, fib, versions, on_tampering)
        self.lease = Lease()
        self.tables: dict[int, TableId] = {}
        """The tables that this run's rules lead to, by number."""
        self.inherits = False
        """An earlier run's steered tables, rules and classifier must stay until `drained`."""
        self._nftables, self._fib, self._versions = nftables, fib, versions
        self._on_news = on_news
        self._now = asyncio.get_running_loop().time
        self._name = classifier_name(fib.protocol, versions)
        self._watch = Watch(netlink, nftables, fib, versions, self._look)
        self._plan = Plan()
        self._has_started = False
        self._inherited: Steering = frozenset()
        self._wanted: Steering = frozenset()
        self._steered: Steering = frozenset()
        self._in_force: dict[int, frozenset[int]] | None = None
        self._obstacles: list[Problem] = []
        self._withdrawn = False
        self._handover_s = 0.0
        self._lease_error: str | None = None
        self._was_checked = True
        self._routes_changed = asyncio.Event()

    def close(self) -> None:
        for part in (self._watch, self.rules, self.lock):
            part.close()

    @property
    def classes(self) -> Steering:
        """What may be advertised now."""
        if self._obstacles:
            return frozenset()
        taken = self._watch.findings.taken
        return frozenset(one for one in self._steered & self._wanted if one[1] not in taken)

    @property
    def draining(self) -> bool:
        return self.inherits or (bool(self._obstacles) and not self._withdrawn)

    def drained(self) -> None:
        """Let the next `plan` remove what was kept for other routers."""
        self.inherits, self._withdrawn = False, bool(self._obstacles)

    @property
    def limits(self) -> list[Problem]:
        problems = [*self._obstacles, *self._watch.findings.warnings]
        name = marker_name(self._fib.protocol, self._versions)
        if cause := self._nftables.errors.get(name):
            text = f"steer.match marks no packet: cannot write the table {name}: {cause}"
            problems.append(Problem(Code.STEERING, "steer.match", text))
        return problems

    @property
    def claimed(self) -> frozenset[Prefix]:
        """The parts of a default route that earlier rules take."""
        return self._watch.findings.claimed

    @property
    def advice(self) -> list[str]:
        return list(self._watch.findings.advice)

    @property
    def has_checked(self) -> bool:
        """False until the first check for obstacles has ended."""
        return self._watch.has_checked

    def plan(self, state: DesiredState, *, waits_for_drain: bool) -> Plan:
        """The plan for everything, given what stands in the way of steering."""
        if not self.lock.held:
            self._watch.follow(DesiredState(), {})
            self._has_started, self._obstacles, self._wanted = False, [], frozenset()
            self._plan = plan(state, self._fib, Facts({}, matches_dscp=False))
            return self._plan
        found = self.rules.read()
        self._wanted, self._handover_s = _steering_of(state.steered), state.handover_s
        if not self._has_started:
            self._inherit(found)
        if not waits_for_drain or (self._inherited and self._inherited <= self._wanted):
            self.inherits = False
        self._watch.follow(state, found)
        self._was_checked = self.has_checked
        facts = Facts(
            found,
            matches_dscp=bool(state.steered) and self.rules.match_dscp,
            in_force=self._in_force,
            surroundings=self._watch.findings.surroundings,
            withdrawn=self._withdrawn,
            # Another text might be written where this one fails, and so seem to end the obstacle.
            keeps_classifier=self._name in self._nftables.errors,
        )
        self._plan = plan(state, self._fib, facts)
        self._obstacles = list(self._find_obstacles())
        has_rules = any(rules.own for rules in found.values())
        self._withdrawn = bool(self._obstacles) and (self._withdrawn or not has_rules)
        if self._withdrawn != facts.withdrawn:
            self._plan = plan(state, self._fib, facts._replace(withdrawn=self._withdrawn))
        return self._plan

    def _inherit(self, found: Mapping[int, RuleList]) -> None:
        """Learn from the counters' names which classes an earlier run has steered."""
        self._has_started = True
        self.inherits = any(rules.own for rules in found.values())
        counters = self._nftables.counters(self._name) if self.inherits else {}
        self._inherited = frozenset(filter(None, map(class_of_counter, counters)))
        # Once the lease has ended, no router relies on those classes, and none may be told to.
        is_leased = self._nftables.has_elements(self._name, LEASE)
        self._steered = self._inherited if is_leased else frozenset()
        tables = (table for rules in found.values() for table in rules.own_tables)
        self._in_force = dict.fromkeys(tables, ALL_CLASSES) if self._inherited else None

    def _find_obstacles(self) -> Iterator[Problem]:
        if not self._plan.classifier:
            return
        if self._plan.obstacle:
            yield obstacle("rules", self._plan.obstacle)
        if cause := self._nftables.errors.get(self._name):
            yield obstacle("nftables", f"cannot write the table {self._name}: {cause}")
        elif self._lease_error:
            yield obstacle("lease", f"cannot renew the lease in nftables: {self._lease_error}")
        yield from clash_with_rules(self._plan.classifier)
        yield from self._watch.findings.obstacles

    @property
    def _waits(self) -> bool:
        return self.inherits or not self.has_checked

    def rulesets(self) -> dict[str, Ruleset]:
        """The tables of nftables to write now. One that is not wanted is empty."""
        if not self.lock.held or self._waits:
            return {}
        families = self._versions, *([version] for version in self._versions)
        namers = classifier_name, marker_name
        names = (name(self._fib.protocol, versions) for name in namers for versions in families)
        return {name: self._plan.nftables.get(name, Ruleset()) for name in names}

    def write(self) -> bool:
        """Write the rules as far as nftables is ready for them. Returns whether they are final."""
        planned = self._plan
        if self._waits:
            return False
        if not self.lock.held:
            return True
        is_kept = self.draining and (planned.obstacle or self._name in self._nftables.errors)
        if is_kept or self._nftables.is_pending(self._name):
            if self._in_force is not None:
                for number, table in planned.steered.items():
                    self._in_force[number] = table.classes.union(self._in_force.get(number, ()))
            if planned.interim_rules and not is_kept:
                own = {version: found.own for version, found in self.rules.read().items()}
                self._write_rules(own | planned.interim_rules)
            return False
        # Where a table must not fall back, stale rules beat a leak.
        if not (planned.obstacle and planned.steered):
            self._write_rules(planned.rules)
            self._in_force = {number: table.classes for number, table in planned.steered.items()}
        self.tables = {} if planned.obstacle else planned.steered
        self._steered = _steering_of(self.tables.values())
        return True

    def _write_rules(self, rules: Mapping[int, list[Rule]]) -> None:
        try:
            self.rules.write(rules)
        except OSError:
            self.rules.forget()
            self.tables, self._steered = {}, frozenset()
            raise

    def audit(self) -> Iterator[str]:
        if self.lock.held and not (self._waits or self.draining or self._plan.obstacle):
            for version in differing(self.rules.dump(), self._plan.rules):
                yield f"the IPv{version} rules for steering are not as computed"

    def class_counts(self) -> dict[int, tuple[ClassCount, ...]]:
        counters = self._nftables.counters(self._name) if self._steered else {}
        found: dict[int, tuple[ClassCount, ...]] = {}
        by_class = {one: n for name, n in counters.items() if (one := class_of_counter(name))}
        for (algorithm, dscp), count in sorted(by_class.items()):
            found[algorithm] = (*found.get(algorithm, ()), ClassCount(dscp, *count))
        return found

    def routes_changed(self) -> None:
        """Note that the routes of a steered table have just changed."""
        self._watch.catches.routes_changed(self._now())
        self._routes_changed.set()

    async def maintain(self) -> None:
        """Do what no event asks for, until cancelled."""
        await asyncio.gather(
            self._keep_looking(), self._keep_leasing(), self.lease.maintain(), self._end_alarms()
        )

    async def _keep_looking(self) -> None:
        while True:
            await asyncio.sleep(_LOOK_S)
            self._look()

    def _look(self) -> None:
        before = self._watch.findings, self._was_checked
        with suppress(OSError):
            self._watch.look(self.rules.read() if self._wanted else {})
        if (self._watch.findings, self.has_checked) != before:
            self._on_news()

    async def _keep_leasing(self) -> None:
        while True:
            await asyncio.sleep(_LOOK_S)
            # A withdrawal writes the table too, and must not seem to have mended its own cause.
            if self._nftables.is_pending(self._name) and not self._lease_error:
                self.lease.excuse_failures()
            self._follow_lease()
            if (error := self.lease.error if self.lease.term else None) != self._lease_error:
                self._lease_error = error
                self._on_news()

    def _follow_lease(self) -> None:
        wanted, lease, term = self._plan.classifier, self.lease, None
        # An earlier run's lease is renewed only for classes that are still advertised.
        if wanted and (self.classes or not self._waits):
            term = Term(wanted.table, wanted.versions, wanted.lease_s + self._handover_s)
        is_due = wanted and self._now() + _LOOK_S / 2 >= lease.renewed_at + wanted.renewal_s
        is_new, lease.term = term != lease.term, term
        if is_due or is_new:
            lease.extend()

    async def _end_alarms(self) -> None:
        """Packets that were caught during a reconvergence should not keep others off their path."""
        while True:
            await self._routes_changed.wait()
            self._routes_changed.clear()
            await asyncio.sleep(_SETTLING_S)
            if self._nftables.has_elements(self._name, ALARM):
                with suppress(OSError):
                    await self._nftables.empty(self._name, ALARM)


def _steering_of(tables: Iterable[TableId]) -> Steering:
    return frozenset((table.algorithm, dscp) for table in tables for dscp in table.classes)
