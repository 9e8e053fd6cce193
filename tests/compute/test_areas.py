from dataclasses import replace

import networkx as nx
from hypothesis import given, settings
from hypothesis import strategies as st

from frr_flexalgo.compute.analysis import Analysis
from frr_flexalgo.config.topology_file import read_topology
from tests.networks import Net, everywhere, random_areas

P = "192.0.2.1/32"


def test_an_intra_area_route_wins_over_a_cheaper_inter_area_one():
    net = everywhere("x y p").link("x", "y", metric=1).link("x", "p", area=1, metric=99)
    assert net.link("y", "p", area=2, metric=1).prefix("p", P).routes("x") == {P: (99, ["to-p"])}


def test_a_border_router_that_takes_no_part_carries_nothing():
    net = everywhere("a x p").link("a", "x").link("x", "p", area=1).prefix("p", P)
    assert net.routes("a") == {P: (20, ["to-x"])}
    net.setting("x")["dataplanes"] = []
    assert net.routes("a") == {}


def test_a_definition_stays_in_its_area_unless_its_scope_is_the_domain():
    for scope, routed in (("area", False), ("domain", True)):
        net = Net("a x p", scope=scope).link("a", "x").link("x", "p", area=1).prefix("p", P)
        assert (P in net.routes("a")) == routed


def test_type_1_wins_over_type_2_and_type_2_goes_by_its_own_metric_first():
    net = everywhere("a near far").link("a", "near", metric=1).link("a", "far", metric=50)
    net.prefix("near", P, external=2, metric=2).prefix("far", P, external=2, metric=1)
    assert net.routes("a")[P][1] == ["to-far"]
    net.router("near")["prefixes"][0].update(external=1, metric=9999)
    assert net.routes("a") == {P: (10000, ["to-near"])}


def test_a_forwarding_address_must_be_reachable_in_the_algorithm():
    net = everywhere("a e f").link("a", "e").link("a", "f", metric=3)
    net.prefix("e", P, external=1, metric=1, forwarding_address="10.0.0.9")
    assert net.routes("a") == {}
    assert net.prefix("f", "10.0.0.0/24").routes("a")[P] == (4, ["to-f"])
    (route,) = net.queries().routes(router="f")
    assert str(route.next_hops[0].address) == "10.0.0.9"


def test_an_asbr_gets_an_ipfaam_only_in_areas_where_the_host_summarises_it():
    net = everywhere("a x e f").link("a", "x").link("x", "e", area=1).link("x", "f", area=2)
    topology = read_topology(net.prefix("e", P, external=1))
    backbone, *others = topology.areas

    def areas_with_ipfaam(topology):
        announced = Analysis(topology).announcements(2)
        return [area for area, one in announced.items() if one.boundary_metrics]

    assert areas_with_ipfaam(topology) == ["0.0.0.0", "0.0.0.2"]
    routers = {**backbone.routers, 2: replace(backbone.routers[2], boundary_routers=())}
    unsummarised = replace(topology, areas=(replace(backbone, routers=routers), *others))
    assert areas_with_ipfaam(unsummarised) == ["0.0.0.2"]


def test_a_conflict_between_areas_settles():
    net = everywhere("x y m p q").algorithm(129, scope="domain").chain("x m y")
    net.link("x", "p", area=1).link("y", "q", area=2).prefix("p", P).prefix("q", P, 129)
    assert net.routes("m") == net.routes("x") == {}
    assert "different algorithms" in net.queries().ignored_prefixes("m")[0].reason


@settings(max_examples=60)
@given(st.integers(0, 2**32))
def test_forwarding_across_areas_never_loops_or_ends_short(seed):
    net = random_areas(seed)
    routes = list(net.queries().routes(all_routers=True))
    forwarding = nx.DiGraph(
        ((r.router, str(r.prefix)), (h.neighbor, str(r.prefix)))
        for r in routes
        for h in r.next_hops
    )
    assert nx.is_directed_acyclic_graph(forwarding)
    owners = {
        (router["name"], p["prefix"]) for router in net["routers"] for p in router["prefixes"]
    }
    assert {end for end in forwarding if not forwarding.out_degree(end)} <= owners
