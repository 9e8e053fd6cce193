"""A question and its answer between machines outside the IGP, each followed through a lab."""

import secrets
import select
import socket
from contextlib import ExitStack, suppress
from ipaddress import ip_address
from typing import NamedTuple

from tests.live.checks import eventually
from tests.live.journeys import FAMILIES, queued

_PATIENCE_S = 0.3


class Conversation(NamedTuple):
    there: str
    """The client's name, and that of each router or outsider which the question reached."""
    back: str = ""
    """The same for the answer, from the server on. Empty if the question got to none."""


def both_ways(names):
    return Conversation(names, " ".join(reversed(names.split())))


def converse(lab, client, address, port, kind=socket.SOCK_DGRAM, source=None):
    """Ask whichever outsider has the address. No packet is sent with a DSCP."""
    family = FAMILIES[ip_address(address).version]
    question, answer = secrets.token_bytes(8), secrets.token_bytes(8)
    with ExitStack() as stack:
        tap = socket.AF_PACKET, socket.SOCK_DGRAM, socket.htons(family.ethertype)
        machines = [*lab, *lab.outsiders.values()]
        taps = {one.name: stack.enter_context(one.socket(*tap)) for one in machines}
        servers = {}
        for outsider in lab.outsiders.values():
            server = stack.enter_context(outsider.socket(family.number, kind))
            server.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
            with suppress(OSError):  # It does not have the address.
                server.bind((address, port))
                if kind == socket.SOCK_STREAM:
                    server.listen()
                servers[server] = outsider.name
        asker = stack.enter_context(client.socket(family.number, kind))
        asker.settimeout(_PATIENCE_S)
        asker.bind((source or "", 0))
        answered_by = None
        with suppress(OSError):
            asker.connect((address, port))
            asker.send(question)
            for server in select.select(servers, [], [], _PATIENCE_S)[0]:
                answered_by = servers[server]
                _answer(server, answer)
                asker.recv(8)
        seen = [(name, *packet) for name, opened in taps.items() for packet in queued(opened)]

    def way(first, token):
        arrivals = {
            (-packet[family.ttl_at], name)
            for name, packet, (_, _, addressed, *_) in seen
            if addressed == socket.PACKET_HOST
            and packet.endswith(token)
            and packet[family.protocol_at] in (socket.IPPROTO_UDP, socket.IPPROTO_TCP)
        }
        return " ".join([first, *(name for _, name in sorted(arrivals))])

    return Conversation(way(client.name, question), way(answered_by, answer) if answered_by else "")


def _answer(server, answer):
    if server.type == socket.SOCK_DGRAM:
        server.sendto(answer, server.recvfrom(8)[1])
        return
    with server.accept()[0] as connection:
        connection.settimeout(_PATIENCE_S)
        connection.recv(8)
        connection.send(answer)


def expect_conversation(lab, client, address, port, expected, **options):
    eventually(lambda: converse(lab, client, address, port, **options), expected)
