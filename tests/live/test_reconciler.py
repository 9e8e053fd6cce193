"""The reconciler on a real kernel with no routing daemon: its order, its locks and its repairs."""

import asyncio
import socket
from contextlib import closing
from dataclasses import replace
from ipaddress import ip_address

import pytest

from frr_flexalgo.config.settings_file import read_settings
from frr_flexalgo.fib.kernel.numbers import METRIC
from frr_flexalgo.fib.kernel.reconciler import Reconciler
from frr_flexalgo.fib.kernel.sockets import RouteSocket
from frr_flexalgo.model.dscp import ALL_CLASSES
from frr_flexalgo.model.prefix import Prefix
from frr_flexalgo.model.tables import ALGORITHMS, TableId, TableKind
from frr_flexalgo.model.tunnels import TunnelPlan
from frr_flexalgo.rib.state import THROW, Adjacency, DesiredState, DesiredTable, Hop, Route
from lab.namespace import temporary_namespace
from lab.trace import set_tos
from tests.live.kernel_rig import settle
from tests.live.test_every_table import stand_in_for_nft
from tests.tools import tool

pytestmark = pytest.mark.live

AF41, EF = 34, 46
PREFIXES = list(map(Prefix.parse, ["172.16.0.0/16", "172.17.0.0/24", "172.18.0.1/32"]))


@pytest.fixture
def router():
    """It has the links n1 to n3, and its own routes lead over the last."""
    tool("nft", "nftables")
    with temporary_namespace() as namespace:
        for n in (1, 2, 3):
            namespace.ip(
                f"link add n{n} type veth peer name far{n}",
                f"link set n{n} up",
                f"link set far{n} up",
                f"address add 10.0.{n}.1/24 dev n{n}",
                f"neighbor add 10.0.{n}.2 lladdr 02:00:00:00:00:02 dev n{n}",
            )
        namespace.ip(*(f"route add {prefix} via 10.0.3.2" for prefix in PREFIXES))
        yield namespace


def reconciler(*versions, **fib):
    settings = read_settings({"igp": {"protocol": "isis"}, "fib": fib})
    return closing(Reconciler(settings.fib, versions, lambda: None, lambda: None))


def over(link):
    hop = Hop(socket.if_nametoindex(f"n{link}"), ip_address(f"10.0.{link}.2"))
    routes = dict.fromkeys(PREFIXES, Route(frozenset([hop])))
    return DesiredTable(routes, falls_back=True)


def steering(*tables):
    steered = {TableId(TableKind.STEERED, 128, frozenset(c)): over(link) for c, link in tables}
    return DesiredState(steered, holding_time_s=30)


async def until(condition):
    async with asyncio.timeout(60):
        while not condition():  # noqa: ASYNC110
            await asyncio.sleep(0.05)


@pytest.fixture
def link_taken(router):
    """Gives the link by which a real EF packet to a prefix leaves."""

    def send(prefix):
        sender.sendto(b"x", (str(prefix.address), 9))
        return int(tap.recvfrom(100)[1][0].removeprefix("far"))

    with (
        router.socket(socket.AF_PACKET, socket.SOCK_DGRAM, socket.htons(0x800)) as tap,
        router.socket(socket.AF_INET, socket.SOCK_DGRAM) as sender,
    ):
        set_tos(sender, EF << 2)
        tap.settimeout(5)
        yield send


@pytest.mark.parametrize("by_mark", [False, True])
@pytest.mark.parametrize("restarts", [False, True])
def test_at_no_step_of_a_change_of_classes_does_another_class_move(
    router, link_taken, monkeypatch, by_mark, restarts
):
    """EF always has link 1. Packets are sent after each message to the kernel."""
    states = [
        [({AF41, EF}, 1)],
        [({AF41}, 2), ({EF}, 1)],
        [({0, EF}, 1), (ALL_CLASSES - {0, EF}, 2)],
        [({0, EF}, 1), ({1}, 2), (ALL_CLASSES - {0, 1, EF}, 2)],
        [(ALL_CLASSES - {1}, 1), ({1}, 2)],
        [(ALL_CLASSES - {1, 2}, 1), ({1}, 2), ({2}, 2)],
        [({EF}, 1)],
    ]
    taken, send = set(), RouteSocket.send

    def one_by_one(netlink, messages):
        errors = {}
        for message in messages:
            errors |= send(netlink, [message])
            taken.update(link_taken(prefix) for prefix in PREFIXES)
        return errors

    async def scenario():
        with reconciler(4, steer_by_mark=by_mark) as kernel:
            await settle(kernel, steering(*states[0]))
            monkeypatch.setattr(RouteSocket, "send", one_by_one)
            for state in () if restarts else states:
                await settle(kernel, steering(*state))
        for state in states if restarts else ():
            with reconciler(4, steer_by_mark=by_mark) as kernel:
                await settle(kernel, steering(*state))
                kernel.drained()
                await settle(kernel)
                assert list(kernel.audit()) == []

    router.call(lambda: asyncio.run(scenario()))
    assert taken == {1}


def test_a_throw_route_leaves_its_prefix_to_the_host(router, link_taken):
    async def scenario():
        state = steering(({EF}, 1))
        with reconciler(4) as kernel:
            await settle(kernel, state)
            (table,) = state.steered.values()
            table.primary[PREFIXES[1]], table.changed = THROW, PREFIXES[1:2]
            await settle(kernel, state)
            assert list(kernel.audit()) == []
            return [link_taken(prefix) for prefix in PREFIXES]

    assert router.call(lambda: asyncio.run(scenario())) == [1, 3, 1]


def test_a_sidecar_without_tunnels_leaves_the_device_and_its_filter_to_the_other(router):
    router.ip(f"route add {PREFIXES[0]} via 10.0.3.2 metric {METRIC} protocol static")

    async def scenario():
        with reconciler(4) as without, reconciler(6) as other:
            await settle(without, DesiredState({ALGORITHMS: over(1)} | steering(({EF}, 1)).steered))
            assert [problem.code for problem in without.problems] == ["route-refused"]
            await settle(other, DesiredState(tunnels=TunnelPlan(sends=True)))
            assert (other.limits, list(other.audit())) == ([], [])
            assert without._nftables.differences() == []

    router.call(lambda: asyncio.run(scenario()))


def test_a_flush_while_nft_is_busy_with_the_neighbors_is_repaired(router, link_taken, monkeypatch):
    nft = tool("nft", "nftables")
    hang, _ = stand_in_for_nft(router, nft, monkeypatch)

    async def scenario():
        with reconciler(4, steer_by_mark=True) as kernel:
            await settle(kernel, steering(({EF}, 1)))
            hang.touch()
            neighbor = Adjacency("b", socket.if_nametoindex("n1"), (ip_address("10.0.1.2"),), True)
            kernel.apply(replace(kernel.state, adjacencies=(neighbor,)), verify=False)
            await until((router.directory / "hanging").exists)
            router.run(nft, "flush table inet frr_flexalgo_200_ipv4")
            assert link_taken(PREFIXES[0]) == 3
            hang.unlink()
            await until(
                lambda: link_taken(PREFIXES[0]) == 1 and kernel.class_counts()[128][0].packets
            )

    router.call(lambda: asyncio.run(scenario()))
