"""`decode` and the database of a capture, from files that are written out here."""

import gzip
import json
import random
import subprocess
from itertools import permutations

import pytest

from frr_flexalgo.capture.load import load_capture, read_packets
from frr_flexalgo.cli.render.packets import describe
from frr_flexalgo.compute.analysis import Analysis
from frr_flexalgo.compute.queries import Queries
from frr_flexalgo.config.document import FileError
from lab import isis_bytes as isis
from tests import ospf_bytes as ospf
from tests.capture.framing import (
    FRAMINGS,
    MACS,
    block,
    cooked,
    frame_relay,
    gre,
    hdlc,
    in_gre,
    ipv4,
    ipv6,
    ospf_packet,
    pcap,
    section,
    update,
)
from tests.tools import tool

ARP = MACS + b"\x08\x06" + bytes(28)
COMPANION = 0x8000_0000_0002


def first(delay=100, **header):
    return isis.lsp(
        1,
        isis.tlv(137, b"a"),
        isis.capability(isis.definition(128, isis.tlv(1, "00000001"), metric=1)),
        isis.joins(128),
        isis.neighbor(2, isis.asla(isis.delay(delay))),
        isis.prefix("192.0.2.1/32"),
        **header,
    )


SECOND = isis.lsp(2, isis.tlv(137, b"b"), isis.neighbor(1), isis.neighbor(COMPANION, metric=0))
ITS_COMPANION = isis.lsp(
    COMPANION,
    isis.alias(2),
    isis.joins(128),
    isis.neighbor(1, isis.asla(isis.delay(700)), kind=23),
)
NETWORK = [isis.frame(pdu) for pdu in (first(), SECOND, ITS_COMPANION)]
ROUTER_LSAS = ospf.router_lsa(1, 2), ospf.router_lsa(2, 1)
MIXED = [NETWORK[0], ARP, ipv4(update(*ROUTER_LSAS))]
V3_HELLO = ipv6(ospf.join("03 01 0024 00000003", bytes(8), "00000005 01000013 000a 0028", bytes(8)))
WRONG_CHECKSUM = "the checksum is wrong"


@pytest.fixture
def load(saved):
    return lambda content: load_capture(saved(content, "x.pcap"))


@pytest.fixture
def decoded(saved):
    return lambda content: [describe(p) for p in read_packets(saved(content, "x.pcap"), [])]


def tshark(path, *fields):
    command = [
        tool("tshark"),
        "-r",
        path,
        "-Y",
        "isis || ospf",
        "-Tfields",
        *(f"-e{f}" for f in fields),
    ]
    output = subprocess.run(command, capture_output=True, text=True, check=True).stdout
    return [line.split("\t") for line in output.splitlines()]


def test_real_routers_captures_read_as_tshark_reads_them(cases):
    paths = sorted((cases / "captures").glob("*.pcap*"))
    assert paths
    for path in paths:
        packets = [describe(packet) for packet in read_packets(path, [])]
        assert not [p for p in packets if p["type"] == "unreadable"]
        assert [[str(p["frame"]), p.get("id", ""), p.get("router", "")] for p in packets] == tshark(
            path, "frame.number", "isis.lsp.lsp_id", "ospf.srcrouter"
        )
        json.dumps(packets)
        assert Queries(Analysis(load_capture(path)[0])).algorithms() is not None


def test_real_routers_lsps_have_a_wrong_checksum_just_where_tshark_says_so(cases):
    paths = sorted((cases / "captures").glob("[iI]*.pcap*"))
    assert paths
    for path in paths:
        packets = map(describe, read_packets(path, []))
        assert [WRONG_CHECKSUM in p.get("problems", ()) for p in packets] == [
            status == "0" for (status,) in tshark(path, "isis.lsp.checksum.status")
        ]


