"""The IS-IS `Speaker`: one adjacency with the host, and a `Level` for each level it runs."""

from collections.abc import Iterator, Mapping
from functools import lru_cache
from math import inf

from frr_flexalgo.igp.hellos import HelloTable, missing_interfaces
from frr_flexalgo.igp.isis.adjacency import Adjacency
from frr_flexalgo.igp.isis.level import Level
from frr_flexalgo.igp.limits import NEIGHBOR_WAIT_S, PROBLEM_DELAY_S, REJOIN_DELAY_S, overflow
from frr_flexalgo.igp.own_links import OwnLink, peers_on
from frr_flexalgo.igp.speaker import Notice, RepeatedHello, Report
from frr_flexalgo.model.companion_link import COMPANION_MAC
from frr_flexalgo.model.ids import RouterId, format_system_id
from frr_flexalgo.model.interface import Interface
from frr_flexalgo.model.measurement import Measurements, Peer
from frr_flexalgo.model.problems import Code, Problem
from frr_flexalgo.model.settings import Settings
from frr_flexalgo.model.topology import Announcement, Exceptions, Topology
from frr_flexalgo.wire.cursor import MalformedError
from frr_flexalgo.wire.isis import pdu
from frr_flexalgo.wire.isis.authentication import verify
from frr_flexalgo.wire.isis.frame import decode_frame, encode_frame
from frr_flexalgo.wire.isis.pdu import Hello, Lsp, Snp, State

_TOP_BIT = 1 << 47

_decode_overheard = lru_cache(maxsize=512)(pdu.decode_pdu)
"""A neighbour's hellos are the same bytes for as long as nothing changes."""


