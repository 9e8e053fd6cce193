"""Packets of a class to ordinary addresses, counted on each link of real routers."""

import signal
import socket
from contextlib import ExitStack, suppress
from functools import partial
from ipaddress import ip_address

import pytest

from lab.forks import CLI
from lab.igp import Ospf
from lab.namespace import Namespace
from lab.trace import set_tos
from tests.live.checks import eventually, expect_links, frozen, wait_for_quiet_lsdb
from tests.live.counting import PACKETS, expect_links_used, links_used, over
from tests.live.setups import hold_briefly, on
from tests.networks import Net
from tests.tools import tool

pytestmark = pytest.mark.live

EF, AF41, ECN = 46 << 2, 34 << 2, 1
QUICK, CHEAP = over("a>c", "c>d"), over("a>b", "b>d")
BY_MARK = {"fib": {"steer_by_mark": True}}


@pytest.fixture(autouse=True)
def nft():
    return tool("nft", "nftables")


def diamond(**definition):
    """From a to d the IGP goes by b, and the lowest delay by c. b is 10 ms from a, and c 1 ms."""
    net = Net("a b c d", metric="delay", **definition)
    return net.chain("a b d", delay_us=10_000).chain("a c d", delay_us=1000, metric=30)


def versions(igp):
    return {"isis": (4, 6), "ospfv2": (4,), "ospfv3": (6,)}[igp.protocol]


def customer_of(lab, router):
    """A host whose packets the router forwards."""
    host = Namespace(f"{router.namespace}-host", lab.directory / f"{router.name}-host")
    router.ip(
        f"link add edge type veth peer name eth0 netns {host.namespace}",
        "address add 198.18.0.1/24 dev edge",
        "address add 2001:db8:18::1/64 dev edge nodad",
        "link set edge up",
    )
    host.ip(
        "address add 198.18.0.2/24 dev eth0",
        "address add 2001:db8:18::2/64 dev eth0 nodad",
        "link set eth0 up",
        "route add default via 198.18.0.1",
        "route add default via 2001:db8:18::1",
    )
    return host


def ways_of_tcp(near, far, address):
    """The links by which data arrives on a connection that is marked once it is open, as ssh's."""
    family, ethertype = (socket.AF_INET6, 0x86DD) if ":" in address else (socket.AF_INET, 0x800)
    with (
        far.socket(family, socket.SOCK_STREAM) as server,
        near.socket(family, socket.SOCK_STREAM) as client,
        far.socket(socket.AF_PACKET, socket.SOCK_DGRAM, socket.htons(ethertype)) as tap,
    ):
        server.bind((address, 0))
        server.listen()
        client.bind((near.loopbacks[ip_address(address).version], 0))
        client.settimeout(1)
        ways = set()
        with suppress(OSError):
            client.connect(server.getsockname())
            set_tos(client, EF)
            client.send(b"marked data")
            tap.settimeout(1)
            while not ways:
                packet, (interface, *_) = tap.recvfrom(2000)
                ways = {interface} if packet.endswith(b"marked data") else set()
        return ways


def state_of(router, nft):
    """The rules, the nftables tables, and the sidecar's routes in every table."""
    rules = [router.run("ip", family, "rule") for family in ("-4", "-6")]
    return rules, router.run(nft, "list", "tables"), router.own_routes()


def membership(router):
    return router.status().algorithms[0]


