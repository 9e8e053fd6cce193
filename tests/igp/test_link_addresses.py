"""The IPv6 address that a companion advertises for each link."""

from ipaddress import ip_address, ip_interface

import pytest

from frr_flexalgo.igp.own_links import global_ipv6
from frr_flexalgo.model.interface import Interface
from frr_flexalgo.model.prefix import Prefix
from frr_flexalgo.wire.ospf.links import POINT_TO_POINT, RouterLink, encode_link_tlv
from lab import isis_bytes as i
from tests import ospf_bytes as o
from tests.igp.isis_rig import HOST, TO_COMPANION, Rig


def interface(index, *texts):
    held = [ip_interface(text) for text in texts]
    subnets = tuple(Prefix.parse(str(one.network)) for one in held)
    return Interface(index, f"eth{index}", True, bytes(6), tuple(one.ip for one in held), subnets)


def packed(text):
    return ip_address(text).packed


@pytest.mark.parametrize(
    ("held", "chosen"),
    [
        ("10.0.0.1/24 fe80::1/64", None),
        ("2001:db8::1/128", None),
        ("2001:db8::1/128 2001:db8:1::/127", "2001:db8:1::"),
        ("fe80::1/64 fd00::1/64", "fd00::1"),
        ("2001:db8::3c1f:9a:7:1/64 2001:db8::5/64 2001:db8::8e00:1:2:3/64", "2001:db8::5"),
    ],
)
def test_a_links_address_is_the_lowest_that_has_a_subnet_and_is_not_link_local(held, chosen):
    assert global_ipv6(interface(1, *held.split())) == (chosen and packed(chosen))


@pytest.mark.parametrize("named_by_host", [(), (i.tlv(12, packed("2001:db8:1::7")),)])
def test_parallel_isis_links_get_their_addresses_and_keep_their_attributes(named_by_host):
    links = [{"interface": f"eth{n}", "delay_us": 100 * n, "srlgs": [n]} for n in (1, 2)]
    rig = Rig(links=links)
    held = {n: (f"10.0.{n}.1/24", f"2001:db8:{n}::1/64", f"2001:db8:{n}::7/64") for n in (1, 2)}
    rig.companion.set_interfaces({n: interface(n, *held[n]) for n in held})
    for index in held:
        rig.hear(index, 2)
    host = rig.lsp(HOST, TO_COMPANION, i.neighbor(2, *named_by_host), i.neighbor(2))
    rig.sync(host, rig.lsp(2, i.neighbor(HOST), i.neighbor(HOST))).wait(1)

    expected = [
        packed("2001:db8:1::7" if named_by_host else "2001:db8:1::1"),
        packed("2001:db8:2::1"),
    ]
    flooded = [entry.sub_tlvs for entry in rig.advertised().neighbor_attributes]
    assert [i.tlv(12, a) in subs for a, subs in zip(expected, flooded, strict=True)] == [True] * 2
    router = rig.companion.take_topology().areas[0].routers[HOST]
    assert {address for address in router.addresses if len(address) == 16} == set(expected)
    assert [(x.interface, x.attributes.delay_us, x.attributes.srlgs) for x in router.links] == [
        ("eth1", 100, {1}),
        ("eth2", 200, {2}),
    ]

    rig.sent.clear()
    temporary = interface(2, "2001:db8:2::3c1f:9a:7:1/64", *held[2])
    rig.companion.set_interfaces({1: interface(1, *held[1]), 2: temporary})
    rig.step()
    rig.wait(1)
    assert rig.advertised().neighbor_attributes == ()


def test_ospfv3_has_a_links_addresses_in_sub_tlv_24():
    addresses = (packed("2001:db8::1"), packed("fd00::1"))
    link = RouterLink(POINT_TO_POINT, 2, 5, 6, 10, ipv6_addresses=addresses)
    fixed = "0100000a 00000005 00000006 00000002"
    written = o.tlv(1, fixed, o.tlv(24, *addresses))
    assert encode_link_tlv(3, link) == written
    assert o.content(3, o.lsa(1, 0xA021, 0, bytes(4), written)).link_attributes == (link,)

    short = o.content(3, o.lsa(1, 0xA021, 0, bytes(4), o.tlv(1, fixed, o.tlv(24, bytes(20)))))
    assert [found.ipv6_addresses for found in short.link_attributes] == [()]
    assert len(short.problems) == 1
