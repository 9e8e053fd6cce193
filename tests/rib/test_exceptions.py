"""When a host's route becomes an exception, for how long, and how many there can be."""

import gc
import weakref
from dataclasses import replace
from ipaddress import ip_address
from itertools import pairwise
from math import inf

import pytest

from frr_flexalgo.compute.decision import decide
from frr_flexalgo.model.host_routes import UNICAST, HostRoute
from frr_flexalgo.model.interface import Interface
from frr_flexalgo.model.prefix import Prefix
from frr_flexalgo.model.topology import AlgorithmPrefix, OfferedExit, OwnRoute, RouteType
from frr_flexalgo.rib.exception_list import MOST_EXCEPTIONS, MOST_INSIDE, ExceptionList
from frr_flexalgo.rib.lag import CATCH_UP_S
from tests.compute.test_exits import FAR, triangle
from tests.networks import Net
from tests.rib.simulation import BLACKHOLE, OUTSIDE, STATIC, Network

COVER, LONGER = Prefix.parse(FAR), Prefix.parse("172.16.5.0/24")
NULL = HostRoute(STATIC, BLACKHOLE)


class Watched:
    """One router of the triangle, on a clock of its own."""

    def __init__(self, host="frr", name="c", prefix=FAR):
        net = triangle().steer(["ef"]).prefix("z", prefix, 0, area=0)
        net.router(name)["host"] = host
        self.network = Network(net)
        self.network.converge()
        self.router, self.now = self.network.routers[name], self.network.now + 100
        self.via = {far.name: (far, link) for far, link, _ in self.network.neighbors(self.router)}

    def route(self, prefix, route):
        routes = {**self.router.main.routes, prefix: route}
        self.router.main.set({prefix: route for prefix, route in routes.items() if route})

    def hear(self, own_links=tuple):
        """The sidecar learns how the network has changed, and its host does not yet.

        `own_links` gives what the sidecar knows of the router's links.
        """
        router, topology = self.router, self.network._topology({})
        (area,) = topology.areas
        own = area.routers[router.id]
        routers = {**area.routers, own.id: replace(own, links=tuple(own_links(own.links)))}
        topology = replace(topology, areas=(replace(area, routers=routers),), local=router.id)
        router.pipeline.decision = decide(topology, router.settings, router.pipeline.decision)
        router.own.follow(router.pipeline.decision, self.now)

    def after(self, seconds):
        router, end = self.router, self.now + seconds
        while self.now <= end:
            router.own.update(router.main, router.interfaces, self.now)
            assert router.own.deadline > self.now
            self.now = router.own.deadline
        self.now = end
        return sorted(map(str, router.own.exceptions.get(None, ())))


@pytest.mark.parametrize("host", ["frr", "bird"])
def test_a_longer_route_is_an_exception_at_once_and_for_a_quiet_time_after_it_goes(host):
    c = Watched(host)
    c.route(LONGER, c.router.static(c.via["a"]))
    assert c.after(0) == [str(LONGER)]
    kind = "BIRD" if host == "bird" else "static"
    assert c.router.own.own_routes == (OwnRoute(LONGER, f"a {kind} route over to-a", "to-a", 1),)
    c.route(LONGER, None)
    assert (c.after(1.9), c.after(0.2)) == ([str(LONGER)], [])


def test_what_a_policy_rule_takes_from_a_default_route_is_an_exception():
    c, claimed = Watched(prefix="0.0.0.0/0"), Prefix.parse("100.64.0.0/10")
    before = c.after(60)
    c.router.own.set_claimed(frozenset([claimed]))
    assert set(c.after(0)) - set(before) == {str(claimed)}
    assert OwnRoute(claimed, "a policy rule") in c.router.own.own_routes
    c.router.own.set_claimed(frozenset())
    assert c.after(3) == before


def test_a_past_computation_is_freed_without_the_cycle_collector():
    c = Watched("bird")
    gc.disable()
    try:
        c.hear()
        c.after(1)
        graph = weakref.ref(c.router.pipeline.decision.analysis.views(c.router.id)[0].graph)
        for _ in range(2):
            c.hear()
            c.after(1)
        assert graph() is None
    finally:
        gc.enable()


def test_a_route_outside_every_steered_prefix_is_none():
    c = Watched()
    for prefix in ("172.17.0.0/24", "172.16.0.0/12", "0.0.0.0/0"):
        c.route(Prefix.parse(prefix), NULL)
    assert c.after(60) == []


