"""Steering changes a packet's path and nothing else, on random networks with random host routes."""

import os
import random
from dataclasses import replace
from ipaddress import ip_address
from itertools import product

import pytest

from frr_flexalgo.compute.decision import decide
from frr_flexalgo.daemon.report.steering import left_to_igp
from frr_flexalgo.model.host_routes import HostRoute
from frr_flexalgo.model.prefix import Prefix
from frr_flexalgo.model.topology import EXTERNAL, AlgorithmPrefix
from tests.networks import Net
from tests.rib.simulation import BLACKHOLE, FRR_OSPF, STATIC, Network

EF = 46
SEEDS = range(int(os.environ.get("FRR_FLEXALGO_EXAMPLES", "40")))
ADVERTISED = ["172.16.0.0/12", "172.16.0.0/16", "172.17.0.0/16", "172.16.5.0/24", "192.0.2.0/24"]
EXTERNALS = ["0.0.0.0/0", "172.16.6.0/24", "198.51.100.0/24"]
BGP_BLOCK, CUSTOMERS = "100.64.0.0/10", ["100.64.0.0/16", "100.64.1.0/24"]
ROUTED = [
    "198.51.100.0/25",
    *ADVERTISED,
    "172.16.5.1/32",
    "172.16.6.0/23",
    "172.16.6.0/24",
    "172.0.0.0/8",
    "0.0.0.0/0",
]
ADDRESSES = [
    *(ip_address(f"172.16.{host}") for host in ("0.1", "5.1", "5.9", "6.1", "7.1")),
    *map(ip_address, ("172.17.0.1", "172.20.0.1", "192.0.2.1", "198.51.100.1", "8.8.8.8")),
]


def random_network(rng, areas, no_path="fall-back"):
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
            net.steer([EF], names=router["name"], no_path=no_path)
            router["algorithms"][0]["steer"]["to"] = [BGP_BLOCK]
    network = Network(net, stub=rng.random() < 0.5)
    asbrs = [router for router in network if 0 in router.areas or not network.stub]
    for prefix in map(Prefix.parse, EXTERNALS):
        for router in rng.sample(asbrs, rng.choice([0, 1, 2, 2])):
            forwarding = rng.choice([None, None, None, ip_address("192.0.2.1")])
            kind, metric = rng.choice(EXTERNAL), rng.choice([1, 1, 3, 20])
            router.externals.append(AlgorithmPrefix(prefix, 0, metric, kind, forwarding))
    return network


def add_bgp(network, rng, *, everywhere):
    """Customers behind one or two routers. The others have their routes, or only some do."""
    for prefix in map(Prefix.parse, CUSTOMERS):
        exits = rng.sample([r for r in network if r.has_sidecar], rng.choice([1, 2]))
        reflected = rng.choice([None, exits[:1]])
        for router in network:
            if router in exits:
                router.statics[prefix] = router.static()
            elif everywhere or rng.random() < 0.6:
                router.ibgp[prefix] = reflected or exits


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


def packets(network, addresses=ADDRESSES):
    """Each router's packets to each address: how they can end with DSCP EF, and unmarked."""
    for address in addresses:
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


@pytest.mark.parametrize("areas", [1, 2])
@pytest.mark.parametrize("seed", SEEDS)
def test_a_packet_for_a_prefix_of_bgp_ends_at_one_of_its_exits_or_as_an_unmarked_one(seed, areas):
    rng = random.Random(seed)
    network = random_network(rng, areas)
    add_bgp(network, rng, everywhere=seed % 2)
    addresses = [ip_address(f"100.64.{n}.1") for n in (0, 1)]
    for _ in range(3):
        network.converge()
        found = list(packets(network, addresses))
        for packet, address, steered, unmarked in found:
            anyone = set().union(*(fates for _, other, _, fates in found if other == address))
            exits = {fate for fate in anyone if fate[0] == "leaves"}
            assert steered <= unmarked | exits, packet
        router = rng.choice([router for router in network if router.has_sidecar])
        prefix, via = (
            Prefix.parse(rng.choice(CUSTOMERS)),
            rng.choice(list(network.neighbors(router))),
        )
        changes = [router.static(), router.static(via), HostRoute(STATIC, BLACKHOLE)]
        router.statics[prefix] = rng.choice(changes)


