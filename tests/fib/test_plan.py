"""The plan of tables, rules and nftables, read as the kernel would. None of this needs root."""

import random
from ipaddress import ip_address

import pytest

from frr_flexalgo.config.settings_file import read_settings
from frr_flexalgo.fib.kernel.marks import Mark
from frr_flexalgo.fib.kernel.numbers import LAST_RESORT_METRIC, METRIC, Place, place_of
from frr_flexalgo.fib.kernel.plan import Facts, plan
from frr_flexalgo.fib.kernel.rules import (
    GOTO,
    LOOKUP,
    NOP,
    REFUSE,
    Rule,
    RuleList,
    Selector,
    own_among,
)
from frr_flexalgo.model.dscp import ALL_CLASSES
from frr_flexalgo.model.prefix import Prefix
from frr_flexalgo.model.settings import MAIN_TABLE
from frr_flexalgo.model.tables import ALGORITHMS, TableId, TableKind
from frr_flexalgo.rib.state import THROW, UNREACHABLE, DesiredState, DesiredTable, Hop, Route

EF, AF41, CS6 = 46, 34, 48
FAR = Prefix.parse("192.0.2.0/24")


def via(ifindex):
    return Route(frozenset([Hop(ifindex, None)]))


def fib(**keys):
    return read_settings({"igp": {"protocol": "isis"}, "fib": keys}).fib


def steered(classes, routes=(), unreachable=None):
    primary, last_resort = dict(routes), dict.fromkeys(unreachable or (), UNREACHABLE)
    table = DesiredTable(primary, {}, last_resort, falls_back=unreachable is None)
    return {TableId(TableKind.STEERED, 128, frozenset(classes)): table}


def planned(tables, *, after=None, main_priority=32766, marks=(), matches_dscp=True, **keys):
    """The plan for some tables, in a kernel that holds the plan `after`."""
    found = RuleList([], main_priority, frozenset(marks), False)
    rules = {
        version: found._replace(own=after.rules[version] if after else []) for version in (4, 6)
    }
    in_force = {n: table.classes for n, table in after.steered.items()} if after else None
    facts = Facts(rules, matches_dscp, in_force, withdrawn=keys.pop("withdrawn", False))
    return plan(DesiredState(tables, holding_time_s=30), fib(**keys), facts)


def marks_of(rules):
    return {rule.target % 100: rule.selector.mark for rule in rules}


def longest(routes, address):
    return max((p for p in routes if p.covers(address)), key=lambda p: p.length, default=None)


def route_of(found, main, address, dscp):
    """The route that Linux finds by the planned rules, and after them in the main table."""
    tables = {}
    for place in sorted(found.routes, reverse=True):
        tables.setdefault(place.table, {}).update(found.routes[place].routes)
    mark = sum(group.mark for group in found.classifier.groups if dscp in group.classes)
    for _, action, selector, target, *_ in found.rules[4]:
        if action == LOOKUP and selector.dscp in (None, dscp) and selector.mark.matches(mark):
            route = tables[target].get(longest(tables[target], address), THROW)
            if route != THROW:
                return route
    return main


@pytest.mark.parametrize("seed", range(20))
def test_each_class_takes_the_longest_match_of_its_own_table_or_else_the_hosts_route(seed):
    rng = random.Random(seed)

    def some_prefixes():
        lengths = (rng.randint(24, 32) for _ in range(6))
        return [Prefix.masked(4, FAR.network + rng.randrange(256), length) for length in lengths]

    voice, others = dict.fromkeys(some_prefixes(), via(2)), dict.fromkeys(some_prefixes(), via(3))
    unreachable = [*voice, *some_prefixes()] if seed % 2 else None
    rest = ALL_CLASSES - {EF} if seed % 3 else {AF41}
    tables = steered([EF], voice, unreachable) | steered(rest, others)
    found = planned(tables, matches_dscp=seed % 5 < 3)
    expected = {
        EF: dict.fromkeys(unreachable or (), UNREACHABLE) | voice,
        AF41: others,
        0: others if 0 in rest else {},
    }
    for address in (ip_address(FAR.network + n) for n in range(0, 256, 3)):
        for dscp, routes in expected.items():
            taken = route_of(found, via(1), address, dscp)
            assert taken == routes.get(longest(routes, address), via(1))


@pytest.mark.parametrize("by_mark", [False, True])
def test_neither_rules_nor_nftables_depend_on_the_prefixes(by_mark):
    few, many = (
        planned(steered([EF], routes, routes), steer_by_mark=by_mark)
        for routes in ({}, {Prefix(4, 0, length): via(1) for length in range(33)})
    )
    assert (few.rules, few.nftables) == (many.rules, many.nftables)
    assert len(few.rules[4]) == 1


def test_only_the_routers_own_packets_jump_past_the_rules_and_only_if_cs6_is_steered_by_dscp():
    def jumps(classes, **keys):
        return [r for r in planned(steered(classes), **keys).rules[4] if r.action == GOTO]

    assert {rule.selector.own_packets for rule in jumps([CS6])} == {True}
    assert jumps([EF]) == jumps([CS6], steer_by_mark=True) == []


