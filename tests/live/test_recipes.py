"""The blocks of docs/recipes.md, applied as they stand, and the mistakes that `doctor` knows."""

import re
import signal
import socket
import tomllib
from collections import Counter
from contextlib import ExitStack, suppress
from itertools import pairwise
from pathlib import Path

import pytest

from lab.igp import Isis, Ospf
from lab.namespace import wait_for
from tests.live.checks import eventually, expect_tables
from tests.live.test_doctor import apply, doctor, edit_bird
from tests.networks import Net

pytestmark = pytest.mark.live

PAGE = Path(__file__).parents[2] / "docs/recipes.md"
PLAIN, COLOURED, SHARED = "198.51.100.1", "203.0.113.1", "192.0.2.1"
"""Addresses in BGP's prefixes. r4 announces all three, and r3 the last one too."""
PACKETS = 5
SIZE = 1000
"""Of a test packet. No other UDP packet in the lab is as large."""
IPV4 = 0x0800


def blocks(heading, language):
    section = PAGE.read_text().split(f"\n## {heading}\n")[1].split("\n## ")[0]
    return re.findall(rf"```{language}\n(.*?)```", section, re.DOTALL)


def add_settings(router, text):
    for table, keys in tomllib.loads(text).items():
        router.settings[table] = router.settings.get(table, {}) | keys


def three_ways():
    """From r1 to r4, the IGP goes straight, algorithm 128 by r2 and algorithm 129 by r3."""
    net = Net("r1 r2 r3 r4", metric="delay").algorithm(129, metric="delay", exclude=["red"])
    net.link("r1", "r4", delay_us=9000, affinity=["red"])
    net.link("r1", "r2", delay_us=1000).link("r2", "r4", delay_us=1000, affinity=["red"])
    net.chain("r1 r3 r4", delay_us=3000)
    return net.prefix_everywhere(128).prefix_everywhere(129)


def links_taken(lab, source, sink, answered=False):
    """How many packets cross each link, as {"r1>r2": 5}; None if one is lost.

    `source` and `sink` are each a router and an address. If `answered`, each packet is sent back.
    """
    with ExitStack() as stack:
        taps = {}
        for router in lab:
            for port in router.ports:
                tap = stack.enter_context(router.socket(socket.AF_PACKET, socket.SOCK_DGRAM))
                tap.bind((port.interface, IPV4))
                taps[f"{port.link['to']}>{router.name}"] = tap
        sender, receiver = ends = [
            stack.enter_context(router.socket(socket.AF_INET, socket.SOCK_DGRAM))
            for router, _ in (source, sink)
        ]
        for end, (_, address) in zip(ends, (source, sink), strict=True):
            end.bind((address, 0))
            end.settimeout(0.5)
        try:
            for _ in range(PACKETS):
                sender.sendto(bytes(SIZE), receiver.getsockname())
                packet = receiver.recvfrom(SIZE)
                if answered:
                    receiver.sendto(*packet)
                    sender.recv(SIZE)
        except OSError:
            return None
        counts = Counter()
        for link, tap in taps.items():
            with suppress(BlockingIOError):
                while packet := tap.recv(2 * SIZE, socket.MSG_DONTWAIT):
                    if packet[9] == socket.IPPROTO_UDP and len(packet) > SIZE:
                        counts[link] += 1
        return counts


def along(path):
    return {f"{near}>{far}": PACKETS for near, far in pairwise(path.split())}


def expect_bgp_path(lab, address, path):
    names = path.split()
    first, last = lab[names[0]], lab[names[-1]]

    def read():
        taken = links_taken(lab, (first, first.loopbacks[4]), (last, address))
        if taken != along(path):
            rescan_on_bird3(lab)
        return taken

    eventually(read, along(path))


def rescan_on_bird3(lab):
    """BIRD 3.1 can leave a changed route out of the kernel until its next scan, a minute later."""
    for router in lab:
        if router.document["host"] == "bird3":
            router.host.show("reload filters in kernel1")


def expect_tunnel_path(lab, subnet, path):
    """Packets from r1 to r4 inside a tunnel, and their answers, take this round trip outside."""
    ends = (lab["r1"], f"{subnet}.1"), (lab["r4"], f"{subnet}.4")
    eventually(lambda: links_taken(lab, *ends, answered=True), along(path))


