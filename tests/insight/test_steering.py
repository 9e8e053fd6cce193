"""The commands on a network that steers."""

import json

import pytest

from tests.networks import Net


@pytest.fixture
def ask(cli, saved):
    def run(net, *arguments, status=0, as_json=True):
        done = cli(*arguments, "--topology", saved(net), *(["--json"] if as_json else []))
        assert done.returncode == status, done.stderr
        return json.loads(done.stdout) if as_json and status < 2 else done.stdout + done.stderr

    return run


def diamond(names=None, **keys):
    """From e, the IGP goes by a and b to d, and the lowest delay by a and c."""
    net = Net("a b c d e", metric="delay", exclude=["red"]).link("e", "a", delay_us=5)
    net.chain("a b d", delay_us=100, affinity=["red"]).chain("a c d", delay_us=10, metric=30)
    net.prefix("d", "192.0.2.0/24", 0).prefix("d", "192.0.2.7/32").prefix("b", "192.0.2.128/25", 0)
    return net.steer(["ef"], names=names, **keys)


@pytest.mark.parametrize(
    ("net", "address", "dscp", "way", "because"),
    [
        (diamond(), "192.0.2.1", "ef", "e:128 a:128 c:128 d:None", "it steers ef"),
        (diamond(), "192.0.2.1", "0", "e:None a:None b:None d:None", "does not steer cs0"),
        (diamond("a c d"), "192.0.2.1", "46", "e:None a:128 c:128 d:None", "does not steer ef"),
        (diamond("a d e"), "192.0.2.1", "ef", "e:None a:None", "crosses a router"),
        (diamond("a c e"), "192.0.2.1", "ef", "e:None a:None b:None d:None", "prefix is at d"),
        (diamond(), "192.0.2.129", "ef", "e:None a:None", "has no path to b"),
        (diamond(no_path="fall-back"), "192.0.2.129", "ef", "e:None a:None b:None", "no path to b"),
        (diamond(no_path="drop"), "192.0.2.129", "ef", "e:None", 'no_path = "drop"'),
        (diamond(), "192.0.2.7", "0", "e:128 a:128 c:128 d:None", "an algorithm prefix"),
    ],
)
def test_explain_says_which_way_an_address_with_a_dscp_goes_and_why(
    ask, net, address, dscp, way, because
):
    found = ask(net, "explain", "--from", "e", "--to", address, "--dscp", dscp)
    assert " ".join(f"{leg['router']}:{leg['algorithm']}" for leg in found["path"]) == way
    assert because in found["path"][0]["because"]
    assert found["delivered"] == (len(found["path"]) > 2)


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        (("--to", "d", "--dscp", "ef"), "takes an IPv4 or IPv6 address"),
        (("--to", "192.0.2.1", "--dscp", "184"), "DSCP 46"),
        (("--to", "203.0.113.1", "--dscp", "ef"), "no router advertises"),
        (("--dscp", "ef"), "needs --to"),
        ((), "--algorithm"),
    ],
)
def test_explain_refuses_a_question_that_it_cannot_answer(ask, options, cause):
    assert cause in ask(diamond(), "explain", "--from", "e", *options, status=2)


def test_verify_and_explain_name_the_routers_that_are_left_out(ask):
    net = diamond("a d e")
    warnings = {w["check"]: w["message"] for w in ask(net, "verify", status=1)["warnings"]}
    assert "DSCP ef is not steered into algorithm 128 by b, c," in warnings["not_steered"]
    assert "follows the IGP" in warnings["falls_back"]
    assert "steering DSCP ef: b, c." in ask(net, "explain", "--algorithm", "128", as_json=False)
    errors = ask(diamond(no_path="drop"), "verify", status=1)["errors"]
    assert "dropped" in {error["check"] for error in errors}


def test_routes_lists_the_classes_of_a_steered_route(ask):
    routes = ask(diamond(), "routes", "--from", "a")["routes"]
    assert [(r["prefix"], r["cost"], r.get("dscp")) for r in routes] == [
        ("192.0.2.0/24", 20, [46]),
        ("192.0.2.7/32", 20, None),
    ]
    assert "DSCP ef" in ask(diamond(), "routes", "--from", "a", as_json=False)


@pytest.mark.parametrize(
    ("no_path", "after", "lost"), [("fall-back", "as the IGP", 1), ("drop", "LOST", 2)]
)
def test_what_if_tells_falling_back_from_being_lost(ask, no_path, after, lost):
    net = diamond(no_path=no_path)
    shown = ask(net, "what-if", "--from", "a", "--fail-router", "c", as_json=False).splitlines()
    assert next(line for line in shown if "(DSCP ef)" in line).endswith(after)
    sweep = ask(net, "what-if", "--from", "a", "--sweep")["failures"]
    harm = {(row["router"], row["interface"]): row["lost"] for row in sweep}
    assert (harm["c", None], harm["d", None]) == (lost, 0)


def test_an_export_steers_as_its_source_does(ask):
    net = diamond(no_path="drop").steer("all", names="a c d")
    net.prefix("c", "198.51.100.0/24", 0, metric=7).prefix("c", "203.0.113.0/24", 0, external=1)
    exported = ask(net, "export")
    assert ask(exported, "routes") == ask(net, "routes")
    assert exported["routers"][0]["algorithms"][0]["no_path"] == "drop"


def test_draw_shows_the_topology_of_a_class(ask):
    def drawn(net):
        options = ("--dscp", "ef", "--from", "a", "--to", "d", "--format", "dot")
        return ask(net, "draw", *options, as_json=False)

    assert "path from a to d: cost 20" in drawn(diamond())
    assert "no path from a to d" in drawn(diamond("a d"))
