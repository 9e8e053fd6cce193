"""Sets up the zebra back end: finds the router's zebra, and starts the sweeper."""

import subprocess
import threading
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from pathlib import Path

from frr_flexalgo.daemon.children import start_module
from frr_flexalgo.daemon.state_files import state_path
from frr_flexalgo.fib.dataplane import uses_zebra
from frr_flexalgo.fib.zebra.backend import GracefulRestart, Zebra, ZebraBackend
from frr_flexalgo.fib.zebra.journal import Journal, owner_of
from frr_flexalgo.fib.zebra.zapi import (
    NoZebraError,
    ZapiError,
    dialect_of,
    pimd_tracks_multicast_rib,
)
from frr_flexalgo.host import processes, vty
from frr_flexalgo.model.settings import (
    ZEBRA_INSTANCE,
    Settings,
)
from frr_flexalgo.model.topology import Dataplane

_STALE_MARGIN_S = 10
"""How long after the sweeper zebra's own stale timer is due, so that they never run together."""


def zebra_for(settings: Settings, on_change: Callable[[], None]) -> ZebraBackend | None:
    """The back end, if zebra is given routes. Otherwise an earlier run's are swept from it."""
    if uses_zebra(settings):
        zebra = zebra_backend(settings, on_change)
        zebra.has_unicast = settings.fib.backend == "zebra"
        zebra.feeds_pimd = (Dataplane.SOFT, settings.multicast) in settings.advertised.participation
        return zebra
    if owner := owner_of(journal_path(settings)):
        # The routes that zebra kept for an earlier run would beat this run's.
        with suppress(OSError):
            _start_sweeper(settings, owner, stale_time_s=0)
    return None


def journal_path(settings: Settings) -> Path:
    instance = settings.fib.zebra_instance
    return state_path(
        settings, "zebra-routes" + ("" if instance == ZEBRA_INSTANCE else f"-{instance}")
    )


def zebra_backend(settings: Settings, on_change: Callable[[], None]) -> ZebraBackend:
    fib, hold_time_s = settings.fib, settings.igp.hold_time_s
    start_sweeper = partial(_start_sweeper, settings, stale_time_s=hold_time_s)
    return ZebraBackend(
        partial(find_zebra, fib.zebra_socket),
        fib.table,
        Journal(journal_path(settings), fib.zebra_instance),
        on_change,
        GracefulRestart(hold_time_s + _STALE_MARGIN_S, start_sweeper),
    )


def _start_sweeper(settings: Settings, owner: str, stale_time_s: int) -> None:
    """Start `sweeper`. Its time runs from this process's end, unless it is 0."""
    arguments = [journal_path(settings), owner, stale_time_s, settings.fib.zebra_socket or ""]
    arguments.append(settings.fib.zebra_instance)
    process = start_module(
        "frr_flexalgo.daemon.sweeper",
        *arguments,
        stdin=subprocess.PIPE if stale_time_s else subprocess.DEVNULL,
        # Whoever reads the sidecar's output must see it end with the sidecar.
        stdout=subprocess.DEVNULL,
        stderr=subprocess.DEVNULL,
        start_new_session=True,
    )
    # The thread also keeps the pipe open for as long as this process lives.
    threading.Thread(target=process.wait, name="sweeper", daemon=True).start()


def find_zebra(configured: str | None) -> Zebra:
    """zebra's client socket, and its release as the vty socket in the same directory gives it."""
    paths = [configured] if configured else list(vty.sockets("zebra", "zserv.api"))
    failure = ZapiError if processes.sockets("/zebra.vty") else NoZebraError
    if not paths:
        raise failure("no zebra listens in this network namespace; is it running?")
    for path in paths:
        show = partial(vty.show_at, str(Path(path).parent / "zebra.vty"))
        if version := show("show version"):
            return Zebra(path, dialect_of(version), show, pimd_tracks_multicast_rib(version))
    raise failure(
        f"cannot ask zebra for its release at {Path(paths[0]).parent / 'zebra.vty'}; check that "
        "zebra runs, that the sidecar is in group frrvty, and fib.zebra_socket"
    )
