"""Removing all that a sidecar has made, at its stop or by `cleanup` after it.

A stop removes only what is this sidecar's, and so does `cleanup` while the other sidecar of a
dual-stack router runs. With both stopped, `cleanup` removes the links and kernel state of both, but
only this one's files and zebra routes.
"""

import asyncio
import errno
import socket
from collections.abc import Iterable
from contextlib import ExitStack, closing
from dataclasses import replace
from pathlib import Path

from frr_flexalgo.daemon.measurement_file import MeasurementFile
from frr_flexalgo.daemon.zebra import journal_path, zebra_backend
from frr_flexalgo.fib.dataplane import Dataplane, claims_of, kernel_claim, uses_zebra, zebra_claim
from frr_flexalgo.fib.kernel.reconciler import Reconciler
from frr_flexalgo.fib.zebra.zapi import ZapiError
from frr_flexalgo.host import HostError
from frr_flexalgo.host.attachment import NO_PRIVILEGES, claim
from frr_flexalgo.host.link_requests import delete_link
from frr_flexalgo.host.veth import companion_links
from frr_flexalgo.model.settings import IP_VERSIONS, Settings


async def tear_down(settings: Settings, links: Iterable[str], dataplane: Dataplane) -> list[str]:
    """Remove these companion links, the dataplane's state and the files, and name what went.

    The links go first, so that the other routers move away before the routes go. Raises HostError.
    """
    removed = []
    MeasurementFile(settings).write({})
    try:
        for name in sorted(set(links).intersection(companion_links())):
            delete_link(name)
            removed.append(name)
        removed += await dataplane.clear()
    except OSError as error:
        raise HostError(NO_PRIVILEGES if error.errno == errno.EPERM else error.strerror) from None
    except ZapiError as error:
        raise HostError(f"cannot remove the routes that were given to zebra: {error}") from None
    return removed


def clean_up(settings: Settings) -> list[str]:
    """Tear down what a sidecar that no longer runs has left, and its API socket."""
    return asyncio.run(_clean_up(settings)) + _remove_socket(settings.api.listen.path)


async def _clean_up(settings: Settings) -> list[str]:
    if settings.fib.backend == "none":  # An earlier run may have had another.
        settings = replace(settings, fib=replace(settings.fib, backend="netlink"))
    fib, links = settings.fib, list(settings.igp.companion_links)
    with ExitStack() as stack:
        own = (*(f"the link {name}" for name in links), *claims_of(settings))
        if not all(_try_to_claim(stack, resource) for resource in own):
            raise HostError("a sidecar is running here; stop it first")
        versions = IP_VERSIONS[settings.igp.protocol]
        others = {f"the link {name}": name for name in companion_links() if name not in links}
        free = [name for resource, name in others.items() if _try_to_claim(stack, resource)]
        families = (kernel_claim(fib, version) for version in (4, 6) if version not in versions)
        if len(free) == len(others) and all(_try_to_claim(stack, one) for one in families):
            versions = (4, 6)
        # A sidecar that gives zebra nothing may share its instance with a running one that does.
        may_use_zebra = uses_zebra(settings) or _try_to_claim(stack, zebra_claim(settings))
        zebra = None
        if may_use_zebra and (fib.backend == "zebra" or journal_path(settings).exists()):
            zebra = zebra_backend(settings, lambda: None)
        kernel = Reconciler(fib, versions, lambda: None, lambda: None)
        with closing(Dataplane(kernel, zebra, fib)) as dataplane:
            return await tear_down(settings, links + free, dataplane)


def _try_to_claim(stack: ExitStack, resource: str) -> bool:
    try:
        stack.enter_context(claim(resource))
    except HostError:
        return False
    return True


def _remove_socket(path: str | None) -> list[str]:
    with socket.socket(socket.AF_UNIX) as probe:
        if not path or not Path(path).is_socket() or probe.connect_ex(path) != errno.ECONNREFUSED:
            return []
    Path(path).unlink()
    return [path]