@pytest.mark.parametrize("areas", [1, 2])
@pytest.mark.parametrize("seed", SEEDS[::2])
def test_by_default_a_packet_is_refused_rather_than_sent_over_an_excluded_link(seed, areas):
    rng = random.Random(seed)
    network = random_network(rng, areas)
    for router in network:
        router.document.update(sidecar=True, algorithms=[{"id": 128, "steer": {"dscp": [EF]}}])
        router.document["algorithms"][0]["definition"] = {"metric": "delay", "exclude": ["red"]}
        for link in router.document["links"]:
            link["affinity"] = ["red"] if rng.random() < 0.25 else []
    externals = [router.externals for router in network]
    network = Network(network.net, stub=network.stub)
    for router, its_externals in zip(network, externals, strict=True):
        router.externals = its_externals
    network.converge()
    for router, address in product(network, ADDRESSES):
        red = {router.index[x["interface"]] for x in router.document["links"] if x["affinity"]}
        (table,) = router.steered.values()
        if any(ifindex in red for ifindex, _ in router.route(address, EF)[1]):
            # Only an exit, or a router with a route of its own, leaves a packet to its host.
            assert router.leaves_to_host(address), f"{router.name} to {address}"
        assert table.excluded == red


def triangle(no_path, *prefixes):
    """z has the prefixes, and a's IGP takes the excluded link to it."""
    net = Net("a c z", exclude=["red"]).link("a", "z", affinity=["red"], area=0, metric=10)
    net.chain("a c z", area=0, metric=100)
    for prefix in prefixes:
        net.prefix("z", prefix, 0, area=0)
    return Network(net.steer([EF], no_path=no_path))


@pytest.mark.parametrize("no_path", ["auto", "drop"])
@pytest.mark.parametrize("covers", [1, 20], ids=["one prefix", "blocks"])
def test_beside_too_many_own_routes_a_class_is_refused_or_status_says_it_crosses(no_path, covers):
    network = triangle(no_path, *(f"10.{n}.0.0/16" for n in range(covers)))
    a, c, _ = network

    def outcome(routes):
        for router, cover, n in product((a, c), range(covers), range(routes)):
            router.statics[Prefix.parse(f"10.{cover}.{2 * n}.0/24")] = router.static()
        network.converge()
        assert network.fates(a, ip_address("10.0.2.1"), EF) == {("leaves", "a")}
        links = [a.interfaces[link].name for link, _ in a.route(ip_address("10.0.1.1"), EF)[1]]
        problems = (p for r in (a, c) for p in left_to_igp(r.pipeline.decision, r.own.igp_routed))
        return links, [problem.subject.split()[-1] for problem in problems]

    assert outcome(2) == (["to-c"], [])
    if covers == 1:
        assert outcome(40) == ([], ["excepted"])
    else:
        assert outcome(20) == (["to-z"], ["crossing"])


@pytest.mark.parametrize("host", ["frr", "bird"])
@pytest.mark.parametrize(("backbone_metric", "links"), [(50, []), (5, ["to-y"])])
def test_a_prefix_in_both_areas_of_a_border_crosses_no_excluded_link(host, backbone_metric, links):
    net = Net("y a c z", exclude=["red"]).link("y", "a", area=0, metric=backbone_metric)
    net.link("a", "z", affinity=["red"], area=1, metric=10).chain("a c z", area=1, metric=100)
    net.prefix("z", "10.0.0.0/16", 0, area=1).prefix("y", "10.0.0.0/16", 0, area=0)
    net.router("a")["host"] = host
    net.setting("a")["definition"] = {"exclude": ["red"]}
    network = Network(net.steer([EF]))
    network.converge()
    a = network.routers["a"]
    assert [a.interfaces[link].name for link, _ in a.route(ip_address("10.0.0.1"), EF)[1]] == links


