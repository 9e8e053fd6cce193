"""The companion as the host's neighbour on one link, and so in one area."""

import struct
from collections.abc import Iterator
from math import inf

from frr_flexalgo.igp.limits import PROBLEM_DELAY_S
from frr_flexalgo.igp.ospf.advertisement import Bodies, version_of
from frr_flexalgo.igp.ospf.area import OspfArea, kind_of
from frr_flexalgo.igp.ospf.exchange import Exchange, State
from frr_flexalgo.igp.ospf.origination import Originator, sequence_at
from frr_flexalgo.igp.speaker import Notice
from frr_flexalgo.model.companion_link import COMPANION_IPV6, COMPANION_MAC, companion_ipv4
from frr_flexalgo.model.ids import RouterId
from frr_flexalgo.model.prefix import Address
from frr_flexalgo.model.problems import Code, Problem
from frr_flexalgo.model.settings import Settings
from frr_flexalgo.model.topology import MAX_OSPF_LINK_METRIC
from frr_flexalgo.wire.ospf import packet as ospf
from frr_flexalgo.wire.ospf.content import BOUNDARY
from frr_flexalgo.wire.ospf.frame import encode_frame
from frr_flexalgo.wire.ospf.links import POINT_TO_POINT, RouterLink, encode_router_link
from frr_flexalgo.wire.ospf.lsa import (
    Header,
    Key,
    Lsa,
    Role,
    build_lsa,
    checksum_holds,
    key_for,
)
from frr_flexalgo.wire.ospf.tlv import tlv

_MAX_HELLO_GAP_S = 3
_LSAS_PER_UPDATE = 6
_ENTRIES_PER_PACKET = 400
_GRACE = tlv(1, (60).to_bytes(4)) + tlv(2, b"\x01")
"""A grace-LSA's body (RFC 3623): a grace period of 60 s, for a software restart."""


