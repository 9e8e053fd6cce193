"""Requirements in docs/conformance.md, in each protocol and address family with its own TLVs."""

import pytest

from frr_flexalgo.compute.analysis import Analysis
from frr_flexalgo.compute.queries import Queries
from frr_flexalgo.config.settings_file import read_settings
from frr_flexalgo.igp.ospf.advertisement import Advertisement
from frr_flexalgo.igp.ospf.builder import AreaBuilder
from frr_flexalgo.igp.ospf.lsdb import Lsdb
from frr_flexalgo.model.prefix import Prefix
from frr_flexalgo.model.topology import (
    AlgorithmPrefix,
    Announcement,
    AreaKind,
    BoundaryMetric,
    Dataplane,
    Topology,
)
from frr_flexalgo.wire.ospf import packet as ospf
from frr_flexalgo.wire.ospf.information import Codepoints
from frr_flexalgo.wire.ospf.lsa import Role, decode_lsa
from frr_flexalgo.wire.ospf.prefixes import encode_prefix_tlv
from lab import isis_bytes as i
from tests import ospf_bytes as o
from tests.igp.test_isis_topology import C2, C3, chain
from tests.igp.test_ospf_companion import JOINS, OspfRig, prefix_lsa
from tests.wire.test_isis import decode

V4, V6 = "10.0.0.0/8", "2001::/16"
FAMILIES = pytest.mark.parametrize("prefix", [V4, V6])
VERSIONS = pytest.mark.parametrize("version", [2, 3])
M_FLAG = o.tlv(4, "80000000")
BOTH_DATAPLANES = [{"id": 128, "dataplanes": ["ip", "soft"], "definition": {}}]


def information(version, router, *tlvs, instance=0, domain_wide=False):
    if version == 2:
        return o.information(router, *tlvs, instance=instance, kind=11 if domain_wide else 10)
    return o.lsa(router, 0xC00C if domain_wide else 0xA00C, instance, *tlvs)


def router_lsa(version, router, neighbor, flags):
    if version == 2:
        return o.router_lsa(router, neighbor, flags=flags)
    link = o.join("01 00 000a 00000001 00000001", neighbor.to_bytes(4))
    return o.lsa(router, 0x2001, 0, [flags], "000013", link)


def area(version, *lsas):
    """Routers 1 and 2, ten apart, in algorithm 128. Router 2 is an ABR and an ASBR.

    `lsas` are stored last.
    """
    lsdb = Lsdb(version, Codepoints(32768, 32769), [])
    for lsa in (
        router_lsa(version, 1, 2, 0),
        router_lsa(version, 2, 1, 3),
        information(version, 1, JOINS, o.tlv(16, "80000080")),
        information(version, 2, JOINS),
        *lsas,
    ):
        lsdb.store(decode_lsa(version, lsa), 0)
    builder = AreaBuilder(lsdb, -1, -1)
    builder.absorb()
    return builder.build("0.0.0.0", AreaKind.BACKBONE, {})


def costs(version, *lsas, dataplane="ip"):
    queries = Queries(Analysis(Topology((area(version, *lsas),))))
    return [route.cost for route in queries.routes(router="0.0.0.1", dataplane=dataplane)]


def v3_prefix(kind, *sub_tlvs, router=2, number=0, options=1):
    """An extended LSA with V6. `options` has the NU bit."""
    tlv = {0xA029: 6, 0xA023: 3, 0xC025: 5}[kind]
    body = o.tlv(tlv, "00000001 10", [options], "0000 20010000", *sub_tlvs)
    return o.lsa(router, kind, number, bytes(12 if kind == 0xA029 else 0), body)


def algorithm_prefix(version, route_type=1, metric=5, algorithm=128, router=2):
    """V6 in OSPFv3 and 192.0.2.2/32 in OSPFv2. Route types are OSPFv2's."""
    if version == 2:
        tlv = o.prefix_tlv("c0000202", route_type=route_type, metric=metric, algorithm=algorithm)
        return o.lsa(router, 11 if route_type == 5 else 10, 7 << 24, tlv)
    reachability = o.tlv(35, [algorithm, 0, 0, 0], metric.to_bytes(4))
    return v3_prefix({1: 0xA029, 3: 0xA023, 5: 0xC025}[route_type], reachability, router=router)


