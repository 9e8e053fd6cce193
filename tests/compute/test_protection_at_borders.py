from ipaddress import ip_address

from frr_flexalgo.model.interface import Interface
from frr_flexalgo.model.prefix import Prefix
from frr_flexalgo.model.results import Forwarding, NextHop, Route
from frr_flexalgo.model.tunnels import TUNNEL_DEVICE
from frr_flexalgo.model.updates import RouteUpdate
from frr_flexalgo.rib.resolve import Resolver
from frr_flexalgo.rib.state import Hop
from tests.networks import Net


def protection(net):
    (route,) = net.prefix("d", "192.0.2.1/32").queries().routes(router="s", protection="remote-lfa")
    return route.protection


def levels(net, **each):
    for name, level in each.items():
        net.router(name)["level"] = level
        net.setting(name)["definition"] = {}
    return net


def test_a_neighbour_that_would_come_back_through_another_area_is_no_backup():
    def network(back):
        net = Net("s n d").link("s", "d", metric=3, area=1).link("s", "n", metric=5, area=1)
        return (
            net.link("n", "d", metric=6, area=1)
            .link("s", "n", metric=back)
            .link("s", "d", metric=4)
        )

    assert (protection(network(1)), protection(network(9))) == ("unprotected", "link")


def test_equal_paths_over_one_segment_do_not_protect_each_other():
    net = Net("s a b d").lan("x", "s a b").link("a", "d").link("b", "d")
    assert protection(net) == "unprotected"


def test_the_only_border_router_before_a_prefix_is_not_said_to_be_avoided():
    net = Net("s a b d").chain("a s b d", metric=1).link("a", "b", metric=1)
    assert protection(levels(net, s="2", d="1")) == "link"


def test_an_overloaded_border_router_carries_nothing_between_levels():
    net = levels(Net("s b c d").chain("s b d", metric=1).chain("s c d", metric=5), s="2", d="1")
    net.prefix("d", "192.0.2.1/32").router("b")["overload"] = True
    assert net.routes("s") == {"192.0.2.1/32": (10, ["to-c"])}


def test_of_two_prefixes_with_one_sid_the_lower_keeps_it():
    net = Net("s a b", dataplanes=["sr-mpls"]).chain("s a b")
    for name, prefix in (("a", "192.0.2.2/32"), ("b", "192.0.2.1/32")):
        net.prefix(name, prefix, dataplane="sr-mpls", sid=1)
    routes = net.queries().routes(router="s", dataplane="sr-mpls")
    assert [str(route.prefix) for route in routes] == ["192.0.2.1/32"]


def test_the_route_to_a_tunnels_end_outlives_the_link_that_the_tunnel_protects():
    names = {1: "to-e", 2: "to-n", 3: TUNNEL_DEVICE}
    interfaces = {i: Interface(i, name, True) for i, name in names.items()}
    gateway, end = ip_address("fe80::1"), ip_address("2001:db8::9")
    primary = (NextHop("e", "to-e", gateway),)
    tunnel = (NextHop("n", "to-n", gateway, via="m", via_address=end),)
    routes = [
        Route("s", 128, Prefix.parse("2001:db8::1/128"), 1, primary, tunnel, protection="remote"),
        Route("s", 128, Prefix.parse(f"{end}/128"), 1, primary, protection="unprotected"),
    ]
    resolver = Resolver(interfaces, {(128, 6): ip_address("2001:db8::2")})
    resolver.apply(RouteUpdate.whole({r.prefix: Forwarding.of(r) for r in routes}))
    assert resolver.table.backup[routes[1].prefix].hops == {Hop(2, gateway)}
