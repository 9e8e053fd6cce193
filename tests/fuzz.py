"""Damaged messages through each parser and what stands behind it: `python -m tests.fuzz [SECONDS]`.

Damage is done before a checksum is added, so that it gets past that.
"""

import json
import random
import struct
import sys
import time
from contextlib import suppress
from ipaddress import ip_address
from itertools import count

from frr_flexalgo.capture.replay import replay
from frr_flexalgo.cli.render.packets import describe
from frr_flexalgo.compute.decision import decide
from frr_flexalgo.config.settings_file import read_settings
from frr_flexalgo.fib.zebra import zapi
from frr_flexalgo.igp.ospf.api_session import API_LINK
from frr_flexalgo.igp.ospf.speaker import OspfSpeaker
from frr_flexalgo.measure.reflector import Datagram
from frr_flexalgo.model.interface import Interface
from frr_flexalgo.wire.captured import Dissector, Frame
from frr_flexalgo.wire.ospf.content import decode_content
from frr_flexalgo.wire.ospf.information import Codepoints
from frr_flexalgo.wire.ospf.lsa import Header, Key, Lsa
from lab import isis_bytes as i
from tests import ospf_bytes as o
from tests.capture import framing
from tests.igp.isis_rig import HOST, OWN, TO_COMPANION, UP, Rig
from tests.igp.test_ospf_companion import JOINS, OspfRig, hello, ip_packet
from tests.measure.wires import MeterRig

ROUNDS = 30
ISIS_TLVS = [
    i.neighbor(
        HOST, i.tlv(4, bytes(8)), i.asla(i.delay(5), i.tlv(9, "4e6e6b28"), i.tlv(17, "03000005"))
    ),
    i.neighbor(HOST, i.tlv(6, "0a000102"), i.asla(i.tlv(14, "00000002")), kind=23),
    i.capability(
        i.definition(
            128, i.tlv(8, "00 4e6e6b28 00000000"), i.tlv(10, "00000001"), metric=3, priority=255
        )
    ),
    i.capability(i.definition(128, i.tlv(9, "00 4e6e6b28 000005"), i.tlv(5, "00000007"), metric=3)),
    i.capability(i.tlv(2, "c0 000064", i.tlv(1, "003e80")), i.tlv(19, [0, 128])),
    i.tlv(242, bytes(5), i.tlv(12, bytes(16)), i.tlv(29, [128])) + i.tlv(140, bytes(16)),
    i.tlv(132, "0a000001") + i.tlv(134, "0a000001") + i.tlv(232, bytes(16)),
    i.neighbor(HOST, i.asla(i.delay(5))) + i.neighbor(HOST, i.asla(i.tlv(14, "00000002"))),
    i.neighbor(HOST, i.asla(i.delay(5), *(i.tlv(kind, "80000009") for kind in (33, 35, 36)))),
    i.capability(i.tlv(21, "00000007 fa0100fa fa020080 fa258040")),
    i.tlv(235, "0ffa fe000001 58 ac1005 06", i.tlv(1, "fa000003")),
    i.tlv(237, "0ffa fe000001 20 30 20010db80005 06", i.tlv(1, "fa000004")),
    i.neighbor(HOST, i.tlv(12, "20010db8", bytes(12)), kind=23),
    i.prefix("192.0.2.0/24") + i.prefix("2001:db8::/64"),
    i.tlv(135, "0000000a 60 c0000209 08", i.tlv(3, "40 80 00000007")),
    i.tlv(238, i.node(HOST), i.X_BIT, "06", i.tlv(6, "0a000102"), "00000007"),
    i.alias(HOST) + i.tlv(137, b"name") + i.tlv(229, "0000 0002"),
]
OSPF_BODIES = [
    (1, 2, o.router_lsa(2, 1, 3, flags=3)[20:]),
    (2, 9, o.join("ffffff00 00000001 00000002")),
    (3, 0xC0000201, o.join("ffffffff 00000005")),
    (5, 0xC0000209, o.join("ffffffff 0000000b", bytes(8))),
    (10, 4 << 24, o.tlv(21, [128]) + o.tlv(16, "800300ff", o.tlv(8, "00000000 4e6e6b28 00000000"))),
    (10, 4 << 24, o.tlv(21, [128]) + o.tlv(10, "00000007 fa0100fa")),
    (10, 7 << 24, o.prefix_tlv("c0000202")),
    (10, 4 << 24, o.tlv(32769, "00000002") + o.tlv(10, "fa020080 fa258040")),
    (10, 7 << 24, o.tlv(1, "01180000 ac100500", o.tlv(13, "fa000003"))),
    (11, 7 << 24, o.prefix_tlv("c0000203", route_type=5)),
    (
        10,
        8 << 24,
        o.tlv(
            1, "01000000 00000001 0a000102", o.tlv(10, "04000000 10000000", o.tlv(22, "00000005"))
        ),
    ),
    (10, 8 << 24, o.tlv(1, "01000000 00000001 00000002", o.tlv(9, "00000002 00000001"))),
    (10, 11 << 24, o.tlv(1, "00000009", o.tlv(1, "80000000 0000001e"))),
]
OSPFV3_BODIES = [
    (0xA029, bytes(12) + o.tlv(6, "00ffffff 20010000 20010db8", o.tlv(39, "fa000004"))),
    (0xA021, bytes(4) + o.tlv(1, "0100000a", bytes(12), o.tlv(24, "20010db8", bytes(12)))),
]
OSPFV3_TYPES = [
    0x2001,
    0x2002,
    0x2003,
    0x2004,
    0x4005,
    0x2007,
    0x2009,
    0xA00C,
    *range(0xA021, 0xA02B),
    0xC025,
]


