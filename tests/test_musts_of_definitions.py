"""Requirements in docs/conformance.md on which definitions count: RFC 5250, 7981, 9843 and 9917."""

import pytest

from frr_flexalgo.compute.analysis import Analysis
from frr_flexalgo.compute.queries import Queries
from frr_flexalgo.config.settings_file import read_settings
from frr_flexalgo.igp.ospf.api_session import API_LINK
from frr_flexalgo.igp.ospf.speaker import OspfSpeaker
from frr_flexalgo.model.topology import Announcement, Definition, Threshold, Topology
from frr_flexalgo.wire.definition import assemble
from frr_flexalgo.wire.isis.pdu import Lsp
from frr_flexalgo.wire.ospf import packet as ospf
from frr_flexalgo.wire.ospf.api import Type
from lab import isis_bytes as i
from tests import ospf_bytes as o
from tests.fuzz import open_api
from tests.igp.isis_rig import HOST, TO_COMPANION
from tests.igp.test_isis_topology import C3, P, chain, listed
from tests.igp.test_ospf_companion import JOINS, OWN, OspfRig
from tests.test_musts_by_protocol import (
    VERSIONS,
    algorithm_prefix,
    area,
    costs,
    information,
    router_lsa,
)
from tests.wire.test_isis import decode

PROTOCOLS = pytest.mark.parametrize("protocol", ["isis", 2, 3])
REVERSE_AFFINITIES = pytest.mark.parametrize("kind", [10, 11, 12])
BORDER, BOUNDARY = 1, 2


def fad(protocol, *sub_tlvs):
    """The decoded content of a FAD with these pairs of type and value."""
    if protocol == "isis":
        return decode(i.capability(i.definition(128, *(i.tlv(*pair) for pair in sub_tlvs))))
    body = o.tlv(16, "80000080", *(o.tlv(*pair) for pair in sub_tlvs))
    return o.content(protocol, information(protocol, 1, body))


def padded(protocol, flags):
    return flags if protocol == "isis" else flags + "000000"


def thresholds(protocol, flags="00"):
    return 9, padded(protocol, flags) + "4cee6b28" + (
        "000005" if protocol == "isis" else "00000005"
    )


@PROTOCOLS
@REVERSE_AFFINITIES
def test_a_reverse_affinity_of_a_bad_length_is_ignored_alone(protocol, kind):
    found = fad(protocol, (kind, "000001"), (1, "00000002"))
    assert assemble(found.definitions) == Definition(exclude=frozenset({1}))
    assert found.problems == (
        f"sub-TLV {kind} of the definition of 128 ignored: "
        "has length 3, which is not a multiple of 4",
    )


@PROTOCOLS
def test_a_reference_bandwidth_of_zero_is_ignored_alone(protocol):
    zero = 8, padded(protocol, "80") + "00000000 4cee6b28"
    assert assemble(fad(protocol, zero).definitions) == Definition()
    assert assemble(fad(protocol, zero, thresholds(protocol)).definitions) == Definition(
        bandwidth_thresholds=(Threshold(10**9, 5),)
    )


@PROTOCOLS
def test_a_newer_constraint_twice_or_both_bandwidth_methods_void_the_definition(protocol):
    reference = 8, padded(protocol, "00") + "4cee6b28 00000000"
    delay = 7, "000001" if protocol == "isis" else "00000001"
    affinities = [(kind, "00000001") for kind in (10, 11, 12)]
    for sub_tlv in [(6, "4cee6b28"), delay, reference, thresholds(protocol), *affinities]:
        assert len(fad(protocol, sub_tlv).definitions) == 1
        assert fad(protocol, sub_tlv, sub_tlv).definitions == ()
    assert fad(protocol, reference, thresholds(protocol)).definitions == ()


@PROTOCOLS
def test_the_unassigned_flags_of_a_bandwidth_method_are_ignored(protocol):
    for flags, grouped in (("7f", False), ("ff", True)):
        for sub_tlv in (thresholds(protocol, flags), (8, padded(protocol, flags) + "4cee6b28" * 2)):
            found = assemble(fad(protocol, sub_tlv).definitions)
            assert (found.group_parallel_links, found.unsupported) == (grouped, ())


