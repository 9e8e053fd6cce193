"""The host's routes, from messages as Linux writes them."""

import socket
import struct
from ipaddress import ip_address

import pytest

from frr_flexalgo import netlink
from frr_flexalgo.host import route_messages as rt
from frr_flexalgo.host.route_table import MOST_CHANGES, RouteTable
from frr_flexalgo.model.host_routes import HostRoute
from frr_flexalgo.model.prefix import Prefix
from frr_flexalgo.netlink import U32, attribute

KERNEL, STATIC, ISIS, OWN = 2, 4, 187, 200
REPLACE, FIRST, APPEND = 0x100, 0x600, 0xC00
FAMILY = {4: socket.AF_INET, 6: socket.AF_INET6}
P = Prefix.parse


def route(prefix, *gateways, protocol=STATIC, metric=0, tos=0, flags=0, table=254, more=b""):
    """A message's body. Each gateway is on the interface whose index is its last byte."""
    prefix = P(prefix) if isinstance(prefix, str) else prefix
    head = (FAMILY[prefix.version], prefix.length, 0, tos, table, protocol, 0, 1, flags)
    body = struct.pack("=8BI", *head) + attribute(15, U32.pack(table))
    if prefix.length:
        body += attribute(1, prefix.address.packed)
    body += attribute(6, U32.pack(metric)) + more
    packed = [ip_address(gateway).packed for gateway in gateways]
    if len(packed) == 1:
        return body + attribute(5, packed[0]) + attribute(4, U32.pack(packed[0][-1]))
    hops = b"".join(
        struct.pack("=HBBi", 12 + len(p), 0, 0, p[-1]) + attribute(5, p) for p in packed
    )
    return body + (attribute(9, hops) if hops else b"")


def via(*gateways, protocol=STATIC):
    addresses = map(ip_address, gateways)
    return HostRoute(protocol, hops=frozenset((each.packed[-1], each) for each in addresses))


def new(body, flags=FIRST):
    return rt.NEW_ROUTE, flags, body


def gone(body):
    return rt.DEL_ROUTE, 0, body


def link(index, flags):
    return netlink.NEW_LINK, 0, netlink.LINK.pack(0, 1, index, flags, 0)


def loaded(*routes):
    table = RouteTable(OWN)
    table.load([], routes)
    assert table.take_changes() is None
    return table


def test_the_best_routes_are_those_of_the_lowest_metric_and_those_for_some_packets():
    table = loaded(
        route("0.0.0.0/0", "10.0.0.1", metric=256),
        route("0.0.0.0/0", "10.0.0.2", metric=20),
        route("0.0.0.0/0", "10.0.0.3", metric=20),
        route("0.0.0.0/0", "10.0.0.4", metric=1, tos=16),
        route("0.0.0.0/0", "10.0.0.5", metric=999, tos=8),
        route("0.0.0.0/1", "10.0.0.6"),
    )
    assert set(table.best(P("0.0.0.0/0"))) == {
        via("10.0.0.2"),
        via("10.0.0.3"),
        via("10.0.0.4", protocol=0),
        via("10.0.0.5", protocol=0),
    }
    assert not table.best(P("::/0"))


@pytest.mark.parametrize(
    ("options", "is_hosts"),
    [
        ({"protocol": KERNEL}, False),
        ({"flags": 0x200}, False),
        ({"table": 7}, False),
        ({"protocol": OWN, "metric": 250 << 24}, False),
        ({"protocol": OWN, "metric": (250 << 24) - 1}, True),
        ({"metric": 250 << 24}, True),
    ],
)
def test_only_the_hosts_routes_are_kept(options, is_hosts):
    body = route("192.0.2.0/24", "10.0.0.1", **options)
    dumped, told = loaded(body), loaded()
    assert told.apply([new(body)])
    assert bool(dumped.best(P("192.0.2.0/24"))) == bool(told.best(P("192.0.2.0/24"))) == is_hosts
    assert bool(told.take_changes()) == is_hosts


