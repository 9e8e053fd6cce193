"""Levels, topologies, passwords and Segment Routing on real FRR."""

import pytest

from lab.igp import Isis, Ospf
from lab.namespace import wait_for
from tests.compute.test_levels import two_areas
from tests.live.checks import cut, eventually, expect_interfaces, expect_path
from tests.networks import Net

pytestmark = pytest.mark.live

FRR = pytest.mark.parametrize("host", ["frr8", "frr10"])


def expect_what_the_file_gives(lab):
    offline = {
        r.name: {p: hops for p, (_, hops) in lab.network.routes(r.name).items()} for r in lab
    }
    expect_interfaces(lab, offline)


@FRR
def test_prefixes_and_the_definition_cross_levels(build, host):
    net = two_areas(metric="delay").link("x", "y", metric=1, delay_us=100)
    for name in "xy":
        net.setting(name)["leak_down"].append("prefixes")
    lab = build(net, host).start()
    expect_what_the_file_gives(lab)
    expect_path(lab, "10.128.0.5", "a x m y b", "10.128.0.2")
    cut(lab, "m", "to-y")
    expect_what_the_file_gives(lab)
    expect_path(lab, "2001:db8:128::5", "a x y b", "2001:db8:128::2")
    cut(lab, "y", "to-b")
    expect_what_the_file_gives(lab)


@FRR
def test_ipv6_follows_its_own_topology(build, host):
    net = (
        Net("a b c", metric="delay")
        .chain("a b c", delay_us=9)
        .link("a", "c", delay_us=1, ipv6=False)
    )
    lab = build(net.prefix_everywhere(), host, Isis(settings=(" topology ipv6-unicast",))).start()
    expect_path(lab, "10.128.0.3", "a c")
    expect_path(lab, "2001:db8:128::3", "a b c")
    eventually(lambda: lab["a"].status().problems, ())


@pytest.mark.parametrize(("host", "kind"), [("frr8", "clear"), ("frr10", "md5"), ("frr8", "md5")])
def test_area_and_domain_passwords(build, saved, host, kind):
    lines = [
        f" {which}-password {kind} {which}-s3cret authenticate snp validate"
        for which in ("area", "domain")
    ]
    files = {
        f"{which}_key_file": str(saved(f"{which}-s3cret\n", which)) for which in ("area", "domain")
    }
    net = Net("a b c").chain("a b c").prefix_everywhere()
    for router in net["routers"]:
        keys = {"key_file": str(saved("wrong-s3cret", "wrong"))} if router["name"] == "c" else files
        router["sidecar"] = {
            "igp": {
                "authentication": {"type": {"md5": "hmac-md5", "clear": "cleartext"}[kind], **keys}
            }
        }
    lab = build(net, host, Isis(None, settings=tuple(lines)))
    lab.start_hosts()
    lab.start_sidecars()
    expect_path(lab, "10.128.0.2", "a b")
    wait_for(
        lambda: lab["a"].synced() and "fail authentication" in lab["c"].log("sidecar"),
        "both verdicts",
    )
    assert lab["c"].kernel_routes() == {}
    assert not any("s3cret" in router.log("sidecar") + str(router.status()) for router in lab)


@pytest.mark.parametrize("igp", [Isis(), Ospf(2), Ospf(3)], ids=lambda igp: igp.protocol)
def test_bandwidth_delay_and_reverse_affinity_constraints(build, igp):
    net = Net(
        "a b",
        metric="bandwidth",
        reference_bandwidth="100G",
        min_bandwidth="1G",
        max_delay_us=50,
        exclude_reverse=["red"],
    )
    net.link("a", "b", bandwidth="10G").link("a", "b", bandwidth="100G", delay_us=51)
    net.link("a", "b", bandwidth="100G", back={"affinity": ["red"]}).link(
        "a", "b", bandwidth="999M", metrics={"bandwidth": 1}
    )
    lab = build(net.prefix_everywhere(), "frr10", igp).start()

    def routes(name):
        return {
            (r["cost"], hop["interface"])
            for r in lab[name].query("routes")["routes"]
            for hop in r["next_hops"]
        }

    eventually(lambda: (routes("a"), routes("b")), ({(10, "to-b")}, {(1, "to-a-3")}))


def segment_routing(number, red):
    colours = "".join(
        f"interface {name}\n link-params\n  affinity red\n exit-link-params\nexit\n" for name in red
    )
    flag = "no-php-flag" * (number % 2)
    return f"""
affinity-map red bit-position 0
{colours}
router isis 1
 mpls-te on
 mpls-te router-address 10.255.0.{number}
 segment-routing on
 segment-routing global-block {20000 + 1000 * number} {20999 + 1000 * number}
 flex-algo 128
  dataplane sr-mpls
  advertise-definition
  affinity exclude-any red
 exit
 segment-routing prefix 10.255.0.{number}/32 algorithm 128 index {number} {flag}
"""


def test_sr_mpls_routes_and_labels_equal_those_of_frr_10(build):
    net = Net("a b c d e").chain("a b c d e a").link("a", "c").link("b", "e")
    for router in net["routers"]:
        del router["algorithms"][:]
    # FRR 10.3 elects its own definitions from the level-1 database only.
    lab = build(net, "frr10", Isis("level-1")).start()
    for number, router in enumerate(lab, start=1):
        router.host.configure(
            segment_routing(number, {"a": ["to-c"], "d": ["to-e"]}.get(router.name, []))
        )

    def theirs(router):
        found, prefix, metric = set(), None, None
        for row in map(
            str.split, router.host.show("show isis route prefix-sid algorithm 128").splitlines()
        ):
            if row and "/" in row[0]:
                prefix, metric, *row = row
            if row and row[0].startswith("to-") and row[-1] == "128":
                label = 3 if "Pop" in row[-2] else int(row[-2].strip("Swap()").split(",")[-1])
                found.add((prefix, int(metric), row[0], label))
        return found

    def ours(router):
        routes = router.query("routes", "--dataplane", "sr-mpls")["routes"]
        return {
            (r["prefix"], r["cost"], h["interface"], h["label"])
            for r in routes
            for h in r["next_hops"]
        }

    # The affinity reaches isisd through zebra, so it may be advertised after the definition.
    eventually(lambda: {route[2] for route in ours(lab["a"])}, {"to-b", "to-e"})
    for router in lab:
        eventually(lambda r=router: len({route[0] for route in ours(r)}), 4)
        eventually(lambda r=router: ours(r) ^ theirs(r), set())
    assert "to-c" not in {route[2] for route in ours(lab["a"])}
