"""OSPFv3's address families (RFC 5838): read in a capture, and refused by a sidecar."""

import struct

import pytest

from frr_flexalgo.capture.load import load_capture, read_packets
from frr_flexalgo.cli.render.packets import describe
from frr_flexalgo.compute.analysis import Analysis
from frr_flexalgo.compute.queries import Queries
from frr_flexalgo.config.settings_file import read_settings
from frr_flexalgo.igp.ospf.speaker import OspfSpeaker
from tests import ospf_bytes as o
from tests.capture.framing import ipv6, pcap

WITH_AF, WITHOUT_AF = "000112", "000013"
"""The Options: AF, R and E; or R, E and V6."""


def packet(instance, kind, *parts):
    body = o.join(*parts)
    return ipv6(struct.pack("!BBHIIHBx", 3, kind, 16 + len(body), 1, 0, 0, instance) + body)


def hello(instance, options):
    return packet(instance, 1, "00000005 01", options, "000a 0028", bytes(8))


def network(instance, options, *more):
    """Routers 1, 2 and 3 in a chain. Router 3 has a prefix of 32 bits in algorithm 128."""

    def router(number, *neighbors):
        links = (o.join("01 00 000a 00000001 00000001", n.to_bytes(4)) for n in neighbors)
        return o.lsa(number, 0x2001, 0, "02", options, *links)

    prefix = o.tlv(6, "00ffffff 20 01 0000 c0000203", o.tlv(35, "80000000 00000005"))
    lsas = [
        *(router(1, 2), router(2, 1, 3), router(3, 2)),
        *(o.lsa(n, 0xA00C, 0, o.tlv(21, [128]), o.tlv(16, "80000080")) for n in (1, 2, 3)),
        o.lsa(3, 0xA029, 0, bytes(12), prefix),
        *more,
    ]
    return [hello(instance, options), packet(instance, 4, len(lsas).to_bytes(4), *lsas)]


@pytest.fixture
def routes(saved):
    def load(frames):
        topology, warnings = load_capture(saved(pcap(frames), "x.pcap"))
        known = 1 in topology.areas[0].routers
        found = Queries(Analysis(topology)).routes(router="0.0.0.1") if known else ()
        return {str(route.prefix): route.cost for route in found}, warnings

    return load


@pytest.mark.parametrize(
    ("instance", "options", "prefix"),
    [
        (64, WITH_AF, "192.0.2.3/32"),
        (95, WITH_AF, "192.0.2.3/32"),
        (0, "000113", "c000:203::/32"),
        (64, WITHOUT_AF, "c000:203::/32"),
    ],
)
def test_the_instance_id_and_the_af_bit_give_the_family_of_a_prefix(
    routes, instance, options, prefix
):
    assert routes(network(instance, options)) == ({prefix: 25}, [])


def test_the_databases_of_two_families_stay_apart(routes):
    newer = o.lsa(2, 0x2001, 0, "00", WITHOUT_AF, sequence=0x80000009)
    found, (warning,) = routes([*network(64, WITH_AF), packet(0, 4, "00000001", newer)])
    assert found == {"192.0.2.3/32": 25}
    assert "only ospfv3 ipv4-unicast is used, and ospfv3 is left out" in warning


@pytest.mark.parametrize(("instance", "family"), [(32, "ipv6-multicast"), (96, "ipv4-multicast")])
def test_a_multicast_family_gives_no_routes_and_is_named(routes, instance, family):
    found, warnings = routes(network(instance, WITH_AF))
    assert found == {}
    assert f"{family} address family (RFC 5838) is left out" in warnings[0]


def test_decode_names_the_family_and_shows_ipv4_prefixes(saved):
    external = o.tlv(5, "00ffffff 00 01 0000", o.tlv(35, "80000000 00000005"), o.tlv(2, "0a000001"))
    frames = network(
        64,
        WITH_AF,
        o.lsa(3, 0xC025, 0, external),
        o.lsa(3, 0x2009, 0, "0002", bytes(10), "00 00 0001", "18 00 0001 0a000100"),
        o.lsa(3, 0x2003, 0, "00000001 10 00 0000 0a020000"),
        o.lsa(3, 0x2003, 1, "00000001 40 00 0000 20010db8 00000000"),
    )
    first, second = map(describe, read_packets(saved(pcap(frames), "x.pcap"), []))
    assert first["family"] == second["family"] == "ipv4-unicast"
    *_, external, internal, summary, foreign = second["lsas"]
    (entry,) = external["algorithm_prefixes"]
    assert (entry["prefix"], entry["forwarding_address"]) == ("0.0.0.0/0", "10.0.0.1")
    shown = [entry["prefix"] for entry in internal["prefixes"] + summary["prefixes"]]
    assert shown == ["0.0.0.0/0", "10.0.1.0/24", "10.2.0.0/16"]
    assert "prefixes" not in foreign
    assert "an IPv4 prefix cannot be 64 bits long" in foreign["problems"][0]


def test_a_sidecar_refuses_another_family_by_name_and_attaches_to_ipv6_beside_it():
    speaker = OspfSpeaker(read_settings({"igp": {"protocol": "ospfv3"}}), 0.0)
    speaker.receive("flexalgo0", hello(64, WITH_AF), 0.0)
    assert speaker.poll(0.0) == []
    (problem,) = speaker.report(1.0).problems
    assert (problem.code, problem.subject) == ("address-family", "flexalgo0")
    assert "ipv4-unicast address family (RFC 5838)" in problem.text
    speaker.receive("flexalgo0", hello(0, "000113"), 1.0)
    speaker.receive("flexalgo0", hello(64, WITH_AF), 1.0)
    instances = {frame[14 + 40 + 14] for _, frame in speaker.poll(1.0)}
    assert (instances, speaker.report(1.0).problems) == ({0}, ())