class Adjacency:
    """One adjacency, from the host's first hello until RouterDeadInterval passes without one.

    A hello with another router ID, area or area type starts a new adjacency instead.
    """

    def __init__(
        self,
        number: int,
        first: ospf.Packet,
        own_id: RouterId,
        mtu: int,
        settings: Settings,
        notices: list[Notice],
        now: float,
    ) -> None:
        assert isinstance(first.body, ospf.Hello)
        self.first = first
        self.hello = first.body
        self.own_id = own_id
        self.last_hello_at = self.since = now
        self.listed = own_id in first.body.neighbors
        self.was_dropped = False
        """Whether the host has been without this adjacency, so that none was taken over."""
        self._number = number
        self._mtu = mtu
        self._settings = settings
        self._notices = notices
        self._version = version_of(settings)
        self._address: Address = companion_ipv4(number) if self._version == 2 else COMPANION_IPV6
        area_options = first.body.options & (ospf.OPTION_EXTERNAL | ospf.OPTION_NSSA)
        self._options = area_options | (
            0 if self._version == 2 else ospf.OPTION_V6 | ospf.OPTION_ROUTER
        )
        self._lsa_options = (
            area_options & ospf.OPTION_EXTERNAL | ospf.OPTION_OPAQUE if self._version == 2 else 0
        )
        self._hello_at = now
        self.repeated_hello: tuple[bytes, float, float] | None = None
        """The last hello, when the next is due, and their interval."""
        self._to_acknowledge: list[Header] = []
        self._start_exchange(now)
        # A host that lists us still has our last run as its neighbour. If it helps with graceful
        # restarts it goes on advertising that, and the restart goes unnoticed.
        self._ask_for_grace = self.listed

    def _start_exchange(self, now: float) -> None:
        host = self.first.router
        options = self._options | (ospf.OPTION_OPAQUE if self._version == 2 else 0)
        self.exchange = Exchange(master=self.own_id > host, mtu=self._mtu, options=options, now=now)
        self.originator = Originator(self._version, self._lsa_options)
        self.area = OspfArea(self.first.area, host, self.own_id, self._settings, self._notices)
        self.area.kind = kind_of(self.first.area, self._options)
        self.area.base_lsas = self._base_lsas(is_asbr=False)
        self.since = now
        self._to_request: list[Key] = []
        self._requested: set[Key] = set()

    @property
    def full(self) -> bool:
        return self.exchange.state is State.FULL

    @property
    def expires_at(self) -> float:
        return self.last_hello_at + self.hello.dead_s

    @property
    def deadline(self) -> float:
        return min(
            self._hello_at,
            self.expires_at,
            self.exchange.deadline,
            self.originator.deadline if self.full else inf,
        )

    def agrees_with(self, packet: ospf.Packet) -> bool:
        """Whether a hello comes from the same host in the same area."""

        def identity(p: ospf.Packet) -> tuple[int, ...]:
            assert isinstance(p.body, ospf.Hello)
            kind = p.body.options & (ospf.OPTION_EXTERNAL | ospf.OPTION_NSSA)
            return p.router, p.area, p.instance, kind, p.body.mask_or_interface

        return identity(packet) == identity(self.first)

    def receive(self, body: ospf.Body, now: float) -> None:
        match body:
            case ospf.Hello():
                self.hello, self.last_hello_at, self.listed = (
                    body,
                    now,
                    self.own_id in body.neighbors,
                )
                if not self.listed:
                    self.was_dropped = True
                    self._hello_at = min(self._hello_at, now + 0.1)
                    if self.exchange.state > State.START:
                        self._start_exchange(now)
            case ospf.Description():
                self.listed = True
                if not self.exchange.receive(body, now):
                    self._start_exchange(now)
                    self.exchange.receive(body, now)
            case ospf.Update() if self.exchange.state > State.START:
                for lsa in body.lsas:
                    self._receive_lsa(lsa, now)
            case ospf.Acknowledgement():
                self.originator.acknowledge(body.headers)

    def advertise(self, bodies: Bodies, *, is_asbr: bool) -> None:
        """Flood these LSAs. An originator of AS scope must be an ASBR (RFC 5250 section 5)."""
        base_lsas = self._base_lsas(is_asbr=is_asbr and self.area.kind.gets_domain_wide)
        self.originator.want(bodies | base_lsas, floods_domain=self.area.floods_domain)

    def poll(self, now: float) -> list[bytes]:
        packets: list[ospf.Body] = []
        if now >= self._hello_at:
            gap_s = max(0.25, min(self.hello.hello_s, _MAX_HELLO_GAP_S, self.hello.dead_s / 4))
            self._hello_at = now + gap_s
            packets.append(self._own_hello(frozenset([self.first.router])))
            self.repeated_hello = self._frame(packets[0]), self._hello_at, gap_s
        if self._ask_for_grace:
            self._ask_for_grace = False
            # The host may still hold the last run's grace-LSA, so the clock gives a higher number.
            sequence = sequence_at(now)
            key = key_for(
                self._version,
                Role.GRACE,
                self.own_id,
                self._interface_id if self._version == 3 else 0,
            )
            packets.append(ospf.Update((build_lsa(key, sequence, self._lsa_options, _GRACE),)))
        packets += self.exchange.poll(now)
        lsas, headers = self.originator.poll(now) if self.full else [], self._to_acknowledge
        for at in range(0, len(lsas), _LSAS_PER_UPDATE):
            packets.append(ospf.Update(tuple(lsas[at : at + _LSAS_PER_UPDATE])))
        # Requests go first: once an LSA is acknowledged, the host may drop the one asked for.
        keys, self._to_request = self._to_request, []
        for at in range(0, len(keys), _ENTRIES_PER_PACKET):
            packets.append(ospf.Request(tuple(keys[at : at + _ENTRIES_PER_PACKET])))
        for at in range(0, len(headers), _ENTRIES_PER_PACKET):
            packets.append(ospf.Acknowledgement(tuple(headers[at : at + _ENTRIES_PER_PACKET])))
        headers.clear()
        return [self._frame(packet) for packet in packets]

    def closing_hello(self) -> bytes:
        """A hello that lists nobody ends the adjacency at once."""
        return self._frame(self._own_hello(frozenset()))

    def problems(self, name: str, now: float, *, is_listed: bool) -> Iterator[Problem]:
        """`is_listed` says that the host has the companion as a point-to-point neighbour."""
        if self.first.authenticated:
            yield Problem(
                Code.LINK_AUTHENTICATION,
                name,
                f"the host wants authentication on {name}; turn it off for that interface",
            )
        # After helping in a graceful restart, ospf6d names a designated router on any link.
        elif self.hello.designated_router and not is_listed:
            yield Problem(
                Code.NOT_POINT_TO_POINT,
                name,
                f"{name} is a broadcast network on the host; make it point-to-point",
            )
        elif (
            self._version == 2 and self.full and not self.exchange.host_options & ospf.OPTION_OPAQUE
        ):
            yield Problem(
                Code.NO_OPAQUE_LSAS,
                "",
                'the host floods no opaque LSAs; "doctor" shows how to add "capability opaque"',
            )
        elif not self.full and now > self.since + 2 * PROBLEM_DELAY_S:
            yield Problem(
                Code.NO_DATABASE_EXCHANGE,
                name,
                f"the host exchanges no database on {name}; check that it is point-to-point",
            )

    @property
    def _interface_id(self) -> int:
        return self._number + 1

    def _receive_lsa(self, lsa: Lsa, now: float) -> None:
        key = lsa.header.key
        if not checksum_holds(lsa):
            self._notices.append(Notice(f"{key} ignored: wrong checksum", fault=True))
            return
        self._to_acknowledge.append(lsa.header)
        self.exchange.arrived(key, now)
        if key in self._requested:
            self._requested.remove(key)
        elif self._may_hide_a_version(lsa.header):
            self._requested.add(key)
            self._to_request.append(key)
        self.area.lsdb.store(lsa, now)
        if key.router == self.own_id:
            self.originator.receive(lsa, now)

    def _may_hide_a_version(self, header: Header) -> bool:
        """Whether to request this flushed LSA, in case the host has a live instance.

        When a flushed LSA returns with a lower sequence number, as after its router's restart,
        ospf6d installs it but floods the flushed copy once more in its place.
        """
        return (
            self._version == 3
            and header.flushed
            and header.key.router != self.own_id
            and self.area.lsdb.get(header.key) is None
        )

    def _own_hello(self, neighbors: frozenset[RouterId]) -> ospf.Hello:
        """The companion's hello. It copies the host's timers and mask, so they always agree."""
        first = self.hello.mask_or_interface if self._version == 2 else self._interface_id
        return ospf.Hello(self.hello.hello_s, self.hello.dead_s, self._options, neighbors, first)

    def _base_lsas(self, *, is_asbr: bool) -> Bodies:
        """The companion's router LSA and, in OSPFv3, its link LSA.

        They have no prefix and one link, to the host at the highest metric, so they attract no
        traffic.
        """
        host, flags = self.first.router, BOUNDARY if is_asbr else 0
        if self._version == 2:
            back = RouterLink(POINT_TO_POINT, host, int(self._address), 0, MAX_OSPF_LINK_METRIC)
            body = struct.pack("!BxH", flags, 1) + encode_router_link(2, back)
            return {key_for(2, Role.ROUTER, self.own_id, self.own_id): body}
        back = RouterLink(
            POINT_TO_POINT,
            host,
            self._interface_id,
            self.hello.mask_or_interface,
            MAX_OSPF_LINK_METRIC,
        )
        options = self._options.to_bytes(3)
        return {
            key_for(3, Role.ROUTER, self.own_id, 0): bytes([flags])
            + options
            + encode_router_link(3, back),
            key_for(3, Role.LINK_LOCAL, self.own_id, self._interface_id): b"\0"
            + options
            + self._address.packed
            + bytes(4),
        }

    def _frame(self, body: ospf.Body) -> bytes:
        packet = ospf.Packet(self._version, self.own_id, self.first.area, body, self.first.instance)
        return encode_frame(ospf.encode_packet(packet), self._address, COMPANION_MAC)
