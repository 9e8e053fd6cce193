"""All the tables that a sidecar writes to, whichever back end has its unicast routes."""

import asyncio
from dataclasses import replace

from frr_flexalgo.fib.backend import Backend
from frr_flexalgo.fib.kernel.backend import KernelBackend
from frr_flexalgo.fib.zebra.backend import ZebraBackend
from frr_flexalgo.model.problems import Problem
from frr_flexalgo.model.topology import Steering
from frr_flexalgo.model.updates import EMPTY_TABLE
from frr_flexalgo.rib.state import DesiredRoutes


class Tables:
    """Steering and `no_path` always go straight to the kernel, and multicast always to zebra.

    `unicast` is one of the other two, or a back end that installs nothing.
    """

    def __init__(
        self, unicast: Backend, kernel: KernelBackend | None, zebra: ZebraBackend | None
    ) -> None:
        self.unicast = unicast
        self.kernel = kernel
        self._zebra = zebra
        self._all = list(dict.fromkeys(filter(None, (unicast, kernel, zebra))))

    def apply(self, wanted: DesiredRoutes, *, verify: bool) -> None:
        if self.kernel is self.unicast:
            self.kernel.apply(wanted, verify=verify)
        elif self.kernel:
            rest = DesiredRoutes(guarded=wanted.guarded, steering=wanted.steering)
            self.kernel.apply(rest, verify=verify)
        if self._zebra:
            self._zebra.apply(self._for_zebra(wanted), verify=verify)

    def _for_zebra(self, wanted: DesiredRoutes) -> DesiredRoutes:
        multicast = wanted.multicast or DesiredRoutes()
        if self._zebra is not self.unicast:
            return DesiredRoutes(rpf=multicast.primary, update=multicast.update)
        if wanted.multicast is None:
            return wanted
        same = not multicast.update.full and not multicast.update.prefixes
        return replace(wanted, rpf=multicast.primary, update=wanted.update if same else EMPTY_TABLE)

    @property
    def problems(self) -> list[Problem]:
        """Why the unicast tables differ from the desired routes."""
        return [p for one in self._all if one is not self._multicast_only for p in one.problems]

    @property
    def limits(self) -> list[Problem]:
        """What is missing although the router counts as synced."""
        found = [limit for backend in self._all for limit in backend.limits]
        found += self.kernel.steering.limits if self.kernel else []
        return found + (self._multicast_only.problems if self._multicast_only else [])

    @property
    def _multicast_only(self) -> Backend | None:
        return None if self._zebra is self.unicast else self._zebra

    @property
    def steering(self) -> Steering:
        return self.kernel.steering.in_force if self.kernel else frozenset()

    @property
    def feeds_multicast(self) -> bool:
        return self._zebra is None or self._zebra.forwarding

    def steered_packets(self) -> dict[int, int]:
        return self.kernel.steering.classifier.packets() if self.kernel and self.steering else {}

    def carries_traffic(self) -> bool:
        """Whether this run or an earlier one has left routes that other routers may rely on."""
        if self._zebra and self._zebra.has_multicast_routes():
            return True
        return bool(self.unicast.read() or (self.kernel and self.kernel.steering.has_rules()))

    async def maintain(self) -> None:
        jobs = [backend.maintain() for backend in self._all]
        await asyncio.gather(
            *jobs, *([self.kernel.steering.classifier.maintain()] if self.kernel else [])
        )

    async def flush(self) -> None:
        for backend in self._all:
            await backend.flush()

    def close(self) -> None:
        for backend in self._all:
            backend.close()
