"""All measured links of a router, and its reflector."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from math import inf
from random import Random
from typing import NamedTuple

from frr_flexalgo.measure.link import Ends, MeasuredLink
from frr_flexalgo.measure.reflector import Datagram, Reflector
from frr_flexalgo.measure.session import NONCE_BITS
from frr_flexalgo.model.measurement import LinkKey, Measurement, Measurements, Peer
from frr_flexalgo.model.prefix import Address
from frr_flexalgo.model.settings import MeasureSettings
from frr_flexalgo.wire import stamp
from frr_flexalgo.wire.cursor import MalformedError

_REMEMBER_S = 600.0
"""How long a link's value outlasts its adjacency."""


class Change(NamedTuple):
    """A new advertised value."""

    link: LinkKey
    before: Measurement | None
    after: Measurement
    cause: str


class Meter:
    """Feed it the replies that have come, then call `probes`, and again at `deadline`."""

    def __init__(self, random: Random) -> None:
        self.settings: MeasureSettings | None = None
        self.links: dict[LinkKey, MeasuredLink] = {}
        self.reflector = Reflector()
        self.deadline = inf
        self.measurements: Measurements = {}
        """The values to advertise. A change replaces this object."""
        self.changes: list[Change] = []
        """For the log. The reader clears it."""
        self._random = random
        self._peers: Sequence[Peer] = ()
        self._by_address: dict[tuple[int, Address], MeasuredLink] = {}
        self._by_ssid: dict[int, MeasuredLink] = {}

    def reconfigure(self, settings: MeasureSettings | None, now: float) -> None:
        if settings == self.settings:
            return
        self.settings = settings
        if settings is None:
            self.links.clear()
            self._peers = ()
            self._index()
            self._publish()
            return
        for link in self.links.values():
            link.reconfigure(settings)
            if link.peer:
                link.due_at = self.deadline = now

    def restore(self, measurements: Measurements, now: float) -> None:
        """Start from an earlier run's values, which then change only as any value does."""
        if settings := self.settings:
            self.links = {
                k: MeasuredLink(settings, value, now) for k, value in measurements.items()
            }
            self._publish()

    def set_peers(self, peers: Sequence[Peer], now: float) -> None:
        if self.settings is None or peers == self._peers:
            return
        self._peers, present = peers, {peer.key for peer in peers}
        for key, link in list(self.links.items()):
            if key not in present and link.peer:
                link.detach(now)
            elif link.peer is None and now > link.absent_since + _REMEMBER_S:
                del self.links[key]
        for peer in peers:
            if peer.key not in self.links:
                self.links[peer.key] = MeasuredLink(self.settings, None, now)
            if (link := self.links[peer.key]).peer != peer:
                link.attach(peer, self._free_ssid(), now)
                self._by_ssid[link.session.ssid] = link
        self._index()
        self._publish()

    def departed(self, packet: bytes, wall_ns: int) -> None:
        """Take the kernel's stamp of a sent packet, which ends in a probe unless encrypted."""
        with suppress(MalformedError):
            probe = stamp.decode_probe(packet[-stamp.SIZE :])
            if link := self._by_ssid.get(probe.ssid):
                link.session.departed(probe, wall_ns)

    def receive(self, reply: Datagram) -> None:
        """Take a reply. It counts only if it comes from the neighbour, over the probed link."""
        if link := self._by_address.get((reply.ifindex, reply.source)):
            link.receive(reply.payload, reply.wall_ns)

    def probes(self, now: float, wall_ns: Callable[[], int]) -> Iterator[tuple[int, Ends, bytes]]:
        """Judge the links that are due, and give each one's probe with its interface's index."""
        changes = len(self.changes)
        for key, link in self.links.items():
            if link.peer is None or now < link.due_at:
                continue
            before = link.advertised
            if (cause := link.advance(now)) and link.advertised:
                self.changes.append(Change(key, before, link.advertised, cause))
            if link.ends:
                payload = link.session.probe(now, wall_ns(), self._random.getrandbits(NONCE_BITS))
                yield link.peer.interface.index, link.ends, payload
        self._set_deadline()
        if len(self.changes) != changes:
            self._publish()

    def _free_ssid(self) -> int:
        while (ssid := self._random.randrange(1, 2**16)) in self._by_ssid:
            pass
        return ssid

    def _index(self) -> None:
        attached = [(link, link.peer) for link in self.links.values() if link.peer]
        self._by_ssid = {link.session.ssid: link for link, _ in attached}
        self._by_address = {
            (peer.interface.index, address): link
            for link, peer in attached
            for address in peer.addresses
        }
        self.reflector.admit(self._peers)
        self._set_deadline()

    def _set_deadline(self) -> None:
        self.deadline = min((link.due_at for link in self.links.values()), default=inf)

    def _publish(self) -> None:
        values = {key: link.advertised for key, link in self.links.items() if link.advertised}
        if values != self.measurements:
            self.measurements = values
