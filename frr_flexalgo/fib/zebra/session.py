"""One connection to zebra: what it has been sent, and what it made of that."""

import asyncio
from collections.abc import Iterable
from functools import cache
from ipaddress import ip_address

from frr_flexalgo.fib.entries import Entries, Hop, Hops
from frr_flexalgo.fib.zebra import zapi
from frr_flexalgo.fib.zebra.journal import Journal
from frr_flexalgo.fib.zebra.zapi import Key
from frr_flexalgo.model.prefix import Prefix

_PROBE = Key(Prefix(6, 0, 128), multicast=False)
_NOWHERE = zapi.next_hops([Hop(2**31 - 1, ip_address("fe80::1"))], 1)


class Session:
    """zebra drops a client's unicast routes when it hangs up, so each session starts empty."""

    def __init__(
        self, dialect: zapi.Dialect, writer: asyncio.StreamWriter, journal: Journal
    ) -> None:
        self.writer = writer
        self.max_paths = 0
        """0 until zebra has answered the hello."""
        self.swept = False
        """Whether the routes of earlier sessions are gone. Nothing is sent before."""
        self.sent: dict[Key, Hops] = {}
        self.installed: Entries = {}
        self.dirty: set[Key] = set()
        """The only keys under which `sent` may differ from what is wanted."""
        self.refused: set[Key] = set()
        self.revived: set[int] = set()
        self.retry = False
        self.answered = asyncio.Event()
        self._probed = asyncio.Event()
        self._dialect = dialect
        self._journal = journal

    @property
    def backlog(self) -> int:
        return self.writer.transport.get_write_buffer_size()

    def handle(self, event: zapi.Event) -> None:
        match event:
            case zapi.Welcome(max_paths):
                self.max_paths = max_paths
                self.answered.set()
            case zapi.Verdict(key) if key == _PROBE:
                self._probed.set()
            case zapi.Verdict(key, refused):
                self._note(key, refused=refused and key in self.sent)
            case zapi.Revived(ifindex):
                # After a flap too short to change what is wanted, the kernel has dropped the
                # routes, and zebra waits for their owner to send them again.
                self.revived.add(ifindex)

    def disown(self, prefixes: Iterable[Prefix]) -> None:
        """A new zebra reads our old routes from the kernel as instance 0, and prefers them."""
        self._write(((Key(prefix, False), None) for prefix in prefixes), instance=0)

    async def settle(self) -> None:
        """Wait until zebra has acted on all that was sent.

        It answers a hello while routes still wait in its queue, and 10.3 discards those when
        their client hangs up. The refusal of a route comes from the far end of that queue.
        """
        if self._dialect.tells_of_routes:
            self._probed.clear()
            self._write([(_PROBE, _NOWHERE)])
            try:
                await self._probed.wait()
            finally:
                self._write([(_PROBE, None)])
        else:
            self.answered.clear()
            self.writer.write(zapi.hello(self._dialect))
            await self.answered.wait()

    def send(self, wanted: dict[Key, Hops]) -> None:
        changes = {
            key: hops for key in self.dirty if (hops := wanted.get(key)) != self.sent.get(key)
        }
        again = set(self.refused) if self.retry else set()
        if self.revived:
            flapped = cache(lambda hops: any(hop.ifindex in self.revived for hop in hops))
            again.update(key for key, hops in self.sent.items() if flapped(hops))
        self._journal.record({key: hops for key, hops in changes.items() if hops})
        for key, hops in changes.items():
            if hops:
                self.sent[key] = hops
            else:
                del self.sent[key]
            self._note(key, refused=False)
        # FRR 8 tells of a multicast route only if it fails, so there no news is good news.
        self.refused -= {key for key in again if key.multicast}
        changes |= {key: self.sent.get(key) for key in again}
        encode = cache(lambda hops: zapi.next_hops(hops, self.max_paths))
        self._write((key, encode(hops) if hops else None) for key, hops in changes.items())
        self.dirty, self.revived, self.retry = set(), set(), False

    def _note(self, key: Key, *, refused: bool) -> None:
        (self.refused.add if refused else self.refused.discard)(key)
        if key.multicast:
            return
        if refused or key not in self.sent:
            self.installed.pop(key.prefix, None)
        else:
            self.installed[key.prefix] = self.sent[key]

    def _write(
        self, routes: Iterable[tuple[Key, bytes | None]], instance: int = zapi.INSTANCE
    ) -> None:
        table = self._journal.table
        self.writer.write(
            b"".join(zapi.route(self._dialect, key, table, hops, instance) for key, hops in routes)
        )
