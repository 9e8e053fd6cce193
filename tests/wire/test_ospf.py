import json
import subprocess
from contextlib import suppress
from ipaddress import ip_address

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from frr_flexalgo.model.ids import format_router_id
from frr_flexalgo.model.prefix import Prefix
from frr_flexalgo.model.topology import (
    AlgorithmPrefix,
    BoundaryMetric,
    Definition,
    LinkAttributes,
    RouteType,
)
from frr_flexalgo.wire.cursor import MalformedError
from frr_flexalgo.wire.definition import assemble
from frr_flexalgo.wire.ospf import api, information, links, packet, prefixes
from frr_flexalgo.wire.ospf.frame import decode_ip
from frr_flexalgo.wire.ospf.lsa import Key, Role, build_lsa, checksum_holds, decode_lsa
from tests import ospf_bytes as b
from tests.ospf_bytes import content, tlv
from tests.tools import tool
from tests.wire.test_isis import EDITS, mutated


def test_a_definition_is_encoded_as_in_rfc_9350_sections_5_2_and_7():
    definition = Definition("te", 9, exclude=frozenset({33}), exclude_srlgs=frozenset({7}))
    assert information.encode_definition(200, definition) == bytes.fromhex(
        "0010 0018 c8 02 00 09  0001 0008 00000000 00000002  0005 0004 00000007"
    )


V4 = AlgorithmPrefix(
    Prefix.parse("192.0.2.0/24"), 128, 9, RouteType.EXTERNAL_2, ip_address("10.0.0.1")
)
V6 = AlgorithmPrefix(Prefix.parse("2001:db8::/33"), 255, 9, RouteType.EXTERNAL_2, ip_address("::1"))
V2_PREFIX = "0001 001c 05 18 00 00 c0000200  0006 0008 00 80 80 00 00000009  0007 0004 0a000001"
V3_PREFIX = (
    "0005 0030 04 ffffff 21 01 0000 20010db8 00000000  0023 0008 ff 000000 00000009"
    "0001 0010 00000000 00000000 00000000 00000001"
)


def test_external_prefixes_are_encoded_as_in_rfc_9502_figures_5_to_7():
    assert prefixes.encode_prefix_tlv(2, V4, Role.ALGORITHM_EXTERNAL) == bytes.fromhex(V2_PREFIX)
    assert prefixes.encode_prefix_tlv(3, V6, Role.ALGORITHM_EXTERNAL) == bytes.fromhex(V3_PREFIX)
    assert content(2, b.lsa(1, 11, 7 << 24, V2_PREFIX)).algorithm_prefixes == (V4,)
    assert content(3, b.lsa(1, 0xC025, 0, V3_PREFIX)).algorithm_prefixes == (V6,)


@pytest.mark.parametrize(
    ("version", "kind", "number", "encoded"),
    [
        (2, 10, 11 << 24, "0001 0010 00000007  0002 0008 80 000000 00000063"),
        (3, 0xA024, 0, "0004 0018 00000000 00ffffff 00000007  0024 0008 80 000000 00000063"),
    ],
)
def test_ipfaam_is_encoded_as_in_rfc_9502_figure_8(version, kind, number, encoded):
    metrics = (BoundaryMetric(7, 128, 99),)
    assert prefixes.encode_boundary(version, 7, metrics) == bytes.fromhex(encoded)
    assert content(version, b.lsa(1, kind, number, encoded)).boundary_metrics == metrics


V2_LINK = (
    "0001 0048 01 000000 00000002 00000005  000a 0030 04 00 0000 10000000"
    "000b 0004 00000007  000d 0008 000004b0 000004b0  0014 0008 00000000 00000002"
    "0016 0004 00000014  0017 0004 4cee6b28"
)
V3_LINK = (
    "0001 004c 01 00 0000 00000005 00000000 00000002  000b 0030 04 00 0000 10000000"
    "000c 0004 00000007  000e 0008 000004b0 000004b0  0015 0008 00000000 00000002"
    "0016 0004 00000014  0017 0004 4cee6b28"
)


@pytest.mark.parametrize(("version", "encoded"), [(2, V2_LINK), (3, V3_LINK)], ids=["v2", "v3"])
def test_link_attributes_are_encoded_as_in_rfc_9492(version, encoded):
    attributes = LinkAttributes(1200, 20, frozenset({33}), frozenset({7}), 10**9)
    link = links.RouterLink(1, 2, 5, attributes=attributes)
    assert links.encode_link_tlv(version, link) == bytes.fromhex(encoded)
    assert links.decode_link_tlv(version, bytes.fromhex(encoded)[4:], []) == link


def asla(masks, delay):
    return tlv(10, masks, tlv(13, delay.to_bytes(4) * 2))


@pytest.mark.parametrize(
    ("sub_tlvs", "delay_us"),
    [
        ([asla("04000000 80000000", 1)], None),
        ([asla("00000000", 1)], 1),
        ([asla("00000000", 1), asla("04000000 10000000", 2), asla("04000000 10000000", 3)], 2),
        ([asla("03000000 10000000", 1), asla("00000000", 2)], 2),
        ([tlv(13, bytes(8))], None),
    ],
)
def test_only_the_attributes_meant_for_flexible_algorithm_apply(sub_tlvs, delay_us):
    (link,) = content(2, b.lsa(1, 10, 8 << 24, tlv(1, "01", bytes(11), *sub_tlvs))).link_attributes
    assert link.attributes.delay_us == delay_us


