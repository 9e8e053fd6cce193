"""What loses no packet: each lab lives through all such events, with traffic flowing."""

import signal
from contextlib import ExitStack, contextmanager
from itertools import pairwise

import pytest

from lab.namespace import wait_for
from lab.stream import stream
from tests.live.checks import (
    expect_links,
    expect_tables,
    route_events,
    wait_for_quiet_lsdb,
)
from tests.live.counting import expect_links_used, over
from tests.live.setups import address, host_prefix, on, uses_api
from tests.networks import Net
from tests.tools import tool

pytestmark = [pytest.mark.live, pytest.mark.alone]

EF = 46 << 2


def network():
    """From a to d the IGP's path is two links long, and the algorithm's three, or else one.

    Of the transit routers, b asks for remote LFA tunnels and c steers by mark.
    """
    net = Net("a b c d e", metric="delay").chain("a b c d", delay_us=1, metric=30)
    net.chain("a e d", delay_us=50).link("a", "d", delay_us=20, metric=99)
    net.router("c")["sidecar"] = {"fib": {"steer_by_mark": True}}
    net.setting("b")["protection"] = "remote-lfa"
    net.prefix_everywhere().router("e")["prefixes"] = []  # The oracle knows no backups.
    return net.steer(["ef"])


def loopback(router):
    return router.loopbacks[6 if router.igp.protocol == "ospfv3" else 4]


def expect_route(lab, names):
    """Packets from the first of these routers to d come to pass all of them, steered or not."""
    first, d = lab[names[0]], lab["d"]
    links = over(*map(">".join, pairwise(names.split())))
    expect_links_used(lab, first, loopback(d), EF, links)
    expect_links_used(lab, first, address(d.igp, 4), 0, links)


def settle(lab):
    expect_tables(lab)
    expect_links(lab)  # No route takes the link from a to d yet.
    expect_route(lab, "a b c d")
    wait_for_quiet_lsdb(lab["a"])


@contextmanager
def no_loss(lab, hops):
    """While the block runs, each packet from a reaches d, over one of these numbers of links."""

    def send_more():
        before = to_prefix.sent, steered.sent
        wait_for(lambda: min(to_prefix.sent - before[0], steered.sent - before[1]) > 25, "packets")

    a, d = lab["a"], lab["d"]
    with (
        stream((a, address(a.igp, 1)), (d, address(d.igp, 4)), 0.002) as to_prefix,
        stream((a, loopback(a)), (d, loopback(d)), 0.002, EF) as steered,
    ):
        send_more()
        yield
        send_more()
    assert (to_prefix.lost, set(to_prefix.hops)) == (0, hops)
    assert (steered.lost, set(steered.hops)) == (0, hops)


def restart(lab, names, how):
    """The sidecars of these routers restart together, and no route changes anywhere."""
    routers = [lab[name] for name in names.split()]
    with no_loss(lab, hops={3}), ExitStack() as stack:
        events = {router.name: stack.enter_context(route_events(router)) for router in lab}
        for router in routers:
            assert router.stop_sidecar(how) == (-how if how == signal.SIGKILL else 0)
            router.may_fork = False  # A fork would be back much sooner than a real sidecar.
            router.start_sidecar()
        lab.wait_until_synced()
        expect_tables(lab)
    assert events == {router.name: [] for router in lab}


@on("isis-frr8", "isis-frr10", "ospfv2-frr10", "ospfv2-bird2", "ospfv2-api", "ospfv3-bird3")
@pytest.mark.slow
def test_no_crash_upgrade_stop_change_of_delay_or_costing_out_loses_a_packet(build, host, igp):
    tool("nft", "nftables")
    lab = build(network(), host, igp).start()
    a, b, c, d, _ = lab
    settle(lab)

    if not uses_api(igp):  # ospfd withdraws what an API client advertised as soon as it is gone.
        restart(lab, "b", signal.SIGKILL)
        restart(lab, "a c", signal.SIGKILL)
        restart(lab, "b", signal.SIGUSR2)

    with no_loss(lab, hops={3, 1}):
        assert b.stop_sidecar() == 0
        assert a.kernel_routes()[host_prefix(igp, 4)][0]["dev"] == "to-d"
    assert b.own_routes() == []
    expect_route(lab, "a d")
    b.start_sidecar()
    settle(lab)

    with no_loss(lab, hops={3, 1}):
        c.settings["links"][1]["delay_us"] = 900
        c.reload_sidecar()
        expect_route(lab, "c b a d")

    # Both ends cost out the link from a to d, as before maintenance.
    with no_loss(lab, hops={1, 2}):
        for router, far in ((a, "d"), (d, "a")):
            link = next(port.link for port in router.ports if port.link["to"] == far)
            link["metric"] = 2**24 - 2 if igp.protocol == "isis" else 2**16 - 1
            router.host.reconfigure()
        expect_route(lab, "c b a e d")
