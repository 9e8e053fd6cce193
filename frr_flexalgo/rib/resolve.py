"""From next hops that name a neighbour to those that the kernel takes."""

from collections.abc import Mapping
from itertools import repeat

from frr_flexalgo.model.interface import Interface
from frr_flexalgo.model.prefix import Address, Prefix, missing
from frr_flexalgo.model.problems import Code, Problem
from frr_flexalgo.model.results import Forwarding, NextHop
from frr_flexalgo.model.tunnels import TUNNEL_DEVICE, Tunnel
from frr_flexalgo.model.updates import RouteUpdate
from frr_flexalgo.rib.state import HIGHEST_COST, DesiredTable, Entries, Hop, Hops, Route

_MAX_CACHED_NEXT_HOPS = 4096


class Resolver:
    """Fills one `table` with resolved routes, for one state of the router's interfaces.

    `sources` gives the source address of this router's tunnels, by algorithm and IP version.
    `tunnel_routes` is the table with the routes to the ends of tunnels, if that is another one.
    """

    def __init__(
        self,
        interfaces: Mapping[int, Interface],
        sources: Mapping[tuple[int, int], Address],
        tunnel_routes: DesiredTable | None = None,
    ) -> None:
        self.table = DesiredTable()
        self.problems: set[Problem] = set()
        """The reasons why next hops were left out."""
        self.has_tunnels = False
        self._by_name = {interface.name: interface for interface in interfaces.values()}
        self._sources = sources
        self._tunnel_routes = tunnel_routes or self.table
        self._resolved: dict[tuple[int, ...], tuple[object, Route]] = {}
        """The result for each tuple of next hops, by its `id`, since routes share a few of them.

        The tuple is kept too, so that no other object can take its `id`.
        """

    def apply(self, update: RouteUpdate) -> None:
        """Resolve the routes of an update, and make those changes to `table`."""
        if len(self._resolved) > _MAX_CACHED_NEXT_HOPS:
            self._resolved.clear()
        primary: Entries = {}
        backup: Entries = {}
        tunnelled: set[tuple[NextHop, Hops]] = set()
        for entry, prefixes in update.by_entry():
            if (route := self._primary(entry)).hops:
                costed = route._replace(cost=min(entry.cost, HIGHEST_COST)) if entry.cost else route
                primary.update(zip(prefixes, repeat(costed)))
            if entry.backups and (spare := self._backups(entry, prefixes[0].version)).hops:
                backup.update(zip(prefixes, repeat(spare)))
                tunnelled.update((hop, route.hops) for hop in entry.backups if hop.via_address)
        changed = self.table.changed = update.prefixes
        for routes, new in ((self.table.primary, primary), (self.table.backup, backup)):
            routes.update(new)
            if routes:
                for prefix in missing(changed, new):
                    routes.pop(prefix, None)
        self.has_tunnels |= bool(tunnelled)
        for hop, protected in tunnelled:
            self._protect_tunnel_end(hop, protected)

    def _primary(self, entry: Forwarding) -> Route:
        key = (id(entry.next_hops), entry.protected)
        if key not in self._resolved:
            hops = (self._hop(hop, protected=entry.protected) for hop in entry.next_hops)
            self._resolved[key] = entry.next_hops, Route(frozenset(filter(None, hops)))
        return self._resolved[key][1]

    def _backups(self, entry: Forwarding, version: int) -> Route:
        key = (id(entry.backups), entry.algorithm, version)
        if key not in self._resolved:
            source = self._sources.get((entry.algorithm, version))
            hops = (self._backup(hop, source) for hop in entry.backups)
            self._resolved[key] = entry.backups, Route(frozenset(filter(None, hops)))
        return self._resolved[key][1]

    def _protect_tunnel_end(self, hop: NextHop, protected: Hops) -> None:
        """Give the route to a tunnel's end a backup, if it would fail with `protected`.

        Encapsulated packets follow that route, so it must survive the failure too.
        """
        assert hop.via_address is not None
        end, table = Prefix.of(hop.via_address), self._tunnel_routes
        failing = {h.ifindex for h in protected}
        fails_too = all(h.ifindex in failing for h in table.primary.get(end, Route()).hops)
        has_lfa = any(h.tunnel is None for h in table.backup.get(end, Route()).hops)
        if fails_too and not has_lfa and (first := self._hop(hop)):
            table.backup[end] = Route(frozenset([first]))

    def _backup(self, hop: NextHop, source: Address | None) -> Hop | None:
        if hop.via_address is None:
            return self._hop(hop)
        device = self._by_name.get(TUNNEL_DEVICE)
        if device and device.up and source:
            return Hop(device.index, None, tunnel=Tunnel(source, hop.via_address))
        return None

    def _hop(self, hop: NextHop, *, protected: bool = False) -> Hop | None:
        address, interface = hop.address, self._by_name.get(hop.interface or "")
        if address is None:
            self.problems.add(
                Problem(
                    Code.NO_NEXT_HOP,
                    hop.neighbor,
                    f"{hop.neighbor} gives no address on {hop.interface} in the family of some "
                    "routes through it; enable that family on both ends of the link",
                )
            )
            return None
        if hop.interface is None:
            # An OSPF forwarding address in one of this router's own algorithm prefixes.
            attached = (i for i in self._by_name.values() if i.on_link(address))
            if (
                interface := next((i for i in attached if address not in i.addresses), None)
            ) is None:
                self.problems.add(
                    Problem(
                        Code.NO_NEXT_HOP,
                        str(address),
                        f"the forwarding address {address} belongs to no attached neighbour",
                    )
                )
        if not (interface and interface.up):
            return None
        onlink = address.version == 4 and not interface.on_link(address)
        return Hop(interface.index, address, onlink, protected)
