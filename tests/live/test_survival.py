"""Mishaps that routers meet. Each test ends with the right routes, none duplicate or stale.

Restarts of the sidecar are in test_no_loss.py. Those of isisd, a second sidecar and a deleted
companion link are in test_lifecycle.py; flushed routes and a flap are in test_kernel.py. setups.py
tells how to run them all on other protocols and hosts.
"""

import re
import signal
import socket
import time
from functools import partial
from ipaddress import ip_address, ip_network
from itertools import count

import pytest

from lab import isis_bytes as b
from lab.igp import Ospf
from lab.namespace import wait_for
from tests.live.checks import cut, eventually, expect_path, frozen, kernel_interfaces, route_events
from tests.live.forwarding import expect_forwarding, resident_mib
from tests.live.native import NativeRouter
from tests.live.ospf_flood import flood_from
from tests.live.setups import address, hold_briefly, host_prefix, on, uses_api
from tests.networks import Net

pytestmark = pytest.mark.live

ENDED = "the adjacency with the host ended"
RTMGRP_LINK, RTMGRP_IPV4_ROUTE, RTMGRP_IPV6_ROUTE = 0x1, 0x40, 0x400


def square():
    return Net("a b c d").chain("a b c").chain("a d c", metric=20).prefix_everywhere()


def reattached(lab, router):
    """Wait for recovery from the loss of the companion link. A sidecar on the API has none."""
    if not uses_api(router.igp):
        wait_for(lambda: ENDED in router.log("sidecar"), "the end of the adjacency")
    lab.wait_until_synced()


def is_designated(router):
    """Whether the router is the DR of its segment. FRR and BIRD both print this state."""
    family = "ip ospf" if router.igp.version == 2 else "ipv6 ospf6"
    command = f"show {family} interface" if router.host.shell == "vtysh" else "show ospf interface"
    return re.search(r"State:? DR\b", router.host.show(command))


def assert_levelled(memory):
    """The resident size keeps a storm's peak, so only a second storm as long shows a leak."""
    print(f"resident MiB: {memory}")
    assert memory[-1] - memory[-2] < 5


def has_missed_events(router, group):
    rows = (line.split() for line in router.run("cat", "/proc/net/netlink").splitlines()[1:])
    return any(int(row[3], 16) & group and int(row[8]) for row in rows)


@on("isis-frr8", "isis-frr10", "ospfv2-frr10")
def test_zebra_may_restart_and_interfaces_change_their_addresses_and_names(build, host, igp):
    lab = build(square(), host, igp).start()
    a, transit = lab["a"], lab["b"]
    expect_forwarding(lab)

    transit.ip("address delete 10.0.1.2/24 dev to-a", "address add 10.0.1.22/24 dev to-a")
    transit.ip("address flush dev to-a scope link", "address add fe80::22/64 dev to-a")
    expect_forwarding(lab)

    a.ip("link set dev to-b down", "link set dev to-b name uplink", "link set dev uplink up")
    a.ports[0].interface = a.ports[0].link["interface"] = "uplink"
    a.host.reconfigure()
    expect_forwarding(lab)

    a.ip("link set dev flexalgo0 down", "link set dev flexalgo0 name mistake")
    reattached(lab, a)
    expect_forwarding(lab)

    if host.startswith("frr"):
        transit.stop("zebra", signal.SIGKILL)
        transit.host.start()
        expect_forwarding(lab)
    cut(lab, "b", "to-c")
    expect_forwarding(lab)
    # From an algorithm address, so that the answers do not rest on the restarted host's own routes.
    expect_path(lab, address(igp, 3), "b a d c", source=address(igp, 2))


@on("isis-frr8", "ospfv3-frr10")
def test_a_sidecar_may_miss_netlink_events_lose_time_or_stay_dead(build, host, igp):
    net = square().link("b", "c")
    lab = build(net, host, igp)
    a, transit = lab["a"], lab["b"]
    hold_briefly(transit)
    lab.start()
    expect_forwarding(lab)

    with frozen(a):
        noise = [f"198.18.{n // 250}.{n % 250}/32" for n in range(1000)]
        a.ip(*(f"address add {prefix} dev algo0" for prefix in noise))
        if ipv6 := igp.protocol == "ospfv3":  # A sidecar hears only of its own family's routes.
            noise = [f"2001:db8:dead::{n:x}/128" for n in range(1000)]
        a.ip(*(f"route add {prefix} dev to-b protocol 200 metric {250 << 24}" for prefix in noise))
        assert has_missed_events(a, RTMGRP_LINK)
        assert has_missed_events(a, RTMGRP_IPV6_ROUTE if ipv6 else RTMGRP_IPV4_ROUTE)
        a.ip(f"route delete {host_prefix(igp, 3)}", "link delete flexalgo0")
    reattached(lab, a)
    expect_forwarding(lab)

    with frozen(transit):
        # ospfd has no timer for an API client, so there only a dead one is routed around.
        if not uses_api(igp):
            eventually(lambda: kernel_interfaces(a).get(host_prefix(igp, 3)), ["to-d"])
        cut(lab, "c", "to-b-2")
    expect_forwarding(lab)

    transit.stop_sidecar(signal.SIGKILL)
    net.setting("b")["dataplanes"] = []
    expect_forwarding(lab)
    assert transit.kernel_routes()
    expect_path(lab, address(igp, 3), "a d c")


