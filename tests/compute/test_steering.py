"""Steered routes, against networkx and against a walk of packets by each router's own table."""

import random
from collections import defaultdict
from copy import deepcopy
from dataclasses import replace
from itertools import product

import networkx as nx
import pytest

from frr_flexalgo.compute.decision import decide
from frr_flexalgo.config.settings_file import read_settings
from frr_flexalgo.config.topology_file import read_topology
from frr_flexalgo.model.prefix import Prefix
from frr_flexalgo.model.results import Forwarding
from frr_flexalgo.model.topology import SteeringException
from tests import oracle
from tests.compute.test_following_changes import changed_area, network, one_metric_changed
from tests.networks import Net, everywhere, random_network

CLASSES = (0, 34, 46)


def random_steering(seed):
    """Random routers steer random classes, into either of two algorithms."""
    rng, net = random.Random(seed), random_network(seed, lowest_metric=seed % 2)
    net.algorithm(129, metric="te")
    usual = rng.choice([{128: "all"}, {128: [46], 129: [34]}, {128: [0, 34, 46]}])
    for number, router in enumerate(net["routers"]):
        router["prefixes"] = [{"prefix": f"10.0.{number}.0/24", "algorithm": 0}]
        if rng.random() < 0.3:
            net.prefix(router["name"], "192.0.2.0/24", 0, metric=rng.choice([0, 1, 2, 1000]))
        odd = rng.choice([{}, {129: "all"}, {128: [34], 129: [46]}, {128: [46]}])
        for algorithm, dscp in (odd if rng.random() < 0.25 else usual).items():
            if net.setting(router["name"], algorithm)["dataplanes"]:
                net.steer(dscp, algorithm, router["name"])
                if seed % 5 == 0:
                    net.setting(router["name"], algorithm)["steer"]["exit"] = "nearest"
    return net


def algorithm_for(router, dscp):
    for entry in router["algorithms"]:
        steered = entry.get("steer", {}).get("dscp", [])
        if steered == "all" or dscp in steered:
            return entry["id"]
    return None


def as_an_algorithm(net, algorithm, takes_part):
    """The network with its ordinary prefixes in an algorithm, which the oracle can route."""
    seen = deepcopy(dict(net))
    for router in seen["routers"]:
        for entry in router["algorithms"]:
            entry["dataplanes"] = ["ip"] if takes_part(router) else []
        for entry in router["prefixes"]:
            entry["algorithm"] = algorithm
    return seen


def igp_routes(net):
    plain = deepcopy(dict(net))
    for router in plain["routers"]:
        router["algorithms"] = [{"id": 128, "definition": {}}]
    plain = as_an_algorithm(plain, 128, lambda _: True)
    return {router["name"]: oracle.routes(plain, router["name"]) for router in net["routers"]}


@pytest.mark.parametrize("seed", range(120))
def test_no_packet_loops_and_each_arrives_if_the_igp_would_deliver_it(seed):
    net = random_steering(seed)
    routes, by_igp = list(net.queries().routes(all_routers=True)), igp_routes(net)
    advertisers = defaultdict(dict)
    for router in net["routers"]:
        for entry in router["prefixes"]:
            advertisers[entry["prefix"]][router["name"]] = entry.get("metric", 0)
    for dscp in CLASSES:
        steered = {
            (r.router, str(r.prefix)): (r.cost, {(h.neighbor, h.interface) for h in r.next_hops})
            for r in routes
            if dscp in r.dscp
        }
        expected = {}
        for algorithm in (128, 129):
            seen = as_an_algorithm(net, algorithm, lambda r: algorithm_for(r, dscp) == algorithm)  # noqa: B023
            for name, (prefix, owners) in product(by_igp, advertisers.items()):
                if route := oracle.steered_route(
                    seen, name, algorithm, owners, nearest=not seed % 5
                ):
                    expected[name, prefix] = route
        if seed % 2:  # Across zero metrics the product keeps fewer next hops than the oracle.
            assert steered == expected
        for prefix, owners in advertisers.items():
            graph = nx.DiGraph()
            for name, table in by_igp.items():
                # The oracle's IGP is not loop-free across zero metrics, so there it is left out.
                _, hops = steered.get((name, prefix)) or (seed % 2 and table.get(prefix)) or (0, ())
                graph.add_edges_from((name, neighbor) for neighbor, _ in hops)
            assert nx.is_directed_acyclic_graph(graph)
            assert {name for name in graph if not graph.out_degree(name)} <= owners.keys()


def steered_prefixes(net, name):
    return {
        str(r.prefix): r.next_hops[0].neighbor for r in net.queries().routes(router=name) if r.dscp
    }


def test_a_default_route_is_steered_and_a_link_local_prefix_is_not():
    net = everywhere("a b").link("a", "b").steer(["ef"])
    net.prefix("b", "0.0.0.0/0", 0).prefix("b", "169.254.250.2/32", 0).prefix("b", "10.2.0.0/16", 0)
    assert steered_prefixes(net, "a") == {"0.0.0.0/0": "b", "10.2.0.0/16": "b"}


