"""Choosing the forwarding table's back end."""

import os
import subprocess
import sys
import threading
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from pathlib import Path

from frr_flexalgo.fib.backend import Backend
from frr_flexalgo.fib.dataplane import Tables
from frr_flexalgo.fib.kernel.backend import KernelBackend
from frr_flexalgo.fib.kernel.classifier import MarkField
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
    DEFAULT_API,
    IP_VERSIONS,
    ZEBRA_INSTANCE,
    FibSettings,
    Settings,
)

_STALE_MARGIN_S = 10
"""How long after the sweeper zebra's own stale timer is due, so that they never run together."""


def tables_for(settings: Settings, reinstall: Callable[[], None]) -> Tables:
    """The configured back ends. They call `reinstall` when they want `apply` to be called again."""
    fib, zebra = settings.fib, None
    if uses_zebra(settings):
        zebra = zebra_backend(settings, reinstall)
        zebra.has_unicast = fib.backend == "zebra"
        zebra.feeds_pimd = settings.multicast is not None
    elif owner := owner_of(journal_path(settings)):
        # The routes that zebra kept for an earlier run would beat this run's.
        with suppress(OSError):
            _start_sweeper(settings, owner, stale_time_s=0)
    if fib.backend == "none":
        return Tables(Backend(), None, zebra)
    versions = IP_VERSIONS[settings.igp.protocol]
    kernel = KernelBackend(
        fib.table, fib.protocol, reinstall, versions=versions, with_costs=fib.cost_as_metric
    )
    kernel.steering.by_mark, kernel.steering.field = fib.steer_by_mark, MarkField(fib.mark_shift)
    if zebra is None or fib.backend == "netlink":
        return Tables(kernel, kernel, zebra)
    kernel.clear_unicast()  # zebra would prefer an earlier netlink run's routes to its own.
    return Tables(zebra, kernel, zebra)


def uses_zebra(settings: Settings) -> bool:
    """Whether zebra is given routes, unicast or multicast."""
    return settings.fib.backend == "zebra" or settings.multicast is not None


def state_path(settings: Settings, name: str) -> Path:
    """A file that outlasts the process: beside the API's socket, one for each namespace."""
    directory = Path(settings.api.listen.path or DEFAULT_API.removeprefix("unix:")).parent
    return directory / f"{name}.{Path('/proc/self/ns/net').stat().st_ino}"


def journal_path(settings: Settings) -> Path:
    instance = settings.fib.zebra_instance
    return state_path(
        settings, "zebra-routes" + ("" if instance == ZEBRA_INSTANCE else f"-{instance}")
    )


def zebra_backend(settings: Settings, reinstall: Callable[[], None]) -> ZebraBackend:
    fib, hold_time_s = settings.fib, settings.igp.hold_time_s
    start_sweeper = partial(_start_sweeper, settings, stale_time_s=hold_time_s)
    return ZebraBackend(
        partial(find_zebra, fib.zebra_socket),
        fib.table,
        Journal(journal_path(settings), fib.zebra_instance),
        reinstall,
        GracefulRestart(hold_time_s + _STALE_MARGIN_S, start_sweeper),
    )


def _start_sweeper(settings: Settings, owner: str, stale_time_s: int) -> None:
    """Start `sweeper`. Its time runs from this process's end, unless it is 0."""
    arguments = [journal_path(settings), owner, stale_time_s, settings.fib.zebra_socket or ""]
    arguments.append(settings.fib.zebra_instance)
    process = subprocess.Popen(
        [sys.executable, "-P", "-m", "frr_flexalgo.daemon.sweeper", *map(str, arguments)],
        stdin=subprocess.PIPE if stale_time_s else subprocess.DEVNULL,
        # Whoever reads the sidecar's output must see it end with the sidecar.
        stdout=subprocess.DEVNULL,
        stderr=subprocess.DEVNULL,
        env=os.environ | {"PYTHONPATH": os.pathsep.join(sys.path)},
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
