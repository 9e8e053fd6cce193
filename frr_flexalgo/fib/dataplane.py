"""Where a `DesiredState` goes: to the kernel, and with some settings partly to zebra."""

import asyncio
from collections.abc import Collection

from frr_flexalgo.fib.kernel.lookups import Lookups
from frr_flexalgo.fib.kernel.reconciler import RULES, Reconciler
from frr_flexalgo.fib.kernel.rtnetlink import Owner
from frr_flexalgo.fib.zebra.backend import ZebraBackend
from frr_flexalgo.fib.zebra.stale_routes import SHARP_PROTOCOL
from frr_flexalgo.model.prefix import Prefix
from frr_flexalgo.model.problems import Problem
from frr_flexalgo.model.settings import IP_VERSIONS, FibSettings, Settings
from frr_flexalgo.model.tables import ALGORITHMS, MULTICAST, TableId
from frr_flexalgo.model.topology import Steering
from frr_flexalgo.rib.state import DesiredState

_LOOKUP_ROUND_S = 1.0


class Dataplane:
    """zebra gets the multicast RIB, and the algorithms' unicast routes if it is the back end."""

    def __init__(self, kernel: Reconciler, zebra: ZebraBackend | None, fib: FibSettings) -> None:
        protocol = SHARP_PROTOCOL if fib.backend == "zebra" else fib.protocol
        self.kernel = kernel
        self._lookups = Lookups(kernel.netlink, Owner(fib.table, protocol))
        self._zebra = zebra
        self._unicast_zebra = zebra if zebra and zebra.has_unicast else None
        self._of_zebra = (ALGORITHMS, MULTICAST) if self._unicast_zebra else (MULTICAST,)

    def apply(self, state: DesiredState, *, verify: bool) -> None:
        """Never waits for another process. With `verify`, the kernel is read first."""
        self.kernel.apply(state, verify=verify)
        if self._zebra and state.tables is not None:
            self._zebra.apply(
                {t: table for t, table in state.tables.items() if t in self._of_zebra}
            )

    def audit(self) -> list[str]:
        """How the router differs from the last state, in words."""
        outranked = self._lookups.audit(self.installed(ALGORITHMS))
        return [*self.kernel.audit(), *(self._zebra.audit() if self._zebra else ()), *outranked]

    async def clear(self) -> list[str]:
        """Apply the empty state, and return the names of what went. Raises OSError or ZapiError."""
        routes, names = self.kernel.holdings()
        causes = await self.kernel.clear()
        routes += await self._zebra.clear() if self._zebra else 0
        if causes:
            raise OSError(0, causes[0])
        routes_left, names_left = self.kernel.holdings()
        counted = [f"{routes - routes_left} routes"] if routes > routes_left else []
        return counted + [name for name in names if name not in names_left]

    async def maintain(self) -> None:
        """Do the background work, until cancelled."""
        parts = (part.maintain() for part in (self.kernel, self._zebra) if part)
        await asyncio.gather(*parts, self._check_lookups())

    async def _check_lookups(self) -> None:
        while True:
            await asyncio.sleep(_LOOKUP_ROUND_S)
            self._lookups.check(self.installed(ALGORITHMS), self.kernel.state.advertised_addresses)

    def close(self) -> None:
        """Leave everything installed."""
        self.kernel.close()
        if self._zebra:
            self._zebra.close()

    def installed(self, table: TableId) -> Collection[Prefix]:
        """The prefixes that are believed to have their primary route in a table."""
        if table in self._of_zebra:
            return self._zebra.installed.get(table, {}) if self._zebra else {}
        return self.kernel.installed(table)

    @property
    def routes_installed(self) -> int:
        return sum(len(self.installed(table)) for table in self.kernel.state.tables or ())

    def carries_traffic(self) -> bool:
        """Whether this run or an earlier one has left routes that other routers may rely on."""
        routes, names = self.kernel.holdings()
        return bool(routes or RULES in names or (self._zebra and self._zebra.has_routes()))

    @property
    def problems(self) -> list[Problem]:
        """Why the unicast tables differ from the desired ones."""
        return self.kernel.problems + (self._unicast_zebra.problems if self._unicast_zebra else [])

    @property
    def limits(self) -> list[Problem]:
        """What is missing although the router counts as synced."""
        found = self.kernel.limits + self._lookups.problems
        if zebra := self._zebra:
            found += zebra.limits + ([] if zebra.has_unicast else zebra.problems)
        return found

    @property
    def forwarding(self) -> bool:
        """False while no route to an algorithm prefix can be installed."""
        return self._unicast_zebra is None or self._unicast_zebra.forwarding

    @property
    def feeds_multicast(self) -> bool:
        return self._zebra is None or (self._zebra.forwarding and not self._zebra.old_pimd)

    @property
    def steering(self) -> Steering:
        """The classes that may be advertised now."""
        return self.kernel.steering

    @property
    def draining(self) -> bool:
        """Whether the kernel keeps something only because other routers may still rely on it.

        Advertise `steering`, wait for them, and then call `drained`.
        """
        return self.kernel.draining

    def drained(self) -> None:
        self.kernel.drained()

    @property
    def advice(self) -> list[str]:
        """What is no fault of this router's, but may harm steered traffic."""
        return self.kernel.advice


def uses_zebra(settings: Settings) -> bool:
    """Whether zebra is given routes, unicast or multicast."""
    return settings.fib.backend == "zebra" or settings.multicast is not None


def claims_of(settings: Settings) -> list[str]:
    """What only one sidecar may own: two that share it would keep removing each other's routes."""
    fib, versions = settings.fib, IP_VERSIONS[settings.igp.protocol]
    kernel = [kernel_claim(fib, version) for version in versions]
    zebra = [zebra_claim(settings)] if uses_zebra(settings) else []
    return zebra if fib.backend == "none" else kernel + zebra


def kernel_claim(fib: FibSettings, version: int) -> str:
    return f"protocol {fib.protocol} in table {fib.table} for IPv{version}"


def zebra_claim(settings: Settings) -> str:
    return f"zebra's routes of instance {settings.fib.zebra_instance}"
