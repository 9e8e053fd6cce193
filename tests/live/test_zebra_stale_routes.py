"""Removing the routes of a crashed zebra from a real kernel, with no zebra running."""

import asyncio
from ipaddress import ip_address

import pytest

from frr_flexalgo.fib.zebra import stale_routes
from frr_flexalgo.fib.zebra.backend import ZebraBackend
from frr_flexalgo.fib.zebra.journal import Journal
from frr_flexalgo.fib.zebra.zapi import Key, NoZebraError
from frr_flexalgo.model.prefix import Prefix
from frr_flexalgo.model.settings import MAIN_TABLE
from frr_flexalgo.rib.state import Hop
from tests.networks import Net

pytestmark = pytest.mark.live

OURS, FOREIGN = "2001:db8:128::/64", "2001:db8:999::/64"
OUR_GATEWAYS, FOREIGN_GATEWAY = ("fe80::1", "fe80::2"), "fe80::9"


@pytest.fixture
def router(build):
    return build(Net("a b").link("a", "b"))["a"]


def add_as_zebra_does(router, prefix, *gateways):
    """One route for each gateway, each with its own nexthop object and none replacing another."""
    for gateway in gateways:
        number = len(router.ip_json("nexthop show")) + 1
        router.ip(
            f"nexthop add id {number} via {gateway} dev to-b protocol 11",
            f"route prepend {prefix} nhid {number} protocol 194 metric 20",
        )


def clean_up(router):
    """Returns how many routes were removed, after a run that sent zebra the prefix OURS."""

    def no_zebra():
        raise NoZebraError

    ifindex = router.ip_json("link show to-b")[0]["ifindex"]
    hops = frozenset(Hop(ifindex, ip_address(gateway)) for gateway in OUR_GATEWAYS)
    journal = Journal(router.directory / "journal")
    journal.record({Key(Prefix.parse(OURS), multicast=False): hops})
    backend = ZebraBackend(no_zebra, MAIN_TABLE, journal, lambda: None)
    return router.call(lambda: asyncio.run(backend.clear()))


def test_a_stale_route_is_removed_even_if_the_kernels_dump_skips_it(router, monkeypatch):
    add_as_zebra_does(router, OURS, OUR_GATEWAYS[0])
    add_as_zebra_does(router, FOREIGN, OUR_GATEWAYS[0])
    monkeypatch.setattr(stale_routes, "in_kernel", lambda _: {})
    assert clean_up(router) == 1
    assert list(router.kernel_routes("protocol 194")) == [FOREIGN]


def test_every_stale_ipv6_route_to_one_prefix_is_removed(router):
    add_as_zebra_does(router, OURS, *OUR_GATEWAYS)
    assert len(router.kernel_routes("protocol 194")[OURS]) == 2
    assert clean_up(router) == 1
    assert router.kernel_routes("protocol 194") == {}


def test_a_prefix_is_left_alone_if_one_of_its_routes_has_a_foreign_next_hop(router):
    add_as_zebra_does(router, OURS, FOREIGN_GATEWAY, OUR_GATEWAYS[0])
    assert clean_up(router) == 0
    assert len(router.kernel_routes("protocol 194")[OURS]) == 2
