"""What `trace` makes of the answers to its probes."""

from ipaddress import ip_address

import networkx as nx
import pytest
from typer.testing import CliRunner

from frr_flexalgo.cli.app import app
from frr_flexalgo.config.topology_file import read_topology
from frr_flexalgo.insight.network import Network
from frr_flexalgo.insight.tracing import Tracing
from frr_flexalgo.model.probes import Answer, Fate, Probing
from tests.networks import Net

EF = 46
ADDRESSES = {name: f"10.255.0.{number}" for number, name in enumerate("abcdz", start=1)}


def addressed(net):
    for router in net["routers"]:
        net.prefix(router["name"], f"{ADDRESSES[router['name']]}/32", 0)
    return net


def diamond(by_b_us=8000):
    """From a to z the IGP takes 20 ms, c 6 and b 16."""
    net = Net("a b c z", metric="delay").steer(["ef"]).link("a", "z", delay_us=20_000)
    return addressed(net.chain("a b z", delay_us=by_b_us).chain("a c z", delay_us=3000))


def compared(net, answers, to="z", dscp=EF, refusal=None):
    """Each answer is `*`, or who sent it and its round trip in ms, with `!` for a refusal."""
    to = ip_address(ADDRESSES.get(to, to))

    def answer(word):
        sender, _, rtt_ms = word.rstrip("!").partition("=")
        address = ip_address(ADDRESSES.get(sender, sender))
        fate = Fate.REFUSED if "!" in word else Fate.ARRIVED if address == to else Fate.EXPIRED
        return Answer(address, fate, int(rtt_ms or 0) * 1000, dscp, 48)

    network = Network(read_topology(net), whole=True)
    heard = [None if word == "*" else answer(word) for word in answers.split()]
    tracing = Tracing(network, network.analysis.find_root("a"), to, dscp)
    return tracing.compare(Probing(ip_address(ADDRESSES["a"]), heard, refusal))


def verdict(found):
    return found.as_computed, found.known, found.parted_at, [hop.router for hop in found.hops]


@pytest.mark.parametrize(
    ("answers", "expected"),
    [
        ("c=6 z=26", (True, True, None, ["c", "z"])),
        ("b=16 z=36", (False, True, "a", ["b", "z"])),
        ("z=40", (False, True, "a", ["z"])),
        ("c a z", (False, True, "c", ["c", "a", "z"])),
        ("c c!", (False, True, "c", ["c"])),
        ("c!", (False, True, "c", ["c"])),
        ("* z=26", (True, True, None, [None, "z"])),
        ("192.0.0.8 z=26", (True, True, None, [None, "z"])),
        ("* z=36", (False, False, None, [None, "z"])),
        ("* z=1", (False, False, None, [None, "z"])),
        ("c * * *", (False, False, None, ["c", None])),
        ("* * *", (False, False, None, [None, None])),
    ],
)
def test_packets_took_the_computed_path_only_if_no_other_fits_the_answers(answers, expected):
    assert verdict(compared(diamond(), answers)) == expected


def test_the_outcome_names_the_router_or_the_doubt():
    assert "after a: they reached b instead of c" in compared(diamond(), "b z").outcome
    assert "not known: nobody answered at hop 1" in compared(diamond(), "* z=36").outcome
    assert "which router has 192.0.0.8" in compared(diamond(), "192.0.0.8 z=36").outcome
    assert "ended at a, which should send them to c" in compared(diamond(), "", refusal="x").outcome


def test_an_answer_returns_by_the_path_of_its_own_class():
    assert [hop.round_trip for hop in compared(diamond(), "c z").hops] == [
        (6000, 6000),
        (26_000,) * 2,
    ]
    assert compared(diamond().steer("all"), "c z").hops[1].round_trip == (12_000, 12_000)


@pytest.mark.parametrize("dscp", [0, EF])
def test_exactly_the_equal_cost_paths_of_networkx_are_as_computed(dscp):
    links = [("a", "b", 1), ("a", "c", 2), ("b", "c", 1), ("c", "z", 2), ("b", "d", 1)]
    links += [("d", "z", 2), ("a", "z", 5), ("c", "d", 1)]
    net, graph = Net("a b c d z", metric="delay").steer(["ef"]), nx.Graph()
    for near, far, cost in links:
        net.link(near, far, metric=cost, delay_us=cost)
        graph.add_edge(near, far, weight=cost)
    addressed(net)
    paths = nx.all_simple_paths(graph, "a", "z")
    taken = [path for path in paths if compared(net, " ".join(path[1:]), dscp=dscp).as_computed]
    assert sorted(taken) == sorted(nx.all_shortest_paths(graph, "a", "z", "weight"))
    assert len(taken) == 3


def test_each_of_two_equal_exits_will_do_and_hosts_behind_them_are_no_routers():
    net = diamond().prefix("b", "192.0.2.0/24", 0).prefix("c", "192.0.2.0/24", 0)
    for exit_ in "bc":
        found = compared(net, f"{exit_} 192.0.2.9", to="192.0.2.9", dscp=0)
        assert verdict(found) == (True, True, None, [exit_, None])


def test_a_subnets_address_is_of_the_end_that_fits_the_path():
    net = addressed(Net("a c z", metric="delay").steer(["ef"]).chain("a c z", delay_us=5))
    net.prefix("c", "10.0.2.0/24", 0).prefix("z", "10.0.2.0/24", 0)
    assert verdict(compared(net, "10.0.2.2 z")) == (True, True, None, ["c", "z"])


def test_an_address_in_a_far_routers_aggregate_is_not_taken_for_that_routers():
    net = addressed(Net("a b c z", metric="delay").steer(["ef"]).chain("a b c z", delay_us=5))
    found = compared(net.prefix("z", "10.0.0.0/8", 0), "10.0.1.2 c z")
    assert verdict(found) == (True, True, None, [None, "c", "z"])


def test_a_refusal_that_is_computed_is_no_success():
    net = Net("a z", exclude=["red"]).steer(["ef"]).link("a", "z", affinity=["red"])
    found = compared(addressed(net), "", refusal="No route to host")
    assert verdict(found) == (False, True, None, [])
    assert found.outcome.startswith("No path is computed beyond a")


@pytest.mark.parametrize(
    ("arguments", "error"),
    [
        ("--to vienna", 'address, not "vienna"'),
        ("--to 224.0.0.5", "not a unicast address"),
        ("--to ::ffff:192.0.2.1", "not a unicast address"),
        ("--to 192.0.2.1 --dscp 184", "as a TOS byte it is DSCP 46"),
        ("--to 192.0.2.1 --source 2001:db8::1", "both be IPv4"),
    ],
)
def test_bad_input_is_refused_before_a_sidecar_is_asked(arguments, error, tmp_path):
    done = CliRunner().invoke(app, ["trace", *arguments.split(), "--api", f"unix:{tmp_path}/none"])
    assert (done.exit_code, error in done.stderr) == (2, True)
