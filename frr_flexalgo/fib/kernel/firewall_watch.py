"""Reads other programs' tables in nftables on a thread, when they have changed."""

import asyncio
import json
import os
import time
from collections.abc import Callable, Sequence
from math import inf
from typing import NamedTuple

from frr_flexalgo.fib.kernel.firewall import Firewall, needs_text
from frr_flexalgo.fib.kernel.nftables import Nftables, run_nft

_REST_PER_READING = 20
"""The next reading waits this many times the CPU time of the last, which may also have waited."""
_RETRY_S = 10


class Verdict(NamedTuple):
    """The chains that matter to steering, by name."""

    strict_filter: str | None = None
    tracking: str | None = None


class FirewallWatch:
    """`on_verdict` is called each time that a reading has ended."""

    def __init__(
        self, nftables: Nftables, versions: Sequence[int], on_verdict: Callable[[], None]
    ) -> None:
        self.verdict: Verdict | None = None
        """None until the first reading has ended."""
        self._nftables, self._versions, self._on_verdict = nftables, versions, on_verdict
        self._now = asyncio.get_running_loop().time
        self._firewall = Firewall()
        self._interfaces: Sequence[str] = ()
        self._changes_read: int | None = None
        self._next_reading = -inf
        self._reader: asyncio.Task[None] | None = None

    def stop(self) -> None:
        """Forget all, until the next `look`."""
        if self._reader:
            self._reader.cancel()
        self.verdict = self._reader = self._changes_read = None
        self._firewall, self._next_reading = Firewall(), -inf

    def look(self, interfaces: Sequence[str]) -> None:
        """Begin a new judgement, if the ruleset or the IGP's interfaces have changed."""
        self._nftables.listen()
        changes = self._nftables.foreign_changes
        reads = changes != self._changes_read and self._now() >= self._next_reading
        if self._reader is None and (reads or interfaces != self._interfaces):
            self._interfaces = interfaces
            if reads:
                self._changes_read = changes
            self._reader = asyncio.create_task(self._judge(reads=reads))

    async def _judge(self, *, reads: bool) -> None:
        try:
            self._firewall, self.verdict, cpu_s = await asyncio.to_thread(
                _judged, None if reads else self._firewall, self._versions, self._interfaces
            )
            rest_s = cpu_s * _REST_PER_READING
        except (OSError, ValueError, LookupError, TypeError, AttributeError):
            # An `nft` that does not work at all shows when the classifier is written. And a listing
            # in a form that is not known here is no reason to stop steering.
            self.verdict, self._changes_read = self.verdict or Verdict(), None
            rest_s = _RETRY_S
        self._next_reading = max(self._next_reading, self._now() + rest_s)
        self._reader = None
        self._on_verdict()


def _read() -> Firewall:
    listing = run_nft("-j", "-t", "list", "ruleset")
    text = run_nft("-a", "-t", "list", "ruleset") if needs_text(listing) else ""
    return Firewall(json.loads(listing)["nftables"], text)


def _judged(
    known: Firewall | None, versions: Sequence[int], interfaces: Sequence[str]
) -> tuple[Firewall, Verdict, float]:
    """The firewall, which is read unless it is known, its verdict, and the CPU time of both."""
    began = _cpu_s()
    firewall = known or _read()
    verdict = Verdict(
        firewall.strict_filter(versions, interfaces), firewall.tracking(versions, interfaces)
    )
    return firewall, verdict, _cpu_s() - began


def _cpu_s() -> float:
    """Of this thread, and of `nft` and any other child that has ended."""
    times = os.times()
    return time.thread_time() + times.children_user + times.children_system