def test_a_missing_route_counts_only_once_the_host_has_had_its_time():
    c = Watched()
    route = c.router.main.routes[COVER]
    c.route(COVER, None)
    assert c.after(CATCH_UP_S - 1) == []
    c.route(COVER, route)
    assert c.after(60) == []
    c.route(COVER, None)
    assert c.after(CATCH_UP_S + 0.1) == [FAR]


def test_birds_route_differs_by_its_next_hop_but_not_while_bird_lags():
    c = Watched("bird")
    by_igp = c.router.main.routes[COVER]
    c.route(COVER, c.router.static(c.via["z"]))
    assert c.after(0.6) == [FAR]
    c.route(COVER, by_igp)
    assert c.after(200) == []
    c.router.document["links"][1]["metric"] = 1
    c.hear()
    assert c.after(CATCH_UP_S - 1) == []
    # A route that has not moved by now is not the IGP's.
    assert c.after(2) == [FAR]


def unlisted(links):
    return (link for link in links if link.interface != "to-a")


def unheard(links):
    return (replace(link, gateways=()) for link in links)


@pytest.mark.parametrize("is_filtered", [False, True])
@pytest.mark.parametrize("at_first", [unlisted, unheard])
@pytest.mark.parametrize("host", ["frr", "bird"])
def test_a_link_that_is_known_late_leaves_the_same_exceptions(host, at_first, is_filtered):
    c = Watched(host)
    if is_filtered:
        c.route(COVER, None)
    c.router.restart()
    c.hear(at_first)
    c.after(60)
    c.hear()
    assert c.after(60) == ([FAR] if is_filtered else [])


def test_the_igps_route_is_no_exception_once_its_interface_is_known():
    c = Watched("bird")
    interfaces, c.router.interfaces = c.router.interfaces, {}
    c.router.restart()
    c.hear()
    c.after(60)
    c.router.interfaces = interfaces
    assert c.after(60) == []


def test_an_exit_is_offered_although_its_route_was_heard_before_its_interface():
    customer, net = Prefix.parse("100.64.1.0/24"), triangle().steer(["ef"])
    net.setting("c")["steer"]["to"] = ["100.64.0.0/10"]
    network = Network(net)
    c = network.routers["c"]
    interfaces = c.interfaces
    c.interfaces = {index: one for index, one in interfaces.items() if index != OUTSIDE}
    c.statics[customer] = c.static()
    network.converge()
    c.interfaces = interfaces
    network.converge()
    assert c.own.exceptions == {None: {OfferedExit(customer, (128,))}}


@pytest.mark.parametrize("host", ["frr", "bird"])
def test_the_igps_route_to_a_prefix_that_has_just_been_withdrawn_is_none(host):
    c = Watched(host)
    c.network.net.prefix("z", str(LONGER), 0, area=0)
    c.hear()
    c.route(LONGER, c.router.main.routes[COVER])
    assert c.after(60) == []
    c.network.net.router("z")["prefixes"].pop()
    c.hear()
    assert c.after(CATCH_UP_S - 1) == []


def test_an_exit_makes_an_exception_only_of_a_route_that_leads_back():
    z = Watched(name="z")
    z.route(LONGER, z.router.static())
    z.route(Prefix.parse("172.16.6.0/24"), NULL)
    assert z.after(60) == []
    z.route(LONGER, z.router.static(z.via["a"]))
    assert z.after(0) == [str(LONGER)]


def exceptions_in(network):
    network.converge()
    return {r.name: str(route.prefix) for r in network for route in r.own.own_routes}


@pytest.mark.parametrize("main", [(1, RouteType.EXTERNAL_2), (500, RouteType.EXTERNAL_1), None])
def test_a_backup_asbr_is_its_own_exit_and_leaves_the_prefix_steered(main):
    """The way through the backup b is the quickest."""
    net = Net("a b c z", metric="delay").link("a", "z", delay_us=20_000, area=0)
    net.chain("a c z", delay_us=3000, metric=100, area=0).chain("a b z", delay_us=1, area=0)
    network = Network(net.steer(["ef"]))
    a, b, c, z = network
    if main:
        z.externals.append(AlgorithmPrefix(COVER, 0, *main))
    else:
        net.prefix("z", FAR, 0, area=0)
    b.externals.append(AlgorithmPrefix(COVER, 0, 100, RouteType.EXTERNAL_2))
    assert exceptions_in(network) == {}
    assert a.route(ip_address("172.16.0.1"), 46)[1] == [(a.index["to-c"], c.address)]


