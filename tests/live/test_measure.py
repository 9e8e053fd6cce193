"""Measured delay and loss, over links that really delay and lose packets."""

import asyncio
import re
import signal
import socket
import urllib.request

import pytest
from scapy.contrib import stamp

from frr_flexalgo.api import AsyncClient, Client
from lab import plan
from lab.igp import Ospf
from lab.namespace import wait_for
from lab.router import CLI
from lab.stream import stream
from tests.live.checks import (
    capture,
    eventually,
    expect_path,
    expect_tables,
    kernel_interfaces,
    route_events,
    wait_for_quiet_lsdb,
)
from tests.live.setups import address, host_prefix, on, uses_api
from tests.live.test_steering import EF
from tests.networks import Net
from tests.tools import tool

pytestmark = pytest.mark.live

QUICK = {"interval_ms": 100, "window_s": 2}
LOSS = {"above_percent": 10, "affinity": "red"}


def links(router):
    with Client(router.api) as client:
        return {(link.interface, link.neighbor): link for link in client.links()}


def codes(router):
    return sorted((p.code, p.subject) for p in router.status().problem_details)


def expect_delays(router, expected):
    """The links come to have these measured delays in whole milliseconds, or None."""

    def whole_ms():
        return {
            key: link.delay_us // 1000 if link.source == "measured" else None
            for key, link in links(router).items()
        }

    eventually(whole_ms, expected)


def expect_unnoticed_restarts(lab):
    a, b, _ = lab
    wait_for_quiet_lsdb(a)
    before = {key: link.delay_us for key, link in links(a).items()}
    with route_events(a) as own, route_events(b) as others:
        for how in (signal.SIGKILL, signal.SIGUSR2):
            a.stop_sidecar(how)
            a.start_sidecar()
            lab.wait_until_synced()
            eventually(lambda: [link.loss_percent for link in links(a).values()], [0, 0, 0])
    assert len(own + others) == 0
    assert {key: link.delay_us for key, link in links(a).items()} == before
    assert [link.loss_percent for link in links(b).values()] == [0, 0, 0]


@on("isis-frr10", "ospfv2-bird2", "ospfv3-bird3", "ospfv2-api")
def test_routes_follow_measured_delay_and_loss_and_a_restart_moves_none(build, host, igp):
    """Of the parallel links the IGP prefers the slower, so a probe must not follow the routes."""
    net = Net("a b c", metric="delay", exclude=["red"]).prefix_everywhere()
    net.link("a", "b", delay_us=9000).link("a", "b", delay_us=4000, metric=50)
    net.link("a", "c", delay_us=2000).link("c", "b", delay_us=4400, wire={"jitter_us": 300})
    lab = build(plan.measured(net, **QUICK, loss=LOSS), host, igp).start()
    a, b, _ = lab
    expect_delays(a, {("to-b", "b"): 9, ("to-b-2", "b"): 4, ("to-c", "c"): 2})
    expect_tables(lab, net)

    def expect_route(interface):
        eventually(lambda: kernel_interfaces(a).get(host_prefix(igp, 2)), [interface])

    lab.impair("a", "to-b-2", delay_us=20_000)
    expect_route("to-c")
    expect_path(lab, address(igp, 2), "a c b", source=address(igp, 1))
    # The wire changes one direction at a time, and half of the rise moves the route too.
    expect_delays(a, {("to-b", "b"): 9, ("to-b-2", "b"): 20, ("to-c", "c"): 2})
    wait_for(lambda: "to-b-2 to b: measured 20" in a.log("sidecar"), "the line in the log")

    def seen_by_b():
        """The slowest of a's links, once b has the value that a itself already routes by."""
        exported = {router["name"]: router for router in b.query("export")["routers"]}
        slowest = max(exported["a"]["links"], key=lambda link: link.get("delay_us", 0))
        return slowest.get("delay_us") == links(a)["to-b-2", "b"].delay_us and slowest

    measured = wait_for(seen_by_b, "b to learn the new delay")["measured"]
    assert measured["max_delay_us"] >= measured["average_delay_us"]

    if not uses_api(igp):  # ospfd withdraws the LSAs of an API client that has gone.
        expect_delays(b, {("to-a", "a"): 9, ("to-a-2", "a"): 20, ("to-c", "c"): 4})
        expect_unnoticed_restarts(lab)

    # Only the probes are lost, so that the adjacency stays.
    a.run(tool("nft", "nftables"), "-f", "-", stdin=LOSE_PROBES)
    expect_route("to-b")
    eventually(lambda: ("link-lossy", "to-c") in codes(a), True)


