import json
import subprocess
from contextlib import suppress
from ipaddress import ip_address

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from frr_flexalgo.model.prefix import Prefix
from frr_flexalgo.model.topology import AlgorithmPrefix, Dataplane, Definition, LinkAttributes
from frr_flexalgo.wire.cursor import MalformedError
from frr_flexalgo.wire.definition import assemble
from frr_flexalgo.wire.isis import capability, links, pdu, prefixes
from frr_flexalgo.wire.isis.content import decode_content, encode_alias
from lab import isis_bytes as b
from lab.isis_bytes import tlv
from tests.tools import tool

ROUTER_ID = ip_address("10.0.0.1")


def decode(*tlvs):
    return decode_content(b"".join(tlvs), 251)


def test_a_definition_is_encoded_as_in_rfc_9350_sections_5_and_6():
    definition = Definition(
        "delay", 200, frozenset({0, 40}), frozenset({31}), frozenset({1}), frozenset({7})
    )
    assert capability.encode_definition(128, definition, ROUTER_ID) == bytes.fromhex(
        "f2 27 0a000001 00  1a 20 80 01 00 c8"
        "01 08 00000001 00000100  02 04 80000000  03 04 00000002  05 04 00000007"
    )


def test_participation_is_encoded_as_in_rfc_9502_figure_1():
    joined = frozenset({(Dataplane.IP, 255), (Dataplane.IP, 128), (Dataplane.SOFT, 129)})
    assert capability.encode_participation(joined, 251, ROUTER_ID) == bytes.fromhex(
        "f2 0c 0a000001 00 1d 02 80 ff fb 01 81"
    )


def test_algorithm_prefixes_are_encoded_as_in_rfc_9502_figures_3_and_4():
    advertised = [
        AlgorithmPrefix(Prefix.parse("192.0.2.128/25"), 128, 10),
        AlgorithmPrefix(Prefix.parse("2001:db8::/33"), 255, 0xFE000000),
        AlgorithmPrefix(Prefix.parse("0.0.0.0/0"), 129),
    ]
    encoded = bytes.fromhex(
        "7e 16 0000  0000000a 00 80 19 c0000280 00  00000000 00 81 00 00"
        "7f 0f 0000  fe000000 00 ff 21 20010db800 00"
    )
    assert b"".join(prefixes.encode_algorithm_prefixes(advertised)) == encoded
    decoded = decode(encoded).algorithm_prefixes
    assert {AlgorithmPrefix(e.prefix, e.algorithm, e.metric) for e in decoded} == set(advertised)


def test_a_link_is_encoded_as_in_rfc_5311_and_rfc_9479():
    attributes = LinkAttributes(1200, 20, frozenset({33}), frozenset({7}), 10**9)
    entry = links.NeighborEntry(2 << 8, 10, links.LinkEnd(5), links.LinkEnd(6), attributes)
    assert encode_alias(1) + links.encode_neighbor(23, entry) == bytes.fromhex(
        "18 07 000000000001 00"
        "17 39 00000000000200 00000a 2e  04 08 00000005 00000006  10 22 01 00 10"
        "09 04 4cee6b28  0e 08 00000000 00000002  12 03 000014  22 08 000004b0 000004b0"
        "ee 19 00000000000200 01 00 10 0a 04 08 00000005 00000006 00000007"
    )


BITS = st.frozensets(st.integers(0, 1023), max_size=5)


@given(BITS, BITS, BITS, st.integers(0, 200), st.sampled_from(["10.0.0.1", "2001:db8::1"]))
def test_a_definition_of_any_size_survives_being_split(exclude, any_of, all_of, srlgs, router_id):
    definition = Definition("te", 7, exclude, any_of, all_of, frozenset(range(srlgs)))
    content = decode(capability.encode_definition(200, definition, ip_address(router_id)))
    assert (assemble(content.definitions), content.problems) == (definition, ())


def test_in_a_split_definition_the_first_of_each_counts_and_srlgs_add_up():
    first = b.definition(128, tlv(1, "00000001"), tlv(5, "00000007"), priority=1)
    second = b.definition(128, tlv(1, "00000002"), tlv(2, "00000004"), tlv(5, "00000008"), metric=2)
    parts = decode(b.capability(first), b.capability(second)).definitions
    assert assemble(parts) == Definition(
        "igp", 1, frozenset({0}), frozenset({2}), frozenset(), frozenset({7, 8})
    )


