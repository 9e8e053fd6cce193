"""Which tunnelled packets a router delivers or passes on, in a kernel with no routing daemon."""

import socket
import struct
from dataclasses import replace
from ipaddress import ip_address
from itertools import count

import pytest

from frr_flexalgo.model.prefix import Prefix
from frr_flexalgo.model.tunnels import Tunnel, TunnelPlan
from frr_flexalgo.rib.state import DesiredState
from lab.namespace import wait_for
from tests.live.kernel_rig import (
    FAR,
    IGP_LINK,
    PREFIXES,
    ROUTER_MAC,
    address,
    mac,
    one_router,
    udp_frame,
)

pytestmark = [pytest.mark.live, pytest.mark.parametrize("version", [4, 6])]

SENDER = {4: "172.16.0.1", 6: "2001:db8:ff::1"}
END = {4: "10.128.0.2", 6: "2001:db8:128::2"}
PORT = 47891
ANOTHER_MAC = "02:11:11:11:11:11"
_serials = count()


class End:
    """A router with a customer on n0, a neighbour on n1, and on n2 a neighbour and a customer."""

    def __init__(self, router, version):
        self.router, self.version = router, version
        router.ip(f"address add {END[version]} dev lo")
        tunnel = Tunnel(ip_address(SENDER[version]), ip_address(END[version]))
        self.state = DesiredState(
            tunnels=TunnelPlan(False, frozenset([tunnel]), frozenset([Prefix.parse(FAR[version])])),
            adjacencies=(
                router.adjacency("r1", 1),
                router.adjacency("r2", 2, point_to_point=False),
            ),
        )
        self.kernel = router.start().apply(self.state)
        self._wire = router.socket(socket.AF_PACKET, socket.SOCK_RAW)

    def passes(self, link=1, host=2, *, source=None, end=None, to=None, inner_mac=ANOTHER_MAC):
        """Whether a packet that a host on a link sends in a tunnel goes on, in it or out of it."""
        version, payload = self.version, b"tunnelled %8d" % next(_serials)
        inner = udp_frame(
            inner_mac, ANOTHER_MAC, address(version, 0), to or FAR[version], 9, payload
        )
        vxlan = struct.pack("!II", 8 << 24, 250 << 8) + inner
        ends = source or SENDER[version], end or END[version]
        self._wire.sendto(
            udp_frame(ROUTER_MAC, mac(link, host), *ends, PORT, vxlan), (f"far{link}", 0)
        )
        return self.router.link_of(payload) == IGP_LINK


@pytest.fixture
def end(version):
    with one_router() as router:
        yield End(router, version)


def test_tunnels_come_only_from_igp_neighbours_and_lead_only_to_their_destinations(end, version):
    other = str(ip_address(FAR[version]) + 1)
    for to in (END[version], other):
        senders = (1, 2), (2, 2), (0, 2), (2, 3)
        assert [end.passes(*one, end=to) for one in senders] == [True, True, False, False]
    assert end.passes(0, source=address(version, 0), end=other)
    assert not end.passes(source=other)
    assert not end.passes(to=other)

    plan = replace(end.state.tunnels, inner=frozenset([PREFIXES[version]]))
    end.kernel.apply(replace(end.state, tunnels=plan, adjacencies=end.state.adjacencies[1:]))
    assert [end.passes(link, to=other) for link in (1, 2)] == [False, True]
    assert (end.kernel.subjects(), end.kernel.audit()) == ([], [])


def test_a_flushed_filter_comes_back_and_meanwhile_the_end_is_closed(end):
    router = end.router
    (device,) = router.namespace.ip_json("link show flexalgo-tun")
    router.nft("flush ruleset")
    wait_for(end.passes, "the filter", 4)
    assert not end.passes(0)

    for loss in (
        "flush ruleset",
        "delete table inet frr_flexalgo",
        "flush table inet frr_flexalgo",
        "delete table netdev frr_flexalgo",
    ):
        end.kernel.kill()
        assert (end.passes(), end.passes(0)) == (True, False)
        router.nft(loss)
        for inner_mac in (ANOTHER_MAC, device["address"]):
            assert not any(end.passes(link, inner_mac=inner_mac) for link in (0, 1)), loss
        end.kernel = router.start().apply(end.state)
