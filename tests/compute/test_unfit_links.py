"""A link that is costed out or lossy is a last resort."""

import random

import pytest

from tests import oracle
from tests.compute.test_against_references import computed
from tests.networks import Net, random_network, with_kinds

P = "192.0.2.1/32"
LOSSY = {"measured": {"loss_percent": 20, "lossy": True}}


def triangle(metric="delay", **quick):
    net = Net("a c z", metric=metric).prefix("z", P).link("a", "z", metric=90, delay_us=20_000)
    return net.link("a", "c", delay_us=3000).link("c", "z", delay_us=3000, **quick)


def way(net):
    return net.routes("a")[P][1]


@pytest.mark.parametrize("metric", ["delay", "igp"])
@pytest.mark.parametrize("unfit", [{"metric": 2**24 - 2}, LOSSY])
def test_an_unfit_link_is_used_only_if_there_is_no_other_path(metric, unfit):
    assert way(triangle(metric)) == ["to-c"]
    net = triangle(metric)
    net.router("c")["links"][1] |= unfit
    assert way(net) == ["to-z"]
    net.router("a")["links"].pop(0)
    net.router("z")["links"].pop(0)
    assert way(net) == ["to-c"]


def test_the_maximum_metric_reserves_a_link_and_ospfs_highest_is_ordinary_in_isis():
    for metric in (2**24 - 1, 65535):
        net = triangle()
        net.router("c")["links"][1]["metric"] = metric
        assert way(net) == ["to-c"]


def test_in_ospf_a_link_of_cost_65535_is_unfit():
    net = triangle()
    net["areas"] = [{"id": 0}]
    net.router("c")["links"][1]["metric"] = 65535
    assert way(net) == ["to-z"]


def test_the_rule_waits_for_every_router_of_the_algorithm_since_others_would_send_back():
    assert way(with_kinds(triangle(**LOSSY), native="c")) == ["to-c"]
    net = triangle(**LOSSY)
    net.router("c")["uses_unfit_links"] = True
    assert way(net) == ["to-c"]


@pytest.mark.parametrize("seed", range(40))
def test_routes_over_unfit_links_are_those_of_networkx(seed):
    net, rng = random_network(seed), random.Random(seed)
    for link in (link for router in net["routers"] for link in router["links"]):
        link |= rng.choice([{}, {}, {}, LOSSY, {"metric": 2**24 - 2}])
    for name, table in computed(net).items():
        assert table == oracle.routes(net, name)