@VERSIONS
@pytest.mark.parametrize("route_type", [1, 3, 5])
def test_an_ospf_metric_of_all_ones_means_unreachable(version, route_type):
    assert costs(version, algorithm_prefix(version, route_type)) == [15]
    assert costs(version, algorithm_prefix(version, route_type, metric=2**32 - 2)) != []
    assert costs(version, algorithm_prefix(version, route_type, metric=2**32 - 1)) == []


@VERSIONS
def test_an_ospf_inter_area_prefix_keeps_its_own_metric_with_the_m_flag(version):
    definition = information(version, 1, JOINS, o.tlv(16, "80000080", M_FLAG))
    assert costs(version, definition, algorithm_prefix(version, route_type=3)) == [15]


@pytest.mark.parametrize(
    ("prefix", "ordinary"),
    [
        (V4, i.tlv(128, "0a808080 0a000000 ff000000")),
        (V4, i.tlv(130, "0a808080 0a000000 ff000000")),
        (V4, i.tlv(135, "0000000a 08 0a")),
        (V4, i.tlv(235, "0000 0000000a 08 0a")),
        (V6, i.tlv(236, "0000000a 00 10 2001")),
        (V6, i.tlv(237, "0002 0000000a 00 10 2001")),
    ],
    ids=["128", "130", "135", "235", "236", "237"],
)
def test_an_equal_prefix_in_any_ordinary_isis_tlv_wins(prefix, ordinary):
    rig = chain()
    rig.update(C3, i.prefix(prefix), fragment=1)
    assert prefix in rig.routes()
    rig.update(2, ordinary, fragment=1)
    assert prefix not in rig.routes()


@pytest.mark.parametrize(
    ("version", "ordinary"),
    [
        (2, o.lsa(2, 1, 2, "0100 0002 00000001 00000001 0100000a c0000202 ffffffff 0300000a")),
        (2, o.lsa(2, 2, 0xC0000202, "ffffffff 00000002")),
        (2, o.lsa(2, 3, 0xC0000202, "ffffffff 00000001")),
        *((2, o.lsa(2, kind, 0xC0000202, "ffffffff 00000001", bytes(8))) for kind in (5, 7)),
        (3, o.lsa(2, 0x2009, 0, "0001 2001 00000000 00000002 10 00 0001 20010000")),
        *((3, o.lsa(2, k, 0, "00000001 10 00 0000 20010000")) for k in (0x2003, 0x4005, 0x2007)),
        *((3, v3_prefix(kind, number=1, options=0)) for kind in (0xA029, 0xA023, 0xC025)),
    ],
    ids=lambda value: f"v{value}" if isinstance(value, int) else value[2:4].hex(),
)
def test_an_equal_prefix_in_any_ordinary_lsa_wins(version, ordinary):
    assert costs(version, algorithm_prefix(version)) == [15]
    assert costs(version, algorithm_prefix(version), ordinary) == []


@FAMILIES
def test_an_isis_prefix_in_two_algorithms_gets_no_route(prefix):
    rig = chain()
    rig.update(C3, i.prefix(prefix), fragment=1)
    assert prefix in rig.routes()
    rig.update(C2, i.prefix(prefix, algorithm=129), fragment=1)
    assert prefix not in rig.routes()


@VERSIONS
def test_an_ospf_prefix_in_two_algorithms_gets_no_route(version):
    other = algorithm_prefix(version, algorithm=129, router=1)
    assert costs(version, algorithm_prefix(version), other) == []


@FAMILIES
def test_the_first_of_a_repeated_isis_prefix_counts_though_a_later_one_is_cheaper(prefix):
    rig = chain()
    rig.update(C3, i.prefix(prefix, metric=1), fragment=2)
    rig.update(C3, i.prefix(prefix, metric=7), i.prefix(prefix, metric=2), fragment=1)
    assert rig.routes()[prefix][0] == 27


