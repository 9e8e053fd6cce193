"""The plan of tables, rules and nftables, read as the kernel would. None of this needs root."""

import random
from ipaddress import ip_address

import pytest

from frr_flexalgo.config.settings_file import read_settings
from frr_flexalgo.fib.kernel.numbers import LAST_RESORT_METRIC, METRIC, Place, place_of
from frr_flexalgo.fib.kernel.plan import Facts, plan
from frr_flexalgo.fib.kernel.rules import GOTO, LOOKUP, NOP, Mark, RuleList
from frr_flexalgo.model.dscp import ALL_CLASSES
from frr_flexalgo.model.prefix import Prefix
from frr_flexalgo.model.settings import MAIN_TABLE
from frr_flexalgo.model.tables import ALGORITHMS, TableId, TableKind
from frr_flexalgo.model.tunnels import Tunnel, TunnelPlan
from frr_flexalgo.rib.state import UNREACHABLE, DesiredState, DesiredTable, Hop, Route

EF, AF41, CS6 = 46, 34, 48
FAR = Prefix.parse("192.0.2.0/24")


def via(ifindex):
    return Route(frozenset([Hop(ifindex, None)]))


def fib(**keys):
    return read_settings({"igp": {"protocol": "isis"}, "fib": keys}).fib


def steered(classes, routes=(), unreachable=None):
    primary, last_resort = dict(routes), dict.fromkeys(unreachable or (), UNREACHABLE)
    lengths = {(prefix.version, prefix.length) for prefix in (*primary, *last_resort)}
    table = DesiredTable(primary, {}, last_resort, (), lengths, falls_back=unreachable is None)
    return {TableId(TableKind.STEERED, 128, frozenset(classes)): table}


def planned(tables, *, own=(), main_priority=32766, marks=(), matches_dscp=True, **keys):
    found = RuleList([], main_priority, frozenset(marks), False)
    rules = {4: found._replace(own=list(own)), 6: found}
    return plan(DesiredState(tables, holding_time_s=30), fib(**keys), Facts(rules, matches_dscp))


def longest(routes, address):
    return max((p for p in routes if p.covers(address)), key=lambda p: p.length, default=None)


def route_of(found, main, address, dscp, ip_protocol=17):
    """The route that Linux finds by the planned rules, and after them in the main table."""
    tables = {MAIN_TABLE: main}
    for place, layer in found.routes.items():
        for prefix, route in layer.routes.items():
            tables.setdefault(place.table_for(prefix.length), {})[prefix] = route
    mark = found.classifier.field.of(dscp) if dscp in found.classifier.marked else None
    for _, action, selector, target, longer_than in found.rules[4]:
        has_mark = selector.mark in (None, mark)
        if selector.dscp not in (None, dscp) or has_mark == selector.inverted:
            continue
        if selector.ip_protocol not in (0, ip_protocol) or selector.own_packets:
            continue
        if action == GOTO:
            break
        prefix = longest(tables.get(target, ()), address) if action == LOOKUP else None
        if prefix and (longer_than > 128 or prefix.length > longer_than):
            return tables[target][prefix]
    return main.get(longest(main, address))


@pytest.mark.parametrize("seed", range(40))
def test_the_longest_match_wins_across_tables_and_a_tie_goes_to_the_steered_one(seed):
    rng = random.Random(seed)

    def some_prefixes():
        lengths = (rng.randint(24, 32) for _ in range(6))
        return [Prefix.masked(4, FAR.network + rng.randrange(256), length) for length in lengths]

    main = dict.fromkeys([*some_prefixes(), Prefix.parse("0.0.0.0/0")], via(1))
    voice, others = dict.fromkeys(some_prefixes(), via(2)), dict.fromkeys(some_prefixes(), via(3))
    unreachable = [*voice, *some_prefixes()] if seed % 2 else None
    rest = ALL_CLASSES - {EF} if seed % 3 else {AF41}
    tables = steered([EF], voice, unreachable) | steered(rest, others)
    found = planned(tables, matches_dscp=seed % 5 < 3)
    expected = {
        EF: main | dict.fromkeys(unreachable or (), UNREACHABLE) | voice,
        AF41: main | others,
        0: main | others if 0 in rest else main,
    }
    for address in (ip_address(FAR.network + n) for n in range(0, 256, 3)):
        for dscp, routes in expected.items():
            assert route_of(found, main, address, dscp) == routes[longest(routes, address)]


