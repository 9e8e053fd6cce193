"""What both ways of attaching share: the router's areas, its neighbours, and when it is ready."""

from collections.abc import Iterator, Mapping, Sequence
from math import inf

from frr_flexalgo.igp.drain import drain_problem
from frr_flexalgo.igp.hellos import HelloTable, missing_interfaces
from frr_flexalgo.igp.limits import NEIGHBOR_WAIT_S
from frr_flexalgo.igp.ospf.advertisement import version_of
from frr_flexalgo.igp.ospf.area import OspfArea
from frr_flexalgo.igp.ospf.ports import Neighbor
from frr_flexalgo.igp.own_links import OwnLink, peers_on
from frr_flexalgo.igp.speaker import Notice
from frr_flexalgo.model.ids import format_router_id
from frr_flexalgo.model.interface import Interface
from frr_flexalgo.model.measurement import Measurements, Peer
from frr_flexalgo.model.problems import Code, Problem
from frr_flexalgo.model.settings import Settings
from frr_flexalgo.model.topology import EXTERNAL, Exceptions, Topology
from frr_flexalgo.wire.cursor import MalformedError
from frr_flexalgo.wire.ospf.content import BORDER
from frr_flexalgo.wire.ospf.frame import decode_ip
from frr_flexalgo.wire.ospf.packet import HELLO, Hello, decode_packet

_USUAL_DEAD_INTERVAL_S = 40


