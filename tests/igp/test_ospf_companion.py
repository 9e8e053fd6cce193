import struct
from ipaddress import ip_address

import pytest

from frr_flexalgo.compute.decision import decide
from frr_flexalgo.compute.queries import Queries
from frr_flexalgo.config.settings_file import read_settings
from frr_flexalgo.igp.ospf.speaker import OspfSpeaker
from frr_flexalgo.model.interface import Interface
from frr_flexalgo.wire.ospf import packet as ospf
from frr_flexalgo.wire.ospf.frame import decode_ip
from tests import ospf_bytes as b
from tests.igp.isis_rig import Rig
from tests.ospf_bytes import tlv

OWN = 1 | 1 << 31
P = "192.0.2.2/32"
JOINS = tlv(21, [128])


def ip_packet(router, kind, *parts):
    body = b.join(*parts)
    head = struct.pack("!BBHI16x", 2, kind, 24 + len(body), router)
    source = "a9fefa01" if router == 1 else f"0a0001{router:02x}"
    return b.join("45000000 00000000 01590000", source, "e0000005", head, body)


def hello(router, *neighbors):
    return ip_packet(
        router, 1, "00000000 000a 02 00 00100000", bytes(8), *(n.to_bytes(4) for n in neighbors)
    )


class OspfRig(Rig):
    """The host, router 1, has router 2 on eth1."""

    decision = None

    def __init__(self, *lsas, acknowledging=True, **settings):
        self.settings = read_settings(
            {
                "igp": {"protocol": "ospfv2", "attach": "companion"},
                "algorithms": [{"id": 128, "definition": {}}],
                **settings,
            }
        )
        self.now, self.sent, self.acknowledging = 0.0, [], acknowledging
        self.companion = OspfSpeaker(self.settings, 0.0)
        self.companion.set_interfaces(
            {1: Interface(1, "eth1", True, addresses=(ip_address("10.0.1.1"),))}
        )
        self.companion.overhear(1, hello(2, 1), 0.0)
        lsas = [b.router_lsa(1, OWN, 2), b.router_lsa(2, 1), b.information(2, JOINS), *lsas]
        self.receive(hello(1))
        for headers in ([raw[:20] for raw in lsas], []):
            sequence = self.sent_of(ospf.Description)[-1].sequence
            self.receive(ip_packet(1, 2, "05dc 42 00", sequence.to_bytes(4), *headers))
        self.flood(*lsas)

    def flood(self, *lsas):
        self.receive(ip_packet(1, 4, len(lsas).to_bytes(4), *lsas))

    def receive(self, packet):
        self.companion.receive("flexalgo0", bytes(14) + packet, self.now)
        self.step()

    def step(self):
        frames = self.companion.poll(self.now)
        if self.companion.ready and self.companion.changed:
            self.decision = decide(self.companion.take_topology(), self.settings, self.decision)
            self.companion.advertise(self.decision.announcements)
            frames += self.companion.poll(self.now)
        bodies = [ospf.decode_packet(decode_ip(frame[14:])[1]).body for _, frame in frames]
        self.sent += bodies
        lsas = [lsa for body in bodies for lsa in getattr(body, "lsas", ())]
        if lsas and self.acknowledging:
            self.receive(ip_packet(1, 5, *(lsa.header.encode() for lsa in lsas)))

    def versions(self, kind, number):
        lsas = (lsa for update in self.sent_of(ospf.Update) for lsa in update.lsas)
        return [lsa.header for lsa in lsas if lsa.header.key[1:] == (kind, number)]


def prefix_lsa(router=2, **fields):
    return b.lsa(router, 10, 7 << 24, b.prefix_tlv("c0000202"), **fields)


def test_a_native_routers_prefix_is_routed_until_it_ages_out_or_is_flushed():
    rig = OspfRig(prefix_lsa(age=3500))
    assert rig.routes() == {P: (10, ["eth1"])}
    rig.wait(101)
    assert rig.routes() == {}
    rig.flood(prefix_lsa())
    assert P in rig.routes()
    rig.flood(prefix_lsa(age=3600))
    assert rig.routes() == {}


def test_a_packet_from_another_address_than_the_hosts_is_ignored():
    rig = OspfRig()
    rig.receive(hello(9))
    assert rig.companion.ready


def test_a_designated_router_is_no_problem_while_the_host_lists_a_point_to_point_link():
    rig = OspfRig()
    fixed = "00000000 000a 02 00 00100000"
    rig.receive(ip_packet(1, 1, fixed, "a9fefa01 00000000", OWN.to_bytes(4)))
    assert "broadcast" not in rig.problems()
    rig.flood(b.lsa(1, 0x0201, 1, bytes(4), sequence=0x80000009))
    assert "broadcast" in rig.problems()


def test_every_lsa_is_requested_and_acknowledged():
    rig = OspfRig()
    requested = {key for request in rig.sent_of(ospf.Request) for key in request.keys}
    assert len(requested) == 3
    assert requested == {h.key for ack in rig.sent_of(ospf.Acknowledgement) for h in ack.headers}


