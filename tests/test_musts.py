"""Requirements in docs/conformance.md that no other test shows."""

import pytest

from frr_flexalgo.compute.analysis import Analysis
from frr_flexalgo.compute.queries import Queries
from frr_flexalgo.igp.ospf.fold import System, fold
from frr_flexalgo.model.topology import Area, BoundaryMetric, Dataplane, Definition, Topology
from frr_flexalgo.wire.definition import assemble
from frr_flexalgo.wire.isis import capability
from frr_flexalgo.wire.ospf import information
from frr_flexalgo.wire.ospf import packet as ospf
from frr_flexalgo.wire.ospf.lsa import Role, key_for
from lab import isis_bytes as i
from tests import ospf_bytes as o
from tests.compute.test_areas import everywhere
from tests.compute.test_levels import two_areas
from tests.igp import test_ospf_companion as over_ospf
from tests.igp.test_isis_as_deployed import labels, segment_routing, sr_chain
from tests.igp.test_isis_topology import P, chain
from tests.igp.test_ospf_companion import JOINS, OspfRig
from tests.wire.test_isis import ROUTER_ID, decode
from tests.wire.test_ospf import V2_PREFIX, V3_PREFIX, V4, V6

NEWER = 0x80000002
SID = i.tlv(3, "e0 80 00000007")
M_FLAG = i.tlv(4, "80")
LOCATOR = "fc00:3::/48"
PLANES = pytest.mark.parametrize("plane", [Dataplane.IP, Dataplane.SOFT])


def ospf_information(version, *tlvs):
    return o.content(
        version, o.information(1, *tlvs) if version == 2 else o.lsa(1, 0xA00C, 0, *tlvs)
    )


def router(rig, number):
    return rig.decision.analysis.source.areas[0].routers[number]


def announced(net, name):
    analysis = net.analysis()
    (root,) = (number for number, known in analysis.names.of.items() if known == name)
    return list(analysis.announcements(root, analysis.rib(root)).values())


def test_a_definition_never_goes_up_to_level_2():
    net = two_areas()
    net.setting("a")["definition"] = {"priority": 255}
    leaked = [d for found in announced(net, "x") for d in found.definitions.values()]
    assert [definition.priority for definition in leaked] == [128]
    assert net.queries().algorithms(router="m")[0].defined_by == "m"


def test_the_parts_of_a_split_definition_have_one_fixed_portion():
    definition = Definition("te", 7, exclude_srlgs=frozenset(range(200)))
    parts = decode(capability.encode_definition(200, definition, ROUTER_ID)).definitions
    fixed = [(p.algorithm, p.metric_type, p.calculation_type, p.priority) for p in parts]
    assert fixed == [(200, 2, 0, 7)] * 4


@pytest.mark.parametrize("kind", [1, 2, 3, 4])
def test_in_a_split_definition_the_lowest_fragment_counts(kind):
    rig, first = chain(), i.definition(128, i.tlv(kind, "80000000"), priority=1)
    rig.update(3, i.capability(i.definition(128, i.tlv(kind, "40000000"), metric=2)), fragment=2)
    rig.update(3, i.capability(first), fragment=1)
    (candidate,) = router(rig, 3).definitions
    assert candidate.definition == assemble(decode(i.capability(first)).definitions)


@pytest.mark.parametrize("version", [2, 3])
@pytest.mark.parametrize(
    "void",
    [
        *(o.tlv(16, "80000080", o.tlv(kind, bytes(4)) * 2) for kind in (1, 2, 3, 4, 5)),
        *(o.tlv(16, "80000080", o.tlv(kind, bytes(3))) for kind in (1, 2, 3, 5)),
        o.tlv(16, "7f000080"),
    ],
)
def test_a_void_ospf_definition_is_ignored(version, void):
    found = ospf_information(version, void, JOINS)
    assert (found.definitions, len(found.problems), len(found.participation)) == ((), 1, 1)


