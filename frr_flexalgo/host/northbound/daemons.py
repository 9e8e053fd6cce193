"""The values of all the FRR daemons that the configuration names."""

import asyncio
from collections.abc import Callable, Mapping
from typing import TYPE_CHECKING

from frr_flexalgo.model.endpoint import Endpoint
from frr_flexalgo.model.problems import Problem
from frr_flexalgo.model.settings import Advertised

if TYPE_CHECKING:
    from frr_flexalgo.host.northbound.reader import Reader


class Northbound:
    """The values of all configured daemons. A change in them or `problems` calls `on_change`."""

    def __init__(self, addresses: Mapping[str, Endpoint], on_change: Callable[[], None]) -> None:
        self._daemons: list[Reader] = []
        if addresses:
            from frr_flexalgo.host.northbound import reader  # It loads pydantic, which takes 10 MB.

            self._daemons = [reader.Reader(*each, on_change) for each in addresses.items()]
        self._tasks: list[asyncio.Task[None]] = []

    @property
    def problems(self) -> list[Problem]:
        return [problem for daemon in self._daemons for problem in daemon.problems]

    def merged(self, advertised: Advertised) -> Advertised:
        """The file's values `advertised`, overridden by the daemons'."""
        for daemon in self._daemons:
            advertised = daemon.learned.over(advertised)
        return advertised

    async def first_read(self) -> None:
        """Waits until each daemon has answered, failed or become late."""
        self._start()
        for daemon in self._daemons:
            await daemon.tried.wait()

    async def maintain(self) -> None:
        """Poll until cancelled."""
        self._start()
        try:
            await asyncio.gather(*self._tasks)
            await asyncio.Event().wait()
        finally:
            for task in self._tasks:
                if not task.cancelling():
                    task.cancel()
            await asyncio.gather(*self._tasks, return_exceptions=True)

    def _start(self) -> None:
        self._tasks = self._tasks or [asyncio.create_task(d.maintain()) for d in self._daemons]
