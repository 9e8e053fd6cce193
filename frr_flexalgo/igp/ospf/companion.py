"""Attaching as the host's neighbour, on one link for each area."""

from collections.abc import Iterator, Mapping
from math import inf

from frr_flexalgo.igp.limits import PROBLEM_DELAY_S, REJOIN_DELAY_S, overflow
from frr_flexalgo.igp.ospf.adjacency import Adjacency
from frr_flexalgo.igp.ospf.domain import Domain
from frr_flexalgo.igp.ospf.restart import HostRestart
from frr_flexalgo.igp.speaker import Notice, RepeatedHello, Report
from frr_flexalgo.model.companion_link import host_ipv4
from frr_flexalgo.model.ids import format_router_id
from frr_flexalgo.model.problems import Code, Problem
from frr_flexalgo.model.topology import MAX_OSPF_LINK_METRIC, Announcement
from frr_flexalgo.wire.cursor import MalformedError
from frr_flexalgo.wire.ospf.families import Families, Family
from frr_flexalgo.wire.ospf.frame import decode_ip
from frr_flexalgo.wire.ospf.links import POINT_TO_POINT
from frr_flexalgo.wire.ospf.lsa import Role, is_domain_wide
from frr_flexalgo.wire.ospf.packet import Hello, Packet, Update, decode_packet

_TOP_BIT = 1 << 31
_ETHERNET_HEADER = 14


