"""Measuring the link to one neighbour: when and where to probe, and the value to advertise."""

from math import floor, inf
from typing import NamedTuple

from frr_flexalgo.measure import thresholds
from frr_flexalgo.measure.damping import SwingDamping
from frr_flexalgo.measure.session import Session
from frr_flexalgo.measure.window import Window
from frr_flexalgo.model.measurement import Measurement, Peer
from frr_flexalgo.model.prefix import Address
from frr_flexalgo.model.settings import MeasureSettings
from frr_flexalgo.wire import stamp

_HURRIED_GAP_S = 0.2
_HURRY_AT_START_S = 10.0
_OUTAGE_S, _OUTAGE_PROBES = 5.0, 5
"""A silence longer than both is the reflector's absence."""


class Ends(NamedTuple):
    """The addresses of a probe."""

    source: Address
    target: Address


def ends_towards(peer: Peer) -> list[Ends]:
    """The pairs of addresses that may work, the likeliest first: IPv4 in a shared subnet."""
    interface, (_, ipv4, ipv6) = peer.interface, peer.gateway
    subnets = dict(zip(interface.addresses, interface.subnets, strict=False))
    found = []
    for own in interface.addresses:
        if own.version == 4 and ipv4:
            found.append(Ends(own, ipv4))
        elif own.version == 6 and own.is_link_local and ipv6:
            found.append(Ends(own, ipv6))

    def unlikely(ends: Ends) -> tuple[int, bool]:
        subnet = subnets.get(ends.source)
        return ends.source.version, not (subnet and subnet.covers(ends.target))

    return sorted(found, key=unlikely)


class MeasuredLink:
    """The measurement of one link.

    It is kept for a while after the adjacency ends, so that a flap clears neither loss nor damping.
    """

    def __init__(self, settings: MeasureSettings, value: Measurement | None, now: float) -> None:
        self.advertised = value
        self.peer: Peer | None = None
        self.session = Session(0)
        self.due_at = inf
        self.absent_since = now
        self.damping = SwingDamping(now)
        self._found = value
        self._ends: list[Ends] = []
        self._attempt = 0
        self._started_at = self._heard_at = self._tried_at = self._drift_at = now
        self._answered = False
        self._fault: str | None = None
        self._fault_at = -inf
        self._new_fault: str | None = None
        self.reconfigure(settings)

    def reconfigure(self, settings: MeasureSettings) -> None:
        self._settings = settings
        self._interval_s = settings.interval_ms / 1000
        self._outage_s = max(_OUTAGE_S, _OUTAGE_PROBES * self._interval_s)
        keep_s = settings.throttle_s + thresholds.FIRST_DELAYS * self._interval_s
        self._window = Window(keep_s, settings.loss.probes)

    def attach(self, peer: Peer, ssid: int, now: float) -> None:
        """Start to probe a neighbour that is new, back, or at other addresses."""
        self.peer, self.session, self._ends = peer, Session(ssid), ends_towards(peer)
        self._attempt, self._answered = 0, False
        self.due_at = self._started_at = self._heard_at = self._tried_at = now
        self._window.forget_delays()

    def detach(self, now: float) -> None:
        self.peer, self.due_at, self.absent_since = None, inf, now

    @property
    def ends(self) -> Ends | None:
        return self._ends[self._attempt % len(self._ends)] if self._ends else None

    def is_silent(self, now: float) -> bool:
        """Whether the neighbour has not answered for longer than its sidecar takes to restart."""
        return now > self._heard_at + 2 * self._outage_s

    def receive(self, packet: bytes, wall_ns: int) -> None:
        """Take a packet from the neighbour as a reply, or note why it is refused."""
        if len(packet) < stamp.SHORTEST_REPLY:
            self._new_fault = f"{len(packet)} bytes, where {stamp.SHORTEST_REPLY} are needed"
        elif not self.session.receive(stamp.decode_reply(packet), wall_ns):
            self._new_fault = "packets that repeat no recent probe's number and timestamp"

    def fault(self, now: float) -> str | None:
        """What the neighbour has lately answered with, if that was of no use."""
        return self._fault if now <= self._fault_at + self._outage_s else None

    def loss_percent(self, now: float) -> float | None:
        return (
            self._window.loss_ppm / 10_000 if self._answered and not self.is_silent(now) else None
        )

    def advance(self, now: float) -> str | None:
        """Take in the replies and set `due_at`. Returns the cause if `advertised` has changed."""
        outcomes = list(self.session.outcomes(now, self._outage_s))
        for outcome in outcomes:
            self._window.add(outcome)
        if outcomes:
            self._tried_at, self._answered = now, True
            if any(outcome.delay_us for outcome in outcomes):
                self._heard_at = now
            else:
                self._new_fault = "timestamps that make no sense"
        elif now > self._tried_at + self._outage_s and len(self._ends) > 1:
            # The neighbour answers only the addresses that it knows from the host's hellos.
            self._attempt, self._tried_at = self._attempt + 1, now
        if self._new_fault:
            self._fault, self._fault_at, self._new_fault = self._new_fault, now, None
        cause = self._judge(now, self._verdict(now) if outcomes else self._lapse(now))
        # All links probe at the same moments, so that the process wakes once for them.
        gap_s = min(self._interval_s, _HURRIED_GAP_S) if self._hurries(now) else self._interval_s
        self.due_at = (floor(now / gap_s + 0.5) + 1) * gap_s
        return cause

    def _hurries(self, now: float) -> bool:
        """Probe faster for a first value, and to tell soon whether a loss was chance."""
        if self._found is None:
            return now < self._started_at + _HURRY_AT_START_S or not self._is_away(now)
        suspect = self._found.lossy or self._window.lost > 0
        return suspect and not self._is_away(now)

    def _is_away(self, now: float) -> bool:
        return now > self._heard_at + self._outage_s

    def _lapse(self, now: float) -> thresholds.Verdict | None:
        """A link whose adjacency holds is not excluded for ever because its reflector has gone."""
        if self._found and self._found.lossy and now > self._heard_at + self._settings.throttle_s:
            self._window.forget_losses()
            value = self._found._replace(loss_ppm=0, lossy=False)
            return thresholds.Verdict(value, "no probe has a usable answer, so loss is unknown")
        return None

    def _judge(self, now: float, verdict: thresholds.Verdict | None) -> str | None:
        self.damping.decay(now)
        before = self._found
        if verdict:
            self._found, self._drift_at = verdict.value, now + self._settings.throttle_s
            if before and (before.min_us, before.lossy) != (self._found.min_us, self._found.lossy):
                self.damping.swing(now)
        value = self._found
        if value and self.advertised:
            value = self.damping.allowed(self.advertised, value, self._settings.step_percent)
        if value == self.advertised:
            return None
        self.advertised = value
        return verdict.cause if verdict else "the link no longer swings"

    def _verdict(self, now: float) -> thresholds.Verdict | None:
        window, found, settings = self._window, self._found, self._settings
        if found is None:
            return thresholds.first_value(window, settings)
        verdict = thresholds.loss(window, found, settings.loss)
        verdict = verdict or thresholds.step(window, found, settings)
        if verdict is None and now >= self._drift_at:
            self._drift_at = now + settings.window_s
            return thresholds.drift(window, found, settings)
        return verdict
