"""A class is advertised only while the kernel will steer it, and goes in a safe order."""

from dataclasses import replace

import pytest

from frr_flexalgo.fib.kernel import obstacles, steering
from frr_flexalgo.fib.kernel.nftables import Transactions
from frr_flexalgo.fib.kernel.numbers import LAST_RESORT_METRIC, METRIC
from frr_flexalgo.fib.kernel.reconciler import Reconciler
from frr_flexalgo.model.prefix import Prefix
from frr_flexalgo.rib.state import THROW
from lab.namespace import wait_for
from tests.live.kernel_rig import AF41, EF, FAR, IGP_LINK, PREFIXES, address, classes, one_router
from tests.live.test_classifier import TABLE, both_ways, links, set_marks
from tests.live.test_every_table import stand_in_for_nft
from tests.tools import tool

pytestmark = pytest.mark.live

STRICT = """table inet theirs { chain rpf { type filter hook prerouting priority 10;
    %s fib saddr . mark . iif oif missing drop; }; }"""


@pytest.fixture
def router():
    with one_router() as made:
        yield made


def expect_withdrawal(router, kernel, subject):
    """The advertisement goes first, and the rules only once other routers have had their time."""
    kernel.wait_until_steering()
    assert (kernel.subjects(), kernel.problems, kernel.draining) == ([subject], [], True)
    assert len(router.rules()) > 3
    kernel.drained()
    assert (kernel.steering, kernel.draining, len(router.rules())) == (set(), False, 3)


def expect_return(router, kernel):
    kernel.wait_until_steering(EF)
    assert (links(router, EF), kernel.subjects(), kernel.draining) == ({1}, [], False)


def look_again(kernel):
    kernel.call(lambda reconciler: reconciler._steering._look())


@both_ways
def test_a_strict_rp_filter_on_an_igp_interface_stops_steering(router, by_mark):
    """The source lies behind n3, and its EF packets come by n3 although ours to it go by n1."""
    router.sysctl("net.ipv4.conf.n0.rp_filter=1")
    kernel = router.start(steer_by_mark=by_mark).apply(router.state(({EF}, 1)))
    expect_return(router, kernel)
    router.sysctl("net.ipv4.conf.all.rp_filter=1")
    expect_withdrawal(router, kernel, "rp_filter")
    assert router.forward(4, EF, link=IGP_LINK, source=FAR[4], to=address(4, 0)) == 0
    assert (links(router, EF), kernel.counts()) == ({IGP_LINK}, {})
    router.sysctl(*(f"net.ipv4.conf.n{n}.rp_filter=2" for n in (1, 2, 3)))
    expect_return(router, kernel)


def test_rp_filter_is_nothing_to_a_sidecar_for_ipv6(router):
    router.sysctl("net.ipv4.conf.all.rp_filter=1")
    kernel = router.start([6]).apply(router.state(({EF}, 1), versions=[6]))
    assert (kernel.steering, router.forward(6, EF)) == (classes(EF), 1)


def test_an_obstacle_at_the_start_needs_no_drain_and_leaks_nothing(router):
    router.nft(STRICT % 'iifname "n2"')
    kernel = router.start()
    state = router.state(({EF}, 1), ({AF41}, 2), refusing=[AF41])
    assert kernel.call(lambda k: (k.apply(state, verify=True), k.settled)) == (None, False)
    kernel.apply(state)
    assert (kernel.steering, kernel.draining, kernel.subjects()) == (set(), False, ["firewall"])
    assert (links(router, EF), links(router, AF41)) == ({IGP_LINK}, {2})


def test_a_strict_filter_in_nftables_stops_steering(router):
    router.nft(STRICT % 'iifname "n0"')
    kernel = router.start().apply(router.state(({EF}, 1)))
    expect_return(router, kernel)
    router.nft(STRICT % "meta nfproto ipv6")
    expect_withdrawal(router, kernel, "firewall")
    assert '"inet theirs"' in kernel.limits[0].text
    router.nft("delete table inet theirs")
    expect_return(router, kernel)


def test_only_a_strict_rpfilter_of_iptables_stops_steering(router):
    iptables = tool("iptables-nft", "iptables"), "-t", "raw", "-A", "PREROUTING", "-m", "rpfilter"
    router.namespace.run(*iptables, "--loose", "--invert", "-j", "DROP")
    kernel = router.start().apply(router.state(({EF}, 1)))
    expect_return(router, kernel)
    router.namespace.run(*iptables, "--invert", "-j", "DROP")
    expect_withdrawal(router, kernel, "firewall")


