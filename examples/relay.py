"""Low-latency multicast in a network that has no multicast routing.

Run one on every router that takes part in the algorithm's soft dataplane:

    relay.py --algorithm 128 --root paris --group 239.1.1.1:5000 --input eth9    # at the sender
    relay.py --algorithm 128 --root paris --group 239.1.1.1:5000                 # in between
    relay.py --algorithm 128 --root paris --group 239.1.1.1:5000 --output eth9   # at receivers

The root joins the group on `--input`. Each datagram then travels down the tree as unicast UDP,
from neighbour to neighbour, and is sent to the group again on every `--output`. Sender and
receivers are ordinary multicast programs. All that the relay knows of the network comes from the
sidecar's public client.
"""

import argparse
import asyncio
import secrets
import socket
import struct
from collections import OrderedDict
from contextlib import suppress
from ipaddress import IPv4Address, IPv6Address

from frr_flexalgo.api import AsyncClient, NextHop, QueryError, Tree

TAG = struct.Struct("!IQ")
"""Before each payload: a number for this run of the root, and the datagram's serial number."""

REMEMBERED = 65536
IP_MULTICAST_ALL = 49


def neighbor(hop: NextHop | None) -> tuple[IPv6Address, int] | None:
    """A next hop's address, as a dual-stack socket gives it, and the index of its interface."""
    with suppress(OSError):  # The interface may be gone before the tree says so.
        if hop and hop.address and hop.interface:
            text = f"::ffff:{hop.address}" if hop.address.version == 4 else str(hop.address)
            return IPv6Address(text), socket.if_nametoindex(hop.interface)
    return None


def membership(group: IPv4Address, interface: str) -> bytes:
    return group.packed + bytes(4) + struct.pack("=i", socket.if_nametoindex(interface))