@pytest.mark.parametrize("name", FRAMINGS)
def test_every_framing_gives_the_same_packets(decoded, name):
    (link_type, wrap), frames = FRAMINGS[name], [*MIXED, V3_HELLO]
    plain = decoded(pcap(frames))
    assert [(p["frame"], p["type"]) for p in plain] == [(1, "lsp"), (3, "update"), (4, "hello")]
    assert decoded(pcap(map(wrap, frames), link_type, order=">")) == plain
    assert decoded(gzip.compress(pcap(map(wrap, frames), link_type))) == plain


def test_tshark_finds_the_same_packets_in_every_framing(saved):
    link_types, wraps = zip(*FRAMINGS.values(), strict=True)
    frames = [(i, wrap(f)) for i, wrap in enumerate(wraps) for f in (MIXED[0], MIXED[2], V3_HELLO)]
    path = saved(section("<", link_types, frames), "x.pcapng")
    ours = [
        [str(p["frame"]), p.get("id", ""), p.get("router", "")]
        for p in map(describe, read_packets(path, []))
    ]
    assert len(ours) == len(frames)
    theirs = tshark(path, "frame.number", "isis.lsp.lsp_id", "ospf.srcrouter")
    differing = [(list(FRAMINGS)[frames[int(p[0]) - 1][0]], p[1]) for p in ours if p not in theirs]
    # tshark 4.0 takes a padding byte of 0x83 for the PDU, and knows no OSI on a GRE interface.
    assert set(differing) <= {(n, "0000.0000.0001.00-00") for n in ("padded HDLC", "cooked on GRE")}


def test_a_pdu_in_a_fragmented_gre_packet_is_read(decoded):
    whole = gre(NETWORK[0])
    (packet,) = decoded(pcap([ipv4(whole[:48], 0x2000, 47), ipv4(whole[48:], 6, 47)]))
    assert (packet["frame"], packet["hostnames"]) == (2, ["a"])


@pytest.mark.parametrize(
    ("link_type", "frame", "reason"),
    [
        (105, ARP, "link type 105 is not supported"),
        (1, MACS, "a link-layer or GRE header is cut short"),
        (1, MIXED[2][:30], "an IP header is cut short"),
        (107, bytes(8), "a Frame Relay address is longer than four bytes"),
        (107, bytes.fromhex("1841 03 b1 0000"), "Frame Relay NLPID 0xb1 is not supported"),
        (178, ARP, "a Juniper header lacks its magic number"),
        (178, b"MGC\x80\xff\xff", "a link-layer or GRE header is cut short"),
        (1, in_gre(ARP, 1), "GRE with source routing or a version above 0 is not supported"),
        (1, in_gre(MACS + b"\x88\xbe"), "GRE protocol type 0x88be is not supported"),
        (1, ipv6(bytes(24), 50), "ESP from a link-local address may hide OSPFv3"),
    ],
)
def test_unreadable_frames_are_counted_in_one_warning(load, link_type, frame, reason):
    frames = [(1, frame), *((0, f) for f in NETWORK), (1, frame)]
    topology, warnings = load(section("<", [1, link_type], frames))
    assert set(topology.areas[0].routers) == {1, 2}
    assert warnings == [f"the database is incomplete: {reason}; frames skipped: 2"]


def test_frames_of_other_protocols_get_no_warning(load):
    keepalive, lmi = in_gre(MACS + bytes(2)), bytes.fromhex("0001 03 08 00 75")
    others = [ARP, ipv4(bytes(8), protocol=17), ipv4(bytes(24), protocol=50), keepalive]
    frames = [*((0, f) for f in NETWORK + others), (1, lmi), (1, frame_relay(ARP))]
    assert load(section("<", [1, 107], frames))[1] == []


def test_decode_warns_of_unreadable_frames(cli, saved):
    done = cli("decode", saved(pcap([NETWORK[0], MACS]), "x.pcap"))
    assert (done.returncode, done.stdout.count("frame ")) == (0, 1)
    assert "header is cut short; frames skipped: 1" in done.stderr


