"""VRFs, GRE, WireGuard and multicast routing, which a test machine's kernel may lack."""

import signal
import socket
from contextlib import suppress

import pytest

from lab import plan
from lab.igp import Isis, Ospf
from lab.namespace import Namespace, run, wait_for
from tests.live.checks import (
    eventually,
    expect_path,
    expect_tables,
    route_events,
    wait_for_quiet_lsdb,
)
from tests.live.setups import address
from tests.live.test_doctor import cli, doctor, start_only
from tests.networks import Net

IGPS = pytest.mark.parametrize("igp", [Isis(), Ospf(2), Ospf(3)], ids=lambda igp: igp.protocol)

IP_ADD_SOURCE_MEMBERSHIP = 39

IN_VRF = {
    "isis": """
router isis red vrf red
 lsp-gen-interval 1
 net 49.0001.{id}.00
interface in-red
 ip router isis red
 isis network point-to-point
 isis hello-interval 1
""",
    "ospfv2": """
router ospf vrf red
 ospf router-id {id}
interface in-red
 ip ospf network point-to-point
 ip ospf hello-interval 1
 ip ospf area 0
""",
    "ospfv3": """
router ospf6 vrf red
 ospf6 router-id {id}
interface in-red
 ipv6 ospf6 network point-to-point
 ipv6 ospf6 hello-interval 1
 ipv6 ospf6 area 0
""",
}


def pair():
    return Net("a b").link("a", "b").prefix_everywhere()


def join_in_a_vrf(lab):
    """Add a link in the VRF red, with the addresses of the ordinary link."""
    a, b = lab
    a.ip(f"link add in-red type veth peer name in-red netns {b.namespace}")
    for router in lab:
        router.ip(
            "link add red up type vrf table 10",
            "link set in-red master red up",
            f"address add {router.ports[0].address}/24 dev in-red",
        )
        router.document["frr"] = IN_VRF[router.igp.protocol].format(id=router.id)


def wait_for_neighbor_in_vrf(router):
    command, state = {
        "isis": ("show isis vrf red neighbor", " Up "),
        "ospfv2": ("show ip ospf vrf red neighbor", "Full"),
        "ospfv3": ("show ipv6 ospf6 vrf red neighbor", "Full"),
    }[router.igp.protocol]
    wait_for(lambda: state in router.host.show(command), "the neighbour in the VRF")


@IGPS
def test_no_route_leaves_by_a_vrf_that_has_the_same_neighbour(build, igp):
    lab = build(pair(), "frr10", igp)
    a = lab["a"]
    join_in_a_vrf(lab)
    lab.start()
    wait_for_neighbor_in_vrf(a)
    expect_tables(lab)
    wait_for_quiet_lsdb(a)
    with route_events(a) as events:
        expect_path(lab, address(igp, 2), "a b", source=address(igp, 1))
        assert doctor(a) == []
    assert events == []
    a.ip("link set to-b down")
    eventually(a.kernel_routes, {})


@IGPS
def test_an_igp_that_runs_only_in_a_vrf_is_named_as_the_cause(build, igp):
    lab = build(pair(), "frr10", igp)
    a = lab["a"]
    join_in_a_vrf(lab)
    for router in lab:
        start_only(router, router.host.daemon, router.document["frr"])
    a.start_sidecar()
    wait_for_neighbor_in_vrf(a)
    wait_for(a.status, "the sidecar")
    eventually(lambda: [problem.code for problem in a.status().problem_details], ["igp-in-vrf"])
    assert [finding["check"] for finding in doctor(a)] == ["igp-in-vrf"]
    assert "only in a VRF (red), which is not supported" in cli(a, "init", "--config", "-").stderr


def measured_pair():
    """Its algorithm has no path until the link's delay is measured."""
    net = plan.measured(pair())
    net.setting("a")["definition"] = {"metric": "delay"}
    return net


def tunnel_over(router, kind):
    """Make the router's link an underlay, and give its name and address to a new tunnel."""
    (port,) = router.ports
    near = port.address[-1]
    router.ip(
        f"address flush dev {port.interface}",
        f"link set {port.interface} down name under",
        "link set under up",
        f"address add 192.0.2.{near}/24 dev under",
        f"link add {port.interface} type {kind}",
        f"address add {port.address}/24 dev {port.interface}",
        f"address add fe80::{near}/64 dev {port.interface}",
        f"link set {port.interface} multicast on up",
    )


