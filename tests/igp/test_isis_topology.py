import pickle
import random

import pytest

from frr_flexalgo.api import snapshot
from frr_flexalgo.compute.decision import decide
from frr_flexalgo.compute.queries import Queries
from frr_flexalgo.model.prefix import Prefix
from lab import isis_bytes as b
from lab.isis_bytes import tlv
from tests.igp.isis_rig import DOWN, HOST, INITIALIZING, OWN, TO_COMPANION, UP, Rig, companion_of

P = "192.0.2.3/32"
RED = b.asla(tlv(14, "00000001"))
C2, C3 = companion_of(2), companion_of(3)


def listed(system, *sub_tlvs, **fields):
    return b.neighbor(system, *sub_tlvs, kind=23, **fields)


def chain(**settings):
    """1 - 2 - 3, all stock hosts with companions. Algorithm 128 excludes red, and 3 has P."""
    rig = Rig(**settings)
    rig.hear(1, 2)
    return rig.sync(
        rig.lsp(HOST, TO_COMPANION, b.neighbor(2)),
        rig.lsp(2, b.neighbor(1), b.neighbor(3), b.neighbor(C2)),
        rig.lsp(C2, b.alias(2), b.joins(128), listed(1), listed(3)),
        rig.lsp(3, b.neighbor(2), b.neighbor(C3)),
        rig.lsp(C3, b.alias(3), b.joins(128), listed(2), b.prefix(P)),
    )


def test_companions_are_folded_into_their_hosts():
    rig = chain()
    (route,) = rig.computed()
    assert (route.cost, str(route.next_hops[0].address)) == (20, "10.0.1.2")
    assert sorted(rig.decision.analysis.names.of) == [1, 2, 3]


@pytest.mark.parametrize("topologies", [[], [tlv(229, "0000 0002")]])
@pytest.mark.parametrize("seed", range(10))
def test_the_order_in_which_the_first_lsps_arrive_changes_nothing(seed, topologies):
    def first_topology(batches):
        rig = Rig()
        rig.hear(1, 2)
        rig.receive(b.hello(HOST, DOWN))
        rig.receive(b.hello(HOST, UP, to=OWN, hold=9999))
        for batch in batches:
            rig.receive(*batch)
        assert rig.decision is None
        rig.receive(b.snp(HOST, sorted(lsps, key=lambda raw: raw[12:20]), complete=True))
        assert rig.routes() == {P: (20, ["eth1"])}
        return rig.decision.analysis.source

    lsps = [
        b.lsp(HOST, *topologies, TO_COMPANION, b.neighbor(2)),
        b.lsp(2, b.neighbor(1), b.neighbor(C2)),
        b.lsp(2, b.neighbor(3), fragment=1),
        b.lsp(C2, b.alias(2), b.joins(128), listed(1), listed(3)),
        b.lsp(3, b.neighbor(2), b.neighbor(C3)),
        b.lsp(C3, b.alias(3), b.joins(128), listed(2)),
        b.lsp(C3, b.prefix(P), fragment=1),
        b.lsp(4, b.joins(128)),
    ]
    one_by_one = [[lsp] for lsp in random.Random(seed).sample(lsps, len(lsps))]
    assert first_topology(one_by_one) == first_topology([lsps])


@pytest.mark.parametrize(
    ("system", "tlvs"),
    [
        (2, [b.neighbor(1), b.neighbor(3)]),
        (C2, [tlv(24, b.node(2)), b.joins(128), listed(1), listed(3)]),
        (C2, [b.alias(2), b.joins(128), listed(1)]),
        (C2, [b.alias(2), b.joins(129), b.joins(128), listed(1), listed(3)]),
        (2, [b.neighbor(1), b.neighbor(3, RED), b.neighbor(C2)]),
        (2, [b.neighbor(1), b.neighbor(C2)]),
        (2, [b.neighbor(1), b.neighbor(3), b.joins(128)]),
        (3, [b.neighbor(2), b.neighbor(C3), tlv(135, "0000000a 20 c0000203")]),
        (3, [b.neighbor(2), b.neighbor(C3), tlv(128, "0a808080 c0000203 ffffffff")]),
        (C3, [b.alias(3), b.joins(128), listed(2), b.prefix(P, metric=0xFE000001)]),
        (C3, [b.alias(3), b.joins(128), listed(2), tlv(126, "0002", b.prefix_entry(P))]),
    ],
    ids=[
        "the host does not list its companion",
        "the companion does not list its host",
        "the companion does not list the link",
        "only the first participation counts",
        "the host calls the link red",
        "only the companion lists the link",
        "a native router cannot see the companion behind it",
        "an ordinary prefix is equal",
        "a narrow ordinary prefix is equal",
        "the metric is above the maximum",
        "the prefix is in another topology",
    ],
)
def test_the_route_goes_when(system, tlvs):
    rig = chain()
    rig.update(system, *tlvs)
    assert rig.routes() == {}