def test_an_lsp_with_a_wrong_checksum_is_shown_and_not_used(load, decoded):
    content = pcap([NETWORK[0][:-2] + b"\7\0", *NETWORK[1:]])
    assert (decoded(content)[0]["hostnames"], decoded(content)[0]["problems"]) == (
        ["a"],
        [WRONG_CHECKSUM],
    )
    assert "checksum" in decoded(content)[0]["error"]
    assert set(load(content)[0].areas[0].routers) == {2}


def test_pcapng_frames_count_across_sections_interfaces_and_kinds_of_block(saved, decoded):
    content = (
        section("<", [1, 276], [(1, cooked(MIXED[0], 2)), (0, ARP), (0, MIXED[2])])
        + block("<", 0xBAD, "I", 32473, data=b"note")
        + block("<", 3, "I", len(MIXED[0]), data=MIXED[0])
        + section("<", [104], [(0, hdlc(MIXED[0], b"\0"))])
    )
    expected = [int(n) for (n,) in tshark(saved(content, "x.pcapng"), "frame.number")]
    assert [p["frame"] for p in decoded(content)] == expected == [1, 3, 5, 6]


def test_the_text_shows_flex_algorithm_and_neither_form_a_password(cli, saved):
    secret = isis.lsp(3, isis.tlv(10, [1], b"hunter2"), isis.tlv(137, b"x\x1b[2J\n"))
    frames = [*NETWORK, isis.frame(secret), ipv4(update(*ROUTER_LSAS, password=b"hunter2"))]
    path = saved(pcap(frames), "x.pcap")
    text, lines = cli("decode", path).stdout, cli("decode", path, "--json").stdout
    for line in (
        "definition  algorithm 128, metric delay, priority 128, exclude 0",
        "takes part  dataplane ip, algorithms 128",
        "algorithm prefix  192.0.2.1/32, metric 0, algorithm 128",
        "alias of  0000.0000.0002",
        "link attributes  to 0000.0000.0001.00, metric 10, delay_us 700, "
        "performance (max_delay_us 705)",
        r"hostname  x\x1b[2J\n",
    ):
        assert f"  {line}" in text.splitlines()
    assert [json.loads(line)["frame"] for line in lines.splitlines()] == [1, 2, 3, 4, 5]
    assert "hunter2" not in text + lines
    assert b"hunter2".hex() not in text + lines


def test_a_companion_folds_into_its_host(load):
    topology, warnings = load(pcap(NETWORK))
    (route,) = Queries(Analysis(topology)).routes(router="b")
    assert (route.cost, route.next_hops[0].neighbor, warnings) == (700, "a", [])
    assert set(topology.areas[0].routers) == {1, 2}


def test_the_newest_lsp_counts_in_any_order_and_a_purge_removes_it(load):
    versions = [isis.frame(first(delay=n, sequence=n)) for n in (1, 2, 3)]
    purge = isis.frame(isis.lsp(1, sequence=3, lifetime=0))
    for frames in permutations(versions):
        assert load(pcap(frames))[0].areas[0].routers[1].links[0].attributes.delay_us == 3
    for frames in permutations([*versions, purge]):
        assert not load(pcap(frames))[0].areas[0].routers


def test_the_newest_lsa_counts_in_any_order_and_max_age_removes_it(load):
    def named(name, sequence, age=1):
        lsa = ospf.information(1, ospf.tlv(7, name), sequence=sequence, age=age)
        return ipv4(update(*ROUTER_LSAS, lsa))

    def hostname(frames, **options):
        return load(pcap(frames, **options))[0].areas[0].routers[1].hostname

    old, new, flush = named(b"old", 0x80000001), named(b"new", 1), named(b"new", 1, 3600)
    assert {hostname(frames) for frames in permutations([old, new])} == {"new"}
    assert {hostname(frames) for frames in permutations([old, new, flush])} == {None}
    assert hostname([new, flush, old], step_s=100) == "old"