def test_ospf_definition_flags_fill_a_word_and_every_bit_is_checked():
    assert information.encode_definition(128, Definition(prefix_metric=True)) == bytes.fromhex(
        "0010 000c 80 00 00 80  0004 0004 80000000"
    )
    for flags, unsupported in (("", ()), ("00000000 00000001", ("flag bit 63",))):
        found = assemble(ospf_information(2, o.tlv(16, "80000080", o.tlv(4, flags))).definitions)
        assert (found.prefix_metric, found.unsupported) == (False, unsupported)


def test_the_first_ospf_definition_in_the_lowest_instance_counts():
    rig = OspfRig()
    rig.flood(
        o.information(2, o.tlv(16, "80000003"), instance=2),
        o.information(2, o.tlv(16, "80000001"), o.tlv(16, "80000002"), instance=1),
    )
    assert [c.definition.priority for c in router(rig, 2).definitions] == [1]


def test_ospf_definitions_and_participation_are_flooded_once_with_area_scope():
    rig = OspfRig()
    sent = {lsa.header.key: lsa for update in rig.sent_of(ospf.Update) for lsa in update.lsas}
    found = {key[1:]: o.content(2, lsa.encode()) for key, lsa in sent.items()}
    assert [
        (key, len(content.definitions), content.participation)
        for key, content in found.items()
        if content.definitions or content.participation
    ] == [((10, 4 << 24), 1, ((Dataplane.IP, {128}),))]
    assert key_for(3, Role.INFORMATION, 1, 0)[1] == 0xA00C


def test_ospf_participation_has_one_tlv_for_each_dataplane():
    joined = frozenset({(Dataplane.IP, 255), (Dataplane.IP, 128), (Dataplane.SOFT, 129)})
    encoded = information.encode_identity(1, None, joined, information.Codepoints(32768, 32769))
    assert encoded[16:] == bytes.fromhex("0015 0002 80ff0000  8000 0001 81000000")


@PLANES
def test_isis_participation_is_the_first_in_the_lowest_fragment_within_range_and_level(plane):
    rig = chain()
    kind = 29 if plane is Dataplane.IP else rig.settings.igp.soft_dataplane_codepoint
    rig.update(3, i.capability(i.tlv(kind, [203])), fragment=2)
    rig.update(
        3,
        i.capability(i.tlv(kind, [200]), flags=1),
        i.capability(i.tlv(kind, [127, 201]), i.tlv(kind, [202])),
        fragment=1,
    )
    assert router(rig, 3).participation - {(Dataplane.IP, 128)} == {(plane, 201)}


@PLANES
def test_ospf_participation_is_the_first_in_the_lowest_instance_of_area_scope(plane):
    rig = OspfRig()
    kind = 21 if plane is Dataplane.IP else rig.settings.igp.soft_dataplane_codepoint
    rig.flood(o.router_lsa(2, 1, flags=2))
    rig.flood(o.information(2, sequence=NEWER), o.information(2, o.tlv(kind, [199]), kind=9))
    assert router(rig, 2).participation == set()
    rig.flood(o.information(2, o.tlv(kind, [200]), kind=11))
    assert router(rig, 2).participation == {(plane, 200)}
    rig.flood(
        o.information(2, o.tlv(kind, [203]), instance=2),
        o.information(2, o.tlv(kind, [127, 201]), o.tlv(kind, [202]), instance=1),
    )
    assert router(rig, 2).participation == {(plane, 201)}


def test_a_router_has_no_routes_in_an_algorithm_that_it_is_not_set_up_for():
    rig = chain(algorithms=[{"id": 129, "definition": {}}])
    rig.update(3, i.capability(i.definition(128)), fragment=1)
    assert (rig.routes(), rig.advertised().participation) == ({}, ((Dataplane.IP, {129}),))


def test_both_kinds_of_admin_group_are_read():
    legacy = i.asla(mask=bytes([0x81, 0, 0x10]))
    for kind in (3, 14):
        group = i.tlv(kind, "00000002")
        for sub_tlvs in (i.asla(group), legacy + group):
            assert decode(i.neighbor(2, sub_tlvs)).neighbors[0].attributes.affinity == {1}
    for version, lsa, head, asla, kinds in (
        (2, (10, 8 << 24), bytes(11), 10, (19, 20)),
        (3, (0xA021, 0, bytes(4)), bytes(15), 11, (20, 21)),
    ):
        for kind in kinds:
            link = o.tlv(1, "01", head, o.tlv(asla, "04000000 10000000", o.tlv(kind, "00000002")))
            (found,) = o.content(version, o.lsa(1, *lsa, link)).link_attributes
            assert found.attributes.affinity == {1}


