"""Ordered updates: every router of a network follows a change, each at its own time."""

import random
from copy import deepcopy
from dataclasses import replace
from math import inf

import networkx as nx
import pytest

from frr_flexalgo.compute.decision import decide
from frr_flexalgo.config.settings_file import read_settings
from frr_flexalgo.rib.ordered import HOLD_DOWN_S, OrderedUpdates
from lab import isis_bytes as b
from tests import oracle
from tests.daemon.engine_rig import P2, P3, EngineRig
from tests.igp.isis_rig import HOST, TO_COMPANION, companion_of
from tests.networks import Net, everywhere, with_kinds

STEP_S = 0.25
SETTINGS = read_settings({"igp": {"protocol": "isis"}, "algorithms": [{"id": 128}]})


class Network:
    """The routers hear of a change up to nearly one step apart."""

    def __init__(self, net, seed=0, *, without=()):
        self.net, self.now, self.loops = net, 0.0, 0
        self._rng, self._without = random.Random(seed), without
        self._ids = net.analysis().names.of
        self._routers = {router: OrderedUpdates() for router in self._ids}
        self._decisions = dict.fromkeys(self._ids)
        self._news = []
        self.announce()
        self.run()
        self.loops = 0

    def announce(self, origin=None):
        """Flood the network as `net` now describes it. The router `origin` knows first."""
        source = deepcopy(self.net).analysis().source
        areas = tuple(
            replace(area, routers={i: self._ordering(r) for i, r in area.routers.items()})
            for area in source.areas
        )
        for router in self._ids:
            heard_at = max((at for at, r, _ in self._news if r == router), default=0)
            delay_s = self._rng.uniform(0.01, 0.9 * STEP_S) * (self._ids[router] != origin)
            at = max(heard_at + 1e-6, self.now + delay_s)
            self._news.append((at, router, replace(source, areas=areas, local=router)))
        self._news.sort(key=lambda news: news[0])

    def _ordering(self, router):
        return replace(router, ordered_step_ms=0 if self._ids[router.id] in self._without else 250)

    def run(self, seconds=inf):
        """Let the routers act, one at a time, and look for a loop after each. Gives the time."""
        start = self.now
        while True:
            first = min(self._routers.values(), key=lambda one: one.deadline)
            at = min(first.deadline, self._news[0][0] if self._news else inf)
            if at == inf or at > start + seconds:
                break
            self.now = at
            if at == first.deadline:
                first.release(at)
            else:
                _, router, topology = self._news.pop(0)
                self._decisions[router] = decide(topology, SETTINGS, self._decisions[router])
                *_, routes = self._decisions[router].tables.values()
                self._routers[router].follow(routes, at)
            self.loops += any(not nx.is_directed_acyclic_graph(g) for g in self._graphs())
        took_s = self.now - start
        self.now = self.now + 2 * HOLD_DOWN_S if seconds == inf else start + seconds
        return took_s

    def _graphs(self):
        graphs = {}
        for router, ordering in self._routers.items():
            for prefix, entry in ordering.entries.items():
                edges = ((self._ids[router], hop.neighbor) for hop in entry.next_hops)
                graphs.setdefault(prefix, nx.DiGraph()).add_edges_from(edges)
        return graphs.values()

    def assert_as_networkx_says(self):
        for router, ordering in self._routers.items():
            found = {
                str(prefix): {hop.interface for hop in entry.next_hops}
                for prefix, entry in ordering.entries.items()
            }
            routes = oracle.routes(self.net, self._ids[router])
            assert found == {p: {name for _, name in hops} for p, (_, hops) in routes.items()}


def ring(size=7):
    names = [f"r{n}" for n in range(size)]
    net = Net(" ".join(names), metric="delay", exclude=["red"])
    for number, name in enumerate(names):
        net.prefix(name, f"10.128.0.{number}/32")
    return net.chain(" ".join([*names, names[0]]), delay_us=10_000)


def random_net(rng):
    net = ring(rng.randint(4, 8))
    names = [router["name"] for router in net["routers"]]
    for _ in range(rng.randint(0, 4)):
        net.link(*rng.sample(names, 2), delay_us=10_000)
    if rng.random() < 0.3:
        net.lan("x", " ".join(rng.sample(names, 3)), delay_us=10_000)
    for name in rng.sample(names, 2):
        net.prefix(name, "192.0.2.0/24")
    for router in net["routers"]:
        for link in router["links"]:
            link["delay_us"] = rng.randint(1, 4)
    return net


def harmless_change(net, rng):
    """Gives the name of the router that must know of the change first, if any."""
    router = rng.choice(net["routers"])
    link = rng.choice(router["links"])
    match rng.choice(
        ["delay", "delay", "delays", "affinity", "drain", "link up", "metric", "anycast"]
    ):
        case "delay":
            link["delay_us"] = rng.choice([1, 2, 3, 30])
        case "delays":
            for one in (one for each in net["routers"] for one in each["links"]):
                one["delay_us"] = rng.randint(1, 9)
        case "affinity":
            link["affinity"] = [] if link.get("affinity") else ["red"]
        case "drain":
            router["overload"] = not router.get("overload")
        case "link up":
            net.link(*(one["name"] for one in rng.sample(net["routers"], 2)), delay_us=1)
        case "anycast" if not any(p["prefix"] == "10.128.0.0/32" for p in router["prefixes"]):
            net.prefix(router["name"], "10.128.0.0/32")
            return router["name"]
        case "metric":
            definition = net.setting("r0")["definition"]
            definition["metric"] = "igp" if definition["metric"] == "delay" else "delay"
    return None