@pytest.mark.parametrize(
    "advertised",
    [
        *(
            b.capability(b.definition(128, *[tlv(kind, "00000000")] * 2))
            for kind in (1, 2, 3, 4, 5)
        ),
        b.capability(b.definition(127)),
        b.capability(b.definition(128, tlv(1, "000001"))),
        b.capability(b.definition(128, b"\x01\x08\x00")),
        b.capability(b.definition(128), flags=1),
    ],
)
def test_a_void_definition_is_noted_and_the_rest_of_the_lsp_is_used(advertised):
    content = decode(advertised, b.joins(128))
    assert (content.definitions, len(content.problems), len(content.participation)) == ((), 1, 1)


@pytest.mark.parametrize(
    ("advertised", "unsupported"),
    [
        (b.definition(128, tlv(4, "80")), ()),
        (b.definition(128, tlv(4, "8001")), ("flag bit 15",)),
        (b.definition(128, tlv(99, "00")), ("sub-TLV 99",)),
        (b.definition(128, metric=77), ("metric type 77",)),
        (b.definition(128, calculation=5), ("calculation type 5",)),
    ],
)
def test_a_definition_says_what_in_it_is_unsupported(advertised, unsupported):
    assert assemble(decode(b.capability(advertised)).definitions).unsupported == unsupported


def test_participation_outside_the_range_or_the_level_is_ignored_and_noted():
    content = decode(b.capability(tlv(29, [200]), flags=1), b.joins(0, 127, 128))
    assert (content.participation, len(content.problems)) == (((Dataplane.IP, {128}),), 2)


RSVP, EMPTY, LEGACY = bytes([1, 0, 0x80]), bytes([0, 0]), bytes([0x81, 0, 0x10])


@pytest.mark.parametrize(
    ("sub_tlvs", "delay_us"),
    [
        ([b.delay(1)], None),
        ([b.delay(1), b.asla(b.delay(2))], 2),
        ([b.asla(b.delay(2), mask=RSVP)], None),
        ([b.asla(b.delay(2), mask=bytes([0, 1, 0x10]))], None),
        ([b.asla(b.delay(2), mask=bytes([1, 1, 0x90, 0]))], 2),
        ([b.asla(b.delay(2), mask=EMPTY)], 2),
        ([b.asla(b.delay(2), mask=EMPTY), b.asla(tlv(18, "000001"))], None),
        ([b.asla(b.delay(2)), b.asla(b.delay(3))], 2),
        ([b.asla(b.delay(2), mask=LEGACY), b.delay(1)], 1),
        ([b.asla(b.delay(2)), b.asla(mask=LEGACY), b.delay(1)], 1),
        ([b.asla(tlv(34, "80000002 00000009"))], 2),
    ],
)
def test_only_the_attributes_meant_for_flexible_algorithm_apply(sub_tlvs, delay_us):
    (entry,) = decode(b.neighbor(2, *sub_tlvs)).neighbors
    assert entry.attributes.delay_us == delay_us


def test_the_plain_admin_group_gives_the_first_32_bits():
    (entry,) = decode(
        b.neighbor(2, b.asla(tlv(14, "00000002 00000001"), tlv(3, "00000001")))
    ).neighbors
    assert entry.attributes.affinity == {0, 32}


def test_an_asla_with_an_illegal_mask_length_is_ignored_alone():
    illegal = b.asla(b.delay(1), mask=bytes([9, 0, 0x10, *bytes(8)]))
    content = decode(b.neighbor(2, illegal, b.asla(b.delay(2))), b.prefix("192.0.2.1/32"))
    assert (content.neighbors[0].attributes.delay_us, len(content.algorithm_prefixes)) == (2, 1)
    assert content.problems == (
        "link sub-TLV 16 ignored: application masks of 9 and 0 bytes exceed 8",
    )