@pytest.mark.parametrize(("metrics", "costs"), [((100, 7), [120]), ((0xFE000001,), [])])
def test_the_first_isis_fapm_counts_unless_it_is_above_the_maximum(metrics, costs):
    fapms = (i.tlv(6, "80", metric.to_bytes(4)) for metric in metrics)
    assert [cost for cost, _ in labels(sr_chain(SID, *fapms, definition=M_FLAG), 1)] == costs


def test_the_first_ospf_fapm_counts_whatever_its_reserved_bits():
    fapms = o.tlv(3, "807fffff 00000064") + o.tlv(3, "80000000 00000007")
    body = o.tlv(1, "05 20 0000 c0000209", o.tlv(2, "40 00 00 80 00000007"), fapms)
    (sid,) = o.content(2, o.lsa(1, 11, 7 << 24, body)).sids
    assert sid.flex_metric == (100, "external-1")


def test_the_first_asbr_tlv_and_metric_count_within_range_whatever_the_reserved_bits():
    subs = [
        o.tlv(kind, value)
        for kind in (1, 2)
        for value in ("7f000000 00000001", "80ffffff 00000002", "80000000 00000003")
    ]
    second = o.tlv(1, "00000008", *subs)
    found = o.content(2, o.lsa(1, 10, 11 << 24, o.tlv(1, "00000007", *subs), second))
    assert found.boundary_metrics == found.sr_boundary_metrics == (BoundaryMetric(7, 128, 2),)
    for kind, body in ((10, b""), (10, o.tlv(1, "00000007") + second), (11, second)):
        found = o.content(2, o.lsa(1, kind, 11 << 24, body))
        assert found.boundary_metrics == found.sr_boundary_metrics == ()


@pytest.mark.parametrize(("kind", "ip", "sr"), [(1, [], [140]), (2, [45], [])])
def test_faam_serves_only_segment_routing_and_ipfaam_only_ip(kind, ip, sr):
    capable = o.tlv(8, [0, 128]) + o.tlv(9, "000064 00", o.tlv(1, "003e80"))
    sid = o.tlv(2, "40 00 00 80 00000007") + o.tlv(3, "80000000 00000064")
    definition = o.tlv(16, "800000ff", o.tlv(4, "80000000"))
    rig = OspfRig()
    rig.flood(
        o.information(1, capable),
        o.information(2, JOINS, capable, definition, sequence=NEWER),
        o.router_lsa(2, 1, flags=1),
        o.lsa(2, 4, 9, "00000000 00000007"),
        o.lsa(2, 10, 11 << 24, o.tlv(1, "00000009", o.tlv(kind, "80000000 0000001e"))),
        o.lsa(9, 5, 0xC0000209, "ffffffff 0000000b", bytes(8)),
        o.lsa(9, 11, 7 << 24, o.tlv(1, "05 20 0000 c0000209", sid)),
        o.lsa(9, 11, 7 << 24 | 1, o.prefix_tlv("c000020a", route_type=5, metric=5)),
    )
    assert [route.cost for route in rig.computed()] == ip
    assert [
        route.cost for route in Queries(rig.decision.analysis).routes(dataplane="sr-mpls")
    ] == sr


def test_a_border_router_advertises_ipfaam_for_an_asbr_that_it_reaches():
    net = everywhere("a x e").link("a", "x").link("x", "e", area=1, metric=7)
    net.prefix("e", P, external=1)
    assert [m[1:] for a in announced(net, "x") for m in a.boundary_metrics] == [(128, 7)]
    net.setting("e")["dataplanes"] = []
    assert not any(found.boundary_metrics for found in announced(net, "x"))


def test_segment_routing_prunes_a_router_that_takes_no_part():
    rig = sr_chain(SID)
    assert labels(rig, 1)
    rig.update(2, i.capability(i.tlv(2, "c0 000064", i.tlv(1, "0007d0"))), fragment=1)
    assert labels(rig, 1) == []


