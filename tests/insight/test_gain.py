"""`gain` against networkx, and as a command."""

import json
import random
from itertools import pairwise
from math import isnan

import networkx as nx
import pytest
from typer.testing import CliRunner

from frr_flexalgo.cli.app import app
from frr_flexalgo.config.topology_file import read_topology
from frr_flexalgo.insight.gain import gains
from frr_flexalgo.insight.network import Network
from tests import oracle
from tests.networks import Net, random_network


def slowest(net, graph, near, far):
    """Over every equal-cost path of a graph of the oracle's, and every equal parallel link."""
    if graph is None or far not in graph or not nx.has_path(graph, near, far):
        return None

    def delays(a, b):
        lowest = min(edge["weight"] for edge in graph[a][b].values())
        names = {edge["interface"] for edge in graph[a][b].values() if edge["weight"] == lowest}
        return [
            link.get("delay_us") for link in net.router(a)["links"] if link["interface"] in names
        ]

    paths = nx.all_shortest_paths(graph, near, far, "weight")
    hops = [[delays(*step) for step in pairwise(path)] for path in paths]
    if any(None in hop for path in hops for hop in path):
        return None
    return max(sum(map(max, path)) for path in hops)


@pytest.mark.parametrize("seed", range(150))
def test_every_pair_has_the_delays_of_networkx_and_the_largest_saving_comes_first(seed):
    net, rng = random_network(seed), random.Random(seed)
    for link in (link for router in net["routers"] for link in router["links"]):
        if "delay_us" in link and seed % 2:
            link["delay_us"] = rng.randint(1, 2**24 - 1)
    plain = {
        **net,
        "routers": [r | {"algorithms": [{"id": 128, "definition": {}}]} for r in net["routers"]],
    }
    network = Network(read_topology(net), whole=True)
    found = gains(network, 128, network.routers)
    rows = [
        (found.names[near], found.names[far], *(None if isnan(us) else us for us in delays))
        for near, far, *delays in zip(*found[1:], strict=True)
    ]
    assert len({row[:2] for row in rows}) == len(rows) == len(found.names) * (len(found.names) - 1)
    for near, far, igp_us, delay_us in rows:
        graphs = (oracle.pruned_graph(one, near, 128) for one in (plain, net))
        assert [igp_us, delay_us] == [slowest(net, graph, near, far) for graph in graphs]
    savings = [-1e99 if None in row else row[2] - row[3] for row in rows]
    assert savings == sorted(savings, reverse=True)


def run(tmp_path, net, *options):
    (path := tmp_path / "net.json").write_text(json.dumps(net))
    return CliRunner().invoke(app, ["gain", "--topology", str(path), *options])


def triangle():
    net = Net("a c z", metric="delay").link("a", "z", delay_us=20_000)
    return net.link("a", "c", delay_us=3000).link("c", "z", delay_us=3000, metric=100)


def test_the_command_prints_the_pairs_and_a_summary(tmp_path):
    answer = json.loads(run(tmp_path, triangle(), "--from", "a", "--json").stdout)
    assert (answer["algorithm"], answer["pairs"]) == (
        128,
        [
            {"from": "a", "to": "z", "igp_delay_us": 20000, "delay_us": 6000},
            {"from": "a", "to": "c", "igp_delay_us": 3000, "delay_us": 3000},
        ],
    )
    lines = run(tmp_path, triangle()).stdout.splitlines()
    assert lines[1].split() == ["c", "z", "23.00", "3.00", "20.00", "87"]
    assert lines[-1] == (
        "Algorithm 128 is quicker than the IGP for 4 of 6 pairs, "
        "by 17.0 ms on average and at most 20.0 ms, one way."
    )


def test_a_network_without_an_algorithm_is_told_what_one_of_lowest_delay_would_save(tmp_path):
    net = triangle()
    for router in net["routers"]:
        router["algorithms"] = []
    assert "would be quicker than the IGP for 4 of 6 pairs" in run(tmp_path, net).stdout
    assert run(tmp_path, net, "--algorithm", "128").exit_code == 2


def test_zero_metrics_in_a_cycle_still_give_the_delay_of_a_path(tmp_path):
    net = Net("a b c z").link("a", "b", metric=0, delay_us=1).link("b", "c", metric=0, delay_us=20)
    answer = json.loads(
        run(tmp_path, net.link("c", "z", delay_us=300), "--from", "a", "--json").stdout
    )
    assert {pair["to"]: pair["delay_us"] for pair in answer["pairs"]} == {"b": 1, "c": 21, "z": 321}
