"""explain, what-if, verify and export."""

import copy
import json
from dataclasses import replace
from ipaddress import ip_address

import networkx as nx
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from frr_flexalgo.api import snapshot
from frr_flexalgo.compute.queries import Queries
from frr_flexalgo.config.topology_file import read_topology
from frr_flexalgo.insight import verify, what_if
from frr_flexalgo.insight.export import document_of
from frr_flexalgo.insight.journey import journey
from frr_flexalgo.insight.network import Network
from frr_flexalgo.insight.walk import trace
from frr_flexalgo.model.prefix import Prefix
from frr_flexalgo.model.topology import Dataplane
from tests import oracle
from tests.networks import Net, random_network

seeds = given(st.integers(0, 10**6))


def network(net):
    return Network(read_topology(json.loads(json.dumps(net))), whole=True)


def square():
    net = Net("a b c d e", metric="delay", exclude=["red"], priority=200)
    net.link("a", "b", delay_us=1, affinity=["red"], srlgs=[7]).link("b", "d", delay_us=1)
    net.chain("a c d", delay_us=5, metric=20).link("d", "e", back={"delay_us": 1})
    net.setting("b")["definition"] = {}
    return net.prefix("d", "192.0.2.4/32").prefix("e", "192.0.2.0/30")


@pytest.fixture
def ask(cli, saved):
    def run(net, *arguments, status=0):
        done = cli(*arguments, "--topology", saved(net), "--json")
        assert done.returncode == status, done.stderr
        return json.loads(done.stdout) if status < 2 else done.stderr

    return run


def test_explain_gives_the_election_the_pruned_links_and_both_paths(ask, cli, saved):
    found = ask(square(), "explain", "--algorithm", 128, "--from", "a", "--to", "d")
    assert [(d["router"], d["won"]) for d in found["definitions"]] == [("a", True), ("b", False)]
    assert [(x["from"], x["to"], x["interface"], x["rule"]) for x in found["pruned"]] == [
        ("a", "b", "to-b", "exclude"),
        ("b", "a", "to-a", "exclude"),
        ("d", "e", "to-e", "missing_metric"),
    ]
    paths = [[(h["router"], h["delay_us"]) for h in found[key]] for key in ("path", "igp_path")]
    assert paths == [[("a", 0), ("c", 5), ("d", 10)], [("a", 0), ("b", 1), ("d", 2)]]
    text = cli(
        "explain",
        "--algorithm",
        128,
        "--from",
        "a",
        "--to",
        "192.0.2.1",
        "--topology",
        saved(square()),
    ).stdout
    assert text.partition("These cut it off:")[2].split("\n")[2].split()[:4] == [
        "d",
        "e",
        "to-e",
        "missing_metric",
    ]


def test_explain_names_the_cause_for_an_ignored_prefix(ask):
    net = square().prefix("b", "192.0.2.4/32", 0)
    found = ask(net, "explain", "--algorithm", 128, "--from", "a", "--to", "192.0.2.4/32")
    assert (found["path"], "b advertises it as an ordinary prefix" in found["cause"]) == ([], True)


@settings(max_examples=60)
@seeds
def test_a_trace_arrives_where_networkx_has_a_route_and_else_says_why(seed):
    net = random_network(seed)
    one = network(net)
    start, expected = one.analysis.names.find("r0"), oracle.routes(net, "r0")
    for number, router in list(enumerate(net["routers"], start=1))[1:]:
        found = trace(one, 128, Dataplane.IP, start, one.analysis.names.find(router["name"]))
        route = expected.get(f"10.128.0.{number}/32")
        assert (found.hops[-1].cost if found.hops else None) == (route and route[0])
        assert bool(found.cause) != bool(route)


def test_a_packet_is_followed_until_it_comes_back_to_a_router():
    def triangle(metric):
        net = Net("a b c").link("a", "b", metric=1).link("a", "c", metric=5)
        return network(net.link("b", "c", metric=metric).prefix("c", "192.0.2.1/32"))

    one, as_b_sees_it = triangle(1), triangle(50)
    a, b = map(one.analysis.names.find, "ab")
    ribs = {a: one.analysis.rib(a), b: as_b_sees_it.analysis.rib(b)}
    one.analysis.rib = ribs.get
    found = trace(one, 128, Dataplane.IP, a, Prefix.parse("192.0.2.1/32"))
    assert (found.hops, found.cause) == ([], "the packet loops from b back to a")
    way = journey(one, a, ip_address("192.0.2.1"), 46)
    assert [leg.router for leg in way.legs] == ["a", "b", "a"]
    assert (way.delivered, way.legs[-1].because) == (False, "the packet has looped")


