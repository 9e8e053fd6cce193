"""Three kernels with static routes. The IGP goes from a to z directly, and EF by way of c."""

import re
import socket
import struct
from contextlib import ExitStack, suppress
from ipaddress import ip_address

import pytest

from frr_flexalgo.fib.kernel.reconciler import Reconciler
from frr_flexalgo.model.prefix import Prefix
from frr_flexalgo.model.tables import TableId, TableKind
from frr_flexalgo.rib.state import Adjacency, DesiredState, DesiredTable, Hop, Route
from lab.namespace import temporary_namespace
from lab.trace import set_tos
from tests.live.kernel_rig import EF, FAMILY, FAR, Running, address
from tests.live.test_classifier import both_ways
from tests.tools import tool

pytestmark = pytest.mark.live

NEAR = {4: "192.0.2.1", 6: "2001:db8:aa::1"}
STRANGER = {4: "203.0.113.9", 6: "2001:db8:bb::9"}
A_Z, A_C, C_Z = 1, 2, 3


@pytest.fixture
def stack():
    with ExitStack() as made:
        yield made


@pytest.fixture
def routers(stack):
    """c's own route to z leads back through a."""
    tool("nft", "nftables")
    a, c, z = made = [stack.enter_context(temporary_namespace()) for _ in "acz"]
    for router in made:
        router.sysctl(
            *("net.ipv4.ip_forward=1", "net.ipv6.conf.all.forwarding=1"),
            *(f"net.ipv4.conf.{name}.rp_filter=0" for name in ("all", "default")),
            "net.ipv6.conf.default.accept_dad=0",
        )
    for link, ends in ((A_Z, (a, z)), (A_C, (a, c)), (C_Z, (c, z))):
        ends[0].ip(f"link add n{link} type veth peer name n{link} netns {ends[1].namespace}")
        for host, router in enumerate(ends, 1):
            router.ip(
                f"link set n{link} up",
                f"address add {address(4, link, host)}/24 dev n{link}",
                f"address add {address(6, link, host)}/64 dev n{link}",
            )
    for router, own in ((a, NEAR), (z, FAR)):
        router.ip("link set lo up", *(f"address add {one} dev lo" for one in own.values()))
    for version in (4, 6):
        a.ip(f"route add {FAR[version]} via {address(version, A_Z)}")
        c.ip(*(f"route add {to[version]} via {address(version, A_C, 1)}" for to in (NEAR, FAR)))
        z.ip(f"route add {NEAR[version]} via {address(version, A_Z, 1)}")
    return made


def steer(stack, router, link, neighbor, by_mark):
    index = router.call(lambda: socket.if_nametoindex(f"n{link}"))
    gateways = {version: ip_address(address(version, link)) for version in (4, 6)}
    routes = {Prefix.parse(FAR[v]): Route(frozenset([Hop(index, g)])) for v, g in gateways.items()}
    table = {
        TableId(TableKind.STEERED, 128, frozenset([EF])): DesiredTable(routes, falls_back=True)
    }
    adjacency = Adjacency(neighbor, index, tuple(gateways.values()), True)
    kernel = Running(router, steer_by_mark=by_mark)
    stack.callback(kernel.kill)
    return kernel.apply(DesiredState(table, holding_time_s=60, adjacencies=(adjacency,)))


def socket_of_a(stack, a, version, kind):
    made = stack.enter_context(a.socket(FAMILY[version], kind))
    set_tos(made, EF << 2)
    made.bind((NEAR[version], 0))
    made.settimeout(20)
    return made


@both_ways
def test_own_packets_arrive_past_a_neighbor_that_does_not_steer(stack, routers, by_mark):
    """In IPv4 the one that comes back is lost, since its source is the router's own."""
    a, _, z = routers
    steer(stack, a, A_C, "c", by_mark).kill()
    for version in (4, 6):
        server = stack.enter_context(z.socket(FAMILY[version], socket.SOCK_DGRAM))
        server.bind((FAR[version], 9))
        server.settimeout(0.2)
        client = socket_of_a(stack, a, version, socket.SOCK_DGRAM)
        arrived = 0
        for _ in range(100):
            client.sendto(b"x", (FAR[version], 9))
            with suppress(TimeoutError):
                arrived += len(server.recv(10))
        assert arrived >= 95
    assert re.search(r"returned_to_\w+ {\s+packets [1-9]", a.run("nft", "list", "counters"))


@both_ways
@pytest.mark.parametrize("version", [4, 6])
def test_packets_leave_a_loop_of_three_routers_and_arrive(stack, routers, by_mark, version):
    """Here the destination lies behind a, and c and z send its packets back to a."""
    a, c, z = routers
    server_side = stack.enter_context(temporary_namespace())
    a.ip(f"link add n4 type veth peer name n4 netns {server_side.namespace}")
    length = {4: 24, 6: 64}[version]
    for host, router in enumerate((a, server_side), 1):
        router.ip("link set n4 up", f"address add {address(version, 4, host)}/{length} dev n4")
    server_side.ip("link set lo up", f"address add {FAR[version]} dev lo")
    server_side.ip(f"route add default via {address(version, 4, 1)}")
    z.ip(f"address del {FAR[version]}/{32 if version == 4 else 128} dev lo")
    a.ip(f"route replace {FAR[version]} via {address(version, 4)}")
    c.ip(f"route replace {FAR[version]} via {address(version, C_Z)}")
    z.ip(f"route add {FAR[version]} via {address(version, A_Z, 1)}")
    server = stack.enter_context(server_side.socket(FAMILY[version], socket.SOCK_DGRAM))
    server.bind((FAR[version], 9))
    server.settimeout(20)
    # The source is no router's address, or Linux would drop the packet when it returns there.
    client = stack.enter_context(z.socket(FAMILY[version], socket.SOCK_DGRAM))
    client.setsockopt(socket.SOL_IP, socket.IP_TRANSPARENT, 1)
    client.bind((STRANGER[version], 0))
    set_tos(client, EF << 2)
    steer(stack, a, A_C, "c", by_mark).kill()
    for _ in range(20):
        client.sendto(b"x", (FAR[version], 9))
        assert server.recv(10) == b"x"
    assert re.search(r"circled {\s+packets [1-9]", a.run("nft", "list", "counters"))


@both_ways
def test_an_address_stays_steered_once_tcp_has_learnt_a_smaller_mtu_to_it(stack, routers, by_mark):
    a, c, z = routers
    for router in (c, z):
        router.ip(f"link set n{C_Z} mtu 1420")
    a.ip(f"link set n{A_C} gso_max_segs 1")
    steer(stack, a, A_C, "c", by_mark)
    at_c = steer(stack, c, C_Z, "z", by_mark)

    def bytes_through_c():
        return at_c.call(Reconciler.class_counts)[128][0].bytes

    server = stack.enter_context(z.socket(socket.AF_INET6, socket.SOCK_STREAM))
    server.bind((FAR[6], 80))
    server.listen()
    for _ in range(2):
        before, client = bytes_through_c(), socket_of_a(stack, a, 6, socket.SOCK_STREAM)
        client.connect((FAR[6], 80))
        client.sendall(bytes(20_000))
        with server.accept()[0] as accepted:
            accepted.setsockopt(socket.SOL_SOCKET, socket.SO_RCVTIMEO, struct.pack("ll", 20, 0))
            assert len(accepted.recv(20_000, socket.MSG_WAITALL)) == 20_000
        assert bytes_through_c() - before > 20_000
        assert "mtu 1420" in a.run("ip", "-6", "route", "show", "cache", "table", "all")
