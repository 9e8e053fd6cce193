"""Kernel tables and real packets, on each FRR release."""

import pytest

from lab.igp import Isis
from tests.live.checks import capture, cut, eventually, expect_path, expect_tables
from tests.networks import Net

pytestmark = pytest.mark.live

FRR = pytest.mark.parametrize("host", ["frr8", "frr10"])
DEFAULTS = Isis(is_type=None, point_to_point=False)


def three_ways():
    """From a to e: the IGP goes by b, the lowest delay by c, and no red by d."""
    net = Net("a b c d e", metric="delay").algorithm(129, exclude=["red"])
    net.chain("a b e", metric=10, delay_us=900, affinity=["red"])
    net.chain("a c e", metric=20, delay_us=100, affinity=["red", "blue"])
    net.chain("a d e", metric=30, delay_us=500, affinity=["green"])
    return net.prefix_everywhere(128).prefix_everywhere(129)


@FRR
@pytest.mark.parametrize("igp", [Isis(), DEFAULTS], ids=["level-2 point-to-point", "defaults"])
def test_packets_follow_each_algorithm_before_and_after_a_failure(build, host, igp):
    lab = build(three_ways(), host, igp).start()
    expect_tables(lab)
    for address in ("10.255.0.5", "2001:db8:ffff::5"):
        expect_path(lab, address, "a b e")
    for address in ("10.128.0.5", "2001:db8:128::5"):
        expect_path(lab, address, "a c e")
    expect_path(lab, "10.129.0.5", "a d e")

    def routes_to_e():
        routes = lab["a"].query("routes")["routes"]
        return [(r["cost"], r["next_hops"]) for r in routes if r["prefix"] == "10.128.0.5/32"]

    # Level 2 alone can make the tables right, and then a level 1 that is still partial wins.
    via_c = {"neighbor": "c", "interface": "to-c", "address": "10.0.2.3"}
    eventually(routes_to_e, [(200, [via_c])])

    cut(lab, "c", "to-e")
    expect_tables(lab)
    expect_path(lab, "10.128.0.5", "a d e")
    expect_path(lab, "2001:db8:128::5", "a d e")


@FRR
@pytest.mark.parametrize(
    "igp", [Isis("level-1"), DEFAULTS], ids=["level-1 point-to-point", "defaults"]
)
def test_parallel_links_segments_overload_and_anycast(build, host, igp):
    net = Net("a b c d e", exclude=["red"], exclude_srlgs=[7]).algorithm(129, metric="te")
    net.link("a", "b", metric=50, te_metric=1).link("a", "b").link("a", "b", mtu=9000)
    net.link("a", "b", affinity=["red"]).link("a", "b", srlgs=[7])
    net.lan("x", "b c d", te_metric=2).chain("c e d", te_metric=3).link("a", "e", metric=99)
    net.prefix_everywhere(128).prefix_everywhere(129)
    net.prefix("c", "192.0.2.0/24").prefix("d", "192.0.2.0/24")
    net.router("e")["overload"] = True
    for algorithm in (128, 129):  # Behind the overloaded e, d needs a definition that it can reach.
        net.setting("e", algorithm)["definition"] = net.setting("a", algorithm)["definition"]
    lab = build(net, host, igp).start()
    expect_tables(lab)
    expect_path(lab, "10.128.0.3", "a b c")
    cut(lab, "b", "to-a-2")
    expect_tables(lab)
    cut(lab, "b", "to-a-3")
    expect_tables(lab)
    # A silent failure, with carrier kept. Only the missing hellos tell.
    lab.switches["x"].ip("link set p2 nomaster")
    net.router("d")["links"].pop(0)
    expect_tables(lab)


@FRR
def test_unnumbered_and_ipv6_only_links_carry_ipv4(build, host):
    net = (
        Net("a b c").link("a", "b", unnumbered=True).link("b", "c", ipv4=False).prefix_everywhere()
    )
    lab = build(net, host).start()
    expect_tables(lab)
    assert lab["a"].kernel_routes()["10.128.0.3/32"][0]["flags"] == ["onlink"]
    assert lab["b"].kernel_routes()["10.128.0.3/32"][0]["via"]["family"] == "inet6"
    expect_path(lab, "10.128.0.3", "a b c", "10.128.0.1")


