"""Choosing the forwarding table's back end."""

from collections.abc import Callable
from contextlib import closing
from functools import partial
from pathlib import Path

from frr_flexalgo.fib.backend import Backend
from frr_flexalgo.fib.kernel.backend import KernelBackend
from frr_flexalgo.fib.zebra.backend import Zebra, ZebraBackend
from frr_flexalgo.fib.zebra.journal import Journal
from frr_flexalgo.fib.zebra.zapi import NoZebraError, ZapiError, dialect_of
from frr_flexalgo.host import processes, vty
from frr_flexalgo.model.settings import DEFAULT_API, FibSettings, Settings


def backend_for(settings: Settings, reinstall: Callable[[], None]) -> Backend:
    """The configured back end. It calls `reinstall` when it wants `apply` to be called again."""
    fib = settings.fib
    if fib.backend == "netlink":
        return KernelBackend(fib.table, fib.protocol, reinstall)
    if fib.backend == "zebra":
        # zebra would prefer the kernel routes of an earlier netlink run to those it is given.
        with closing(KernelBackend(fib.table, fib.protocol, reinstall)) as earlier:
            earlier.clear()
        return zebra_backend(settings, reinstall)
    return Backend()


def zebra_backend(settings: Settings, reinstall: Callable[[], None]) -> ZebraBackend:
    """A zebra back end, with its journal beside the API's socket, one for each namespace."""
    fib, namespace = settings.fib, Path("/proc/self/ns/net").stat().st_ino
    directory = Path(settings.api.listen.path or DEFAULT_API.removeprefix("unix:")).parent
    journal = Journal(directory / f"zebra-routes.{namespace}")
    return ZebraBackend(partial(find_zebra, fib.zebra_socket), fib.table, journal, reinstall)


def find_zebra(configured: str | None) -> Zebra:
    """zebra's client socket, and its release as the vty socket in the same directory gives it."""
    paths = [configured] if configured else list(vty.sockets("zebra", "zserv.api"))
    failure = ZapiError if processes.sockets("/zebra.vty") else NoZebraError
    if not paths:
        raise failure("no zebra listens in this network namespace; is it running?")
    for path in paths:
        show = partial(vty.show_at, str(Path(path).parent / "zebra.vty"))
        if version := show("show version"):
            return Zebra(path, dialect_of(version), show)
    raise failure(
        f"cannot ask zebra for its release at {Path(paths[0]).parent / 'zebra.vty'}; check that "
        "zebra runs, that the sidecar is in group frrvty, and fib.zebra_socket"
    )


def claims_of(fib: FibSettings) -> list[str]:
    """What only one sidecar may own: two that share it would keep removing each other's routes."""
    if fib.backend == "none":
        return []
    kernel = f"protocol {fib.protocol} in table {fib.table}"
    return [kernel, "zebra's routes"] if fib.backend == "zebra" else [kernel]
