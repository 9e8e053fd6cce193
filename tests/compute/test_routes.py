import pytest

from frr_flexalgo.model.results import NotFoundError
from tests.networks import Net

P = "192.0.2.1/32"


def triangle(direct, **definition):
    """From a to c: directly at cost 10, or through b at cost 20."""
    everything = {"affinity": ["blue", "green"], "delay_us": 10, "te_metric": 10}
    net = Net("a b c", **definition).chain("a b c", **everything)
    return net.link("a", "c", **direct).prefix("c", P)


@pytest.mark.parametrize(
    ("definition", "direct", "kept"),
    [
        ({}, {}, True),
        ({"exclude": ["red"]}, {"affinity": ["red", "blue"]}, False),
        ({"exclude": [1023]}, {"affinity": [1023]}, False),
        ({"exclude": [64]}, {"affinity": [0, 32]}, True),
        ({"include_any": ["red", "blue"]}, {"affinity": ["red"]}, True),
        ({"include_any": ["red", "blue"]}, {}, False),
        ({"include_any": []}, {}, True),
        ({"include_all": ["blue", "green"]}, {"affinity": ["green"]}, False),
        ({"include_all": ["blue", "green"]}, {"affinity": [0, 40, 100]}, True),
        ({"exclude_srlgs": [2**32 - 1]}, {"srlgs": [1, 2**32 - 1]}, False),
        ({"exclude_srlgs": [2]}, {"srlgs": [1]}, True),
        ({"metric": "delay"}, {"te_metric": 10}, False),
        ({"metric": "delay"}, {"delay_us": 10}, True),
        ({"metric": "te"}, {"delay_us": 10}, False),
        ({"metric": "te"}, {"te_metric": 10, "metric": 2**24 - 1}, True),
    ],
)
def test_a_link_is_pruned_just_when_a_rule_says_so(definition, direct, kept):
    assert triangle(direct, **definition).routes("a")[P] == (
        (10, ["to-c"]) if kept else (20, ["to-b"])
    )


def test_pruning_one_direction_leaves_the_other():
    net = triangle({"back": {"affinity": ["red"]}}, exclude=["red"]).prefix("a", "192.0.2.2/32")
    assert net.routes("a")[P] == (10, ["to-c"])
    assert net.routes("c")["192.0.2.2/32"] == (20, ["to-b"])


def test_a_link_that_the_far_router_does_not_list_is_unused():
    net = Net("a b c").chain("a b c").prefix("c", P)
    net.router("a")["links"].append({"to": "c"})
    assert net.routes("a") == {P: (20, ["to-b"])}


def test_a_maximum_metric_link_is_no_last_resort_but_passes_the_two_way_check():
    net = Net("a b").link("a", "b", back={"metric": 2**24 - 1}).prefix_everywhere()
    net.setting("b")["definition"] = {}
    assert net.routes("a")["10.128.0.2/32"] == (10, ["to-b"])
    assert net.routes("b") == {}


def drained(**definition):
    """The IGP leads to x but not on from it. The quick way from a to b is through x."""
    net = Net("a x b", metric="delay", **definition).link("a", "b", delay_us=100).prefix("b", P)
    for name in "ab":
        net.link(name, "x", delay_us=1, back={"metric": 2**24 - 1})
    return net


def test_the_maximum_igp_metric_has_no_say_in_a_delay_algorithm():
    net = drained()
    assert (net.routes("a"), net.routes("x")) == ({P: (2, ["to-x"])}, {P: (1, ["to-b"])})


def test_a_delay_algorithm_joins_routers_that_the_igp_does_not():
    net = Net("a b", metric="delay").link("a", "b", delay_us=5, metric=2**24 - 1)
    net.prefix_everywhere()
    assert net.routes("a")["10.128.0.2/32"] == (5, ["to-b"])
    assert net.routes("b")["10.128.0.1/32"] == (5, ["to-a"])


def test_a_definition_from_beyond_a_maximum_metric_link_loses_to_any_that_the_igp_reaches():
    net = Net("far a", metric="delay", priority=255).link("far", "a", metric=2**24 - 1)
    assert net.queries().algorithms(router="a")[0].defined_by == "far"
    net.setting("a")["definition"] = {"priority": 0}
    assert net.queries().algorithms(router="a")[0].defined_by == "a"
    del net.setting("a")["definition"]
    net.setting("far")["definition"] = {"metric": "igp"}
    assert net.queries().algorithms(router="a")[0].defined_by is None


@pytest.mark.parametrize(("own", "route"), [("delay", (2, ["to-x"])), ("te", (100, ["to-b"]))])
def test_a_maximum_metric_link_is_pruned_if_an_end_elects_another_definition(own, route):
    net = Net("a x b", metric="delay", priority=200).link("a", "b", delay_us=100).prefix("b", P)
    net.chain("a x b", delay_us=1, metric=2**24 - 1)
    net.setting("x")["definition"] = {"metric": own}
    assert net.routes("a") == {P: route}


@pytest.mark.parametrize("metric", ["igp", "delay"])
def test_a_drained_router_elects_as_its_neighbours_do(metric):
    net = drained(priority=200)
    net.setting("a")["definition"]["metric"] = metric
    net.setting("x")["definition"] = {"metric": "te"}
    (elected,) = net.queries().algorithms(router="x")
    assert (elected.defined_by, elected.participants["ip"]) == ("a", ("a", "b", "x"))


