"""A `DesiredState` in the kernel's terms: numbered tables, policy rules and nftables. No I/O.

The longest match must hold across a steered table and the main one. So for each prefix length,
longest first, one rule takes a longer route from the main table, and the next takes a steered route
of that length. A packet that neither takes goes on to the host's own routes.
"""

from collections.abc import Collection, Iterable, Iterator, Mapping
from dataclasses import dataclass, field
from typing import NamedTuple

from frr_flexalgo.fib.kernel import numbers, rulesets
from frr_flexalgo.fib.kernel.numbers import LAST_RESORT_METRIC, METRIC, Place
from frr_flexalgo.fib.kernel.rules import GOTO, LOOKUP, NOP, Rule, RuleList, Selector
from frr_flexalgo.fib.kernel.rulesets import Classifier, MarkField
from frr_flexalgo.model.dscp import ALL_CLASSES, NETWORK_CONTROL
from frr_flexalgo.model.prefix import ADDRESS_BITS, Prefix
from frr_flexalgo.model.settings import MAIN_TABLE, FibSettings
from frr_flexalgo.model.tables import ALGORITHMS, TableId
from frr_flexalgo.rib.state import DesiredState, DesiredTable, Entries

_IGP_PACKETS = (
    Selector(ip_protocol=89),
    # The kernel routes what FRR's ospfd sends, with a header of its own, as IPPROTO_RAW.
    Selector(ip_protocol=255, own_packets=True),
    Selector(ip_protocol=17, port=3784, own_packets=True),  # Single-hop BFD
)

_Steered = Mapping[TableId, DesiredTable]


class Layer(NamedTuple):
    """The routes for one place. `changed` is as in `DesiredTable`."""

    routes: Entries
    changed: Collection[Prefix] = ()


class Facts(NamedTuple):
    """What a plan depends on in the kernel."""

    rules: Mapping[int, RuleList]
    """The rules of each of the sidecar's IP versions. Without these, nothing is steered."""
    matches_dscp: bool
    """Whether a rule can test the DSCP. Otherwise it tests a mark that nftables sets."""


@dataclass(slots=True)
class Plan:
    routes: dict[Place, Layer] = field(default_factory=dict)
    steered: dict[int, TableId] = field(default_factory=dict)
    """The steered tables, by number."""
    rules: dict[int, list[Rule]] = field(default_factory=dict)
    """The rules of each IP version."""
    vacated: set[int] = field(default_factory=set)
    """The steered tables that some class is leaving. It must be gone before their routes change."""
    obstacle: str | None = None
    """Why there can be no rules."""
    classifier: Classifier | None = None
    nftables: dict[str, str] = field(default_factory=dict)
    """The text of each nftables table, by its family and name."""


def plan(state: DesiredState, fib: FibSettings, facts: Facts) -> Plan:
    planned = Plan()
    if fib.backend != "none" and (algorithms := (state.tables or {}).get(ALGORITHMS)):
        if fib.backend == "netlink":
            planned.routes |= _unicast_layers(fib, fib.table, algorithms)
        planned.routes[Place(fib.table, LAST_RESORT_METRIC)] = Layer(algorithms.last_resort)
    steered = state.steered
    if steered and facts.rules:
        _plan_steering(planned, steered, fib, facts, state.holding_time_s)
    if state.tunnels:
        planned.nftables |= rulesets.tunnel_tables(state.tunnels, fib.tunnel_port)
    return planned


def _unicast_layers(fib: FibSettings, number: int, table: DesiredTable) -> dict[Place, Layer]:
    return {
        Place(number, METRIC): Layer(table.primary, table.changed),
        numbers.backups(fib, number): Layer(table.backup, table.changed),
    }


def _plan_steering(
    planned: Plan, steered: _Steered, fib: FibSettings, facts: Facts, holding_time_s: int
) -> None:
    for identity, table in steered.items():
        number = numbers.steered_table(fib, identity.dscp)
        planned.steered[number] = identity
        planned.routes |= _unicast_layers(fib, number, table)
        if table.last_resort:  # They are alike in all steered tables that have any.
            planned.routes[numbers.steered_last_resorts(fib)] = Layer(table.last_resort)
    by_mark = fib.steer_by_mark or not facts.matches_dscp
    classifier = planned.classifier = _classifier(steered, fib, facts, holding_time_s, by_mark)
    planned.nftables[classifier.table] = rulesets.classifier_table(classifier)
    # Each block goes just before the first rule that sends all to the main table. Other programs'
    # policies thus come first. But wg-quick, for one, adds such a rule itself.
    for version, found in facts.rules.items():
        if (end := found.main_priority) is None:
            if version == 4:  # With IPv6 off there are no IPv6 rules.
                planned.obstacle = "no rule sends every packet to the main table"
        elif end < 2:
            planned.obstacle = f"rule {end} sends every packet to the main table before"
        else:
            planned.rules[version] = list(_block(steered, fib, version, end, by_mark))
            if found.own != planned.rules[version]:
                before, after = (_tables_of(r, fib) for r in (found.own, planned.rules[version]))
                planned.vacated.update(n for dscp, n in before.items() if after.get(dscp) != n)