@settings(max_examples=40)
@seeds
def test_the_cut_is_as_small_as_networkx_finds(seed):
    plain = nx.connected_watts_strogatz_graph(9, 4, 0.5, seed=seed)
    net = Net(" ".join(map(str, plain)), exclude=["red"])
    for a, b in plain.edges:
        red = (a < 4) != (b < 4) or (a * b + seed) % 3 == 0
        net.link(str(a), str(b), affinity=["red"] * red)
        plain[a][b].update({"capacity": 1} if red else {})
    one = network(net)
    cut = trace(one, 128, Dataplane.IP, *map(one.analysis.names.find, "08")).cut
    assert len(cut) == nx.minimum_cut_value(plain, 0, 8)
    plain.remove_edges_from((int(link.source), int(link.to)) for link in cut)
    assert not nx.has_path(plain, 0, 8)


@pytest.mark.parametrize(
    ("option", "after"),
    [
        (("--fail-link", "c:to-d"), None),
        (("--fail-router", "c"), None),
        (("--set-link", "a:to-b:affinity="), 2),
        (("--set-link", "a:to-c:delay_us=50"), 55),
        (("--set-definition", "128:exclude=blue,7"), 2),
        (("--set-definition", "128:metric=igp"), 40),
        (
            (
                "--set-definition",
                "128:exclude=",
                "--fail-srlg",
                7,
                "--set-link",
                "c:to-d:delay_us=6",
            ),
            11,
        ),
    ],
)
def test_what_if_shows_each_side_of_a_change(ask, option, after):
    *_, change = ask(square(), "what-if", "--from", "a", *option)["changes"]
    assert (change["router"], change["prefix"], change["before"]["cost"]) == (
        "a",
        "192.0.2.4/32",
        10,
    )
    assert (change["after"] and change["after"]["cost"]) == after


@pytest.mark.parametrize(
    ("option", "message"),
    [
        (("--fail-link", "a:to-x"), 'a has no link "to-x"'),
        (("--fail-link", "a"), "expected ROUTER:INTERFACE"),
        (("--set-link", "a:to-b:dely_us=1"), 'did you mean "delay_us"'),
        (("--set-definition", "128:exclude=rde"), 'unknown name "rde"'),
        (("--sweep", "--algorithm", 200), "in algorithm 200"),
        (("--fail-srlg", 8), "no link is in SRLG 8"),
    ],
)
def test_what_if_refuses_what_it_cannot_find(ask, option, message):
    assert message in ask(square(), "what-if", *option, status=2)


@settings(max_examples=40)
@seeds
def test_a_failed_link_gives_the_routes_that_networkx_finds_without_it(seed):
    net = random_network(seed)
    one, cut = network(net), copy.deepcopy(net)
    near = next(
        router for router in cut["routers"] if any("to_interface" in x for x in router["links"])
    )
    near["links"].remove(link := next(x for x in near["links"] if "to_interface" in x))
    far = cut.router(link["to"])
    far["links"] = [x for x in far["links"] if x["interface"] != link["to_interface"]]
    after = what_if.without(
        one, [], [what_if.named_link(one, one.analysis.names.find(near["name"]), link["interface"])]
    )
    found = {str(r.prefix): r.cost for r in Queries(after.analysis).routes(router="r0")}
    assert found == {prefix: cost for prefix, (cost, _) in oracle.routes(cut, "r0").items()}


def test_the_sweep_ranks_the_bridge_first(ask):
    net = Net("a b c d").chain("a b c a").link("c", "d").prefix_everywhere()
    net.setting("b")["definition"] = {}
    ranked = ask(net, "what-if", "--sweep")["failures"]
    assert [(f["router"], f["interface"], f["lost"]) for f in ranked[:2]] == [
        ("c", "to-d", 12),
        ("c", None, 8),
    ]
    assert [f["lost"] for f in ranked[2:]] == [0] * 6


def test_verify_passes_a_sound_network_and_only_warns_of_oddities(ask):
    net = Net("a b").link("a", "b", back={"delay_us": 5}).prefix_everywhere()
    found = ask(net, "verify")
    assert (found["ok"], sorted(w["check"] for w in found["warnings"])) == (
        True,
        ["one_sided", "single_definer"],
    )


