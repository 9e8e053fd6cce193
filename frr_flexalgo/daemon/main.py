"""Starting, reloading and stopping the process."""

import asyncio
import gc
import logging
import resource
import signal
import sys
from contextlib import AsyncExitStack, suppress
from pathlib import Path

from frr_flexalgo import __version__
from frr_flexalgo.api.server.listener import ListenError, serve
from frr_flexalgo.daemon import systemd
from frr_flexalgo.daemon.report import logs
from frr_flexalgo.daemon.report.logs import log
from frr_flexalgo.daemon.settings import Configuration
from frr_flexalgo.daemon.sidecar import Sidecar
from frr_flexalgo.daemon.threads import ThreadPerCall
from frr_flexalgo.fib.dataplane import claims_of
from frr_flexalgo.host import HostError
from frr_flexalgo.host.attachment import attach
from frr_flexalgo.igp.isis.speaker import IsisSpeaker
from frr_flexalgo.igp.ospf.speaker import OspfSpeaker
from frr_flexalgo.model.events import EventKind
from frr_flexalgo.model.results import BadRequestError
from frr_flexalgo.model.settings import Settings


class StartError(Exception):
    """The sidecar cannot start. The message says what to do."""


def run(settings: Settings, path: Path | None = None) -> None:
    """Run until SIGTERM, SIGINT or SIGUSR2. SIGHUP reads `path` again."""
    logs.configure(settings.log_format)
    _, most_files = resource.getrlimit(resource.RLIMIT_NOFILE)
    resource.setrlimit(resource.RLIMIT_NOFILE, (most_files, most_files))
    # While an API thread computes, this is how long the event loop waits for the interpreter lock.
    sys.setswitchinterval(0.0005)
    # The database's objects live long and form no cycles, so frequent collections would only cost.
    gc.freeze()
    gc.set_threshold(20_000)
    try:
        asyncio.run(_run(settings, path))
    except (HostError, ListenError) as error:
        raise StartError(str(error)) from None
    finally:
        logging.shutdown()


async def _run(settings: Settings, path: Path | None) -> None:
    loop = asyncio.get_running_loop()
    loop.set_default_executor(ThreadPerCall())
    wake = asyncio.Event()
    signals: asyncio.Queue[signal.Signals] = asyncio.Queue()
    for number in (signal.SIGTERM, signal.SIGINT, signal.SIGHUP, signal.SIGUSR2):
        loop.add_signal_handler(number, signals.put_nowait, number)
    signal.pthread_sigmask(signal.SIG_UNBLOCK, [signal.SIGHUP])
    configuration = Configuration(settings, path, wake.set)
    await configuration.northbound.first_read()
    settings = configuration.settings
    speaker_type = IsisSpeaker if settings.igp.protocol == "isis" else OspfSpeaker
    speaker = speaker_type(settings, loop.time())
    async with AsyncExitStack() as stack:
        attachment = await stack.enter_async_context(
            attach(speaker, settings.igp, wake.set, claims_of(settings))
        )
        sidecar = Sidecar(configuration, settings, speaker, attachment, wake)
        stack.callback(sidecar.close)
        watcher = sidecar.watcher
        stack.push_async_callback(watcher.recorder.close)
        if settings.metrics:
            from frr_flexalgo.daemon.report.metrics import Metrics  # It takes 2 MB.

            metrics = sidecar.metrics = Metrics()
            stack.enter_context(
                metrics.served(
                    settings.metrics, sidecar.status, sidecar.links, lambda: watcher.latest.health
                )
            )
        await stack.enter_async_context(
            serve(
                settings.api,
                sidecar.published,
                sidecar.status,
                sidecar.reload,
                sidecar.audit,
                sidecar.links,
                watcher.recorder.path,
            )
        )
        links = ", ".join(settings.igp.companion_links)
        log.info("frr-flexalgo %s on %s, API at %s", __version__, links, settings.api.listen)
        configuration.log_warnings()
        jobs = (
            sidecar.run(),
            configuration.maintain(),
            systemd.keep_informed(sidecar.status),
        )
        async with asyncio.TaskGroup() as group:
            tasks = [group.create_task(job) for job in jobs]
            await _obey(signals, sidecar)
            for task in tasks:
                task.cancel()


async def _obey(signals: asyncio.Queue[signal.Signals], sidecar: Sidecar) -> None:
    """Reload at each SIGHUP. Return when another signal has ended the sidecar's work."""
    while (number := await signals.get()) is signal.SIGHUP:
        with suppress(BadRequestError):  # The refusal becomes a problem, and so is logged.
            await sidecar.reload()
    systemd.notify("STOPPING=1")
    if number is signal.SIGUSR2:
        log.info("leaving advertisements and routes in place for a restart")
    else:
        log.info("stopping: withdrawing advertisements, then routes")
        await sidecar.stop()
    sidecar.watcher.note(EventKind.SIDECAR, f"the sidecar ended at {number.name}")