@FRR
def test_a_router_without_ipv6_attaches_too(build, host):
    net = Net("a b").link("a", "b").prefix("a", "10.128.0.1/32").prefix("b", "10.128.0.2/32")
    lab = build(net, host)
    for router in lab:
        router.sysctl("net.ipv6.conf.all.disable_ipv6=1", "net.ipv6.conf.default.disable_ipv6=1")
    expect_tables(lab.start())


def test_routes_appear_change_and_go_with_a_definition_from_elsewhere(build):
    net = three_ways()
    del net.setting("a")["definition"]
    lab = build(net).start()
    expect_tables(lab)
    assert "no reachable router advertises a definition" in lab["a"].status().algorithms[0].reason
    for definition in ({"metric": "delay"}, {"include_all": ["green"]}, None):
        lab["e"].stop_sidecar()
        net.setting("e").pop("definition", None)
        net.setting("e").update({"definition": definition} if definition else {})
        lab["e"].start_sidecar()
        expect_tables(lab)


@FRR
def test_sidecars_change_no_ordinary_route(build, host):
    def ordinary():
        tables = {router.name: router.kernel_routes("protocol isis") for router in lab}
        return {
            name: {prefix: sorted(hop["dev"] for hop in hops) for prefix, hops in table.items()}
            for name, table in tables.items()
        }

    lab = build(Net("a b c").chain("a b c").prefix_everywhere(), host)
    lab.start_hosts()
    eventually(lambda: [len(table) for table in ordinary().values()], [5, 4, 5])
    before = ordinary()
    lab.start_sidecars()
    expect_tables(lab)
    eventually(ordinary, before)


def test_tshark_decodes_what_the_companion_floods(build):
    net = Net(
        "a b",
        metric="delay",
        priority=200,
        exclude=["blue"],
        include_any=["red"],
        exclude_srlgs=[7],
    )
    lab = build(net.link("a", "b", delay_us=5, affinity=["red"]).prefix_everywhere())
    with capture(lab["b"], "to-a") as tshark:
        expect_tables(lab.start())
        fields = [
            f"-eisis.lsp.flex_algorithm.{name}" for name in ("algorithm", "metric_type", "priority")
        ]
        ours = "isis.lsp.lsp_id == 8000.0000.0001.00-00"
        lines = tshark(
            "-Y",
            ours,
            "-Tfields",
            *fields,
            "-eisis.lsp.extended_admin_group",
            "-eisis.lsp.checksum.status",
        )
        assert lines.splitlines()[-1].split() == [
            "128",
            "1",
            "200",
            "0x00000000,0x00000100,0x00000001",
            "1",
        ]
        router_ids = tshark("-Y", ours, "-Tfields", "-eisis.lsp.rt_capable.router_id")
        assert router_ids.splitlines()[-1] == "0x0aff0001,0x0aff0001"
        assert tshark("-Y", "isis && _ws.malformed") == ""


FRR_FLEX_ALGO = """
affinity-map red bit-position 0
router isis 1
 mpls-te on
 mpls-te router-address 10.255.0.1
 segment-routing on
 flex-algo 128
  dataplane sr-mpls
  advertise-definition
  priority 250
  affinity exclude-any red
 exit
exit
"""


def test_the_definition_and_affinity_that_frr_10_advertises_are_used(build):
    net = Net("a b c", metric="te", priority=1).chain("a b c a").prefix_everywhere()
    lab = build(net, "frr10").start()
    lab["a"].host.configure(FRR_FLEX_ALGO + "interface to-c\n link-params\n  affinity red")
    net.setting("a")["definition"] = {"exclude": ["red"]}
    net.router("a")["links"][1]["affinity"] = ["red"]
    expect_tables(lab)
    expect_path(lab, "10.128.0.3", "a b c")
    # isisd may flood a definition that is half typed, and b's routes are the same under that.
    eventually(
        lambda: [one["definition"] for one in lab["b"].query("algorithms")["algorithms"]],
        [{"metric": "igp", "priority": 250, "exclude": [0]}],
    )