class OspfCompanion:
    """The companion's adjacencies with the host, keyed by the name of the companion link."""

    def __init__(self, domain: Domain, now: float) -> None:
        self._domain = domain
        self._names = domain.settings.igp.companion_links
        self._adjacencies: dict[str, Adjacency] = {}
        self._last_host_hello_at = dict.fromkeys(self._names, now)
        self._families = Families()
        self._refused: dict[str, tuple[Family, float]] = {}
        """Each link's unsupported address family, and when its last hello runs out."""
        self._restart = HostRestart(domain)
        self._expires_at = -inf
        """When the first adjacency would have expired, as of the last time that all was ready."""
        self._idle_backbone_link: str | None = None
        self._suspension: tuple[Problem, float] | None = None
        """Why the companion has left the network, and until when."""
        self._withdrawn = self._acknowledged = False

    def receive(self, name: str, frame: bytes, now: float) -> None:
        if (found := decode_ip(frame[_ETHERNET_HEADER:])) is None:
            return
        # Linux forwards no packet from an address of its own, nor from a link-local one of IPv6.
        if found[0].version == 4 and found[0] != host_ipv4(self._names.index(name)):
            return
        try:
            packet = decode_packet(found[1])
        except MalformedError as error:
            self._domain.notices.append(Notice(f"packet on {name} ignored: {error}", fault=True))
            return
        if packet.version != self._domain.version:
            return
        if family := self._families.classify(packet):
            if isinstance(packet.body, Hello):
                self._last_host_hello_at[name] = now
                self._refused[name] = family, now + packet.body.dead_s
            return
        if isinstance(packet.body, Hello):
            self._last_host_hello_at[name] = now
            if packet.area == 0 and self._must_avoid_backbone():
                self._idle_backbone_link = name
                return
            if name not in self._adjacencies or not self._adjacencies[name].agrees_with(packet):
                self._open(name, packet, now)
        elif isinstance(packet.body, Update):
            for lsa in packet.body.lsas:
                self._restart.receive(lsa, now)
        if (link := self._adjacencies.get(name)) and packet.router == link.first.router:
            link.receive(packet.body, now)

    def poll(self, now: float) -> list[tuple[str, bytes]]:
        self._adjacencies = {
            name: link for name, link in self._adjacencies.items() if now < link.expires_at
        }
        size = sum(link.area.lsdb.size for link in self._adjacencies.values())
        if reason := overflow(size, self._domain.settings.igp):
            return self._leave(reason, now)
        closing_hellos = []
        for name, link in list(self._adjacencies.items()):
            if link.first.area == 0 and self._must_avoid_backbone():
                self._idle_backbone_link = name
                closing_hellos.append((name, self._adjacencies.pop(name).closing_hello()))
        # Of two links into one area, or to two hosts, only the first is of use.
        hosts = [link.first.router for link in self._adjacencies.values()]
        full = {
            link.area.number: link
            for link in reversed(self._adjacencies.values())
            if link.full and link.first.router == hosts[0]
        }
        areas = [link.area for link in full.values()]
        self._restart.update(areas, now)
        if self._restart.distrusts(areas):
            full, areas = {}, []
        self._domain.update(
            areas,
            now,
            all_areas_up=len(areas) == len(self._names),
            keeps_ready=bool(closing_hellos),
        )
        for link in full.values():
            if _id_is_taken(link):
                return self._leave(_clash(link.own_id), now)
        self._flush_earlier_lsas()
        if self._domain.ready:
            self._expires_at = min(link.expires_at for link in full.values())
            self._domain.holding_time_s = min(link.hello.dead_s for link in full.values())
        if self._expires_at > -inf:
            self._domain.hold_until = max(self._expires_at, self._restart.hold_until)
        self._acknowledged = self._domain.ready and (
            self._acknowledged or all(link.originator.acknowledged for link in full.values())
        )
        return closing_hellos + [
            (name, frame) for name, link in self._adjacencies.items() for frame in link.poll(now)
        ]

    def _flush_earlier_lsas(self) -> None:
        """A new adjacency would put them back in force before the kernel does what they say."""
        for link in self._adjacencies.values():
            if self._restart.in_progress:
                link.was_dropped = False
            elif link.was_dropped and link.area in self._domain.areas:
                link.originator.disown(floods_domain=link.area.floods_domain)

    def _leave(self, reason: Problem, now: float) -> list[tuple[str, bytes]]:
        self._suspension = reason, now + REJOIN_DELAY_S
        self._domain.hold_until = self._expires_at = now
        self._restart = HostRestart(self._domain)
        frames = self.close()
        self._domain.update((), now, all_areas_up=False)
        return frames

    def _must_avoid_backbone(self) -> bool:
        """Whether the host is an ABR without a real backbone neighbour.

        Such an ABR takes routes through its other areas (RFC 3509). It would count a companion in
        area 0 as a backbone neighbour, and drop those routes.
        """
        return len(self._names) > 1 and not (
            any(neighbor.area == 0 for _, neighbor in self._domain.hellos)
            or any(area.number == 0 and area.matching.links for area in self._domain.areas)
            or self._restart.had_area(0)
        )

    @property
    def deadline(self) -> float:
        return min((link.deadline for link in self._adjacencies.values()), default=inf)

    @property
    def repeated_hellos(self) -> list[RepeatedHello]:
        return [
            RepeatedHello(name, *link.repeated_hello)
            for name, link in self._adjacencies.items()
            if link.repeated_hello
        ]

    def ignored_on(self, name: str, now: float) -> bool:
        """Whether no hello comes on this link, as when the host missed its address."""
        return (
            name not in self._adjacencies
            and not self._suspension
            and not self._restart.in_progress
            and now > self._last_host_hello_at[name] + 3 * PROBLEM_DELAY_S
        )

    def advertise(self, announcements: Mapping[str | None, Announcement]) -> None:
        bodies = {
            link: link.area.bodies(announcements.get(link.area.name, Announcement()))
            for link in self._adjacencies.values()
            if link.area in self._domain.areas and not self._withdrawn
        }
        version = self._domain.version
        is_asbr = any(is_domain_wide(version, key) for own in bodies.values() for key in own)
        for link, own in bodies.items():
            link.advertise(own, is_asbr=is_asbr)

    def withdraw(self) -> None:
        self._withdrawn = True
        for link in self._adjacencies.values():
            link.originator.want({}, floods_domain=link.area.floods_domain)

    def close(self) -> list[tuple[str, bytes]]:
        links, self._adjacencies = self._adjacencies, {}
        return [(name, link.closing_hello()) for name, link in links.items()]

    def report(self, now: float) -> Report:
        links, problems = list(self._adjacencies.values()), tuple(self._problems(now))
        if not links:
            return Report("down", problems=problems)
        if len({*self._adjacencies, self._idle_backbone_link} - {None}) < len(self._names):
            state = "down"
        else:
            state = "up" if all(link.full for link in links) else "initializing"
        return Report(
            adjacency=state,
            router_id=format_router_id(links[0].first.router),
            companion_id=format_router_id(links[0].own_id),
            areas=tuple(area.status() for area in self._domain.areas),
            accepted=self._acknowledged and self._listed(),
            problems=problems,
        )

    def _listed(self) -> bool:
        return all(a.host_system and a.host_system.lists(a.own_id) for a in self._domain.areas)

    def _open(self, name: str, hello: Packet, now: float) -> None:
        domain = self._domain
        self._adjacencies.pop(name, None)
        if self._suspension and now < self._suspension[1]:
            return
        self._suspension = None
        own_id = domain.settings.igp.companion_id or hello.router ^ _TOP_BIT
        if own_id in (0, hello.router) or any(n.router == own_id for _, n in domain.hellos):
            self._suspension = _clash(own_id), now + REJOIN_DELAY_S
            return
        mtu = next((i.mtu for i in domain.hellos.interfaces.values() if i.name == name), 1500)
        self._adjacencies[name] = Adjacency(
            self._names.index(name), hello, own_id, mtu, domain.settings, domain.notices, now
        )

    def _problems(self, now: float) -> Iterator[Problem]:
        if self._suspension:
            yield self._suspension[0]
            return
        for name in self._names:
            if link := self._adjacencies.get(name):
                yield from link.problems(name, now, is_listed=self._domain.ready and self._listed())
                if link.full and self._domain.ready and link.area not in self._domain.areas:
                    yield Problem(
                        Code.SPARE_COMPANION_LINK,
                        name,
                        f"{name} is of no use: another link is in area {link.area.name} already",
                    )
            elif name in self._refused and now < self._refused[name][1]:
                yield Problem(
                    Code.ADDRESS_FAMILY,
                    name,
                    f"the host runs OSPFv3's {self._refused[name][0]} address family (RFC 5838) "
                    f"on {name}, which is not supported; use OSPFv3 for IPv6 and OSPFv2 for IPv4",
                )
            elif now > self._last_host_hello_at[name] + 2 * PROBLEM_DELAY_S + 1:
                yield self._domain.hellos.igp_in_vrf() or Problem(
                    Code.NO_HOST_HELLO,
                    name,
                    f"no OSPF hello from the host on {name}; check that it runs and has "
                    'the stanza that "frr-flexalgo snippet" prints, and that the link is not '
                    "passive",
                )
        yield from self._domain.problems()


def _clash(own_id: int) -> Problem:
    return Problem(
        Code.ID_CLASH,
        format_router_id(own_id),
        f"the companion's router ID {format_router_id(own_id)} clashes with another router's; "
        "set igp.companion_id to a free one",
    )


def _id_is_taken(link: Adjacency) -> bool:
    """Whether another router, or another live host's companion, uses our router ID."""
    area = link.area
    systems = area.builder.systems
    for record in area.lsdb.by_router.get(link.own_id, {}).values():
        if record.content.role is not Role.ROUTER:
            continue
        for back in record.content.links:
            if (back.kind, back.metric) != (POINT_TO_POINT, MAX_OSPF_LINK_METRIC):
                return True
            if back.neighbor != area.host and (
                any(s.lists(back.neighbor) for s in systems.values() if s.id != link.own_id)
                or any(back.neighbor in members for members in area.builder.segments.values())
            ):
                return True
    return False
