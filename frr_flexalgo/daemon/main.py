"""Starting, reloading and stopping the process."""

import asyncio
import gc
import signal
import sys
from contextlib import AsyncExitStack, closing, suppress
from dataclasses import replace
from pathlib import Path

from frr_flexalgo import __version__
from frr_flexalgo.api.server.listener import ListenError, serve
from frr_flexalgo.daemon import logs, systemd
from frr_flexalgo.daemon.backends import backend_for, claims_of
from frr_flexalgo.daemon.logs import log
from frr_flexalgo.daemon.metrics import Metrics
from frr_flexalgo.daemon.settings import Configuration
from frr_flexalgo.daemon.sidecar import Sidecar
from frr_flexalgo.host import HostError
from frr_flexalgo.host.attachment import attach
from frr_flexalgo.igp.isis.speaker import IsisSpeaker
from frr_flexalgo.igp.ospf.speaker import OspfSpeaker
from frr_flexalgo.model.results import BadRequestError, Status
from frr_flexalgo.model.settings import Settings


class StartError(Exception):
    """The sidecar cannot start. The message says what to do."""


def run(settings: Settings, path: Path | None = None) -> None:
    """Run until SIGTERM, SIGINT or SIGUSR2. SIGHUP reads `path` again."""
    logs.configure(settings.log_format)
    # While a thread computes an answer for the API, routing waits this long for each of its turns.
    sys.setswitchinterval(0.0005)
    # Nearly all that a database is made of lives long, so the collector's visits find nothing.
    gc.freeze()
    gc.set_threshold(20_000)
    try:
        asyncio.run(_run(Configuration(settings, path)))
    except (HostError, ListenError) as error:
        raise StartError(str(error)) from None


async def _run(configuration: Configuration) -> None:
    loop = asyncio.get_running_loop()
    wake = asyncio.Event()
    signals: asyncio.Queue[signal.Signals] = asyncio.Queue()
    for number in (signal.SIGTERM, signal.SIGINT, signal.SIGHUP, signal.SIGUSR2):
        loop.add_signal_handler(number, signals.put_nowait, number)
    await configuration.northbound.first_read()
    settings = configuration.effective()
    speaker = (IsisSpeaker if settings.igp.protocol == "isis" else OspfSpeaker)(
        settings, loop.time()
    )

    def status() -> Status:
        return replace(sidecar.status(), config=str(configuration.path or "") or None)

    async def reload() -> None:
        with systemd.reloading(), metrics.counting_reload():
            await configuration.reload()

    async with AsyncExitStack() as stack:
        attachment = await stack.enter_async_context(
            attach(speaker, settings.igp, wake.set, claims_of(settings.fib))
        )
        backend = stack.enter_context(closing(backend_for(settings, lambda: sidecar.reinstall())))
        sidecar = Sidecar(settings, speaker, attachment, backend, wake)
        metrics = stack.enter_context(closing(Metrics(settings.metrics, status)))
        sidecar.outside_problems = configuration.problems
        sidecar.on_computation = metrics.computations.observe
        configuration.on_change = sidecar.reconfigure
        await stack.enter_async_context(
            serve(settings.api, sidecar.published, status, reload, sidecar.audit)
        )
        links = ", ".join(settings.igp.companion_links)
        log.info("frr-flexalgo %s on %s, API at %s", __version__, links, settings.api.listen)
        configuration.log_warnings()
        jobs = (
            sidecar.run(),
            attachment.maintain(),
            backend.maintain(),
            sidecar.tunnels.maintain(),
            configuration.northbound.maintain(),
            systemd.keep_informed(status),
        )
        async with asyncio.TaskGroup() as group:
            tasks = [group.create_task(job) for job in jobs]
            while (number := await signals.get()) is signal.SIGHUP:
                with suppress(BadRequestError):
                    await reload()
            systemd.notify("STOPPING=1")
            if number is signal.SIGUSR2:
                log.info("leaving advertisements and routes in place for a restart")
            else:
                log.info("stopping: withdrawing advertisements, then routes")
                await sidecar.stop()
            for task in tasks:
                task.cancel()
