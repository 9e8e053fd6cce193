"""The companion follows what an operator has set on the host, and on its links."""

import pytest

from lab.igp import Isis, Ospf
from lab.namespace import wait_for
from tests.live.checks import cut, eventually, expect_path, expect_tables
from tests.live.setups import address, on
from tests.networks import Net

pytestmark = pytest.mark.live


def codes(router):
    return [problem.code for problem in router.status().problem_details]


def test_full_lsps_cross_a_small_link_with_no_lsp_mtu_typed(build):
    """Router a has no sign of the small link, and b has only its host's lsp-mtu."""
    net = Net("a b c d").chain("a b c").link("c", "d", mtu=1230)
    net.router("a")["frr"] = "router isis 1\n no lsp-mtu"
    for number, name in enumerate("abd"):
        for host in range(150):
            net.prefix(name, f"10.128.{number}.{host}/32")
    lab = build(net, "frr10", Isis(settings=(" lsp-mtu 1200",))).start()
    expect_tables(lab)
    eventually(lambda: [codes(router) for router in lab], [[]] * 4)


@on("isis-frr10", "ospfv2-frr8", "ospfv2-api", "ospfv2-bird2", but=("isis-frr8", "ospfv3"))
def test_transit_leaves_a_drained_router_which_stays_a_source_and_a_destination(build, host, igp):
    net = Net("a b c", metric="delay").chain("a b c", delay_us=1).link("a", "c", delay_us=900)
    net.algorithm(129).prefix_everywhere(129)
    lab = build(net.prefix_everywhere(), host, igp).start()
    b = lab["b"]

    def drain(on):
        if host.startswith("bird"):
            b.document["bird"] = "stub router yes;" if on else ""
            b.host.reconfigure()
            return
        head, command = "ospf", "max-metric router-lsa administrative"
        if igp.protocol == "isis":
            head, command = "isis 1", "advertise-high-metrics"
        b.host.configure(f"router {head}\n {'' if on else 'no '}{command}")

    def expect(path):
        first, *_, last = ("abc".index(name) + 1 for name in path.split())
        expect_path(lab, address(igp, last), path, source=address(igp, first))

    expect("a b c")
    drain(on=True)
    for path in ("a c", "c a", "a b", "b c"):
        expect(path)
    eventually(lambda: codes(b), ["drained"])
    eventually(lambda: "10.129.0.2/32" in lab["a"].kernel_routes(), True)
    drain(on=False)
    expect("a b c")
    eventually(lambda: codes(b), [])


def unusual_links(igp, lines):
    """A borrowed /32, a jumbo link and a tunnel with peer addresses, each with BFD and `lines`."""
    net = Net("a b c d").link("a", "b", unnumbered=True).link("b", "c", mtu=9000)
    net.link("c", "d", tun=True, unnumbered=True).prefix_everywhere()
    bfd = {"isis": "isis bfd", "ospfv2": "ip ospf bfd", "ospfv3": "ipv6 ospf6 bfd"}[igp.protocol]
    for router in net["routers"]:
        router["frr"] = "bfd\n profile slow\n  detect-multiplier 20\n exit\nexit\n" + "".join(
            f"interface {link['interface']}\n {bfd}\n {bfd} profile slow\n{lines}\n"
            for link in router["links"]
        )
    return net


@pytest.mark.parametrize(
    ("igp", "lines"),
    [
        (Isis(), "isis password md5 s3cret"),
        (Ospf(2), "ip ospf authentication message-digest\nip ospf message-digest-key 1 md5 s3cret"),
        (Ospf(3), "ipv6 ospf6 authentication key-id 1 hash-algo hmac-sha-256 key s3cret"),
    ],
    ids=["isis", "ospfv2", "ospfv3"],
)
def test_passwords_and_bfd_on_unnumbered_jumbo_and_tunnel_links(build, igp, lines):
    lab = build(unusual_links(igp, lines), "frr10", igp)
    for router in lab:
        for daemon in ("mgmtd", "zebra", "bfdd"):
            router.host.start_daemon(daemon)
    lab.start()
    expect_tables(lab)
    expect_path(lab, address(igp, 4), "a b c d", source=address(igp, 1))
    wait_for(lambda: "Status: up" in lab["b"].host.show("show bfd peers"), "a BFD session")
    eventually(lambda: [codes(router) for router in lab], [[]] * 4)


@pytest.mark.parametrize("version", [2, 3])
def test_ospf_point_to_multipoint(build, version):
    net = Net("a b c").lan("x", "a b c").prefix_everywhere()
    lines = {
        2: "ip ospf network point-to-multipoint",
        3: "ipv6 ospf6 network point-to-multipoint",
    }
    for router in net["routers"]:
        router["frr"] = f"interface on-x\n {lines[version]}"
    igp = Ospf(version)
    lab = build(net, "frr10", igp).start()
    expect_tables(lab)
    for number, name in ((2, "b"), (3, "c")):
        expect_path(lab, address(igp, number), f"a {name}", source=address(igp, 1))
    assert "POINTOMULTIPOINT" in lab["a"].host.show(
        "show ip ospf interface on-x" if version == 2 else "show ipv6 ospf6 interface on-x"
    )


def test_routes_follow_a_failure_among_500000_foreign_routes_that_change(build):
    net = Net("a b").link("a", "b").link("a", "b", metric=20).prefix_everywhere()
    lab = build(net, "bird2", Ospf(2))
    a = lab["a"]

    def foreign(verb, count):
        prefixes = (f"{32 + (n >> 16)}.{n >> 8 & 255}.{n & 255}.0/24" for n in range(count))
        a.ip(*(f"route {verb} {prefix} dev algo0 protocol bgp" for prefix in prefixes))

    foreign("add", 500_000)
    lab.start()
    expect_tables(lab)
    foreign("delete", 20_000)
    cut(lab, "b", "to-a")
    foreign("add", 20_000)
    expect_tables(lab)
    assert a.run("sh", "-c", "ip route show protocol bgp | wc -l").strip() == "500000"
    eventually(lambda: codes(a), [])  # BIRD may list the lost link until its MinLSInterval ends.


def test_on_the_ospf_api_a_routers_only_link_may_be_costed_out_without_a_drain(build):
    net = Net("a b", metric="delay", max_delay_us=9).link("a", "b", delay_us=5, metric=65535)
    lab = build(net.prefix_everywhere(), "frr10", Ospf(api=True)).start()
    expect_tables(lab)
    eventually(lambda: (lab["a"].status().attach, codes(lab["a"])), ("ospf-api", []))
