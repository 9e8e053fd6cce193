"""`[multicast]` in a real zebra's multicast RIB. `tests/system/` adds pimd and real packets."""

import signal
from ipaddress import ip_address, ip_network

import pytest

from tests.live.checks import eventually, wait_for_quiet_lsdb
from tests.live.setups import hold_briefly
from tests.live.test_zebra import kernel, rib
from tests.live.test_zebra_restart import sweepers
from tests.networks import Net

pytestmark = pytest.mark.live


def codes(router):
    return [problem.code for problem in router.status().problem_details]


def expect_a_default_route_to_be_split(a, b):
    """It leaves out a's own prefixes, and a static route of a's for as long as that lasts."""

    def upstreams():
        routes = {ip_network(p): hops for p, (_, hops) in rib(a, "show ip rpf").items()}
        sources = map(ip_address, ("203.0.113.1", "198.51.100.1", a.loopbacks[4]))
        return [[hops for p, hops in routes.items() if source in p] for source in sources]

    default = "default-information originate ipv4 level-2 always"
    b.host.configure(f"router isis 1\n {default}")
    eventually(upstreams, [[["to-b-2"]], [["to-b-2"]], []])
    a.ip("route add blackhole 198.51.100.0/24 protocol static")
    eventually(upstreams, [[["to-b-2"]], [], []])
    a.ip("route delete 198.51.100.0/24")
    eventually(upstreams, [[["to-b-2"]], [["to-b-2"]], []])
    b.host.configure(f"router isis 1\n no {default}")
    eventually(upstreams, [[], [], []])


@pytest.mark.parametrize(("host", "backend"), [("frr10", "netlink"), ("frr8", "zebra")])
def test_the_multicast_rib_follows_the_tree_from_the_source_while_a_sidecar_runs(
    build, host, backend
):
    """The IGP takes the first link, the lowest delay from b the second, and that to b the third."""
    net = Net("a b", ("ip", "soft"), metric="delay").prefix("b", "10.128.0.2/32")
    net.link("a", "b", delay_us=9, metric=1)
    net.link("a", "b", delay_us=7, back={"delay_us": 1})
    net.link("a", "b", delay_us=1, back={"delay_us": 5})
    net.router("a")["sidecar"] = {"multicast": {"algorithm": 128}, "fib": {"backend": backend}}
    lab = build(net, host)
    a, b = lab
    hold_briefly(a)
    lab.start()
    sources = {"ip": f"{b.loopbacks[4]}/32"}
    if host == "frr10":  # FRR 8.4 cannot list its IPv6 multicast RIB.
        sources["ipv6"] = f"{b.loopbacks[6]}/128"

    def expect_upstream(interface):
        eventually(
            lambda: [rib(a, f"show {ip} rpf").get(prefix) for ip, prefix in sources.items()],
            [(True, [interface])] * len(sources),
        )

    def everything():
        return [route for ip in sources for route in rib(a, f"show {ip} rpf")]

    def unicast():
        return kernel(a, f"protocol {194 if backend == 'zebra' else 200}")

    def expect_to_follow_the_trees(follows):
        """As the other router sees it. It has no `[multicast]` itself."""
        explain = "explain", "--algorithm", "128"
        eventually(
            lambda: b.query(*explain).get("multicast"), {"left_out": ["b"]} if follows else None
        )
        assert b.query(*explain, "--dataplane", "soft")["not_participating"] == []

    expect_upstream("to-b-2")
    expect_to_follow_the_trees(host == "frr10")
    eventually(unicast, {"10.128.0.2/32": ["to-b-3"]})
    eventually(lambda: rib(a, "show ip rpf").get("10.128.0.2/32"), (True, ["to-b-3"]))
    assert sorted(everything()) == sorted([*sources.values(), "10.128.0.2/32"])
    eventually(lambda: (a.status().routes_wanted, a.status().routes_installed), (4, 4))
    usual = ["multicast"] if host == "frr8" else []  # Its pimd does not track this RIB.
    eventually(lambda: codes(a), usual)

    expect_a_default_route_to_be_split(a, b)

    b.settings["links"][1]["delay_us"] = 6
    b.reload_sidecar()
    expect_upstream("to-b-3")
    b.ip("link set to-a-3 down")
    expect_upstream("to-b-2")
    eventually(unicast, {"10.128.0.2/32": ["to-b-2"]})

    a.stop("zebra", signal.SIGKILL)
    if backend == "netlink":
        eventually(lambda: codes(a), ["multicast"])
        assert (a.synced(), unicast()) == (True, {"10.128.0.2/32": ["to-b-2"]})
    else:
        eventually(a.synced, False)
    expect_to_follow_the_trees(False)
    # A source without a route of the host's is an exception, and a running isisd does not repeat
    # its routes to a new zebra.
    a.host.stop()
    a.host.start()
    eventually(lambda: sources["ip"] in a.host.show("show isis route"), True)
    eventually(a.synced, True)
    wait_for_quiet_lsdb(a)
    expect_upstream("to-b-2")
    expect_to_follow_the_trees(host == "frr10")
    eventually(lambda: codes(a), usual)

    a.stop_sidecar(signal.SIGKILL)
    assert everything()
    eventually(lambda: (everything(), sweepers(a)), ([], []))

    a.start_sidecar()
    expect_upstream("to-b-2")
    assert a.stop_sidecar() == 0
    assert everything() == []
