"""What a router makes of two computations: events, moves with their causes, and slow paths."""

import random
from dataclasses import replace

import networkx as nx
import pytest

from frr_flexalgo.compute.analysis import Analysis
from frr_flexalgo.config.topology_file import read_topology
from frr_flexalgo.daemon.report.metrics import path_metrics
from frr_flexalgo.health.observer import MOST_DESTINATIONS, Observer
from tests import oracle
from tests.networks import Net, random_network


class Watched:
    def __init__(self, net, **targets_us):
        self.net, self._observer = net, Observer()
        self._targets_us = {128: targets_us["target_us"]} if targets_us else {}
        self.first = self.look()

    def look(self):
        number = oracle.router_number(self.net, self.net["routers"][0]["name"])
        analysis = Analysis(replace(read_topology(self.net), local=number))
        return self._observer.observe(analysis, self._targets_us, 1000.0)

    def link(self, near, far):
        return next(link for link in self.net.router(near)["links"] if link.get("to") == far)


def triangle(**targets_us):
    net = Net("a c z", metric="delay").steer(["ef"]).link("a", "z", delay_us=20_000)
    net.link("a", "c", delay_us=3000).link("c", "z", delay_us=3000, metric=100)
    return Watched(net, **targets_us)


def paths(observation):
    return [(e.to, e.before, e.after, e.cause) for e in observation.events if e.kind == "path"]


def test_a_move_has_its_paths_and_its_cause_in_plain_words():
    a = triangle()
    assert (a.first.events, a.first.log_line) == ([], None)
    a.link("c", "z")["delay_us"] = a.link("z", "c")["delay_us"] = 50_000
    a.link("c", "a")["metric"] = 11
    seen, cause = a.look(), "the delay from c to z rose from 3.0 to 50.0 ms"
    assert paths(seen) == [("z", ("a", "c", "z"), ("a", "z"), cause)]
    assert [event.kind for event in seen.events] == ["link", "link", "link", "path"]
    assert (
        seen.log_line
        == f"algorithm 128: the path to z moved from a > c > z to a > z, since {cause}"
    )
    assert (seen.health[128].moves, a.look().events) == (1, [])


def test_a_first_path_is_not_said_to_be_back():
    a = Watched(Net("a z", metric="delay").link("a", "z", delay_us=None))
    a.link("a", "z")["delay_us"] = a.link("z", "a")["delay_us"] = 3000
    assert a.look().log_line.startswith("algorithm 128: the path to z is now a > z, since ")


def remove_link(a):
    a.net.router("z")["links"].remove(a.link("z", "c"))
    del a.link("c", "z")["to_interface"]


def exclude_red(a):
    a.link("c", "z")["affinity"] = ["red"]
    a.look()
    a.net.setting("a")["definition"]["exclude"] = ["red"]


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        (remove_link, "the link from z to c went down"),
        (exclude_red, "a defined algorithm 128 anew, with the delay metric"),
        (lambda a: a.net.router("c").update(overload=True), "c set its overload bit"),
        (
            lambda a: a.net.setting("c").pop("steer"),
            "c stopped steering DSCP ef into algorithm 128",
        ),
        (
            lambda a: a.link("c", "z").update(measured={"lossy": True}),
            "the link from c to z began to lose packets",
        ),
        (
            lambda a: a.link("a", "z").update(delay_us=900),
            "the delay from a to z fell from 20.0 to 0.9 ms",
        ),
    ],
)
def test_each_kind_of_cause_is_named(change, cause):
    change(a := triangle())
    assert ("z", ("a", "c", "z"), ("a", "z"), cause) in paths(a.look())


def test_the_first_router_to_steer_loses_no_path():
    a = Watched(Net("a b c", metric="delay").chain("a b c", delay_us=5))
    a.net.steer(["ef"], names="a")
    seen = a.look()
    assert ([event.kind for event in seen.events], seen.health[128].moves) == (["router"], 0)


