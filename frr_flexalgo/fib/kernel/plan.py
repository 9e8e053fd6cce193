"""A `DesiredState` in the kernel's terms: numbered tables, policy rules and nftables. No I/O.

A packet of a steered class has one rule, which leads to its table. If that has no route for it, or
a throw route, the packet goes on to the host's own routes.
"""

from collections.abc import Collection, Iterable, Iterator, Mapping
from dataclasses import dataclass, field
from typing import NamedTuple

from frr_flexalgo.fib.kernel import numbers
from frr_flexalgo.fib.kernel.classifier import BFD_PORTS, OSPF, Classifier, Group
from frr_flexalgo.fib.kernel.guard import Fence, Surroundings, guarded
from frr_flexalgo.fib.kernel.marker import marker, marker_name
from frr_flexalgo.fib.kernel.marks import Mark, MarkField, assign_slots
from frr_flexalgo.fib.kernel.numbers import LAST_RESORT_METRIC, METRIC, Place
from frr_flexalgo.fib.kernel.rules import GOTO, LOOKUP, NOP, REFUSE, Rule, RuleList, Selector
from frr_flexalgo.fib.kernel.rulesets import Ruleset
from frr_flexalgo.model.dscp import ALL_CLASSES, NETWORK_CONTROL
from frr_flexalgo.model.prefix import Prefix
from frr_flexalgo.model.settings import MAIN_TABLE, FibSettings
from frr_flexalgo.model.tables import ALGORITHMS, TableId
from frr_flexalgo.rib.state import DesiredState, DesiredTable, Entries

_UDP, _RAW = 17, 255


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
    in_force: Mapping[int, frozenset[int]] | None = None
    """The classes that may reach each table. None if the rules have lost their classifier."""
    surroundings: Surroundings = Surroundings()
    withdrawn: bool = False
    """Tables that fall back are to have no rules, because of an obstacle."""
    keeps_classifier: bool = False
    """The classifier is to be the same as without `withdrawn`."""


@dataclass(slots=True)
class Plan:
    routes: dict[Place, Layer] = field(default_factory=dict)
    steered: dict[int, TableId] = field(default_factory=dict)
    """The tables that the rules lead to, by number."""
    rules: dict[int, list[Rule]] = field(default_factory=dict)
    """The rules of each IP version."""
    interim_rules: dict[int, list[Rule]] = field(default_factory=dict)
    """Rules that suit both the old marks and the new, for the time that nftables is written."""
    vacated: set[int] = field(default_factory=set)
    """The steered tables that some class is leaving. It must be gone before their routes change."""
    obstacle: str | None = None
    """Why there can be no rules."""
    classifier: Classifier | None = None
    nftables: dict[str, Ruleset] = field(default_factory=dict)
    """Each table of nftables, by its family and name."""


def plan(state: DesiredState, fib: FibSettings, facts: Facts) -> Plan:
    planned = Plan()
    if fib.backend != "none" and (algorithms := (state.tables or {}).get(ALGORITHMS)):
        if fib.backend == "netlink":
            planned.routes |= _unicast_layers(fib, fib.table, algorithms)
        planned.routes |= _last_resorts(fib.table, algorithms)
    if state.steered and facts.rules:
        _plan_steering(planned, state, fib, facts)
    return planned


def _unicast_layers(fib: FibSettings, number: int, table: DesiredTable) -> dict[Place, Layer]:
    return {
        Place(number, METRIC): Layer(table.primary, table.changed),
        numbers.backups(fib, number): Layer(table.backup, table.changed),
    }


def _last_resorts(number: int, table: DesiredTable) -> dict[Place, Layer]:
    return {Place(number, LAST_RESORT_METRIC): Layer(table.last_resort, table.changed)}


def _plan_steering(planned: Plan, state: DesiredState, fib: FibSettings, facts: Facts) -> None:
    by_mark, bits = fib.steer_by_mark or not facts.matches_dscp, MarkField(fib.mark_shift)
    wanted = {numbers.steered_table(fib, identity.dscp): identity for identity in state.steered}
    old_slots = _slots_in_use(facts, bits)
    slots = assign_slots(wanted, old_slots) if by_mark else {}
    groups = {}
    for number, identity in sorted(wanted.items()):
        table = state.steered[identity]
        planned.routes |= _unicast_layers(fib, number, table) | _last_resorts(number, table)
        mark = bits.value_of(slots.get(number, 0))
        groups[number] = Group(identity.algorithm, identity.classes, table.falls_back, mark)
        if not (facts.withdrawn and table.falls_back):
            planned.steered[number] = identity
    planned.vacated = _vacated(wanted, facts)

    mask, classified = bits.mask_for(slots.values()), planned.steered
    if facts.keeps_classifier:
        classified = wanted
    tested = (mark for found in facts.rules.values() for mark in found.foreign_marks)
    classifier = planned.classifier = Classifier(
        protocol=fib.protocol,
        versions=tuple(facts.rules),
        holding_time_s=state.holding_time_s,
        by_mark=by_mark,
        mask=mask,
        groups=tuple(group for number, group in groups.items() if number in classified),
        idle=tuple(group for number, group in groups.items() if number not in classified),
        spared=frozenset(mark for mark in tested if mark.value and mark.mask & mask),
        stamp_port=state.stamp_port,
    )
    planned.nftables[classifier.table] = guarded(classifier, facts.surroundings, _fences(state))
    if state.markings:
        name = marker_name(fib.protocol, classifier.versions)
        planned.nftables[name] = marker(classifier, state.markings, facts.surroundings)

    # Each block goes just before the first rule that sends all to the main table. Other programs'
    # policies thus come first. But wg-quick, for one, adds such a rule itself.
    for version, found in facts.rules.items():
        if (end := found.main_priority) is None:
            if version == 4:  # With IPv6 off there are no IPv6 rules.
                planned.obstacle = "no rule sends every packet to the main table"
        elif end < 2:
            planned.obstacle = f"rule {end} sends every packet to the main table before"
        else:
            with_rules = {number: groups[number] for number in planned.steered}
            longer_only = {
                number: [p for p in state.steered[identity].longer_only if p.version == version]
                for number, identity in planned.steered.items()
            }
            block = _block(classifier, with_rules, end)
            rules = planned.rules[version] = list(_with_refusals(block, longer_only))
            if found.own and facts.in_force is not None and (by_mark or old_slots):
                widest = bits.mask_for([*old_slots.values(), *slots.values()])
                planned.interim_rules[version] = _widened([*found.own, *rules], bits, widest)


