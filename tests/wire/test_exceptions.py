"""Exceptions to steering, against bytes written from the figures of the RFCs that carry them.

Those are RFC 5120, 5130, 5305 and 5308 for IS-IS, and RFC 7684, 8362 and 9825 for OSPF.
"""

import json

import pytest

from frr_flexalgo.model.prefix import Prefix
from frr_flexalgo.model.topology import OfferedExit, SteeringException
from frr_flexalgo.wire.isis import prefixes as isis_prefixes
from frr_flexalgo.wire.isis.content import decode_content
from frr_flexalgo.wire.ospf import prefixes as ospf_prefixes
from lab import isis_bytes as i
from tests import ospf_bytes as o
from tests.capture import framing
from tests.capture.test_captures import tshark

ALONE = SteeringException(Prefix.parse("172.16.5.0/24"))
LONGER = SteeringException(Prefix.parse("2001:db8:5::/48"), with_longer=True)
ISIS = {
    ALONE: o.join("eb11 0ffa fe000001 58 ac1005 06 0104 fa000003"),
    LONGER: o.join("ed15 0ffa fe000001 20 30 20010db80005 06 0104 fa000004"),
}
OSPFV2 = o.join("00010010 01180000 ac100500 000d0004 fa000003")
OSPFV3 = o.join("00060018 00ffffff 30010000 20010db8 00050000 00270004 fa000004")
REFERENCE = "0000a021 00000000 00000002"


@pytest.mark.parametrize("exception", ISIS, ids=str)
def test_an_isis_exception_is_an_unusable_prefix_of_a_private_topology(exception):
    assert isis_prefixes.encode_exception(exception) == ISIS[exception]
    content = decode_content(ISIS[exception], 251)
    assert (content.exceptions, content.prefixes, content.problems) == ((exception,), (), ())


def test_an_ospf_exception_is_a_prefix_tlv_with_only_a_tag():
    assert ospf_prefixes.encode_exception(2, ALONE) == OSPFV2
    assert ospf_prefixes.encode_exception(3, LONGER) == OSPFV3
    for content, exception in (
        (o.content(2, o.lsa(2, 10, 7 << 24, OSPFV2)), ALONE),
        (o.content(3, o.lsa(2, 0xA029, 0, REFERENCE, OSPFV3)), LONGER),
    ):
        assert content.exceptions == (exception,)
        assert content.prefixes + content.algorithm_prefixes + content.problems == ()


@pytest.mark.parametrize("text", ["0.0.0.0/0", "10.0.0.1/32", "::/0", "2001:db8::1/128"])
def test_the_shortest_and_the_longest_prefix_can_be_exceptions(text):
    exception = SteeringException(Prefix.parse(text), with_longer=True)
    version, head = (2, (10, 7 << 24)) if "." in text else (3, (0xA029, 0, REFERENCE))
    lsa = o.lsa(2, *head, ospf_prefixes.encode_exception(version, exception))
    assert o.content(version, lsa).exceptions == (exception,)
    assert decode_content(isis_prefixes.encode_exception(exception), 251).exceptions == (exception,)


@pytest.mark.parametrize(
    "value",
    [
        "0002 fe000001 58 ac1005 06 0104 fa000003",
        "0ffa fe000000 58 ac1005 06 0104 fa000003",
        "0ffa fe000001 58 ac1005 06 0104 fa000002",
        "0ffa fe000001 58 ac1005 07 0105 fa00000300",
        "0ffa fe000001 58 ac1005 06 0105 fa000003",
        "0ffa fe000001 18 ac1005",
    ],
)
def test_with_another_topology_metric_or_tag_it_stays_an_isis_prefix(value):
    content = decode_content(i.tlv(235, value), 251)
    assert (content.exceptions, [entry.prefix for entry in content.prefixes]) == (
        (),
        [ALONE.prefix],
    )


@pytest.mark.parametrize(
    ("version", "lsa"),
    [
        (2, o.lsa(2, 11, 7 << 24, OSPFV2)),
        (2, o.lsa(2, 10, 7 << 24, o.prefix_tlv("ac100501", o.tlv(13, "fa000003")))),
        (2, o.lsa(2, 10, 7 << 24, o.tlv(1, "01180000 ac100500", o.tlv(13, "fa000003 00")))),
        (3, o.lsa(2, 0xA029, 0, REFERENCE, o.tlv(6, "00000001 00000000", o.tlv(39, "fa000003")))),
        (3, o.lsa(2, 0xA023, 0, o.tlv(3, "00ffffff 00010000", o.tlv(39, "fa000003")))),
    ],
    ids=["AS scope", "reachable", "bad length", "no NU bit", "inter-area"],
)
def test_the_tag_makes_no_exception_of_any_other_ospf_prefix(version, lsa):
    content = o.content(version, lsa)
    assert (content.exceptions, content.problems) == ((), ())


def test_decode_shows_offered_exits(cli, saved):
    offer = OfferedExit(Prefix.parse("100.64.1.0/24"), (128, 130), passed_on=True)
    frame = i.frame(i.lsp(2, isis_prefixes.encode_exception(offer)))
    path = saved(framing.pcap([frame]), "exits.pcap")
    assert json.loads(cli("decode", path, "--json").stdout)["offered_exits"] == [
        {"prefix": "100.64.1.0/24", "algorithms": [128, 130], "passed_on": True}
    ]
    assert (
        "offered exit  100.64.1.0/24, algorithms 128 130, passed_on" in cli("decode", path).stdout
    )


def test_tshark_and_decode_read_the_exceptions(cli, saved):
    nearest = i.capability(i.tlv(21, "fa020080"))
    frames = [
        i.frame(i.lsp(2, *map(isis_prefixes.encode_exception, ISIS), nearest)),
        framing.ipv4(framing.update(o.lsa(2, 10, 7 << 24, OSPFV2))),
    ]
    path = saved(framing.pcap(frames), "exceptions.pcap")
    fields = (
        *("isis.lsp.mtid", "isis.lsp.32_bit_administrative_tag"),
        *("isis.lsp.ext_ip_reachability.ipv4_prefix", "isis.lsp.ipv6_reachability.ipv6_prefix"),
        *("ospf.prefix_length", "_ws.malformed"),
    )
    assert tshark(path, *fields) == [
        ["4090,4090", "0xfa000003,0xfa000004", "172.16.5.0", "2001:db8:5::", "", ""],
        ["", "", "", "", "24", ""],
    ]
    lsp, update = map(json.loads, cli("decode", path, "--json").stdout.splitlines())
    shown = [{"prefix": "172.16.5.0/24"}, {"prefix": "2001:db8:5::/48", "with_longer": True}]
    assert (lsp["exceptions"], lsp["nearest_exit"]) == (shown, [128])
    assert update["lsas"][0]["exceptions"] == shown[:1]
    assert "2001:db8:5::/48" in cli("decode", path).stdout