def test_the_ruleset_is_read_only_after_another_programs_change_of_rules(router):
    router.nft("table inet theirs { set s { type mark; }; chain c { }; }")
    kernel = router.start().apply(router.state(({EF}, 1)))
    router.nft("add element inet theirs s { 1 }")
    kernel.apply(router.state(({EF, AF41}, 1)))
    assert kernel.call(lambda k: k._nftables.foreign_changes) == 0
    router.nft("add rule inet theirs c accept")
    wait_for(lambda: kernel.call(lambda k: k._nftables.foreign_changes), "the event", 10)


@both_ways
def test_a_clash_of_marks_stops_steering_until_none_has_been_seen_for_a_while(
    router, by_mark, monkeypatch
):
    kernel = router.start(steer_by_mark=by_mark).apply(router.state(({EF}, 1)))
    set_marks(router, 0x40000001)
    router.forward(4, 0 if by_mark else EF)
    expect_withdrawal(router, kernel, "marks")
    router.forward(4, EF)
    assert "packets 1 " in router.nft(f"list counter {TABLE} clashes")
    set_marks(router, 0)
    monkeypatch.setattr(obstacles, "REPORTED_S", 0.5)
    expect_return(router, kernel)


@both_ways
def test_a_mark_that_another_programs_rule_tests_is_no_clash_unless_it_is_ours(router, by_mark):
    router.ip("rule add fwmark 0x7fffff9b table 100", "route add default via 10.0.2.2 table 100")
    kernel = router.start(steer_by_mark=by_mark).apply(router.state(({EF}, 1)))
    set_marks(router, 0x7FFFFF9B)
    assert router.forward(4, EF) == 2
    if not by_mark:
        set_marks(router, 0x40000001)
        router.forward(4, 0)
    look_again(kernel)
    assert kernel.steering == classes(EF)
    router.ip("rule add priority 5 fwmark 0x40000000/0x40000000 table 100")
    kernel.wait_until_steering()
    assert kernel.subjects() == ["fwmark"]


def test_steering_stops_while_nftables_cannot_be_written(router, monkeypatch):
    _, fail = stand_in_for_nft(router.namespace, tool("nft", "nftables"), monkeypatch)
    kernel = router.start().apply(router.state(({EF}, 1)))
    fail.touch()
    router.nft("flush ruleset")
    expect_withdrawal(router, kernel, "nftables")
    fail.unlink()
    kernel.call(lambda k: k._nftables.repair())
    expect_return(router, kernel)


def test_steering_stops_while_the_lease_cannot_be_renewed(router, monkeypatch):
    def refuse(*_):
        raise OSError(24, "Too many open files")

    # Then the lease is also looked at while the table is written for the withdrawal.
    monkeypatch.setattr(steering, "_LOOK_S", 0.002)
    kernel = router.start().apply(router.state(({EF}, 1), holding_time_s=10))
    with monkeypatch.context() as patched:
        patched.setattr(Transactions, "fill", refuse)
        expect_withdrawal(router, kernel, "lease")
    expect_return(router, kernel)


def test_a_loose_rp_filter_is_named_when_it_drops_a_steered_packet(router):
    router.sysctl("net.ipv4.conf.all.rp_filter=2")
    kernel = router.start().apply(router.state(({EF}, 1)))
    assert router.forward(4, 0, link=2, source="192.0.2.1") is None
    assert router.forward(4, EF, link=2) == 1
    look_again(kernel)
    assert kernel.subjects() == []
    assert router.forward(4, EF, link=2, source="192.0.2.1") is None
    look_again(kernel)
    assert (kernel.subjects(), kernel.steering) == (["source"], classes(EF))


def test_a_transit_router_that_tracks_connections_gets_advice(router):
    router.nft("table inet theirs { chain c { type filter hook forward priority 0; }; }")
    state = router.state(({EF}, 1))
    kernel = router.start().apply(state)
    assert kernel.advice == []
    router.nft("add rule inet theirs c ct state invalid drop")
    assert "mark both ways" in wait_for(lambda: kernel.advice, "the advice", 20)[0]
    assert kernel.apply(replace(state, adjacencies=state.adjacencies[:1])).advice == []


def test_an_earlier_rule_takes_its_classes_out_of_the_advertisement(router):
    kernel = router.start().apply(router.state(({EF}, 1), ({AF41}, 2)))
    router.ip("rule add priority 100 to 172.16.0.0/12 lookup main")
    kernel.wait_until_steering()
    assert (kernel.subjects(), kernel.draining) == (["IPv4 rule 100"], False)
    assert router.forward(4, EF) == IGP_LINK
    router.ip("rule delete priority 100")
    kernel.wait_until_steering(EF, AF41)

    router.namespace.run("ip", "-6", "rule", "add", "priority", 100, "tos", "0xb8", "table", 7)
    router.ip(f"route add 2001:db8:7::/48 via {address(6, 3)} table 7")
    look_again(kernel)
    assert kernel.steering == classes(EF, AF41)
    router.ip(f"route add {FAR[6]} via {address(6, 3)} table 7")
    kernel.wait_until_steering(AF41)
    assert [router.forward(6, dscp) for dscp in (EF, AF41)] == [IGP_LINK, 2]