def test_no_exception_and_no_other_algorithm_is_given_as_a_cause():
    a = triangle()
    a.net.algorithm(129).router("c")["exceptions"] = ["192.0.2.0/24"]
    a.link("c", "z")["delay_us"] = 50_000
    assert [cause for *_, cause in paths(a.look())] == [
        "the delay from c to z rose from 3.0 to 50.0 ms"
    ]


def test_the_loss_of_one_equal_cost_path_shows_that_one():
    for slowed, other in ("bc", "cb"):
        a = Watched(Net("a b c z", metric="delay").chain("a b z c a", delay_us=5))
        a.link(slowed, "z")["delay_us"] = 6
        assert [move[:3] for move in paths(a.look())] == [
            ("z", ("a", slowed, "z"), ("a", other, "z"))
        ]


def test_many_moves_are_one_line_and_the_series_are_bounded():
    names = [f"r{number}" for number in range(300)]
    net = Net(f"a b hub {' '.join(names)}", metric="delay").chain("a b hub a", delay_us=1000)
    for name in names:
        net.link("hub", name, delay_us=1000)
    a = Watched(net)
    a.link("a", "hub")["delay_us"] = 9000
    seen = a.look()
    assert seen.log_line == (
        "algorithm 128: 301 paths moved, since the delay from a to hub rose from 1.0 to 9.0 ms; "
        "the one to hub moved from a > hub to a > b > hub"
    )
    samples = [sample for family in path_metrics(seen.health) for sample in family.samples]
    assert len(samples) == 2 * MOST_DESTINATIONS + 2


def test_a_path_beyond_the_target_is_a_problem_and_the_igps_delay_is_beside_it():
    a = triangle(target_us=10_000)
    assert a.first.problems == []
    assert [(one.to, *one[2:]) for one in a.first.health[128].delays] == [
        ("c", 3000, 3000),
        ("z", 6000, 20_000),
    ]
    a.link("c", "z")["delay_us"] = 9000
    (problem,) = a.look().problems
    assert (problem.code, problem.text) == (
        "slow-path",
        "DSCP ef takes longer than its target of 10 ms to z: 12.0 ms",
    )


@pytest.mark.parametrize("seed", range(60))
def test_a_path_moves_just_when_networkx_has_other_shortest_paths(seed):
    def shortest():
        graph = oracle.pruned_graph(a.net, root, 128)
        reached = nx.descendants(graph, root) if graph else ()
        return graph, {
            n: {*map(tuple, nx.all_shortest_paths(graph, root, n, "weight"))} for n in reached
        }

    a, rng = Watched(random_network(seed)), random.Random(seed)
    root = a.net["routers"][0]["name"]
    links = [link for router in a.net["routers"] for link in router["links"]]
    for _ in range(5 if links else 0):
        old_graph, before = shortest()
        rng.choice(links).update(
            dict.fromkeys(("metric", "delay_us", "te_metric"), rng.randint(1, 5))
        )
        (graph, after), moved = shortest(), paths(a.look())
        if old_graph and graph:
            assert {to for to, *_ in moved} == {
                n for n in {*before, *after} if before.get(n) != after.get(n)
            }
        for to, old, new, _ in moved:
            assert old != new
            assert (old in before.get(to, [()]), new in after.get(to, [()])) == (True, True)


def test_computations_that_build_on_each_other_are_observed_like_fresh_ones():
    """Some are never observed, and some change only a prefix."""
    net, rng = triangle().net, random.Random(1)
    following, fresh, analysis = Observer(), Observer(), None
    for number in range(60):
        router = rng.choice(net["routers"])
        match rng.randrange(5):
            case 0:
                rng.choice(router["links"])["delay_us"] = rng.choice([1000, 9000, 30_000])
            case 1:
                net.setting("a")["definition"]["metric"] = rng.choice(["igp", "delay"])
            case _:
                net.prefix(router["name"], f"192.0.2.{number}/32")
        topology = replace(read_topology(net), local=oracle.router_number(net, "a"))
        analysis = Analysis(topology, analysis)
        analysis.views(topology.local)
        if rng.random() < 0.7:
            expected = fresh.observe(Analysis(topology), {128: 10_000}, number)
            assert following.observe(analysis, {128: 10_000}, number) == expected