def locator_chain():
    """The definition has the M flag, and the locator is passed on from elsewhere with a FAPM."""
    rig = chain(fib={"srv6_locators": True})
    for system in (1, 2, 3):
        rig.update(system, segment_routing(1000), fragment=1)
    subs = i.tlv(4, "40") + i.tlv(6, "80 00000064")
    locator = i.tlv(27, "0000", i.prefix_entry(LOCATOR, metric=1)[:-1], [len(subs)], subs)
    rig.update(3, locator, i.capability(i.definition(128, M_FLAG, priority=255)), fragment=2)
    return rig


def test_a_locator_keeps_its_own_metric_whatever_the_m_flag_and_fapm():
    assert locator_chain().routes()[LOCATOR] == (21, ["eth1"])


@pytest.mark.parametrize("system", [1, 2])
def test_a_locator_has_no_route_from_or_through_a_router_that_takes_no_part(system):
    rig = locator_chain()
    rig.update(system, fragment=1)
    assert list(rig.routes()) == [P]


def test_an_inter_area_prefix_keeps_its_own_metric_whatever_the_m_flag():
    for flags in ("00000000", "80000000"):
        rig = OspfRig()
        rig.flood(
            o.information(2, JOINS, o.tlv(16, "800000ff", o.tlv(4, flags)), sequence=NEWER),
            o.router_lsa(2, 1, flags=1),
            o.lsa(2, 10, 7 << 24, o.prefix_tlv("c0000202", route_type=3, metric=5)),
        )
        assert rig.routes() == {over_ospf.P: (15, ["eth1"])}


def test_reserved_bits_of_algorithm_prefixes_are_ignored():
    for kind, prefix in ((126, P), (127, LOCATOR)):
        noisy = i.tlv(kind, "f000", i.prefix_entry(prefix, flags=0x7F))
        assert decode(noisy).algorithm_prefixes == decode(i.prefix(prefix)).algorithm_prefixes != ()
    v2 = V2_PREFIX.replace("00 80 80 00", "00 80 ff ff")
    v3 = V3_PREFIX.replace("ff 000000", "ff ffffff")
    assert o.content(2, o.lsa(1, 11, 7 << 24, v2)).algorithm_prefixes == (V4,)
    assert o.content(3, o.lsa(1, 0xC025, 0, v3)).algorithm_prefixes == (V6,)


def test_the_first_ospfv3_reachability_counts_and_a_stray_algorithm_does_not():
    def algorithms(*numbers):
        subs = (o.tlv(35, [number], bytes(7)) for number in numbers)
        lsa = o.lsa(1, 0xA023, 0, o.tlv(3, "00000001 10 01 0000 20010000", *subs))
        return [entry.algorithm for entry in o.content(3, lsa).algorithm_prefixes]

    assert (algorithms(129, 128), algorithms(127)) == ([129], [])


def test_a_forwarding_address_without_an_algorithm_is_ignored():
    body = o.tlv(1, "05 20 0000 c0000209", o.tlv(7, "0a000001"))
    found = o.content(2, o.lsa(1, 11, 7 << 24, body))
    assert found.prefixes == found.algorithm_prefixes == ()


def test_an_ospfv3_locator_and_an_equal_algorithm_prefix_cancel_each_other():
    lsas = [
        o.lsa(1, 0x2001, 0, "00000013"),
        o.lsa(
            1,
            0xA029,
            0,
            bytes(12),
            o.tlv(6, "00000001 10 01 0000 20010000", o.tlv(35, "80", bytes(7))),
        ),
        o.lsa(1, 0xA02A, 0, o.tlv(1, "01 80 10 00 00000001 20010000")),
    ]
    folded = fold(3, System(1, [o.content(3, lsa) for lsa in lsas]), [], {})
    analysis = Analysis(Topology((Area("0.0.0.0", {1: folded}, {}),), 1))
    views = analysis.rib(1).views
    for locators in (False, True):
        table = analysis.table(views, locators=locators)
        assert (table.origins, len(table.ignored)) == ({}, 1)
