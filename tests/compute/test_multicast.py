"""The upstream neighbours that `[multicast]` gives to PIM."""

import json
import random
from dataclasses import replace
from itertools import combinations, pairwise

import networkx as nx
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from typer.testing import CliRunner

from frr_flexalgo.cli.app import app
from frr_flexalgo.compute.decision import decide
from frr_flexalgo.config.settings_file import read_settings
from frr_flexalgo.config.topology_file import read_topology
from frr_flexalgo.model.tables import MULTICAST
from tests import oracle
from tests.networks import Net, random_network

SETTINGS = read_settings(
    {
        "igp": {"protocol": "isis"},
        "multicast": {"algorithm": 128},
        "algorithms": [{"id": 128, "dataplanes": ["soft"]}],
    }
)


def upstream(net, name):
    """For each prefix, the router's RPF neighbour and the interface to it."""
    topology = replace(read_topology(net), local=oracle.router_number(net, name))
    found = {}
    for prefix, entry in decide(topology, SETTINGS).tables[MULTICAST].entries.items():
        (hop,) = entry.next_hops
        found[str(prefix)] = hop.neighbor, hop.interface
    return found


@pytest.mark.parametrize("lowest_metric", [0, 1])
@settings(max_examples=30)
@given(st.integers(0, 10**6))
def test_the_rpf_neighbour_is_the_routers_parent_in_the_sources_tree(lowest_metric, seed):
    net = random_network(seed, lowest_metric=lowest_metric, dataplanes=("soft",))
    sources = {f"198.18.{n}.0/24": router["name"] for n, router in enumerate(net["routers"])}
    for prefix, name in sources.items():
        net.prefix(name, prefix, 0)
    trees = {name: oracle.tree(net, name) or {} for name in sources.values()}
    for name in trees:
        elected = oracle.winner(net, name, 128)
        # A router knows only the sources that it reaches, and computes by its own definition.
        known = {
            prefix: source
            for prefix, source in sources.items()
            if source in oracle.reached(net, name) - {name}
        }
        comparable = {p: s for p, s in known.items() if oracle.winner(net, s, 128) == elected}
        expected = {p: trees[s][name][0] for p, s in comparable.items() if name in trees[s]}
        found = upstream(net, name)
        assert found.keys() <= known.keys()
        assert {p: found[p][0] for p in found.keys() & comparable.keys()} == expected


def test_metrics_count_from_the_source_outward_and_choose_among_parallel_links():
    net = Net("a b", ("soft",), metric="delay").prefix("a", "198.18.0.0/24", 0)
    net.link("a", "b", delay_us=9, back={"delay_us": 1})
    net.link("a", "b", delay_us=1, back={"delay_us": 9})
    assert upstream(net, "b") == {"198.18.0.0/24": ("a", "to-a-2")}
    assert upstream(net, "a") == {}


def test_of_a_prefixs_routers_the_nearest_counts_and_a_default_route_is_left_to_the_igp():
    net = Net("a b c", ("soft",), metric="delay")
    net.link("a", "b", delay_us=5, back={"delay_us": 1})
    net.link("c", "b", delay_us=2, back={"delay_us": 9})
    net.prefix("a", "198.18.0.0/24", 0).prefix("c", "198.18.0.0/24", 0).prefix("a", "0.0.0.0/0", 0)
    assert upstream(net, "b") == {"198.18.0.0/24": ("c", "to-c")}
    assert upstream(net, "a") == {}


def test_a_prefix_that_covers_a_source_outside_the_trees_is_left_to_the_igp_too():
    """Else a would join towards b for s, and b, by the IGP, towards a."""
    net = Net("s a b", ("soft",)).chain("s a b")
    net.prefix("s", "10.1.1.0/24", 0).prefix("b", "10.0.0.0/8", 0).prefix("b", "11.0.0.0/8", 0)
    assert upstream(net, "a").keys() == {"10.1.1.0/24", "10.0.0.0/8", "11.0.0.0/8"}
    net.router("s")["algorithms"][0]["dataplanes"] = []
    assert upstream(net, "a") == {"11.0.0.0/8": ("b", "to-b")}


def following(net, names):
    for name in names:
        net.router(name)["multicast"] = {"algorithm": 128}
    return net


def triangle():
    """The lowest delay from s to a is through b, whose IGP goes to s through a."""
    net = Net("s a b", ("soft",), metric="delay").prefix("s", "198.18.0.0/24", 0)
    net.link("s", "a", delay_us=9, metric=1).link("a", "b", delay_us=1, metric=1)
    return net.link("s", "b", delay_us=1, metric=9)


@pytest.mark.parametrize(("followers", "parent"), [("s a", "s"), ("a b", "b"), ("", "b")])
def test_a_tree_leads_only_through_routers_that_follow_it_or_do_not_say(followers, parent):
    net = following(triangle(), followers.split())
    assert upstream(net, "a")["198.18.0.0/24"][0] == parent


def test_a_native_router_follows_no_tree():
    net = triangle()
    net.router("b")["native"] = True
    assert upstream(net, "a")["198.18.0.0/24"][0] == "s"


@settings(max_examples=60)
@given(st.integers(0, 10**6))
def test_every_join_reaches_the_source_whichever_routers_follow_the_trees(seed):
    draw, names = random.Random(seed), [f"r{n}" for n in range(7)]
    net, igp = Net(" ".join(names), ("soft",), metric="delay"), nx.Graph()
    for near, far in sorted({*pairwise(names), *draw.sample(list(combinations(names, 2)), 5)}):
        igp.add_edge(near, far, weight=(metric := draw.randint(1, 9)))
        net.link(near, far, metric=metric, delay_us=draw.randint(1, 9))
    followers = draw.sample(names, draw.randint(1, 6))
    following(net, followers).prefix("r0", "198.18.0.0/24", 0)
    joins = {name: nx.shortest_path(igp, name, "r0", "weight")[1] for name in names[1:]}
    for name in followers:
        if found := upstream(net, name):
            joins[name] = found["198.18.0.0/24"][0]
    assert nx.is_tree(nx.MultiGraph(list(joins.items())))


def test_files_explain_and_export_know_who_follows_and_the_trees_of_applications_do_not(tmp_path):
    def ask(net, *arguments):
        (path := tmp_path / "network.json").write_text(json.dumps(net))
        return CliRunner().invoke(app, [*arguments, "--topology", str(path)])

    net, explain = following(triangle(), "sa"), ("explain", "--algorithm", "128")
    assert "Routers left out of the multicast trees: b." in ask(net, *explain).stdout
    assert "multicast" not in ask(triangle(), *explain).stdout
    exported = json.loads(ask(net, "export", "--json").stdout)
    assert {r["name"] for r in exported["routers"] if "multicast" in r} == {"s", "a"}
    assert json.loads(ask(exported, *explain, "--json").stdout)["multicast"] == {"left_out": ["b"]}
    tree = ("tree", "--algorithm", "128", "--root", "s", "--json")
    assert json.loads(ask(net, *tree).stdout) == json.loads(ask(triangle(), *tree).stdout)
    net.router("a")["algorithms"][0]["dataplanes"] = ["ip"]
    assert ask(net, *explain).exit_code == 2