def test_participation_in_another_dataplane_does_not_count():
    net = Net("a b c").chain("a b c").prefix("b", "192.0.2.2/32").prefix("c", P)
    net.setting("b")["dataplanes"] = ["soft", "sr-mpls"]
    assert net.routes("a") == net.routes("b") == {}


def test_parallel_links_are_judged_one_by_one():
    net = Net("a b", exclude=["red"]).prefix("b", P)
    net.link("a", "b").link("a", "b", affinity=["red"]).link("a", "b").link("a", "b", metric=11)
    assert net.routes("a") == {P: (10, ["to-b", "to-b-3"])}


def test_a_segment_is_crossed_with_the_senders_metric_and_attributes():
    net = Net("a b", metric="delay", include_any=["blue"]).prefix_everywhere()
    net.lan("x", "a", delay_us=7, affinity=["blue"]).lan("x", "b")
    (route, _) = net.queries().routes(router="a")
    assert (route.cost, route.next_hops[0].neighbor) == (7, "b")
    assert net.routes("b") == {}


def test_an_overloaded_router_is_a_source_and_a_destination_but_no_transit():
    net = Net("b a c").chain("a b c").prefix_everywhere()
    net.router("b")["overload"] = True
    assert {"10.128.0.1/32", "2001:db8:128::1/128"} == net.routes("a").keys()
    assert len(net.routes("b")) == 4


def test_routers_joined_by_a_zero_metric_do_not_point_at_each_other():
    net = Net("a b c").link("a", "b", metric=0).link("a", "c").link("b", "c").prefix("c", P)
    assert net.routes("a") == net.routes("b") == {P: (10, ["to-c"])}


def test_a_zero_metric_in_one_direction_is_an_equal_cost_path():
    net = Net("a b c").link("a", "b", metric=0, back={"metric": 1}).chain("a c b").prefix("c", P)
    assert net.routes("a") == {P: (10, ["to-b", "to-c"])}


def test_costs_saturate_while_the_shorter_path_still_wins():
    net = Net("a b c", metric="te").chain("a b c", te_metric=2**32 - 1).prefix("c", P, metric=5)
    net.link("a", "c", te_metric=2**32 - 1)
    assert net.routes("a") == net.routes("b") == {P: (2**32 - 1, ["to-c"])}


def test_anycast_goes_to_the_nearest_advertisers():
    net = Net("a b c d").link("a", "b").link("a", "c", metric=5).link("a", "d", metric=1)
    net.prefix("b", P).prefix("c", P, metric=5).prefix("d", P, metric=10)
    assert net.routes("a") == {P: (10, ["to-b", "to-c"])}
    assert net.routes("d") == {}


def test_a_definition_wins_by_priority_then_by_numeric_id():
    net = Net("a b c").chain("a b c")
    for name, router_id, priority in (
        ("a", "10.0.0.200", 9),
        ("b", "9.0.0.1", 10),
        ("c", "10.0.0.1", 10),
    ):
        net.router(name)["id"] = router_id
        net.setting(name).update(definition={"priority": priority})
    net.setting("c")["dataplanes"] = []
    (algorithm,) = net.queries().algorithms()
    assert (algorithm.defined_by, algorithm.participants["ip"]) == ("c", ("a", "b"))


def test_a_router_that_the_igp_cannot_reach_has_no_say():
    net = Net("gone a b", priority=255, metric="te").link("a", "b").prefix("b", P)
    net.prefix("gone", P, algorithm=0).setting("a")["definition"] = {"priority": 0}
    assert net.routes("a") == {P: (10, ["to-b"])}
    assert net.queries().algorithms()[0].defined_by == "a"
    assert net.queries().algorithms(router="gone")[0].defined_by == "gone"


def test_without_a_definition_nobody_takes_part():
    net = Net("a b").link("a", "b").prefix("b", P)
    del net.setting("a")["definition"]
    (algorithm,) = net.queries().algorithms()
    assert (algorithm.defined_by, algorithm.participants["ip"], net.routes("a")) == (None, (), {})


@pytest.mark.parametrize(
    ("router", "algorithm", "routed", "reason"),
    [
        ("b", 0, False, "ignored: b advertises it as an ordinary prefix, which wins"),
        ("b", 129, False, "ignored: advertised in different algorithms (128 by c, 129 by b)"),
        ("c", 129, True, "c advertises it more than once; only the first counts"),
    ],
)
def test_conflicting_prefixes_are_set_aside_with_a_reason(router, algorithm, routed, reason):
    net = Net("a b c").chain("a b c").algorithm(129).prefix("c", "2001:db8::/32")
    net.prefix(router, "2001:0DB8:0::/32", algorithm, metric=1)
    assert net.routes("a") == ({"2001:db8::/32": (20, ["to-b"])} if routed else {})
    assert [ignored.reason for ignored in net.queries().ignored_prefixes()] == [reason]


def test_a_covering_ordinary_prefix_suppresses_nothing():
    net = Net("a b").link("a", "b").prefix("b", P).prefix("b", "192.0.2.0/24", algorithm=0)
    assert list(net.routes("a")) == [P]


def test_a_router_is_found_by_name_or_id_and_a_misspelling_gets_a_hint():
    net = Net("paris vienna").link("paris", "vienna").prefix("vienna", P)
    net.router("paris")["id"] = "00ab.0000.0001"
    assert net.routes("00AB.0000.0001") == net.routes("paris") != {}
    with pytest.raises(NotFoundError, match='did you mean "paris"'):
        net.routes("pairs")
