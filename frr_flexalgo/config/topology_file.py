"""Reads a topology file, which describes a whole network, into a `Topology`."""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

from frr_flexalgo.config.advertised import (
    read_algorithms,
    read_nearest_exit,
    read_policy,
    read_steering,
)
from frr_flexalgo.config.areas import divide
from frr_flexalgo.config.document import (
    MistakeError,
    Place,
    mistakes_in,
    read_document,
    refuse_more_than,
)
from frr_flexalgo.config.schema import refuse_repeats, shown
from frr_flexalgo.config.topology_schema import LinkTable, RouterTable, TopologyTable, WrittenId
from frr_flexalgo.model.ids import NodeId, RouterId, format_system_id, parse_router_id
from frr_flexalgo.model.text import did_you_mean
from frr_flexalgo.model.topology import (
    AlgorithmPrefix,
    Candidate,
    Dataplane,
    Link,
    Participation,
    Router,
    Sid,
    Topology,
)

MAX_ROUTERS = 50_000
MAX_LINKS = 250_000


def load_topology(path: Path) -> Topology:
    with mistakes_in(path):
        # Unlike `read_topology`, this frees the document before the topology is built.
        return _Reader(TopologyTable.read(read_document(path))).topology()


def read_topology(document: object) -> Topology:
    return _Reader(TopologyTable.read(document)).topology()


def _interface(link: LinkTable) -> str | None:
    """A link's interface name, which defaults to the name of its neighbour or LAN."""
    return link.interface or link.to or link.lan