class IsisSpeaker:
    """The `Speaker` for IS-IS. Unless configured, its system ID is the host's, top bit flipped."""

    withdrawal_gap_s = 0.0

    def __init__(self, settings: Settings, now: float) -> None:
        self.notices: list[Notice] = []
        self.repeated_hellos: list[RepeatedHello] = []
        self.ready = False
        self.holding_time_s = settings.igp.hold_time_s
        self.hold_until = now + self.holding_time_s
        self._settings = settings
        self._measurements: Measurements = {}
        self._exceptions: Exceptions = {}
        self._link = settings.igp.companion_links[0]
        self._hellos: HelloTable[Hello] = HelloTable(self._link)
        self._adjacency: Adjacency | None = None
        self._levels: dict[int, Level] = {}
        self._levels_for: object = None
        self._last_host_hello_at = self._ready_at = now
        self._wait_until = inf
        self._broadcast = False
        self._authentication_failure = (0, -inf)
        self._suspension: tuple[Problem, float] | None = None
        """Why the companion has left the network, and until when."""
        self._withdrawn = self._acknowledged = False

    def set_interfaces(self, interfaces: Mapping[int, Interface]) -> None:
        self._hellos.set_interfaces(interfaces)

    def reconfigure(self, settings: Settings) -> None:
        self._settings = settings
        for level in self._levels.values():
            level.settings = settings

    def set_measurements(self, measurements: Measurements) -> None:
        self._measurements = measurements

    def set_exceptions(self, exceptions: Exceptions) -> None:
        self._exceptions = dict(exceptions)
        for level in self._levels.values():
            level.exceptions = self._exceptions

    def peers(self) -> list[Peer]:
        ports = (port for level in self._levels.values() for _, port in level.matching.links)
        return peers_on(
            (OwnLink(port.interface, port.gateways) for port in ports),
            ((at, hello.source, (*hello.ipv4, *hello.ipv6)) for at, hello in self._hellos),
        )

    def overhear(self, ifindex: int, frame: bytes, now: float) -> bool:
        data, version = decode_frame(frame), self._hellos.version
        if data and pdu.is_hello(data) and isinstance(hello := self._decode(data, ifindex), Hello):
            sender = (hello.source, hello.lan and hello.lan.level)
            self._hellos.store(ifindex, sender, hello, now + hello.hold_time_s)
        return self._hellos.version != version or bool(self.notices)

    def receive(self, link: str, frame: bytes, now: float) -> bool:
        data = decode_frame(frame)
        received = self._decode(data, None) if data else None
        if isinstance(received, Hello):
            self._receive_hello(received, now)
        elif data and received and (level := self._levels.get(received.level)):
            return not self._is_authentic(received, data, now) or level.receive(received, now)
        return True

    def poll(self, now: float) -> list[tuple[str, bytes]]:
        self._hellos.expire(now)
        if (adjacency := self._adjacency) is None:
            return []
        pdus: list[Hello | Lsp | Snp] = [hello] if (hello := adjacency.poll(now)) else []
        self._update_levels(adjacency, now)
        if reason := overflow(sum(x.lsdb.size for x in self._levels.values()), self._settings.igp):
            self._suspension = reason, now + REJOIN_DELAY_S
        elif adjacency.state is State.UP:
            for level in self._levels.values():
                pdus += level.poll(now)
            self._become_ready(now)
        if any(level.id_is_taken for level in self._levels.values()):
            self._note_clash(adjacency.own_id, now + REJOIN_DELAY_S)
        if self._suspension:
            self.hold_until = now
            return self.close()
        self._acknowledged |= self.ready and all(
            x.originator.acknowledged for x in self._levels.values()
        )
        frames = self._frames(pdus, adjacency)
        if hello:
            self.repeated_hellos = [
                RepeatedHello(*frames[0], now + adjacency.hello_gap_s, adjacency.hello_gap_s)
            ]
        return frames

    @property
    def deadline(self) -> float:
        deadlines = [self._hellos.deadline, inf if self.ready else self._wait_until]
        if self._adjacency:
            deadlines.append(self._adjacency.deadline)
            if self._adjacency.state is State.UP:
                deadlines += (level.deadline for level in self._levels.values())
        return min(deadlines)

    @property
    def changed(self) -> int:
        return sum(level.changed for level in self._levels.values())

    def ignored_on(self, link: str, now: float) -> bool:
        adjacency = self._adjacency
        return (
            adjacency is not None
            and adjacency.state is State.INITIALIZING
            and now > adjacency.since + 1
        )

    def take_topology(self) -> Topology:
        assert self._adjacency is not None
        areas = (
            area
            for number in sorted(self._levels, reverse=True)
            for area in self._levels[number].areas()
        )
        return Topology(tuple(areas), self._adjacency.host.source)

    def advertise(self, announcements: Mapping[str | None, Announcement]) -> None:
        if self._withdrawn:
            return
        for level in self._levels.values():
            level.advertise(announcements)

    def withdraw(self) -> None:
        self._withdrawn = True
        for level in self._levels.values():
            level.originator.wanted = {}

    def close(self) -> list[tuple[str, bytes]]:
        adjacency, self._adjacency, self.repeated_hellos = self._adjacency, None, []
        self._drop_levels()
        return self._frames([adjacency.hello(State.DOWN, 1)], adjacency) if adjacency else []

    def report(self, now: float) -> Report:
        adjacency, problems = self._adjacency, tuple(self._problems(now))
        if adjacency is None:
            return Report("down", problems=problems)
        levels = self._levels.values()
        return Report(
            adjacency=adjacency.state.name.lower(),
            router_id=format_system_id(adjacency.host.source),
            companion_id=format_system_id(adjacency.own_id),
            areas=tuple(level.status() for level in levels),
            accepted=self._acknowledged and all(x.listed_by_host for x in levels),
            problems=problems,
        )

    def _decode(self, data: bytes, ifindex: int | None) -> pdu.Pdu | None:
        try:
            return pdu.decode_pdu(data) if ifindex is None else _decode_overheard(data)
        except MalformedError as error:
            interface = self._hellos.interfaces.get(ifindex or 0)
            where = interface.name if interface else self._link
            self.notices.append(Notice(f"PDU on {where} ignored: {error}", fault=True))
            return None

    def _is_authentic(self, received: Lsp | Snp, data: bytes, now: float) -> bool:
        """Check the password. An SNP without one passes, as FRR signs none by default."""
        password = self._settings.igp.authentication.get(received.level)
        verdict = password is None or verify(pdu.trimmed(data), password)
        if verdict or (verdict is None and isinstance(received, Snp)):
            return True
        self._authentication_failure = received.level, now
        return False

    def _frames(
        self, pdus: list[Hello | Lsp | Snp], adjacency: Adjacency
    ) -> list[tuple[str, bytes]]:
        def encode(sent: Hello | Lsp | Snp) -> bytes:
            if isinstance(sent, Snp):
                return pdu.encode_snp(
                    sent,
                    adjacency.host.max_areas,
                    self._settings.igp.authentication.get(sent.level),
                )
            return sent.raw if isinstance(sent, Lsp) else pdu.encode_hello(sent)

        return [(self._link, encode_frame(encode(sent), COMPANION_MAC)) for sent in pdus]

    def _receive_hello(self, hello: Hello, now: float) -> None:
        self._broadcast = hello.lan is not None
        if self._broadcast or (self._suspension and now < self._suspension[1]):
            return
        self._suspension = None
        configured = self._settings.igp.companion_id
        own_id = hello.source ^ _TOP_BIT if configured is None else configured
        if own_id == hello.source or any(other.source == own_id for _, other in self._hellos):
            self._note_clash(own_id, now + REJOIN_DELAY_S)
            return
        if self._adjacency is None or self._adjacency.host.source != hello.source:
            self._adjacency = Adjacency(own_id, self._settings.igp.hold_time_s, hello, now)
        self._adjacency.receive(hello, now)
        self._last_host_hello_at = now
        self._update_levels(self._adjacency, now)
        if self.ready:
            self.hold_until = now + self._settings.igp.hold_time_s

    def _update_levels(self, adjacency: Adjacency, now: float) -> None:
        """Give each new adjacency empty LSDBs, which hold nothing that the host lost.

        The levels exist from the Initializing state on, since a host's first CSNP may precede its
        Up hello.
        """
        if adjacency.state is State.DOWN:
            self._drop_levels()
            return
        host = adjacency.host
        epoch = (adjacency, adjacency.generation, host.levels, host.max_areas)
        if epoch != self._levels_for:
            self._drop_levels()
            self._levels_for = epoch
            self._levels = {
                number: Level(
                    number, host, adjacency.own_id, self._settings, self._hellos, self.notices
                )
                for number in host.levels
            }
        for level in self._levels.values():
            level.host, level.measurements = host, self._measurements
            level.exceptions, level.is_rejoining = self._exceptions, adjacency.was_dropped

    def _drop_levels(self) -> None:
        if self.ready:
            self.notices.append(Notice("the adjacency with the host ended"))
        self._levels, self._levels_for, self._wait_until = {}, None, inf
        self.ready = self._acknowledged = False

    def _become_ready(self, now: float) -> None:
        levels = self._levels.values()
        if self.ready or not all(level.complete for level in levels):
            return
        self._wait_until = min(self._wait_until, now + NEIGHBOR_WAIT_S)
        if now >= self._wait_until or not any(
            level.matching.without_hello or level.matching.silent_members for level in levels
        ):
            self.ready, self._ready_at = True, now
            self.hold_until = now + self._settings.igp.hold_time_s
            names = " and ".join(level.builder.name for level in levels)
            self.notices.append(Notice(f"the host's {names} database is complete"))

    def _note_clash(self, own_id: RouterId, until: float) -> None:
        """Leave the network, which two systems with one ID would flood without end."""
        reason = Problem(
            Code.ID_CLASH,
            format_system_id(own_id),
            f"the companion's system ID {format_system_id(own_id)} clashes with another router's; "
            "set igp.companion_id to a free one",
        )
        self._suspension = reason, until

    def _problems(self, now: float) -> Iterator[Problem]:
        link, adjacency = self._link, self._adjacency
        if now < self._authentication_failure[1] + 3 * PROBLEM_DELAY_S:
            kind = "area" if self._authentication_failure[0] == 1 else "domain"
            yield Problem(
                Code.AUTHENTICATION,
                f"level-{self._authentication_failure[0]}",
                f"the host's level-{self._authentication_failure[0]} PDUs fail authentication; "
                f"igp.authentication must match its {kind}-password",
            )
        if self._suspension:
            yield self._suspension[0]
        elif self._broadcast:
            yield Problem(
                Code.NOT_POINT_TO_POINT,
                link,
                f'{link} is a broadcast circuit on the host; add "isis network point-to-point"',
            )
        elif adjacency is None or adjacency.state is State.DOWN:
            if now > self._last_host_hello_at + PROBLEM_DELAY_S:
                yield self._hellos.igp_in_vrf() or Problem(
                    Code.NO_HOST_HELLO,
                    link,
                    f"no IS-IS hello from the host on {link}; check that isisd runs and has "
                    'the stanza that "frr-flexalgo snippet" prints',
                )
        elif adjacency.state is State.INITIALIZING:
            if now > adjacency.since + PROBLEM_DELAY_S:
                remedy = 'remove "isis password"' if adjacency.host.authenticated else "see its log"
                yield Problem(
                    Code.HELLO_REFUSED,
                    link,
                    f"the host does not accept the companion's hellos on {link}; {remedy}",
                )
        elif not self.ready:
            if now > adjacency.since + NEIGHBOR_WAIT_S + PROBLEM_DELAY_S:
                yield Problem(
                    Code.DATABASE_INCOMPLETE,
                    link,
                    f"the host has not sent its whole database on {link}",
                )
        else:
            yield from self._problems_when_ready(now, adjacency)

    def _problems_when_ready(self, now: float, adjacency: Adjacency) -> Iterator[Problem]:
        levels = self._levels.values()
        if not self._acknowledged and now > self._ready_at + PROBLEM_DELAY_S:
            yield Problem(
                Code.AUTHENTICATION,
                "",
                "the host does not acknowledge the companion's LSPs; "
                "igp.authentication must match its area-password and domain-password",
            )
        if now > adjacency.since + PROBLEM_DELAY_S and not all(x.listed_by_host for x in levels):
            yield Problem(
                Code.COMPANION_NOT_LISTED,
                "",
                "the host's LSP does not list the companion yet; "
                'a lower "lsp-gen-interval" shortens the wait',
            )
        for level in levels:
            yield from level.problems()
        yield from missing_interfaces(self._settings, self._hellos.interfaces)