def test_inside_lists_longer_prefixes_whose_best_route_is_wanted_and_asks_once_for_each_route():
    many = [Prefix(4, (10 << 24) + n, 32) for n in range(1000)]
    table = loaded(
        *(route(prefix, "10.0.0.1", protocol=ISIS, metric=20) for prefix in many),
        route(many[500], "10.0.0.2", metric=30),
        route(many[600], "10.0.0.2", metric=10),
        route(many[600], "10.0.0.3", metric=10),
        *(
            route(prefix, "10.0.0.2")
            for prefix in ["10.0.0.0/7", "10.0.0.0/8", "10.0.0.0/9", "10.255.255.255", "11.0.0.0/8"]
        ),
    )
    asked = []

    def wanted(route):
        asked.append(route)
        return route.protocol == STATIC

    found = list(table.inside(P("10.0.0.0/8"), wanted))
    assert found == [P("10.0.0.0/9"), many[600], P("10.255.255.255")]
    assert len(asked) == 3
    assert not list(table.inside(many[600], wanted))


def test_a_replacement_is_certain_only_if_one_route_can_be_meant():
    table = loaded(route("192.0.2.0/24", "10.0.0.1"))
    assert table.apply([new(route("192.0.2.0/24", "10.0.0.2"), REPLACE)])
    assert table.apply([new(route("192.0.2.0/24", "10.0.0.3", protocol=ISIS), APPEND)])
    assert set(table.best(P("192.0.2.0/24"))) == {via("10.0.0.2"), via("10.0.0.3", protocol=ISIS)}
    assert not table.apply([new(route("192.0.2.0/24", "10.0.0.4"), REPLACE)])


def test_ipv6_next_hops_join_and_leave_one_route():
    table = loaded(route("2001:db8::/32", "fe80::1"))
    assert table.apply([new(route("2001:db8::/32", "fe80::2", "fe80::1"), APPEND)])
    assert table.best(P("2001:db8::/32")) == [via("fe80::1", "fe80::2")]
    table.apply([gone(route("2001:db8::/32", "fe80::1"))])
    assert table.best(P("2001:db8::/32")) == [via("fe80::2")]


def test_a_link_raises_a_doubt_only_while_a_route_rests_on_it():
    plain = route("192.0.2.0/24", "10.0.0.1")
    on_object = route("198.51.100.0/24", "10.0.0.2", more=attribute(30, U32.pack(9)))
    table = loaded(plain, on_object)
    down, no_carrier = 0, 1
    assert table.apply([link(3, down), link(1, no_carrier), link(2, 0x10041)])
    assert not table.apply([link(1, down)])
    assert not table.apply([link(2, no_carrier)])
    assert table.apply([gone(plain), gone(on_object), link(1, down), link(2, down)])


def test_a_later_dump_with_its_replayed_events_gives_the_differences():
    stays, vanishes, comes, late = (route(f"10.{n}.0.0/16", f"10.0.0.{n}") for n in range(1, 5))
    table = loaded(stays, vanishes)
    copy = table.copy()
    copy.load([], [comes, stays])
    assert table.best(P("10.2.0.0/16"))
    copy.apply([new(late)])
    table.adopt(copy)
    assert set(table.take_changes()) == {P("10.2.0.0/16"), P("10.3.0.0/16"), P("10.4.0.0/16")}
    assert list(table.inside(P("10.0.0.0/8"), bool)) == [P(f"10.{n}.0.0/16") for n in (1, 3, 4)]
    assert table.apply([link(2, 0)])


def test_too_many_changes_are_not_listed():
    table = loaded()
    table.apply(new(route(Prefix(4, n, 32), "10.0.0.1")) for n in range(MOST_CHANGES + 1))
    assert table.take_changes() is None
    assert table.take_changes() == set()
