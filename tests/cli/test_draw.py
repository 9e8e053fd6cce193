"""What `draw` computes, and its SVG, DOT and JSON. test_map.py has the page."""

import json
import random
import subprocess
from dataclasses import replace
from itertools import permutations, product
from xml.etree import ElementTree

import networkx as nx
import pytest

from frr_flexalgo.cli.draw.files import drawing
from frr_flexalgo.cli.draw.labels import short_names
from frr_flexalgo.cli.draw.request import Request
from frr_flexalgo.cli.draw.survey import Survey
from frr_flexalgo.cli.draw.ways import AllWays, Kind
from frr_flexalgo.config.topology_file import read_topology
from frr_flexalgo.insight.network import Network
from frr_flexalgo.insight.walk import trace
from frr_flexalgo.model.topology import Dataplane
from tests.browser import EXAMPLE, HOSTILE, hostile_network
from tests.insight.test_destinations import two_areas, two_levels
from tests.networks import Net, random_areas, random_network
from tests.tools import tool


def test_hostnames_stay_text_in_svg_and_through_graphviz(cli, saved):
    def drawn(form):
        return cli("draw", "--topology", saved(hostile_network()), "--format", form).stdout

    command = [tool("dot", "graphviz"), "-Tsvg"]
    laid_out = subprocess.run(command, input=drawn("dot"), text=True, capture_output=True)
    for picture in (drawn("svg"), laid_out.stdout):
        words = set(ElementTree.fromstring(picture).itertext())
        assert words >= {*HOSTILE[:2], "<img src=x>\\x1b\\u202e]]>"}


def with_areas(seed):
    net = random_areas(seed)
    for router in net["routers"]:
        for link in router["links"]:
            link["delay_us"] = link["metric"] * 10
    return net


NETWORKS = [*map(random_network, range(14)), *map(with_areas, range(2)), two_areas(), two_levels()]


def routers_of(survey, path):
    last = path[-1][1]
    return [survey.nodes[at].name for at, _ in path] if last.delivered or not last.known else []


@pytest.mark.parametrize("number", range(len(NETWORKS)))
def test_every_path_and_every_reason_is_that_of_explain(number):
    network = Network(read_topology(NETWORKS[number]), whole=True)
    survey = Survey(network, Dataplane.IP)
    ways, (layer,) = AllWays(survey), survey.layers()
    pairs = list(permutations(range(len(survey.routers)), 2))
    for start, end in random.Random(number).sample(pairs, min(len(pairs), 20)):
        wanted = trace(network, 128, Dataplane.IP, survey.routers[start], survey.routers[end])
        path, igp = (ways.of(kind).path(start, end) for kind in (Kind(128), Kind()))
        assert routers_of(survey, path) == [step.router for step in wanted.hops]
        assert routers_of(survey, igp) == [step.router for step in wanted.igp_hops]
        if wanted.cause and len(path) == 1:
            assert (path[0][1].because, len(path[0][1].cut)) == (wanted.cause, len(wanted.cut))
        for (at, choice), step in zip(path, wanted.hops[1:], strict=False):
            first = survey.links[choice.hops[0].links[0]]
            assert first.interfaces[first.ends.index(at)] == step.interface
            for hop in choice.hops:
                assert at not in [cut.sender for cut in layer.cuts.get(hop.links[0], ())]
                assert hop.to in survey.links[hop.links[-1]].ends


@pytest.mark.parametrize("seed", range(5))
def test_the_next_hops_are_those_of_all_shortest_paths_by_networkx(seed):
    rng, graph = random.Random(seed), nx.connected_watts_strogatz_graph(9, 4, 0.4, seed=seed)
    net = Net(" ".join(f"r{n}" for n in graph), metric="delay").steer(["ef"])
    for near, far, values in graph.edges(data=True):
        values.update(metric=rng.randint(1, 2), delay_us=rng.randint(1, 3))
        net.link(f"r{near}", f"r{far}", **values)
    ways = AllWays(Survey(Network(read_topology(net), whole=True), Dataplane.IP))
    kinds = {"delay_us": [Kind(128), Kind(None, 46, True)], "metric": [Kind(), Kind(ordinary=True)]}
    for weight, (start, end) in product(kinds, permutations(graph, 2)):
        wanted = {path[1] for path in nx.all_shortest_paths(graph, start, end, weight)}
        for kind in kinds[weight]:
            assert {hop.to for hop in ways.of(kind).choice(start, end).hops} == wanted


def test_a_border_routers_own_database_has_paths_between_its_areas():
    flooded = Network(read_topology(two_areas()), whole=True).analysis
    topology = replace(flooded.source, local=flooded.names.find("b"))
    for request in (Request(Dataplane.IP, 128), Request(Dataplane.IP, dscp=46)):
        drawn = drawing(Network(topology, whole=False), request._replace(start="m", end="z"))
        assert [drawn.nodes[at].name for at, _ in drawn.path] == ["m", "b", "z"]
        assert drawn.outcome() == "path from m to z: cost 2, delay 2 us"


@pytest.mark.parametrize(
    ("names", "wanted"),
    [
        ("a.example.net b.example.net", "a b"),
        ("10.0.0.1 10.1.0.1", "10.0.0.1 10.1.0.1"),
        ("backbone-europe-west-ams1 backbone-europe-west-fra1", "…ams1 …fra1"),
        (f"a {'x' * 30}1 {'x' * 30}2", f"a {'x' * 12}…{'x' * 10}1 {'x' * 12}…{'x' * 10}2"),
        (f"a {'x' * 15}1{'x' * 15} {'x' * 15}2{'x' * 15}", None),
    ],
)
def test_long_names_are_shortened_but_never_to_the_same_text(names, wanted):
    assert short_names(names.split()) == (wanted or names).split()


def test_json_names_the_pruned_directions(cli):
    data = json.loads(cli("draw", "--topology", EXAMPLE, "--json").stdout)
    pruned = data["algorithms"][1]["pruned"]
    assert sorted((data["nodes"][cut["sender"]]["name"], cut["rule"]) for cut in pruned) == [
        (name, "exclude") for name in ("frankfurt", "paris", "vienna", "zurich")
    ]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (["--from", "paris"], "needs both --from and --to"),
        (["--root", "paris", "--to", "milan"], "not both"),
        (["--root", "pariss"], 'did you mean "paris"'),
        (["--algorithm", "200"], "no algorithm 200; it has: 128, 129"),
        (["-o", EXAMPLE / "x.svg"], "cannot write the file"),
        (["-o", EXAMPLE / "x.png"], 'cannot write a ".png" file'),
        (["--serve", "--json"], "--serve writes nothing"),
        (["--serve", "--port", "0", "--root", "pariss"], 'did you mean "paris"'),
        (["--port", "0"], "--port needs --serve"),
    ],
)
def test_bad_input_gets_one_line(cli, options, message):
    done = cli("draw", "--topology", EXAMPLE, *options)
    assert (done.returncode, done.stdout, done.stderr.count("\n")) == (2, "", 1)
    assert message in done.stderr
