"""The reflector, against packets written out from RFC 8762 and RFC 8972, and against scapy."""

from ipaddress import ip_address

import pytest
from scapy.contrib.stamp import STAMPSessionSenderTestUnauthenticated

from frr_flexalgo.measure.reflector import REPLIES_PER_S, Datagram, Reflector
from frr_flexalgo.wire import stamp
from tests.measure.wires import peer

PROBE = bytes.fromhex("00000007 e0000000 80000000 8001 1234") + bytes(28)
CAME_NS, LEFT_NS = 1_250_000_000, 1_500_000_000
"""Since 1970, which is 0x83aa7e80 seconds after 1900."""


def answer(payload=PROBE, *, reflector=None, ifindex=1, source="10.0.1.2", port=40_000, now=0.0):
    probe = Datagram(payload, ifindex, ip_address(source), port, 1, CAME_NS)
    return (reflector or listening()).answer(probe, 862, now, LEFT_NS)


def listening():
    reflector = Reflector()
    reflector.admit([peer(1, 1, 2), peer(1, 1, 3)])
    return reflector


def test_a_probe_with_ttl_1_gets_the_reply_of_rfc_8972_figure_2():
    assert answer() == bytes.fromhex(
        "00000000 83aa7e81 80000000 1601 1234 83aa7e81 40000000"
        "00000007 e0000000 80000000 8001 0000 01 000000"
    )


def test_scapy_reads_our_probe():
    packet = stamp.encode_probe(stamp.Probe(5, stamp.ntp_timestamp(LEFT_NS), ssid=9))
    read = STAMPSessionSenderTestUnauthenticated(packet)
    assert (len(packet), read.seq, read.ssid, read.mbz) == (44, 5, 9, 0)
    assert read.ts == 0x83AA7E81 + 0.5
    assert (read.err_estimate.S, read.err_estimate.Z, read.err_estimate.multiplier) == (0, 0, 1)


@pytest.mark.parametrize(
    ("error_estimate", "came", "left", "residence_ns"),
    [
        ("0001", "00000001 c0000000", "00000002 40000000", 500_000_000),
        ("0001", "ffffffff c0000000", "00000000 00000000", 250_000_000),  # NTP's era ends.
        ("4001", "00000001 3b9ac9ff", "00000002 00000009", 10),  # PTP counts nanoseconds.
    ],
)
def test_the_reflectors_time_is_read_in_either_format(error_estimate, came, left, residence_ns):
    reply = bytes.fromhex(f"00000000 {left} {error_estimate} 0000 {came}") + bytes(17)
    assert stamp.decode_reply(reply).residence_ns == residence_ns


@pytest.mark.parametrize(
    ("sent", "reflected"),
    [
        ("80 01 0002 abcd", "00 01 0002 abcd"),
        ("00 63 0001 ff 80 01 0000", "80 63 0001 ff 00 01 0000"),
        ("80 01 0009 ab", "40 01 0009 ab"),
    ],
)
def test_tlvs_come_back_with_their_u_and_m_flags(sent, reflected):
    assert answer(PROBE + bytes.fromhex(sent))[44:] == bytes.fromhex(reflected)


def test_no_reply_is_longer_than_its_probe():
    replies = {size: answer((PROBE + bytes(99))[:size]) for size in range(140)}
    assert {size: len(reply) for size, reply in replies.items() if reply} == {
        size: size for size in range(41, 140)
    }


def test_only_a_neighbour_on_its_own_link_is_answered():
    assert answer(source="10.0.1.3")
    assert not answer(source="10.0.1.4")
    assert not answer(ifindex=2)


def test_two_reflectors_do_not_answer_each_other():
    assert answer(port=862)
    assert not answer(answer(), port=862)


def test_each_session_is_counted_by_itself():
    reflector, other = listening(), PROBE[:14] + b"\0\1" + PROBE[16:]
    replies = [answer(probe, reflector=reflector) for probe in (PROBE, PROBE, other, PROBE, other)]
    assert [int.from_bytes(reply[:4]) for reply in replies] == [0, 1, 0, 2, 1]


def test_one_neighbours_flood_is_bounded_and_costs_the_others_nothing():
    reflector = listening()
    replies = [answer(reflector=reflector, now=n / 10_000) for n in range(20_000)]
    assert sum(map(bool, replies)) == pytest.approx(3 * REPLIES_PER_S, abs=1)
    assert answer(reflector=reflector, source="10.0.1.3", now=2.0)


def test_a_probe_may_be_padded_with_anything():
    assert answer(PROBE[:16] + b"\x5a" * 28, port=862) == answer()