def test_a_companion_router_may_still_forward_to_a_native_one():
    rig = chain()
    rig.update(3, b.neighbor(2), b.joins(128), b.prefix(P))
    assert rig.routes() == {P: (20, ["eth1"])}


@pytest.mark.parametrize(("sender_has_companion", "routed"), [(True, True), (False, False)])
def test_the_rule_for_native_routers_holds_across_a_segment(sender_has_companion, routed):
    rig, lan = chain(), {"pseudonode": 5}
    rig.update(3, b.neighbor(2, metric=0), b.neighbor(3, metric=0), **lan)
    rig.update(3, b.neighbor(3, **lan), b.neighbor(C3))
    rig.update(C2, b.alias(2), b.joins(128), listed(1), listed(3, **lan))
    rig.update(
        2,
        b.neighbor(1),
        b.neighbor(3, **lan),
        b.neighbor(C2) if sender_has_companion else b.joins(128),
    )
    assert (P in rig.routes()) == routed


def test_the_hosts_attribute_wins_and_the_companion_fills_the_gaps():
    rig = chain()
    rig.update(2, b.neighbor(1), b.neighbor(3, b.asla(b.delay(7))), b.neighbor(C2))
    rig.update(C2, b.alias(2), listed(3, b.asla(b.delay(9), tlv(18, "000005"))))
    attributes = rig.decision.analysis.source.areas[0].routers[2].links[1].attributes
    assert (attributes.delay_us, attributes.te_metric) == (7, 5)


def test_a_changed_metric_applies_at_once_without_losing_the_link():
    rig = chain()
    rig.update(2, b.neighbor(1), b.neighbor(3, metric=50), b.neighbor(C2))
    assert rig.routes()[P][0] == 60


def test_parallel_links_get_their_attributes_by_address_or_else_by_metric():
    rig, one, two = chain(), tlv(6, "0a000001"), tlv(6, "0a000002")
    rig.update(
        C2,
        b.alias(2),
        b.joins(128),
        listed(1),
        listed(3, one, RED, metric=1),
        listed(3, two, metric=5),
    )
    rig.update(2, b.neighbor(1), b.neighbor(3, metric=5), b.neighbor(3, metric=1), b.neighbor(C2))
    assert rig.routes()[P][0] == 15
    rig.update(
        2, b.neighbor(1), b.neighbor(3, one, metric=5), b.neighbor(3, two, metric=1), b.neighbor(C2)
    )
    assert rig.routes()[P][0] == 11


def test_when_one_of_two_alike_links_is_gone_the_survivor_may_be_the_red_one():
    rig = chain()
    rig.update(C2, b.alias(2), b.joins(128), listed(1), listed(3), listed(3, RED))
    assert rig.routes() == {}


LINK_ID, ADDRESS = tlv(4, "00000001 00000000"), tlv(6, "0a000001")
LEGACY_SRLG = tlv(138, b.node(3), "01 0a000001 0a000002 00000007")


@pytest.mark.parametrize(
    ("srlg_tlvs", "routed"),
    [
        ([tlv(238, b.node(3), b.X_BIT, [10], LINK_ID, "00000007")], False),
        ([tlv(238, b.node(3), b.X_BIT, [10], tlv(4, "00000002 00000000"), "00000007")], True),
        ([tlv(238, b.node(3), "010080", [10], LINK_ID, "00000007")], True),
        ([tlv(238, b.node(3), b.X_BIT, [0], "00000007")], True),
        ([LEGACY_SRLG], True),
        ([LEGACY_SRLG, tlv(238, b.node(3), "810010", [6], ADDRESS)], False),
    ],
)
def test_srlgs_apply_to_the_link_and_application_that_they_name(srlg_tlvs, routed):
    rig = chain(algorithms=[{"id": 128, "definition": {"exclude_srlgs": [7]}}])
    rig.update(2, b.neighbor(1), b.neighbor(3, LINK_ID, ADDRESS), b.neighbor(C2), *srlg_tlvs)
    assert (P in rig.routes()) == routed


def test_fragments_count_only_with_fragment_zero_and_in_order():
    rig = chain()
    rig.update(C3, b.prefix(P, metric=5), b.prefix("10.0.0.0/8"), fragment=1)
    assert rig.routes() == {P: (20, ["eth1"]), "10.0.0.0/8": (20, ["eth1"])}
    rig.update(C3, lifetime=0)
    assert rig.routes() == {}