def _tables_of(rules: Iterable[Rule], fib: FibSettings) -> dict[int, int]:
    """The steered table that these rules send each class to."""
    field, first = MarkField(fib.mark_shift), numbers.steered_table(fib, 0)
    found: dict[int, int] = {}
    for _, action, selector, table, _ in rules:
        if action == LOOKUP and table - first in ALL_CLASSES:
            dscp = field.class_of(selector.mark) if selector.dscp is None else selector.dscp
            found = dict.fromkeys(ALL_CLASSES if dscp is None else [dscp], table) | found
    return found


def _classifier(
    steered: _Steered, fib: FibSettings, facts: Facts, holding_time_s: int, by_mark: bool
) -> Classifier:
    field, rest = MarkField(fib.mark_shift), _catch_all(steered)
    tested = frozenset(dscp for table in steered if table != rest for dscp in table.classes)
    foreign = (mark for found in facts.rules.values() for mark in found.foreign_marks)
    marked = tested if by_mark else frozenset()
    # A class keeps its mark until the rules that test for it have gone.
    in_use = {rule.selector.mark for found in facts.rules.values() for rule in found.own}
    still_tested = set(map(field.class_of, in_use))
    marked = marked.union(*(table.classes & still_tested for table in steered))
    return Classifier(
        protocol=fib.protocol,
        versions=tuple(facts.rules),
        algorithms=frozenset(table.algorithm for table in steered),
        leased=frozenset().union(*(t.classes for t, table in steered.items() if table.falls_back)),
        holding_time_s=holding_time_s,
        field=field,
        marked=marked,
        rerouted=tested if 6 in facts.rules and not by_mark else frozenset(),
        spared=frozenset(mark for mark in foreign if mark.value and mark.mask & field.mask),
    )


def _block(
    steered: _Steered, fib: FibSettings, version: int, end: int, by_mark: bool
) -> Iterator[Rule]:
    """The rules for one family, which end at the priority `end`.

    Other classes do not jump past the block, though that would be quicker. They would also skip
    a rule of the same priority that another program adds while the sidecar is dead.
    """

    def lookups(identity: TableId, selector: Selector) -> Iterator[Rule]:
        table, number = steered[identity], numbers.steered_table(fib, identity.dscp)
        for length in sorted((n for v, n in table.lengths if v == version), reverse=True):
            if length < ADDRESS_BITS[version]:
                yield Rule(end - 1, LOOKUP, selector, MAIN_TABLE, longer_than=length)
            yield Rule(end - 1, LOOKUP, selector, number, longer_than=length - 1)
            if table.last_resort:
                last_resorts = numbers.steered_last_resorts(fib).table_for(length)
                yield Rule(end - 1, LOOKUP, selector, last_resorts)

    field, rest = MarkField(fib.mark_shift), _catch_all(steered)
    yield Rule(end - 1, GOTO, Selector(mark=field.skip), end)
    if any(NETWORK_CONTROL in table.classes for table in steered):
        yield from (Rule(end - 1, GOTO, selector, end) for selector in _IGP_PACKETS)
    for dscp, table in sorted((dscp, t) for t in steered if t != rest for dscp in t.classes):
        selector = Selector(mark=field.of(dscp)) if by_mark else Selector(dscp)
        yield from lookups(table, selector)
        if rest:
            yield Rule(end - 1, GOTO, selector, end)
    if rest:
        # Every packet that gets here matches. A rule that names nothing cannot be deleted alone.
        yield from lookups(rest, Selector(mark=field.skip, inverted=True))
    yield Rule(end, NOP)


def _catch_all(steered: Collection[TableId]) -> TableId | None:
    """If every class is steered, the table that has most. Its rules come last, for any class."""
    if sum(len(table.classes) for table in steered) < len(ALL_CLASSES):
        return None
    return max(steered, key=lambda table: len(table.classes))
