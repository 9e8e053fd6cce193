"""Telling systemd how the service is doing, by sd_notify(3). Without systemd nothing is sent."""

import asyncio
import os
import socket
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress

from frr_flexalgo.model.results import Status

_LONGEST_GAP_S = 5.0


def notify(*lines: str) -> None:
    if address := os.environ.get("NOTIFY_SOCKET"):
        with suppress(OSError), socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as manager:
            target = f"\0{address[1:]}" if address.startswith("@") else address
            manager.sendto("\n".join(lines).encode(), socket.MSG_DONTWAIT, target)


@contextmanager
def reloading() -> Iterator[None]:
    notify("RELOADING=1", f"MONOTONIC_USEC={time.monotonic_ns() // 1000}")
    try:
        yield
    finally:
        notify("READY=1")


async def keep_informed(status: Callable[[], Status]) -> None:
    """Report readiness at once, since the host may start later, and then feed the watchdog.

    The pings come from the event loop that routes, so they stop if it hangs.
    """
    notify("READY=1")
    watchdog = os.environ.get("WATCHDOG_USEC", "")
    gap_s = min(_LONGEST_GAP_S, int(watchdog) / 3e6) if watchdog.isdecimal() else 0
    while os.environ.get("NOTIFY_SOCKET"):
        now = status()
        state = "synced" if now.synced else "not synced"
        notify(
            "WATCHDOG=1",
            f"STATUS={state}; routes: {now.routes_installed}; problems: {len(now.problems)}",
        )
        await asyncio.sleep(gap_s or _LONGEST_GAP_S)