LOSE_PROBES = """table inet lossy { chain out { type filter hook output priority 0;
oifname "to-c" udp dport 862 numgen inc mod 3 0 drop; }; }"""


@on("isis-frr10", "ospfv2-frr10", "ospfv3-frr8", but="isis-frr8")
def test_segments_tunnels_and_unnumbered_links_are_measured(build, host, igp):
    net = Net("a b c", metric="delay").prefix_everywhere()
    net.lan("x", "a b", delay_us=1000).lan("x", "c", delay_us=4000)
    net.link("a", "b", unnumbered=True, delay_us=7000)
    net.link("a", "c", tun=True)
    expected = {("to-b", "b"): 7, ("to-c", "c"): 0}
    if igp.protocol == "isis":
        net.link("a", "c", ipv4=False, delay_us=3000)
        expected["to-c-2", "c"] = 3
    lab = build(plan.measured(net, **QUICK, port=8620), host, igp).start()
    # The IGP has one value for a link onto a segment: that of the farthest neighbour.
    expect_delays(lab["a"], expected | {("on-x", "b"): 5, ("on-x", "c"): 5})
    expect_path(lab, address(igp, 3), "a c", source=address(igp, 1))
    assert set(re.findall(r":(8620?)\b", lab["a"].run("ss", "-lun"))) == {"8620"}


def test_a_port_that_is_taken_is_named_and_taken_over_when_it_is_free(build):
    lab = build(plan.measured(Net("a b").link("a", "b"), **QUICK), "frr10")
    a, b = lab
    with a.socket(socket.AF_INET, socket.SOCK_DGRAM) as other:
        other.bind(("", 862))
        lab.start()
        eventually(lambda: codes(a), [("stamp-port", "862")])
        expect_delays(a, {("to-b", "b"): 0})
    eventually(lambda: codes(a), [])
    expect_delays(b, {("to-a", "a"): 0})

    async def ask():
        async with AsyncClient(b.api) as client:
            return await client.links()

    (link,) = asyncio.run(ask())
    (printed,) = b.query("links")["links"]
    assert (link.neighbor, link.source) == (printed["neighbor"], printed["source"])
    assert (printed["interface"], printed["loss_percent"]) == ("to-a", 0)


def scapy_probe(sender, target, *tlvs):
    """The reply to a probe that scapy has built, as scapy reads it, or None."""
    probe = stamp.STAMPSessionSenderTestUnauthenticated(seq=41, ssid=7, tlv_objects=list(tlvs))
    sender.sendto(bytes(probe), (target, 862))
    try:
        reply = sender.recv(2000)
    except (TimeoutError, ConnectionError):
        return None
    assert len(reply) == len(probe)
    assert reply[28:36] == bytes(probe)[4:12]
    return stamp.STAMPSessionReflectorTestUnauthenticated(reply[:44])


