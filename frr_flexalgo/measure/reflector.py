"""The stateful STAMP Session-Reflector, which answers the host's neighbours and nobody else."""

from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import NamedTuple

from frr_flexalgo.model.measurement import Peer
from frr_flexalgo.model.prefix import Address
from frr_flexalgo.wire import stamp

REPLIES_PER_S = 200
"""For each neighbour. As many may come at once, as after a stall of this process."""
_MAX_SESSIONS = 16


class Datagram(NamedTuple):
    """A received UDP packet."""

    payload: bytes
    ifindex: int
    source: Address
    source_port: int
    ttl: int
    wall_ns: int


@dataclass(slots=True)
class _Sender:
    """A neighbour's sessions, each with its next sequence number, and its token bucket."""

    sessions: dict[tuple[Address, int, int], int] = field(default_factory=dict)
    credit: float = REPLIES_PER_S
    at: float = 0.0

    def count(self, session: tuple[Address, int, int]) -> int:
        sequence = self.sessions.pop(session, 0)
        if len(self.sessions) == _MAX_SESSIONS:
            del self.sessions[next(iter(self.sessions))]
        self.sessions[session] = sequence + 1
        return sequence

    def may_reply(self, now: float) -> bool:
        self.credit = min(REPLIES_PER_S, self.credit + (now - self.at) * REPLIES_PER_S)
        self.at = now
        if self.credit < 1:
            return False
        self.credit -= 1
        return True


class Reflector:
    """Admits by interface and address, and not by TTL, since some senders use a TTL of 1."""

    def __init__(self) -> None:
        self._senders: dict[Peer, _Sender] = {}
        self._admitted: dict[tuple[int, Address], _Sender] = {}

    def admit(self, peers: Iterable[Peer]) -> None:
        self._senders = {peer: self._senders.get(peer) or _Sender() for peer in peers}
        self._admitted = {
            (peer.interface.index, address): sender
            for peer, sender in self._senders.items()
            for address in peer.addresses
        }

    def restart(self) -> None:
        """Count from 0 again, so that probes which this router dropped are not taken for loss."""
        for sender in self._senders.values():
            sender.sessions.clear()

    def answer(self, probe: Datagram, port: int, now: float, wall_ns: int) -> bytes | None:
        """The reply to send at `wall_ns`, if any. `port` is the one that the probe came to."""
        sender = self._admitted.get((probe.ifindex, probe.source))
        if sender is None or len(probe.payload) < stamp.SHORTEST:
            return None
        if probe.source_port == port and stamp.is_reply(probe.payload):
            return None  # Two reflectors would answer each other without end.
        ssid = stamp.decode_probe(probe.payload).ssid
        # A probe beyond the rate still counts: it has arrived.
        sequence = sender.count((probe.source, probe.source_port, ssid))
        if not sender.may_reply(now):
            return None
        return stamp.encode_reply(probe.payload, sequence, probe.ttl, probe.wall_ns, wall_ns)
