"""Requirements in docs/conformance.md on links and their attributes, and on colliding SIDs."""

import json

import pytest

from frr_flexalgo.capture.load import load_capture
from frr_flexalgo.compute.analysis import Analysis
from frr_flexalgo.compute.queries import Queries
from frr_flexalgo.model.topology import Topology
from frr_flexalgo.wire.isis.pdu import Lsp
from lab import isis_bytes as i
from tests import ospf_bytes as o
from tests.capture.framing import pcap
from tests.igp.isis_rig import HOST, TO_COMPANION
from tests.igp.test_isis_topology import C2, RED, P, chain
from tests.igp.test_ospf_companion import JOINS
from tests.networks import Net
from tests.test_musts_by_protocol import VERSIONS, algorithm_prefix, area, costs, information
from tests.wire.test_isis import LEGACY, RSVP, decode

NEAR, OTHER_NEAR = i.tlv(6, "0a000001"), i.tlv(6, "0a000101")
FAR, OTHER_FAR = i.tlv(8, "0a000002"), i.tlv(8, "0a000102")
GIGABIT, TEN_GIGABITS = i.tlv(9, "4cee6b28"), i.tlv(9, "4e9502f9")


def ids(near, far):
    return i.tlv(4, near.to_bytes(4), far.to_bytes(4))


def srlg(*identifiers, mask=i.X_BIT, value="00000007"):
    joined = b"".join(identifiers)
    return i.tlv(238, i.node(3), mask, [len(joined)], joined, value)


def native(*tlvs, rig=None):
    """The chain, with router 2 as a native router that has these TLVs; and its links to 3."""
    rig = rig or chain()
    rig.update(2, i.neighbor(1), i.joins(128), *tlvs)
    return [x for x in rig.decision.analysis.source.areas[0].routers[2].links if x.to == 3]


@pytest.mark.parametrize(
    ("links", "identifiers", "has_srlg"),
    [
        ([NEAR + FAR + ids(3, 135)], NEAR + FAR + ids(0x0A000001, 0x0A000002), [True]),
        ([NEAR + ids(1, 0), OTHER_NEAR + ids(2, 0)], NEAR + ids(2, 0), [True, False]),
        ([NEAR + ids(1, 0), NEAR + ids(2, 0)], NEAR + ids(2, 0), [False, True]),
        ([NEAR + ids(1, 0), NEAR + ids(2, 0)], NEAR, [True, True]),
        ([NEAR + FAR, OTHER_NEAR + OTHER_FAR], OTHER_FAR, [False, True]),
        ([NEAR + ids(1, 0)], OTHER_NEAR + ids(1, 0), [True]),
        ([b"", b""], NEAR, [True, True]),
    ],
    ids=[
        "other link IDs",
        "the address beats the link ID",
        "a borrowed address",
        "in doubt",
        "only the neighbour's address",
        "a second address",
        "links without identifiers",
    ],
)
def test_an_srlg_belongs_to_the_links_that_fit_it_best(links, identifiers, has_srlg):
    rig = chain()
    found = native(*(i.neighbor(3, link) for link in links), srlg(identifiers), rig=rig)
    assert [link.attributes.srlgs == {7} for link in found] == has_srlg
    assert rig.problems() == ""


def test_an_srlg_that_fits_no_link_is_reported_for_as_long_as_it_is_advertised(saved):
    rig, link, stray = chain(), i.neighbor(3, NEAR, ids(1, 0)), srlg(OTHER_NEAR, ids(2, 0))
    assert native(link, stray, rig=rig)[0].attributes.srlgs is None
    (problem,) = rig.companion.report(rig.now).problems
    assert (problem.code, problem.subject) == ("stray-srlg", "0000.0000.0002")
    native(link, rig=rig)
    assert rig.problems() == ""
    lsps = i.lsp(2, link, stray), i.lsp(3, i.neighbor(2))
    (warning,) = load_capture(saved(pcap(map(i.frame, lsps)), "x.pcap"))[1]
    assert "SRLGs fit no link of their router: 0000.0000.0002 to 0000.0000.0003.00" in warning


