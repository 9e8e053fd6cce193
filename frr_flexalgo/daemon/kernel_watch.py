"""Keeps the router's local addresses in place, and checks that the kernel uses the routes."""

import asyncio
from collections.abc import Iterator

from frr_flexalgo.fib.backend import Backend
from frr_flexalgo.fib.kernel.addresses import LocalAddresses
from frr_flexalgo.fib.kernel.lookups import Lookups
from frr_flexalgo.fib.kernel.rtnetlink import Owner
from frr_flexalgo.fib.kernel.sockets import RouteSocket
from frr_flexalgo.fib.zebra.stale_routes import SHARP_PROTOCOL
from frr_flexalgo.model.prefix import Prefix
from frr_flexalgo.model.problems import Problem
from frr_flexalgo.model.settings import Settings
from frr_flexalgo.model.topology import EXTERNAL

_ROUND_S = 1.0


class KernelWatch:
    """Works alike for every back end, since it asks the kernel and not the back end."""

    def __init__(self, settings: Settings, backend: Backend) -> None:
        fib = settings.fib
        protocol = SHARP_PROTOCOL if fib.backend == "zebra" else fib.protocol
        self._backend = backend
        self._netlink = RouteSocket()
        self._addresses = LocalAddresses(self._netlink, fib.protocol)
        self._lookups = Lookups(self._netlink, Owner(fib.table, protocol))
        self._local: frozenset[Prefix] = frozenset()
        self._advertised: frozenset[Prefix] = frozenset()
        self.reconfigure(settings)

    def reconfigure(self, settings: Settings) -> None:
        """Put the local addresses in place at once, before they can be advertised."""
        advertised = settings.advertised
        self._local = advertised.local_addresses
        self._advertised = frozenset(
            entry.prefix
            for entry in (*advertised.tunnel_ends, *advertised.prefixes)
            if entry.prefix.is_host and entry.type not in EXTERNAL
        )
        self._addresses.apply(self._local)

    async def maintain(self) -> None:
        while True:
            await asyncio.sleep(_ROUND_S)
            if self._local or self._addresses.problem:
                self._addresses.apply(self._local)
            self._lookups.check(self._backend.installed, self._advertised)

    def problems(self) -> Iterator[Problem]:
        if self._addresses.problem:
            yield self._addresses.problem
        yield from self._lookups.problems

    def audit(self) -> list[str]:
        """The installed routes that the kernel does not use, in words."""
        return self._lookups.audit(self._backend.installed)

    def remove_addresses(self) -> None:
        self._local = self._advertised = frozenset()
        self._addresses.apply(self._local)

    def close(self) -> None:
        """Leave the addresses in place."""
        self._netlink.close()