def expect_vxlan_path_from_a_new_source(lab, path):
    """r4 learns r1's new address, but each of its cores keeps its cached route to the old one."""
    ends = (lab["r1"], "172.16.0.1"), (lab["r4"], "172.16.0.4")

    def read():
        lab["r4"].ip("route flush cache")
        return links_taken(lab, *ends, answered=True)

    eventually(read, along(path))


def expect_findings(router, *checks):
    """Wait until `doctor` has just these findings, and return them by check."""
    findings = []

    def found():
        findings[:] = doctor(router)
        return sorted(finding["check"] for finding in findings)

    try:
        eventually(found, sorted(checks))
    except AssertionError as error:
        error.add_note(str(findings))
        raise
    return {finding["check"]: finding for finding in findings}


def start(build, hosts, igp):
    """Only r2 starts without `cost_as_metric`, since each restart for it costs time."""
    net = three_ways()
    for router, host in zip(net["routers"], hosts.split(), strict=True):
        router["host"] = host
    lab = build(net, igp=igp)
    lab["r4"].ip(*(f"address add {address} dev algo0" for address in (PLAIN, COLOURED, SHARED)))
    lab["r3"].ip(f"address add {SHARED} dev algo0")
    for name in ("r1", "r3", "r4"):
        set_cost_as_metric(lab[name])
    return lab.start()


def set_delay(router, interface, delay_us):
    link = next(link for link in router.settings["links"] if link["interface"] == interface)
    link["delay_us"] = delay_us
    router.reload_sidecar()


def set_cost_as_metric(router):
    add_settings(router, *blocks("The exit with the lowest delay", "toml"))


def restart_with_cost_as_metric(router):
    set_cost_as_metric(router)
    router.stop_sidecar(signal.SIGKILL)
    router.start_sidecar()
    wait_for(router.synced, f"the sidecar of {router.name}")


def expect_the_nearest_exit_to_win(lab):
    """r4 is 2 ms from r1 and r3 is 3 ms. Without the costs, r3 would win by its lower ID."""
    expect_bgp_path(lab, SHARED, "r1 r2 r4")
    set_delay(lab["r2"], "to-r4", 4500)  # The paths to r4 stay, and only their costs change.
    expect_bgp_path(lab, SHARED, "r2 r1 r3")
    expect_bgp_path(lab, PLAIN, "r1 r2 r4")
    set_delay(lab["r2"], "to-r4", 1000)
    expect_bgp_path(lab, SHARED, "r1 r2 r4")


def expect_an_exit_without_a_path_to_lose(lab):
    """r1 comes to drop what has no path, and r4 to have no link with a delay."""
    r1 = lab["r1"]
    r1.settings["algorithms"][0]["no_path"] = "drop"
    for name in ("r1", "r2", "r3"):
        lab[name].settings["links"] = [
            link for link in lab[name].settings["links"] if link["interface"] != "to-r4"
        ]
        lab[name].reload_sidecar()
    eventually(
        lambda: [r.get("type") for r in r1.ip_json("route show 10.128.0.4/32")], ["unreachable"]
    )
    expect_bgp_path(lab, SHARED, "r1 r3")


FRR_MESH = """
bgp route-map delay-timer 1
router bgp 65000
 bgp router-id {own}
 no bgp network import-check
 neighbor CORE peer-group
 neighbor CORE remote-as 65000
 neighbor CORE update-source {own}
 neighbor CORE timers connect 1
"""


def start_frr_mesh(lab):
    """BGP as it is before the recipes."""
    networks = {
        "r3": ["192.0.2.0/24"],
        "r4": ["192.0.2.0/24", "198.51.100.0/24", "203.0.113.0/24 route-map COLOUR"],
    }
    for router in lab:
        router.host.start_daemon("bgpd")
        lines = [FRR_MESH.format(own=router.loopbacks[4])]
        lines += [f" neighbor {r.loopbacks[4]} peer-group CORE" for r in lab if r is not router]
        lines += [" address-family ipv4 unicast"]
        lines += [f"  network {network}" for network in networks.get(router.name, [])]
        if router.name == "r4":
            lines.insert(0, "route-map COLOUR permit 1\n set extcommunity color 00:129\nexit")
        router.host.configure("\n".join(lines))