def test_an_srlg_in_an_extended_lsp_belongs_to_the_originating_systems_link():
    rig = chain()
    rig.update(C2, i.alias(2), srlg(NEAR))
    assert native(i.neighbor(3, NEAR), i.neighbor(C2), rig=rig)[0].attributes.srlgs == {7}


@pytest.mark.parametrize(
    ("tlvs", "srlgs"),
    [
        ([srlg(NEAR), srlg(NEAR, value="00000008")], {7, 8}),
        ([srlg(NEAR, NEAR)], None),
        ([srlg(NEAR, mask=bytes([9, 0, 0x10, *bytes(8)]))], None),
        ([srlg(NEAR, mask=LEGACY)], {9}),
        ([srlg(NEAR), srlg(NEAR, mask=LEGACY, value="")], {9}),
    ],
)
def test_srlg_tlvs_add_up_unless_one_is_malformed_or_has_the_l_flag(tlvs, srlgs):
    legacy = i.tlv(138, i.node(3), "01 0a000001 0a000002 00000009")
    assert native(i.neighbor(3, NEAR), legacy, *tlvs)[0].attributes.srlgs == srlgs


@pytest.mark.parametrize(
    ("sub_tlvs", "bandwidth"),
    [
        ([i.asla(GIGABIT), i.asla(GIGABIT, mask=RSVP)], 10**9),
        ([i.asla(GIGABIT), i.asla(TEN_GIGABITS)], None),
        ([i.asla(GIGABIT, TEN_GIGABITS)], None),
        ([i.asla(GIGABIT), i.asla(TEN_GIGABITS, mask=RSVP)], None),
        ([i.asla(GIGABIT, mask=RSVP)], None),
        ([i.asla(GIGABIT, mask=LEGACY), TEN_GIGABITS], 10**10),
    ],
)
def test_unequal_bandwidths_in_the_aslas_of_any_applications_are_all_ignored(sub_tlvs, bandwidth):
    assert decode(i.neighbor(2, *sub_tlvs)).neighbors[0].attributes.bandwidth_bps == bandwidth


def test_unknown_and_reserved_bits_of_an_application_mask_are_ignored():
    found = decode(i.neighbor(2, i.asla(i.delay(5), mask=bytes([2, 0x81, 0x1F, 0xFF, 0xFF]))))
    assert found.neighbors[0].attributes.delay_us == 5
    link = o.tlv(1, "01", bytes(11), o.tlv(10, "0404ffff 1fffffff ffffffff", o.tlv(22, "00000005")))
    assert o.content(2, o.lsa(1, 10, 8 << 24, link)).link_attributes[0].attributes.te_metric == 5


@pytest.mark.parametrize("identifiers", [b"", NEAR + FAR, FAR])
def test_the_parts_of_a_link_are_joined_and_the_first_value_counts(identifiers):
    rig = chain()
    rig.update(2, i.neighbor(3, identifiers, RED, i.asla(i.delay(9)), metric=20), fragment=1)
    (link,) = native(i.neighbor(3, identifiers, i.asla(i.delay(5))), rig=rig)
    assert (link.metric, link.attributes.delay_us, link.attributes.affinity) == (10, 5, {0})


def adjacency_sid(label):
    return i.tlv(31, "30 00", label.to_bytes(3))


@pytest.mark.parametrize(
    "parallel",
    [
        (b"", b""),
        (b"", RED),
        (RED, RED),
        (adjacency_sid(15000), adjacency_sid(15001)),
        (GIGABIT + RED, GIGABIT),
        (NEAR + FAR, NEAR + OTHER_FAR),
        (FAR + RED, OTHER_FAR + GIGABIT),
    ],
)
def test_parallel_links_are_not_taken_for_parts_of_one(parallel):
    assert len(native(*(i.neighbor(3, sub_tlvs) for sub_tlvs in parallel))) == 2


def test_the_parts_of_a_prefix_are_joined():
    def part(metric, sub_tlv):
        return i.tlv(135, metric.to_bytes(4), "60 c0000209", [len(sub_tlv)], sub_tlv)

    rig = chain()
    native(part(5, i.tlv(6, "80 00000064")), part(6, i.tlv(3, "40 80 00000007")), rig=rig)
    (entry,) = rig.decision.analysis.source.areas[0].routers[2].sid_prefixes
    assert (entry.metric, entry.sid.value, entry.flex_metric[0]) == (5, 7, 100)