class Domain:
    """The router's areas and overheard neighbours, whichever way the sidecar attaches."""

    def __init__(self, settings: Settings, now: float) -> None:
        self.settings = settings
        self.version = version_of(settings)
        self.notices: list[Notice] = []
        self.hellos: HelloTable[Neighbor] = HelloTable(settings.igp.companion_links[0])
        self.areas: Sequence[OspfArea] = ()
        """The areas whose LSDB is complete, the backbone first."""
        self.ready = self.translates = False
        self.holding_time_s = settings.igp.hold_time_s
        self.hold_until = now + _USUAL_DEAD_INTERVAL_S
        self.overheard_at = -inf
        """When a hello was last overheard. The kernel delivers none unless the host listens."""
        self._measurements: Measurements = {}
        self._exceptions: Exceptions = {}
        self._wait_until = inf
        self._areas_changed = False

    def set_interfaces(self, interfaces: Mapping[int, Interface]) -> None:
        self.hellos.set_interfaces(interfaces)

    def reconfigure(self, settings: Settings) -> None:
        self.settings = settings

    def set_measurements(self, measurements: Measurements) -> None:
        self._measurements = measurements

    def set_exceptions(self, exceptions: Exceptions) -> None:
        self._exceptions = dict(exceptions)
        for area in self.areas:
            area.exceptions = exceptions.get(area.name, frozenset())

    def peers(self) -> list[Peer]:
        return peers_on(
            (OwnLink(*port) for area in self.areas for _, port in area.matching.links),
            ((interface, one.router, [one.address]) for interface, one in self.hellos),
        )

    def overhear(self, ifindex: int, frame: bytes, now: float) -> bool:
        source, data = decode_ip(frame) or (None, b"")
        interface = self.hellos.interfaces.get(ifindex)
        if source is None or data[:2] != bytes([self.version, HELLO]):
            return False
        if interface and source in interface.addresses:  # The host's own, looped back.
            return False
        try:
            packet = decode_packet(data)
        except MalformedError as error:
            self.notices.append(Notice(f"hello from {source} ignored: {error}", fault=True))
            return True
        assert isinstance(packet.body, Hello)
        self.overheard_at = now
        neighbor = Neighbor(packet.router, packet.area, source)
        # In OSPFv2 a router sends a hello from each of its subnets, in OSPFv3 one on each link.
        sender = neighbor if self.version == 2 else (packet.router, packet.area)
        version = self.hellos.version
        self.hellos.store(ifindex, sender, neighbor, now + packet.body.dead_s)
        return self.hellos.version != version

    @property
    def changed(self) -> int:
        return self._areas_changed + sum(area.changed for area in self.areas)

    def take_topology(self) -> Topology:
        self._areas_changed = False
        return Topology(tuple(area.area() for area in self.areas), self.areas[0].host)

    def update(
        self,
        areas: Sequence[OspfArea],
        now: float,
        *,
        all_areas_up: bool,
        keeps_ready: bool = False,
    ) -> None:
        """Take in the areas' new LSAs, and set `ready`.

        Losing an area clears `ready`, unless `keeps_ready` is set and another area remains.
        """
        self.hellos.expire(now)
        ordered = sorted(areas, key=lambda area: area.number)
        for area in ordered:
            area.settings, area.measurements = self.settings, self._measurements
            area.exceptions = self._exceptions.get(area.name, frozenset())
            area.lsdb.age(now)
            area.changed += area.builder.absorb()
        candidates = [
            a for a in ordered if a.kind.gets_domain_wide and a.host_system and a.host_system.links
        ]
        flooding = next(iter(candidates), None)
        allowed = flooding is not None and self._why_no_domain_wide_lsas(ordered) is None
        for area in ordered:
            area.update(self.hellos, reaches_domain=allowed, floods_domain=area is flooding)
        ordered = [area for area in ordered if area.host_system]
        if ordered != list(self.areas):
            if not ordered or not (keeps_ready or {*self.areas} <= {*ordered}):
                if self.ready:
                    self.notices.append(Notice("the adjacency with the host ended"))
                self.ready, self._wait_until = False, inf
            self.areas, self._areas_changed = ordered, True
        if ordered and not self.ready:
            self._wait_until = min(self._wait_until, now + NEIGHBOR_WAIT_S)
            if now >= self._wait_until or (
                all_areas_up and not any(a.matching.without_hello for a in ordered)
            ):
                self.ready = True
                names = ", ".join(area.name for area in ordered)
                self.notices.append(Notice(f"the host's database is complete, for area {names}"))

    @property
    def timers(self) -> float:
        waiting = inf if self.ready else self._wait_until
        return min([self.hellos.deadline, waiting, *(area.lsdb.deadline for area in self.areas)])

    def _why_no_domain_wide_lsas(self, areas: Sequence[OspfArea]) -> str | None:
        """Why opaque LSAs of AS scope must not be sent; None if they may.

        ospfd 8.4 and 10.3 crash on any such LSA if they have `mpls-te on`. That router may be in
        another area, or advertise nothing, so only the operator can know.

        Their originator must be an ASBR (RFC 5250 section 5). A companion says itself that it is
        one, but through the API only the host can.
        """
        if self.version == 3:
            return None
        if not self.settings.igp.domain_wide_lsas:
            return 'set igp.domain_wide_lsas = true, but only if no FRR router has "mpls-te on"'
        if routers := {key.router for area in areas for key in area.builder.te_lsas}:
            return f"{format_router_id(min(routers))} runs MPLS-TE, and FRR would crash on them"
        on_api = [area.host_system for area in areas if area.own_id == area.host]
        if on_api and not any(host and host.is_asbr for host in on_api):
            return 'the host is no ASBR; have it redistribute, or set igp.attach = "companion"'
        return None

    def problems(self) -> Iterator[Problem]:
        if not self.ready:
            return
        for area in self.areas:
            yield from _problems_of_links(area)
        advertised, kinds = self.settings.advertised, {area.kind for area in self.areas}
        own = advertised.domain_wide_definitions or any(
            p.type in EXTERNAL for p in advertised.prefixes
        )
        needed = any(kind.gets_domain_wide for kind in kinds) and (own or self.translates)
        if needed and (reason := self._why_no_domain_wide_lsas(self.areas)):
            yield Problem(
                Code.NO_DOMAIN_WIDE_LSAS,
                "",
                f"external prefixes and domain-wide definitions are not advertised: {reason}",
            )
        host = self.areas[0].host_system
        if (
            len(self.settings.igp.companion_links) == len(self.areas) == 1
            and host
            and host.router_lsa
            and host.router_lsa.flags & BORDER
        ):
            yield Problem(
                Code.TOO_FEW_COMPANION_LINKS,
                "",
                "the host is a border router; give igp.companion_links one link for each area",
            )
        yield from missing_interfaces(self.settings, self.hellos.interfaces)


def _problems_of_links(area: OspfArea) -> Iterator[Problem]:
    matching = area.matching
    for router in sorted(matching.without_hello):
        name = format_router_id(router)
        if router in matching.silent_members:
            text = (
                f"no hello comes from {name} on a segment that it shares with the host, as between "
                "two spokes of an NBMA network. That is not supported, and routes through it are "
                "missing; make the network point-to-multipoint"
            )
        else:
            text = (
                f"the host lists {name} as a neighbour, but no hello confirms it; the link takes "
                "no part"
            )
        yield Problem(Code.NO_NEIGHBOR_HELLO, name, f"area {area.name}: {text}")
    if area.drained and area.host_system and matching.links:
        # On the API, the LSAs under the host's ID are the sidecar's.
        described = () if area.own_id == area.host else area.host_system.all("link_attributes")
        of_host = (link.attributes for link in described)
        yield drain_problem(area.name, of_host, closes_igp=False)
