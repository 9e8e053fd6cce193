"""A sidecar dies on a random network. Its kernel steers on by old routes until its lease ends."""

import random
from dataclasses import replace
from math import inf

import networkx as nx
import pytest

from frr_flexalgo.compute.decision import Decision, decide
from frr_flexalgo.compute.routing import ofib
from frr_flexalgo.config.settings_file import read_settings
from frr_flexalgo.daemon.lost_definitions import LostDefinitions
from frr_flexalgo.model.prefix import Prefix
from frr_flexalgo.rib.ordered import OrderedUpdates
from tests.networks import Net

STEP_S = 0.25
SETTINGS = read_settings(
    {"igp": {"protocol": "isis"}, "algorithms": [{"id": 128, "steer": {"dscp": ["ef"]}}]}
)


class Sidecar:
    def __init__(self, router):
        self.router, self.decision, self.topology = router, Decision(), None
        self.ordered, self.definitions = OrderedUpdates(), LostDefinitions()
        self.hears_at = inf

    @property
    def handover_s(self):
        rib = self.decision.algorithm_routes.rib
        return ofib.handover_s(rib.views, rib.root) if rib else 0

    @property
    def deadline(self):
        return min(self.hears_at, self.ordered.deadline, self.definitions.deadline)

    def hear(self, topology, at):
        self.topology, self.hears_at = replace(topology, local=self.router), at

    def act(self):
        if (now := self.deadline) == self.ordered.deadline:
            self.ordered.release(now)
            return
        self.hears_at = inf
        topology = self.definitions.added_to(self.topology, self.decision, self.handover_s, now)
        self.decision = decide(topology, SETTINGS, self.decision)
        *_, steered = self.decision.tables.values()
        self.ordered.follow(steered, now)


def random_net(rng):
    names = [f"r{n}" for n in range(rng.randint(4, 8))]
    net = Net(" ".join(names), metric="delay").steer(["ef"])
    pairs = {frozenset((name, rng.choice(names[:n]))) for n, name in enumerate(names) if n}
    pairs |= {frozenset(rng.sample(names, 2)) for _ in range(rng.randint(1, 4))}
    for pair in sorted(map(sorted, pairs)):
        net.link(*pair, metric=rng.randint(1, 9), delay_us=rng.randint(1, 9))
    for number, name in enumerate(names):
        net.prefix(name, f"10.0.0.{number}/32", 0)
    return net


def flooded(net, without=None):
    source = net.analysis().source
    (area,) = source.areas
    routers = {i: replace(one, ordered_step_ms=250) for i, one in area.routers.items()}
    if without:
        gone = {"participation": frozenset(), "steering": frozenset(), "definitions": ()}
        routers[without] = replace(routers[without], ordered_step_ms=0, **gone)
    return replace(source, areas=(replace(area, routers=routers),))


def has_loop(net, steered):
    """Each router takes its steered route, or else networkx's next hops in the IGP."""
    igp = nx.DiGraph()
    for router in net["routers"]:
        igp.add_weighted_edges_from((router["name"], x["to"], x["metric"]) for x in router["links"])
    for end in net["routers"]:
        prefix, forwarding = Prefix.parse(end["prefixes"][0]["prefix"]), nx.DiGraph()
        towards, _ = nx.dijkstra_predecessor_and_distance(igp, end["name"])
        for name, entries in steered.items():
            entry = entries.get(prefix)
            hops = [hop.neighbor for hop in entry.next_hops] if entry else towards[name]
            forwarding.add_edges_from((name, hop) for hop in hops)
        if not nx.is_directed_acyclic_graph(forwarding):
            return True
    return False


@pytest.mark.parametrize("victim", ["the definer", "another"])
@pytest.mark.parametrize("seed", range(25))
def test_no_state_after_the_death_of_a_sidecar_has_a_loop(seed, victim):
    rng = random.Random(seed)
    net = random_net(rng)
    sidecars = {name: Sidecar(router) for router, name in net.analysis().names.of.items()}
    for sidecar in sidecars.values():
        sidecar.hear(flooded(net), 0)
        sidecar.act()
    name = "r0" if victim == "the definer" else rng.choice(sorted(sidecars)[1:])
    dead = sidecars.pop(name)
    stale, lease_ends_at = dead.ordered.entries, 100 + dead.handover_s + rng.uniform(0, 6)
    for sidecar in sidecars.values():
        sidecar.hear(flooded(net, dead.router), 100 + rng.uniform(0, 0.9 * STEP_S))
    while True:
        first = min(sidecars.values(), key=lambda one: one.deadline)
        if lease_ends_at < first.deadline:
            stale, lease_ends_at = {}, inf
        elif first.deadline < inf:
            first.act()
        else:
            break
        tables = {other: one.ordered.entries for other, one in sidecars.items()}
        assert not has_loop(net, tables | {name: stale})
    if victim == "the definer":
        assert not any(one.ordered.entries for one in sidecars.values())
