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
from frr_flexalgo.compute.routing.splitting import split_around
from frr_flexalgo.config.settings_file import read_settings
from frr_flexalgo.config.topology_file import read_topology
from frr_flexalgo.daemon.abilities import Abilities
from frr_flexalgo.daemon.actions import LocalState
from frr_flexalgo.daemon.report.status import problems_of
from frr_flexalgo.model.prefix import Prefix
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


@pytest.mark.parametrize(("metric_at_c", "parent"), [(0, "c"), (1, "a")])
def test_the_igp_chooses_the_exit_and_of_equal_ones_the_nearest_counts(metric_at_c, parent):
    net = following(Net("a b c", ("soft",), metric="delay"), "abc")
    net.link("a", "b", delay_us=5, back={"delay_us": 1})
    net.link("c", "b", delay_us=2, back={"delay_us": 9})
    net.prefix("a", "0.0.0.0/0", 0).prefix("c", "0.0.0.0/0", 0, metric=metric_at_c)
    assert upstream(net, "b") == {"0.0.0.0/0": (parent, f"to-{parent}")}
    assert upstream(net, "a") == {}


def test_a_prefix_is_split_around_a_source_outside_the_trees_and_around_the_routers_own():
    """Else a would join towards b for s, and b, by the IGP, towards a."""
    net = Net("s a b", ("soft",)).chain("s a b")
    net.prefix("s", "10.0.0.0/10", 0).prefix("b", "10.0.0.0/8", 0)
    assert upstream(net, "a") == {"10.0.0.0/10": ("s", "to-s"), "10.0.0.0/8": ("b", "to-b")}
    net.router("s")["algorithms"][0]["dataplanes"] = []
    assert upstream(net, "a") == dict.fromkeys(["10.64.0.0/10", "10.128.0.0/9"], ("b", "to-b"))
    net.prefix("a", "10.128.0.0/10", 0)
    assert upstream(net, "a").keys() == {"10.64.0.0/10", "10.192.0.0/10"}


@given(st.integers(0, 10**6))
def test_splitting_changes_the_route_of_no_address_but_those_of_the_holes(seed):
    def longest(table, address):
        return table.get(max((p for p in table if p.holds(address)), default=None))

    rng = random.Random(seed)
    drawn = sorted(
        {
            Prefix.masked(4, rng.getrandbits(32), rng.randint(0, 6))
            for _ in range(rng.randint(1, 20))
        }
    )
    both = {prefix: rng.choice([None, str(prefix)]) for prefix in drawn}
    routes = {prefix: route for prefix, route in both.items() if route}
    split = split_around(
        routes, both.keys() - routes.keys(), lambda hole: [p for p in drawn if p.holds(hole)], 64
    )
    for address in (Prefix(4, n << 26, 32) for n in range(64)):
        assert longest(split, address) == longest(both, address)


@pytest.mark.parametrize(("own", "fits"), [(100, True), (400, False)])
def test_a_router_that_needs_too_many_splits_leaves_the_trees_and_says_so(own, fits):
    net = following(Net("a b", ("soft",)).link("a", "b"), "ab").prefix("b", "::/0", 0)
    for number in range(own):
        net.prefix("a", f"2001:db8:{number:x}::1/128", 0)
    decision = decide(replace(read_topology(net), local=1), SETTINGS)
    assert bool(decision.tables[MULTICAST].entries) == fits
    assert [problem.code for problem in problems_of(decision)] == ([] if fits else ["multicast"])
    abilities = Abilities.of(LocalState({}, 0, True, 0), SETTINGS, decision)
    assert abilities.multicast == (128 if fits else None)


def test_a_sidecar_of_the_last_release_is_in_no_tree_that_it_does_not_compute():
    found = upstream(triangle().prefix("s", "0.0.0.0/0", 0), "a")
    assert (found["198.18.0.0/24"][0], found["0.0.0.0/0"][0]) == ("b", "s")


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
