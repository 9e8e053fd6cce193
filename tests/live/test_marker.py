"""`steer.match` in one kernel: which packets get the class, and that nothing else changes."""

import socket

import pytest
from scapy.all import ICMP, IP, TCP, UDP, Ether, IPv6, IPv6ExtHdrFragment, fragment, fragment6, raw

from frr_flexalgo.fib.kernel.reconciler import Reconciler
from lab.namespace import wait_for
from tests.config.test_match import markings
from tests.live.kernel_rig import (
    CS6,
    EF,
    FAR,
    IGP_LINK,
    ROUTER_MAC,
    address,
    mac,
    one_router,
)
from tests.live.test_classifier import both_ways

pytestmark = [pytest.mark.live, pytest.mark.parametrize("version", [4, 6])]

STEERED, UNTOUCHED = {(1, EF << 2)}, {(IGP_LINK, 0)}
GAME = {"protocol": "udp", "ports": [5060, "27000-27100"]}


@pytest.fixture
def router():
    with one_router() as made:
        yield made


def header(version, tos=0, source=None, to=None):
    ends = {"src": source or address(version, 0), "dst": to or FAR[version]}
    return IP(tos=tos, **ends) if version == 4 else IPv6(tc=tos, **ends)


def leaving(router):
    """The link and the traffic class of each packet to FAR that has left since the last call."""
    router.link_of(b"none")
    packets = ((link, Ether(frame).payload) for link, frame in router.frames)
    return [
        (link, one.tos if isinstance(one, IP) else one.tc)
        for link, one in packets
        if isinstance(one, IP | IPv6) and one.dst in FAR.values()
    ]


def forwarded(router, *packets, link=0, host=2):
    wire = router.socket(socket.AF_PACKET, socket.SOCK_RAW)
    for packet in packets:
        wire.sendto(raw(Ether(dst=ROUTER_MAC, src=mac(link, host)) / packet), (f"far{link}", 0))
    left = leaving(router)
    assert len(left) == len(packets)
    return set(left)


def start(router, match, by_mark=False, **fields):
    state = router.state(([EF], 1), markings=markings(match), **fields)
    return router.start(steer_by_mark=by_mark).apply(state)


@both_ways
def test_a_packet_is_marked_by_either_port_and_keeps_its_ecn_bits(router, version, by_mark):
    kernel = start(router, GAME, by_mark)
    for ports in ((9, 5060), (27000, 9), (9, 27100)):
        udp = UDP(sport=ports[0], dport=ports[1])
        assert forwarded(router, header(version) / udp) == STEERED
        assert forwarded(router, header(version, 8 << 2 | 1) / udp) == {(1, EF << 2 | 1)}
    for other in (UDP(sport=9, dport=27101), TCP(sport=9, dport=5060), ICMP()):
        assert forwarded(router, header(version) / other) == UNTOUCHED
    assert (kernel.subjects(), kernel.audit()) == ([], [])
    assert kernel.call(Reconciler.clear) == []
    assert router.nft("list ruleset") == ""


def test_a_packet_must_fit_every_key_of_an_entry(router, version):
    blocks = ["192.0.2.0/24", "2001:db8:aa::/48"]
    inside = {4: "192.0.2.7", 6: "2001:db8:aa::7"}[version]
    start(router, [{"addresses": blocks, "interfaces": ["x", "n0*"]}], adjacencies=())
    assert forwarded(router, header(version, source=inside) / UDP()) == STEERED
    assert forwarded(router, header(version, source=inside) / UDP(), link=2) == UNTOUCHED
    assert forwarded(router, header(version) / UDP()) == UNTOUCHED


def test_a_neighbors_packets_are_not_marked_but_a_customers_on_its_lan_are(router, version):
    start(router, GAME)
    packet = header(version) / UDP(dport=5060)
    assert forwarded(router, packet, link=2) == UNTOUCHED
    assert forwarded(router, packet, link=2, host=3) == STEERED


def test_all_fragments_of_a_datagram_take_one_path(router, version):
    start(router, GAME)
    for number, (port, expected) in enumerate(((5060, STEERED), (5061, UNTOUCHED)), 1):
        datagram = UDP(sport=9, dport=port) / (b"\x13\xc4" * 1500)
        if version == 4:
            (head := header(4)).id = number
            parts = fragment(head / datagram, 1000)
        else:
            parts = fragment6(header(6) / IPv6ExtHdrFragment(id=number) / datagram, 1280)
        assert len(parts) > 2
        assert forwarded(router, *parts) == expected


@both_ways
def test_the_routers_own_packets_are_marked_but_not_its_protocols(router, version, by_mark):
    start(router, {"addresses": list(FAR.values())}, by_mark, stamp_port=862)
    assert router.send(version, 0) == 1
    assert router.send(version, CS6) == IGP_LINK
    assert router.send(version, 0, port=862) == IGP_LINK
    assert router.send(version, 0, protocol=89) == IGP_LINK


def test_an_address_is_matched_as_it_is_behind_the_routers_nat(router, version):
    public = {4: "203.0.113.1", 6: "2001:db8:bb::1"}[version]
    family = {4: "ip", 6: "ip6"}[version]
    hook = "type nat hook prerouting priority dstnat;"
    router.nft(f"table {family} nat {{ chain c {{ {hook} dnat to {FAR[version]}; }}; }}")
    start(router, {"addresses": list(FAR.values())})
    assert forwarded(router, header(version, to=public) / UDP()) == STEERED


def test_a_change_of_the_entries_or_a_flush_leaves_the_right_table(router, version):
    kernel, packet = start(router, GAME), header(version) / UDP(sport=9, dport=80)
    kernel.apply(router.state(([EF], 1), markings=markings({"ports": 80})))
    assert forwarded(router, packet) == STEERED
    router.nft("flush ruleset")
    wait_for(lambda: forwarded(router, packet) == STEERED, "the repair")
    kernel.apply(router.state(([EF], 1)))
    assert forwarded(router, packet) == UNTOUCHED
    assert "_match" not in router.nft("list tables")
