import struct
from ipaddress import ip_address

import pytest
from pyroute2.netlink.rtnl.marshal import MarshalRtnl

from frr_flexalgo.fib.kernel.rtnetlink import Owner, decode_route, route_messages
from frr_flexalgo.model.prefix import Prefix
from frr_flexalgo.netlink import attribute
from frr_flexalgo.rib.state import Hop, Route


def test_another_programs_encapsulation_is_not_read_as_an_ip_tunnel():
    """A BPF encapsulation (6) has programs as its attributes 2 and 3, where IP has addresses."""
    programs = attribute(2, b"not an address") + attribute(3, b"nor this")
    head = bytes([2, 0, 0, 0, 254, 4, 0, 1]) + bytes(4)
    route = decode_route(head + attribute(21, struct.pack("=H", 6)) + attribute(22, programs))
    assert [hop.tunnel for hop in route.hops] == [None]


@pytest.mark.parametrize("network", ["192.0.2.{}/32", "2001:db8:{}::/48"])
@pytest.mark.parametrize("gateways", [["fe80::1"], ["fe80::1", "fe80::2"]])
def test_the_messages_of_like_routes_are_numbered_and_say_what_pyroute2_reads(network, gateways):
    prefixes = [Prefix.parse(network.format(n)) for n in (1, 2, 3)]
    hops = frozenset(Hop(7, ip_address(gateway)) for gateway in gateways)
    messages = route_messages(0x500, 40, Owner(1000, 200), prefixes, 99, Route(hops), b"")
    read = list(MarshalRtnl().parse(b"".join(messages)))
    assert [
        (m["header"]["sequence_number"], m["header"]["flags"], f"{m.get('dst')}/{m['dst_len']}")
        for m in read
    ] == [(40 + n, 0x501, str(prefix)) for n, prefix in enumerate(prefixes)]
    assert {(m.get("table"), m["proto"], m.get("priority")) for m in read} == {(1000, 200, 99)}
    assert {decode_route(message[16:]).hops for message in messages} == {hops}
