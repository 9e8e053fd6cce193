import hmac

import pytest

from frr_flexalgo.compute.queries import Queries
from frr_flexalgo.model.topology import Definition, Threshold
from frr_flexalgo.wire.definition import assemble
from frr_flexalgo.wire.isis import capability
from frr_flexalgo.wire.isis.content import decode_content
from frr_flexalgo.wire.isis.pdu import Lsp
from lab import isis_bytes as b
from lab.isis_bytes import tlv
from tests.igp.isis_rig import DOWN, HOST, OWN, TO_COMPANION, UP, Rig
from tests.igp.test_isis_topology import C2, C3, LINK_ID, RED, P, chain, listed
from tests.wire.test_isis import ROUTER_ID


def test_the_newer_constraints_are_encoded_as_in_rfc_9843_and_rfc_9917():
    definition = Definition(
        "bandwidth",
        min_bandwidth=10**9,
        max_delay_us=0,
        bandwidth_thresholds=(Threshold(10**11, 5),),
        group_parallel_links=True,
        exclude_reverse=frozenset({1}),
        prefix_metric=True,
    )
    encoded = bytes.fromhex(
        "f2 29 0a000001 00  1a 22 80 03 00 80  04 01 80  06 04 4cee6b28  07 03 000000"
        "09 08 80 503a43b7 000005  0a 04 00000002"
    )
    assert capability.encode_definition(128, definition, ROUTER_ID) == encoded
    assert assemble(decode_content(encoded, 251).definitions) == definition


def test_a_reference_bandwidth_beside_thresholds_voids_the_definition():
    reference, thresholds = tlv(8, "00 4cee6b28 00000000"), tlv(9, "00 4cee6b28 000001")
    assert (
        decode_content(b.capability(b.definition(128, reference, thresholds)), 251).definitions
        == ()
    )
    split = b.capability(b.definition(128, reference), b.definition(128, thresholds))
    assert assemble(decode_content(split, 251).definitions) is None


def test_only_the_first_generic_metric_of_a_type_without_its_own_tlv_counts():
    metrics = (tlv(17, "c8 000005"), tlv(17, "c8 000006"), tlv(17, "01 000007"))
    (entry,) = decode_content(b.neighbor(2, b.asla(*metrics)), 251).neighbors
    assert (entry.attributes.generic_metrics, entry.attributes.delay_us) == (((200, 5),), None)


def test_a_neighbours_entry_in_two_parts_is_one_link():
    rig = chain()
    rig.update(2, b.neighbor(1), b.neighbor(3, LINK_ID, b.asla(b.delay(5))), b.neighbor(C2))
    assert P in rig.routes()
    rig.update(2, b.neighbor(3, LINK_ID, RED), fragment=1)
    (_, link) = rig.decision.analysis.source.areas[0].routers[2].links
    assert (link.attributes.delay_us, link.attributes.affinity, rig.routes()) == (5, {0}, {})


def signed(key, system, *tlvs):
    """RFC 5304: over the PDU with the digest, the lifetime and the checksum set to zero."""
    blank = bytearray(b.lsp(system, tlv(10, [54], bytes(16)), *tlvs))
    blank[10:12] = blank[24:26] = bytes(2)
    return b.lsp(system, tlv(10, [54], hmac.digest(key, blank, "md5")), *tlvs)


def test_lsps_are_signed_and_only_authentic_ones_are_used(saved):
    rig = Rig(
        igp={"authentication": {"type": "hmac-md5", "key_file": str(saved("s3cret\r\n", "key"))}}
    )
    rig.sync(signed(b"s3cret", HOST, TO_COMPANION))
    (sent,) = rig.sent_of(Lsp)
    assert sent.raw == signed(b"s3cret", OWN, sent.body[19:])
    rig.receive(signed(b"wrong", 2), b.lsp(3), signed(b"s3cret", 4))
    rig.wait(0.1)
    assert sorted(rig.decision.analysis.names.of) == [1, 4]
    assert "fail authentication" in rig.problems()
    assert "s3cret" not in rig.problems() + repr(rig.settings)


