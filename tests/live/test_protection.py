"""Backups that carry real packets while every sidecar and host stands still."""

import signal
import socket
from contextlib import contextmanager

import pytest

from lab.igp import Isis, Ospf
from lab.namespace import wait_for
from tests.live.checks import (
    capture,
    eventually,
    expect_interfaces,
    expect_links,
    expect_path,
    expected_routes,
    route_events,
    wait_for_quiet_lsdb,
)
from tests.networks import Net

pytestmark = pytest.mark.live


def protected(net, kind, names):
    for name in names:
        net.setting(name)["protection"] = kind
    return net.prefix_everywhere()


def backups(router):
    """The device of each backup. In `ip`'s JSON a tunnel's end would hide the route's prefix."""
    lines = (
        router.run("ip", family, "route", "show", "protocol", "200") for family in ("-4", "-6")
    )
    routes = (line.split() for text in lines for line in text.splitlines())
    return {
        words[0]: words[words.index("dev") + 1] for words in routes if str((250 << 24) + 1) in words
    }


def settle(lab):
    """Wait until the others have the routes that s's backups rely on. Frozen, they get no more."""
    expect_links(lab)
    wait_for_quiet_lsdb(lab["s"])
    # A router that knows every link may still hold a route back for an ordered update.
    expected = {
        router.name: {
            prefix: sorted(interface for _, interface in hops)
            for prefix, hops in expected_routes(router, lab.network).items()
        }
        for router in lab
        if router.name != "s"
    }
    expect_interfaces(lab, expected)


@contextmanager
def frozen(lab):
    processes = [
        router.processes[label] for router in lab for label in ("sidecar", router.host.daemon)
    ]
    for process in processes:
        process.send_signal(signal.SIGSTOP)
    try:
        yield
    finally:
        for process in processes:
            process.send_signal(signal.SIGCONT)


def arrives(sender, source, receiver, address, size=1):
    family = socket.AF_INET6 if ":" in address else socket.AF_INET
    with (
        sender.socket(family, socket.SOCK_DGRAM) as out,
        receiver.socket(family, socket.SOCK_DGRAM) as sink,
    ):
        out.bind((source, 0))
        sink.bind((address, 0))
        sink.settimeout(0.5)
        try:
            out.sendto(bytes(size), sink.getsockname())
            return len(sink.recv(9999)) == size
        except OSError:
            return False


def test_routes_come_back_when_their_nexthop_objects_are_flushed(build):
    """Only for IPv6 does the kernel tell of the routes that go with them."""
    net = Net("s e n").chain("s e n s").prefix("e", "192.0.2.0/24")
    net.setting("s")["protection"] = "lfa"
    s = build(net).start()["s"]
    eventually(lambda: len(s.ip_json("route show protocol 200")), 2)
    s.ip("nexthop flush protocol 200")
    eventually(lambda: len(s.ip_json("route show protocol 200")), 2)


@pytest.mark.alone
def test_an_lfa_or_the_other_equal_path_takes_over_on_carrier_loss(build):
    net = Net("s e n d").chain("s e d").chain("s n d").link("n", "e")
    lab = build(protected(net, "lfa", "s")).start()
    s = lab["s"]
    settle(lab)
    eventually(lambda: backups(s).keys() >= {"10.128.0.2", "2001:db8:128::2"}, True)
    eventually(lambda: len(s.kernel_routes().get("10.128.0.4/32", [])), 2)
    with route_events(s) as events:
        s.stop_sidecar(signal.SIGKILL)
        s.start_sidecar()
        lab.wait_until_synced()
    assert events == []
    with frozen(lab):
        lab["e"].ip("link set dev to-s down")
        for source, prefix in (("10.128.0.1", "10.128.0."), ("2001:db8:128::1", "2001:db8:128::")):
            wait_for(lambda a=source, p=prefix: arrives(s, a, lab["e"], f"{p}2"), "the backup")
            assert all(arrives(s, source, lab["d"], f"{prefix}4") for _ in range(20))
    expect_path(lab, "10.128.0.2", "s n e")
    s.stop_sidecar()
    assert (s.own_routes(), s.ip_json("nexthop show protocol 200")) == ([], [])


@pytest.mark.parametrize(
    ("igp", "prefix"), [(Isis(), "10.128.0."), (Ospf(3), "2001:db8:128::")], ids=["isis", "ospfv3"]
)
def test_a_remote_lfa_tunnels_along_the_algorithm_to_a_far_end_that_filters(build, igp, prefix):
    net = (
        Net("s e a b c d", exclude=["red"])
        .chain("s e a b c d s")
        .link("s", "b", affinity=["red"], metric=1)
    )
    lab = build(protected(net, "remote-lfa", "s"), "frr10", igp).start()
    s, b, e = lab["s"], lab["b"], lab["e"]
    far_end = next(p["prefix"] for p in e.document["prefixes"] if p["prefix"].startswith(prefix))
    settle(lab)
    eventually(lambda: backups(s).get(f"{prefix}2"), "flexalgo-tun")
    assert [
        r["backups"][0].get("via") for r in s.query("routes")["routes"] if r["prefix"] == far_end
    ] == ["b"]
    with frozen(lab), capture(s, "to-d") as allowed, capture(s, "to-b") as red:
        e.ip("link set dev to-s down")
        wait_for(lambda: arrives(s, f"{prefix}1", e, f"{prefix}2"), "the tunnel")
        assert arrives(s, f"{prefix}1", e, f"{prefix}2", 1380)
        assert allowed("-Y", "udp.dstport == 47891") != "" == red("-Y", "udp.dstport == 47891")

        # From an address that is no tunnel's end, and to one that is not the algorithm's.
        version, encap = (6, "ip6") if ":" in prefix else (4, "ip")
        for source, inner in (
            (s.loopbacks[version], f"{prefix}2"),
            (f"{prefix}1", b.loopbacks[version]),
        ):
            s.ip(
                f"route add {inner} encap {encap} id 250 src {source} dst {prefix}4 csum dev "
                "flexalgo-tun metric 1"
            )
            assert not arrives(s, f"{prefix}1", e if inner == f"{prefix}2" else b, inner)
        for chain in ("outer", "tunnelled"):
            assert "packets 0" not in b.run("nft", "list", "chain", "inet", "frr_flexalgo", chain)
    s.stop_sidecar()
    wait_for(
        lambda: "flexalgo-tun" not in b.run("ip", "link") and not b.run("nft", "list", "ruleset"),
        "the far end to close",
    )
