"""Real packets of a class, counted on each link that they cross."""

import secrets
import socket
from collections import Counter
from contextlib import ExitStack, suppress

from lab.trace import set_tos
from tests.live.checks import eventually

PACKETS = 5


def over(*links):
    """The counts for packets that all cross these links, each written "from>to"."""
    return dict.fromkeys(links, PACKETS)


def links_used(lab, sender, address, tos, protocol=socket.IPPROTO_UDP):
    """How many of some packets arrive over each veth link, or inside a tunnel over it."""
    ipv6 = ":" in address
    family, ethertype = (socket.AF_INET6, 0x86DD) if ipv6 else (socket.AF_INET, 0x800)
    kind = socket.SOCK_DGRAM if protocol == socket.IPPROTO_UDP else socket.SOCK_RAW
    token, counts = secrets.token_bytes(8), Counter()
    with ExitStack() as stack:
        tap = socket.AF_PACKET, socket.SOCK_DGRAM, socket.htons(ethertype)
        taps = {router.name: stack.enter_context(router.socket(*tap)) for router in lab}
        with sender.socket(family, kind, protocol) as opened:
            set_tos(opened, tos)
            for _ in range(PACKETS):
                with suppress(OSError):
                    opened.sendto(token, (address, 9 if kind == socket.SOCK_DGRAM else 0))
        # As a rule a veth delivers within the call that sends. `expect_links_used` covers the rest.
        for name, opened in taps.items():
            with suppress(BlockingIOError):
                while True:
                    packet, (interface, *_) = opened.recvfrom(2000, socket.MSG_DONTWAIT)
                    is_ours = packet[6 if ipv6 else 9] == protocol and packet.endswith(token)
                    if is_ours and interface.startswith("to-"):
                        counts[f"{interface.split('-')[1]}>{name}"] += 1
    return dict(counts)


def expect_links_used(lab, sender, address, tos, expected, **options):
    eventually(lambda: links_used(lab, sender, address, tos, **options), expected)