def test_what_a_rule_takes_from_a_default_route_alone_is_claimed_and_the_class_stays(router):
    state = router.state(({EF}, 1))
    (table,) = state.steered.values()
    table.primary[Prefix.parse("0.0.0.0/0")] = router.route(4, 1)
    router.ip("rule add priority 5270 table 52", "route add 100.100.100.100 dev n0 table 52")
    kernel = router.start().apply(state)
    assert (kernel.steering, kernel.claimed) == (classes(EF), {Prefix.parse("100.100.100.100")})
    router.ip(*(f"route add 100.64.{n}.1 dev n0 table 52" for n in range(256)))
    wait_for(lambda: Prefix.parse("100.64.0.0/20") in kernel.claimed, "the blocks", 10)
    assert (kernel.steering, len(kernel.claimed)) == (classes(EF), 17)
    router.ip("route add default dev n0 table 52")
    kernel.wait_until_steering()


def test_a_table_that_is_too_large_to_read_counts_as_having_every_destination(router, monkeypatch):
    monkeypatch.setattr(obstacles, "_MOST_TABLE_BYTES", 1000)
    router.ip("rule add priority 100 from 10.0.0.0/24 table 7")
    kernel = router.start().apply(router.state(({EF}, 1)))
    assert kernel.steering == classes(EF)
    router.ip(*(f"route add 10.7.{n >> 8}.{n & 255} dev n0 table 7" for n in range(2000)))
    kernel.wait_until_steering()


@both_ways
def test_the_rules_of_tailscale_netbird_cilium_and_wg_quick_leave_steering_on(router, by_mark):
    rules = [
        "priority 9 fwmark 0x200/0xf00 table 2004",
        "priority 10 fwmark 0xa00/0xf00 table 2005",
        "priority 20 to 172.16.200.7 table main",
        "priority 100 table local",
        "priority 105 table main suppress_prefixlength 0",
        "priority 110 not fwmark 0x1bd00 table 7120",
        "priority 5210 fwmark 0x80000/0xff0000 table main",
        "priority 5230 fwmark 0x80000/0xff0000 table default",
        "priority 5250 fwmark 0x80000/0xff0000 unreachable",
        "priority 5270 table 52",
        "priority 5209 not fwmark 51820 table 51820",
        "priority 5208 table main suppress_prefixlength 0",
        "priority 30 iif n0 to 172.16.9.0/24 table 51820",
        "priority 31 oif n2 table 51820",
        "priority 32 uidrange 1000-2000 table 51820",
        "priority 33 l3mdev",
    ]
    router.ip(
        *(f"rule add {rule}" for rule in rules),
        "route add local default dev lo table 2004",
        "route add 100.100.100.100 dev n0 table 52",
        *(f"route add default dev n0 table {table}" for table in (7120, 51820)),
    )
    state = router.state(({EF}, 1))
    (table,) = state.steered.values()
    table.last_resort[Prefix.parse("172.16.200.0/24")] = THROW
    kernel = router.start(steer_by_mark=by_mark).apply(state)
    expect_return(router, kernel)
    # Tailscale's rules now come before ours.
    router.ip(*(f"rule delete priority {priority}" for priority in (105, 110, 5208, 5209)))
    wait_for(lambda: "32765:" in router.rules()[-3], "the rule to move", 10)
    look_again(kernel)
    expect_return(router, kernel)


def everything(router):
    routes = router.namespace.run("ip", "route", "show", "table", "all", "protocol", 200)
    return router.rules(4), router.rules(6), routes, router.nft("list tables")


@both_ways
def test_a_start_that_still_wants_every_class_needs_no_drain(router, by_mark):
    router.start(steer_by_mark=by_mark).apply(router.state(({EF}, 1), ({AF41}, 2))).kill()
    before = router.rules()
    kernel = router.start(steer_by_mark=by_mark)
    kernel.apply(router.state(({EF}, 1), ({AF41}, 2), ({0}, 2)))
    assert (kernel.steering, kernel.draining) == (classes(0, AF41, EF), False)
    assert len(router.rules()) == len(before) + 1


