"""Telling the sidecar's routes from sharpd's among those that a crashed zebra left."""

from ipaddress import ip_address

from frr_flexalgo.fib.zebra.stale_routes import are_among
from frr_flexalgo.rib.state import Hop

IPV4, IPV6 = Hop(3, ip_address("10.0.1.2")), Hop(5, ip_address("fe80::1"))


def test_a_route_whose_ipv6_gateway_a_new_zebra_has_lost_is_still_ours():
    assert are_among(frozenset([IPV4, Hop(5, None)]), {IPV4, IPV6})


def test_a_route_with_a_next_hop_that_was_never_sent_is_not():
    for other in (Hop(3, None), Hop(6, None), Hop(5, ip_address("fe80::2"))):
        assert not are_among(frozenset([IPV4, other]), {IPV4, IPV6})
