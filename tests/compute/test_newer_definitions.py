import pytest

from tests.networks import Net

P = "192.0.2.1/32"


def pair(link, **definition):
    return Net("a b", **definition).link("a", "b", **link).prefix("b", P)


@pytest.mark.parametrize(
    ("definition", "link", "cost"),
    [
        ({"min_bandwidth": "10G"}, {"bandwidth": "10G"}, 10),
        ({"min_bandwidth": "10G"}, {"bandwidth": 9_999_999_999}, None),
        ({"min_bandwidth": "10G"}, {}, 10),
        ({"max_delay_us": 5}, {"delay_us": 5}, 10),
        ({"max_delay_us": 0}, {"delay_us": 1}, None),
        ({"max_delay_us": 0}, {}, 10),
        ({"exclude_reverse": ["red"]}, {"back": {"affinity": ["red"]}}, None),
        ({"exclude_reverse": ["red"]}, {"affinity": ["red"], "back": {"affinity": []}}, 10),
        ({"include_any_reverse": [1, 2]}, {"back": {"affinity": [2]}}, 10),
        ({"include_any_reverse": [1, 2]}, {}, None),
        ({"include_all_reverse": [1, 2]}, {"back": {"affinity": [2]}}, None),
        ({"metric": "type-200"}, {"metrics": {"type-200": 7, "type-201": 9}}, 7),
        ({"metric": "type-200"}, {"metrics": {"type-201": 9}}, None),
    ],
)
def test_the_constraints_of_rfc_9843_and_rfc_9917(definition, link, cost):
    assert pair(link, **definition).routes("a").get(P, [None])[0] == cost


REFERENCE = {"reference_bandwidth": "1000G"}
STEPS = {
    "bandwidth_thresholds": [
        {"bandwidth": "30G", "metric": 50},
        {"bandwidth": "10G", "metric": 100},
    ]
}


@pytest.mark.parametrize(
    ("definition", "link", "cost"),
    [
        (REFERENCE, {"bandwidth": "30G"}, 33),
        (REFERENCE, {"bandwidth": "2T"}, 1),
        (REFERENCE, {"bandwidth": 0}, 2**24 - 1),
        (REFERENCE, {}, None),
        (REFERENCE, {"bandwidth": "30G", "metrics": {"bandwidth": 5}}, 5),
        (REFERENCE | {"granularity_bandwidth": "20G"}, {"bandwidth": "119G"}, 10),
        (REFERENCE | {"granularity_bandwidth": "20G"}, {"bandwidth": "10G"}, 100),
        (STEPS, {"bandwidth": "9G"}, 4_261_412_864),
        (STEPS, {"bandwidth": "10G"}, 100),
        (STEPS, {"bandwidth": "30G"}, 50),
        (STEPS, {}, None),
        ({}, {"bandwidth": "10G"}, None),
    ],
)
def test_the_bandwidth_metric(definition, link, cost):
    assert pair(link, metric="bandwidth", **definition).routes("a").get(P, [None])[0] == cost


GROUPED = {"metric": "bandwidth", "group_parallel_links": True, **REFERENCE}


@pytest.mark.parametrize("constraint", [{"exclude": ["red"]}, {"min_bandwidth": "20G"}])
def test_grouped_parallel_links_share_the_bandwidth_of_all_even_of_pruned_ones(constraint):
    net = pair({"bandwidth": "40G"}, **GROUPED, **constraint).link("a", "b", bandwidth="50G")
    net.link("a", "b", bandwidth="10G", affinity=["red"])
    assert net.routes("a") == {P: (10, ["to-b", "to-b-2"])}


def test_in_a_group_advertised_metrics_count_only_if_every_link_has_one_even_a_pruned_one():
    net = pair({"bandwidth": "40G", "metrics": {"bandwidth": 7}}, **GROUPED, exclude=["red"])
    net.link("a", "b", bandwidth="50G", metrics={"bandwidth": 3})
    assert net.routes("a") == net.link("a", "b", unlisted=True).routes("a") == {P: (3, ["to-b-2"])}
    net.link("a", "b", bandwidth="10G", affinity=["red"])
    assert net.routes("a") == {P: (10, ["to-b", "to-b-2"])}


def test_a_grouped_link_without_a_bandwidth_is_pruned_and_thresholds_take_the_groups_sum():
    net = pair({"bandwidth": "20G"}, metric="bandwidth", group_parallel_links=True, **STEPS)
    net.link("a", "b").link("a", "b", bandwidth="10G")
    assert net.routes("a") == {P: (50, ["to-b", "to-b-3"])}


@pytest.mark.parametrize(("definition", "bandwidth"), [(REFERENCE, 1), (STEPS, "9G")])
def test_the_highest_bandwidth_metric_of_ospf_has_32_bits(definition, bandwidth):
    net = pair({"bandwidth": bandwidth, "area": 0}, metric="bandwidth", **definition)
    assert net.routes("a")[P][0] == 2**32 - 1


@pytest.mark.parametrize(("link", "highest"), [({}, 2**24 - 1), ({"area": 0}, 2**32 - 1)])
def test_a_link_with_the_highest_generic_metric_is_a_last_resort(link, highest):
    net = pair({"metrics": {"type-200": highest}, **link}, metric="type-200")
    assert net.routes("a") == {P: (highest, ["to-b"])}
    net.link("a", "b", metrics={"type-200": highest - 1}, **link)
    assert net.routes("a") == {P: (highest - 1, ["to-b-2"])}


def test_the_reverse_of_a_parallel_link_is_its_own_and_of_a_segment_the_receivers():
    net = pair({"back": {"affinity": ["red"]}}, exclude_reverse=["red"]).link("a", "b")
    assert net.routes("a")[P][1] == ["to-b-2"]
    net = (
        Net("a b c", exclude_reverse=["red"])
        .lan("x", "a b", affinity=["red"])
        .lan("x", "c")
        .prefix_everywhere()
    )
    assert list(net.routes("a")) == ["10.128.0.3/32", "2001:db8:128::3/128"]
