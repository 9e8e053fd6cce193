"""Native routers, companions and sidecars on the OSPF API in one algorithm."""

import json
import os
import random
from dataclasses import replace
from itertools import pairwise

import networkx as nx
import pytest

from frr_flexalgo.compute.analysis import Analysis
from frr_flexalgo.compute.queries import Queries
from frr_flexalgo.config.topology_file import read_topology
from tests import oracle
from tests.networks import Net, random_network, with_kinds

P = "192.0.2.1/32"
SEEDS = range(int(os.environ.get("FRR_FLEXALGO_EXAMPLES", "40")))


def detour():
    """The cheap way from a to d is a n b c d, but the native router n cannot see c."""
    net = Net("a n b c d", ("ip", "soft")).chain("a n b c d").link("a", "d", metric=100)
    return with_kinds(net.prefix("d", P), native="n", companions="c")


def mixed(seed, lowest_metric=1):
    """Most networks are rings with a few chords, whose long paths meet every kind of router."""
    rng = random.Random(seed)
    if seed % 4 == 0:
        net = random_network(seed, lowest_metric=lowest_metric)
    else:
        names = [f"r{n}" for n in range(8)]
        net = Net(" ".join(names))
        for number, name in enumerate(names):
            net.prefix(name, f"10.0.0.{number}/32")
        chords = (rng.sample(names, 2) for _ in range(rng.randrange(4)))
        for pair in [*pairwise([*names, names[0]]), *chords]:
            net.link(
                *pair,
                metric=rng.randint(lowest_metric, 6),
                back={"metric": rng.randint(lowest_metric, 6)},
            )
        net.lan("x", " ".join(rng.sample(names, rng.choice([0, 3]))), metric=3)
        for name in rng.sample(names, 2):
            net.prefix(name, "192.0.2.0/24", metric=rng.randint(0, 2))
    kinds = {"native": [], "companions": [], "api": []}
    for router in net["routers"]:
        router["algorithms"][0]["definition"] = net.setting("r0")["definition"]
        kind = rng.choice(["native", "companions", "api", "api"])
        kinds[kind].append(router["name"])
        # A native router may loop over a cycle of zero metrics, whatever its neighbours do.
        for link in router["links"] if kind == "native" else ():
            link.update(
                {key: 1 for key in ("metric", "delay_us", "te_metric") if link.get(key) == 0}
            )
    return with_kinds(net, " ".join(kinds["native"]), " ".join(kinds["companions"]))


def forwarding(net):
    """Each router's next hops by what it alone can read. Those of native routers are networkx's."""
    tables = {}
    for route in net.queries().routes(all_routers=True):
        if not net.router(route.router).get("native"):
            hops = {(hop.neighbor, hop.interface) for hop in route.next_hops}
            tables[route.router, str(route.prefix)] = hops
    seen = oracle.as_native_routers_read(net)
    for name in (router["name"] for router in net["routers"] if router.get("native")):
        for prefix, (_, hops) in oracle.routes(seen, name).items():
            tables[name, prefix] = hops
    return tables


def owners(net):
    return {(router["name"], p["prefix"]) for router in net["routers"] for p in router["prefixes"]}


def test_no_packet_goes_to_a_native_router_that_would_send_it_back():
    net = detour()
    assert net.routes("a") == {P: (100, ["to-d"])}
    assert net.routes("n") == {P: (110, ["to-a"])}
    assert net.routes("b") == {P: (20, ["to-c"])}


def test_the_capture_of_a_mixed_network_is_routed_as_its_native_router_routes(cases, cli):
    def routes(name):
        shown = cli("routes", "--all", "--json", "--pcap", cases / "faults" / name).stdout
        return {r["router"]: r for r in json.loads(shown)["routes"] if r["prefix"] == P}

    ours = routes("mixed.pcap")
    assert [hop["neighbor"] for hop in ours["a"]["next_hops"]] == ["d"]
    assert ours["n"] == routes("mixed_as_n_reads_it.pcap")["n"]


@pytest.mark.parametrize("lowest_metric", [1, 0])
def test_no_packet_loops_or_ends_short_where_each_router_forwards_by_what_it_can_read(
    lowest_metric,
):
    for seed in SEEDS:
        net = mixed(seed, lowest_metric)
        steps = nx.DiGraph(
            ((name, prefix), (neighbor, prefix))
            for (name, prefix), hops in forwarding(net).items()
            for neighbor, _ in hops
        )
        assert nx.is_directed_acyclic_graph(steps), seed
        assert {end for end in steps if not steps.out_degree(end)} <= owners(net), seed


def test_routes_are_the_shortest_that_have_no_companion_after_a_native_router():
    for seed in SEEDS:
        net = mixed(seed)
        tables = {router["name"]: {} for router in net["routers"]}
        for route in net.queries().routes(all_routers=True):
            hops = {(hop.neighbor, hop.interface) for hop in route.next_hops}
            tables[route.router][str(route.prefix)] = route.cost, hops
        assert tables == {name: oracle.routes(net, name) for name in tables}, seed


