"""Both OSPF versions on every host: kernel tables and real packets."""

import signal

import pytest

from frr_flexalgo.api import Client
from lab.igp import Ospf
from lab.namespace import wait_for
from tests import oracle
from tests.live.checks import (
    capture,
    cut,
    eventually,
    expect_interfaces,
    expect_path,
    expect_tables,
    kernel_interfaces,
    route_events,
    wait_for_quiet_lsdb,
)
from tests.live.test_companion_link import expect_companion_out_of_reach
from tests.networks import Net

pytestmark = pytest.mark.live

HOSTS = ["frr8", "frr10", "bird2", "bird3"]
VERSIONS = pytest.mark.parametrize("version", [2, 3])


def address(version, algorithm, number):
    return f"10.{algorithm}.0.{number}" if version == 2 else f"2001:db8:{algorithm}::{number}"


def host_prefix(version, algorithm, number):
    return address(version, algorithm, number) + ("/32" if version == 2 else "/128")


def on_hosts(net, *hosts):
    for router, host in zip(net["routers"], hosts, strict=True):
        router["host"], _, api = host.partition(" ")
        router["api"] = bool(api)
    return net


def network():
    """From a to d: the lowest delay goes by b and a segment, no red by an unnumbered link."""
    net = Net("a b c d", ["ip", "soft"], metric="delay").algorithm(
        129, exclude=["red"], exclude_srlgs=[7]
    )
    net.link("a", "b", delay_us=100, affinity=["red"]).link("a", "b", delay_us=200, srlgs=[7])
    net.link("a", "c", delay_us=500, unnumbered=True).lan("x", "b c d", delay_us=100)
    return net.prefix_everywhere(128).prefix_everywhere(129)


@VERSIONS
@pytest.mark.parametrize("host", HOSTS)
def test_routes_and_trees_hold_through_a_failure_and_a_restart_of_the_host(build, host, version):
    lab = build(network(), host, Ospf(version)).start()
    expect_tables(lab)
    expect_path(lab, address(version, 128, 4), "a b d")
    eventually(lambda: (lab.path("a", address(version, 129, 4)) or [])[2:], ["d"])
    with Client(lab["d"].api) as client:
        eventually(
            lambda: {n.router: (n.parent, n.cost) for n in client.tree(128, "a").nodes},
            oracle.tree(lab.network, "a"),
        )
        tree = client.tree(128, "a")
    assert (tree.upstream.neighbor, tree.upstream.interface) == ("b", "on-x")
    if version == 2:
        expect_companion_out_of_reach(lab["b"], "to-a", lab["a"], "to-b")

    lab["a"].host.stop(signal.SIGKILL)
    lab["a"].host.start()
    wait_for(lambda: "adjacency with the host ended" in lab["a"].log("sidecar"), "the restart")
    cut(lab, "b", "to-a")
    cut(lab, "b", "to-a-2")
    expect_tables(lab)
    eventually(lambda: (lab.path("a", address(version, 128, 4)) or [])[2:], ["d"])


@VERSIONS
def test_a_mixed_network_where_each_sidecar_may_be_killed_unnoticed(build, version):
    net = Net("a b c d e").chain("a b c d e").prefix_everywhere()
    net.router("c")["id"] = "200.0.0.3"  # Its companion is the slave of the exchange.
    net.router("e")["id"] = "200.0.0.5"
    lab = build(on_hosts(net, "frr10 api", *HOSTS), igp=Ospf(version)).start()
    expect_tables(lab)
    expect_path(lab, address(version, 128, 5), "a b c d e")
    assert [router.status().attach for router in lab] == [
        "ospf-api" if version == 2 else "companion"
    ] + ["companion"] * 4

    for router in (lab[name] for name in "bcde"):
        wait_for_quiet_lsdb(router)
        with route_events(lab["a"]) as events:
            router.stop_sidecar(signal.SIGKILL)
            router.start_sidecar()
            lab.wait_until_synced()
        expect_tables(lab)
        assert events == [], f"a noticed the restart of {router.name}"

    lab["e"].stop_sidecar(signal.SIGKILL)
    del lab["e"].settings["prefixes"][:], net.router("e")["prefixes"][:]
    lab["e"].start_sidecar()
    expect_tables(lab)


