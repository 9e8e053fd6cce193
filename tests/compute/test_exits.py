"""Steered routes to prefixes that several routers advertise."""

import random
from dataclasses import replace
from itertools import pairwise

import networkx as nx
import pytest

from frr_flexalgo.compute.analysis import Analysis
from frr_flexalgo.compute.routing import destinations
from frr_flexalgo.config.topology_file import read_topology
from frr_flexalgo.model.topology import Protection
from tests import oracle
from tests.compute.test_steering import steered_prefixes
from tests.networks import Net, everywhere

FAR = "172.16.0.0/16"


def triangle():
    """The IGP goes from c to z through a, and the lowest delay from a to z through c."""
    net = Net("a c z", metric="delay").link("a", "z", delay_us=20_000).link("a", "c", delay_us=3000)
    return net.link("c", "z", delay_us=3000, metric=100)


def test_a_standby_gets_nothing_and_is_not_passed_through():
    net = triangle().steer(["ef"]).prefix("z", FAR, 0, metric=10).prefix("c", FAR, 0, metric=1000)
    (route,) = net.queries().routes(router="a")
    assert (route.cost, [hop.neighbor for hop in route.next_hops]) == (20_000, ["z"])


def test_a_standby_gets_nothing_while_the_main_router_does_not_steer():
    net = triangle().prefix("z", FAR, 0, metric=10).prefix("c", FAR, 0, metric=65_000)
    assert steered_prefixes(net.steer(["ef"], names="a c"), "a") == {}


@pytest.mark.parametrize(("nearest", "exit_router"), [("", "z"), ("a c", "z"), ("a c z", "c")])
def test_the_nearest_exit_is_taken_once_every_router_asks_for_it(nearest, exit_router):
    net = triangle().steer(["ef"]).prefix("z", FAR, 0).prefix("c", FAR, 0)
    net.router("a")["links"][1]["metric"] = 11
    for name in nearest.split():
        net.setting(name)["steer"]["exit"] = "nearest"
    assert steered_prefixes(net, "a") == {FAR: exit_router}


@pytest.mark.parametrize(
    ("prefix", "keys", "end"),
    [
        ("10.0.3.0/24", {"metric": 100, "link_subnet": True}, "c"),
        ("10.0.3.0/31", {"metric": 100}, "c"),
        ("2001:db8:3::/127", {"metric": 100}, "c"),
        ("10.0.3.0/24", {"metric": 100}, "z"),
        ("10.0.3.0/31", {"metric": 5}, "z"),
        ("10.0.3.1/32", {"metric": 100}, "z"),
    ],
)
def test_either_end_will_do_only_for_the_subnet_of_the_link_between_them(prefix, keys, end):
    net = triangle().steer(["ef"]).prefix("z", prefix, 0, **keys).prefix("c", prefix, 0, **keys)
    net.router("a")["links"][1]["metric"] = 11
    assert steered_prefixes(net, "a") == {prefix: end}


@pytest.mark.parametrize(("standby_metric", "end"), [(10, "c"), (1000, "z")])
def test_any_router_of_a_lan_will_do_unless_it_is_a_standby_there(standby_metric, end):
    net = triangle().steer(["ef"])
    net.router("a")["links"][1]["metric"] = 11
    for name, metric in (("z", 10), ("c", standby_metric)):
        net.lan("x", name, metric=metric, delay_us=50_000)
        net.prefix(name, "10.0.9.0/24", 0, metric=metric, link_subnet=True)
    assert steered_prefixes(net, "a") == {"10.0.9.0/24": end}


def test_an_aggregate_that_holds_the_address_of_a_link_is_not_its_subnet():
    net = triangle().steer(["ef"])
    net.router("a")["links"][1]["metric"] = 11
    for name in "cz":
        net.prefix(name, "10.0.0.0/22", 0, metric=100).prefix(name, "10.0.3.0/24", 0, metric=100)
    topology = read_topology(net)
    (area,) = topology.areas
    routers = {n: replace(r, addresses=(bytes([10, 0, 3, n]),)) for n, r in area.routers.items()}
    routes = Analysis(replace(topology, areas=(replace(area, routers=routers),))).routes_of(1)
    assert {r.prefix.length: r.next_hops[0].neighbor for r in routes} == {22: "z", 24: "c"}


def test_past_the_cap_every_router_leaves_out_the_same_sets_of_few_prefixes(monkeypatch):
    monkeypatch.setattr(destinations, "MAX_EXIT_SETS", 2)
    net = triangle().link("a", "c", metric=99, delay_us=9000).steer(["ef"])
    for number, metric in enumerate([1, 2, 3, 3]):
        net.prefix("z", f"172.16.{number}.0/24", 0).prefix(
            "c", f"172.16.{number}.0/24", 0, metric=metric
        )
    assert list(map(str, sorted(steered_prefixes(net, "a")))) == [
        f"172.16.{n}.0/24" for n in (0, 2, 3)
    ]


def test_a_prefix_that_a_border_router_takes_into_another_area_is_not_steered_past_it():
    net = everywhere("a b y z").link("a", "b", area=0).link("b", "z", area=0)
    net.link("a", "z", area=0, metric=50).link("b", "y", area=1, metric=1).steer(["ef"])
    assert steered_prefixes(net.prefix("z", FAR, 0), "a") == {FAR: "b"}
    assert steered_prefixes(net.prefix("y", FAR, 0), "a") == {}


@pytest.mark.parametrize("seed", range(40))
def test_a_backup_keeps_the_exits_and_does_not_come_back(seed):
    rng, names = random.Random(seed), [f"r{n}" for n in range(7)]
    net = Net(" ".join(names), metric="delay").steer(["ef"])
    for near, far in [
        *pairwise(names),
        *(rng.sample(names, 2) for _ in range(7)),
    ]:
        net.link(near, far, metric=rng.randint(1, 3), delay_us=rng.randint(1, 9))
    net.lan("x", " ".join(rng.sample(names, 3)), metric=2, delay_us=3)
    advertisers = {name: rng.randint(0, 1) for name in rng.sample(names, 2)}
    for name, metric in advertisers.items():
        net.prefix(name, FAR, 0, metric=metric)
    analysis, exits = net.analysis(), oracle.exits(net, advertisers)
    routes = [r for n in range(1, 8) for r in analysis.routes_of(n, protection=Protection.LFA)]
    graph = nx.MultiDiGraph(
        (r.router, hop.neighbor, {"over": hop.interface}) for r in routes for hop in r.next_hops
    )
    graph.add_nodes_from(names)
    for route in (route for route in routes if len(route.next_hops) == 1):
        (primary,) = route.next_hops

        def avoids(neighbor, router=route.router, over=primary.interface):
            passed = {neighbor} | nx.descendants(graph, neighbor)
            links = {link for *_, link in graph.out_edges(passed, data="over")}
            return router not in passed and (over != "on-x" or over not in links)

        possible = {
            (far, link["interface"])
            for near, far, link in oracle._edges(net)
            if near == route.router and link["interface"] != primary.interface
            if exits[far] <= exits[near] and avoids(far)
        }
        backups = {(hop.neighbor, hop.interface) for hop in route.backups}
        assert (backups <= possible, bool(backups)) == (True, bool(possible))