@IGPS
def test_routes_by_measured_delay_over_gre(build, igp):
    igp = Isis(settings=(" lsp-mtu 1400",)) if igp.protocol == "isis" else igp
    lab = build(measured_pair(), "frr10", igp)
    for near, router in enumerate(lab, start=1):
        tunnel_over(router, f"gre local 192.0.2.{near} remote 192.0.2.{3 - near} ttl 64")
    lab.start()
    expect_tables(lab, pair())
    expect_path(lab, address(igp, 2), "a b", source=address(igp, 1))


@pytest.mark.qemu
@pytest.mark.parametrize(("host", "igp"), [("frr10", Ospf(2)), ("bird3", Ospf(3))])
def test_routes_by_measured_delay_over_wireguard(build, host, igp):
    net = measured_pair()
    for router in net["routers"]:
        router["frr"] = f"interface {router['links'][0]['interface']}\n ip ospf dead-interval 40"
    lab = build(net, host, igp)
    keys = [run("wg", "genkey") for _ in lab]
    for near, router in enumerate(lab):
        tunnel_over(router, "wireguard")
        key = router.directory / "key"
        key.write_text(keys[near])
        peer = run("wg", "pubkey", stdin=keys[1 - near]).strip()
        router.run(
            *("wg", "set", router.ports[0].interface, "private-key", key, "listen-port", 51820),
            *("peer", peer, "endpoint", f"192.0.2.{2 - near}:51820"),
            *("allowed-ips", "0.0.0.0/0,::/0"),
        )
    lab.start_hosts()
    for router in lab:
        router.start_sidecar()
        wait_for(router.synced, f"the sidecar of {router.name}", 300)
    expect_tables(lab, pair())
    expect_path(lab, address(igp, 2), "a b", source=address(igp, 1))


def host_behind(lab, name, subnet):
    router = lab[name]
    host = Namespace(f"{router.namespace}-host", lab.directory / f"{name}-host")
    router.ip(
        f"link add edge up type veth peer name eth0 netns {host.namespace}",
        f"address add {subnet}.1/24 dev edge",
    )
    host.ip(f"address add {subnet}.2/24 dev eth0", "link set eth0 up")
    host.ip(f"route add default via {subnet}.1")
    return host.socket(socket.AF_INET, socket.SOCK_DGRAM)


def test_pim_follows_the_algorithm_and_returns_to_the_igp_after_a_sidecars_death(build):
    source, group = "10.128.1.2", ("232.1.1.1", 5000)
    net = Net("a b c", metric="delay").prefix("a", "10.128.1.0/24")
    net.link("a", "b", delay_us=9).chain("a c b", delay_us=1)
    net.router("a")["prefixes"].append({"prefix": "10.128.0.0/16", "algorithm": 0})
    net.router("b")["sidecar"] = {"fib": {"backend": "zebra", "multicast_algorithm": 128}}
    lab = build(net, "frr10")
    a, b, _ = lab
    a.ip("address flush dev algo0")
    b.settings["igp"]["hold_time_s"] = 10
    with host_behind(lab, "a", "10.128.1") as sender, host_behind(lab, "b", "10.9.0") as receiver:
        lab.start()
        for router in lab:
            router.host.start_daemon("pimd")
            names = ["edge", *(port.interface for port in router.ports)]
            pim = "".join(f"interface {n}\n ip pim\n ip pim hello 1 10\n" for n in names)
            router.host.configure(f"{pim}interface edge\n ip igmp\n ip igmp query-interval 15")
        sender.setsockopt(socket.IPPROTO_IP, socket.IP_MULTICAST_TTL, 9)
        receiver.bind(group)
        receiver.settimeout(0.2)
        joined = b"".join(map(socket.inet_aton, (group[0], "10.9.0.2", source)))
        receiver.setsockopt(socket.IPPROTO_IP, IP_ADD_SOURCE_MEMBERSHIP, joined)

        def arrives_by():
            """The kernel forwards only what comes by its route's incoming interface."""
            sender.sendto(b"x", group)
            with suppress(TimeoutError):
                receiver.recv(1)
                return [r["iif"] for r in b.ip_json("mroute show") if r["dst"] == group[0]]

        eventually(arrives_by, ["to-c"], 90)
        b.stop_sidecar(signal.SIGKILL)
        eventually(arrives_by, ["to-a"], 90)
        b.ip("link set to-a down")
        eventually(arrives_by, ["to-c"], 90)
