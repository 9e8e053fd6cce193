"""Removing what outlives a sidecar on purpose, or was left by one that was killed.

While the other sidecar of a dual-stack router runs, only what belongs to this file's sidecar goes.
With both stopped, the links and kernel state of both go, but only this one's socket and zebra
routes.
"""

import asyncio
import errno
import os
import socket
from contextlib import ExitStack, closing
from dataclasses import replace
from pathlib import Path

from pyroute2 import AsyncIPRoute
from pyroute2.netlink.exceptions import NetlinkError

from frr_flexalgo.daemon.backends import (
    claims_of,
    journal_path,
    kernel_claim,
    uses_zebra,
    zebra_backend,
    zebra_claim,
)
from frr_flexalgo.daemon.measurement_file import MeasurementFile
from frr_flexalgo.fib.kernel.addresses import LocalAddresses
from frr_flexalgo.fib.kernel.backend import KernelBackend
from frr_flexalgo.fib.kernel.sockets import RouteSocket
from frr_flexalgo.fib.kernel.tunnels import remove_tunnels
from frr_flexalgo.fib.zebra.zapi import ZapiError
from frr_flexalgo.host import HostError
from frr_flexalgo.host.attachment import NO_PRIVILEGES, claim
from frr_flexalgo.host.veth import companion_links
from frr_flexalgo.model.settings import IP_VERSIONS, Settings
from frr_flexalgo.rib.state import TUNNEL_DEVICE


def clean_up(settings: Settings) -> list[str]:
    """Remove the links, routes, tunnels and API socket, and return their names."""
    try:
        return asyncio.run(_clean_up(settings))
    except (NetlinkError, OSError) as error:
        code = error.code if isinstance(error, NetlinkError) else error.errno or 0
        raise HostError(NO_PRIVILEGES if code == errno.EPERM else os.strerror(code)) from None


async def _clean_up(settings: Settings) -> list[str]:
    fib, removed = settings.fib, []
    if fib.backend == "none":  # An earlier run may have had another.
        fib = replace(fib, backend="netlink")
    with ExitStack() as stack:
        async with AsyncIPRoute() as netlink:
            try:
                own_links = (f"the link {name}" for name in settings.igp.companion_links)
                for owner in (*own_links, *claims_of(replace(settings, fib=fib))):
                    stack.enter_context(claim(owner))
            except HostError:
                raise HostError("a sidecar is running here; stop it first") from None
            links, versions = [], IP_VERSIONS[settings.igp.protocol]
            others_claims = (kernel_claim(fib, v) for v in (4, 6) if v not in versions)
            alone = all(_try_to_claim(stack, resource) for resource in others_claims)
            for name in companion_links():
                if name in settings.igp.companion_links or _try_to_claim(stack, f"the link {name}"):
                    links.append(name)
                else:
                    alone = False
            if alone:  # Otherwise the other sidecar of a dual-stack router keeps what it has.
                versions = (4, 6)
            # The links first, so that the other routers move away before the routes go.
            for name in links:
                await netlink.link("del", ifname=name)
                removed.append(name)
        kernel = stack.enter_context(
            closing(KernelBackend(fib.table, fib.protocol, lambda: None, versions=versions))
        )
        had_rules = kernel.steering.has_rules()
        count = kernel.clear()
        if kernel.problems:
            raise HostError(kernel.problems[0].text)
        others = [TUNNEL_DEVICE] if await remove_tunnels() else []
        others += ["the rules for steering"] if had_rules else []
        addresses = LocalAddresses(
            stack.enter_context(closing(RouteSocket())), fib.protocol, versions
        )
        if addresses.remove():
            others.append(addresses.name)
        MeasurementFile(settings).write({})
        others += _remove_socket(settings.api.listen.path)
        # A sidecar that gives zebra nothing may share its instance with a running one that does.
        if uses_zebra(settings) or _try_to_claim(stack, zebra_claim(settings)):
            count += await _clear_zebra(settings)
        if count:
            removed.append(f"{count} routes")
        return removed + others


def _try_to_claim(stack: ExitStack, resource: str) -> bool:
    try:
        stack.enter_context(claim(resource))
    except HostError:
        return False
    return True


async def _clear_zebra(settings: Settings) -> int:
    """Remove the routes given to zebra. Without a journal it is only possible that it has any."""
    recorded = journal_path(settings).exists()
    if recorded or settings.fib.backend == "zebra":
        try:
            return await zebra_backend(settings, lambda: None).clear()
        except ZapiError as error:
            if recorded:
                text = f"cannot remove the routes that were given to zebra: {error}"
                raise HostError(text) from None
    return 0


def _remove_socket(path: str | None) -> list[str]:
    with socket.socket(socket.AF_UNIX) as probe:
        if not path or not Path(path).is_socket() or probe.connect_ex(path) != errno.ECONNREFUSED:
            return []
    Path(path).unlink()
    return [path]