def test_our_packets_are_standard_and_only_neighbours_are_answered(build):
    """b does not measure, and so stands for a vendor's sender, and then for a silent neighbour."""
    net = Net("a b c", metric="delay").chain("c a b", delay_us=2000).prefix_everywhere()
    network = plan.measured(net, **QUICK)
    del network.router("b")["sidecar"]
    network.router("a")["sidecar"]["metrics"] = {"listen": "127.0.0.1:9100"}
    lab = build(network, "frr10", Ospf(2))
    a, b, _ = lab
    with capture(a, "to-c") as tshark, capture(b, "to-a") as at_b:
        lab.start()
        expect_delays(a, {("to-b", "b"): None, ("to-c", "c"): 2})
        minimum = f"ospf.tlv.unidirectional_link_delay_min == {links(a)['to-c', 'c'].delay_us}"
        wait_for(lambda: tshark("-Y", minimum), "tshark to find the delay in an LSA")
        fields = ("udp.srcport", "udp.length", "ip.ttl", "ip.dsfield.dscp", "twamp.test.sender_ttl")
        options = ("-d", "udp.port==862,twamp.test", "-Tfields", *(f"-e{f}" for f in fields))
        replies = tshark("-Y", "udp.srcport == 862 && !icmp", *options).splitlines()
        assert set(replies) == {"862\t52\t255\t48\t255"}
        assert tshark("-Y", "_ws.malformed && udp", *options) == ""
        assert at_b("-Y", "udp && !icmp && ip.src == 10.0.2.2") == ""
    assert ":862" not in b.run("ss", "-lun")

    eventually(lambda: codes(a), [("no-reflector", "to-b")])
    doctor = a.attempt(*CLI, "doctor", "--config", a.write_settings()).stdout
    assert "b on to-b answers no STAMP probe" in " ".join(doctor.split())
    scraped = a.call(lambda: urllib.request.urlopen("http://127.0.0.1:9100").read().decode())
    assert 'link_delay_seconds{interface="to-c",neighbor="10.255.0.3",source="mea' in scraped

    own = next(port.address for port in a.ports if port.interface == "to-b")
    with b.socket(socket.AF_INET, socket.SOCK_DGRAM) as sender:
        sender.settimeout(10)
        sender.setsockopt(socket.IPPROTO_IP, socket.IP_TTL, 1)
        padding = stamp.STAMPTestTLV(flags=0x80, type=1, len=8, value=bytes(8))
        for sequence, tlvs in enumerate(([], [padding])):
            reply = scapy_probe(sender, own, *tlvs)
            assert (reply.seq, reply.seq_sender, reply.ssid) == (sequence, 41, 7)
            assert (reply.ttl_sender, 0 <= reply.ts - reply.ts_rx < 10) == (1, True)
    with b.socket(socket.AF_INET, socket.SOCK_DGRAM) as stranger:
        stranger.settimeout(1)
        stranger.bind((b.loopbacks[4], 0))
        assert scapy_probe(stranger, own) is None


@pytest.mark.alone
@on("isis-frr10", "ospfv2-bird2")
def test_a_ring_of_seven_loses_and_loops_no_packet_while_a_delay_rises_and_falls(build, host, igp):
    net = Net("a b c d e f g", metric="delay").chain("a b c d e f g a", delay_us=10_000)
    lab = build(plan.measured(net.prefix_everywhere(), **QUICK), host, igp).start()
    expect_tables(lab, net)
    assert lab["a"].status().algorithms[0].ordered
    wait_for_quiet_lsdb(lab["a"])
    ends = [(router, address(igp, number)) for number, router in enumerate(lab, start=1)]
    with stream(ends[0], ends[1], 0.002) as near, stream(ends[5], ends[1], 0.002) as far:
        for delay_us in (90_000, 10_000):
            lab.impair("a", "to-b", delay_us=delay_us)
            net.router("a")["links"][0]["delay_us"] = delay_us
            net.router("b")["links"][0]["delay_us"] = delay_us
            expect_tables(lab, net)
    assert (near.lost, far.lost) == (0, 0)
    # A packet that had turned back would have taken another number of hops.
    assert (set(near.hops), set(far.hops)) == ({1, 6}, {3, 4})


@pytest.mark.slow
def test_with_nothing_typed_a_class_leaves_a_link_that_loses_a_fifth(build):
    """The hellos of OSPF are lost too, so the link has a long dead interval."""
    tool("nft", "nftables")
    net = Net("a c z", metric="delay").steer(["ef"]).link("a", "z", delay_us=20_000)
    net.link("a", "c", delay_us=3000).link("c", "z", delay_us=3000, metric=100, dead_s=40)
    lab = build(plan.measured(net), "frr10", Ospf(2)).start()
    a, c, z = lab

    def ways():
        return [lab.path(near.name, far.loopbacks[4], tos=EF) for near, far in ((a, z), (z, a))]

    eventually(ways, [["a", "c", "z"], ["z", "c", "a"]])
    lab.impair("c", "to-z", loss_percent=20)
    eventually(ways, [["a", "z"], ["z", "a"]])
    eventually(lambda: ("link-lossy", "to-z") in codes(c), True)  # z may have seen it first.