@pytest.mark.parametrize(
    ("check", "net"),
    [
        ("partition", square()),
        (
            "conflict",
            Net("a b").link("a", "b").prefix("a", "192.0.2.0/24").prefix("b", "192.0.2.0/24", 0),
        ),
        ("definition", Net("a b").link("a", "b").prefix("a", "192.0.2.0/24", 129)),
    ],
)
def test_verify_fails_for_each_fault(ask, check, net):
    assert {error["check"] for error in ask(net, "verify", status=1)["errors"]} == {check}


def test_verify_finds_a_black_hole_where_routers_see_different_prefixes():
    net = Net("a b c d").chain("a b c").link("b", "d", area=1).prefix("c", "192.0.2.0/24")
    net.prefix("d", "192.0.2.0/24", 0)
    assert (
        "black_hole",
        128,
        "b is sent traffic for 192.0.2.0/24 but has no route",
    ) in verify.findings(network(net))[0]


def test_verify_finds_a_loop_where_one_router_computes_with_another_metric():
    net = Net("a b c", metric="delay")
    net.link("a", "b", delay_us=1, metric=1).link("b", "c", delay_us=1, metric=50).link(
        "a", "c", delay_us=50, metric=1
    )
    net.prefix("c", "192.0.2.0/24")
    one = network(net)
    other = what_if.with_definition(one, 128, lambda d: replace(d, metric="igp"))
    rib, b = one.analysis.rib, one.analysis.names.find("b")
    one.analysis.rib = lambda root: other.analysis.rib(root) if root == b else rib(root)
    assert "loop" in {finding.check for finding in verify.findings(one)[0]}


@settings(max_examples=60)
@given(st.integers(0, 10**6), st.sampled_from(["flat", "levels", "areas"]))
def test_an_export_and_a_snapshot_give_the_same_routes(seed, shape):
    net = random_network(seed)
    for number, router in enumerate(net["routers"]):
        if shape == "levels":
            router["level"] = ["1", "2", "1-2"][(seed + number) % 3]
        for link in router["links"] if shape == "areas" else ():
            link["area"] = int("to" in link and max(link["to"], router["name"]) > "r5")
    one = network(net)
    assert snapshot.decode(snapshot.encode(one.topology)) == one.topology
    routes = [
        list(Queries(n.analysis).routes(all_routers=True)) for n in (one, network(document_of(one)))
    ]
    assert routes[0] == routes[1]


def test_explain_shows_what_a_native_router_cannot_use_on_a_segment(ask):
    net = Net("a b").lan("x", "a b")
    net.router("a")["native"], net.router("b")["companion_id"] = True, "8000.0000.0002"
    (link,) = ask(net, "explain", "--algorithm", 128)["pruned"]
    assert (link["from"], link["to"], link["rule"]) == ("x", "b", "native_to_companion")


@pytest.mark.parametrize("red", [0, 1, 2])
def test_a_cut_and_a_partition_are_found_in_whichever_area_they_lie(ask, red):
    net = Net("a b c d", exclude=["red"]).prefix("d", "192.0.2.4/32")
    for position, (near, far, area) in enumerate(["ab1", "bc0", "cd2"]):
        net.link(near, far, area=int(area), affinity=["red"] * (position == red))
        net.setting(far)["definition"] = {"exclude": ["red"]}
    found = ask(net, "explain", "--algorithm", 128, "--from", "a", "--to", "192.0.2.4/32")
    assert [link["from"] + link["to"] for link in found["cut"]] == ["abcd"[red : red + 2]]
    errors, _ = verify.findings(network(net))
    assert any(error.message.startswith("no route from a") for error in errors)


def test_level_1_without_leak_down_is_explained_and_warned_of(ask):
    net = Net("a b c d").chain("a b c d").prefix_everywhere()
    for name, level, area in zip("abcd", ["1", "1-2", "1-2", "1"], "xxyy", strict=True):
        net.router(name).update(level=level, area=area)
        net.setting(name)["definition"] = {}
    found = ask(net, "explain", "--algorithm", 128, "--from", "a", "--to", "d")
    assert ("leak_down" in found["cause"], [h["router"] for h in found["igp_path"]]) == (
        True,
        list("abcd"),
    )
    assert [warning["check"] for warning in ask(net, "verify")["warnings"]] == ["default_route"]
