"""Which overheard hello gives a next hop, and for how long."""

import struct
from dataclasses import replace
from ipaddress import ip_address

import pytest

from frr_flexalgo.model.interface import Interface
from frr_flexalgo.model.prefix import Prefix
from frr_flexalgo.wire.ospf.packet import Description
from lab import isis_bytes
from tests import ospf_bytes as b
from tests.igp.isis_rig import HOST, TO_COMPANION, Rig
from tests.igp.test_ospf_companion import JOINS, OWN, OspfRig, P, hello, ip_packet, prefix_lsa

ETH1 = Interface(
    1,
    "eth1",
    True,
    addresses=(ip_address("10.8.0.1"), ip_address("10.0.1.1")),
    subnets=(Prefix.parse("10.8.0.0/24"), Prefix.parse("10.0.1.0/24")),
)
POINT_TO_POINT, TRANSIT = 1, 2


def hello_from(source, router=2, dead_s=40):
    packet = ip_packet(router, 1, "00000000 000a 02 00", dead_s.to_bytes(4), bytes(8))
    return packet[:12] + ip_address(source).packed + packet[16:]


def router_lsa(router, *links, **header):
    """Each link is its type, Link ID and Link Data (RFC 2328 section A.4.2)."""
    fields = (
        ip_address(far).packed + ip_address(near).packed + struct.pack("!BBH", kind, 0, 10)
        for kind, far, near in links
    )
    return b.lsa(router, 0x0201, router, [0, 0], len(links).to_bytes(2), *fields, **header)


def grace_lsa(router=1, period_s=120, **header):
    return b.lsa(router, 9, 3 << 24, b.tlv(1, period_s.to_bytes(4)), b.tlv(2, [1]), **header)


class NextHopRig(OspfRig):
    """The host has 10.0.1.1 on eth1, and router 2 has 10.0.1.2. No hello has come from it yet."""

    def __init__(self, kind=POINT_TO_POINT):
        super().__init__(prefix_lsa())
        self.set_links(replace(ETH1, up=False))
        self.set_links(ETH1)
        far, back = ("10.0.1.1", "10.0.1.1") if kind == TRANSIT else (2, 1)
        self.lsas = [
            router_lsa(1, (POINT_TO_POINT, OWN, "169.254.250.1"), (kind, far, "10.0.1.1")),
            router_lsa(2, (kind, back, "10.0.1.2")),
            b.lsa(1, 0x0202, 0x0A000101, "ffffff00 00000001 00000002"),
            b.information(2, JOINS),
            prefix_lsa(),
        ]
        self.flood(*self.lsas)

    def set_links(self, *interfaces):
        self.companion.set_interfaces({interface.index: interface for interface in interfaces})
        self.step()

    def hear(self, source, ifindex=1):
        self.companion.overhear(ifindex, hello_from(source), self.now)
        self.step()

    def next_hops(self):
        return [(h.interface, str(h.address)) for r in self.computed() for h in r.next_hops]

    def restart_host(self, *lsas):
        """The host begins a new exchange, and has only these LSAs so far."""
        self.receive(hello(1))
        for headers in ([raw[:20] for raw in lsas], []):
            sequence = self.sent_of(Description)[-1].sequence
            self.receive(ip_packet(1, 2, "05dc 42 00", sequence.to_bytes(4), *headers))
        self.flood(*lsas)


@pytest.mark.parametrize("kind", [POINT_TO_POINT, TRANSIT])
def test_of_a_routers_addresses_only_that_of_the_adjacency_is_a_next_hop(kind):
    rig = NextHopRig(kind)
    for source in ("10.9.9.9", "10.8.0.2"):
        rig.hear(source)
        assert rig.next_hops() == []
    for source in ("10.0.1.2", "10.9.9.9", "10.8.0.2", "10.0.1.99"):
        rig.hear(source)
        assert rig.next_hops() == [("eth1", "10.0.1.2")]