@pytest.mark.parametrize("seed", range(40))
def test_no_intermediate_state_of_an_ordered_update_has_a_loop(seed):
    rng = random.Random(seed)
    network = Network(random_net(rng), seed)
    for _ in range(6):
        network.announce(harmless_change(network.net, rng))
        network.run()
        assert network.loops == 0
        network.assert_as_networkx_says()


@pytest.mark.parametrize("seed", range(40))
def test_changes_that_overlap_do_not_loop_either(seed):
    rng = random.Random(seed)
    network = Network(random_net(rng), seed)
    for _ in range(6):
        network.announce(harmless_change(network.net, rng))
        network.run(rng.uniform(0, 4 * STEP_S))
    network.run()
    assert network.loops == 0
    network.assert_as_networkx_says()


def slowed(seed, **options):
    network = Network(ring(), seed, **options)
    network.net.router("r0")["links"][0]["delay_us"] = 90_000
    network.announce()
    return network


def test_a_ring_of_seven_is_done_in_six_steps():
    network = slowed(0)
    assert 4 * STEP_S < network.run() < 6 * STEP_S
    assert network.loops == 0


def test_paths_of_over_25_hops_take_turns_too():
    net = ring(34)
    for router in net["routers"][2:]:
        router["prefixes"].clear()
    network = Network(net)
    network.net.router("r0")["links"][0]["delay_us"] = 900_000
    network.announce()
    assert network.run() > 30 * STEP_S
    assert network.loops == 0


def test_with_a_router_that_takes_no_part_nobody_waits_and_the_ring_loops():
    networks = [slowed(seed, without=["r3"]) for seed in range(5)]
    assert all(network.run() < STEP_S for network in networks)
    assert any(network.loops for network in networks)


@pytest.mark.parametrize("failure", ["link", "prefix"])
def test_a_failure_never_waits_even_in_the_middle_of_an_ordered_update(failure):
    network = slowed(0)
    network.run(STEP_S)
    router = network.net.router("r4")
    if failure == "link":
        del router["links"][1], network.net.router("r5")["links"][0]
    else:
        network.run()
        router["prefixes"].clear()
    network.announce()
    assert network.run() < STEP_S
    network.assert_as_networkx_says()


def test_a_failure_in_one_area_does_not_wait_for_a_turn_in_another():
    net = everywhere("a b c d e f").prefix("e", "10.128.0.5/32")
    net.link("a", "e", area=1).link("d", "e", area=1).link("a", "f", area=1)
    net.chain("a b c d", area=0)
    network = Network(net)
    del net.router("a")["links"][0], net.router("e")["links"][0]
    network.announce()
    assert network.run() < STEP_S


def test_a_native_router_that_is_out_of_reach_does_not_disturb_the_order():
    net = ring()
    net["routers"].append({"name": "dead", "algorithms": [{"id": 128}], "links": []})
    network = Network(with_kinds(net, native="dead", companions="r1 r2"), without=["dead"])
    net.router("r0")["links"][0]["delay_us"] = 90_000
    network.announce()
    assert network.run() > 4 * STEP_S
    net.setting("dead")["dataplanes"] = []
    network.announce()
    network.run()
    assert network.loops == 0
    network.assert_as_networkx_says()


def test_routes_with_backups_are_ordered_too(monkeypatch):
    algorithms = [{"id": 128, "protection": "lfa"}]
    protected = read_settings({"igp": {"protocol": "isis"}, "algorithms": algorithms})
    monkeypatch.setitem(globals(), "SETTINGS", protected)
    for seed in range(5):
        network = slowed(seed)
        assert network.run() > 4 * STEP_S
        assert network.loops == 0
        network.assert_as_networkx_says()


def ordered_rig(step="00fa", **settings):
    """The neighbours advertise the tag, router 3 with this step."""
    rig = EngineRig(**settings).start()
    for system, other, prefix, ms in ((2, 3, P2, "00fa"), (3, 2, P3, step)):
        tag = b.capability(b.tlv(21, "00000007", f"fa01{ms}" if ms else ""))
        listed = (b.neighbor(to, kind=23) for to in (1, other))
        companion, added = companion_of(system), (b.joins(128), b.prefix(prefix), tag, *listed)
        links = b.neighbor(1), b.neighbor(other), b.neighbor(companion, metric=0)
        rig.update(companion, b.neighbor(system), b.alias(system), *added)
        rig.update(system, *links)
    rig.wait(2)
    return rig


@pytest.mark.parametrize(
    ("step", "fib", "wait_s", "reason"),
    [
        ("00fa", {}, 0.25, None),
        ("03e8", {}, 1, None),
        ("00fa", {"ordered_step_ms": 600}, 0.6, None),
        ("", {}, 0, "ordered updates are not run by 0000.0000.0003"),
        ("00fa", {"ordered_updates": False}, 0, "fib.ordered_updates is false"),
    ],
)
def test_the_engine_waits_the_longest_step_and_status_says_who_takes_no_part(
    step, fib, wait_s, reason
):
    rig = ordered_rig(step, fib=fib)
    (membership,) = rig.status().algorithms
    assert (membership.ordered, membership.unordered_reason) == (reason is None, reason)
    rig.receive(rig.lsp(HOST, TO_COMPANION, b.neighbor(2), b.neighbor(3, metric=99)))
    if wait_s:
        rig.wait(wait_s - 0.01)
        assert rig.table()[P3] == ["eth2"]
        rig.wait(0.02)
    assert rig.table()[P3] == ["eth1"]


def test_the_engine_does_not_wait_after_a_failure():
    rig = ordered_rig()
    rig.receive(rig.lsp(HOST, TO_COMPANION, b.neighbor(2)))
    assert rig.table()[P3] == ["eth1"]