@pytest.mark.slow
def test_the_recipes_on_frr(build):
    lab = start(build, "frr10 frr8 frr8 frr10", Isis())
    r1, r2, r3, r4 = lab
    start_frr_mesh(lab)
    expect_tables(lab)
    expect_bgp_path(lab, PLAIN, "r1 r4")
    expect_findings(r2)
    expect_findings(r1, "bgp-next-hop")

    (next_hop,) = blocks("BGP next hops", "vtysh")
    r4.host.configure(next_hop.split("router bgp")[0])
    assert "nothing uses it" in expect_findings(r4, "bgp-next-hop")["bgp-next-hop"]["problem"]
    r4.host.configure(next_hop)
    expect_bgp_path(lab, PLAIN, "r1 r2 r4")
    expect_bgp_path(lab, COLOURED, "r1 r2 r4")

    (colour,) = blocks("An algorithm for each colour", "vtysh")
    r4.host.configure(colour)
    expect_bgp_path(lab, COLOURED, "r1 r3 r4")
    expect_bgp_path(lab, COLOURED, "r2 r1 r3 r4")
    expect_bgp_path(lab, PLAIN, "r1 r2 r4")

    r2.host.configure(
        "route-map FROM-CORE permit 1\n set sr-te color 128\nexit\n"
        "router bgp 65000\n address-family ipv4 unicast\n  neighbor CORE route-map FROM-CORE in"
    )
    wait_for(lambda: "198.51.100.0/24" not in r2.kernel_routes("protocol bgp"), "the route to go")
    apply(r2, *expect_findings(r2, "bgp-colour")["bgp-colour"]["fix"])
    expect_bgp_path(lab, PLAIN, "r1 r2 r4")

    # On r3 the colour comes after the entry for all routes, and FRR 8.4 could not match it anyway.
    late = colour.replace("permit 10", "permit 200")
    r3.host.configure((next_hop + late).replace(".0.4", ".0.3"))
    findings = expect_findings(r3, "bgp-colour", "bgp-next-hop")
    assert "entry 100 takes them all" in findings["bgp-next-hop"]["problem"]
    restart_with_cost_as_metric(r2)
    expect_the_nearest_exit_to_win(lab)

    follow_the_vxlan_recipe(lab)
    for router in (r1, r2, r4):
        expect_findings(router)
    expect_an_exit_without_a_path_to_lose(lab)


def follow_the_vxlan_recipe(lab):
    for name, commands in zip(("r1", "r4"), blocks("VXLAN", "sh"), strict=True):
        lab[name].run("sh", "-ec", commands)
    expect_tunnel_path(lab, "172.16.0", "r1 r2 r4 r2 r1")


def make_the_vxlan_mistakes(lab):
    r1 = lab["r1"]
    r1.ip(
        "link set vx128 mtu 1451",
        "link set vx128 type vxlan local 10.255.0.1",
        "link add bound up type vxlan id 1 dstport 4789 local 10.128.0.1 remote 10.128.0.4 "
        "dev to-r4",
        "link add half up type vxlan id 2 dstport 4789 local 10.128.0.1 remote 10.255.0.4",
        "link add ordinary up type vxlan id 3 dstport 4789 local 10.255.0.1 remote 10.255.0.4",
        "link add many up mtu 1450 type vxlan id 4 dstport 4789",
    )
    expect_vxlan_path_from_a_new_source(lab, "r1 r2 r4 r1")
    findings = expect_findings(
        r1, "overlay-device", "overlay-mtu", "overlay-remote", "overlay-source"
    )
    for check in ("overlay-mtu", "overlay-source"):
        apply(r1, *findings[check]["fix"])
    expect_vxlan_path_from_a_new_source(lab, "r1 r2 r4 r2 r1")
    r1.ip("link del bound", "link del half")
    r1.run("bridge", "fdb", "append", "00:00:00:00:00:00", "dev", "many", "dst", "10.129.0.3")
    (fix,) = expect_findings(r1, "overlay-source")["overlay-source"]["fix"]
    assert fix["text"].endswith("many type vxlan local 10.129.0.1")
    apply(r1, fix)