def damaged(rng, raw):
    data = bytearray(raw)
    for _ in range(rng.choice([0, 1, 1, 2, 5])):
        at = rng.randrange(len(data) + 1)
        size, other = rng.choice([(1, 1), (1, 1), (1, 1), (4, 4), (0, 1), (1, 0), (99, 0)])
        data[at : at + size] = bytes(
            [rng.choice([0, 1, 0x7F, 0x80, 0xFF, rng.randrange(256)])] * other
        )
    return bytes(data)


def isis(rng):
    rig = Rig()
    rig.hear(1, 2)
    rig.sync(rig.lsp(HOST, TO_COMPANION, i.neighbor(2)), rig.lsp(2, i.neighbor(HOST), i.joins(128)))
    for _ in range(ROUNDS):
        tlvs = [damaged(rng, tlv) for tlv in rng.sample(ISIS_TLVS, 3)]
        place = {"fragment": rng.choice([0, 1, 1]), "pseudonode": rng.choice([0, 0, 0, 1])}
        lsp = rig.lsp(
            rng.choice([2, 2, 2, 3, HOST]), i.neighbor(HOST), i.joins(128), *tlvs, **place
        )
        other = rng.choice([lsp, i.snp(HOST, [lsp], complete=True), i.hello(HOST, UP, to=OWN)])
        rig.companion.overhear(
            2, i.frame(damaged(rng, i.hello(3, UP, addresses=["10.0.2.3"]))), rig.now
        )
        rig.receive(lsp, *([damaged(rng, other)] * (rng.random() < 0.2)))
        rig.wait(0.3)
        rig.problems()


def _lsa(rng, sequence):
    kind, number, body = rng.choice(OSPF_BODIES)
    body = damaged(rng, body)
    return o.lsa(
        rng.choice([2, 2, 3]),
        kind,
        number,
        body + bytes(-len(body) % 4),
        sequence=0x80000002 + sequence,
    )


def ospf(rng):
    rig = OspfRig()
    for sequence in range(ROUNDS):
        rig.flood(lsa := _lsa(rng, sequence))
        rig.companion.overhear(1, damaged(rng, hello(3, 1)), rig.now)
        if rng.random() < 0.2:
            rig.receive(damaged(rng, ip_packet(1, rng.randint(1, 5), "00000001", lsa)))
        rig.problems()
        header = Header(Key(2, rng.choice(OSPFV3_TYPES), 0), 0, 0, 0)
        decode_content(
            3, Lsa(header, bytes(rng.choice([0, 4, 12])) + lsa[20:]), Codepoints(32768, 32769)
        )
        kind, body = rng.choice(OSPFV3_BODIES)
        o.content(3, o.lsa(2, kind, 0, damaged(rng, body)))


