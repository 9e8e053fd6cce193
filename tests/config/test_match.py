"""`steer.match` as people type it, in a file and for `init`."""

import re
import tomllib

import pytest

from frr_flexalgo.cli.init import first_configuration
from frr_flexalgo.cli.init_match import match_entry
from frr_flexalgo.config.document import MistakeError
from frr_flexalgo.config.settings_file import read_settings
from frr_flexalgo.model.marking import Marking, Match
from frr_flexalgo.model.prefix import Prefix


def markings(match, dscp=("ef", "af41")):
    algorithms = [{"id": 128, "steer": {"dscp": list(dscp), "match": match}}]
    return read_settings(
        {"igp": {"protocol": "isis"}, "algorithms": algorithms}
    ).advertised.markings


@pytest.mark.parametrize(
    "match",
    [
        [{"protocol": "udp", "ports": [5060, "27000-27100"]}],
        {"Protocol": " UDP", "ports": ["27000 - 27050", "5060", "27040:27100"]},
        [{"protocol": [17], "ports": ["27000\N{EN DASH}27099", 27100, 5060, 5060.0]}],
    ],
)
def test_every_way_to_write_an_entry_gives_the_first_class_of_the_list(match):
    assert markings(match) == (Marking(46, (Match((17,), ((5060, 5060), (27000, 27100))),)),)


def test_an_address_inside_another_is_left_out_and_ports_alone_mean_any_protocol_with_ports():
    (marking,) = markings({"addresses": ["10.1.2.3", "10.0.0.0/8", "::1"], "ports": 53})
    (match,) = marking.matches
    assert match.addresses == (Prefix.parse("10.0.0.0/8"), Prefix.parse("::1"))
    assert {6, 17, 132} <= set(match.protocols)


@pytest.mark.parametrize(
    ("entry", "message"),
    [
        ({"ports": [80, 65536]}, ".ports[1]: 65536 is out of range"),
        ({"ports": [0]}, ".ports[0]: 0 is out of range"),
        ({"ports": ["1-70000"]}, ".ports[0]: 70000 is out of range"),
        ({"ports": ["90-80"]}, '.ports[0]: "90-80" is backwards (did you mean "80-90"?)'),
        ({"ports": ["sip"]}, '.ports[0]: expected a port, or a range like "27000-27100"'),
        ({"ports": [True]}, ".ports[0]: expected a whole number"),
        ({"ports": []}, ".ports: an empty list matches nothing"),
        ({"port": 80}, '.port: unknown key (did you mean "ports"?)'),
        ({"protocol": "upd"}, '.protocol[0]: unknown protocol "upd"'),
        ({"protocol": "icmp", "ports": 8}, ": only tcp, udp, dccp, sctp, udplite have ports"),
        ({"addresses": ["10.0.0.1/8"]}, '.addresses[0]: "10.0.0.1/8" has host bits set'),
        ({"interfaces": ["l*n"]}, '.interfaces[0]: "l*n": the only wildcard is a "*" at the end'),
        ({"interfaces": ['a"accept']}, '.interfaces[0]: "a\\"accept" cannot be matched'),
        ({"interfaces": ["a" * 16]}, '.interfaces[0]: "aaaaaaaaaaaaaaaa" is longer than 15'),
        ({}, ": an entry needs a protocol, ports, addresses or interfaces"),
    ],
)
def test_a_bad_entry_is_refused_with_its_place(entry, message):
    with pytest.raises(MistakeError, match=re.escape(f"algorithms[0].steer.match[1]{message}")):
        markings([{"ports": 1}, entry])


def test_matching_is_refused_where_all_classes_are_steered():
    with pytest.raises(MistakeError, match="every packet is steered already"):
        markings({"ports": 1}, dscp=["all"])


def test_init_writes_entries_that_the_sidecar_reads():
    words = "udp:5060,27000-27100", "443", "gre", "192.0.2.0/24", "2001:db8::/32", "interface:lan*"
    text = first_configuration(
        "isis", ["x0"], ["e0"], None, {}, [46, 34], [*map(match_entry, words)]
    )
    (marking,) = read_settings(tomllib.loads(text)).advertised.markings
    assert marking == Marking(
        46,
        (
            Match((17,), ((5060, 5060), (27000, 27100))),
            Match((6, 17, 33, 132, 136), ((443, 443),)),
            Match((47,)),
            Match(addresses=(Prefix.parse("192.0.2.0/24"),)),
            Match(addresses=(Prefix.parse("2001:db8::/32"),)),
            Match(interfaces=("lan*",)),
        ),
    )
    with pytest.raises(ValueError, match="out of range"):
        match_entry("udp:99999")
