"""One STAMP Session-Sender: the delay of each probe, and how many were lost on the way out."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import NamedTuple

from frr_flexalgo.wire import stamp

NONCE_BITS = 12
"""The low bits of a probe's timestamp, a microsecond, are random, so a reply is hard to guess."""

_SETTLE_S = 0.5
"""How long a forged reply waits for the real one to outrank it."""
_FORGET_S = 20.0
_MAX_RESIDENCE_NS = 500_000_000
"""Over a longer time, the rates of the two clocks differ enough to lower a delay."""
_MAX_REPLIES = 8
_LONGEST_RUN = 3


class Outcome(NamedTuple):
    """An answered probe, and the fate of those since the last such probe."""

    sent_at: float
    delay_us: int | None
    """Half the round trip, less the reflector's own time. None if the times make no sense."""
    probes: int
    lost: int


@dataclass(slots=True)
class _Sent:
    timestamp: int
    at: float
    departed_ns: int
    stamped_by_kernel: bool = False
    replies: dict[stamp.Reply, int] = field(default_factory=dict)
    """When each different reply first arrived."""

    def round_trip_ns(self, reply: stamp.Reply) -> int:
        """Less the reflector's own time. 0 if the times make no sense, as when a clock was set."""
        found = self.replies[reply] - self.departed_ns - reply.residence_ns
        sound = 0 <= reply.residence_ns <= _MAX_RESIDENCE_NS and 0 < found < _FORGET_S * 1e9
        return found if sound else 0


class Session:
    """Times in nanoseconds are those of the wall clock, by which the kernel stamps packets.

    Sequence numbers start at 1. A stateful reflector's start at 0, and so never equal them.
    """

    def __init__(self, ssid: int) -> None:
        self.ssid = ssid
        self._sequence = 0
        self._sent: dict[int, _Sent] = {}
        self._last: tuple[stamp.Reply, float] | None = None

    def probe(self, now: float, wall_ns: int, nonce: int) -> bytes:
        self._sequence = (self._sequence + 1) % 2**32
        timestamp = stamp.ntp_timestamp(wall_ns) ^ nonce
        self._sent[self._sequence] = _Sent(timestamp, now, wall_ns)
        return stamp.encode_probe(stamp.Probe(self._sequence, timestamp, ssid=self.ssid))

    def departed(self, probe: stamp.Probe, wall_ns: int) -> None:
        """Take the kernel's time of sending. Of a tunnel and its carrier, the first counts."""
        sent = self._sent.get(probe.sequence)
        if sent and sent.timestamp == probe.timestamp and not sent.stamped_by_kernel:
            sent.departed_ns, sent.stamped_by_kernel = wall_ns, True

    def receive(self, reply: stamp.Reply, wall_ns: int) -> bool:
        """Take a reply, and return whether it echoes a probe that is still awaited."""
        sent = self._sent.get(reply.sender_sequence)
        if sent is None or sent.timestamp != reply.sender_timestamp:
            return False
        sent.replies.setdefault(reply, wall_ns)
        if len(sent.replies) > _MAX_REPLIES:
            del sent.replies[min(sent.replies, key=sent.round_trip_ns)]
        return True

    def outcomes(self, now: float, outage_s: float) -> Iterator[Outcome]:
        """Take out the probes that are answered and settled.

        Loss counts only between two replies.
        """
        unanswered: list[int] = []
        for sequence, sent in list(self._sent.items()):
            if now < sent.at + _SETTLE_S:
                return
            if sent.replies:
                for done in (*unanswered, sequence):
                    del self._sent[done]
                unanswered.clear()
                yield self._outcome(sent, outage_s)
            elif now > sent.at + _FORGET_S:
                del self._sent[sequence]
            else:
                unanswered.append(sequence)

    def _outcome(self, sent: _Sent, outage_s: float) -> Outcome:
        """Count the probes that a stateful reflector never saw (RFC 8762 section 4).

        A count that went back means that it restarted, which is no loss. A stateless reflector
        cannot tell the directions apart, nor its own absence from loss. So every missing reply
        counts, but only the first few of a run, and none of a silence longer than `outage_s`.

        Of replies that disagree the slowest counts, so that a forged one lowers nothing.
        """
        reply = max(sent.replies, key=sent.round_trip_ns)
        round_trip_ns = sent.round_trip_ns(reply)
        delay_us = max(1, round(round_trip_ns / 2000)) if round_trip_ns else None
        last, self._last = self._last, (reply, sent.at)
        lost, probes = 0, 1
        if last:
            since = reply.sender_sequence - last[0].sender_sequence
            if reply.sequence != reply.sender_sequence:
                if 0 < (reflected := reply.sequence - last[0].sequence) <= since:
                    lost, probes = since - reflected, since
            elif since > 0 and sent.at - last[1] <= outage_s:
                lost = min(since - 1, _LONGEST_RUN)
                probes = lost + 1
        return Outcome(sent.at, delay_us, probes, lost)