def test_without_the_nu_bit_a_prefix_is_an_ordinary_one():
    found = content(
        3, b.lsa(1, 0xA023, 0, tlv(3, "00000001 10 00 0000 20010000", tlv(35, "80", bytes(7))))
    )
    assert (found.algorithm_prefixes, [str(p.prefix) for p in found.prefixes]) == (
        (),
        ["2001::/16"],
    )
    assert "needs the NU bit" in found.problems[0]


def test_the_first_reachability_counts_and_a_stray_algorithm_or_forwarding_address_does_not():
    twice = b.prefix_tlv("c0000201", tlv(6, "0081", bytes(6)), tlv(7, "0a000001"))
    found = content(2, b.lsa(1, 10, 7 << 24, b.prefix_tlv("c0000202", algorithm=5), twice))
    assert found.algorithm_prefixes == (AlgorithmPrefix(Prefix.parse("192.0.2.1/32"), 128),)
    assert len(found.problems) == 1


def test_an_lsa_is_built_with_the_right_checksum():
    raw = b.lsa(1, 0x420A, 4 << 24, "0015 0001 80000000", age=0)
    assert build_lsa(Key(1, 10, 4 << 24), -0x7FFFFFFF, 0x42, raw[20:]).encode() == raw
    assert not checksum_holds(decode_lsa(2, raw[:-1] + b"\1"))


V2_TYPES = (
    [(n, 0) for n in (1, 2, 3, 4, 5)] + [(10, n << 24) for n in (4, 7, 8, 11)] + [(11, 7 << 24)]
)
V3_TYPES = [
    0x2001,
    0x2002,
    0x2003,
    0x2004,
    0x2009,
    0x4005,
    0xA00C,
    0xA021,
    0xA024,
    0xA029,
    0xA02A,
    0xC025,
]
BODIES = [b.join(text) for text in (V2_PREFIX, V3_PREFIX, V2_LINK, "00000000" + V3_LINK)]


@settings(max_examples=600)
@given(st.integers(0, 40), EDITS, st.integers(0, 99))
def test_a_damaged_api_message_raises_nothing_but_the_one_error(kind, edits, keep):
    whole = b.api_message(kind, bytes(12), b.lsa(1, 10, 4 << 24, BODIES[0]))
    with suppress(MalformedError):
        message = api.decode_message(mutated(whole, edits, keep))
        assert message is None or isinstance(message, tuple)


@given(
    st.sampled_from([*BODIES, tlv(16, "80000080", tlv(1, bytes(4))) + tlv(32769, bytes(4))]),
    EDITS,
    st.integers(0, 99),
)
def test_damaged_bytes_raise_nothing_but_the_one_error(body, edits, keep):
    damaged = mutated(body, edits, keep)
    for version, kind, number in [*((2, *t) for t in V2_TYPES), *((3, t, 0) for t in V3_TYPES)]:
        assert content(version, b.lsa(1, kind, number, damaged)).role is not None
    for version in (2, 3):
        for kind in range(1, 6):
            with suppress(MalformedError):
                packet.decode_packet(
                    bytes([version, kind, 0, 16 + len(damaged)]) + bytes(12) + damaged
                )
    for kind in (10, 12, 20):
        with suppress(MalformedError):
            api.decode_message(bytes([1, kind]) + damaged)
    decode_ip(damaged)


@pytest.mark.parametrize(
    "name",
    [
        "OSPFv2_Capture_FINAL.pcapng",
        "OSPFv3_broadcast_adjacency.pcap",
        "OSPFv3_with_AH.pcap",
        "ospf-sr.pcapng",
    ],
)
def test_real_routers_packets_decode_as_tshark_decodes_them(cases, name):
    command = [tool("tshark"), "-r", cases / "captures" / name, "-Y", "ospf", "-T", "ek", "-x"]
    lines = subprocess.run(command, capture_output=True, check=True).stdout.splitlines()
    frames = [json.loads(line)["layers"] for line in lines[1::2]]
    assert frames
    for layers in frames:
        whole, ip = layers["frame_raw"], layers.get("ip_raw") or layers["ipv6_raw"]
        decoded = packet.decode_packet(decode_ip(bytes.fromhex(whole[whole.index(ip) :]))[1])
        assert format_router_id(decoded.router) == layers["ospf"]["ospf_ospf_srcrouter"]
        for lsa in getattr(decoded.body, "lsas", ()):
            assert format_router_id(lsa.header.key.router) in layers["ospf"]["ospf_ospf_advrouter"]
            assert content(decoded.version, lsa.encode()).problems == ()


def test_the_newer_constraints_and_generic_metrics_are_encoded_as_in_rfc_9843():
    definition = Definition(
        "bandwidth", max_delay_us=9, reference_bandwidth=10**11, granularity_bandwidth=10**9
    )
    encoded = "0010 001c 80 03 00 80  0007 0004 00000009  0008 000c 00000000 503a43b7 4cee6b28"
    assert information.encode_definition(128, definition) == bytes.fromhex(encoded)
    assert assemble(content(2, b.information(1, encoded)).definitions) == definition
    link = links.RouterLink(1, 2, 5, attributes=LinkAttributes(generic_metrics=((200, 7),)))
    for version, kind in ((2, "0019"), (3, "0022")):
        assert links.encode_link_tlv(version, link).endswith(
            bytes.fromhex(f"{kind} 0008 c8000000 00000007")
        )
        assert links.decode_link_tlv(version, links.encode_link_tlv(version, link)[4:], []) == link
