"""The MUSTs that are not met, each with the harm that meeting it would do."""

import networkx as nx

from frr_flexalgo.compute.routing import inter_area, prefixes
from frr_flexalgo.insight import network
from tests import oracle
from tests.networks import Net, everywhere

P = "192.0.2.1/32"
ALL_ONES = 2**32 - 1


def test_ignoring_the_definition_of_an_algorithm_it_is_not_in_would_stop_a_router_leaking_it():
    """x takes no part, and is the only way for the definition of m into level 1."""
    net = Net("m x a b").chain("m x a b").prefix("b", P)
    for name, level in zip("mxab", ["2", "1-2", "1", "1"], strict=True):
        net.router(name)["level"] = level
    net.setting("x").update(dataplanes=[], leak_down=["definition"])
    assert net.routes("a") == {P: (10, ["to-b"])}
    net.setting("x")["leak_down"] = []
    assert net.routes("a") == {}


def test_comparing_saturated_costs_would_loop():
    net = Net("a b c", metric="te").chain("a b c a", te_metric=ALL_ONES).prefix("c", P)
    saturated = nx.DiGraph()
    for name in "ab":
        graph = oracle.pruned_graph(net, name, 128)
        onward = nx.shortest_path_length(graph, target="c", weight="weight")
        costs = {
            neighbor: min(weight + onward[neighbor], ALL_ONES)
            for _, neighbor, weight in graph.out_edges(name, data="weight")
        }
        saturated.add_edges_from((name, n) for n in costs if costs[n] == min(costs.values()))
    assert not nx.is_directed_acyclic_graph(saturated)
    assert net.routes("a") == net.routes("b") == {P: (ALL_ONES, ["to-c"])}


def test_advertising_a_saturated_cost_would_make_the_prefix_unreachable(monkeypatch):
    net = Net("a x p", metric="te", scope="domain").link("a", "x", te_metric=1)
    net.link("x", "p", area=1, te_metric=ALL_ONES).prefix("p", P, metric=5)
    assert net.routes("a") == {P: (ALL_ONES, ["to-x"])}
    monkeypatch.setattr(inter_area, "_metric", lambda route: min(int(route.cost), ALL_ONES))
    assert net.routes("a") == {}


def test_ignoring_every_advertisement_of_a_conflict_between_areas_would_never_settle(monkeypatch):
    net = everywhere("x y m p q").algorithm(129, scope="domain").chain("x m y")
    net.link("x", "p", area=1).link("y", "q", area=2).prefix("p", P).prefix("q", P, 129)

    def in_conflict_after(rounds):
        monkeypatch.setattr(network, "_MAX_ROUNDS", rounds)
        return bool(net.queries().ignored_prefixes("m"))

    assert [in_conflict_after(rounds) for rounds in range(5, 9)] == [True] * 4
    monkeypatch.setattr(prefixes, "_is_originated", lambda origin: False)
    assert [in_conflict_after(rounds) for rounds in range(5, 9)] == [True, False] * 2