BIRD_MESH = """
filter to_core {
  if source != RTS_STATIC then reject;
  accept;
}
template bgp core {
  local as 65000;
  ipv4 { import all; export filter to_core; next hop self; };
}
"""
BIRD_PEER = """
protocol bgp {name} from core {{
  local {own}; neighbor {peer} as 65000;
  connect delay time 1; connect retry time 1; error wait time 1, 1;
}}
"""
BIRD_ROUTES = {
    "r3": "route 192.0.2.0/24 blackhole;",
    "r4": "route 192.0.2.0/24 blackhole; route 198.51.100.0/24 blackhole; route 203.0.113.0/24 "
    "blackhole { bgp_ext_community.add((generic, 0x030b0000, 129)); };",
}


def start_bird_mesh(lab):
    """BGP as it is before the recipes."""
    for router in lab:
        text = f"{BIRD_MESH}protocol static {{\n  ipv4; {BIRD_ROUTES.get(router.name, '')}\n}}"
        for peer in lab:
            if peer is not router:
                addresses = {"own": router.loopbacks[4], "peer": peer.loopbacks[4]}
                text += BIRD_PEER.format(name=peer.name, **addresses)
        router.host.configure(text)


def import_by(router, finding):
    """Give BIRD a kernel protocol whose import filter starts with the last line of the fix."""
    (fix,) = finding["fix"]
    channel = f"ipv4 {{ import filter {{ {fix['text'].splitlines()[-1]} reject; }}; export all; }};"
    router.host.configure(f"protocol kernel {{\n  learn; merge paths on; {channel}\n}}")


@pytest.mark.slow
def test_the_recipes_on_bird(build):
    lab = start(build, "bird3 bird2 bird2 bird3", Ospf(2))
    r1, r2, r3, r4 = lab
    start_bird_mesh(lab)
    expect_tables(lab)
    expect_bgp_path(lab, PLAIN, "r1 r4")
    expect_findings(r2)
    expect_findings(r1, "bgp-next-hop")

    next_hop, learn = blocks("BGP next hops", "bird")
    r4.host.configure(next_hop.split("template")[0])
    expect_findings(r4, *["bgp-next-hop"] * 3)
    expect_bgp_path(lab, PLAIN, "r1 r4")
    r4.host.configure(next_hop)
    r2.host.configure(learn.replace("where krt_source = 200", "none"))
    for router in (r1, r2):
        import_by(router, expect_findings(router, "bgp-unresolved")["bgp-unresolved"])
    expect_bgp_path(lab, PLAIN, "r1 r2 r4")
    for router in lab:
        router.host.configure(learn)
    expect_bgp_path(lab, PLAIN, "r3 r4")
    expect_bgp_path(lab, COLOURED, "r1 r2 r4")

    r4.host.configure(*blocks("An algorithm for each colour", "bird"))
    expect_bgp_path(lab, COLOURED, "r1 r3 r4")
    expect_bgp_path(lab, COLOURED, "r2 r1 r3 r4")
    expect_bgp_path(lab, PLAIN, "r1 r2 r4")

    r3.host.configure(next_hop.replace(".0.4", ".0.3"))
    restart_with_cost_as_metric(r2)
    for router in (r1, r2):
        import_by(router, expect_findings(router, "bgp-metric")["bgp-metric"])
    expect_bgp_path(lab, SHARED, "r1 r2 r4")
    for router in lab:
        router.host.configure(*blocks("The exit with the lowest delay", "bird"))
    expect_the_nearest_exit_to_win(lab)

    follow_the_vxlan_recipe(lab)
    make_the_vxlan_mistakes(lab)
    for router in (r1, r4):
        expect_findings(router)

    # OSPF must not export what the recipe imports, and the cure for that leaves the import alone.
    edit_bird(r2, "{ import all; }", "{ export all; }")
    (leak,) = (finding for finding in doctor(r2) if finding["check"] == "redistribute-kernel")
    assert leak["fix"][0]["text"].startswith("# In ospf1")
