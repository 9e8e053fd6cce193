"""`verify` and `what-if` give no all-clear for what they have not looked at."""

import json
from dataclasses import replace

import pytest

from frr_flexalgo.config.topology_file import read_topology
from frr_flexalgo.insight import verify, what_if
from frr_flexalgo.insight.network import Network
from frr_flexalgo.model.topology import NO_ATTRIBUTES
from tests.networks import Net

PREFIXES = {
    "ip": ("10.0.0.3/32", {}),
    "sr-mpls": ("10.1.0.3/32", {"dataplane": "sr-mpls", "sid": 3}),
    "srv6": ("2001:db8:3::/48", {"dataplane": "srv6"}),
}
SEGMENT_ROUTING = pytest.mark.parametrize("dataplane", ["sr-mpls", "srv6"])


def line(*dataplanes, **definition):
    """a - b - c, where c has a prefix in each dataplane that has prefixes."""
    net = Net("a b c", dataplanes, **definition).chain("a b c", delay_us=1)
    net.setting("b")["definition"] = definition
    for prefix, keys in (PREFIXES[name] for name in dataplanes if name in PREFIXES):
        net.prefix("c", prefix, **keys)
    return net


@pytest.fixture
def ask(cli, saved):
    def run(net, *arguments, status=0):
        result = cli(*arguments, "--json", "--topology", saved(net))
        assert result.returncode == status, result.stderr
        return json.loads(result.stdout)

    return run


def checks(findings):
    return {finding["check"] for finding in findings}


def test_verify_fails_for_a_file_without_routers(ask):
    found = ask({"routers": []}, "verify", status=1)
    assert (found["ok"], checks(found["errors"])) == (False, {"empty"})


def test_verify_fails_for_a_capture_without_routers(cli, tmp_path):
    header = bytes.fromhex("d4c3b2a1 02000400 00000000 00000000 ffff0000 01000000")
    (tmp_path / "quiet.pcap").write_bytes(header)
    assert cli("verify", "--pcap", tmp_path / "quiet.pcap").returncode != 0


def test_verify_passes_a_network_that_is_sound_in_every_dataplane(ask):
    found = ask(line("ip", "soft", "sr-mpls", "srv6"), "verify")
    assert found == {"ok": True, "errors": [], "warnings": []}


def test_verify_finds_a_router_whose_srgb_has_no_label_for_a_sid(ask):
    net = line("sr-mpls")
    net.router("b")["srgb"] = 2**20 - 2
    (error,) = ask(net, "verify", status=1)["errors"]
    assert error["message"] == "no sr-mpls route from a to prefixes such as 10.1.0.3/32"


def test_verify_finds_a_black_hole_on_the_way_to_a_sid(ask):
    net = Net("a b c d", ["sr-mpls"]).chain("a b c d")
    net.prefix("d", "10.1.0.4/32", dataplane="sr-mpls", sid=4).router("c")["srgb"] = 2**20 - 2
    assert "black_hole" in checks(ask(net, "verify", status=1)["errors"])


def test_verify_finds_a_locator_in_two_algorithms(ask):
    net = (
        line("srv6").algorithm(129, ["srv6"]).prefix("a", "2001:db8:3::/48", 129, dataplane="srv6")
    )
    assert "conflict" in checks(ask(net, "verify", status=1)["errors"])


@SEGMENT_ROUTING
def test_verify_finds_a_sid_or_locator_in_an_algorithm_that_nobody_defines(ask, dataplane):
    prefix, keys = PREFIXES[dataplane]
    found = ask(line("ip").prefix("a", prefix, 129, **keys), "verify", status=1)
    assert (checks(found["errors"]), checks(found["warnings"])) == ({"definition"}, {"not_joined"})


@SEGMENT_ROUTING
def test_verify_judges_segment_routing_without_the_attributes_that_companions_add(dataplane):
    def added_by_companion(link):
        return replace(link, host_attributes=NO_ATTRIBUTES)

    network = Network(read_topology(line("ip", dataplane, metric="delay")), whole=True)
    errors, _ = verify.findings(what_if.with_links(network, lambda *_: True, added_by_companion))
    (partition, *_) = errors
    assert (partition.check, f"({dataplane})" in partition.message) == ("partition", True)


@pytest.mark.parametrize("dataplanes", [["sr-mpls"], ["srv6"], ["ip", "sr-mpls", "srv6"]])
def test_what_if_shows_the_routes_lost_in_every_dataplane(ask, dataplanes):
    found = ask(line(*dataplanes), "what-if", "--fail-link", "a:to-b")["changes"]
    assert [(c["router"], c["dataplane"], c["prefix"], c["after"]) for c in found] == [
        ("a", dataplane, PREFIXES[dataplane][0], None) for dataplane in dataplanes
    ]


def test_what_if_shows_the_paths_that_change_in_the_soft_dataplane(ask, cli, saved):
    net, options = line("soft").link("a", "c", metric=50), ("--fail-router", "b", "--from", "a")
    lost, moved = ask(net, "what-if", *options)["paths"]
    assert (lost["to"], lost["after"]) == ("b", None)
    assert moved == {
        "router": "a",
        "algorithm": 128,
        "to": "c",
        "before": {"cost": 20, "routers": ["a", "b", "c"]},
        "after": {"cost": 50, "routers": ["a", "c"]},
    }
    shown = cli("what-if", *options, "--topology", saved(net)).stdout
    assert ("LOST" in shown, "No route changes" in shown) == (True, False)


@pytest.mark.parametrize("dataplane", ["ip", "sr-mpls"])
def test_what_if_shows_the_paths_that_change_though_no_route_does(ask, cli, saved, dataplane):
    net = Net("a c z", [dataplane], metric="delay").chain("a c z", delay_us=3)
    net.link("a", "z", delay_us=20)
    found = ask(net, "what-if", "--fail-link", "c:to-z", "--from", "a")
    assert found["changes"] == []
    assert [(p["before"], p["after"]) for p in found["paths"]] == [
        ({"cost": 6, "routers": ["a", "c", "z"]}, {"cost": 20, "routers": ["a", "z"]})
    ]
    shown = cli("what-if", "--fail-link", "c:to-z", "--topology", saved(net)).stdout
    assert ("20 via z" in shown, "No route changes" in shown) == (True, False)
    worst = next(f for f in ask(net, "what-if", "--sweep")["failures"] if f["interface"])
    assert (worst["moved"], worst["paths_moved"]) == (0, 4)


@SEGMENT_ROUTING
def test_a_sweep_counts_every_dataplane_but_not_what_a_failed_router_owns(ask, dataplane):
    ranked = ask(line("soft", dataplane), "what-if", "--sweep")["failures"]
    assert [(f["router"], f["interface"], f["lost"], f["paths_lost"]) for f in ranked] == [
        ("b", "to-c", 2, 4),
        ("a", "to-b", 1, 4),
        ("b", None, 1, 2),
        ("a", None, 0, 0),
        ("c", None, 0, 0),
    ]


def test_a_sweep_of_the_soft_dataplane_alone_is_ranked_by_paths(ask):
    ranked = ask(line("soft"), "what-if", "--sweep")["failures"]
    assert [failure["paths_lost"] for failure in ranked] == [4, 4, 2, 0, 0]