def test_a_renumbered_neighbour_is_followed_before_its_old_hello_expires():
    rig = NextHopRig()
    rig.hear("10.0.1.2")
    rig.hear("10.0.1.22")
    rig.flood(router_lsa(2, (POINT_TO_POINT, 1, "10.0.1.22"), sequence=0x80000002))
    assert rig.next_hops() == [("eth1", "10.0.1.22")]


@pytest.mark.parametrize(("hosts_vrf", "interface"), [(0, "eth2"), (7, "eth1")])
def test_an_ospf_neighbour_counts_only_in_the_vrf_of_the_companion_link(hosts_vrf, interface):
    rig = NextHopRig()
    companion_link = Interface(3, "flexalgo0", True, vrf=hosts_vrf)
    rig.set_links(replace(ETH1, vrf=7), replace(ETH1, index=2, name="eth2"), companion_link)
    rig.hear("10.0.1.2", ifindex=1)
    rig.hear("10.0.1.2", ifindex=2)
    assert rig.next_hops() == [(interface, "10.0.1.2")]


def test_an_isis_neighbour_in_a_vrf_is_no_next_hop():
    rig = Rig()
    rig.companion.set_interfaces({1: replace(ETH1, vrf=7), 2: replace(ETH1, index=2, name="eth2")})
    rig.hear(1, 2)
    rig.hear(2, 2)
    rig.sync(
        rig.lsp(HOST, TO_COMPANION, isis_bytes.neighbor(2)),
        rig.lsp(2, isis_bytes.neighbor(1), isis_bytes.joins(128), isis_bytes.prefix(P)),
    )
    assert rig.routes() == {P: (10, ["eth2"])}


@pytest.mark.parametrize("kind", [POINT_TO_POINT, TRANSIT])
def test_a_next_hop_outlasts_its_hellos_but_not_the_carrier(kind):
    rig = NextHopRig(kind)
    rig.hear("10.0.1.2")
    rig.wait(100)
    assert rig.next_hops() == [("eth1", "10.0.1.2")]
    rig.set_links(replace(ETH1, up=False))
    rig.set_links(ETH1)
    assert rig.next_hops() == []


def test_a_silent_neighbour_is_forgotten_once_the_host_drops_it():
    rig = NextHopRig()
    rig.hear("10.0.1.2")
    rig.wait(100)
    rig.flood(b.router_lsa(1, OWN))
    rig.flood(rig.lsas[0])
    assert rig.next_hops() == []


def test_of_parallel_links_with_one_address_the_silent_one_goes():
    rig = NextHopRig()
    rig.set_links(ETH1, replace(ETH1, index=2, name="eth2"))
    rig.hear("10.0.1.2", ifindex=1)
    rig.wait(100)
    rig.hear("10.0.1.2", ifindex=2)
    assert rig.next_hops() == [("eth2", "10.0.1.2")]


@pytest.mark.parametrize("end", ["flush", "new router LSA", "time"])
def test_a_restarting_hosts_partial_database_is_not_used_until_the_restart_ends(end):
    rig = NextHopRig()
    rig.hear("10.0.1.2")
    rig.flood(grace_lsa())
    rig.restart_host(*rig.lsas[:2])
    rig.wait(60)
    rig.hear("10.0.1.2")
    assert not rig.companion.ready
    assert rig.companion.hold_until >= 119
    if end == "flush":
        rig.flood(grace_lsa(age=3600))
    elif end == "new router LSA":
        links = (POINT_TO_POINT, OWN, "169.254.250.1"), (POINT_TO_POINT, 2, "10.0.1.1")
        rig.flood(router_lsa(1, *links, sequence=0x80000002))
    else:
        rig.wait(60)
        rig.hear("10.0.1.2")
    assert rig.companion.ready


@pytest.mark.parametrize(
    "lsa", [grace_lsa(router=2), grace_lsa(age=121), b.lsa(1, 9, 3 << 24, "0001 0009")]
)
def test_a_grace_lsa_that_is_anothers_or_expired_or_malformed_holds_nothing_back(lsa):
    rig = NextHopRig()
    rig.hear("10.0.1.2")
    rig.flood(lsa)
    rig.restart_host(*rig.lsas)
    assert rig.companion.ready