@on("isis-frr10", "ospfv2-bird2", "ospfv3-bird3", "ospfv2-api")
def test_marked_packets_follow_their_algorithm_and_all_others_the_igp(build, host, igp, nft):
    """EF takes the lowest delay, and AF41 a direct link. c runs as on a kernel without FRA_DSCP."""
    net = diamond().link("a", "d", metric=50, delay_us=50_000, affinity=["blue"])
    net.algorithm(129, include_any=["blue"]).steer(["ef", "cs5"]).steer([34], 129)
    net.router("c")["sidecar"] = BY_MARK
    lab = build(net, host, igp)
    a, _, c, d = lab
    before = [state_of(router, nft) for router in (a, c)]
    customer = customer_of(lab, a)
    lab.start()
    for address in map(d.loopbacks.get, versions(igp)):
        for sender in (a, customer):
            for tos, links in (
                (EF, QUICK),
                (EF | ECN, QUICK),
                (0, CHEAP),
                (AF41, over("a>d")),
            ):
                expect_links_used(lab, sender, address, tos, links)
        eventually(partial(ways_of_tcp, a, d, address), {"to-c"})

    def newly_counted(tos):
        counts = [membership(router).steered_packets for router in (a, c)]
        links_used(lab, customer, address, tos)
        return [
            membership(r).steered_packets - count for r, count in zip((a, c), counts, strict=True)
        ]

    eventually(lambda: newly_counted(EF), [PACKETS, PACKETS])
    assert (newly_counted(0), membership(a).steered_dscp) == ([0, 0], (40, 46))
    explained = a.query("explain", "--to", address, "--dscp", "ef")["path"]
    assert [(leg["router"], leg["algorithm"]) for leg in explained] == [
        ("a", 128),
        ("c", 128),
        ("d", None),
    ]
    listed = {
        tuple(r["dscp"]) for r in a.query("routes")["routes"] if r["prefix"].startswith(address)
    }
    assert listed == {(40, 46), (34,)}

    del c.settings["algorithms"][0]["steer"]
    c.reload_sidecar()
    expect_links_used(lab, customer, address, EF, CHEAP)
    # No path so far has shown that a has heard from b's sidecar.
    eventually(
        lambda: a.query("explain", "--algorithm", "128")["steering"],
        [{"dscp": [40, 46], "left_out": ["c"]}],
    )
    eventually(lambda: any("into algorithm 128 by c," in n for n in a.status().advice), True)

    assert a.stop_sidecar() == 0
    c.stop_sidecar(signal.SIGKILL)
    c.run(*CLI, "cleanup", "--config", c.write_settings())
    assert [state_of(router, nft) for router in (a, c)] == before


@on("isis-frr8", but="ospf")
def test_the_longest_match_wins_across_tables_and_without_a_path_the_igp_does(build, host, igp):
    net = diamond(exclude=["red"]).steer("all").steer(["ef"], names="b")
    net.prefix("d", "192.0.2.0/24", 0).prefix("d", "2001:db8:d::/48", 0)
    net.prefix("b", "192.0.2.64/26", 0)
    lab = build(net, host, igp).start()
    a, b, c, _ = lab
    held = b.ip_json("address show dev to-a")[0]["addr_info"]
    on_link_to_a = {ip_address(one["local"]).version: one["local"] for one in held}
    for address, longer, shorter in (
        ("192.0.2.9", "192.0.2.0/25", "192.0.0.0/16"),
        ("2001:db8:d::9", "2001:db8:d::/64", "2001:db8:8::/45"),
    ):
        gateway = on_link_to_a[ip_address(address).version]
        a.ip(f"route add {shorter} via {gateway} dev to-b")
        for tos in (0, EF, 48 << 2):
            expect_links_used(lab, a, address, tos, QUICK)
        a.ip(f"route add {longer} via {gateway} dev to-b")
        for tos in (0, EF):
            expect_links_used(lab, a, address, tos, CHEAP)
        a.ip(f"route delete {longer}")
    # Only EF is steered at b. Other packets to b's prefix follow the IGP, not d's shorter one.
    expect_links_used(lab, a, "192.0.2.65", 0, over("a>b"))
    for protocol, links in ((253, QUICK), (89, CHEAP)):  # One for experiments, and OSPF.
        expect_links_used(lab, a, "192.0.2.9", 48 << 2, links, protocol=protocol)

    a.ip("address add 192.0.2.1/24 dev algo0")
    expect_links_used(lab, a, "192.0.2.9", EF, {})
    a.ip("address delete 192.0.2.1/24 dev algo0")
    expect_links_used(lab, a, "192.0.2.9", EF, QUICK)

    c.settings["links"][1]["affinity"] = ["red"]
    c.reload_sidecar()
    expect_links_used(lab, a, "192.0.2.9", 0, CHEAP)
    expect_links_used(lab, c, "192.0.2.9", 0, {})  # The IGP would take the red link.
    expect_links_used(lab, c, "192.0.2.9", EF, over("c>a") | CHEAP)


