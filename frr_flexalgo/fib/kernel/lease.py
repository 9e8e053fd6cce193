"""Keeps the kernel steering for as long as other routers may rely on that, and no longer."""

import asyncio
import threading
import time
from contextlib import closing
from math import inf
from typing import NamedTuple

from frr_flexalgo.fib.kernel.classifier import LEASE
from frr_flexalgo.fib.kernel.nftables import Transactions

_TIMEOUT_S = 5


class Term(NamedTuple):
    """What a renewal writes."""

    table: str
    versions: tuple[int, ...]
    seconds: float


class Lease:
    """Renews the classifier's lease on a thread, since a transaction may wait for another's.

    `extend` may be called from any thread. So whatever promises other routers one more hold time
    can keep the kernel to that promise, even while the event loop stands still.
    """

    def __init__(self) -> None:
        self.term: Term | None = None
        """None while there is nothing to renew."""
        self.renewed_at = -inf
        self._failures = 0
        self._last_error: str | None = None
        self._began_at = inf
        self._wanted = threading.Event()
        self._is_open = False

    def extend(self) -> None:
        self._wanted.set()

    def excuse_failures(self) -> None:
        """The table is being written again, as after a flush."""
        self._failures = 0

    @property
    def error(self) -> str | None:
        """Why the lease cannot be renewed. A single failure does not count."""
        if time.monotonic() > self._began_at + _TIMEOUT_S:
            return "another program's transaction does not end"
        return self._last_error if self._failures > 1 else None

    async def maintain(self) -> None:
        """Answer each `extend`, until cancelled."""
        self._is_open = True
        threading.Thread(target=self._run, name="lease", daemon=True).start()
        try:
            await asyncio.Future()
        finally:
            self._is_open = False
            self._wanted.set()

    def _run(self) -> None:
        with closing(Transactions()) as transactions:
            while self._wanted.wait() and self._is_open:
                self._wanted.clear()
                if term := self.term:
                    self._renew(transactions, term)

    def _renew(self, transactions: Transactions, term: Term) -> None:
        self._began_at = time.monotonic()
        try:
            transactions.fill(term.table, LEASE, term.versions, term.seconds)
        except OSError as error:
            self._last_error = error.strerror
            self._failures += 1
        else:
            self.renewed_at, self._failures = self._began_at, 0
        self._began_at = inf