def test_an_exception_that_outlasts_its_route_lets_no_class_cross_an_excluded_link():
    network = triangle("auto", "10.0.0.0/16")
    a, _, _ = network
    outer, inner, other = map(Prefix.parse, ("10.0.4.0/22", "10.0.5.0/24", "10.0.9.0/24"))
    a.statics = dict.fromkeys((outer, inner, other), a.static())
    network.converge()
    a.main.set({p: route for p, route in a.main.routes.items() if p not in (inner, other)})
    a.own.update(a.main, a.interfaces, network.now + 500)
    a.pipeline.igp_routed = a.own.igp_routed
    a.steered = a.pipeline.desired(a.settings, a.interfaces, 30, afresh=False).steered
    assert network.fates(a, other.address, EF) == {("refused", "a")}
    assert network.fates(a, inner.address, EF) == {("leaves", "a")}


@pytest.mark.parametrize("no_path", ["auto", "drop"])
@pytest.mark.parametrize("own", ["0.0.0.0/0", "10.0.0.0/8", "10.0.0.0/15", "10.0.0.0/24"])
def test_a_prefix_that_the_host_filters_crosses_no_excluded_link_by_a_shorter_route(no_path, own):
    network = triangle(no_path, "0.0.0.0/0", "10.0.0.0/16")
    a, _, _ = network

    def fates():
        network.converge()
        return network.fates(a, ip_address("10.0.0.1"), EF)

    a.filtered.add(Prefix.parse("10.0.0.0/16"))
    assert fates() == {("refused", "a")}
    assert network.fates(a, ip_address("8.8.8.8"), EF) == {("leaves", "z")}
    a.statics[Prefix.parse(own)] = a.static()
    assert fates() == {("leaves", "a")}


def test_a_prefix_that_the_host_filters_follows_a_shorter_route_over_a_permitted_link():
    network = triangle("auto", "10.0.0.0/16")
    network.net.prefix("c", "10.0.0.0/8", 0, area=0)
    a, _, _ = network
    a.filtered.add(Prefix.parse("10.0.0.0/16"))
    network.converge()
    assert [a.interfaces[link].name for link, _ in a.route(ip_address("10.0.0.1"), EF)[1]] == [
        "to-c"
    ]


@pytest.mark.parametrize("not_steering", [None, "c", "z"])
def test_an_igp_route_that_the_routers_do_not_expect_crosses_no_excluded_link(not_steering):
    """As ospf6d does, a routes an external to its ASBR z, and not to its forwarding address."""
    network, external = triangle("auto"), Prefix.parse("198.51.100.0/24")
    network.net.prefix("c", "192.0.2.0/24", 0, area=0)
    if not_steering:
        del network.net.setting(not_steering)["steer"]
        network = Network(network.net)
    a, _, z = network
    z.externals.append(AlgorithmPrefix(external, 0, 1, EXTERNAL[0], ip_address("192.0.2.1")))
    a.statics[external] = a.static((z, "to-z"))._replace(protocol=a.protocol)
    network.converge()
    assert network.fates(a, external.address, 0) == {("leaves", "z")}
    steered = ("leaves", "z") if not_steering else ("refused", "a")
    assert network.fates(a, external.address, EF) == {steered}