@pytest.mark.alone
def test_a_storm_of_lsps_ends_no_adjacency_and_leaves_no_route_or_memory_behind(build):
    net = Net("a n").link("a", "n")
    net.router("a")["sidecar"] = {"igp": {"hold_time_s": 5}}
    lab = build(net)
    a = lab["a"]
    a.may_fork = False
    a.host.start()
    a.start_sidecar()

    def prefixes(wave, fragment):
        return [f"10.{fragment}.{wave % 256}.{n}/32" for n in range(20)]

    def storm(seconds):
        """Each LSP replaces all of its prefixes. Gives those that remain."""
        until, wave = time.monotonic() + seconds, 0
        while time.monotonic() < until:
            wave += 1
            for fragment in range(1, 51):
                tlvs = map(b.prefix, prefixes(wave, fragment))
                native.send(native.advertise(*tlvs, fragment=fragment))
        print(f"{50 * wave} LSPs in {seconds} s")
        return {prefix for fragment in range(1, 51) for prefix in prefixes(wave, fragment)}

    with NativeRouter(lab["n"], a) as native:
        basics = (b.tlv(1, "03490001"), b.tlv(129, "cc"), b.neighbor(1), b.joins(128))
        native.advertise(*basics, b.prefix("192.0.2.0/24"))
        eventually(lambda: list(a.kernel_routes()), ["192.0.2.0/24"])
        memory = []
        for seconds in (4, 12, 12):
            remaining = storm(seconds)
            eventually(lambda: set(a.kernel_routes()), {"192.0.2.0/24", *remaining})
            memory.append(resident_mib(a))
        assert_levelled(memory)
        assert ENDED not in a.log("sidecar")
        assert a.synced()


@pytest.mark.alone
@on("ospfv2-api", "ospfv3-bird2", but="isis")
def test_a_storm_of_lsas_ends_no_adjacency_and_leaves_no_route_or_memory_behind(build, host, igp):
    net = Net("a n").link("a", "n")
    net.router("n")["sidecar"] = False
    lab = build(net, host, igp)
    a, waves = lab["a"], count(0x1001)  # No other LSA reaches these sequence numbers.
    a.may_fork = False
    hold_briefly(a)
    lab.start()

    def prefixes(wave):
        first = ip_address("10.64.0.0" if igp.version == 2 else "2001:db8:64::")
        return [str(ip_network(first + 4096 * (wave % 256) + n)) for n in range(2500)]

    def send(wave):
        """Each LSA replaces its prefix."""
        flood.send([flood.joins(), *(flood.prefix(*p, wave) for p in enumerate(prefixes(wave)))])

    def host_has(wave):
        """Retransmit, as a neighbour would. The host floods only what it had dropped."""
        send(wave)
        return a.host.lsdb().count(f"{0x80000000 + wave:08x}") == len(prefixes(wave))

    with flood_from(lab["n"]) as flood:
        memory = []
        for length in (3, 8, 8):
            for _ in range(length):
                send(next(waves))
            last = next(waves)
            wait_for(partial(host_has, last), "the host to have the last wave")
            eventually(lambda: set(a.kernel_routes()), set(prefixes(last)))
            memory.append(resident_mib(a))
    assert_levelled(memory)
    assert ENDED not in a.log("sidecar")
    assert a.synced()