def test_a_router_that_has_a_prefix_in_level_1_does_not_steer_it_through_level_2():
    """a's packets follow IS-IS in level 1, through b. b must not send them back in level 2."""
    net = Net("a b d", exclude=["red"]).link("a", "b").link("b", "d", affinity=["red"])
    net.steer(["ef"]).prefix("d", "192.0.2.0/24", 0).router("d")["level"] = "1"
    net.router("a")["algorithms"][0]["definition"] = {"exclude": ["red"]}
    topology = read_topology(net)
    level_2, level_1 = topology.areas
    prefix = Prefix.parse("192.0.2.0/24")
    repeats = replace(level_2.routers[1], ordinary_prefixes=(prefix,), ordinary_metrics=(20,))
    areas = replace(level_2, routers={**level_2.routers, 1: repeats}), level_1
    decision = decide(replace(topology, areas=areas, local=2), settings_for("none", "fall-back"))
    assert by_class(decision) == {34: {}, 46: {}}


def by_class(decision):
    return {dscp: one.entries for table, one in decision.tables.items() for dscp in table.classes}


def settings_for(protection, no_path):
    steering = {"steer": {"dscp": [34, 46]}, "no_path": no_path, "protection": protection}
    own = [{"prefix": "198.51.100.1/32", "algorithm": 128}]
    document = {"algorithms": [{"id": 128, **steering}], "prefixes": own}
    return read_settings({"igp": {"protocol": "isis"}, **document})


def with_ordinary_prefixes(router, rng, local):
    def some_prefix():
        return Prefix.masked(4, rng.randrange(2, 12) << 24, rng.choice([6, 8, 8]))

    prefixes = tuple(some_prefix() for _ in range(rng.randrange(3)))
    exceptions = [SteeringException(some_prefix(), rng.random() < 0.3)] * (rng.random() < 0.15)
    classes = [34, 46] if router.id == local or rng.random() < 0.8 else rng.sample([34, 46], 1)
    return replace(
        router,
        ordinary_prefixes=prefixes,
        ordinary_metrics=tuple(rng.randrange(3) for _ in prefixes),
        steering=frozenset((128, dscp) for dscp in classes),
        exceptions=tuple(exceptions),
    )


@pytest.mark.parametrize("kind", ["dense", "sparse", "sparse zeros", "levels", "areas"])
@pytest.mark.parametrize("seed", range(12))
def test_following_changes_gives_the_steered_routes_that_computing_afresh_gives(kind, seed):
    rng, first = random.Random(seed), network(seed, kind)
    settings = settings_for(["none", "lfa", "remote-lfa"][seed % 3], "drop" if seed % 2 else "auto")
    local = rng.choice([router for area in first.areas for router in area.routers])

    def edited(area, chance):
        routers = {
            number: with_ordinary_prefixes(router, rng, local) if rng.random() < chance else router
            for number, router in area.routers.items()
        }
        subnets = {s: (Prefix(4, rng.randrange(10, 13) << 24, 8),) for s in area.segments}
        return replace(area, routers=routers, segment_prefixes=subnets)

    first = topology = replace(first, areas=tuple(edited(a, 1) for a in first.areas), local=local)
    decision = decide(topology, settings)
    for _ in range(10):
        at = rng.randrange(len(first.areas))
        area = topology.areas[at]
        if area.routers and rng.random() < 0.6:
            area = edited(area, 0.15) if rng.random() < 0.6 else one_metric_changed(area, rng)
        else:
            area = changed_area(area, first.areas[at], rng, local)
        topology = replace(topology, areas=(*topology.areas[:at], area, *topology.areas[at + 1 :]))
        decision, afresh = decide(topology, settings, decision), decide(topology, settings)
        assert (by_class(decision), decision.tunnels) == (by_class(afresh), afresh.tunnels)
        listed = list(decision.analysis.routes_of(local))
        for dscp, table in by_class(decision).items():
            assert table == {r.prefix: Forwarding.of(r) for r in listed if dscp in r.dscp}
        for routes in decision.tables.values():
            assert seed % 2 == 0 or routes.entries.keys() <= routes.last_resorts.routes.keys()
        assert last_resorts(decision, afresh) == last_resorts(afresh, decision)


def last_resorts(decision, other):
    """Those of each class and of the algorithms' table, less what either has lost sight of."""
    tables = *decision.tables.values(), *other.tables.values()
    lost = {p for routes in tables for p in routes.last_resorts.lost}
    return {
        dscp: {p: kind for p, kind in routes.last_resorts.routes.items() if p not in lost}
        for table, routes in decision.tables.items()
        for dscp in table.classes or [None]
    }


def test_a_class_shares_its_algorithms_spf_only_while_every_router_steers_it():
    net = Net("a b c d").chain("a b d").chain("a c d", metric=30).steer(["ef"])
    by_all = replace(read_topology(net.prefix("d", "192.0.2.0/24", 0)), local=1)
    (area,) = by_all.areas
    routers = {**area.routers, 2: replace(area.routers[2], steering=frozenset())}
    but_b = replace(by_all, areas=(replace(area, routers=routers),))
    algorithms = [{"id": 128, "steer": {"dscp": ["ef"]}}]
    settings, decision = (
        read_settings({"igp": {"protocol": "isis"}, "algorithms": algorithms}),
        None,
    )
    for topology, neighbor in ((by_all, "b"), (but_b, "c"), (by_all, "b")):
        decision = decide(topology, settings, decision)
        unsteered, steered = decision.tables.values()
        assert steered.entries[Prefix.parse("192.0.2.0/24")].next_hops[0].neighbor == neighbor
        assert (steered.rib.spf[0, 128] is unsteered.rib.spf[0, 128]) == (topology is by_all)
