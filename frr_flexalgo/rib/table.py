"""From a decision's routes to the entries that the forwarding table should hold."""

from collections.abc import Container, Iterable, Iterator, Mapping
from dataclasses import replace
from itertools import chain

from frr_flexalgo.compute.decision import Decision
from frr_flexalgo.model.interface import Interface
from frr_flexalgo.model.prefix import Prefix
from frr_flexalgo.model.problems import Problem
from frr_flexalgo.model.results import Forwarding
from frr_flexalgo.model.settings import Settings
from frr_flexalgo.model.topology import EXTERNAL
from frr_flexalgo.model.updates import RouteUpdate
from frr_flexalgo.rib.damping import Damping
from frr_flexalgo.rib.state import TUNNEL_DEVICE, DesiredRoutes, Entries, Resolver


def routes_depend_on(interface: Interface, settings: Settings) -> bool:
    """Whether routes may depend on an interface although the IGP does not run on it.

    They do on the tunnel device, on one that holds their source address, and on one in an algorithm
    prefix of this router, which may hold a tunnel's end or lead to an OSPF forwarding address.
    Steered routes depend on every subnet.
    """
    if interface.name == TUNNEL_DEVICE:
        return True
    if any(source in interface.addresses for source in settings.fib.source_addresses):
        return True
    held = {Prefix(a.version, int(a), a.max_prefixlen) for a in interface.addresses}
    held = {prefix for prefix in (*held, *interface.subnets) if not prefix.address.is_link_local}
    if not held:
        return False
    advertised = settings.advertised
    if advertised.steering:
        return True
    entries = chain(advertised.tunnel_ends, advertised.prefixes)
    own = {entry.prefix for entry in entries if entry.type not in EXTERNAL}
    return _any_within(held, own) or _any_within(own, held)


def _any_within(inner: set[Prefix], outer: set[Prefix]) -> bool:
    lengths = {(prefix.version, prefix.length) for prefix in outer}
    return any(
        Prefix.masked(version, prefix.network, length) in outer
        for version, length in lengths
        for prefix in inner
        if prefix.version == version and prefix.length >= length
    )


class Installer:
    """Resolves next hops to interfaces, and leaves out the prefixes that are damped."""

    def __init__(self) -> None:
        self._desired = DesiredRoutes()
        self._resolver = Resolver({}, {})
        self._damping = Damping()
        self._held: set[Prefix] = set()

    @property
    def deadline(self) -> float:
        """When a damped prefix is released, so that the routes must be resolved again."""
        return self._damping.deadline

    def resolve(
        self,
        decision: Decision,
        settings: Settings,
        interfaces: Mapping[int, Interface],
        now: float,
        *,
        verify: bool,
        algorithm_routes: DesiredRoutes | None = None,
        left_out: Iterable[Prefix] = (),
    ) -> DesiredRoutes:
        """With `verify`, resolve every route. Without it, apply only this decision's changes;
        the last call must then have had the decision before it, and the same interfaces.

        For steered routes, `algorithm_routes` has those that their repair tunnels follow, and
        `left_out` the prefixes that are to get none.
        """
        damping = self._damping
        damping.update((conflict.prefix for conflict in decision.conflicts), now)
        was_held = self._held
        held = self._held = {*damping.held, *(p for p in left_out if p in decision.table)}
        multicast = settings.fib.multicast_algorithm
        if verify or held != was_held or not self._merge(decision.update, multicast):
            self._resolver = Resolver(interfaces, settings.advertised.end_addresses)
            table = decision.table
            if held:
                table = {p: entry for p, entry in table.items() if p not in held}
            self._desired = self._resolver.resolve(
                RouteUpdate.whole(table), multicast, algorithm_routes
            )
        self._desired.sources = settings.fib.source_addresses
        return self._desired

    def _merge(self, update: RouteUpdate, multicast: int | None) -> bool:
        """Resolve only the routes of an incremental update, and say whether that was enough.

        It is not enough while a next hop has a problem, since only resolving every route shows
        whether one still uses it. Nor is it with a tunnel, which adds a backup to another route.
        """
        if update.full or self._desired.problems or self._desired.has_tunnels:
            return False
        if self._held:
            changed = {p: entry for p, entry in update.changed.items() if p not in self._held}
            update = replace(update, changed=changed)
        part = self._resolver.resolve(update, multicast)
        self._desired.merge(part)
        return not part.has_tunnels

    def problems(self, explained: Container[str] = ()) -> Iterator[Problem]:
        """`explained` has the neighbours whose lack of an address is reported elsewhere."""
        unexplained = (p for p in self._desired.problems if p.subject not in explained)
        yield from sorted(unexplained, key=lambda problem: problem.text)
        yield from self._damping.problems()

    def audit(self, computed: Mapping[Prefix, Forwarding], installed: Entries) -> list[str]:
        """Each difference between the computed routes and those read from the table, in words."""
        desired = self._desired.primary
        absent, extra = computed.keys() - installed.keys(), installed.keys() - computed.keys()
        return [
            *(f"{prefix} is computed but not installed" for prefix in sorted(absent)),
            *(f"{prefix} is installed but not computed" for prefix in sorted(extra)),
            *(
                f"{prefix} is installed with other next hops"
                for prefix, hops in installed.items()
                if desired.get(prefix, hops) != hops
            ),
        ]
