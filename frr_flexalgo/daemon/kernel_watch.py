"""Keeps the router's local addresses in place, and checks that the kernel uses the routes."""

import asyncio
import socket
from collections.abc import Iterator

from frr_flexalgo.fib.backend import Backend
from frr_flexalgo.fib.kernel.addresses import LocalAddresses
from frr_flexalgo.fib.kernel.lookups import Lookups
from frr_flexalgo.fib.kernel.rtnetlink import Owner
from frr_flexalgo.fib.kernel.sockets import RouteSocket
from frr_flexalgo.fib.zebra.stale_routes import SHARP_PROTOCOL
from frr_flexalgo.host import HostError
from frr_flexalgo.host.attachment import claim
from frr_flexalgo.model.prefix import Prefix
from frr_flexalgo.model.problems import Code, Problem
from frr_flexalgo.model.settings import IP_VERSIONS, Settings
from frr_flexalgo.model.topology import EXTERNAL

_ROUND_S = 1.0


class KernelWatch:
    """Works alike for every back end, since it asks the kernel and not the back end."""

    def __init__(self, settings: Settings, backend: Backend) -> None:
        fib = settings.fib
        protocol = SHARP_PROTOCOL if fib.backend == "zebra" else fib.protocol
        self._backend = backend
        self._netlink = RouteSocket()
        self._versions = IP_VERSIONS[settings.igp.protocol]
        self._addresses = LocalAddresses(self._netlink, fib.protocol, self._versions)
        self._lookups = Lookups(self._netlink, Owner(fib.table, protocol))
        self._claims: list[socket.socket] = []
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
        self._keep_addresses()

    async def maintain(self) -> None:
        while True:
            await asyncio.sleep(_ROUND_S)
            if self._local or self._addresses.problem:
                self._keep_addresses()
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
        self._keep_addresses()

    def _keep_addresses(self) -> None:
        """Apply the local addresses, unless another sidecar keeps its own on that interface."""
        addresses = self._addresses
        try:
            for version in self._versions[len(self._claims) :]:
                self._claims.append(claim(f"the link {addresses.name} for IPv{version}"))
        except HostError as error:
            self._release_claim()
            text = f"cannot keep the local addresses: {error}; change fib.protocol"
            problem = Problem(Code.ADDRESS_NOT_HELD, addresses.name, text)
            addresses.problem = problem if self._local else None
            return
        addresses.apply(self._local)
        if not self._local:
            self._release_claim()

    def _release_claim(self) -> None:
        while self._claims:
            self._claims.pop().close()

    def close(self) -> None:
        """Leave the addresses in place."""
        self._release_claim()
        self._netlink.close()