def test_a_prefix_that_announces_sub_tlvs_and_has_none_is_accepted():
    content = decode(
        tlv(135, "0000000a 58 c00002 00", "0000000a 08 0a"), tlv(236, "0000000a 20 10 2001 00")
    )
    assert [str(e.prefix) for e in content.prefixes] == ["192.0.2.0/24", "10.0.0.0/8", "2001::/16"]
    assert not content.problems


def test_an_algorithm_out_of_range_voids_its_prefix_tlv():
    void = tlv(126, "0000", b.prefix_entry("10.0.0.0/8"), b.prefix_entry("11.0.0.0/8", algorithm=1))
    content = decode(void, tlv(200, "ffff"), b.prefix("12.0.0.0/8"))
    assert [str(entry.prefix) for entry in content.algorithm_prefixes] == ["12.0.0.0/8"]
    assert content.problems == ("TLV 126 ignored: algorithm 1 of 11.0.0.0/8 is outside 128 to 255",)


def test_an_lsp_is_built_with_the_right_checksum_and_a_corrupt_one_is_refused():
    raw = b.lsp(1, b.joins(128), sequence=9)
    assert pdu.build_lsp(2, pdu.LspEntry(1200, 1 << 16, 9, 0), 3, b.joins(128)).raw == raw
    with pytest.raises(MalformedError, match="checksum"):
        pdu.decode_pdu(raw[:-1] + b"\x81")


RICH_BODY = b"".join(
    [
        b.alias(1),
        b.neighbor(2, tlv(4, bytes(8)), b.asla(b.delay(1), tlv(14, bytes(4)), tlv(9, bytes(4)))),
        b.capability(b.definition(128, tlv(1, bytes(4)), tlv(4, "80")), tlv(29, [128])),
        b.prefix("192.0.2.0/24"),
        b.prefix("2001:db8::/32"),
        tlv(238, b.node(2), b.X_BIT, "06", tlv(6, bytes(4)), "00000007"),
        tlv(135, "0000000a 58 c00002 00"),
    ]
)
EDITS = st.lists(st.tuples(st.integers(0, 999), st.integers(0, 255)), max_size=6)


def mutated(data, edits, keep):
    changed = bytearray(data)
    for position, value in edits:
        changed[position % len(data)] = value
    return bytes(changed[: keep or None])


@settings(max_examples=1500)
@given(EDITS, st.integers(0, 400))
def test_damaged_bytes_raise_nothing_but_the_one_error(edits, keep):
    body = mutated(RICH_BODY, edits, keep)
    assert decode(b.prefix("10.0.0.0/8"), body).algorithm_prefixes[0].prefix == Prefix(
        4, 10 << 24, 8
    )
    for raw in (
        b.hello(1, 0, to=2, addresses=["::1"]),
        b.snp(1, [b.lsp(1)], complete=True),
        b.lsp(1),
    ):
        with suppress(MalformedError):
            pdu.decode_pdu(mutated(raw, edits, keep))


@pytest.mark.parametrize(
    "name",
    [
        "ISIS_external_lsp.pcap",
        "ISIS_level2_adjacency.pcap",
        "ISIS_p2p_adjacency.pcap",
        "isis_sr.pcapng",
    ],
)
def test_real_routers_pdus_decode_as_tshark_decodes_them(cases, name):
    command = [tool("tshark"), "-r", cases / "captures" / name, "-Y", "isis", "-T", "ek", "-x"]
    lines = subprocess.run(command, capture_output=True, check=True).stdout.splitlines()
    frames = [json.loads(line)["layers"] for line in lines[1::2]]
    assert frames
    for layers in frames:
        whole = layers["frame_raw"]
        decoded = pdu.decode_pdu(bytes.fromhex(whole[whole.index(layers["isis_raw"][:16]) :]))
        if isinstance(decoded, pdu.Lsp):
            theirs = layers["isis_lsp"]
            assert pdu.format_lsp_id(decoded.entry.id) == theirs["isis_lsp_isis_lsp_lsp_id"]
            assert decoded.entry.sequence == int(theirs["isis_lsp_isis_lsp_sequence_number"], 16)
            assert decode(decoded.body).problems == ()
        elif isinstance(decoded, pdu.Hello):
            assert decoded.hold_time_s == int(
                layers["isis_hello"]["isis_hello_isis_hello_holding_timer"]
            )
