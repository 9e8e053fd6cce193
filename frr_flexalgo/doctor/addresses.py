"""The algorithm addresses that BGP next hops and the ends of tunnels are compared with."""

from collections.abc import Sequence

from frr_flexalgo.model.prefix import Address
from frr_flexalgo.model.results import Route
from frr_flexalgo.model.settings import Advertised


class AlgorithmAddresses:
    """This router's algorithm prefixes, and the running sidecar's routes to those of others."""

    def __init__(self, advertised: Advertised, routes: Sequence[Route]) -> None:
        self._own = (*advertised.tunnel_ends, *advertised.prefixes)
        self._ends = advertised.end_addresses
        # A steered route leads to an ordinary prefix.
        self._routes = [route for route in routes if not route.dscp]
        self.algorithms = {route.algorithm for route in routes}
        self.remote = {r.prefix.address: r for r in self._routes if r.prefix.is_host}
        """The route to each /32 and /128. Within a shorter prefix, another route may win."""

    def is_own(self, address: Address) -> bool:
        return any(entry.prefix.covers(address) for entry in self._own)

    def is_routed(self, address: Address) -> bool:
        """Whether some route of an algorithm covers the address."""
        return address in self.remote or any(r.prefix.covers(address) for r in self._routes)

    def own_end(self, route: Route) -> Address | None:
        """This router's first /32 or /128 in the algorithm and the family of a route."""
        return self._ends.get((route.algorithm, route.prefix.version))