def test_every_backup_delivers_by_the_routes_that_native_routers_really_have():
    def arrives(name, prefix, failed):
        """Along every branch, and neither through the failed link's router nor over its segment."""
        if (name, prefix) in own:
            return True
        return name != failed[0] and all(
            not (interface == failed[1] and interface.startswith("on-"))
            and arrives(neighbor, prefix, failed)
            for neighbor, interface in tables[name, prefix]
        )

    tunnels = 0
    for seed in SEEDS:
        net = mixed(seed)
        tables, own = forwarding(net), owners(net)
        for route in net.queries().routes(all_routers=True, protection="remote-lfa"):
            for backup in route.backups:
                failed = route.router, route.next_hops[0].interface
                if backup.via:
                    tunnels += 1
                    loopback = net.router(backup.via)["prefixes"][0]["prefix"]
                    assert arrives(backup.neighbor, loopback, failed), seed
                assert arrives(backup.via or backup.neighbor, str(route.prefix), failed), seed
    assert tunnels


def test_a_tree_reaches_what_routes_reach_and_no_companion_through_a_native_router():
    for seed in SEEDS:
        net = mixed(seed)
        queries = net.queries()
        for root in (r["name"] for r in net["routers"] if r["algorithms"][0]["dataplanes"]):
            nodes = queries.tree(128, root, dataplane="ip").nodes
            after_native = set()
            for node in nodes[1:]:
                if node.parent in after_native or net.router(node.parent).get("native"):
                    after_native.add(node.router)
            assert not any("companion_id" in net.router(name) for name in after_native), seed
            routed = oracle.routes(net, root)
            assert {node.router for node in nodes[1:]} == {
                r["name"] for r in net["routers"] if r["prefixes"][0]["prefix"] in routed
            }, seed


def test_a_path_avoids_the_native_router_too():
    path = detour().queries().path(128, "d", source="a")
    assert ([hop.router for hop in path.hops], path.cost) == (["a", "d"], 100)


def test_explain_names_the_native_router_that_cannot_see_the_companion(cli, saved):
    net = with_kinds(Net("a n b c").chain("a n b c").prefix("c", P), native="n", companions="c")
    words = "explain", "--algorithm", 128, "--from", "a", "--to", P, "--json"
    found = json.loads(cli(*words, "--topology", saved(net)).stdout)
    assert (found["path"], found["cause"]) == (
        [],
        "every path has a native router before a router with a companion, which it cannot see: "
        "n before c, for one",
    )


@pytest.mark.parametrize(
    ("native", "companions"), [("", "c"), ("n", ""), ("n", "a b c d")], ids=["n", "c", "api"]
)
def test_an_algorithm_that_lacks_one_kind_of_router_needs_no_second_layer(
    monkeypatch, native, companions
):
    monkeypatch.delattr("frr_flexalgo.compute.algorithm.native.Digraph")
    net = Net("a n b c d").chain("a n b c d a").prefix("d", P)
    net.setting("b")["protection"] = "remote-lfa"
    assert with_kinds(net, native, companions).routes("b") == {P: (20, ["to-c"])}


def overloaded_definer(native):
    """The companion of h has the best definition. Only h itself leads to that companion."""
    net = Net("h a b", metric="delay", priority=200).chain("h a b", delay_us=1).prefix("b", P)
    net.router("h")["overload"] = True
    net.setting("a")["definition"] = {}
    return with_kinds(net, native, companions="h")


@pytest.mark.parametrize("router", "hab")
@pytest.mark.parametrize(("native", "winner"), [("b", "a"), ("", "h")])
def test_the_companion_of_an_overloaded_host_has_no_say_beside_a_native_router(
    native, winner, router
):
    (algorithm,) = overloaded_definer(native).queries().algorithms(router=router)
    assert algorithm.defined_by == winner


def test_a_router_without_a_sidecar_that_takes_no_part_does_not_cost_the_definition():
    net = overloaded_definer("b")
    net.setting("b")["dataplanes"] = []
    assert net.queries().algorithms()[0].defined_by == "h"


def test_explain_says_why_the_definition_of_an_overloaded_host_does_not_count(cli, saved):
    net = overloaded_definer("b")
    del net.setting("a")["definition"]
    found = json.loads(
        cli("explain", "--algorithm", 128, "--json", "--topology", saved(net)).stdout
    )
    assert [d["reason"] for d in found["definitions"]] == [
        "it is overloaded, so native routers do not reach its companion"
    ]
    assert found["problem"] == (
        "h is overloaded, so native routers do not reach the definition that its companion "
        "advertises"
    )


def test_a_definition_goes_and_returns_as_a_native_router_joins_and_leaves():
    joined = replace(read_topology(overloaded_definer("b")), local=2)
    (area,) = joined.areas
    routers = {**area.routers, 3: replace(area.routers[3], participation=frozenset())}
    left, analysis = replace(joined, areas=(replace(area, routers=routers),)), None
    for topology, winner in ((left, "h"), (joined, "a"), (left, "h")):
        analysis = Analysis(topology, analysis)
        assert Queries(analysis).algorithms()[0].defined_by == winner
