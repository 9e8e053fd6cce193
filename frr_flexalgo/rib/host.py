"""What the router itself has: its routes, interfaces and attached subnets."""

from collections.abc import Container, Mapping, Sequence
from itertools import chain
from typing import NamedTuple

from frr_flexalgo.model.host_routes import HostRoute, HostRoutes
from frr_flexalgo.model.interface import Interface
from frr_flexalgo.model.prefix import Prefix


class Host(NamedTuple):
    routes: HostRoutes
    igp_protocol: int
    """The protocol number of FRR's routes from this IGP."""
    interfaces: Mapping[int, Interface]
    igp_interfaces: Container[str | None]
    """The names of those that have had a neighbour."""
    attached: Mapping[Prefix, Interface]
    """The subnets of the interfaces, and each address that lies outside its subnet."""
    attached_in_order: Sequence[Prefix]
    missed: set[int]
    """The interfaces that `interface` did not know. A route's event can come before its link's."""
    claimed: frozenset[Prefix] = frozenset()
    """The parts of a default route that policy rules take before the main table."""

    def interface(self, index: int) -> Interface | None:
        """The interface of a next hop."""
        if (found := self.interfaces.get(index)) is None:
            self.missed.add(index)
        return found

    def covering(self, prefix: Prefix) -> Sequence[HostRoute] | None:
        """The routes of the longest shorter prefix that has any. None if that is attached."""
        if (cover := self.routed_by(prefix, prefix.length - 1)) in self.attached:
            return None
        return self.routes.best(cover) if cover else []

    def routed_by(self, prefix: Prefix, longest: int) -> Prefix | None:
        """The longest prefix, up to this length, that holds one and is routed or attached."""
        covers = (Prefix.masked(prefix.version, prefix.network, n) for n in range(longest, -1, -1))
        return next((one for one in covers if one in self.attached or self.routes.best(one)), None)


def attached_prefixes(interfaces: Mapping[int, Interface]) -> dict[Prefix, Interface]:
    found = {}
    for interface in (one for one in interfaces.values() if one.up and not one.vrf):
        alone = (Prefix.of(a) for a in interface.addresses if not interface.on_link(a))
        found.update(dict.fromkeys(chain(interface.subnets, alone), interface))
    return {prefix: one for prefix, one in found.items() if not prefix.is_link_local}
