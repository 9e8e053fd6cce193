"""What can cross a companion link, with no sidecar running and nothing in nftables."""

import asyncio
import socket
from contextlib import suppress

import pytest

from frr_flexalgo.host import HostError
from frr_flexalgo.host.veth import CompanionLink
from frr_flexalgo.model.companion_link import COMPANION_MAC
from tests.live.kernel_rig import FAR, IGP_LINK, ROUTER_MAC, address, mac, one_router, udp_frame

pytestmark = pytest.mark.live

HOST, COMPANION, OSPF = "169.254.250.1", "169.254.250.2", 89
BEYOND = {4: "192.0.2.1", 6: "2001:db8:99::1"}
MARKER = b"from outside"


def make_link(router, protocol):
    def make():
        link = CompanionLink("flexalgo0", 0, protocol)
        asyncio.run(link.create())
        link.bring_up()
        link.renew_address()

    router.namespace.call(make)
    far_end = router.socket(socket.AF_PACKET, socket.SOCK_RAW)
    far_end.bind(("flexalgo0c", 3))
    return far_end


def has_arrived(far_end):
    """A veth hands a frame on inside the call that sends it, so there is nothing to wait for."""
    frames = []
    with suppress(BlockingIOError):
        while True:
            frames.append(far_end.recv(65535, socket.MSG_DONTWAIT))
    return any(MARKER in one for one in frames)


def send_as_customer(router, source, destination):
    packet = udp_frame(ROUTER_MAC, mac(0), source, destination, 9, MARKER, OSPF)
    router.socket(socket.AF_PACKET, socket.SOCK_RAW).sendto(packet, ("far0", 0))


def expect_companion_out_of_reach(sender, interface, router, arrival):
    """For a lab with a real OSPFv2 host, which may have its own route to the companion."""
    (link,) = router.ip_json(f"link show {arrival}")
    packet = udp_frame(link["address"], mac(0), sender.loopbacks[4], COMPANION, 9, MARKER, OSPF)
    with (
        sender.socket(socket.AF_PACKET, socket.SOCK_RAW) as wire,
        router.socket(socket.AF_PACKET, socket.SOCK_RAW) as far_end,
    ):
        far_end.bind(("flexalgo0c", 3))
        wire.sendto(packet, (interface, 0))
        assert not has_arrived(far_end)


@pytest.mark.parametrize("version", [4, 6])
@pytest.mark.parametrize("protocol", ["isis", "ospfv2", "ospfv3"])
def test_nothing_is_forwarded_into_or_out_of_the_link_even_along_a_route(protocol, version):
    with one_router() as router:
        far_end, beyond = make_link(router, protocol), BEYOND[version]
        router.ip(
            f"route add {beyond} dev flexalgo0",
            f"neighbor add {beyond} lladdr {COMPANION_MAC.hex(':')} dev flexalgo0",
        )
        host_mac = router.namespace.ip_json("link show flexalgo0")[0]["address"]

        def crossings():
            send_as_customer(router, address(version, 0), beyond)
            entered = has_arrived(far_end)
            far_end.send(udp_frame(host_mac, mac(9), beyond, FAR[version], 9, MARKER, OSPF))
            return entered, router.link_of(MARKER)

        assert crossings() == (False, None)
        router.namespace.run("tc", "qdisc", "delete", "dev", "flexalgo0", "clsact")
        assert crossings() == (True, IGP_LINK)


@pytest.mark.parametrize("rp_filter", [0, 1, 2])
def test_the_host_and_the_companion_hear_each_other_and_no_customer(rp_filter):
    """With a filter or a policy rule, Linux looks up the route back to each packet's source."""
    with one_router() as router:
        far_end = make_link(router, "ospfv2")
        router.sysctl(f"net.ipv4.conf.all.rp_filter={rp_filter}")
        router.ip("rule add fwmark 1 lookup 7")
        for source in (address(4, 0), HOST):
            send_as_customer(router, source, COMPANION)
            assert not has_arrived(far_end)
        of_host = router.socket(socket.AF_INET, socket.SOCK_RAW, OSPF)
        of_host.sendto(MARKER, (COMPANION, 0))
        assert has_arrived(far_end)
        host_mac = router.namespace.ip_json("link show flexalgo0")[0]["address"]
        far_end.send(udp_frame(host_mac, mac(9), COMPANION, HOST, 9, MARKER, OSPF))
        assert has_arrived(of_host)


def test_another_kind_of_interface_with_the_links_name_is_refused_and_kept():
    with one_router() as router:
        router.ip("link add flexalgo0 type bridge")
        with pytest.raises(HostError, match="flexalgo0 exists, but is not a veth pair"):
            make_link(router, "isis")
        assert router.namespace.ip_json("link show flexalgo0 type bridge")


def test_a_pair_whose_host_end_was_renamed_is_replaced():
    with one_router() as router:
        make_link(router, "ospfv2")
        router.ip("link set flexalgo0 down", "link set flexalgo0 name other")
        make_link(router, "ospfv2")
        links = {link["ifname"]: link for link in router.namespace.ip_json("address show")}
        assert "other" not in links
        assert links["flexalgo0c"]["address"] == COMPANION_MAC.hex(":")
        address = links["flexalgo0"]["addr_info"][0]
        assert (address["local"], address["address"]) == (HOST, COMPANION)
