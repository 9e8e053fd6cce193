import struct

from frr_flexalgo.fib.kernel.rtnetlink import decode_route
from frr_flexalgo.netlink import attribute


def test_another_programs_encapsulation_is_not_read_as_an_ip_tunnel():
    """A BPF encapsulation (6) has programs as its attributes 2 and 3, where IP has addresses."""
    programs = attribute(2, b"not an address") + attribute(3, b"nor this")
    head = bytes([2, 0, 0, 0, 254, 4, 0, 1]) + bytes(4)
    route = decode_route(head + attribute(21, struct.pack("=H", 6)) + attribute(22, programs))
    assert [hop.tunnel for hop in route.hops] == [None]
