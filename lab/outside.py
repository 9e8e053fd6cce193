"""Machines outside the IGP: customers, servers and upstream routers."""

from collections.abc import Iterable
from pathlib import Path

from lab.namespace import Namespace

Addresses = dict[int, str]
"""One address or prefix for each IP version."""

DEFAULT_ROUTES: Addresses = {4: "0.0.0.0/0", 6: "::/0"}
_LENGTHS = {4: 24, 6: 64}


def edge_addresses(subnet: int, host: int) -> Addresses:
    """Edge N has the subnets 198.18.N.0/24 and 2001:db8:18:N::/64."""
    return {4: f"198.18.{subnet}.{host}", 6: f"2001:db8:18:{subnet}::{host}"}


def add_addresses(owner: Namespace, interface: str, addresses: Addresses) -> None:
    owner.ip(
        *(f"address add {one}/{_LENGTHS[v]} dev {interface}" for v, one in addresses.items()),
        f"link set {interface} up",
    )


class Outsider(Namespace):
    """On an edge's subnet it has the address 2, and its router the address 1."""

    def __init__(self, name: str, prefix: str, directory: Path) -> None:
        super().__init__(f"{prefix}-{name}", directory / name)
        self.name = name
        self.sysctl(
            "net.ipv6.conf.default.accept_dad=0",
            "net.ipv4.icmp_ratemask=0",
            "net.ipv6.icmp.ratelimit=0",
        )
        self.ip("link set lo up")

    def connect(self, router: Namespace, subnet: int) -> None:
        """Make a link to a router, on which the IGP does not run."""
        self._plug(router, subnet)
        add_addresses(router, f"to-{self.name}", edge_addresses(subnet, 1))

    def join(self, switch: Namespace, subnet: int) -> None:
        """Join a LAN of the lab. The caller gives its routers their addresses in the subnet."""
        self._plug(switch, subnet)
        switch.ip(f"link set to-{self.name} master switch up")

    def route_by(self, subnet: int) -> None:
        """Point the default routes at an edge's router."""
        self.ip(*(f"route replace default via {a}" for a in edge_addresses(subnet, 1).values()))

    def hold(self, addresses: Iterable[str]) -> None:
        self.ip(*(f"address add {address} dev lo" for address in addresses))

    def _plug(self, far: Namespace, subnet: int) -> None:
        self.ip(f"link add edge{subnet} type veth peer name to-{self.name} netns {far.namespace}")
        add_addresses(self, f"edge{subnet}", edge_addresses(subnet, 2))
