"""`explain`, topology files and `export` beside routers that forward by their own tables.

The simulation's IGP is networkx's, and its sidecars are the product's.
"""

import json
import random
from copy import deepcopy
from dataclasses import replace
from ipaddress import ip_address
from itertools import product

import pytest

from frr_flexalgo.config.topology_file import read_topology
from frr_flexalgo.insight.export import document_of
from frr_flexalgo.insight.export_prefixes import prefix_keys
from frr_flexalgo.insight.journey import journey
from frr_flexalgo.insight.network import Network
from frr_flexalgo.model.host_routes import UNICAST
from frr_flexalgo.model.results import NotFoundError
from tests.rib.ospf import Ospf
from tests.rib.simulation import OUTSIDE
from tests.rib.test_promises import ADDRESSES, EF, SEEDS, add_bgp, change_a_host, random_network

CUSTOMERS = [ip_address(f"100.64.{n}.1") for n in (0, 1)]
FEW = SEEDS[::5]


def simulated(seed, areas):
    rng = random.Random(seed)
    simulation = random_network(rng, areas, ["auto", "fall-back", "auto", "drop"][seed % 4])
    for router in simulation:  # Unlike OSPF, the simulation reaches an ASBR through a stub area.
        if simulation.stub and len(router.areas) > 1:
            router.externals.clear()
    return simulation, rng


def file_of(simulation):
    """A topology file that has only what each router is configured with."""
    routers = []
    for router in simulation:
        entry = {key: deepcopy(router.document[key]) for key in ("name", "algorithms", "links")}
        entry["prefixes"] = [*router.document["prefixes"], *map(prefix_keys, router.externals)]
        routers.append(entry | {"native": not router.has_sidecar})
    stub = [{"id": 1, "type": "stub", "summaries": False}] if simulation.stub else []
    document = {"affinities": simulation.net["affinities"], "areas": stub, "routers": routers}
    return Network(read_topology(document), whole=True)


def view_of(router):
    """What a router's sidecar would send to `explain`."""
    topology = router.pipeline.decision.analysis.source
    areas = tuple(area for area in topology.areas if router.id in area.routers)
    return Network(replace(topology, areas=areas, own_routes=router.own.own_routes), whole=False)


def exported(network):
    return Network(read_topology(json.loads(json.dumps(document_of(network)))), whole=True)


def answers(network, addresses):
    for start, address, dscp in product(network.routers, addresses, (EF, 0)):
        try:
            yield address, dscp, journey(network, start, address, dscp)
        except NotFoundError:
            continue


def check(simulation, network, addresses):
    """Each hop is one that the router takes, and an end that is claimed is the real one."""
    for address, dscp, found in answers(network, addresses):
        for leg in found.legs:
            router = simulation.routers[leg.router]
            kind, hops = router.route(address, dscp)
            taken = {gateway for _, gateway in hops} if kind == UNICAST else set()
            leaves = kind == UNICAST and any(ifindex == OUTSIDE for ifindex, _ in hops)
            is_hidden = len(router.areas) > len(network.topology.areas)
            if leg.next:
                # Between two ABRs the way may lead through an area that is not known.
                may_differ = is_hidden and len(simulation.routers[found.legs[-1].router].areas) > 1
                assert simulation.routers[leg.next].address in taken or may_differ, (
                    address,
                    dscp,
                    found,
                )
            elif found.delivered:
                # An exit floods none of its own routes, nor those of its other area.
                has_own = any(prefix.covers(address) for prefix in router.statics)
                assert leaves or is_hidden or has_own, (address, dscp, found)
            elif found.known and "looped" not in leg.because:
                assert not taken, (address, dscp, found)


@pytest.mark.parametrize("seed", SEEDS[::2])
def test_a_file_gets_the_summaries_that_ospf_makes(seed):
    simulation, _ = simulated(seed, 2)
    oracle = Ospf(simulation, stub=simulation.stub)
    for number, area in enumerate(file_of(simulation).igp_analysis.source.areas):
        for router in (one for one in simulation if one.id in area.routers):
            ours = area.routers[router.id]
            assert set(ours.imported) == set(oracle.summaries(router, number))
            if area.kind.gets_domain_wide:
                theirs = {one for one in oracle.asbr_summaries(router, number) if one[0] != ours.id}
                assert set(ours.boundary_routers) == theirs


@pytest.mark.parametrize("areas", [1, 2])
@pytest.mark.parametrize("seed", FEW)
def test_explain_on_a_file_follows_the_packets(seed, areas):
    simulation, _ = simulated(seed, areas)
    simulation.converge()
    network = file_of(simulation)
    check(simulation, network, ADDRESSES)
    assert document_of(exported(network)) == document_of(network)


@pytest.mark.parametrize("areas", [1, 2])
@pytest.mark.parametrize("seed", FEW)
def test_a_routers_view_says_nothing_false_and_its_export_says_the_same(seed, areas):
    simulation, rng = simulated(seed, areas)
    for router in simulation:  # A view cannot tell the routes of a router that has no sidecar.
        router.has_sidecar = True
    add_bgp(simulation, rng, everywhere=seed % 2)
    change_a_host(simulation, rng, list(simulation))
    simulation.converge()
    view = view_of(rng.choice([router for router in simulation if router.steered]))
    addresses = [*rng.sample(ADDRESSES, 3), *CUSTOMERS]
    check(simulation, view, addresses)

    def outcomes(network):
        return [
            ([(leg.router, leg.algorithm) for leg in found.legs], found.delivered, found.known)
            for *_, found in answers(network, addresses)
        ]

    assert outcomes(exported(view)) == outcomes(view)