def test_an_algorithm_out_of_range_voids_its_ipv6_prefix_tlv():
    void = i.tlv(127, "0000", i.prefix_entry(V6), i.prefix_entry("2002::/16", algorithm=127))
    found = decode(void, i.prefix("2003::/16"))
    assert [str(entry.prefix) for entry in found.algorithm_prefixes] == ["2003::/16"]


@FAMILIES
def test_an_isis_prefix_from_another_level_keeps_its_own_metric_whatever_the_m_flag(prefix):
    rig, subs = chain(), i.tlv(4, "40") + i.tlv(6, "80 00000064")
    entry = i.prefix_entry(prefix, metric=5)[:-1] + bytes([len(subs)]) + subs
    definition = i.capability(i.definition(128, i.tlv(4, "80"), priority=255))
    rig.update(C3, i.tlv(126 if prefix == V4 else 127, "0000", entry), definition, fragment=1)
    assert rig.routes()[prefix][0] == 25


def test_without_a_definition_a_router_advertises_no_participation():
    rig = chain(algorithms=[{"id": 128}])
    rig.update(3, i.capability(i.definition(128)), fragment=1)
    assert rig.routes()
    assert rig.advertised().participation == ((Dataplane.IP, {128}),)
    rig.update(3, fragment=1)
    assert (rig.routes(), rig.advertised().participation) == ({}, ())


def test_an_unknown_flag_in_the_winner_makes_an_ospf_router_withdraw():
    rig = OspfRig(prefix_lsa())
    assert rig.routes()
    rig.flood(o.information(2, o.tlv(16, "800000ff", o.tlv(4, "40000000")), instance=1))
    rig.wait(2)
    sent = [lsa for update in rig.sent_of(ospf.Update) for lsa in update.lsas]
    versions = [o.content(2, lsa.encode()) for lsa in sent if lsa.header.key.id == 4 << 24]
    assert ([bool(v.participation) for v in versions], rig.routes()) == ([True, False], {})


def test_isis_sends_the_participation_of_each_dataplane_once():
    sent = chain(algorithms=BOTH_DATAPLANES).advertised().participation
    assert sent == ((Dataplane.IP, {128}), (Dataplane.SOFT, {128}))


@pytest.mark.parametrize(
    ("version", "area_scope", "domain_scope", "asbr"),
    [(2, 10, 11, 10), (3, 0xA00C, 0xC00C, 0xA024)],
)
def test_ospf_sends_definitions_participation_and_ipfaam_with_area_scope(
    version, area_scope, domain_scope, asbr
):
    """A definition that is configured for the whole domain goes out with area scope as well."""
    algorithms = [BOTH_DATAPLANES[0] | {"definition": {"scope": "domain"}}]
    settings = read_settings({"igp": {"protocol": f"ospfv{version}"}, "algorithms": algorithms})
    metrics = (BoundaryMetric(7, 128, 1), BoundaryMetric(8, 128, 2))
    announcement = Announcement(settings.advertised.participation, boundary_metrics=metrics)
    advertisement = Advertisement(settings, 1, 9)
    advertisement.add_own(announcement, AreaKind.BACKBONE, reaches_domain=True)
    advertisement.add_domain_wide(announcement)
    sent = [
        (key.type, o.content(version, o.lsa(*key, body)))
        for key, body in advertisement.bodies.items()
    ]
    assert [kind for kind, found in sent for _ in found.definitions] == [area_scope, domain_scope]
    assert [(kind, plane) for kind, found in sent for plane, _ in found.participation] == [
        (area_scope, Dataplane.IP),
        (area_scope, Dataplane.SOFT),
    ]
    assert [(kind, found.boundary_metrics) for kind, found in sent if found.boundary_metrics] == [
        (asbr, (metric,)) for metric in metrics
    ]


@pytest.mark.parametrize(("kind", "plane"), [(21, Dataplane.IP), (32768, Dataplane.SOFT)])
def test_ospfv3_participation_is_the_first_in_the_lowest_instance_of_area_scope(kind, plane):
    lsas = [information(3, 2), information(3, 2, o.tlv(kind, [200]), domain_wide=True)]
    assert area(3, *lsas).routers[2].participation == {(plane, 200)}
    lsas += [
        information(3, 2, o.tlv(kind, [203]), instance=2),
        information(3, 2, o.tlv(kind, [127, 201]), o.tlv(kind, [202]), instance=1),
    ]
    assert area(3, *lsas).routers[2].participation == {(plane, 201)}