@pytest.mark.parametrize(
    ("version", "hosts"),
    [
        (2, ["frr8", "frr10 api", "bird2", "frr8", "frr10 api", "frr10", "bird3"]),
        (3, ["bird3", "frr10", "frr8", "bird2", "frr8", "frr10", "frr10"]),
    ],
)
def test_prefixes_cross_areas_with_the_algorithms_metric(build, version, hosts):
    """s is in a stub area, n in an NSSA and e in a normal one; x, y and z are border routers."""
    net = Net("x y z s n e w", metric="delay", scope="domain")
    net["areas"] = [{"id": 1, "type": "stub"}, {"id": 2, "type": "nssa"}]
    net.setting("y")["definition"] = {"metric": "delay", "priority": 1}
    net.chain("x y z", delay_us=10).link("x", "z", delay_us=100).link("s", "x", area=1, delay_us=1)
    net.link("s", "y", area=1, delay_us=50, metric=1).link("n", "y", area=2, delay_us=2)
    net.chain("z e w", area=3, delay_us=3).prefix_everywhere()
    external = {n: host_prefix(version, 99, n) for n in (1, 2, 3)}
    net.prefix("n", external[1], external=1, metric=1000).prefix(
        "w", external[2], external=2, metric=5
    )
    net.prefix("n", external[3], external=1, metric=7, forwarding_address=address(version, 128, 5))
    for router in net["routers"]:
        router["sidecar"] = {"igp": {"domain_wide_lsas": True}}
    lab = build(on_hosts(net, *hosts), igp=Ospf(version)).start()

    def route(name, prefix):
        found = [r for r in lab[name].query("routes")["routes"] if r["prefix"] == prefix]
        return [
            (r["cost"], r.get("type"), [hop["neighbor"] for hop in r["next_hops"]]) for r in found
        ]

    def expect_what_the_file_gives():
        offline = {
            router.name: {
                p: hops
                for p, (_, hops) in net.routes(router.name).items()
                if (":" in p) == (version == 3)
            }
            for router in lab
        }
        expect_interfaces(lab, offline)

    expect_what_the_file_gives()
    eventually(lambda: route("s", host_prefix(version, 128, 7)), [(27, "inter-area", ["x"])])
    eventually(lambda: route("w", external[1]), [(1018, "external-1", ["e"])])
    eventually(lambda: route("w", external[3]), [(25, "external-1", ["e"])])
    eventually(lambda: route("x", external[2]), [(31, "external-2", ["y"])])
    assert route("s", external[2]) == []
    expect_path(lab, address(version, 128, 7), "s x y z e w", address(version, 128, 4))
    expect_path(lab, address(version, 99, 1), "w e z y n", address(version, 128, 7))
    cut(lab, "s", "to-x")
    expect_what_the_file_gives()
    expect_path(lab, address(version, 128, 7), "s y z e w", address(version, 128, 4))


def test_the_api_gives_lsas_under_the_routers_own_id_across_restarts(build):
    net = (
        Net("a b c", metric="delay", exclude=["red"])
        .chain("a b c", delay_us=5)
        .link("a", "c", delay_us=50)
    )
    lab = build(net.prefix_everywhere(), "frr10", Ospf(api=True))
    with capture(lab["b"], "to-a") as tshark:
        lab.start_sidecars()
        lab.start_hosts()
        expect_tables(lab)
        assert set(tshark("-Tfields", "-eospf.advrouter").replace(",", " ").split()) == {
            r.id for r in lab
        }
        assert (
            "Min Unidirectional Link Delay" in (text := tshark("-V"))
            or "Min/Max Unidirectional" in text
        )
        assert tshark("-Y", "ospf && _ws.malformed") == ""

    lab["c"].host.stop(signal.SIGKILL)
    lab["c"].stop_sidecar(signal.SIGKILL)
    lab["c"].settings["prefixes"] = []
    del net.router("c")["prefixes"][:]
    lab["c"].host.start()
    lab["c"].start_sidecar()
    expect_tables(lab)
    lab["b"].host.stop()
    lab["b"].host.start()
    cut(lab, "a", "to-c")
    expect_tables(lab)
    lab["b"].stop_sidecar()
    eventually(lambda: lab["a"].kernel_routes("protocol 200 type unicast"), {})
    lab["a"].host.configure("no router ospf")
    wait_for(lambda: "only after ospfd restarts" in str(lab["a"].status().problems), "the reason")


SEGMENT_ROUTING = "router ospf\n router-info area\n segment-routing on"