FIREWALL = """table inet theirs {
    counter intact { }
    chain pre { type filter hook prerouting priority mangle; ip dscp ef meta mark set %d; }
    chain pass { type filter hook forward priority filter; meta mark %d counter name intact; }
}"""


@pytest.mark.parametrize("by_mark", [False, True])
def test_other_programs_rules_marks_and_flushes_are_lived_with(build, nft, by_mark):
    net = diamond().steer(["ef"])
    net.router("a")["sidecar"] = {"fib": {"steer_by_mark": by_mark}}
    lab = build(net, "bird2", Ospf(2))
    a, address = lab["a"], lab["d"].loopbacks[4]
    customer = customer_of(lab, a)
    lab.start()
    expect_links_used(lab, customer, address, EF, QUICK)

    # What wg-quick adds for a default route. The kernel puts it before every other rule.
    a.ip(
        "route add default via 10.0.1.2 table 51820",
        "rule add not fwmark 51820 table 51820",
        "rule add table main suppress_prefixlength 0",
    )
    expect_links_used(lab, customer, address, EF, QUICK)
    expect_links_used(lab, customer, "203.0.113.1", EF, over("a>b"))

    a.run(nft, "-f", "-", stdin="flush ruleset\n" + FIREWALL % (0x4000, 0x4000))
    expect_links_used(lab, customer, address, EF, QUICK)

    def passed_with_their_mark():
        a.run(nft, "reset", "counters", "table", "inet", "theirs")
        used = links_used(lab, customer, address, EF)
        return used, f"packets {PACKETS} " in a.run(
            nft, "list", "counter", "inet", "theirs", "intact"
        )

    eventually(passed_with_their_mark, (QUICK, True))
    a.ip("rule add fwmark 0x4000 table 51820")
    expect_links_used(lab, customer, address, EF, CHEAP)
    a.ip("rule delete fwmark 0x4000 table 51820")
    expect_links_used(lab, customer, address, EF, QUICK)
    priority = a.ip_json("rule show table 20000046")[0]["priority"]
    theirs = f"priority {priority} from 198.18.0.0/24 table 51820 protocol 200"
    a.ip(f"rule add {theirs}")
    expect_links_used(lab, customer, address, EF, CHEAP)
    a.ip(f"rule delete {theirs}")
    a.run("ip", "rule", "flush", "protocol", "200")
    a.run("ip", "route", "flush", "table", "all", "protocol", "200")
    expect_links_used(lab, customer, address, EF, QUICK)
    eventually(lambda: a.status().problems, ())


@on("isis-frr8", "ospfv2-bird2", but="ospfv2-api")
def test_a_sidecar_that_stays_dead_leaves_no_loop(build, host, igp, nft):
    """a's stale route leads to c, which has no path without a and sends back by the IGP."""
    net = Net("a c d", metric="delay").link("a", "c", delay_us=1).link("a", "d", delay_us=9)
    net.link("c", "d", delay_us=1, metric=99).steer(["ef"])
    net.router("a")["sidecar"] = BY_MARK if host == "bird2" else {}
    lab = build(net, host, igp)
    a, c, d = lab
    hold_briefly(a)
    lab.start()
    expect_links_used(lab, a, d.loopbacks[4], EF, QUICK)
    a.run(nft, "-f", "-", stdin=FIREWALL % (1, 1))
    a.stop_sidecar(signal.SIGKILL)
    c.ip("link set to-d down")
    expect_links_used(lab, c, d.loopbacks[4], EF, over("c>a", "a>d"))
    a.start_sidecar()
    c.ip("link set to-d up")
    expect_links_used(lab, a, d.loopbacks[4], EF, QUICK)


