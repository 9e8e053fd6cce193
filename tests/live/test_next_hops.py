"""Next hops are those of the host's adjacencies, on any kind of link, and last as long."""

import socket

import pytest

from lab.igp import Ospf
from lab.namespace import wait_for
from tests.live.checks import (
    eventually,
    expect_path,
    expect_tables,
    route_events,
    wait_for_quiet_lsdb,
)
from tests.live.setups import hold_briefly, on
from tests.networks import Net

pytestmark = pytest.mark.live


def wait_for_hellos(router, sources):
    """Wait until the router has had OSPFv2 hellos from these addresses, in this order."""
    with router.socket(socket.AF_INET, socket.SOCK_RAW, 89) as tap:
        tap.settimeout(30)
        for source in sources:
            while not ((got := tap.recvfrom(2000))[0][21] == 1 and got[1][0] == source):
                pass


def test_hellos_from_a_second_subnet_or_a_service_address_move_no_next_hop(build):
    lab = build(Net("a b").lan("x", "a b").prefix_everywhere(), "frr10", Ospf(2))
    a, b = lab
    b.ip("address add 10.9.9.9/32 dev on-x", "address add 10.8.0.2/24 dev on-x")
    lab.start()
    expect_tables(lab)
    with route_events(a) as events:
        wait_for_hellos(a, ["10.9.9.9", "10.8.0.2", "10.0.1.2"] * 2)
    assert events == []
    assert [hop["gateway"] for hop in a.kernel_routes()["10.128.0.2/32"]] == ["10.0.1.2"]


def test_isis_routes_over_a_link_without_an_ethernet_header(build):
    lab = build(Net("a b").link("a", "b", tun=True).prefix_everywhere(), "frr10").start()
    expect_tables(lab)
    expect_path(lab, "10.128.0.2", "a b", source="10.128.0.1")
    expect_path(lab, "2001:db8:128::2", "a b", source="2001:db8:128::1")


@on("ospfv2-frr10", "ospfv3-frr10", but=("isis", "ospfv2-api", "ospfv2-bird", "ospfv3-bird"))
def test_no_route_goes_while_a_host_restarts_gracefully_for_longer_than_dead_intervals(
    build, host, igp
):
    net = Net("a b").link("a", "b").prefix_everywhere()
    process = "ospf" if igp.version == 2 else "ospf6"
    net.router("b")["frr"] = f"router {process}\n graceful-restart grace-period 120"
    lab = build(net, host, igp)
    a, b = lab
    hold_briefly(b)
    lab.start()
    expect_tables(lab)
    wait_for_quiet_lsdb(a)
    with route_events(a) as at_helper, route_events(b) as at_restarter:
        with b.host.restarting_gracefully():
            wait_for(lambda: b.status().adjacency == "down", "the dead interval to pass")
        wait_for(b.synced, "the end of the restart")
        wait_for_quiet_lsdb(a)
    assert (at_helper, at_restarter) == ([], [])
    b.ip("link set to-a down")
    eventually(b.kernel_routes, {})


def test_two_nbma_spokes_are_told_that_this_is_not_supported(build):
    net = Net("hub b c").lan("x", "hub b c").prefix_everywhere()
    nbma = "interface on-x\n ip ospf network non-broadcast\n"
    spokes = "".join(f" neighbor 10.0.1.{n} poll-interval 1\n" for n in (2, 3))
    net.router("hub")["frr"] = f"{nbma}router ospf\n{spokes}"
    for name in "bc":
        net.router(name)["frr"] = f"{nbma} ip ospf priority 0"
    b = build(net, "frr10", Ospf(2)).start()["b"]
    eventually(lambda: [p.code for p in b.status().problem_details], ["no-neighbor-hello"])
    assert "two spokes of an NBMA network. That is not supported" in b.status().problems[0]
    eventually(lambda: list(b.kernel_routes()), ["10.128.0.1/32"])