@pytest.mark.parametrize("host", ["frr", "bird"])
@pytest.mark.parametrize(("red", "fate"), [("c", ("leaves", "z")), ("z", ("refused", "a"))])
def test_a_border_router_judges_a_filtered_prefix_by_the_route_that_is_left(host, red, fate):
    net, prefix = Net("a c z"), Prefix.parse("10.0.0.0/16")
    for area, name in enumerate("cz"):
        net.link("a", name, area=area, affinity=["red"] if name == red else [])
        net.prefix(name, str(prefix), 0, area=area, metric=50 * area)
    for router in net.prefix("z", "0.0.0.0/0", 0, area=1)["routers"]:
        router["host"], router["algorithms"][0]["definition"] = host, {"exclude": ["red"]}
    network = Network(net.steer([EF]))
    a, _, _ = network
    a.filtered.add(prefix)
    network.converge()
    assert network.fates(a, prefix.address, EF) == {fate}
    a.statics[Prefix.parse("10.0.0.0/8")] = a.static()
    network.converge()
    assert network.fates(a, prefix.address, EF) == {("leaves", "a")}


@pytest.mark.parametrize("areas", [1, 2])
@pytest.mark.parametrize("seed", SEEDS[::2])
def test_an_exception_is_refused_only_where_the_igps_route_takes_an_excluded_link(seed, areas):
    rng = random.Random(seed)
    network = random_network(rng, areas, "auto")
    add_bgp(network, rng, everywhere=False)
    for router in network:
        router.protocol = FRR_OSPF  # BIRD's own route could have the IGP's next hops.
        router.statics = dict.fromkeys(router.statics, router.static())
        router.filtered.update(map(Prefix.parse, rng.sample(ADVERTISED + EXTERNALS, 2)))
        for link in router.document["links"]:
            link["affinity"] = ["red"] if rng.random() < 0.3 else []
        change_a_host(network, rng, [router])
    network.converge()
    for router in network:
        red = {router.index[x["interface"]] for x in router.document["links"] if x["affinity"]}
        for prefix in (p for table in router.steered.values() for p in table.longer_only):
            route = router.main.routes[
                max((p for p in router.main.routes if p.holds(prefix)), key=lambda p: p.length)
            ]
            assert route.protocol == FRR_OSPF, f"{router.name} to {prefix}"
            assert not red.isdisjoint(ifindex for ifindex, _ in route.hops)


def test_an_exception_ends_at_once_when_its_router_becomes_an_exit():
    """Until it has ended, a would refuse all packets of the class to the internet."""
    network = triangle("auto", "0.0.0.0/0")
    _, c, _ = network
    c.statics[Prefix.parse("0.0.0.0/0")] = c.static()
    network.converge()
    assert c.own.exceptions
    network.net.prefix("c", "0.0.0.0/0", 0, area=0)
    topology = replace(network._topology({c.id: c.own.exceptions}), local=c.id)
    c.own.follow(decide(topology, c.settings, c.pipeline.decision), network.now + 100)
    c.own.update(c.main, c.interfaces, network.now + 100)
    assert not c.own.exceptions


@pytest.mark.parametrize("no_path", ["auto", "drop"])
@pytest.mark.parametrize("own", ["0.0.0.0/0", "172.0.0.0/8", "172.16.0.0/12", "172.17.0.0/16"])
def test_another_routers_exception_is_not_refused_where_the_host_has_its_own_route(own, no_path):
    """c has a bridge inside a's management network."""
    network = triangle(no_path, "0.0.0.0/0", "172.17.5.0/24")
    a, c, _ = network
    for prefix in ("172.17.0.0/16", "172.17.5.0/25"):
        c.statics[Prefix.parse(prefix)] = c.static()

    def fates():
        network.converge()
        return [network.fates(a, ip_address(f"172.17.{n}.1"), EF) for n in (0, 5)]

    assert fates() == [{("refused", "a")}, {("refused", "a")}]
    a.statics[Prefix.parse(own)] = a.static()
    assert fates() == [{("leaves", "a")}, {("refused", "a")}]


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
    network = random_network(rng, areas, "drop" if seed % 2 else "auto")
    if seed % 2 == 0:  # A refusal outlasts its prefix, and an offered exit can end.
        add_bgp(network, rng, everywhere=False)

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
