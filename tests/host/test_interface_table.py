"""Messages are written from linux/rtnetlink.h, if_link.h and if_addr.h."""

import socket
import struct
from ipaddress import ip_address

from frr_flexalgo.host import interfaces
from frr_flexalgo.host.interface_table import InterfaceTable
from frr_flexalgo.model.interface import Interface
from frr_flexalgo.model.prefix import Prefix

NEW_LINK, DEL_LINK, NEW_ADDRESS, DEL_ADDRESS = 16, 17, 20, 21
GET_LINK, AF_BRIDGE = 18, 7


def attribute(kind, value):
    value = struct.pack("=I", value) if isinstance(value, int) else value
    return struct.pack("=HH", 4 + len(value), kind) + value + bytes(-len(value) % 4)


def link(index, name, *more, family=0):
    head = struct.pack("=BxHiII", family, 1, index, 0x10001, 0)
    return head + attribute(3, name.encode() + b"\0") + attribute(4, 1500) + b"".join(more)


def enslaved(master, kind):
    """IFLA_MASTER, and IFLA_LINKINFO with IFLA_INFO_SLAVE_KIND."""
    return attribute(10, master) + attribute(18, attribute(4, kind + b"\0"))


def address(index, local, far, length):
    head = struct.pack("=BBBBI", socket.AF_INET, length, 0, 0, index)
    return head + attribute(1, ip_address(far).packed) + attribute(2, ip_address(local).packed)


def table_of(*links):
    table = InterfaceTable()
    table.apply((NEW_LINK, body) for body in links)
    return table


def test_an_address_is_kept_once_for_each_subnet_and_outlasts_a_link_message():
    table = table_of(link(2, "eth0"))
    for far, length in (("10.0.0.1", 24), ("10.9.9.9", 32), ("10.9.9.9", 32)):
        table.apply([(NEW_ADDRESS, address(2, "10.0.0.1", far, length))])
    table.apply([(DEL_ADDRESS, address(2, "10.0.0.1", "10.0.0.1", 24))])
    table.apply([(NEW_LINK, link(2, "uplink"))])
    own, peer = ip_address("10.0.0.1"), Prefix.parse("10.9.9.9/32")
    assert table.interfaces == {2: Interface(2, "uplink", True, b"", (own,), (peer,))}


def test_a_port_that_leaves_a_bridge_and_a_wireless_event_change_no_interface():
    table = table_of(link(2, "eth0"))
    table.apply([(DEL_LINK, link(2, "eth0", family=AF_BRIDGE))])
    table.apply([(NEW_LINK, link(2, "eth0")[:28] + attribute(11, bytes(8)))])
    assert table.interfaces == {2: Interface(2, "eth0", True)}


def test_a_vrf_and_its_members_are_known_as_such():
    table = table_of(
        link(2, "eth0"),
        link(3, "blue", attribute(18, attribute(1, b"vrf\0"))),
        link(4, "eth1", enslaved(3, b"vrf")),
        link(5, "eth2", enslaved(9, b"bond")),
    )
    assert [interface.vrf for interface in table.interfaces.values()] == [0, 3, 3, 0]


def test_if_every_dump_is_interrupted_an_interface_that_one_skipped_is_still_found(monkeypatch):
    attempts = iter([(1, 2), (1, 3), (1, 3)])

    def dump(connection, kind, request):
        indices = next(attempts) if kind == GET_LINK else ()
        return [(NEW_LINK, link(n, f"eth{n}")) for n in indices], False

    monkeypatch.setattr(interfaces, "dump", dump)
    assert interfaces.read_table().interfaces.keys() == {1, 2, 3}
