"""The companion's own LSAs on one link: taking over, refresh, flushing and retransmission."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from math import inf

from frr_flexalgo.igp.ospf.advertisement import Bodies
from frr_flexalgo.igp.ospf.exchange import RETRANSMIT_S
from frr_flexalgo.wire.ospf.lsa import (
    FIRST_SEQUENCE,
    LAST_SEQUENCE,
    MAX_AGE_S,
    Header,
    Key,
    Lsa,
    build_lsa,
    is_domain_wide,
)

REFRESH_S = 1800
MIN_LS_ARRIVAL_S = 1.1
"""RFC 2328's MinLSArrival with a margin. Routers drop an instance that follows the last sooner."""

_FORGET_S = 300


@dataclass(slots=True)
class _Held:
    """The version that the host has, or is being sent."""

    lsa: Lsa
    since: float
    send_at: float = inf

    def aged(self, now: float) -> Lsa:
        header = self.lsa.header
        age_s = min(header.age_s + int(now - self.since) + 1, MAX_AGE_S)
        return replace(self.lsa, header=header._replace(age_s=age_s))


class Originator:
    """Keeps the host's copies of our LSAs equal to the wanted ones."""

    def __init__(self, version: int, options: int) -> None:
        self._version = version
        self._floods_domain = False
        self._deadline = inf
        self._options = options
        self._wanted: Bodies | None = None
        self._held: dict[Key, _Held] = {}

    @property
    def deadline(self) -> float:
        return inf if self._wanted is None else self._deadline

    @property
    def acknowledged(self) -> bool:
        held = [self._held.get(key) for key in self._wanted or ()]
        return bool(held) and all(
            one and one.send_at == inf and not one.lsa.header.flushed for one in held
        )

    def want(self, bodies: Bodies, *, floods_domain: bool) -> None:
        """Set the LSAs to originate. Until the first call, an earlier run's are left alone."""
        if (bodies, floods_domain) != (self._wanted, self._floods_domain):
            self._wanted, self._floods_domain, self._deadline = bodies, floods_domain, -inf

    def disown(self, *, floods_domain: bool) -> None:
        """Flush an earlier run's LSAs, unless `want` has said what is to replace them."""
        if self._wanted is None:
            self.want({}, floods_domain=floods_domain)

    def receive(self, lsa: Lsa, now: float) -> None:
        """Take a self-originated LSA from the host: an earlier run's, or a changed copy."""
        held = self._held.get(lsa.header.key)
        if held is None or _rank(lsa.header) > _rank(held.lsa.header):
            self._held[lsa.header.key], self._deadline = _Held(lsa, now), -inf
        else:
            self.acknowledge([lsa.header])

    def acknowledge(self, headers: Iterable[Header]) -> None:
        for header in headers:
            held = self._held.get(header.key)
            if held and _rank(header) == _rank(held.lsa.header):
                held.send_at = inf
                if header.flushed:
                    self._deadline = -inf

    def poll(self, now: float) -> list[Lsa]:
        if self._wanted is None or now < self._deadline:
            return []
        self._deadline, sending = inf, []
        for key in [*self._wanted, *self._held.keys() - self._wanted.keys()]:
            # Our domain-wide LSAs come back on every link but the one that originates them.
            if is_domain_wide(self._version, key) and not self._floods_domain:
                continue
            if self._due(key) <= now:
                self._renew(key, now)
            if held := self._held.get(key):
                if held.send_at <= now:
                    held.send_at = now + RETRANSMIT_S
                    sending.append(held.aged(now))
                self._deadline = min(self._deadline, held.send_at, self._due(key))
        return sending

    def _due(self, key: Key) -> float:
        """When this LSA must next be originated, refreshed, flushed or forgotten."""
        assert self._wanted is not None
        body, held = self._wanted.get(key), self._held.get(key)
        if held is None:
            return -inf
        header = held.lsa.header
        if header.flushed and (body is None or header.sequence == LAST_SEQUENCE):
            # Its number is kept for a while, in case the LSA is wanted again.
            return (
                inf
                if held.send_at != inf
                else held.since + (_FORGET_S if body is None else MIN_LS_ARRIVAL_S)
            )
        if not header.flushed and (header.options, held.lsa.body) == (self._options, body):
            return held.since + REFRESH_S - header.age_s
        elapsed_s = 0 if header.flushed else min(header.age_s, MIN_LS_ARRIVAL_S)
        return held.since + MIN_LS_ARRIVAL_S - elapsed_s

    def _renew(self, key: Key, now: float) -> None:
        assert self._wanted is not None
        body, held = self._wanted.get(key), self._held.pop(key, None)
        header = held.lsa.header if held else None
        spent = header is not None and header.sequence == LAST_SEQUENCE
        if held and header and not header.flushed and (body is None or spent):
            flushed = replace(held.lsa, header=header._replace(age_s=MAX_AGE_S))
            self._held[key] = _Held(flushed, now, now)
        elif body is not None:
            # RFC 2328 section 12.1.6: spent sequence numbers start again once the LSA is gone.
            sequence = header.sequence + 1 if header and not spent else FIRST_SEQUENCE
            if header is None and self._version == 3:
                # An ospf6d that still holds an earlier run's flushed copy takes a lower number
                # without flooding it. A number from the clock is above any of the earlier run's.
                sequence = sequence_at(now)
            self._held[key] = _Held(build_lsa(key, sequence, self._options, body), now, now)


def sequence_at(now: float) -> int:
    """A sequence number from the clock, which rises faster than an LSA is ever renewed."""
    return FIRST_SEQUENCE + int(now) % 2**31


def _rank(header: Header) -> tuple[int, int, bool]:
    """A key that orders the instances of one LSA, newest highest (RFC 2328 section 13.1)."""
    return header.sequence, header.checksum, header.flushed
