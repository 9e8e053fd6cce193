"""`explain --dscp` on running sidecars and on their exports, beside real packets."""

import json
from itertools import pairwise

import pytest

from lab.igp import Isis, Ospf
from tests.live.checks import eventually
from tests.live.counting import links_used, over
from tests.live.test_steering import EF, customer_of
from tests.networks import Net
from tests.tools import tool

pytestmark = pytest.mark.live

INTERNET, CUSTOMER, BLOCK = "198.51.100.1", "198.18.0.2", "198.18.0.0/15"


def network():
    """The IGP takes a's own link to the border b, and EF goes by m. y and z lie beyond."""
    net = Net("a m b y z", metric="delay").steer(["ef"]).link("a", "b", delay_us=20_000)
    net.chain("a m b", delay_us=1000).link("b", "y", delay_us=1000).link("b", "z", delay_us=1000)
    for router in net["routers"]:
        router["algorithms"][0]["definition"] = {"metric": "delay"}
    return net


@pytest.fixture
def expect(cli):
    def check(lab, asked, address, real, said, tos=EF):
        """Packets from a take the routers `real`, and both answers are `said`."""

        def summary(found):
            end = "delivered" if found["delivered"] else "lost" if found["known"] else "unknown"
            return " ".join([*(leg["router"] for leg in found["path"]), end])

        def live():
            done = cli(*question, "--api", lab[asked].api)
            return done.stderr or summary(json.loads(done.stdout))

        def from_export():
            exported = lab.directory / "network.json"
            done = cli("export", "--api", lab[asked].api, "--output", exported)
            assert (done.returncode, done.stderr) == (0, "")
            return summary(json.loads(cli(*question, "--topology", exported).stdout))

        links = over(*(f"{near}>{far}" for near, far in pairwise(real.split())))
        eventually(lambda: links_used(lab, lab["a"], address, tos), links)
        question = "explain", "--from", "a", "--to", address, "--dscp", tos >> 2, "--json"
        eventually(lambda: (live(), from_export()), (said, said))

    tool("nft", "nftables")
    return check


def test_ospf_with_a_default_route_a_customer_and_two_areas(build, expect):
    net = network()
    for name in "amb":
        for link in net.router(name)["links"]:
            link["area"] = int(link["to"] in "amb")
    for router in net["routers"]:
        router["algorithms"][0]["steer"]["to"] = [BLOCK]
    net.router("z")["frr"] = "router ospf\n default-information originate always"
    lab = build(net, "frr10", Ospf(2))
    customer_of(lab, lab["y"])
    lab.start()
    far = lab["z"].loopbacks[4]
    expect(lab, "b", far, "a m b z", "a m b z delivered")
    expect(lab, "b", far, "a b z", "a b z delivered", tos=0)
    expect(lab, "a", far, "a m b z", "a m b unknown")
    expect(lab, "b", INTERNET, "a m b z", "a m b z unknown")
    expect(lab, "a", INTERNET, "a m b z", "a m b unknown")

    # With no route to y's customer, z has it left to the hosts. Then iBGP brings the routes.
    eventually(lambda: "198.18.0.0/24: z has another" in str(lab["b"].status().not_steered), True)
    for name, via in ("by", "zb"):
        (gateway,) = (port.address for port in lab[via].ports if port.interface == f"to-{name}")
        lab[name].ip(f"route add 198.18.0.0/24 via {gateway} protocol bgp")
    expect(lab, "b", CUSTOMER, "a m b y", "a m b y delivered")
    expect(lab, "a", CUSTOMER, "a m b y", "a m b unknown")

    # With a strict reverse-path filter, m withdraws its class.
    lab["m"].sysctl("net.ipv4.conf.all.rp_filter=0", "net.ipv4.conf.to-a.rp_filter=1")
    expect(lab, "m", far, "a b z", "a b unknown")
    assert lab["m"].query("explain", "--to", far, "--dscp", "ef")["path"][0]["algorithm"] is None


def test_isis_with_the_attached_bit(build, expect):
    net = network()
    for router, level in zip(net["routers"], ["1", "1", "1-2", "2", "2"], strict=True):
        router.update(level=level, area="0002" if level == "2" else "0001")
    lab = build(net, "frr10", Isis(None)).start()
    far = lab["z"].loopbacks[4]
    expect(lab, "a", far, "a m b z", "a m b unknown")
    expect(lab, "b", far, "a m b z", "a m b z delivered")
    expect(lab, "b", far, "a b z", "a b z delivered", tos=0)