@REVERSE_AFFINITIES
def test_the_first_valid_reverse_affinity_of_a_split_definition_counts(kind):
    parts = (i.definition(128, i.tlv(kind, value)) for value in ("01", "00000002", "00000004"))
    found = assemble(decode(*map(i.capability, parts)).definitions)
    assert found == assemble(fad("isis", (kind, "00000002")).definitions) != Definition()


WINNER = i.definition(128, priority=255)
IPV6_ID = i.tlv(12, "20010db8", bytes(11), "03")


def winner_of(rig):
    return Queries(rig.decision.analysis).algorithms()[0].defined_by


@pytest.mark.parametrize(
    ("router_id", "sub_tlvs", "winner"),
    [
        ("0a000003", [WINNER], 3),
        ("00000000", [WINNER], 1),
        ("00000000", [WINNER, IPV6_ID], 3),
        ("00000000", [i.tlv(12, "0a000003"), WINNER], 1),
    ],
)
def test_a_capability_tlv_needs_a_router_id_or_an_ipv6_te_router_id(router_id, sub_tlvs, winner):
    rig = chain()
    rig.update(3, i.tlv(242, router_id, "00", *sub_tlvs), fragment=1)
    assert winner_of(rig) == f"0000.0000.000{winner}"


def test_a_capability_tlv_without_a_router_id_gives_no_participation_and_is_noted():
    rig, anonymous = chain(), i.tlv(242, bytes(5), i.tlv(29, [128]))
    rig.update(3, i.neighbor(2), i.prefix(P), anonymous)
    assert rig.routes() == {}
    assert any("router ID 0.0.0.0" in notice.text for notice in rig.companion.notices)
    rig.update(3, i.neighbor(2), i.prefix(P), anonymous, i.joins(128))
    assert P in rig.routes()


def test_a_companions_capability_tlv_needs_a_router_id_too():
    rig = chain()
    rig.update(C3, i.alias(3), i.tlv(242, bytes(5), i.tlv(29, [128])), listed(2), i.prefix(P))
    assert rig.routes() == {}
    rig.update(C3, i.alias(3), i.joins(128), listed(2), i.prefix(P))
    assert list(rig.routes()) == [P]


V6 = "20010db8 00000000 00000000 00000001"


@pytest.mark.parametrize(
    ("host_tlvs", "head"),
    [
        ([i.tlv(132, "0a000002"), i.tlv(140, V6), i.tlv(134, "0a000001")], "0a000001 00"),
        ([i.tlv(140, V6), i.tlv(134, bytes(4)), i.tlv(132, "0a000002 0a000003")], "0a000002 00"),
        ([i.tlv(140, V6)], "00000000 00 0c10" + V6),
        ([i.tlv(232, V6)], "00000000 00 0c10" + V6),
        ([i.tlv(236, "0000000a 00 80", V6)], "00000000 00 0c10" + V6),
        ([], "00000000 00 0c10 fd000000 00000000 00000000 00000001"),
    ],
)
def test_every_capability_tlv_that_is_sent_has_the_hosts_router_id(host_tlvs, head):
    rig = chain()
    rig.update(HOST, TO_COMPANION, i.neighbor(2), *host_tlvs)
    body = rig.sent_of(Lsp)[-1].body
    assert i.tlv(242, head, i.tlv(29, [128]), i.tlv(21, "fa0100fa fa040000")) in body
    assert i.tlv(242, head, i.definition(128, i.tlv(1, "00000001"))) in body


def priorities(version, *lsas):
    queries = Queries(Analysis(Topology((area(version, *lsas),))))
    return [found.definition.priority for found in queries.algorithms(router="0.0.0.1")]