def test_the_first_ospfv3_definition_in_the_lowest_instance_of_area_scope_counts():
    supported, unsupported = o.tlv(16, "800000ff"), o.tlv(16, "806300ff")
    lsas = [algorithm_prefix(3), information(3, 2, unsupported, domain_wide=True)]
    assert costs(3, *lsas) == []
    lsas += [
        information(3, 2, unsupported, instance=2),
        information(3, 2, supported, unsupported, instance=1),
    ]
    assert costs(3, *lsas) == [15]


@pytest.mark.parametrize(
    ("masks", "delay_us"), [("04000000 10000000", 7), ("04000000 80000000", None), (None, None)]
)
def test_ospfv3_link_attributes_come_only_from_an_asla_for_flexible_algorithm(masks, delay_us):
    delay = o.tlv(14, "00000007 00000007")
    link = o.tlv(1, "01", bytes(15), o.tlv(11, masks, delay) if masks else delay)
    (found,) = o.content(3, o.lsa(1, 0xA021, 0, bytes(4), link)).link_attributes
    assert found.attributes.delay_us == delay_us


@pytest.mark.parametrize(
    "role",
    [Role.ALGORITHM_PREFIXES, Role.ALGORITHM_SUMMARY, Role.ALGORITHM_NSSA, Role.ALGORITHM_EXTERNAL],
)
def test_every_kind_of_ospfv3_algorithm_prefix_is_sent_with_the_nu_bit(role):
    assert encode_prefix_tlv(3, AlgorithmPrefix(Prefix.parse(V6), 128), role)[9] & 1


def test_ospfv3_faam_and_ipfaam_are_apart_and_the_first_within_range_counts():
    subs = [
        o.tlv(kind, head, (kind + extra).to_bytes(4))
        for kind in (33, 36)
        for head, extra in (("7f000000", 100), ("80ffffff", 0), ("80000000", 200))
    ]
    found = o.content(3, o.lsa(1, 0xA024, 0, o.tlv(4, bytes(8), "00000007", *subs)))
    assert found.sr_boundary_metrics == (BoundaryMetric(7, 128, 33),)
    assert found.boundary_metrics == (BoundaryMetric(7, 128, 36),)


@pytest.mark.parametrize(
    ("kind", "flags", "has_fapm", "expected"),
    [
        (0xA023, M_FLAG, True, [110]),
        (0xA023, M_FLAG, False, []),
        (0xA023, b"", True, [11]),
        (0xA029, M_FLAG, True, [11]),
    ],
    ids=["inter-area", "no FAPM", "no M flag", "intra-area"],
)
def test_the_first_ospfv3_fapm_counts_only_between_areas_and_with_the_m_flag(
    kind, flags, has_fapm, expected
):
    capable = o.tlv(8, [0, 128]) + o.tlv(9, "000064 00", o.tlv(7, "003e80"))
    fapms = o.tlv(26, "807fffff 00000064") + o.tlv(26, "80000000 00000007") if has_fapm else b""
    lsas = (
        information(3, 1, capable, o.tlv(16, "80000080", flags)),
        information(3, 2, capable),
        v3_prefix(kind, o.tlv(4, "40 80 0000 00000007"), fapms, options=0),
    )
    assert costs(3, *lsas, dataplane="sr-mpls") == expected


def test_an_ospfv3_locator_keeps_its_own_metric_whatever_the_m_flag():
    capable = o.tlv(8, [0, 128])
    lsas = (
        information(3, 1, capable, o.tlv(16, "80000080", M_FLAG)),
        information(3, 2, capable),
        o.lsa(2, 0xA02A, 0, o.tlv(1, "02 80 10 00 00000005 20010000")),
    )
    assert costs(3, *lsas, dataplane="srv6") == [15]
