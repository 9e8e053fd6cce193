"""`[multicast]` with FRR's own pimd and pim6d, and packets that the kernel forwards."""

import secrets
import signal
import socket
import struct
from contextlib import suppress
from typing import NamedTuple

import pytest

from lab.namespace import Namespace, wait_for
from tests.live.checks import eventually
from tests.networks import Net

MCAST_JOIN_SOURCE_GROUP, PORT = 46, 5000
PATIENCE_S = 240


class Family(NamedTuple):
    number: socket.AddressFamily
    daemon: str
    ip: str
    membership: str
    group: str
    subnet: str
    """With a place for the subnet's number, and one for the host's."""
    length: int


IPV4 = Family(socket.AF_INET, "pimd", "ip", "igmp", "232.1.1.1", "198.18.{}.{}", 24)
IPV6 = Family(socket.AF_INET6, "pim6d", "ipv6", "mld", "ff3e::8000:1", "2001:db8:{}::{}", 64)


def host_behind(lab, router, family, subnet):
    """A UDP socket of an ordinary host, on a subnet that the router's IGP advertises."""
    host = Namespace(f"{router.namespace}-host", lab.directory / f"{router.name}-host")
    gateway, own = (family.subnet.format(subnet, number) for number in (1, 2))
    host.sysctl("net.ipv6.conf.default.accept_dad=0")
    router.ip(
        f"link add edge up type veth peer name eth0 netns {host.namespace}",
        f"address add {gateway}/{family.length} dev edge",
    )
    host.ip(f"address add {own}/{family.length} dev eth0", "link set eth0 up")
    host.ip(f"route add default via {gateway}")
    router.document["frr"] += f"interface edge\n {family.ip} router isis 1\n isis passive\n"
    return host.socket(family.number, socket.SOCK_DGRAM)


def start_pim(router, family):
    router.host.start_daemon(family.daemon)
    ip, membership = family.ip, f"{family.ip} {family.membership}"
    pim = f" {ip} pim\n {ip} pim hello 5 120"
    lines = [f"interface {port.interface}\n{pim}" for port in router.ports]
    if "edge" in router.document["frr"]:
        lines += ["interface edge", pim, f" {membership}", f" {membership} query-interval 15"]
    router.host.configure("\n".join(lines))


def join(receiver, family, source):
    """Join the source's channel, with a `struct group_source_req` of RFC 3678."""

    def storage(address):
        before = bytes(2 if family is IPV4 else 6)
        packed = (
            struct.pack("=H", family.number) + before + socket.inet_pton(family.number, address)
        )
        return packed.ljust(128, b"\0")

    level = socket.IPPROTO_IP if family is IPV4 else socket.IPPROTO_IPV6
    request = bytes(8) + storage(family.group) + storage(source)
    receiver.setsockopt(level, MCAST_JOIN_SOURCE_GROUP, request)


@pytest.mark.parametrize(
    "family", [IPV4, pytest.param(IPV6, marks=pytest.mark.qemu)], ids=lambda family: family.daemon
)
def test_a_group_follows_the_tree_from_its_source_and_without_a_sidecar_the_igp(build, family):
    """From a to b the lowest delay is by a detour, which the IGP and the way back avoid.

    The detour is by c, or under qemu's slow processor just a second link.
    """
    detour = "a c b" if family is IPV4 else "a b"
    net = Net(" ".join(sorted(detour.split())), ("soft",), metric="delay")
    net.link("a", "b", delay_us=9).chain(detour, metric=30, delay_us=1, back={"delay_us": 50})
    for router in net["routers"]:
        router["sidecar"] = {"multicast": {"algorithm": 128}}
        slow = "interface {interface}\n isis hello-interval 3\n isis hello-multiplier 40\n"
        router["frr"] = "".join(slow.format(**link) for link in router["links"])
    lab = build(net, "frr10")
    a, b, *_ = lab
    direct, quick = (link["interface"] for link in b.document["links"])
    source = family.subnet.format(1, 2)
    with host_behind(lab, a, family, 1) as sender, host_behind(lab, b, family, 2) as receiver:
        lab.start_sidecars()
        for router in lab:
            wait_for(router.status, f"the sidecar of {router.name}", PATIENCE_S)
        lab.start_hosts()
        for router in lab:
            start_pim(router, family)
        for router in lab:
            wait_for(router.synced, f"the sidecar of {router.name}", PATIENCE_S)
        if family is IPV4:
            sender.setsockopt(socket.IPPROTO_IP, socket.IP_MULTICAST_TTL, 9)
        else:
            sender.setsockopt(socket.IPPROTO_IPV6, socket.IPV6_MULTICAST_HOPS, 9)
        receiver.bind((family.group, PORT))
        receiver.settimeout(0.5)
        join(receiver, family, source)

        def incoming():
            routes = b.ip_json(f"-{4 if family is IPV4 else 6} mroute show")
            return [route["iif"] for route in routes if route["dst"] == family.group]

        def arrives_by():
            """The kernel forwards only what comes by its route's incoming interface."""
            before, token = incoming(), secrets.token_bytes(8)
            sender.sendto(token, (family.group, PORT))
            with suppress(TimeoutError):
                while receiver.recv(8) != token:
                    pass
                return before if before == incoming() else None

        eventually(arrives_by, [quick], PATIENCE_S)
        for delay_us, interface in ((50, direct), (1, quick)):
            a.settings["links"][1]["delay_us"] = delay_us
            a.reload_sidecar()
            eventually(arrives_by, [interface], PATIENCE_S)
        for state, interface in (("down", direct), ("up", quick)):
            a.ip(f"link set {a.document['links'][1]['interface']} {state}")
            eventually(arrives_by, [interface], PATIENCE_S)
        b.stop_sidecar(signal.SIGKILL)
        eventually(arrives_by, [direct], PATIENCE_S)