def open_api(speaker, now, *lsas):
    """Play ospfd's part until the session is active. The host, router 1, has router 2 on eth1."""
    speaker.set_interfaces({1: Interface(1, "eth1", True, addresses=(ip_address("10.0.1.1"),))})
    speaker.overhear(1, hello(2, 1), now)
    speaker.api_connected(now)
    speaker.api_configuration("router ospf", now)
    for lsa in (o.router_lsa(1, 2), o.router_lsa(2, 1), o.information(2, JOINS), *lsas):
        speaker.receive(API_LINK, o.api_message(12, bytes(12), lsa), now)
    speaker.receive(API_LINK, o.api_message(20, "00000001", sequence=3), now)
    speaker.poll(now)
    speaker.api_configuration("router ospf", now + 1)
    for _, request in speaker.poll(now + 1):
        reply = o.api_message(10, bytes(4), sequence=int.from_bytes(request[4:8]))
        speaker.receive(API_LINK, reply, now + 1)
    speaker.poll(now + 1)


def ospf_api(rng):
    settings = read_settings(
        {"igp": {"protocol": "ospfv2"}, "algorithms": [{"id": 128, "definition": {}}]}
    )
    speaker, decision = OspfSpeaker(settings, 0.0), None
    open_api(speaker, 0.0)
    assert speaker.ready
    for now in range(2, ROUNDS):
        kind, body = rng.choice(
            [
                (10, bytes(4)),
                (20, (1).to_bytes(4)),
                *((k, bytes(12) + _lsa(rng, now)) for k in (12, 12, 12, 13)),
            ]
        )
        message = o.api_message(kind, body, sequence=rng.randrange(30))
        speaker.receive(API_LINK, damaged(rng, message), now)
        speaker.poll(now)
        if speaker.ready and speaker.changed:
            decision = decide(speaker.take_topology(), settings, decision)
            speaker.advertise(decision.announcements)
        speaker.report(now)


def zebra(rng):
    dialect = rng.choice(zapi.DIALECTS)
    reader = zapi.Reader(dialect)
    for _ in range(ROUNDS):
        command = rng.choice([dialect.route_notify_owner, dialect.capabilities, rng.randrange(8)])
        body = damaged(rng, bytes.fromhex("00000000 02 18 c0000200 000000fe 01 01") + bytes(8))
        message = struct.pack("!HBBIH", 10 + len(body), 254, 6, 0, command) + body
        list(reader.feed(message))
    with suppress(zapi.ZapiError):
        list(reader.feed(damaged(rng, message)))


def capture(rng):
    lsp = i.lsp(2, *rng.sample(ISIS_TLVS, 3))
    packets = [i.frame(lsp), framing.ipv4(framing.update(_lsa(rng, 0), _lsa(rng, 1)))]
    dissector, found = Dissector(), []
    for number in range(ROUNDS):
        link_type, wrap = rng.choice(list(framing.FRAMINGS.values()))
        whole = wrap(rng.choice(packets))
        data = (
            damaged(rng, whole[:48]) + damaged(rng, whole[48:])
            if number % 4
            else whole[: rng.randrange(64)]
        )
        if packet := dissector.dissect(Frame(number, 0.0, link_type, data, len(whole))):
            found.append(packet)
            json.dumps(describe(packet))
    list(dissector.skipped())
    replay(found, 251, Codepoints(32768, 32769))


def stamp(rng):
    """A neighbour's probes to the reflector, and its replies to the sender."""
    rig = MeterRig(rng.random(), loss={"above_percent": 10, "affinity": 7})
    reflect = rig.wire.reflect

    def reflect_badly(ends, payload, now):
        tlvs = bytes.fromhex("80010002abcd 80630000")
        probe = Datagram(damaged(rng, payload + tlvs), 1, ends.target, 862, 1, 0)
        reply = rig.meter.reflector.answer(probe, 862, now, 0)
        assert reply is None or len(reply) == len(probe.payload)
        return [(at, damaged(rng, reply)) for at, reply in reflect(ends, payload, now) * 2]

    rig.wire.reflect = reflect_badly
    for _, value in rig.run(5 * ROUNDS):
        assert 0 < value.min_us <= value.average_us <= value.max_us < 2**24


TARGETS = [isis, ospf, ospf_api, zebra, capture, stamp]

if __name__ == "__main__":
    until = time.monotonic() + float(sys.argv[1] if sys.argv[1:] else 300)
    for rounds, seed in enumerate(count(random.randrange(2**32)), 1):
        for target in TARGETS:
            try:
                target(random.Random(seed))
            except Exception as error:
                error.add_note(f"target {target.__name__}, seed {seed}")
                raise
        left_s = until - time.monotonic()
        if left_s < 0 or rounds % 200 == 0:
            print(f"{rounds} rounds without a fault; {max(left_s, 0):.0f} s left", flush=True)
        if left_s < 0:
            break
