"""Checks of the VXLAN and WireGuard tunnels that have an algorithm address at either end."""

import re
import shlex
import socket
import subprocess
from collections.abc import Iterator, Mapping
from ipaddress import ip_address
from typing import TYPE_CHECKING, Any, NamedTuple

from frr_flexalgo.doctor.addresses import AlgorithmAddresses
from frr_flexalgo.doctor.findings import Finding, Fix, Unchecked
from frr_flexalgo.model.interface import Interface
from frr_flexalgo.model.prefix import Address
from frr_flexalgo.model.results import Route
from frr_flexalgo.model.settings import FibSettings

if TYPE_CHECKING:
    from pyroute2 import IPRoute

_OVERHEAD = {("vxlan", 4): 50, ("vxlan", 6): 70, ("wireguard", 4): 60, ("wireguard", 6): 80}
"""The bytes that a tunnel adds to a packet, by the IP version outside."""
_TIMEOUT_S = 5
_DISCARD_PORT = 9


class Tunnel(NamedTuple):
    """A VXLAN or WireGuard interface, and one of its far ends."""

    kind: str
    name: str
    remote: Address
    local: Address | None = None
    """None if the route to `remote` chooses the source."""
    only_remote: bool = False
    """`remote` is VXLAN's setting of that name, and not one of many in its forwarding database."""
    replies_to_source: bool = True
    """The far end, if it is set up alike, sends to the address that this end's packets have."""
    device: int | None = None
    """The index of the interface that the outer packets are bound to."""


def tunnels() -> Iterator[Tunnel | Unchecked]:
    """The tunnels that are up. The import is late so that `--help` stays quick."""
    from pyroute2 import IPRoute
    from pyroute2.netlink.exceptions import NetlinkDumpInterrupted

    try:
        with IPRoute() as netlink:
            for link in list(netlink.link("dump")):
                # With link_netnsid, the outer packets are those of another network namespace.
                if link["state"] != "up" or link.get("link_netnsid") is not None:
                    continue
                kind = link.get(("linkinfo", "kind"))
                if kind == "vxlan":
                    yield from _vxlan(link, netlink)
                elif kind == "wireguard":
                    yield from _wireguard(link.get("ifname"))
    except NetlinkDumpInterrupted:
        yield Unchecked("tunnels: the interfaces changed while they were read")


def _vxlan(link: Any, netlink: "IPRoute") -> Iterator[Tunnel]:
    data = link.get(("linkinfo", "data"))
    word = data.get("vxlan_local") or data.get("vxlan_local6")
    name, local = link.get("ifname"), ip_address(word) if word else None
    device = data.get("vxlan_link")
    if word := data.get("vxlan_group") or data.get("vxlan_group6"):
        if not (remote := ip_address(word)).is_multicast:
            learns = bool(data.get("vxlan_learning"))
            yield Tunnel("vxlan", name, remote, local, True, learns, device)
        return
    words = {entry.get("dst") for entry in netlink.fdb("dump", ifindex=link["index"])}
    for word in sorted(filter(None, words)):
        yield Tunnel("vxlan", name, ip_address(word), local, device=device)


def _wireguard(name: str) -> Iterator[Tunnel | Unchecked]:
    """The peers of an interface. `wg` is asked, so that this process never holds a private key."""
    command = ["wg", "show", name, "endpoints"]
    try:
        done = subprocess.run(
            command, capture_output=True, text=True, check=True, timeout=_TIMEOUT_S
        )
    except (OSError, subprocess.SubprocessError):
        yield Unchecked(f'the peers of {name}: "{shlex.join(command)}" fails')
        return
    for word in re.findall(r"\t\[?([0-9a-f.:]+)\]?:\d+$", done.stdout, re.MULTILINE):
        yield Tunnel("wireguard", name, ip_address(word))