@pytest.mark.parametrize(
    ("frames", "warning"),
    [
        (NETWORK[:2], "listed neighbours have no LSP: 8000.0000.0002.00"),
        ([*NETWORK, isis.frame(isis.lsp(3, fragment=1))], "fragment 0 is missing: 0000.0000.0003"),
        (
            [*NETWORK, isis.frame(isis.snp(1, [first(sequence=2)], complete=True))],
            "out of date: 0000.0000.0001.00-00",
        ),
        ([*NETWORK, isis.frame(isis.hello(9, 0))], "hellos have no LSP: 0000.0000.0009"),
        ([*NETWORK, NETWORK[0][:-1] + b"\7"], "frame 4 (LSP 0000.0000.0001.00-00 has a wrong"),
        ([*NETWORK, MIXED[2]], "only isis is used, and ospfv2 is left out"),
        ([ipv4(update(ROUTER_LSAS[0]))], "no router LSA: 0.0.0.2"),
        (
            [MIXED[2], ipv4(ospf_packet(5, ospf.information(2)))],
            "out of date: LSA 0xa 4.0.0.0 of 0.0.0.2",
        ),
        ([MIXED[2], MIXED[2][:-1] + b"\7"], "wrong checksum: frame 2"),
        ([MIXED[2], ipv4(bytes(16), 0x2000)], "IP fragments are missing"),
    ],
)
def test_each_kind_of_gap_gets_one_warning(load, frames, warning):
    (found,) = load(pcap(frames))[1]
    assert warning in found


def test_an_update_in_ip_fragments_belongs_to_the_frame_that_completes_it(decoded):
    whole = update(*ROUTER_LSAS)
    (packet,) = decoded(pcap([ipv4(whole[48:], 6), ARP, ipv4(whole[:48], 0x2000)]))
    assert (packet["frame"], len(packet["lsas"])) == (3, 2)


def test_a_snapped_update_keeps_its_whole_lsas(load):
    topology, warnings = load(pcap([MIXED[2]], snap=len(MIXED[2]) - 1))
    assert set(topology.areas[0].routers) == {1}
    assert "only 133 of the frame's 134 bytes" in warnings[-1]


@pytest.mark.parametrize("write", [pcap, lambda fs: section(">", [1], [(0, f) for f in fs])])
def test_a_file_cut_anywhere_keeps_the_frames_before(load, write):
    whole = write([*NETWORK, ARP])
    for size in range(len(write(NETWORK)) + 1, len(whole)):
        topology, (warning,) = load(whole[:size])
        assert set(topology.areas[0].routers) == {1, 2}
        assert "cut short after frame 3" in warning


def test_damage_anywhere_gives_a_result_or_one_message(load, decoded):
    rng, refused = random.Random(0), 0
    frames = NETWORK + MIXED
    for whole in [pcap(frames), section("<", [1], [(0, f) for f in frames])] * 400:
        damaged = bytearray(whole)
        for _ in range(3):
            damaged[rng.randrange(len(whole))] = rng.randrange(256)
        try:
            json.dumps(decoded(bytes(damaged)))
            load(bytes(damaged))
        except FileError:
            refused += 1
    assert 0 < refused < 200


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (b"", "the file is empty"),
        (b"not a capture", "header: this is neither a pcap nor a pcapng file"),
        (pcap([])[:10], "header: the file is cut short"),
        (pcap([ARP]), "no frame holds an IS-IS or OSPF packet"),
        (pcap(NETWORK, 105), "link type 105 is not supported"),
    ],
)
def test_bad_input_names_the_file_and_the_cause(load, content, cause):
    with pytest.raises(FileError, match=f"x.pcap: .*{cause}"):
        load(content)


def test_decode_refuses_a_missing_file_with_one_line(cli, tmp_path):
    done = cli("decode", tmp_path / "gone.pcap")
    assert (done.returncode, done.stdout, done.stderr.count("\n")) == (2, "", 1)
    assert "gone.pcap: cannot read the file" in done.stderr