@both_ways
@pytest.mark.parametrize("kept", [[EF], []])
def test_a_start_keeps_a_class_that_is_no_longer_wanted_until_the_drain_ends(router, by_mark, kept):
    router.start(steer_by_mark=by_mark).apply(router.state(({EF, AF41}, 1))).kill()
    before = everything(router)
    wanted = [({dscp, 0}, 2) for dscp in kept]
    kernel = router.start(steer_by_mark=by_mark).apply(router.state(*wanted))
    assert (kernel.steering, kernel.draining, kernel.audit()) == (classes(*kept), True, [])
    assert (everything(router), links(router, AF41)) == (before, {1})
    kernel.drained()
    assert (kernel.steering, kernel.draining) == (classes(EF, 0) if kept else set(), False)
    assert (links(router, AF41), links(router, EF)) == ({IGP_LINK}, {2 if kept else IGP_LINK})
    assert kernel.audit() == []


def test_a_class_whose_lease_has_ended_is_not_advertised_during_the_drain(router):
    router.start().apply(router.state(({EF, AF41}, 1))).kill()
    router.nft(f"flush set {TABLE} lease")
    kernel = router.start().apply(router.state(({EF}, 1)))
    assert (kernel.steering, kernel.draining) == (set(), True)


def install_an_older_form(router):
    """Rules for each prefix length, tables by length, and counters that name no class."""
    block = "priority 32765 protocol 200"
    skip = [f"rule add {block} fwmark 0x3f000000/0x7f000000 goto 32766"]
    end = ["rule add priority 32766 protocol 200 nop"]
    lookups = [
        f"rule add {block} fwmark 0x6e000000/0x7f000000 table {table}"
        for table in (
            "main suppress_prefixlength 16",
            "20000046 suppress_prefixlength 15",
            20001016,
        )
    ]
    router.ip(
        *skip,
        *lookups,
        *end,
        f"route add {PREFIXES[4]} via 10.0.2.2 table 20000046 protocol 200 metric {METRIC}",
        f"route add unreachable {PREFIXES[4]} table 20001016 proto 200 metric {LAST_RESORT_METRIC}",
    )
    router.namespace.run("ip", "-6", "-batch", "-", stdin="\n".join(skip + end))
    router.nft(f"""table {TABLE} {{ counter algorithm_128 {{ }}
        chain c {{ type filter hook prerouting priority 0; ip dscp ef meta mark set 0x6e000000; }}
    }}""")


@both_ways
def test_rules_whose_classes_are_not_known_stay_until_the_drain_ends_and_then_all_go(
    router, by_mark
):
    clean, state = everything(router), router.state(({EF}, 1))
    kernel = router.start(steer_by_mark=by_mark).apply(state)
    fresh = everything(router)
    assert kernel.call(Reconciler.clear) == []
    kernel.kill()
    install_an_older_form(router)
    before = everything(router)
    kernel = router.start(steer_by_mark=by_mark).apply(state)
    assert (kernel.steering, kernel.draining, router.forward(4, EF)) == (set(), True, 2)
    assert everything(router) == before
    kernel.drained()
    expect_return(router, kernel)
    assert everything(router) == fresh
    kernel.call(Reconciler.clear)
    kernel.kill()
    install_an_older_form(router)
    assert router.start().call(Reconciler.clear) == []
    assert everything(router) == clean


def test_a_change_from_rules_by_dscp_to_rules_by_mark_and_back_needs_no_drain(router):
    for by_mark in (False, True, False):
        kernel = router.start(steer_by_mark=by_mark).apply(router.state(({EF}, 1)))
        expect_return(router, kernel)
        assert len(router.rules()) == 4
        kernel.kill()


def test_what_another_program_has_made_with_our_protocol_number_is_left_alone(router):
    router.ip(
        "route add 192.0.2.0/24 via 10.0.1.2 protocol 200",
        f"route add 2001:db8:9::/48 via {address(6, 1)} protocol 200",
        "nexthop add id 7 via 10.0.1.2 dev n1 protocol 200",
        "rule add priority 100 from 192.0.2.0/24 to 10.9.0.0/16 table main protocol 200",
        "rule add priority 101 fwmark 7 table main suppress_prefixlength 8 protocol 200",
        "rule add priority 103 nop protocol 200",
        "rule add priority 102 from 192.0.2.0/24 goto 103 protocol 200",
    )
    before = everything(router), router.namespace.ip_json("nexthop")
    kernel = router.start().apply(router.state(({EF}, 1)))
    expect_return(router, kernel)
    assert (kernel.audit(), kernel.call(Reconciler.clear)) == ([], [])
    assert kernel.call(Reconciler.holdings) == (0, [])
    assert (everything(router), router.namespace.ip_json("nexthop")) == before
