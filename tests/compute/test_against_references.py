import json
import random

import networkx as nx
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from tests import oracle
from tests.networks import random_network

SEEDS = st.integers(0, 2**32)


def computed(net):
    tables = {router["name"]: {} for router in net["routers"]}
    for route in net.queries().routes(all_routers=True):
        hops = {(hop.neighbor, hop.interface) for hop in route.next_hops}
        tables[route.router][str(route.prefix)] = route.cost, hops
    return tables


@settings(max_examples=120)
@given(SEEDS)
def test_every_routers_routes_equal_those_of_networkx(seed):
    net = random_network(seed)
    for name, table in computed(net).items():
        assert table == oracle.routes(net, name)


@settings(max_examples=120)
@given(SEEDS)
def test_zero_metrics_give_shortest_paths_that_never_loop(seed):
    net = random_network(seed, lowest_metric=0)
    tables = computed(net)
    for name, table in tables.items():
        expected = oracle.routes(net, name)
        assert table.keys() == expected.keys()
        for prefix, (cost, hops) in table.items():
            assert cost == expected[prefix][0]
            assert set() < hops <= expected[prefix][1]
    # Routers that an overloaded one separates may elect differently; each group must be sound.
    for definition in {str(oracle.winner(net, name, 128)) for name in tables}:
        forwarding = nx.DiGraph(
            ((name, prefix), (neighbor, prefix))
            for name, table in tables.items()
            if str(oracle.winner(net, name, 128)) == definition
            for prefix, (_, hops) in table.items()
            for neighbor, _ in hops
        )
        assert nx.is_directed_acyclic_graph(forwarding)


def test_no_packet_loops_or_ends_short_among_many_links_of_maximum_metric():
    for seed in range(40):
        net, rng = random_network(seed), random.Random(seed)
        definition = net.setting("r0")["definition"]
        for router in net["routers"]:
            router["overload"] = False
            if "definition" in router["algorithms"][0]:
                router["algorithms"][0]["definition"] = definition
            for link in router["links"]:
                if rng.random() < 0.5:
                    link["metric"] = 2**24 - 1
        # A router without a definition withdraws its participation, which a file cannot show.
        for router in net["routers"]:
            if oracle.winner(net, router["name"], 128) is None:
                router["algorithms"][0]["dataplanes"] = []
        steps = nx.DiGraph(
            ((name, prefix), (neighbor, prefix))
            for name, table in computed(net).items()
            for prefix, (_, hops) in table.items()
            for neighbor, _ in hops
        )
        owners = {(r["name"], p["prefix"]) for r in net["routers"] for p in r["prefixes"]}
        assert nx.is_directed_acyclic_graph(steps), seed
        assert {end for end in steps if not steps.out_degree(end)} <= owners, seed


@pytest.mark.parametrize(
    "case", [*(f"flex_algo_topo1_step{n}" for n in (1, 2, 3, 6, 7)), "lfa_topo1"]
)
def test_results_equal_those_that_frr_records(case, cases, cli):
    topology = cases / "frr" / f"{case}.topology.json"
    expected = json.loads((cases / "frr" / f"{case}.expected.json").read_text())

    def by_key(routes):
        return {(r["router"], r["algorithm"], r["prefix"]): r for r in routes}

    def hops(listed):
        return sorted((hop["neighbor"], hop["interface"]) for hop in listed)

    routes = json.loads(cli("routes", "--all", "--json", "--topology", topology).stdout)["routes"]
    ours = by_key(route for route in routes if route["router"] in expected["routers"])
    assert ours.keys() == by_key(expected["routes"]).keys()
    for key, route in by_key(expected["routes"]).items():
        assert hops(ours[key]["next_hops"]) == hops(route["next_hops"])
        assert route["cost"] in (None, ours[key]["cost"])
        theirs, backups = set(hops(route.get("backups", []))), set(hops(ours[key]["backups"]))
        assert backups <= theirs
        assert bool(backups) == bool(theirs)

    listed = json.loads(cli("algorithms", "--json", "--topology", topology).stdout)["algorithms"]
    algorithms = {algorithm["id"]: algorithm for algorithm in listed}
    for algorithm in expected["algorithms"]:
        ours = algorithms[algorithm["id"]]
        ours["participants"] = {"ip": ours["participants"]["ip"]}
        assert {key: ours[key] for key in algorithm} == algorithm