@VERSIONS
@pytest.mark.parametrize("alias", [b"", o.tlv(32769, "00000002")], ids=["native", "OSPF API"])
@pytest.mark.parametrize(("flags", "priority"), [(BOUNDARY, 255), (BORDER, 128)])
def test_a_domain_wide_definition_counts_only_from_an_asbr(version, alias, flags, priority):
    lsas = (
        router_lsa(version, 2, 1, flags),
        information(version, 2, JOINS, alias),
        information(version, 2, o.tlv(16, "800000ff"), domain_wide=True),
    )
    assert priorities(version, *lsas) == [priority]


@VERSIONS
@pytest.mark.parametrize(("flags", "expected"), [(BOUNDARY, [15]), (BORDER, [])])
def test_external_prefixes_and_domain_wide_participation_count_only_from_an_asbr(
    version, flags, expected
):
    router = router_lsa(version, 2, 1, flags)
    assert costs(version, router, algorithm_prefix(version, route_type=5)) == expected
    joins = information(version, 2), information(version, 2, JOINS, domain_wide=True)
    assert costs(version, router, algorithm_prefix(version), *joins) == expected


@pytest.mark.parametrize(("flags", "expected"), [(BOUNDARY, [15]), (0, [])])
def test_a_sidecars_external_prefix_gets_no_route_unless_its_host_is_an_asbr(flags, expected):
    on_api = router_lsa(2, 2, 1, flags), o.information(2, JOINS, o.tlv(32769, "00000002"))
    assert costs(2, *on_api, algorithm_prefix(2, route_type=5)) == expected


def test_an_asbr_in_another_area_counts_only_while_an_abr_announces_it():
    definition = o.information(9, o.tlv(16, "800000ff"), kind=11)
    summary, left_behind = o.lsa(2, 4, 9, "00000000 00000007"), o.router_lsa(9, 1)
    assert priorities(2, definition) == [128]
    assert priorities(2, definition, summary) == [255]
    assert priorities(2, definition, summary, left_behind) == [255]


DOMAIN_WIDE = {
    "algorithms": [{"id": 128, "definition": {"scope": "domain"}}],
    "prefixes": [{"prefix": "192.0.2.1/32", "algorithm": 128, "external": 1}],
}


def test_a_companion_that_sends_domain_wide_lsas_is_an_asbr():
    rig = OspfRig()
    igp = {"protocol": "ospfv2", "attach": "companion", "domain_wide_lsas": True}
    rig.settings = read_settings({"igp": igp, **DOMAIN_WIDE})
    rig.companion.reconfigure(rig.settings)
    rig.step()
    rig.wait(10)
    sent = {lsa.header.key: lsa for update in rig.sent_of(ospf.Update) for lsa in update.lsas}
    assert sent[OWN, 1, OWN].body[0] == BOUNDARY
    assert [lsa.header.options & 2 for key, lsa in sent.items() if key.type == 11] == [2, 2]
    assert OWN in rig.decision.analysis.source.areas[0].domain_wide


def test_the_api_sends_domain_wide_lsas_only_while_the_host_is_an_asbr():
    settings = read_settings(
        {"igp": {"protocol": "ospfv2", "domain_wide_lsas": True}, **DOMAIN_WIDE}
    )
    speaker = OspfSpeaker(settings, 0.0)
    open_api(speaker, 0.0)

    def originated_with(flags, now):
        router = o.router_lsa(1, 2, flags=flags)
        speaker.receive(API_LINK, o.api_message(Type.LSA_UPDATE, bytes(12), router), now)
        speaker.poll(now)
        speaker.advertise({"0.0.0.0": Announcement(settings.advertised.participation)})
        # The LSA follows the message's header, an interface address and an area ID.
        return {request[19] for _, request in speaker.poll(now) if request[1] == 5}

    def refusals(now):
        return [p.text for p in speaker.report(now).problems if p.code == "no-domain-wide-lsas"]

    assert originated_with(0, 2.0) == {10}
    assert "the host is no ASBR" in refusals(2.0)[0]
    assert 11 in originated_with(BOUNDARY, 3.0)
    assert refusals(3.0) == []
