"""The judgements of earlier rules, of other programs' nftables, and of the guard's catches."""

import random
from ipaddress import ip_address

import pytest

from frr_flexalgo.fib.kernel.classifier import Classifier, Group
from frr_flexalgo.fib.kernel.earlier_rules import Coverage, taken_classes
from frr_flexalgo.fib.kernel.firewall import Firewall
from frr_flexalgo.fib.kernel.guard import Catches, Surroundings, guarded
from frr_flexalgo.fib.kernel.marks import Mark
from frr_flexalgo.fib.kernel.rtnetlink import KernelRoute, Owner
from frr_flexalgo.fib.kernel.rules import GOTO, LOOKUP, NOP, ForeignRule, RuleList
from frr_flexalgo.model.prefix import Prefix
from frr_flexalgo.model.settings import MAIN_TABLE
from frr_flexalgo.model.tables import TableId, TableKind
from frr_flexalgo.rib.state import THROW, Adjacency, DesiredTable, Hop, Route, RouteKind

AF41, EF = 34, 46
PROHIBIT = 8
PATH = Route(frozenset([Hop(1, None)]))
P = Prefix.parse


def routes_in(_, table):
    routes = {
        1: [("0.0.0.0/0", RouteKind.UNICAST)],
        2: [("100.64.0.1/32", RouteKind.UNICAST), ("172.16.0.0/16", RouteKind.THROW)],
        3: [("172.16.5.0/24", RouteKind.UNREACHABLE)],
    }
    if table not in routes:
        return None
    return [KernelRoute(Owner(table, 4), P(p), 0, frozenset(), 0, kind=k) for p, k in routes[table]]


def lookup(table, to=None, **fields):
    return ForeignRule(100, LOOKUP, table, to and P(to), **fields)


@pytest.mark.parametrize(
    ("rule", "taken"),
    [
        (lookup(MAIN_TABLE, "172.16.0.0/12"), {AF41, EF}),
        (lookup(MAIN_TABLE, "172.16.1.1/32"), {AF41, EF}),
        (lookup(MAIN_TABLE, "172.16.200.7/32"), set()),
        (lookup(MAIN_TABLE, "10.0.0.0/8"), set()),
        (lookup(1, selects_more=True), {AF41, EF}),
        (lookup(1, longer_than=0), set()),
        (lookup(2), set()),
        (lookup(3), {AF41, EF}),
        (lookup(3, "172.16.6.0/24"), set()),
        (lookup(255), set()),
        (lookup(1, classes=frozenset([EF, 0])), {EF}),
        (lookup(1, classes=frozenset([EF]), inverted=True), {AF41}),
        (lookup(1, mark=Mark(1, 1)), set()),
        (lookup(1, mark=Mark(0, 1)), {AF41, EF}),
        (lookup(1, mark=Mark(1, 1), inverted=True), {AF41, EF}),
        (lookup(1, "172.16.0.0/12", inverted=True), set()),
        (lookup(1, "172.16.0.0/17", inverted=True), {AF41, EF}),
        (lookup(1, interface="igp0"), {AF41, EF}),
        (lookup(1, interface="lan0"), set()),
        (lookup(1, is_for_transit=False), set()),
        (ForeignRule(100, PROHIBIT, destination=P("172.16.1.0/24")), {AF41, EF}),
        (ForeignRule(100, GOTO, 32766), {AF41, EF}),
        (ForeignRule(100, GOTO, 200), set()),
        (ForeignRule(100, NOP), set()),
    ],
)
def test_an_earlier_rule_takes_the_classes_that_it_can_keep_from_a_steered_route(rule, taken):
    table = DesiredTable({P("172.16.0.0/16"): PATH}, last_resort={P("172.16.200.0/24"): THROW})
    steered = {TableId(TableKind.STEERED, 128, frozenset([AF41, EF])): Coverage(table)}
    rules = RuleList([], 32766, frozenset(), False, (rule,))
    found = taken_classes(4, rules, ["igp0"], routes_in, steered)
    assert set().union(*(one.classes for one in found)) == taken


@pytest.mark.parametrize("seed", range(5))
def test_what_a_table_covers_is_followed_through_changes_in_place(seed):
    rng = random.Random(seed)

    def some_prefix():
        return Prefix.masked(4, rng.randrange(64), rng.randint(26, 32))

    table, asked = DesiredTable(), [some_prefix() for _ in range(20)]
    followed = Coverage(table)
    for _ in range(100):
        table.changed = [prefix := some_prefix()]
        routes, route = rng.choice([(table.primary, PATH), (table.last_resort, THROW)])
        if routes.pop(prefix, None) is None:
            routes[prefix] = route
        followed.follow(table)
        assert list(map(followed.overlaps, asked)) == list(map(Coverage(table).overlaps, asked))


def match(left, right, op="=="):
    return {"match": {"op": op, "left": left, "right": right}}


def arrives_by(names, op="=="):
    return match({"meta": {"key": "iifname"}}, names, op)


def no_way_back(*flags):
    return match({"fib": {"result": "oif", "flags": ["saddr", *flags]}}, False)


def in_state(states):
    return match({"ct": {"key": "state"}}, states, "in")