@on("isis-frr10", "ospfv2-bird2", but="ospfv3")
def test_no_path_drop_leaks_nothing_to_the_igp_or_to_a_covering_route(build, host, igp, nft):
    net = diamond(exclude=["red"]).prefix_everywhere().steer(["ef"], no_path="drop")
    net.router("a")["links"][0]["affinity"] = ["red"]
    lab = build(net, host, igp)
    a, _, _, d = lab
    before = state_of(a, nft)
    lab.start()
    a.ip("route add default via 10.0.1.2")
    promised = [(d.loopbacks[4], EF), ("10.128.0.4", 0)]
    if igp.protocol == "isis":
        promised += [(d.loopbacks[6], EF), ("2001:db8:128::4", 0)]

    def used():
        return [links_used(lab, a, *packet) for packet in promised]

    def lengths_of_steered_routes():
        return {p.partition("/")[2] for p in a.kernel_routes("table 20000046", 4)}

    eventually(used, [QUICK] * len(promised))
    with frozen(a):
        a.ip("link set to-c down")
        assert used() == [{}] * len(promised)
    eventually(lambda: "no-path" in [p.code for p in a.status().problem_details], True)
    eventually(lengths_of_steered_routes, set())
    expect_links_used(lab, a, d.loopbacks[4], 0, CHEAP)
    a.ip("route add 10.0.3.4/32 via 10.0.1.2")  # In the subnet between b and d.
    expect_links_used(lab, a, "10.0.3.4", EF, CHEAP)
    assert links_used(lab, a, "10.0.3.2", EF) == {}

    # Nobody advertises the algorithm prefix now, and the sidecar that knew of it is new.
    assert d.stop_sidecar() == 0
    a.stop_sidecar(signal.SIGKILL)
    assert used() == [{}] * len(promised)
    a.start_sidecar()
    eventually(a.synced, True)
    assert used() == [{}] * len(promised)

    a.ip("link set to-c up")
    d.start_sidecar()
    eventually(used, [QUICK] * len(promised))
    del d.settings["prefixes"][0]
    d.reload_sidecar()
    eventually(lambda: links_used(lab, a, "10.128.0.4", 0), over("a>b"))
    assert a.stop_sidecar() == 0
    assert state_of(a, nft) == before


@pytest.mark.parametrize("protection", ["lfa", "remote-lfa"])
def test_a_backup_takes_steered_packets_over_in_the_kernel(build, protection):
    """In the square, b would send back through a, so only a tunnel to d's far side protects."""
    net = Net("a b e d", metric="delay").prefix_everywhere().chain("a b e d", delay_us=10)
    net.link("a", "d", delay_us=10 if protection == "remote-lfa" else 25)
    net.link("a", "e", delay_us=900, metric=1).steer(["ef"], protection=protection)
    for link in (net.router("a")["links"][-1], net.router("e")["links"][-1]):
        link["affinity"] = ["red"]
    net.setting("a")["definition"]["exclude"] = ["red"]
    lab = build(net).start()
    a, b, e, d = lab
    # The routers on the backup's path must have their routes before they are frozen.
    expect_links(lab)
    wait_for_quiet_lsdb(a)
    expect_links_used(lab, b, "10.128.0.3", 0, over("b>e"))
    expect_links_used(lab, e, d.loopbacks[4], EF, over("e>d"))
    expect_links_used(lab, a, d.loopbacks[4], EF, over("a>d"))
    eventually(
        lambda: len(a.ip_json(f"route show table 20000046 type unicast {d.loopbacks[4]}")), 2
    )
    with ExitStack() as stack:
        for router in lab:
            stack.enter_context(frozen(router))
        d.ip("link set to-a down")
        expect_links_used(lab, a, d.loopbacks[4], EF, over("a>b", "b>e", "e>d"))