def test_the_api_is_used_only_if_asked_for_and_safe(build):
    net = on_hosts(
        Net("a b c d").chain("a b c d").prefix_everywhere(),
        "frr10 api",
        "frr8 api",
        "frr10 api",
        "frr10 api",
    )
    net.router("a")["frr"] = net.router("d")["frr"] = SEGMENT_ROUTING
    lab = build(net, igp=Ospf())
    lab["b"].settings["igp"]["attach"] = "ospf-api"
    del lab["c"].settings["igp"]["attach"]
    lab.start_hosts()
    (lab["d"].directory / "run/ospfd.vty").rename(lab["d"].directory / "run/hidden")
    lab.start_sidecars()
    for name, why in {"a": "Segment Routing", "b": "before FRR 10", "d": "Segment Routing"}.items():
        wait_for(lambda r=lab[name], why=why: why in r.log("sidecar"), f"the refusal on {name}")
        assert not lab[name].synced()
    (lab["d"].directory / "run/hidden").rename(lab["d"].directory / "run/ospfd.vty")
    wait_for(lab["c"].synced, "the companion")
    assert lab["c"].status().attach == "companion"

    def advertises_segment_routing(router):
        own = router.host.show("show ip ospf database opaque-area self-originate")
        return "Segment Routing Algorithm" in own

    for router in (lab["a"], lab["d"]):
        # ospfd originates this on a timer of its own, which no route waits for.
        wait_for(lambda r=router: advertises_segment_routing(r), "the host's own LSA")
        router.stop_sidecar()
        assert "segment-routing on" in router.host.show("show running-config")
        assert advertises_segment_routing(router)


def test_a_host_that_lacks_something_gets_a_message_that_names_it(build):
    net = Net("a b").link("a", "b")
    net.router("a")["sidecar"] = {"igp": {"attach": "ospf-api"}}
    net.router("b")["frr"] = "router ospf\n no capability opaque"
    lab = build(net, "frr10", Ospf())
    lab.start_hosts()
    lab.start_sidecars()
    wait_for(lambda: "ospfd runs without the -a flag" in lab["a"].log("sidecar"), "the flag")
    wait_for(lambda: '"capability opaque"' in lab["b"].log("sidecar"), "the capability")


TRAFFIC_ENGINEERING = """
router ospf
 mpls-te on
 mpls-te router-address 10.255.0.2
exit
interface to-a
 link-params
  enable
"""


def test_no_domain_wide_lsa_goes_out_unless_allowed_and_never_beside_mpls_te(build):
    net = (
        Net("a b c")
        .chain("c a b")
        .prefix("a", "192.0.2.1/32", external=1)
        .prefix("c", "192.0.2.3/32", external=1)
    )
    net.router("b").update(frr=TRAFFIC_ENGINEERING, sidecar=False)
    net.router("a")["sidecar"] = {"igp": {"domain_wide_lsas": True}}
    lab = build(net, "frr10", Ospf())
    lab.start_hosts()
    wait_for(lambda: "1.0.0." in lab["a"].host.show("show ip ospf database"), "a TE LSA")
    lab.start_sidecars()
    wait_for(lambda: "10.255.0.2 runs MPLS-TE" in lab["a"].log("sidecar"), "the reason")
    wait_for(lambda: "set igp.domain_wide_lsas" in lab["c"].log("sidecar"), "the setting")
    lab.wait_until_synced()
    assert "AS-external Opaque" not in lab["b"].host.show("show ip ospf database")


def test_a_companion_is_not_a_border_routers_only_backbone_neighbour(build):
    lab = build(
        Net("x y").link("x", "y").link("x", "y", area=1).prefix_everywhere(), "frr10", Ospf()
    ).start()
    lab["x"].ip("link set dev to-y down")
    for prefix in ("10.255.0.2/32", "10.128.0.2/32"):
        eventually(
            lambda p=prefix: [h["dev"] for h in lab["x"].kernel_routes(p, 4).get(p, [])], ["to-y-2"]
        )
    lab["x"].ip("link set dev to-y up")
    eventually(lambda: kernel_interfaces(lab["x"]), {"10.128.0.2/32": ["to-y"]})


def test_a_route_that_the_host_redistributes_is_held_back_and_the_cause_named(build):
    net = Net("a b").link("a", "b").prefix_everywhere()
    net.router("a")["frr"] = "router ospf\n redistribute kernel"
    lab = build(net, "frr10", Ospf()).start()
    wait_for(lambda: '"redistribute kernel"' in lab["a"].log("sidecar"), "the cause")
    assert lab["a"].kernel_routes() == {}


def test_birds_ipv4_address_family_of_ospfv3_is_refused_by_name(build):
    net = Net("a b").link("a", "b")
    # This ends the lab's own protocol early, so that its areas fall to one with an IPv4 channel.
    net.router("a")["bird"] = "area 0 {}; } protocol ospf v3 four { ipv4 { import all; };"
    lab = build(net, "bird2", Ospf(3))
    lab["a"].start_sidecar()
    lab["a"].host.start()

    def problems():
        status = lab["a"].status()
        return status and [(p.code, p.subject) for p in status.problem_details]

    eventually(problems, [("address-family", "flexalgo0")])
