"""Steering changes a packet's path and nothing else, on random networks with random host routes."""

import os
import random
from ipaddress import ip_address

import pytest

from frr_flexalgo.model.host_routes import HostRoute
from frr_flexalgo.model.prefix import Prefix
from tests.networks import Net
from tests.rib.simulation import BLACKHOLE, STATIC, Network

EF = 46
SEEDS = range(int(os.environ.get("FRR_FLEXALGO_EXAMPLES", "40")))
ADVERTISED = ["172.16.0.0/12", "172.16.0.0/16", "172.17.0.0/16", "172.16.5.0/24", "192.0.2.0/24"]
ROUTED = [
    *ADVERTISED,
    "172.16.5.1/32",
    "172.16.6.0/23",
    "172.16.6.0/24",
    "172.0.0.0/8",
    "0.0.0.0/0",
]
ADDRESSES = [
    *(ip_address(f"172.16.{host}") for host in ("0.1", "5.1", "5.9", "6.1", "7.1")),
    *map(ip_address, ("172.17.0.1", "172.20.0.1", "192.0.2.1")),
]


def random_network(rng, areas):
    """Nested prefixes with anycast and standby routers. Some routers steer, and some cannot."""
    names = [f"r{n}" for n in range(rng.randint(4, 8))]
    net = Net(" ".join(names), metric="delay", exclude=["red"])
    half = len(names) // 2
    members = {0: names} if areas == 1 else {0: names[: half + 1], 1: names[half - 1 :]}

    def direction():
        red = ["red"] if rng.random() < 0.06 else []
        return {"metric": rng.randint(1, 4), "delay_us": rng.randint(1, 9), "affinity": red}

    for area, inside in members.items():
        ring = rng.sample(inside, len(inside))
        more = [rng.sample(inside, 2) for _ in range(rng.randrange(len(inside)))]
        for near, far in [*zip(ring, [*ring[1:], ring[0]], strict=True), *more]:
            net.link(near, far, back=direction(), area=area, **direction())
        for name in rng.sample(inside, 3) if rng.random() < 0.3 else ():
            net.lan(f"x{area}", name, area=area, **direction())
    for prefix in ADVERTISED:
        for name in rng.sample(names, rng.choice([0, 1, 1, 2, 2, 3])):
            area = rng.choice([area for area, inside in members.items() if name in inside])
            net.prefix(name, prefix, 0, area=area, metric=rng.choice([0, 0, 1, 3, 1000]))
    for router in net["routers"]:
        router["host"] = rng.choice(["frr", "bird"])
        router["algorithms"][0]["definition"] = {"metric": "delay", "exclude": ["red"]}
        # A border router without a sidecar has routes of its own that nobody is told of.
        is_border = len({link["area"] for link in router["links"]}) > 1
        if (chance := rng.random()) < 0.08 and not is_border:
            router.update(sidecar=False, algorithms=[])
        elif chance > 0.16:
            net.steer([EF], names=router["name"])
    return Network(net, stub=rng.random() < 0.5)


def change_a_host(network, rng, routers):
    router, prefix = rng.choice(routers), Prefix.parse(rng.choice(ROUTED))
    via = rng.choice(list(network.neighbors(router)))
    match rng.choice(["neighbour", "neighbour", "outside", "null", "filter", "undo", "metric"]):
        case "neighbour":
            router.statics[prefix] = router.static(via)
        case "outside":
            router.statics[prefix] = router.static()
        case "null":
            router.statics[prefix] = HostRoute(STATIC, BLACKHOLE)
        case "filter":
            router.filtered.add(prefix)
        case "undo":
            router.statics.clear()
            router.filtered.clear()
        case "metric":
            via[2]["metric"] = rng.randint(1, 9)


def packets(network):
    """Each router's packets to each address: how they can end with DSCP EF, and unmarked."""
    for address in ADDRESSES:
        for router in network:
            fates = (network.fates(router, address, dscp) for dscp in (EF, 0))
            yield f"{router.name} to {address}", address, *fates


@pytest.mark.parametrize("areas", [1, 2])
@pytest.mark.parametrize("seed", SEEDS)
def test_a_steered_packet_ends_where_an_unmarked_one_can(seed, areas):
    rng = random.Random(seed)
    network = random_network(rng, areas)
    with_sidecar = [router for router in network if router.has_sidecar]
    for _ in range(4):
        network.converge()
        for packet, _, steered, unmarked in packets(network):
            assert steered <= unmarked, packet
        for _ in range(2):
            change_a_host(network, rng, with_sidecar)


@pytest.mark.parametrize("seed", SEEDS)
def test_no_route_of_a_router_without_a_sidecar_makes_a_loop_that_it_would_not_make_anyway(seed):
    rng = random.Random(seed)
    network = random_network(rng, 1)
    for router in rng.sample(list(network), 2):
        router.has_sidecar, router.document["algorithms"] = False, []
    for _ in range(8):
        change_a_host(network, rng, list(network))
    network.converge()
    found = list(packets(network))
    looping_anyway = {address for _, address, _, unmarked in found if "loop" in unmarked}
    assert {address for _, address, steered, _ in found if "loop" in steered} <= looping_anyway


@pytest.mark.parametrize("areas", [1, 2])
@pytest.mark.parametrize("seed", SEEDS[::3])
def test_following_the_changes_gives_the_exceptions_and_tables_of_a_fresh_start(seed, areas):
    rng = random.Random(seed)
    network = random_network(rng, areas)
    if seed % 2:
        for router in network:
            for entry in router.document["algorithms"]:
                entry["no_path"] = "drop"
        network = Network(network.net, stub=network.stub)

    def state():
        tables = ([(t.primary, t.last_resort) for t in r.steered.values()] for r in network)
        return [router.own.exceptions for router in network], list(tables)

    for _ in range(6):
        network.converge()
        change_a_host(network, rng, list(network))
        router = rng.choice(list(network))
        if seed % 2 == 0 and router.document["prefixes"] and rng.random() < 0.5:
            router.document["prefixes"].pop()
        elif (prefix := rng.choice(ADVERTISED)) not in str(router.document["prefixes"]):
            network.net.prefix(router.name, prefix, 0, area=min(router.areas))
    network.converge()
    followed = state()
    for router in network:
        router.restart()
    network.converge()
    assert followed == state()


def test_the_random_networks_steer_and_have_exceptions():
    """Otherwise the promises would hold for the wrong reason."""
    moved = excepting = 0
    for seed in range(20):
        rng = random.Random(seed)
        network = random_network(rng, 1)
        change_a_host(network, rng, list(network))
        network.converge()
        excepting += any(router.own.exceptions for router in network)
        moved += any(
            set(router.route(address, EF)[1]) != set(router.route(address, 0)[1])
            for router in network
            for address in ADDRESSES
        )
    assert moved >= 15
    assert 4 <= excepting <= 16
