"""The kernel table: only our routes, exactly the wanted ones, and never above an ordinary one."""

import asyncio
import signal
import socket
from contextlib import ExitStack, closing, suppress
from ipaddress import ip_address

import pytest

from benchmarks.install import reconciler
from frr_flexalgo.model.prefix import Prefix
from frr_flexalgo.model.tables import ALGORITHMS, TableId, TableKind
from frr_flexalgo.rib.state import HIGHEST_COST, DesiredState, DesiredTable, Hop, Route
from frr_flexalgo.sockets import try_lock
from lab.namespace import wait_for
from tests.live.checks import cut, eventually, expect_tables, kernel_interfaces, route_events
from tests.live.setups import host_prefix, on
from tests.networks import Net
from tests.tools import tool

pytestmark = pytest.mark.live

METRIC = 250 << 24


def twins():
    return Net("a b").link("a", "b").link("a", "b").link("a", "b").prefix_everywhere()


def test_foreign_routes_are_left_alone_and_stale_ones_of_ours_go(build):
    lab = build(twins())
    a = lab["a"]
    a.ip(
        f"route add 10.128.0.2/32 via 10.0.1.2 metric {METRIC} protocol static",
        "route add 198.51.100.0/24 via 10.0.1.2 protocol 200 table 7",
        f"route add 203.0.113.0/24 via 10.0.1.2 protocol 200 metric {METRIC}",
        f"route add 2001:db8:dead::/48 dev to-b protocol 200 metric {METRIC}",
    )
    foreign = a.kernel_routes("protocol static"), a.kernel_routes("table 7", 4)
    lab.start_hosts()
    lab.start_sidecars()
    eventually(lambda: list(a.kernel_routes()), ["2001:db8:128::2/128"])
    wait_for(lambda: "another program's route" in "".join(a.status().problems), "the problem")
    assert not a.synced()
    assert (a.kernel_routes("protocol static"), a.kernel_routes("table 7", 4)) == foreign
    a.ip("route delete 10.128.0.2/32 protocol static")
    expect_tables(lab)


@pytest.mark.parametrize("host", ["frr8", "frr10"])
def test_an_ordinary_route_wins_even_over_the_route_of_a_dead_sidecar(build, host):
    lab = build(twins(), host).start()
    expect_tables(lab)
    lab["a"].stop_sidecar(signal.SIGKILL)
    lab["b"].ip("address add 10.128.0.2/32 dev lo")
    eventually(lambda: lab["a"].ip_json("route get fibmatch 10.128.0.2")[0]["protocol"], "isis")
    lab["a"].start_sidecar()
    eventually(lambda: list(lab["a"].kernel_routes()), ["2001:db8:128::2/128"])
    wait_for(lambda: "as an ordinary prefix" in lab["a"].log("sidecar"), "the conflict in the log")


@on("isis-frr8", "ospfv3-frr10")
def test_multipath_routes_keep_exactly_their_next_hops_through_flaps_and_flushes(build, host, igp):
    lab = build(twins(), host, igp).start()
    a = lab["a"]
    expect_tables(lab)
    for family in ("-4", "-6"):
        a.run("ip", family, "route", "flush", "protocol", "200")
    expect_tables(lab)
    gateway = "fe80::2 dev to-b" if igp.protocol == "ospfv3" else "10.0.1.2"
    a.ip(f"route replace {host_prefix(igp, 2)} via {gateway} protocol 200 metric {METRIC}")
    expect_tables(lab)
    for interface in ("to-b-3", "to-b"):
        cut(lab, "a", interface)
        expect_tables(lab)
    a.processes["sidecar"].send_signal(signal.SIGSTOP)
    a.ip("link set dev to-b-2 down", "link set dev to-b-2 up")
    assert a.kernel_routes() == {}
    a.processes["sidecar"].send_signal(signal.SIGCONT)
    expect_tables(lab)


def test_a_change_rewrites_only_the_routes_that_differ(build):
    net = Net("a b c").chain("b a c").prefix_everywhere()
    lab = build(net).start()
    expect_tables(lab)
    with route_events(lab["a"]) as events:
        lab["c"].stop_sidecar()
        eventually(lambda: (len(lab["a"].kernel_routes()), len(lab["a"].own_routes())), (2, 4))
    # In each family, RTM_NEWROUTE of RTN_THROW, and RTM_DELROUTE of RTN_UNICAST.
    assert sorted((event[4], event[23]) for event in events) == [(24, 9), (24, 9), (25, 1), (25, 1)]


