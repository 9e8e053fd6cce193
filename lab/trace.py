"""Traceroute with real UDP packets."""

import select
import socket
from ipaddress import ip_address

from lab.namespace import Namespace

_MAX_HOPS = 16
TRACEROUTE_PORT = 33434
_ANSWER_S = 0.5
_TIME_EXCEEDED = {4: 11, 6: 3}
_PORT_UNREACHABLE = {4: (3, 3), 6: (1, 4)}
_OPTIONS = {  # The family, its option level, RECVERR and the hop limit.
    4: (socket.AF_INET, socket.IPPROTO_IP, 11, socket.IP_TTL),
    6: (socket.AF_INET6, socket.IPPROTO_IPV6, 25, socket.IPV6_UNICAST_HOPS),
}


def set_tos(sender: socket.socket, tos: int) -> None:
    """Set the byte that holds the DSCP, in its upper six bits, and ECN."""
    if sender.family == socket.AF_INET:
        sender.setsockopt(socket.IPPROTO_IP, socket.IP_TOS, tos)
    else:
        sender.setsockopt(socket.IPPROTO_IPV6, socket.IPV6_TCLASS, tos)


def trace(
    origin: Namespace, source: str, destination: str, tos: int = 0, port: int = TRACEROUTE_PORT
) -> list[str] | None:
    """The address that answers at each hop, or None if the packets do not arrive."""
    version = ip_address(destination).version
    family, level, receive_errors, hop_limit = _OPTIONS[version]
    hops = []
    with origin.socket(family, socket.SOCK_DGRAM) as probe:
        probe.setsockopt(level, receive_errors, 1)
        set_tos(probe, tos)
        for limit in range(1, _MAX_HOPS):
            probe.setsockopt(level, hop_limit, limit)
            try:
                if limit == 1:
                    probe.bind((source, 0))
                probe.sendto(b"trace", (destination, port))
                select.select([probe], [], [], _ANSWER_S)
                _, extra, _, _ = probe.recvmsg(64, 256, socket.MSG_ERRQUEUE | socket.MSG_DONTWAIT)
            except OSError:
                return None
            # A sock_extended_err, and behind it the sockaddr of whoever sent the ICMP message.
            error = extra[0][2]
            hops.append(str(ip_address(error[20:24] if version == 4 else error[24:40])))
            if error[5] != _TIME_EXCEEDED[version]:
                return hops if (error[5], error[6]) == _PORT_UNREACHABLE[version] else None
    return None
