"""Trees on real routers, and real multicast along them."""

import signal
from contextlib import closing

import grpc
import pytest

from frr_flexalgo.api import Client
from frr_flexalgo.api.v1 import flexalgo_pb2 as pb
from frr_flexalgo.api.v1.flexalgo_pb2_grpc import FlexAlgoStub
from lab.igp import Isis
from lab.multicast import RELAY_PORT, Multicast
from lab.namespace import wait_for
from tests import oracle
from tests.live.checks import capture, cut, eventually, expect_tables, wait_for_quiet_lsdb
from tests.networks import Net

pytestmark = pytest.mark.live

ONCE_EACH = {name: [1] * 100 for name in "cde"}


def network():
    """The quickest links from a, one of two to b and the one to e, are red."""
    net = Net("a b c d e", ["soft"], metric="delay", exclude=["red"]).algorithm(129)
    net.link("a", "b", delay_us=1, affinity=["red"]).link("a", "b", delay_us=10)
    net.link("a", "e", delay_us=1, affinity=["red"]).lan("x", "b c d", delay_us=10)
    net.link("c", "e", delay_us=10).link("d", "e", delay_us=10, ipv4=False)
    return net.prefix_everywhere(129).prefix("e", "192.0.2.5/32")


def tree_on(router):
    with Client(router.api) as client:
        return {node.router: (node.parent, node.cost) for node in client.tree(128, "a").nodes}


def expect_trees(lab):
    eventually(lambda: [tree_on(router) for router in lab], [oracle.tree(lab.network, "a")] * 5)


@pytest.mark.alone
@pytest.mark.parametrize(
    ("host", "igp"),
    [("frr8", Isis()), ("frr10", Isis(None, False))],
    ids=["frr8", "frr10 defaults"],
)
def test_multicast_follows_the_one_tree_through_failures_and_restarts(build, host, igp):
    lab = build(network(), host, igp).start()
    expect_trees(lab)
    expect_tables(lab)
    with Client(lab["a"].api) as client:
        eventually(lambda: client.path(128, "10.255.0.5").delay_us, 30)
        eventually(lambda: client.path(128, "10.0.4.4").destination, "d")
    relayed = ("-Y", f"udp.port == {RELAY_PORT}")
    with (
        closing(Multicast(lab, 128, "a", "cde")) as group,
        capture(lab["a"], "to-b") as red_to_b,
        capture(lab["a"], "to-e") as red_to_e,
        capture(lab["a"], "to-b-2") as allowed,
    ):
        wait_for_quiet_lsdb(lab["a"])  # A segment may yet elect another DIS, and break the tree.
        group.wait_for_delivery()
        assert group.send(100) == ONCE_EACH

        cut(lab, "e", "to-d")
        assert max(map(max, group.send(100, expect_loss=True).values())) == 1
        expect_trees(lab)
        group.wait_for_delivery()
        assert group.send(100) == ONCE_EACH

        lab["b"].stop_sidecar(signal.SIGKILL)
        assert group.send(100) == ONCE_EACH
        lab["b"].start_sidecar()
        lab["c"].stop_sidecar()
        lab["c"].start_sidecar()
        expect_trees(lab)
        wait_for(
            lambda: "receiving" in lab["b"].log("relay").split("disconnected")[-1], "the relay"
        )
        group.wait_for_delivery()
        assert group.send(100) == ONCE_EACH

        assert red_to_b(*relayed) == red_to_e(*relayed) == ""
        assert len(allowed(*relayed).splitlines()) >= 500


def test_consumers_that_stop_reading_harm_nobody(build):
    lab = build(network())
    lab["e"].settings["prefixes"] += [
        {"prefix": f"10.200.{n // 256}.{n % 256}/32", "algorithm": 129} for n in range(4000)
    ]
    a = lab.start()["a"]
    eventually(lambda: len(a.kernel_routes()), 4008)
    with grpc.insecure_channel(a.api) as channel, Client(a.api) as client:
        stuck = [FlexAlgoStub(channel).WatchRoutes(pb.RoutesRequest()) for _ in range(50)]
        updates = client.watch_routes()

        def expect_route(interfaces):
            eventually(
                lambda: [
                    hop["dev"]
                    for hop in a.kernel_routes("10.200.0.0/32", 4).get("10.200.0.0/32", [])
                ],
                interfaces,
            )
            for update in updates:
                hops = [r.next_hops for r in update.value if str(r.prefix) == "10.200.0.0/32"]
                if hops and [hop.interface for hop in hops[0]] == interfaces:
                    return

        for _ in range(3):
            a.ip("link set dev to-e down")
            expect_route(["to-b", "to-b-2"])
            a.ip("link set dev to-e up")
            expect_route(["to-e"])
        assert all(next(stream).progress.snapshot for stream in stuck)