def test_thousands_of_routes_in_another_table_or_in_none(build):
    net = Net("a b c").chain("a b c")
    net.router("a")["sidecar"] = {"fib": {"table": 1000, "protocol": 77}}
    net.router("b")["sidecar"] = {"fib": {"backend": "none"}}
    lab = build(net)
    lab["c"].settings["prefixes"] = [
        {"prefix": f"10.200.{n // 256}.{n % 256}/32", "algorithm": 128} for n in range(5000)
    ]
    lab.start()
    eventually(lambda: len(lab["a"].kernel_routes("table all protocol 77")), 5000)
    assert len(lab["a"].kernel_routes("table 1000", 4)) == 5000
    eventually(lambda: len(lab["b"].query("routes")["routes"]), 5000)
    assert kernel_interfaces(lab["b"]) == {}


def test_another_listener_gets_the_same_route_notifications_with_the_sidecar_as_without(build):
    """A socket filter's result is a length, and the kernel shares one message among listeners."""
    a = build(Net("a b").link("a", "b"))["a"]

    async def notifications(*, with_backend):
        with ExitStack() as stack:
            monitor = stack.enter_context(socket.socket(socket.AF_NETLINK, socket.SOCK_RAW))
            monitor.bind((0, 0x40 | 0x400))
            # The newest listener gets the original message, and the others get copies of that.
            if with_backend:
                stack.enter_context(closing(reconciler()))
            for route in (
                f"198.51.100.0/24 via 10.0.1.2 metric {METRIC}",
                "2001:db8:dead::/48 dev to-b protocol 200",
            ):
                a.ip(f"route add {route}", f"route delete {route}")
            messages = []
            with suppress(BlockingIOError):
                while True:
                    messages.append(monitor.recv(65536, socket.MSG_DONTWAIT))
        # Bytes 8 to 16 are the sequence number and the sender. Protocol 2 is the kernel's own.
        return [m[:8] + m[16:] for m in messages if m[21:22] != b"\2"]

    without = a.call(lambda: asyncio.run(notifications(with_backend=False)))
    assert len(without) == 4
    assert a.call(lambda: asyncio.run(notifications(with_backend=True))) == without


def test_a_cost_in_the_metric_changes_with_no_moment_without_a_route(build):
    a = build(Net("a b").link("a", "b"))["a"]
    prefix = Prefix.parse("192.0.2.0/24")
    hops = frozenset([Hop(a.ip_json("link show to-b")[0]["ifindex"], ip_address("10.0.1.2"))])

    def metrics_after(cost, *, with_costs=True):
        async def apply():
            with closing(reconciler(cost_as_metric=with_costs)) as backend:
                table = DesiredTable({prefix: Route(hops, cost=cost)}, {prefix: Route(hops)})
                backend.apply(DesiredState({ALGORITHMS: table}), verify=True)
                assert (backend.problems, list(backend.audit())) == ([], [])

        a.call(lambda: asyncio.run(apply()))
        return [route["metric"] - METRIC for route in a.ip_json("route show protocol 200")]

    assert metrics_after(0, with_costs=False) == [0, 1]
    assert metrics_after(1) == [1, 2**24 - 1]
    with route_events(a) as events:
        assert metrics_after(HIGHEST_COST) == [2**24 - 2, 2**24 - 1]
    assert [event[4] for event in events] == [24, 25]  # RTM_NEWROUTE, then RTM_DELROUTE
    assert metrics_after(0, with_costs=False) == [0, 1]


def test_a_small_update_after_a_failed_write_leaves_no_prefix_unsteered(build):
    tool("nft", "nftables")
    a = build(Net("a b").link("a", "b"))["a"]
    prefixes = list(map(Prefix.parse, ["192.0.2.0/24", "198.51.100.1/32"]))
    hops = frozenset([Hop(a.ip_json("link show to-b")[0]["ifindex"], ip_address("10.0.1.2"))])

    table = DesiredTable(dict.fromkeys(prefixes, Route(hops)), falls_back=True)
    state = DesiredState(
        {TableId(TableKind.STEERED, 128, frozenset([46])): table}, holding_time_s=30
    )

    async def apply():
        with closing(reconciler()) as backend:
            with try_lock("the IPv4 rules of protocol 200"):
                backend.apply(state, verify=True)
            assert "another sidecar steers" in backend.problems[0].text
            table.changed = prefixes[1:]
            backend.apply(state, verify=False)
            await asyncio.to_thread(wait_for, lambda: backend.steering, "the rules")
            assert (backend.problems, list(backend.audit())) == ([], [])

    a.call(lambda: asyncio.run(apply()))
    assert len(a.ip_json("rule show table 20000046")) == 1
    assert list(a.kernel_routes("table 20000046", 4)) == list(map(str, prefixes))
