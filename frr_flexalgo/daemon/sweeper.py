"""A process that outlives the sidecar, to remove its routes from zebra if no other comes.

zebra cannot be left to do it. Its stale timer skips the multicast RIB, every table but the main
one, and routes sent in the second of the hang-up. From 9.0 to 10.4 it removes nothing at all
unless the client has returned.
"""

import asyncio
import sys
import time
from contextlib import suppress
from functools import partial
from pathlib import Path

from frr_flexalgo.daemon.zebra import find_zebra
from frr_flexalgo.fib.zebra.backend import ZebraBackend
from frr_flexalgo.fib.zebra.journal import Journal, owner_of
from frr_flexalgo.fib.zebra.zapi import ZapiError
from frr_flexalgo.model.settings import ZEBRA_INSTANCE

_POLL_S = 0.5
_RETRY_S = 5.0
_GIVE_UP_S = 3600.0


def sweep(
    path: Path,
    owner: str,
    stale_time_s: float,
    zebra_socket: str | None,
    instance: int = ZEBRA_INSTANCE,
) -> None:
    """Clear the journal's routes after the stale time. Return as soon as they are not `owner`'s."""
    due_at = time.monotonic() + stale_time_s
    give_up_at = due_at + _GIVE_UP_S
    while owner_of(path) == owner and (now := time.monotonic()) < give_up_at:
        if now >= due_at:
            journal = Journal(path, instance)
            if not journal.lock.take():
                # A live sidecar removes what it does not want. Only one in a restart may fail to.
                if not stale_time_s:
                    return
            elif owner_of(path) == owner:
                locate = partial(find_zebra, zebra_socket)
                with suppress(ZapiError, OSError):
                    asyncio.run(ZebraBackend(locate, journal.table, journal, lambda: None).clear())
            journal.lock.close()
            due_at = time.monotonic() + _RETRY_S
        time.sleep(_POLL_S)


if __name__ == "__main__":
    sys.stdin.read()  # The pipe closes when the sidecar ends, however it ends.
    sweep(Path(sys.argv[1]), sys.argv[2], float(sys.argv[3]), sys.argv[4] or None, int(sys.argv[5]))