class Relay:
    """Copies each datagram from this router's parent in the tree to its children and outputs."""

    def __init__(self, options: argparse.Namespace) -> None:
        address, _, port = options.group.rpartition(":")
        self.group = (str(IPv4Address(address)), int(port))
        self.port: int = options.port
        self.is_root = False
        self.upstream: tuple[IPv6Address, int] | None = None
        self.downstream: list[tuple[IPv6Address, int]] = []
        self.run, self.serial = secrets.randbits(32), 0
        self.seen: OrderedDict[bytes, None] = OrderedDict()

        self.tunnel = socket.socket(socket.AF_INET6, socket.SOCK_DGRAM | socket.SOCK_NONBLOCK)
        self.tunnel.setsockopt(socket.IPPROTO_IPV6, socket.IPV6_V6ONLY, 0)
        self.tunnel.setsockopt(socket.IPPROTO_IPV6, socket.IPV6_RECVPKTINFO, 1)
        # One hop only: if a link is gone, the IGP must not carry the copy over an excluded one.
        self.tunnel.setsockopt(socket.IPPROTO_IPV6, socket.IPV6_UNICAST_HOPS, 1)
        self.tunnel.setsockopt(socket.IPPROTO_IP, socket.IP_TTL, 1)
        self.tunnel.bind(("::", self.port))
        asyncio.get_running_loop().add_reader(self.tunnel, self.from_upstream)
        self.outputs = [self.open_output(interface) for interface in options.output]
        if options.input:
            self.open_input(options.input)

    def open_input(self, interface: str) -> None:
        source = socket.socket(socket.AF_INET, socket.SOCK_DGRAM | socket.SOCK_NONBLOCK)
        source.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
        source.setsockopt(socket.IPPROTO_IP, IP_MULTICAST_ALL, 0)
        joined = membership(IPv4Address(self.group[0]), interface)
        source.setsockopt(socket.IPPROTO_IP, socket.IP_ADD_MEMBERSHIP, joined)
        source.bind(self.group)
        asyncio.get_running_loop().add_reader(source, self.from_sender, source)

    def open_output(self, interface: str) -> socket.socket:
        output = socket.socket(socket.AF_INET, socket.SOCK_DGRAM | socket.SOCK_NONBLOCK)
        output.setsockopt(socket.IPPROTO_IP, socket.IP_MULTICAST_LOOP, 0)
        chosen = membership(IPv4Address(self.group[0]), interface)
        output.setsockopt(socket.IPPROTO_IP, socket.IP_MULTICAST_IF, chosen)
        return output

    def follow(self, tree: Tree | None) -> None:
        self.is_root = tree is not None and tree.router == tree.root
        self.upstream = neighbor(tree.upstream) if tree else None
        self.downstream = [n for hop in (tree.downstream if tree else ()) if (n := neighbor(hop))]

    def from_sender(self, source: socket.socket) -> None:
        with suppress(OSError):
            payload = source.recv(65535)
            if self.is_root:
                self.serial += 1
                self.forward(TAG.pack(self.run, self.serial) + payload)

    def from_upstream(self) -> None:
        with suppress(OSError):
            packet, extra, _, sender = self.tunnel.recvmsg(65535, socket.CMSG_SPACE(20))
            (interface,) = struct.unpack_from("=i", extra[0][2], 16)
            origin = IPv6Address(sender[0].partition("%")[0])
            if (origin, interface) == self.upstream and len(packet) >= TAG.size:
                self.forward(packet)

    def forward(self, packet: bytes) -> None:
        # While the tree changes, a datagram can come from the old parent and then from the new.
        tag = packet[: TAG.size]
        if tag in self.seen:
            return
        self.seen[tag] = None
        if len(self.seen) > REMEMBERED:
            self.seen.popitem(last=False)
        for address, interface in self.downstream:
            source = IPv6Address("::ffff:0.0.0.0" if address.ipv4_mapped else "::")
            packet_info = (
                socket.IPPROTO_IPV6,
                socket.IPV6_PKTINFO,
                source.packed + struct.pack("=i", interface),
            )
            with suppress(OSError):
                self.tunnel.sendmsg(
                    [packet], [packet_info], 0, (str(address), self.port, 0, interface)
                )
        for output in self.outputs:
            with suppress(OSError):
                output.sendto(packet[TAG.size :], self.group)


async def relay(options: argparse.Namespace) -> None:
    forwarder = Relay(options)
    async with AsyncClient(options.api) as client:
        updates = client.watch_tree(options.algorithm, options.root, receivers=options.receiver)
        async for update in updates:
            # Keep the last tree while the sidecar is away: its crash does not change the network.
            if update.from_network:
                forwarder.follow(update.value)
            if tree := update.value:
                children = ", ".join(repr(hop.neighbor) for hop in tree.downstream) or "nobody"
                parent = repr(tree.upstream.neighbor) if tree.upstream else "nobody"
                print(f"receiving from {parent}, sending to {children}", flush=True)
            else:
                print(f"{update.state}: {update.reason!r}", flush=True)


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawTextHelpFormatter
    )
    parser.add_argument("--algorithm", type=int, required=True)
    parser.add_argument(
        "--root", required=True, help="the sender's router, or the sender's address"
    )
    parser.add_argument("--group", required=True, metavar="IPV4:PORT")
    parser.add_argument("--input", metavar="INTERFACE", help="where the sender is")
    parser.add_argument(
        "--output", metavar="INTERFACE", action="append", default=[], help="where receivers are"
    )
    parser.add_argument(
        "--receiver", action="append", default=[], help="cut the tree down to these routers"
    )
    parser.add_argument(
        "--port", type=int, default=47900, help="the UDP port between relays; one for each group"
    )
    parser.add_argument("--api", default="unix:/run/frr-flexalgo/api.sock")
    try:
        asyncio.run(relay(parser.parse_args()))
    except KeyboardInterrupt:
        pass
    except (OSError, ValueError, QueryError) as error:
        parser.error(str(error))


if __name__ == "__main__":
    main()