@on("isis-frr10", "ospfv2-api", "ospfv3-frr8")
def test_a_router_beyond_its_database_limit_says_so_and_is_routed_around(build, host, igp):
    net = Net("a b c d n").chain("n a b c").chain("a d c", metric=20).prefix_everywhere()
    net.router("n").update(sidecar=False, algorithms=[], prefixes=[])
    net.router("b")["sidecar"] = {"igp": {"max_database_mb": 1}}
    lab = build(net, host, igp).start()
    transit, ballast = lab["b"], range(100, 900)
    expect_forwarding(lab)

    def complains():
        if igp.protocol == "isis":
            with lab["n"].socket(socket.AF_PACKET, socket.SOCK_RAW) as sender:
                for system in ballast:
                    lsp = b.lsp(system, b.tlv(250, bytes(255)) * 5)
                    sender.sendto(b.frame(lsp), ("to-a", 0))
                    time.sleep(0.002)
        else:
            with flood_from(lab["n"]) as flood:
                flood.send(flood.ballast(number, 1280) for number in ballast)
        return "raise igp.max_database_mb" in "".join(transit.status().problems)

    wait_for(complains, "the complaint")
    net.setting("b")["dataplanes"] = []
    expect_forwarding(lab)
    expect_path(lab, address(igp, 3), "a d c")
    assert not transit.synced()
    assert transit.status().attach == ("ospf-api" if uses_api(igp) else "companion")
    wait_for(lambda: "larger than 1 MB" in transit.log("sidecar"), "the reason in the log")


@on("ospfv2-api", "ospfv3-frr10", but="isis")
@pytest.mark.slow
def test_the_designated_router_may_fail_and_a_router_may_change_its_id(build, host, igp):
    lab = build(Net("a b c d").lan("x", "a b c").chain("c d").prefix_everywhere(), host, igp)
    # Of equal priorities, the first router to be there is elected and stays so.
    lab["a"].host.start()
    wait_for(lambda: is_designated(lab["a"]), "the election")
    lab["a"].start_sidecar()
    for name in "bcd":
        lab[name].host.start()
        lab[name].start_sidecar()
    expect_forwarding(lab)

    links = lab["a"].document["links"]
    on_segment = links[:]
    cut(lab, "a", "on-x")
    expect_forwarding(lab)
    wait_for(lambda: is_designated(lab["b"]) or is_designated(lab["c"]), "the next election")
    lab["a"].ip("link set dev on-x up")
    links[:] = on_segment
    expect_forwarding(lab)

    # One of the two is the designated router now, and c is a transit router.
    for number, name in enumerate("bc", start=1):
        router = lab[name]
        router.id = f"10.99.0.{number}"
        router.host.reconfigure()
        if host.startswith("frr"):
            router.host.show(f"clear {'ip ospf' if igp.version == 2 else 'ipv6 ospf6'} process")
        eventually(lambda r=router: (r.status().router_id, r.synced()), (router.id, True))
        expect_forwarding(lab)
    expect_path(lab, address(igp, 4), "a c d")


def test_a_sidecar_takes_no_part_when_a_router_lsa_is_too_large_for_the_api(build):
    lab = build(Net("a b c").chain("a b c").prefix_everywhere(), "frr10", Ospf(api=True)).start()
    assert {router.status().attach for router in lab} == {"ospf-api"}
    lab["a"].stop_sidecar()
    lab["c"].ip(*(f"address add 198.18.0.{n}/32 dev lo" for n in range(125)))
    listing = "show ip ospf database router 10.255.0.3"
    wait_for(lambda: lab["a"].host.show(listing).count("198.18.0.") == 125, "the large LSA")
    lab["a"].start_sidecar()
    for router in lab:
        wait_for(
            lambda r=router: "OSPF API: the router LSA of 10.255.0.3" in r.log("sidecar"),
            "the reason",
        )
        assert not router.synced()


def test_a_forged_hello_diverts_no_next_hop(build):
    """The forger's interface comes first, and has the metric of the link that it imitates."""
    net = Net("a m b").link("a", "m").link("a", "b").prefix("b", "192.0.2.0/24")
    net.router("a")["frr"] = "interface to-m\n isis passive"
    lab = build(net)
    a = lab["a"]
    for name in "ab":
        lab[name].host.start()
        lab[name].start_sidecar()
    expect_forwarding(lab)

    with lab["m"].socket(socket.AF_PACKET, socket.SOCK_RAW) as forger, route_events(a) as events:
        forger.bind(("to-a", 0))
        hellos = [b.hello(system, 0, to=1, addresses=["10.0.1.2"]) for system in (3, 9)]
        # Packets are read in order, so a complaint about the last shows that all were read.
        for pdu in (*hellos, hellos[0][:12]):
            forger.send(b.frame(pdu))
        wait_for(lambda: "PDU on to-m ignored" in a.log("sidecar"), "the complaint")
        assert a.query("routes")["routes"][0]["next_hops"][0]["interface"] == "to-b"
    assert events == []
