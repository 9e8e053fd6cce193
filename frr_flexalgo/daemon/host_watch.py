"""When the sidecar compares its host's routes with the IGP's, and what comes of that."""

from collections.abc import Collection, Iterator, Mapping
from dataclasses import replace
from math import inf

from frr_flexalgo.compute.decision import Decision
from frr_flexalgo.daemon.actions import Action, Except, LocalState
from frr_flexalgo.model.host_routes import IGP_PROTOCOLS
from frr_flexalgo.model.prefix import Address, Prefix
from frr_flexalgo.model.problems import Code, Problem
from frr_flexalgo.model.settings import Settings
from frr_flexalgo.model.topology import Exceptions, OwnRoute, Topology
from frr_flexalgo.rib.exceptions import OwnExceptions
from frr_flexalgo.rib.longer_only import IgpRouted
from frr_flexalgo.rib.own_exits import MOST_OFFERED


class HostWatch:
    """A router watches its host while any router of its areas steers or follows multicast trees,
    since packets and joins could pass it by.

    One whose sidecar installs nothing may have a host that forwards nothing, and does not.
    """

    def __init__(self, settings: Settings) -> None:
        self.wanted = bool(settings.advertised.steering or settings.multicast)
        self._protocol = IGP_PROTOCOLS[settings.igp.protocol]
        self._own: OwnExceptions | None = None
        self._followed: Decision | None = None
        self._told: Exceptions = {}
        self._is_active = False

    @property
    def deadline(self) -> float:
        return self._own.deadline if self._own and self._is_active else inf

    @property
    def has_begun(self) -> bool:
        return self._own is not None

    @property
    def in_doubt(self) -> bool:
        return self._own is not None and self._own.in_doubt

    @property
    def own_routes(self) -> tuple[OwnRoute, ...]:
        return self._own.own_routes if self._own else ()

    @property
    def igp_routed(self) -> frozenset[IgpRouted]:
        return self._own.igp_routed if self._own else frozenset()

    def problems(self) -> Iterator[Problem]:
        if self._own and (prefix := self._own.not_offered):
            text = (
                f"more than {MOST_OFFERED} of this router's routes in steer.to leave the IGP; "
                f"the rest, such as {prefix}, are left to the host; narrow steer.to"
            )
            yield Problem(Code.STEERING, "steer.to", text)

    @property
    def sources(self) -> Mapping[Prefix, Address]:
        return self._own.sources if self._own else {}

    def explained(self, topology: Topology) -> Topology:
        """The topology, with the reasons for this router's exceptions."""
        return replace(topology, own_routes=self.own_routes) if self._told else topology

    def begin(self, decision: Decision, local: LocalState, now: float) -> list[Action]:
        """Find the first exceptions. If there are any, the routes must be computed again."""
        if local.host_routes is None or decision.analysis is None:
            return []
        self._own, self._followed = OwnExceptions(self._protocol), decision
        self._own.follow(decision, now)
        self._own.begin(local.host_routes, local.interfaces, now)
        return self._tell()

    def follow(self, decision: Decision, settings: Settings, now: float) -> None:
        """Take each decision, since the next tells only how it differs from this one."""
        if decision is self._followed:
            return
        self._followed = decision
        if (rib := decision.algorithm_routes.rib) is None:
            return
        nodes = (view.graph.nodes for view in rib.views)
        is_passed_by = any(one.any_steers or one.any_follows_trees for one in nodes)
        self.wanted = bool(settings.multicast) or (is_passed_by and settings.fib.backend != "none")
        if self.wanted:
            self._own = self._own or OwnExceptions(self._protocol)
            self._own.follow(decision, now)
        else:
            self._own = None

    def step(self, local: LocalState, now: float) -> tuple[list[Action], Collection[Prefix]]:
        """The actions that are due, and the prefixes whose routes have a new source."""
        resourced: Collection[Prefix] = ()
        self._is_active = False
        has_database = self._followed is not None and self._followed.analysis is not None
        if self._own and has_database and local.host_routes is not None:
            self._is_active = True
            self._own.set_claimed(local.claimed)
            resourced = self._own.update(local.host_routes, local.interfaces, now)
        return self._tell(), resourced

    def _tell(self) -> list[Action]:
        exceptions = self._own.exceptions if self._own else {}
        if exceptions == self._told:
            return []
        self._told = exceptions
        return [Except(exceptions)]