def test_a_leaked_prefix_has_the_d_bit_and_one_with_it_never_goes_up():
    rig = Rig(algorithms=[{"id": 128, "definition": {}, "leak_down": ["prefixes"]}])
    rig.companion.overhear(1, b.frame(b.hello(2, UP, to=HOST, levels=1, addresses=["10.0.1.2"])), 0)
    rig.hear(2, 3)
    rig.receive(b.hello(HOST, DOWN, levels=3), b.hello(HOST, UP, to=OWN, levels=3))
    below = [b.prefix("10.1.0.0/16", metric=1), b.prefix("10.9.0.0/16", flags=0x80)]
    for level, system, prefixes in ((1, 2, below), (2, 3, [b.prefix("10.2.0.0/16")])):
        lsps = [
            b.lsp(HOST, TO_COMPANION, b.neighbor(system), level=level),
            b.lsp(system, b.neighbor(1), b.joins(128), *prefixes, level=level),
        ]
        rig.receive(*lsps, b.snp(HOST, lsps, complete=True, level=level))
    sent = {lsp.level: decode_content(lsp.body, 251).algorithm_prefixes for lsp in rig.sent_of(Lsp)}
    assert {level: [(str(e.prefix), e.metric, e.down) for e in sent[level]] for level in sent} == {
        1: [("10.2.0.0/16", 10, True)],
        2: [("10.1.0.0/16", 11, False)],
    }


def segment_routing(base):
    return b.capability(
        tlv(2, "c0", "000064", tlv(1, base.to_bytes(3)), "000064", tlv(1, "0186a0")),
        tlv(19, [0, 128]),
    )


def sr_chain(*sub_tlvs, definition=b""):
    rig, subs = chain(), b"".join(sub_tlvs)
    for system in (1, 2, 3):
        rig.update(system, segment_routing(1000 * system), fragment=1)
    rig.update(
        3,
        tlv(135, "00000005 60 c0000209", [len(subs)], subs),
        b.capability(b.definition(128, definition, priority=255)),
        fragment=2,
    )
    return rig


def labels(rig, router):
    found = Queries(rig.decision.analysis).routes(
        router=f"0000.0000.000{router}", dataplane="sr-mpls"
    )
    return [(route.cost, hop.label) for route in found for hop in route.next_hops]


@pytest.mark.parametrize(
    ("sid", "first", "last"),
    [
        ("40 80 00000007", 2007, 3),
        ("60 80 00000007", 2007, 3007),
        ("70 80 00000007", 2007, 0),
        ("40 80 00000065", 100_001, 3),
        ("40 80 000000c8", None, 3),
        ("40 81 00000007", None, None),
    ],
)
def test_the_outgoing_label_follows_the_neighbours_srgb_and_the_sids_flags(sid, first, last):
    rig = sr_chain(tlv(3, sid))
    assert (labels(rig, 1), labels(rig, 2)) == (
        [(25, first)] * (first is not None),
        [(15, last)] * (last is not None),
    )


@pytest.mark.parametrize(
    ("m_flag", "flags", "fapm", "cost"),
    [
        (True, "e0", True, 120),
        (True, "e0", False, None),
        (False, "e0", True, 25),
        (True, "40", True, 25),
    ],
)
def test_the_prefix_metric_counts_with_the_m_flag_for_prefixes_from_elsewhere(
    m_flag, flags, fapm, cost
):
    rig = sr_chain(
        tlv(3, flags, "80 00000007"), tlv(6, "80 00000064") * fapm, definition=tlv(4, "80") * m_flag
    )
    assert [found for found, _ in labels(rig, 1)] == [cost] * (cost is not None)


def test_segment_routing_knows_nothing_that_a_companion_adds_to_a_link():
    rig = sr_chain(tlv(3, "40 80 00000007"), definition=tlv(1, "00000001"))
    rig.update(C2, b.alias(2), b.joins(128), listed(1), listed(3, RED))
    assert (rig.routes(), labels(rig, 1)) == ({}, [(25, 2007)])


def test_a_locator_is_routed_by_configuration_unless_it_is_an_algorithm_prefix_too():
    rig = chain(fib={"srv6_locators": True})
    for system in (1, 2, 3):
        rig.update(system, segment_routing(1000), fragment=1)
    rig.update(3, tlv(27, "0000", b.prefix_entry("fc00:3::/48", metric=1)), fragment=2)
    assert rig.routes()["fc00:3::/48"] == (21, ["eth1"])
    rig.update(C3, b.prefix("fc00:3::/48"), fragment=1)
    assert list(rig.routes()) == [P]