def test_ospf_is_not_steered_with_its_class():
    found, main = planned(steered([CS6], {FAR: via(2)})), {FAR: via(1)}
    assert [route_of(found, main, FAR.address, CS6, p) for p in (17, 89)] == [via(2), via(1)]


def test_the_rules_stand_just_before_the_main_table_or_not_at_all():
    tables = steered([EF], {FAR: via(2)})
    *rules, last = planned(tables, main_priority=100).rules[4]
    assert ({rule.priority for rule in rules}, last[:2]) == ({99}, (100, NOP))
    assert "rule 1 sends every packet" in planned(tables, main_priority=1).obstacle
    assert "no rule sends" in planned(tables, main_priority=None).obstacle


@pytest.mark.parametrize("keys", [{"matches_dscp": False}, {"steer_by_mark": True}])
def test_a_class_that_the_rules_know_by_a_mark_gets_that_mark_from_nftables(keys):
    found = planned(steered([EF], {FAR: via(2)}), mark_shift=8, **keys)
    marks = {rule.selector.mark for rule in found.rules[4] if rule.action == LOOKUP}
    assert marks == {Mark(0x6E00, 0x7F00)}
    assert "ip dscp 46 meta mark set meta mark | 0x6e00" in found.nftables["inet frr_flexalgo_200"]


@pytest.mark.parametrize("by_mark", [False, True])
@pytest.mark.parametrize("classes", [{AF41, EF}, ALL_CLASSES])
def test_a_table_that_a_class_leaves_waits_for_the_rules(classes, by_mark):
    routes = {FAR: via(2)}
    own = planned(steered(classes, routes), steer_by_mark=by_mark).rules[4]
    split = steered(classes - {EF}, routes) | steered([EF], routes)
    found = planned(split, own=own, steer_by_mark=by_mark)
    assert found.vacated == {20000000 + min(classes)}
    assert planned(split, own=found.rules[4], steer_by_mark=by_mark).vacated == set()


def test_a_class_keeps_its_mark_until_no_rule_tests_for_it():
    routes = {FAR: via(2)}
    own = planned(steered([0, EF], routes), steer_by_mark=True).rules[4]
    for marked in ({0, EF}, set()):
        found = planned(steered(ALL_CLASSES, routes), own=own, steer_by_mark=True)
        assert found.classifier.marked == marked
        own = found.rules[4]


def test_with_every_class_steered_the_largest_table_needs_no_rule_for_each_class():
    routes = {FAR: via(2)}
    found = planned(steered([0], routes) | steered(ALL_CLASSES - {0}, routes))
    assert {rule.selector.dscp for rule in found.rules[4]} == {None, 0}


def test_only_a_class_that_may_fall_back_has_the_lease():
    found = planned(steered([EF], unreachable=[FAR]) | steered([AF41]))
    (text,) = found.nftables.values()
    assert "ipv4 timeout 33s" in text
    leased = {line.split(" meta")[0] for line in text.splitlines() if "@lease" in line}
    assert leased == {"ip dscp 34", "ip6 dscp 34"}


def test_a_mark_that_another_programs_rule_tests_is_left_alone():
    marks = [Mark(0x4000, 0xFFFFFFFF), Mark(0x80000, 0xFF0000)]
    (text,) = planned(steered([EF]), marks=marks).nftables.values()
    assert "meta mark & 0xffffffff == 0x4000 return" in text
    assert "0x80000 " not in text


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
    assert {place.table_for(24) for place in places} == {MAIN_TABLE, 20000046, 20001024}
    for place in places:
        assert (
            place_of(fib(cost_as_metric=with_costs), place.table_for(24), place.metric, 24) == place
        )


def test_the_tunnel_port_is_open_only_to_the_planned_tunnels():
    tunnel = Tunnel(ip_address("10.128.0.1"), ip_address("10.128.0.2"))
    state = DesiredState(tunnels=TunnelPlan(False, frozenset([tunnel]), frozenset([FAR])))
    text = plan(state, fib(), Facts({}, True)).nftables["inet frr_flexalgo"]
    assert "elements = { 10.128.0.1 . 10.128.0.2 }" in text
    assert "elements = { 192.0.2.0/24 }" in text
    assert text.index("@ends4 accept") < text.index("udp dport 47891 counter drop")