def test_an_overloaded_transit_and_a_narrow_metric_are_read():
    rig = chain()
    narrow = tlv(2, "00", "07808080", b.node(3))
    rig.update(2, b.neighbor(1), narrow, b.neighbor(C2))
    assert rig.routes()[P][0] == 17
    rig.update(2, b.neighbor(1), narrow, b.neighbor(C2), flags=7)
    assert rig.routes() == {}


def test_a_prefix_that_is_also_a_locator_is_ignored_and_reported():
    rig = chain()
    rig.update(C3, b.prefix("2001:db8::/48"), fragment=1)
    assert "2001:db8::/48" in rig.routes()
    rig.update(2, tlv(27, "0000", b.prefix_entry("2001:db8::/48", algorithm=0)), fragment=1)
    assert "2001:db8::/48" not in rig.routes()
    assert "SRv6 locator" in rig.decision.algorithm_routes.conflicts[0].reason


def test_a_tie_breaks_on_the_id_on_the_wire():
    rig = chain()
    rig.update(3, b.capability(b.definition(128, metric=2)), fragment=1)
    assert Queries(rig.decision.analysis).algorithms()[0].defined_by == "0000.0000.0001"


def test_an_unsupported_winner_makes_the_router_withdraw_and_say_why():
    rig = chain()
    rig.update(3, b.capability(b.definition(128, tlv(99), priority=200)), fragment=1)
    assert (rig.routes(), rig.advertised().participation) == ({}, ())
    assert "from 0000.0000.0003, has unsupported sub-TLV 99" in rig.decision.refusals[128]
    rig.update(3, fragment=1, lifetime=0)
    assert (list(rig.routes()), rig.advertised().participation) == ([P], (("ip", {128}),))


def test_routers_that_share_a_hostname_are_named_by_id():
    rig = chain()
    for system, name in ((1, b"edge"), (2, b"localhost"), (3, b"localhost")):
        rig.update(system, tlv(137, name), fragment=1)
    assert sorted(rig.decision.analysis.names.of.values()) == [
        "0000.0000.0002",
        "0000.0000.0003",
        "edge",
    ]


def test_a_hello_makes_no_next_hop_without_the_hosts_adjacency():
    rig = chain()
    rig.hear(2, 3)
    rig.hear(3, 2, INITIALIZING)
    rig.hear(3, 2, to=77)
    assert rig.routes() == {P: (20, ["eth1"])}


def test_a_wrong_remote_address_in_the_hosts_lsp_moves_no_next_hop():
    rig = chain()
    rig.update(HOST, TO_COMPANION, b.neighbor(2, tlv(6, "0a000101"), tlv(8, "0a000163")))
    assert str(rig.computed()[0].next_hops[0].address) == "10.0.1.2"


def test_own_parallel_links_are_told_apart_by_their_subnets_metrics():
    rig = chain()
    rig.hear(2, 2)
    both = (TO_COMPANION, b.neighbor(2, metric=5), b.neighbor(2, metric=50))
    rig.update(HOST, *both)
    assert "eth1, eth2 have different metrics" in rig.problems()
    rig.update(HOST, *both, tlv(135, "00000032 18 0a0001", "00000005 18 0a0002"))
    assert (rig.routes(), rig.problems()) == ({P: (15, ["eth2"])}, "")


def test_a_link_is_withdrawn_on_carrier_loss_before_the_host_says_so():
    rig = chain()
    rig.set_interfaces(2, 3)
    rig.step()
    rig.wait(0.1)
    assert (rig.routes(), rig.advertised().neighbor_attributes) == ({}, ())


def test_a_speakers_topology_reaches_the_commands_whole():
    topology = chain().decision.analysis.source
    assert snapshot.decode(snapshot.encode(topology)) == topology


def test_a_topology_that_was_never_computed_hides_no_change_from_the_next():
    rig = chain()
    for system, tlvs in ((C3, [b.alias(3), b.joins(128), listed(2)]), (4, [b.neighbor(3)])):
        rig.companion.receive("flexalgo0", b.frame(rig.lsp(system, *tlvs)), rig.now)
        rig.companion.poll(rig.now)
        topology = rig.companion.take_topology()
    assert Prefix.parse(P) in rig.decision.algorithm_routes.entries
    assert decide(topology, rig.settings, rig.decision).algorithm_routes.entries == {}
    assert pickle.loads(pickle.dumps(topology)) == topology