@pytest.mark.parametrize(("on_lan", "expected"), [("z", {}), ("z a", {"c": FAR})])
def test_an_exits_gateway_on_a_lan_leads_back_only_if_a_router_there_is_no_exit(on_lan, expected):
    """The gateway may be a firewall outside the IGP, or another address of a neighbour."""
    net = Net("a c z", metric="delay").link("a", "c", delay_us=1, area=0)
    net.lan("x", f"c {on_lan}", delay_us=1, area=0).steer(["ef"])
    network = Network(net.prefix("c", FAR, 0, area=0).prefix("z", FAR, 0, area=0))
    c = network.routers["c"]
    hop = c.index["on-x"], ip_address("100.127.0.99")
    c.statics[COVER] = HostRoute(STATIC, UNICAST, frozenset([hop]))
    assert exceptions_in(network) == expected


def test_a_subnet_or_an_address_of_the_router_itself_is_an_exception():
    c = Watched()
    addresses = ip_address("172.16.5.1"), ip_address("172.16.9.9")
    subnets = LONGER, Prefix.parse("203.0.113.1/32")
    c.router.interfaces = c.router.interfaces | {
        7: Interface(7, "pod", True, b"", addresses, subnets)
    }
    assert c.after(0) == [str(LONGER), "172.16.9.9/32"]


def test_past_the_cap_the_covering_prefix_is_the_one_exception_until_few_are_left():
    c = Watched()
    hosts = [Prefix(4, COVER.network + n, 32) for n in range(3 * MOST_INSIDE)]
    for prefix in hosts[:MOST_INSIDE]:
        c.route(prefix, NULL)
    assert len(c.after(0)) == MOST_INSIDE
    for prefix in hosts[MOST_INSIDE:]:
        c.route(prefix, NULL)
    assert c.after(0) == [FAR]
    for prefix in hosts[: MOST_INSIDE + 5]:
        c.route(prefix, None)
    assert c.after(60) == [FAR]
    for prefix in hosts[:-1]:
        c.route(prefix, None)
    assert c.after(60) == [str(hosts[-1])]


def test_routes_that_keep_coming_and_going_flood_little():
    c, advertised = Watched(), []
    for n in range(2000):
        c.route(Prefix(4, COVER.network + n, 32), NULL)
        c.route(Prefix(4, COVER.network + n - 1, 32), None)
        advertised.append(c.after(0.1))
    assert sum(a != b for a, b in pairwise(advertised)) == MOST_INSIDE
    assert advertised[-1] == [FAR]


def test_changes_that_come_faster_than_they_are_compared_do_not_pile_up():
    c = Watched()
    for first in range(0, 100_000, 10_000):
        routes = {Prefix(4, (32 << 24) + first + n, 32): NULL for n in range(10_000)}
        c.router.main.set(c.router.main.routes | routes | ({LONGER: NULL} if first else {}))
        c.after(0)
    assert (c.after(0.1), c.router.own.deadline) == ([str(LONGER)], inf)


def test_a_slow_flap_is_damped_more_and_more():
    c, advertised = Watched(), []
    for _ in range(100):
        for route in (NULL, None):
            c.route(LONGER, route)
            advertised.append(c.after(5))
    assert all(advertised[::2])
    assert sum(a != b for a, b in pairwise(advertised)) <= 4


def test_too_many_exceptions_become_a_few_blocks_that_hold_them_and_stay():
    listed, prefixes = ExceptionList(), [Prefix(4, (10 << 24) + (n << 9), 24) for n in range(5000)]
    for prefix in prefixes:
        listed.want(prefix, {prefix: OwnRoute(prefix, "no route")}, 0)
    listed.release(0)
    blocks = listed.exceptions
    assert len(blocks) <= MOST_EXCEPTIONS
    assert all(any(b.with_longer and b.prefix.holds(p) for b in blocks) for p in prefixes)
    assert not any(b.prefix.holds(Prefix.parse("10.128.0.0/24")) for b in blocks)
    for prefix in prefixes[1000:]:
        listed.want(prefix, {}, 1)
    listed.release(10)
    assert listed.exceptions == blocks
    for prefix in prefixes[1:1000]:
        listed.want(prefix, {}, 10)
    listed.release(20)
    assert (list(map(str, listed.exceptions)), listed.deadline) == ([str(prefixes[0])], inf)