def test_own_lsas_are_sent_again_until_acknowledged_and_refreshed_in_time():
    rig = OspfRig(acknowledging=False)
    rig.wait(4)
    assert len(rig.versions(1, OWN)) == 3
    rig.acknowledging = True
    rig.wait(1900)
    assert [header.sequence + 2**31 for header in rig.versions(1, OWN)] == [1, 1, 1, 1, 2]


def test_lsas_of_an_earlier_run_are_taken_over_or_flushed():
    rig = OspfRig(b.information(OWN, sequence=0x80000029), prefix_lsa(OWN))
    rig.wait(2)
    assert [header.sequence + 2**31 for header in rig.versions(10, 4 << 24)] == [0x2A]
    assert [header.flushed for header in rig.versions(10, 7 << 24)] == [True]


def test_spent_sequence_numbers_start_again_after_a_flush():
    rig = OspfRig(b.information(OWN, sequence=0x7FFFFFFF))
    rig.wait(5)
    assert [(h.sequence, h.flushed) for h in rig.versions(10, 4 << 24)] == [
        (2**31 - 1, True),
        (1 - 2**31, False),
    ]


@pytest.mark.parametrize(
    ("lsas", "routed"),
    [
        ([b.information(2, tlv(21, [129]), instance=1)], True),
        ([b.information(2, tlv(21, [129]), JOINS)], False),
        ([b.information(2, tlv(21, [129]), kind=11)], True),
        ([b.information(2), b.information(2, JOINS, kind=11)], True),
        ([b.information(2, JOINS, tlv(16, "806300ff"))], False),
        (
            [
                b.information(2, JOINS, tlv(16, "800000ff")),
                b.information(2, tlv(16, "806300ff"), kind=11),
            ],
            True,
        ),
        ([b.information(2, tlv(16, "806300ff"), kind=11)], False),
        ([b.lsa(2, 3, 0xC0000202, "ffffffff 00000001")], False),
        ([b.lsa(2, 3, 0xC0000202, "ffffffff 00ffffff")], True),
        ([b.lsa(2, 10, 7 << 24, b.prefix_tlv("c0000202", metric=2**32 - 1))], False),
        ([b.lsa(2, 10, 7 << 24, b.prefix_tlv("c0000202", route_type=3))], False),
        (
            [
                b.lsa(2, 10, 7 << 24, b.prefix_tlv("c0000202", route_type=3)),
                b.router_lsa(2, 1, flags=1),
            ],
            True,
        ),
    ],
    ids=[
        "the lowest instance counts",
        "the first TLV counts",
        "area scope hides domain scope",
        "domain scope counts alone",
        "an unsupported definition wins",
        "an area's definition hides the domain's",
        "a domain-wide definition wins",
        "an ordinary summary is equal",
        "that summary is unreachable",
        "the metric means unreachable",
        "a summary is not from a border router",
        "a summary is from a border router",
    ],
)
def test_the_rules_of_scope_instance_and_conflict(lsas, routed):
    rig = OspfRig(prefix_lsa())
    rig.flood(b.router_lsa(2, 1, flags=2), *lsas)
    assert (P in rig.routes()) == routed


def test_another_router_with_the_companions_id_silences_it():
    rig = OspfRig(b.router_lsa(OWN, 2))
    assert not rig.sent_of(ospf.Update)
    assert "128.0.0.1 clashes" in rig.problems()


@pytest.mark.parametrize(("m_flag", "inter_area", "external"), [(True, 110, 1040), (False, 15, 28)])
def test_segment_routing_takes_fapm_and_faam_with_the_m_flag_and_else_the_base_metrics(
    m_flag, inter_area, external
):
    def with_sid(address, route_type, metric):
        return tlv(
            1,
            [route_type, 32, 0, 0],
            address,
            tlv(2, "40 00 00 80 000000", [4 + route_type]),
            tlv(3, "80000000", metric.to_bytes(4)),
        )

    capable = tlv(8, [0, 128]) + tlv(9, "000064 00", tlv(1, "003e80"))
    definition = tlv(16, "800000ff", tlv(4, "80000000") * m_flag)
    rig = OspfRig()
    rig.flood(
        b.information(1, capable),
        b.information(2, capable, definition),
        b.router_lsa(2, 1, flags=1),
        b.lsa(2, 3, 0xC0000201, "ffffffff 00000005"),
        b.lsa(2, 10, 7 << 24, with_sid("c0000201", 3, 100)),
        b.lsa(2, 4, 9, "00000000 00000007"),
        b.lsa(
            2,
            10,
            11 << 24,
            tlv(1, "00000009", tlv(1, "80000000 0000001e"), tlv(2, "80000000 00000001")),
        ),
        b.lsa(9, 5, 0xC0000209, "ffffffff 0000000b", bytes(8)),
        b.lsa(9, 11, 7 << 24, with_sid("c0000209", 5, 1000)),
    )
    routes = Queries(rig.decision.analysis).routes(dataplane="sr-mpls")
    assert [(r.cost, r.next_hops[0].label) for r in routes] == [
        (inter_area, 16007),
        (external, 16009),
    ]