def extended_link(router, near, *sub_tlvs):
    link = o.tlv(1, "01000000", (3 - router).to_bytes(4), near.to_bytes(4), *sub_tlvs)
    return o.lsa(router, 10, 8 << 24 | near, link)


def ospf_parallel_links(version, red, extra):
    """Links from interface 1 to 11 at metric 10, and from 2 to 12 at 20. `red` is one of 11, 12."""
    for router, ends in ((1, [(1, 11, 10), (2, 12, 20)]), (2, [(12, 2, 20), (11, 1, 10)])):
        links, neighbor = [], (3 - router).to_bytes(4)
        for near, far, metric in ends:
            both = near.to_bytes(4) + far.to_bytes(4)
            group = o.tlv(18 + version, [0, 0, 0, near == red])
            asla = o.tlv(8 + version, "04000000 10000000", group)
            if version == 2:
                links.append(o.join(neighbor, near.to_bytes(4), [1, 0, 0, metric]))
                yield extended_link(router, near, extra, o.tlv(9, both), asla)
            else:
                links.append(o.join([1, 0, 0, metric], both, neighbor))
                yield o.lsa(router, 0xA021, near, bytes(4), o.tlv(1, links[-1], asla))
        if version == 2:
            yield o.lsa(router, 0x0201, router, "0000 0002", *links)
        else:
            yield o.lsa(router, 0x2001, 0, "00000013", *links)


@pytest.mark.parametrize(("version", "extra"), [(2, b""), (2, o.tlv(8, "0a000009")), (3, b"")])
@pytest.mark.parametrize(("red", "cost"), [(11, 25), (12, 15)])
def test_unnumbered_ospf_links_are_paired_with_their_reverse_by_interface_id(
    version, extra, red, cost
):
    definition = information(version, 1, JOINS, o.tlv(16, "80000080", o.tlv(10, "00000001")))
    lsas = ospf_parallel_links(version, red, extra)
    assert costs(version, definition, algorithm_prefix(version), *lsas) == [cost]


@pytest.mark.parametrize(("red", "cost"), [(11, 20), (12, 10)])
def test_isis_links_that_borrow_one_address_are_paired_with_their_reverse_by_link_id(
    saved, red, cost
):
    back = i.tlv(6, "0a000002") + i.tlv(8, "0a000001")
    first = (i.neighbor(2, NEAR, FAR, ids(n, 10 + n), metric=10 * n) for n in (1, 2))
    second = (i.neighbor(1, back, ids(n, n - 10), RED if n == red else b"") for n in (11, 12))
    definition = i.capability(i.definition(128, i.tlv(10, "00000001")))
    lsps = i.lsp(1, i.joins(128), definition, *first), i.lsp(2, i.joins(128), i.prefix(P), *second)
    topology, _ = load_capture(saved(pcap(map(i.frame, lsps)), "x.pcap"))
    assert [r.cost for r in Queries(Analysis(topology)).routes(router="0000.0000.0001")] == [cost]


def test_only_the_first_extended_link_tlv_of_an_lsa_counts():
    first, second = (o.tlv(1, "01000000 00000002", [0, 0, 0, near]) for near in (1, 2))
    found = o.content(2, o.lsa(1, 10, 8 << 24, first, second))
    assert ([link.near for link in found.link_attributes], len(found.problems)) == ([1], 1)


@pytest.mark.parametrize(("version", "asla", "generic"), [(2, 10, 25), (3, 11, 34)])
def test_the_first_ospf_generic_metric_of_a_type_counts_whatever_its_reserved_bits(
    version, asla, generic
):
    values = ("c8ffffff ffffffff", "c8000000 00000006", "01000000 00000007")
    body = o.tlv(asla, "04000000 10000000", *(o.tlv(generic, value) for value in values))
    link = o.tlv(1, "01", bytes(4 * version + 3), body)
    lsa = o.lsa(1, 10, 8 << 24, link) if version == 2 else o.lsa(1, 0xA021, 0, bytes(4), link)
    attributes = o.content(version, lsa).link_attributes[0].attributes
    assert (attributes.generic_metrics, attributes.delay_us) == (((200, 2**32 - 1),), None)


