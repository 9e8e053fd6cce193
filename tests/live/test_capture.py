"""A capture of one link tells what the sidecars know."""

import json

import pytest

from lab.igp import Isis, Ospf
from lab.namespace import wait_for
from tests.live.checks import capture, eventually, expect_tables
from tests.networks import Net

pytestmark = pytest.mark.live


def essence(routes):
    """A capture holds no interface names."""
    return sorted(
        (r["router"], r["prefix"], r["cost"], [hop["neighbor"] for hop in r["next_hops"]])
        for r in routes
    )


@pytest.mark.parametrize("igp", [Isis(), Ospf(2), Ospf(3)], ids=lambda igp: igp.protocol)
def test_routes_from_a_capture_equal_the_sidecars_own(build, cli, igp):
    net = Net("a b c", metric="delay").chain("a b c", delay_us=100).link("a", "c", delay_us=900)
    lab = build(net.prefix_everywhere(), "frr10", igp)
    path = lab["b"].directory / "to-a.pcap"
    with capture(lab["b"], "to-a") as tshark:
        # An LSA that has gone round by c before a and b are adjacent never crosses their link.
        lab.start_hosts()
        loopback = lab["a"].loopbacks[version := 6 if igp.protocol == "ospfv3" else 4]
        wait_for(
            lambda: "dev to-a" in lab["b"].run("ip", f"-{version}", "route", "show", loopback),
            "the adjacency of a and b",
        )
        lab.start_sidecars()
        lab.wait_until_synced()
        expect_tables(lab)

        def agrees():
            tshark("-c1")
            done = cli("routes", "--all", "--json", "--pcap", path)
            if done.returncode:
                return done.stderr, False
            live = [route for router in lab for route in router.query("routes")["routes"]]
            assert live
            return done.stderr, essence(json.loads(done.stdout)["routes"]) == essence(live)

        def not_shown():
            tshark("-c1")
            text = cli("decode", path).stdout
            wanted = ("definition  algorithm 128, metric delay", "alias of", "delay_us 900")
            return [words for words in wanted if words not in text]

        eventually(not_shown, [])  # No route takes the slow link, so it may be flooded later.
        eventually(agrees, ("", True))
        frames = tshark("-Y", "isis || ospf", "-Tfields", "-eframe.number").split()
    packets = [json.loads(line) for line in cli("decode", path, "--json").stdout.splitlines()]
    assert [str(packet["frame"]) for packet in packets] == frames
