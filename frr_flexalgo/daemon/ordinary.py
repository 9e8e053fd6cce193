"""The tables of ordinary prefixes, steered and multicast, on their way to the back ends."""

from collections.abc import Collection, Container, Iterator, Mapping
from dataclasses import replace
from math import inf

from frr_flexalgo.compute.decision import Decision
from frr_flexalgo.compute.routing.classes import ClassGroup
from frr_flexalgo.model.interface import Interface
from frr_flexalgo.model.prefix import Prefix
from frr_flexalgo.model.problems import Problem
from frr_flexalgo.model.settings import Settings
from frr_flexalgo.model.topology import Protection
from frr_flexalgo.rib.ordered import OrderedUpdates
from frr_flexalgo.rib.state import DesiredRoutes, SteeredTable, SteeringPlan
from frr_flexalgo.rib.table import Installer


class OrdinaryRoutes:
    """Each steered table is ordered and resolved just as the table of algorithm prefixes is."""

    def __init__(self) -> None:
        self._connected: set[Prefix] | None = None
        """The subnets of the router's interfaces. Their packets are delivered here, not steered."""
        self._steered: dict[ClassGroup, tuple[OrderedUpdates, Installer]] = {}
        self._multicast = Installer()

    @property
    def deadline(self) -> float:
        return min((ordering.deadline for ordering, _ in self._steered.values()), default=inf)

    def follow(self, decision: Decision, settings: Settings, now: float) -> None:
        known = {(group.algorithm, group.dscp): one for group, one in self._steered.items()}
        self._steered = {}
        for group, routes in decision.steered.items():
            found = known.get((group.algorithm, group.dscp)) or (OrderedUpdates(), Installer())
            ordering, _ = self._steered[group] = found
            ordering.falls_back = group.algorithm not in settings.policy.drop
            ordering.follow(routes, now)

    def release(self, now: float) -> None:
        for ordering, _ in self._steered.values():
            ordering.release(now)

    def may_use_tunnels(self, settings: Settings) -> bool:
        """Whether steered routes may add backups to the routes of algorithm prefixes."""
        protection = settings.policy.protection
        return any(protection.get(g.algorithm) is Protection.REMOTE_LFA for g in self._steered)

    def add_to(
        self,
        routes: DesiredRoutes,
        decision: Decision,
        settings: Settings,
        interfaces: Mapping[int, Interface],
        now: float,
        *,
        verify: bool,
        holding_time_s: int,
    ) -> None:
        """Resolve these tables, and attach them to the routes of algorithm prefixes."""
        if not self._steered:
            self._connected = None
        elif verify or self._connected is None:
            attached = (one for one in interfaces.values() if one.up and not one.vrf)
            self._connected = {subnet for one in attached for subnet in one.subnets}
        connected, tables = self._connected or set(), []
        guarded: Collection[Prefix] = decision.guarded_ordinary.prefixes
        if any(subnet in guarded for subnet in connected):
            guarded = set(guarded) - connected
        for group, (ordering, installer) in self._steered.items():
            found = installer.resolve(
                ordering.effective,
                settings,
                interfaces,
                now,
                verify=verify,
                algorithm_routes=routes,
                left_out=connected,
            )
            tables.append(SteeredTable(*group, found, drops=not ordering.falls_back))
        routes.steering = SteeringPlan(tuple(tables), guarded, holding_time_s)
        if settings.multicast is not None:
            upstream = decision.multicast or Decision()
            routes.multicast = self._multicast.resolve(
                upstream, settings, interfaces, now, verify=verify
            )

    def problems(self, explained: Container[str]) -> Iterator[Problem]:
        for installer in (*(installer for _, installer in self._steered.values()), self._multicast):
            yield from installer.problems(explained)


class ClassDrain:
    """A class that is no longer steered is withdrawn first, as on a stop, or it would loop."""

    def __init__(self, settings: Settings) -> None:
        self.configured = settings
        self.deadline = inf

    def begin(self, in_force: Settings, configured: Settings, withdrawn_at: float) -> Settings:
        """Take new settings, and return those to route by until `deadline`."""
        self.configured, self.deadline = configured, inf
        old, new = in_force.advertised.steering, configured.advertised.steering
        if old <= new:
            return configured
        self.deadline = withdrawn_at + configured.fib.drain_s
        kept = {dscp for _, dscp in old}
        steering = old | {(algorithm, dscp) for algorithm, dscp in new if dscp not in kept}
        return replace(configured, advertised=replace(configured.advertised, steering=steering))

    def end(self) -> Settings:
        self.deadline = inf
        return self.configured