def test_the_rules_stand_just_before_the_main_table_or_not_at_all():
    tables = steered([CS6], {FAR: via(2)})
    *rules, last = planned(tables, main_priority=100).rules[4]
    assert ({rule.priority for rule in rules}, last[:2]) == ({99}, (100, NOP))
    assert "rule 1 sends every packet" in planned(tables, main_priority=1).obstacle
    assert "no rule sends" in planned(tables, main_priority=None).obstacle


@pytest.mark.parametrize("keys", [{"matches_dscp": False}, {"steer_by_mark": True}])
@pytest.mark.parametrize(("count", "mask"), [(1, 0x4000), (3, 0x6000), (4, 0x7000), (64, 0x7F00)])
def test_rules_by_mark_use_as_few_of_the_highest_bits_as_there_are_tables(keys, count, mask):
    tables = {t: table for dscp in range(count) for t, table in steered([dscp]).items()}
    marks = marks_of(planned(tables, mark_shift=8, **keys).rules[4]).values()
    assert {mark.mask for mark in marks} == {mask}
    assert len({mark.value & mask for mark in marks} - {0}) == count


def test_a_table_keeps_its_mark_and_old_and_new_marks_work_while_nftables_is_written():
    first = planned(steered([EF]), steer_by_mark=True)
    second = planned(steered([AF41]) | steered([EF]), after=first, steer_by_mark=True)
    third = planned(steered([0]) | steered([AF41]), after=second, steer_by_mark=True)
    one, two, three = (Mark(value << 24, 0x60 << 24) for value in (0x40, 0x20, 0x60))
    assert marks_of(second.rules[4]) == marks_of(second.interim_rules[4]) == {EF: one, AF41: two}
    assert marks_of(third.interim_rules[4]) == {EF: one, AF41: two, 0: three}
    assert marks_of(third.rules[4]) == {AF41: two, 0: three}


@pytest.mark.parametrize("by_mark", [False, True])
@pytest.mark.parametrize("classes", [{AF41, EF}, ALL_CLASSES])
def test_a_table_that_a_class_leaves_waits_for_the_rules(classes, by_mark):
    before = planned(steered(classes), steer_by_mark=by_mark)
    split = steered(classes - {EF}) | steered([EF])
    found = planned(split, after=before, steer_by_mark=by_mark)
    assert found.vacated == {20000000 + min(classes)}
    assert planned(split, after=found, steer_by_mark=by_mark).vacated == set()


def test_only_one_table_with_every_class_has_a_rule_without_a_dscp():
    def tested(tables):
        return [r.selector.dscp for r in planned(tables).rules[4] if r.action == LOOKUP]

    assert tested(steered(ALL_CLASSES)) == [None]
    assert tested(steered([0]) | steered(ALL_CLASSES - {0})) == list(range(64))


def test_an_obstacle_leaves_only_the_rules_of_tables_that_must_not_fall_back():
    found = planned(steered([EF], unreachable=[FAR]) | steered([AF41]), withdrawn=True)
    assert [rule.selector.dscp for rule in found.rules[4]] == [EF]
    assert found.classifier.classes == {EF}


def test_a_rule_with_our_number_is_ours_only_if_it_is_part_of_a_block():
    ours = planned(steered([CS6])).rules[4]
    beside = [Rule(32765, LOOKUP, ours[-2].selector, MAIN_TABLE, longer_than=24)]
    empty_block = [Rule(49, GOTO, Selector(mark=Mark(1, 1)), 50), Rule(50, NOP)]
    theirs = [
        Rule(32765, LOOKUP, Selector(mark=Mark(7, 7)), MAIN_TABLE, longer_than=8),
        Rule(100, LOOKUP, target=MAIN_TABLE, longer_than=24),
        Rule(200, GOTO, Selector(mark=Mark(7, 7)), 300),
        Rule(300, NOP),
        Rule(400, REFUSE, Selector(mark=Mark(7, 7))),
    ]
    assert own_among(ours + beside + empty_block + theirs, fib()) == {*ours, *beside, *empty_block}


def test_a_mark_that_another_programs_rule_tests_is_left_alone():
    marks = [Mark(0x4000, 0xFFFFFFFF), Mark(0x80000, 0xFF0000)]
    assert planned(steered([EF]), marks=marks).classifier.spared == {marks[0]}


@pytest.mark.parametrize(
    ("backend", "metrics"),
    [
        ("netlink", [METRIC, METRIC + 1, LAST_RESORT_METRIC]),
        ("zebra", [LAST_RESORT_METRIC]),
        ("none", []),
    ],
)
def test_the_kernel_gets_the_algorithms_routes_that_the_back_end_leaves_to_it(backend, metrics):
    found = planned({ALGORITHMS: DesiredTable({FAR: via(1)})}, backend=backend, table=7)
    assert list(found.routes) == [Place(7, metric) for metric in metrics]
    assert (found.rules, found.nftables) == ({}, {})


@pytest.mark.parametrize("with_costs", [False, True])
def test_a_route_that_is_read_back_is_in_the_place_that_it_was_planned_for(with_costs):
    tables = {ALGORITHMS: DesiredTable()} | steered([EF], unreachable=[FAR])
    places = planned(tables, cost_as_metric=with_costs).routes
    assert {place.table for place in places} == {MAIN_TABLE, 20000046}
    for place in places:
        assert place_of(fib(cost_as_metric=with_costs), *place) == place
