"""A PIM join ends where one by the IGP can, on random networks with random host routes."""

import random
from dataclasses import replace
from ipaddress import ip_address
from itertools import product

import pytest

from frr_flexalgo.model.host_routes import UNICAST
from frr_flexalgo.model.tables import MULTICAST
from tests.rib.simulation import OUTSIDE, Network
from tests.rib.test_promises import ADDRESSES, EF, SEEDS, change_a_host, random_network

SOURCES = [*ADDRESSES, ip_address("198.51.100.200")]


def following_trees(rng, areas):
    """Most routers follow the trees, and nobody steers."""
    steering = random_network(rng, areas)
    for router in (one for one in steering if one.has_sidecar):
        (algorithm,) = router.document["algorithms"]
        algorithm.pop("steer", None)
        algorithm["dataplanes"] = ["soft"]
        if rng.random() < 0.85:
            router.document["multicast"] = {"algorithm": 128}
    network = Network(steering.net, stub=steering.stub)
    for router, before in zip(network, steering, strict=True):
        router.externals = before.externals
        if "multicast" in router.document:
            router.settings = replace(router.settings, multicast=128)
    return network


def by_tree(router, source):
    """The neighbour that the multicast RIB gives, if any. pimd asks that RIB first."""
    table = router.pipeline.decision.tables.get(MULTICAST)
    matching = [prefix for prefix in table.entries if prefix.covers(source)] if table else []
    return table.entries[max(matching)].next_hops[0].neighbor if matching else None


def ends(network, router, source, passed=()):
    """Every way in which a join can end, in the words of `Network.fates`."""
    if router in passed:
        return {"loop"}
    if neighbor := by_tree(router, source):
        return ends(network, network.routers[neighbor], source, (*passed, router))
    kind, hops = router.route(source, EF)
    if kind != UNICAST:
        return {("refused", router.name)}
    found = {("leaves", router.name) for ifindex, _ in hops if ifindex == OUTSIDE}
    gateways = {gateway for ifindex, gateway in hops if ifindex != OUTSIDE}
    for other in (one for one in network if one.address in gateways):
        found |= ends(network, other, source, (*passed, router))
    return found


@pytest.mark.parametrize("areas", [1, 2])
@pytest.mark.parametrize("seed", SEEDS[::2])
def test_a_join_ends_where_one_by_the_igp_can(seed, areas):
    rng = random.Random(seed)
    network = following_trees(rng, areas)
    # A router without a sidecar cannot say that it prefers its own route to a better external.
    untold = [one.prefix for r in network if not r.has_sidecar for one in r.externals]
    sources = [one for one in SOURCES if not any(prefix.covers(one) for prefix in untold)]
    for _ in range(3):
        network.converge()
        for router, source in product(network, sources):
            by_igp = network.fates(router, source, 0)
            assert ends(network, router, source) <= by_igp, f"{router.name} to {source}"
        for _ in range(2):
            change_a_host(network, rng, [router for router in network if router.has_sidecar])


def test_in_the_random_networks_joins_to_every_kind_of_source_leave_the_igps_path():
    moved = set()
    for seed in range(24):
        network = following_trees(random.Random(seed), 1 + seed % 2)
        network.converge()
        for router, source in product(network, SOURCES):
            by_igp = {gateway for _, gateway in router.route(source, 0)[1]}
            if (name := by_tree(router, source)) and network.routers[name].address not in by_igp:
                moved.add(source)
    assert moved == set(SOURCES)
