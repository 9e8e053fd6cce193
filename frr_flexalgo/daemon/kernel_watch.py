"""Checks that the kernel uses the routes to algorithm prefixes, and holds the router's own."""

import asyncio

from frr_flexalgo.fib.dataplane import Dataplane
from frr_flexalgo.fib.kernel.lookups import Lookups
from frr_flexalgo.fib.kernel.rtnetlink import Owner
from frr_flexalgo.fib.kernel.sockets import RouteSocket
from frr_flexalgo.fib.zebra.stale_routes import SHARP_PROTOCOL
from frr_flexalgo.model.prefix import Prefix
from frr_flexalgo.model.problems import Problem
from frr_flexalgo.model.settings import Settings
from frr_flexalgo.model.tables import ALGORITHMS
from frr_flexalgo.model.topology import EXTERNAL

_ROUND_S = 1.0


class KernelWatch:
    """Works alike for every back end, since it asks the kernel and not the back end."""

    def __init__(self, settings: Settings, dataplane: Dataplane) -> None:
        fib = settings.fib
        protocol = SHARP_PROTOCOL if fib.backend == "zebra" else fib.protocol
        self._dataplane = dataplane
        self._netlink = RouteSocket()
        self._lookups = Lookups(self._netlink, Owner(fib.table, protocol))
        self._advertised: frozenset[Prefix] = frozenset()
        self.reconfigure(settings)

    def reconfigure(self, settings: Settings) -> None:
        advertised = settings.advertised
        self._advertised = frozenset(
            entry.prefix
            for entry in (*advertised.tunnel_ends, *advertised.prefixes)
            if entry.prefix.is_host and entry.type not in EXTERNAL
        )

    async def maintain(self) -> None:
        while True:
            await asyncio.sleep(_ROUND_S)
            self._lookups.check(self._dataplane.installed(ALGORITHMS), self._advertised)

    @property
    def problems(self) -> list[Problem]:
        return self._lookups.problems

    def audit(self) -> list[str]:
        """The installed routes that the kernel does not use, in words."""
        return self._lookups.audit(self._dataplane.installed(ALGORITHMS))

    def close(self) -> None:
        self._netlink.close()