@pytest.mark.parametrize(("detour", "cost"), [(5, 10), (None, 2**24 - 1)])
def test_a_link_with_the_highest_generic_metric_is_a_last_resort(detour, cost):
    net = Net("a b c", metric="type-200").prefix("b", P)
    net.link("a", "b", metrics={"type-200": 2**24 - 1})
    net.chain("a c b", metrics={"type-200": detour} if detour else {})
    assert net.routes("a")[P][0] == cost


def test_the_companions_lsp_keeps_to_the_rules_for_an_extended_lsp():
    rig = chain()
    rig.update(HOST, TO_COMPANION, i.neighbor(2), i.tlv(229, "0000 0002"), flags=0x8F)
    sent, back = rig.sent_of(Lsp)[-1], i.node(HOST) + bytes.fromhex("fffffe 00")
    for required in (i.tlv(1, "03490001"), i.tlv(24, i.node(HOST)), i.tlv(229, "0000 0002")):
        assert required in sent.body
    assert i.tlv(22, back) + i.tlv(222, "0002", back) in sent.body
    assert (sent.entry.id & 0xFF, sent.flags, len(rig.advertised().neighbors)) == (0, 3, 2)


def ospf_sids(version, *claims):
    """Router 2's host prefixes. A claim to SID 7 has an address's last byte and an algorithm."""
    capable = o.tlv(8, [0, 128]) + o.tlv(9, "000064 00", o.tlv(1 if version == 2 else 7, "003e80"))
    yield information(version, 1, capable, o.tlv(16, "80000080"))
    yield information(version, 2, capable)
    for last, algorithm in claims:
        if version == 2:
            address, sid = [192, 0, 2, last], o.tlv(2, "40 00 00", [algorithm], "00000007")
            yield o.lsa(2, 3, int.from_bytes(address), "ffffffff 00000001")
            yield o.lsa(2, 10, 7 << 24 | last, o.tlv(1, "03200000", address, sid))
        else:
            sid = o.tlv(4, "40", [algorithm], "0000 00000007")
            prefix = o.tlv(6, "00000001 80 00 0000 20010db8", bytes(11), [last], sid)
            yield o.lsa(2, 0xA029, last, bytes(12), prefix)


COLLISIONS = pytest.mark.parametrize(("other", "labels"), [(1, []), (3, [16007])])


def labels_of(topology, router):
    routes = Queries(Analysis(topology)).routes(router=router, dataplane="sr-mpls")
    return [route.next_hops[0].label for route in routes]


@VERSIONS
@COLLISIONS
def test_an_ospf_sid_is_lost_to_a_lower_prefix_of_algorithm_0(version, other, labels):
    found = area(version, *ospf_sids(version, (2, 128), (other, 0)))
    assert labels_of(Topology((found,)), "0.0.0.1") == labels


@COLLISIONS
def test_an_isis_sid_is_lost_to_a_lower_prefix_of_algorithm_0_in_an_export_too(
    cli, saved, other, labels
):
    capable = i.capability(i.tlv(2, "c0 000064", i.tlv(1, "003e80")), i.tlv(19, [0, 128]))
    prefixes = (
        i.tlv(135, "0000000a 60 c00002", [last, 8], i.tlv(3, "60", [algorithm], "00000007"))
        for last, algorithm in ((2, 128), (other, 0))
    )
    lsps = (
        i.lsp(1, capable, i.capability(i.definition(128)), i.neighbor(2)),
        i.lsp(2, capable, i.neighbor(1), *prefixes),
    )
    capture = saved(pcap(map(i.frame, lsps)), "x.pcap")
    assert labels_of(load_capture(capture)[0], "0000.0000.0001") == labels
    exported = saved(cli("export", "--pcap", capture).stdout)
    answer = cli("routes", "--all", "--topology", exported, "--dataplane", "sr-mpls", "--json")
    assert len(json.loads(answer.stdout)["routes"]) == len(labels)