class _Reader:
    """Builds the topology from a validated file, and resolves the names that links refer to."""

    def __init__(self, file: TopologyTable) -> None:
        refuse_more_than(MAX_ROUTERS, len(file.routers), "routers")
        refuse_more_than(MAX_LINKS, sum(len(router.links) for router in file.routers), "links")
        refuse_repeats((router.name for router in file.routers), ("routers",), "name")
        refuse_repeats((router.id and router.id[0] for router in file.routers), ("routers",), "id")
        self._file = file
        self._tables = {router.name: router for router in file.routers}
        self._ids = dict(zip(self._tables, self._assign_ids(), strict=True))
        self._name_of = {number: name for name, (number, _) in self._ids.items()}
        self._lans: dict[str, NodeId] = {}
        self._tells_of_multicast = any(router.multicast for router in file.routers)

    def topology(self) -> Topology:
        routers = [self._router(t, ("routers", i)) for i, t in enumerate(self._file.routers)]
        tables = zip(routers, self._file.routers, strict=True)
        policies = {router.id: read_policy(table.algorithms) for router, table in tables}
        lans = {segment: name for name, segment in self._lans.items()}
        areas = (replace(area, segment_names=lans) for area in divide(self._file, routers))
        return Topology(tuple(areas), policies=policies, affinity_names=self._file.affinities)

    def _assign_ids(self) -> Iterator[WrittenId]:
        """Each router's ID. The default is the first free one above all earlier routers'."""
        taken = {router.id[0] for router in self._file.routers if router.id}
        highest = 0
        for router in self._file.routers:
            if router.id:
                highest = max(highest, router.id[0])
                yield router.id
                continue
            highest += 1
            while highest in taken:
                highest += 1
            yield highest, format_system_id(highest)

    def _router(self, table: RouterTable, place: Place) -> Router:
        router_id, id_text = self._ids[table.name]
        definitions, participation = read_algorithms(
            table.algorithms, self._file.affinities, (*place, "algorithms")
        )
        prefixes: dict[str, list[AlgorithmPrefix]] = defaultdict(list)
        for position, entry in enumerate(table.prefixes):
            at = (*place, "prefixes", position)
            if (entry.sid is None) == (entry.dataplane == Dataplane.SR_MPLS):
                raise MistakeError(
                    (*at, "sid"), 'a SID goes with dataplane = "sr-mpls", which needs one'
                )
            for key in ("link_subnet", "area", "level") if entry.algorithm else ():
                if (value := getattr(entry, key)) is not None and value is not False:
                    raise MistakeError((*at, key), "this is for a prefix with algorithm = 0")
            if (entry.algorithm or entry.sid is not None) and entry.carried_into is None:
                prefixes[entry.dataplane].append(
                    entry.value(at)._replace(sid=None if entry.sid is None else Sid(entry.sid))
                )
        if table.native and table.companion_id:
            raise MistakeError((*place, "native"), "a native router has no companion_id")
        aliases = (table.companion_id[0],) if table.companion_id else ()
        return Router(
            id=router_id,
            id_text=id_text,
            hostname=table.name,
            overload=table.overload,
            links=tuple(
                self._link(table, link, (*place, "links", position))
                for position, link in enumerate(table.links)
            ),
            definitions=tuple(
                Candidate(*entry, (*aliases, router_id)[0]) for entry in definitions.items()
            ),
            participation=participation,
            through_companion=frozenset(
                p for p in participation if aliases and p[0] in (Dataplane.IP, Dataplane.SOFT)
            ),
            follows_aliases=not table.native,
            uses_unfit_links=table.uses_unfit_links,
            aliases=aliases,
            algorithm_prefixes=tuple(prefixes[Dataplane.IP]),
            locators=tuple(prefixes[Dataplane.SRV6]),
            sid_prefixes=tuple(prefixes[Dataplane.SR_MPLS]),
            srgb=(range(table.srgb, 2**20),),
            steering=read_steering(table.algorithms, (*place, "algorithms")),
            nearest_exit=read_nearest_exit(table.algorithms),
            multicast=self._multicast(table, participation, place),
        )

    def _multicast(self, table: RouterTable, joined: Participation, place: Place) -> int | None:
        """In a file where no router has the key, none says whether it follows the trees."""
        if table.multicast is None:
            return 0 if self._tells_of_multicast else None
        if (Dataplane.SOFT, algorithm := table.multicast.algorithm) not in joined:
            cause = f'the router needs the dataplane "soft" in algorithm {algorithm}'
            raise MistakeError((*place, "multicast", "algorithm"), cause)
        return algorithm

    def _link(self, router: RouterTable, link: LinkTable, place: Place) -> Link:
        if link.to is not None and link.lan is None:
            to = self._far_router(router, link.to, link.to_interface, place)
        elif link.lan is not None and link.to is None:
            if link.to_interface is not None:
                raise MistakeError((*place, "to_interface"), "a link onto a lan has no far end")
            to = self._lans.setdefault(link.lan, -1 - len(self._lans))
        else:
            raise MistakeError(place, 'a link needs either "to" or "lan", and not both')
        attributes = link.attributes(self._file.affinities, place)
        if link.measured:
            attributes = replace(attributes, performance=link.measured.value())
        return Link(
            to=to,
            metric=link.metric,
            attributes=attributes,
            listed=not link.unlisted,
            near_end=(_interface(link),),
            far_end=(link.to_interface,) if link.to_interface else (),
            interface=_interface(link),
        )

    def _far_router(
        self, router: RouterTable, to: str, to_interface: str | None, place: Place
    ) -> RouterId:
        """The router that a link leads to, which must have `to_interface` if that is given."""
        far = self._find(to)
        if far is None:
            hint = did_you_mean(to, self._tables)
            raise MistakeError((*place, "to"), f"unknown router {shown(to)}{hint}")
        if far is router:
            raise MistakeError((*place, "to"), f"{shown(to)} cannot have a link to itself")
        if to_interface is not None:
            back = [_interface(b) or "" for b in far.links if b.to and self._find(b.to) is router]
            if to_interface not in back:
                raise MistakeError(
                    (*place, "to_interface"),
                    f"{shown(far.name)} has no interface {shown(to_interface)} that leads to "
                    f"{shown(router.name)}{did_you_mean(to_interface, back)}",
                )
        return self._ids[far.name][0]

    def _find(self, word: str) -> RouterTable | None:
        """The router with this name, or else with this ID."""
        if word in self._tables:
            return self._tables[word]
        try:
            return self._tables[self._name_of[parse_router_id(word)]]
        except (ValueError, KeyError):
            return None