DROP, ACCEPT, RETURN = ({verdict: None} for verdict in ("drop", "accept", "return"))
JUMP = {"jump": {"target": "other"}}
STRICT = [no_way_back("mark", "iif"), DROP]
TCP = match({"meta": {"key": "l4proto"}}, "tcp")


def firewall(*rules, other=(), family="inet", hook="prerouting", policy="accept"):
    """A table with these rules in its base chain, and `other` in a chain of that name."""
    table = {"family": family, "table": "t"}
    listing = [{"chain": table | {"name": "base", "hook": hook, "policy": policy}}]
    for chain, contents in (("base", rules), ("other", other)):
        listing += [{"rule": table | {"chain": chain, "handle": 1, "expr": r}} for r in contents]
    return Firewall(listing)


def by_interface(**verdicts):
    choices = [[name, verdict] for name, verdict in verdicts.items()]
    return {"vmap": {"key": {"meta": {"key": "iifname"}}, "data": {"set": choices}}}


@pytest.mark.parametrize(
    ("found", "applies"),
    [
        (firewall(STRICT), True),
        (firewall([no_way_back(), DROP]), False),
        (firewall([no_way_back("iif"), {"counter": None}]), False),
        (firewall(STRICT, family="ip6"), False),
        (firewall([match({"meta": {"key": "nfproto"}}, "ipv6"), *STRICT]), False),
        (firewall([arrives_by("wan0"), *STRICT]), False),
        (firewall([arrives_by("igp*"), *STRICT]), True),
        (firewall([arrives_by("@unknown"), *STRICT]), True),
        (firewall([arrives_by({"set": ["igp0", "igp1"]}, "!="), *STRICT]), False),
        (firewall([arrives_by("igp0"), ACCEPT], STRICT), True),
        (firewall([arrives_by("igp*"), ACCEPT], STRICT), False),
        (firewall([arrives_by("igp*"), TCP, ACCEPT], STRICT), True),
        (firewall(other=[STRICT]), False),
        (firewall([JUMP], other=[STRICT]), True),
        (firewall([arrives_by("wan0"), JUMP], other=[STRICT]), False),
        (firewall([JUMP], other=[[arrives_by("igp*"), RETURN], STRICT]), False),
        (firewall([JUMP], STRICT, other=[[ACCEPT]]), False),
        (firewall([JUMP], STRICT, other=[[TCP, RETURN], [ACCEPT]]), True),
        (firewall([by_interface(wan0=JUMP)], other=[STRICT]), False),
        (firewall([by_interface(igp1=JUMP)], other=[STRICT]), True),
        (firewall([{"vmap": {"key": {}, "data": "@zones"}}], other=[STRICT]), True),
    ],
)
def test_a_strict_filter_counts_if_packets_from_the_igps_interfaces_can_reach_it(found, applies):
    assert bool(found.strict_filter([4], ["igp0", "igp1"])) == applies


ESTABLISHED = [in_state(["established", "related"]), ACCEPT]
BY_STATE = {"key": {"ct": {"key": "state"}}, "data": {"set": [["invalid", DROP]]}}


@pytest.mark.parametrize(
    ("found", "tracks"),
    [
        (firewall([in_state("invalid"), DROP], hook="forward"), True),
        (firewall([{"vmap": BY_STATE}], hook="forward"), True),
        (firewall([in_state("invalid"), DROP], hook="input"), False),
        (firewall(ESTABLISHED, hook="forward"), False),
        (firewall(ESTABLISHED, hook="forward", policy="drop"), True),
        (firewall(ESTABLISHED, [DROP], hook="forward"), True),
        (firewall([arrives_by("igp0"), ACCEPT], ESTABLISHED, hook="forward", policy="drop"), False),
    ],
)
def test_a_router_tracks_connections_if_it_drops_forwarded_packets_by_their_state(found, tracks):
    assert bool(found.tracking([4], ["igp0"])) == tracks


@pytest.mark.parametrize(
    ("change", "is_reported"),
    [(None, True), (8.9, True), (9.1, False), (11.4, False), (11.6, True)],
)
def test_a_catch_is_reported_for_a_minute_unless_routes_change_within_a_second(change, is_reported):
    catches, reported = Catches(), []
    for now in (n / 2 for n in range(1, 160)):
        if change and now - 0.5 < change <= now:
            catches.routes_changed(change)
        catches.note(["b"] if now == 10.5 else [], now - 0.5, now)
        reported += [now for _ in catches.reported]
    assert reported[:1] + reported[-1:] == ([11.5, 70] if is_reported else [])


def test_without_a_mac_address_only_a_link_to_one_neighbor_is_guarded():
    def guarded_pairs(*links):
        gateways = (ip_address("10.0.0.2"),)
        adjacencies = tuple(Adjacency(name, index, gateways, p2p) for name, index, p2p in links)
        wanted = Classifier(200, (4,), 30, False, 1, (Group(128, frozenset([EF]), True),))
        return guarded(wanted, Surroundings(adjacencies)).sets["pairs"]

    assert guarded_pairs(("b", 1, True), ("c", 2, True)) == {"1 . 1", "2 . 2"}
    assert guarded_pairs(("b", 1, True), ("b", 2, False)) == {"1 . 1", "1 . 2"}
    assert guarded_pairs(("b", 1, True), ("c", 1, True)) == set()