def _fences(state: DesiredState) -> tuple[Fence, ...]:
    steered = state.steered.items()
    return tuple(Fence(t.classes, table.excluded) for t, table in steered if table.excluded)


def _slots_in_use(facts: Facts, bits: MarkField) -> dict[int, int]:
    """The slot by which the kernel's rules know each table."""
    if facts.in_force is None:
        return {}
    rules = (rule for found in facts.rules.values() for rule in found.own if rule.action == LOOKUP)
    slots = ((rule.target, bits.slot_of(rule.selector.mark)) for rule in rules)
    return {table: slot for table, slot in slots if slot and table != MAIN_TABLE}


def _vacated(wanted: Mapping[int, TableId], facts: Facts) -> set[int]:
    if facts.in_force is None:
        return {table for found in facts.rules.values() for table in found.own_tables}
    return {
        number
        for number, classes in facts.in_force.items()
        if number not in wanted or not classes <= wanted[number].classes
    }


def _block(classifier: Classifier, groups: Mapping[int, Group], end: int) -> Iterator[Rule]:
    """The rules for one family, which end at the priority `end`.

    Only the router's own packets ever jump past the block. A jump also skips any rule of the same
    priority that another program adds while the sidecar is dead.
    """
    if classifier.by_mark:
        for number, group in groups.items():
            yield Rule(end - 1, LOOKUP, Selector(mark=Mark(group.mark, classifier.mask)), number)
        return
    jumps = any(NETWORK_CONTROL in group.classes for group in groups.values())
    if jumps:
        yield from (Rule(end - 1, GOTO, own, end) for own in _link_local(classifier.stamp_port))
    unmarked = Mark(0, classifier.mask)
    for number, group in groups.items():
        if group.classes == ALL_CLASSES:
            yield Rule(end - 1, LOOKUP, Selector(mark=unmarked), number)
        else:
            for dscp in sorted(group.classes):
                yield Rule(end - 1, LOOKUP, Selector(dscp, unmarked), number)
    if jumps:
        yield Rule(end, NOP)


def _with_refusals(
    block: Iterable[Rule], longer_only: Mapping[int, Collection[Prefix]]
) -> Iterator[Rule]:
    """After each steered table's rule, those that let its packets take only a longer route."""
    for rule in block:
        yield rule
        prefixes = longer_only[rule.target] if rule.action == LOOKUP else ()
        for prefix in sorted(prefixes, key=lambda prefix: -prefix.length):
            inside = rule._replace(destination=prefix if prefix.length else None)
            yield inside._replace(target=MAIN_TABLE, longer_than=prefix.length)
            yield inside._replace(action=REFUSE, target=0)


def _link_local(stamp_port: int | None) -> Iterator[Selector]:
    """The router's own OSPF, BFD and STAMP packets, which are all of the class CS6."""
    yield Selector(ip_protocol=OSPF, own_packets=True)
    # The kernel routes what FRR's ospfd sends, with a header of its own, as IPPROTO_RAW.
    yield Selector(ip_protocol=_RAW, own_packets=True)
    yield from (Selector(ip_protocol=_UDP, port=port, own_packets=True) for port in BFD_PORTS)
    if stamp_port:
        yield Selector(ip_protocol=_UDP, port=stamp_port, own_packets=True)
        yield Selector(ip_protocol=_UDP, source_port=stamp_port, own_packets=True)


def _widened(rules: Iterable[Rule], bits: MarkField, mask: int) -> list[Rule]:
    """The rules, once each, with this mask wherever they test for a slot."""
    found = []
    for rule in rules:
        if slot := bits.slot_of(rule.selector.mark):
            found.append(rule._replace(selector=Selector(mark=Mark(bits.value_of(slot), mask))))
        else:
            found.append(rule)
    return sorted(dict.fromkeys(found), key=lambda rule: (rule.priority, rule.action != GOTO))