def check(
    tunnel: Tunnel,
    addresses: AlgorithmAddresses,
    interfaces: Mapping[str, Interface],
    fib: FibSettings,
) -> Iterator[Finding]:
    """Check that a tunnel follows an algorithm both ways or not at all, and that it fits."""
    device = next((i for i in interfaces.values() if i.index == tunnel.device), None)
    if tunnel.name not in interfaces or (device and device.vrf):
        return
    route = addresses.remote.get(tunnel.remote)
    if route is None:
        starts_inside = tunnel.local is not None and addresses.is_own(tunnel.local)
        if tunnel.only_remote and starts_inside and not addresses.is_routed(tunnel.remote):
            yield Finding(
                "overlay-remote",
                f"{tunnel.name} starts at the algorithm address {tunnel.local}, but no algorithm "
                f"has a route to its far end, {tunnel.remote}; make that router's address in the "
                'algorithm its "remote", and see that the algorithm has a path there',
            )
        return
    source = tunnel.local or _source_towards(tunnel.remote)
    if source and tunnel.replies_to_source and not addresses.is_own(source):
        yield _ordinary_source(tunnel, addresses.own_end(route), fib)
    if device and device.name not in [hop.interface for hop in route.next_hops]:
        yield Finding(
            "overlay-device",
            f"{tunnel.name} is bound to {device.name}, so it cannot follow algorithm "
            f'{route.algorithm} out of another interface; make it again without "dev"',
        )
    yield from _mtu(tunnel, route, interfaces)


def _source_towards(remote: Address) -> Address | None:
    """The source address that the kernel chooses. Connecting a UDP socket sends nothing."""
    family = socket.AF_INET if remote.version == 4 else socket.AF_INET6
    try:
        with socket.socket(family, socket.SOCK_DGRAM) as probe:
            probe.connect((str(remote), _DISCARD_PORT))
            return ip_address(probe.getsockname()[0])
    except OSError:
        return None


def _ordinary_source(tunnel: Tunnel, own: Address | None, fib: FibSettings) -> Finding:
    problem = (
        f"{tunnel.name} sends to an algorithm address from an ordinary one, so the answers take "
        "the IGP's path"
    )
    if own is None:
        remedy = "give this router an address in the algorithm, and send from that"
        return Finding("overlay-source", f"{problem}; {remedy}")
    if tunnel.kind == "vxlan":
        command = ["ip", "link", "set", tunnel.name, "type", "vxlan", "local", str(own)]
        problem += "; after the fix, the far end keeps that path until its route cache is flushed"
        return Finding("overlay-source", problem, (Fix("shell", shlex.join(command)),))
    if fib.backend == "zebra":
        remedy = f'give the sidecar\'s routes "set src {own}" in a route map of zebra'
        return Finding("overlay-source", f"{problem}; {remedy}")
    chosen = {address.version: address for address in (*fib.source_addresses, own)}
    listed = ", ".join(f'"{address}"' for _, address in sorted(chosen.items()))
    fix = Fix("sidecar", f"# Under [fib]:\nsource_addresses = [{listed}]")
    return Finding("overlay-source", problem, (fix,))


def _mtu(tunnel: Tunnel, route: Route, interfaces: Mapping[str, Interface]) -> Iterator[Finding]:
    """Check that the tunnel's largest packet fits the first link of the route."""
    names = {hop.interface for hop in route.next_hops}
    links = [interface for name, interface in interfaces.items() if name in names]
    if not links:
        return
    link = min(links, key=lambda link: link.mtu)
    room = link.mtu - _OVERHEAD[tunnel.kind, tunnel.remote.version]
    if (mtu := interfaces[tunnel.name].mtu) > room:
        yield Finding(
            "overlay-mtu",
            f"{tunnel.name} has an MTU of {mtu}, but {link.name} leaves room for {room}, so large "
            "packets are fragmented or lost",
            (Fix("shell", shlex.join(["ip", "link", "set", tunnel.name, "mtu", str(room)])),),
        )
