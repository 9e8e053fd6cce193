"""One area's LSDB, its `Area`, and the LSAs to advertise into it, for either way of attaching."""

from collections import defaultdict

from frr_flexalgo.igp.drain import is_drained
from frr_flexalgo.igp.hellos import HelloTable
from frr_flexalgo.igp.ospf.advertisement import Advertisement, Bodies, codepoints_of, version_of
from frr_flexalgo.igp.ospf.builder import AreaBuilder
from frr_flexalgo.igp.ospf.fold import System, far_node
from frr_flexalgo.igp.ospf.lsdb import Lsdb
from frr_flexalgo.igp.ospf.ports import Matcher, Matching, Neighbor, Port
from frr_flexalgo.igp.participation import as_configured
from frr_flexalgo.igp.speaker import Notice
from frr_flexalgo.model.ids import RouterId, format_router_id
from frr_flexalgo.model.measurement import Measurements
from frr_flexalgo.model.results import AreaStatus
from frr_flexalgo.model.settings import Settings
from frr_flexalgo.model.topology import (
    MAX_OSPF_LINK_METRIC,
    Announcement,
    Area,
    AreaKind,
    HostNote,
)
from frr_flexalgo.wire.ospf.content import Content, decode_content
from frr_flexalgo.wire.ospf.links import TRANSIT
from frr_flexalgo.wire.ospf.lsa import Header, Key, Lsa
from frr_flexalgo.wire.ospf.packet import OPTION_EXTERNAL, OPTION_NSSA


def kind_of(number: int, options: int) -> AreaKind:
    """The type of the area with this ID, going by the E and N option bits."""
    if options & OPTION_EXTERNAL or number == 0:
        return AreaKind.NORMAL if number else AreaKind.BACKBONE
    return AreaKind.NSSA if options & OPTION_NSSA else AreaKind.STUB


class OspfArea:
    """One of the host's areas. `own_id` is the companion's ID, or with the API the host's."""

    def __init__(
        self,
        number: int,
        host: RouterId,
        own_id: RouterId,
        settings: Settings,
        notices: list[Notice],
    ) -> None:
        self.number = number
        self.name = format_router_id(number)
        self.host = host
        self.own_id = own_id
        self.kind = kind_of(number, OPTION_EXTERNAL)
        self.base_lsas: Bodies = {}
        """A companion's router LSA and link LSA, which make it a neighbour of the host."""
        self.lsdb = Lsdb(version_of(settings), codepoints_of(settings), notices)
        self.builder = AreaBuilder(self.lsdb, host, own_id)
        self.matching = Matching()
        self.changed = 1
        self.settings = settings
        self.measurements: Measurements = {}
        self.exceptions: frozenset[HostNote] = frozenset()
        self.floods_domain = self._reaches_domain = False
        self._decoded: dict[tuple[Key, bytes], Content] = {}
        self._matched_from: object = None
        self._drafted_from: object = None

    @property
    def host_system(self) -> System | None:
        system = self.builder.systems.get(self.host)
        return system if system and system.router_lsa else None

    @property
    def drained(self) -> bool:
        """Whether the host is a stub router. That leaves the costs of its subnets as they are."""
        host = self.host_system
        if host is None or not is_drained(
            [link.metric for link in host.links], [MAX_OSPF_LINK_METRIC]
        ):
            return False
        return sum(entry.metric == MAX_OSPF_LINK_METRIC for entry in host.all("prefixes")) < len(
            host.links
        )

    def update(
        self, hellos: HelloTable[Neighbor], *, reaches_domain: bool, floods_domain: bool
    ) -> None:
        """Pair the host's links with interfaces, and draft our LSAs again if anything changed.

        LSAs of AS scope are sent into one area only. `reaches_domain` says whether they may be sent
        at all, and `floods_domain` whether this is that area.
        """
        if (host := self.host_system) is None:
            return
        version, segments = self.lsdb.version, self.builder.segments
        companions = {self.own_id, *self.builder.claimants.get(host.id, ())}
        links = []
        for link in host.links:
            neighbors = (
                segments.get(far_node(version, link), ())
                if link.kind == TRANSIT
                else [link.neighbor]
            )
            links.append((link, [r for r in neighbors if r != host.id and r not in companions]))
        far = {r: self.builder.systems.get(r) for _, routers in links for r in routers}
        if (links, far, hellos.version) != self._matched_from:
            self._matched_from = (links, far, hellos.version)
            far_links = {router: system.links for router, system in far.items() if system}
            matcher = Matcher(version, host.id, self.number, hellos, far_links, self.matching)
            self.matching = matcher.match(links)
        self._reaches_domain, self.floods_domain = reaches_domain, floods_domain
        inputs = (
            self.matching.links,
            self.drained,
            self.kind,
            reaches_domain,
            floods_domain,
            self.base_lsas,
            self.settings,
            self.measurements,
            self.exceptions,
        )
        if inputs != self._drafted_from:
            self._drafted_from = inputs
            self._draft()

    def area(self) -> Area:
        self.changed = 0
        ports: dict[tuple[int, int, int], list[Port]] = defaultdict(list)
        for link, port in self.matching.links:
            ports[link.identity].append(port)
        return self.builder.build(self.name, self.kind, ports)

    def bodies(self, announcement: Announcement) -> Bodies:
        advertisement = Advertisement(self.settings, self.host, self.own_id)
        advertisement.add_own(announcement, self.kind, reaches_domain=self._reaches_domain)
        advertisement.add_exceptions(self.exceptions)
        advertisement.add_links(self.matching.links, self.measurements, drained=self.drained)
        if self.floods_domain and self._reaches_domain:
            advertisement.add_domain_wide(announcement)
        return advertisement.bodies

    def status(self) -> AreaStatus:
        return AreaStatus(self.name, len(self.builder.routers), len(self.lsdb))

    def _draft(self) -> None:
        """Give the builder our own LSAs, decoded again, so we compute on what others will see."""
        bodies = self.base_lsas | self.bodies(as_configured(self.settings))
        self._decoded = {
            (key, body): self._decoded.get((key, body))
            or decode_content(
                self.lsdb.version, Lsa(Header(key, 0, 0, 0), body), self.lsdb.codepoints
            )
            for key, body in bodies.items()
        }
        self.builder.set_draft({key: content for (key, _), content in self._decoded.items()})
        self.changed += 1
