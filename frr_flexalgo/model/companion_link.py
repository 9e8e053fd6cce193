"""The addresses on a companion link. No traffic uses them; a host refuses a link with none."""

from ipaddress import IPv4Address, IPv6Address

MAX_COMPANION_LINKS = 64
HOST_IPV6 = IPv6Address("fe80::fa:1")
COMPANION_IPV6 = IPv6Address("fe80::fa:2")
COMPANION_MAC = bytes.fromhex("02fa00000002")


def host_ipv4(link_number: int) -> IPv4Address:
    return IPv4Address("169.254.250.1") + 4 * link_number


def companion_ipv4(link_number: int) -> IPv4Address:
    return host_ipv4(link_number) + 1
