"""From a decision's routes to the back end."""

from collections.abc import Iterable, Iterator, Mapping
from math import inf

from frr_flexalgo.daemon.damping import Damping
from frr_flexalgo.daemon.decision import Decision
from frr_flexalgo.fib.backend import Backend
from frr_flexalgo.fib.entries import DesiredRoutes, Resolver
from frr_flexalgo.model.interface import Interface
from frr_flexalgo.model.prefix import Prefix
from frr_flexalgo.model.results import Forwarding
from frr_flexalgo.model.settings import Settings

_RETRY_S = 2.0


class Installer:
    def __init__(self, backend: Backend) -> None:
        self.due_at = inf
        """When to install again, though nothing has changed."""
        self._backend = backend
        self._wanted = DesiredRoutes()
        self._resolver = Resolver({}, {})
        self._damping = Damping()

    def install(
        self,
        decision: Decision,
        settings: Settings,
        interfaces: Mapping[int, Interface],
        now: float,
        *,
        verify: bool,
    ) -> None:
        """Without `verify`, the last call had the decision before and the same interfaces."""
        damping = self._damping
        was_held = bool(damping.held)
        damping.update((conflict.prefix for conflict in decision.conflicts), now)
        multicast = settings.fib.multicast_algorithm
        if verify or was_held or damping.held or not self._patch(decision, multicast):
            ends = settings.advertised.tunnel_ends
            sources = {(end.algorithm, end.prefix.version): end.prefix.address for end in ends}
            self._resolver = Resolver(interfaces, sources)
            routes: Iterable[tuple[Prefix, Forwarding]] = decision.table.items()
            if damping.held:
                routes = (route for route in routes if route[0] not in damping.held)
            self._wanted = self._resolver.resolve(routes, multicast)
        self._backend.apply(self._wanted, verify=verify)
        self.due_at = now + _RETRY_S if self._backend.problems else damping.deadline

    def _patch(self, decision: Decision, multicast: int | None) -> bool:
        """Resolve only the routes that moved, if that is enough.

        A problem may have gone with any route, and a tunnel adds to the route to its end.
        """
        moved = decision.moved
        if moved is None or self._wanted.problems or self._wanted.has_tunnels:
            return False
        routes = ((prefix, entry) for prefix, entry in moved.items() if entry)
        part = self._resolver.resolve(routes, multicast)
        self._wanted.update(part, moved)
        return not part.has_tunnels

    def problems(self) -> Iterator[str]:
        yield from (*self._backend.problems, *self._backend.limits, *sorted(self._wanted.problems))
        yield from self._damping.problems()

    def audit(self, computed: Mapping[Prefix, Forwarding]) -> list[str]:
        held, wanted = self._backend.read(), self._wanted.primary
        return [
            *(f"{p} is computed but not installed" for p in sorted(computed.keys() - held.keys())),
            *(f"{p} is installed but not computed" for p in sorted(held.keys() - computed.keys())),
            *(
                f"{p} is installed with other next hops"
                for p, hops in held.items()
                if wanted.get(p, hops) != hops
            ),
        ]
