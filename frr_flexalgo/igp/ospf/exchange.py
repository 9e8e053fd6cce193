"""The database exchange with the host (RFC 2328 sections 10.6 to 10.9).

The companion begins each exchange with an empty database, so it has nothing to describe.
"""

from enum import IntEnum
from itertools import islice
from math import inf

from frr_flexalgo.wire.ospf.lsa import Key
from frr_flexalgo.wire.ospf.packet import INITIAL, MASTER, MORE, Body, Description, Request

RETRANSMIT_S = 1.5
_KEYS_PER_REQUEST = 500


class State(IntEnum):
    """The neighbour states from ExStart to Full."""

    START = 0
    EXCHANGE = 1
    LOADING = 2
    FULL = 3


class Exchange:
    """Database Description packets and Link State Requests, as master or as slave."""

    def __init__(self, *, master: bool, mtu: int, options: int, now: float) -> None:
        self.state = State.START
        self.deadline = now
        self.host_options = 0
        self._master = master
        self._mtu = mtu
        self._options = options
        self._sequence = int(now * 1000) & 0x7FFFFFFF
        self._sent = self._describe(INITIAL | MORE | MASTER)
        self._received: tuple[int, int] | None = None
        self._answer = False
        self._missing: dict[Key, None] = {}
        self._requested: set[Key] = set()

    def receive(self, packet: Description, now: float) -> bool:
        """Take a Database Description. False means SeqNumberMismatch: start a new exchange."""
        mark = (packet.flags, packet.sequence)
        if mark == self._received:
            self._answer = not self._master
            return True
        initial = packet.flags & INITIAL
        if self._master:
            expected = packet.sequence == self._sequence and not packet.flags & (INITIAL | MASTER)
        else:
            follows = packet.sequence == self._sequence + 1 & 0xFFFFFFFF and not initial
            expected = bool(
                packet.flags & MASTER and (initial if self.state is State.START else follows)
            )
        if self.state is State.START and not expected:
            # A host still Full with our last run drops our first packet and restarts. Resend it.
            self.deadline = min(self.deadline, now + 0.02)
            return True
        if self.state > State.EXCHANGE or not expected:
            return False
        self._accept(packet, now)
        self._received = mark
        return True

    def arrived(self, key: Key, now: float) -> None:
        self._missing.pop(key, None)
        self._requested.discard(key)
        if self.state is State.LOADING and not self._requested:
            self._load(now)

    def poll(self, now: float) -> list[Body]:
        answer, self._answer = self._answer, False
        packets: list[Body] = [self._sent] if answer else []
        if now >= self.deadline:
            self.deadline = now + RETRANSMIT_S
            if self.state is State.LOADING:
                self._requested = set(
                    islice(self._missing, min(_KEYS_PER_REQUEST, self._mtu // 13 - 10))
                )
                packets.append(Request(tuple(self._requested)))
            else:
                packets.append(self._sent)
        return packets

    def _accept(self, packet: Description, now: float) -> None:
        first = self.state is State.START
        self.state, self.host_options = State.EXCHANGE, packet.options
        self._missing |= dict.fromkeys(h.key for h in packet.headers if not h.flushed)
        if self._master:
            # Our first packet had the M bit, so one without it must still follow.
            done = not first and not packet.flags & MORE
            self._sequence = self._sequence + 1 & 0xFFFFFFFF
            self._sent, self.deadline = self._describe(MASTER), now
        else:
            done = not packet.flags & MORE
            self._sequence = packet.sequence
            self._sent, self._answer, self.deadline = self._describe(0), True, inf
        if done:
            self._load(now)

    def _load(self, now: float) -> None:
        self.state, self.deadline = (State.LOADING, now) if self._missing else (State.FULL, inf)

    def _describe(self, flags: int) -> Description:
        return Description(self._mtu, self._options, flags, self._sequence)
