"""One connection to zebra: the routes sent over it, and zebra's answers."""

import asyncio
from collections.abc import Iterable
from functools import cache
from ipaddress import ip_address

from frr_flexalgo.fib.zebra import zapi
from frr_flexalgo.fib.zebra.journal import Journal
from frr_flexalgo.fib.zebra.zapi import Key
from frr_flexalgo.model.prefix import Prefix
from frr_flexalgo.model.tables import ALGORITHMS, MULTICAST, TableId
from frr_flexalgo.rib.state import Hop, Hops

_PROBE = Key(Prefix(6, 0, 128), multicast=False)
_UNUSABLE_HOP = zapi.next_hops([Hop(2**31 - 1, ip_address("fe80::1"))], 1)
"""A next hop on an interface that does not exist, so that zebra always refuses the probe route."""
_QUIET_S = 1.0
"""How long zebra must be silent before a change that it has not answered is sent again."""


class Session:
    """The state of one connection to zebra."""

    def __init__(
        self, dialect: zapi.Dialect, writer: asyncio.StreamWriter, journal: Journal
    ) -> None:
        self.writer = writer
        self.max_paths = 0
        """zebra's ECMP limit; 0 until it has answered the hello."""
        self.ready = False
        """Whether routes may be sent: `sent` has all that zebra may hold from earlier sessions."""
        self.routes_sent = asyncio.Event()
        self.sent: dict[Key, Hops] = {}
        self.installed: dict[TableId, dict[Prefix, Hops]] = {ALGORITHMS: {}, MULTICAST: {}}
        self.dirty: set[Key] = set()
        """The only keys under which `sent` may differ from the desired routes."""
        self.refused: set[Key] = set()
        self.interfaces_up: set[int] = set()
        """The interfaces that have come up since the last `send`, by index."""
        self.retry = False
        """Whether the next `send` offers the refused routes again."""
        self.answered = asyncio.Event()
        self._probed = asyncio.Event()
        self._probing = asyncio.Lock()
        self._unanswered: dict[tuple[Key, int], bytes | None] = {}
        """The last change to each route of each instance, in order, if zebra may have lost it."""
        self._quiet = True
        self._stale_time_s: int | None = None
        self._stale_time_told = False
        self._dialect = dialect
        self._journal = journal

    @property
    def backlog(self) -> int:
        """The number of bytes written that the socket has not yet taken."""
        return self.writer.transport.get_write_buffer_size()

    def handle(self, event: zapi.Event) -> None:
        if isinstance(event, zapi.RouteNotification):
            self._quiet = False
            # A deletion gets no sure answer, so this one is for an earlier change.
            if self._unanswered.get(route := (event.key, self._journal.instance)):
                del self._unanswered[route]
        match event:
            case zapi.Capabilities(max_paths):
                self.max_paths = max_paths
                self.answered.set()
            case zapi.RouteNotification(key) if key == _PROBE:
                self._probed.set()
            case zapi.RouteNotification(key, refused):
                self._record_outcome(key, refused=refused and key in self.sent)
            case zapi.InterfaceUp(ifindex):
                # After a flap too short to change the desired routes, the kernel has dropped
                # them, and zebra waits for their owner to send them again.
                self.interfaces_up.add(ifindex)

    def delete(self, prefixes: Iterable[Prefix], instance: int) -> None:
        """Delete unicast routes that this session did not send."""
        self._write(((Key(prefix, False), None) for prefix in prefixes), instance)

    def set_graceful_restart(self, stale_time_s: int | None) -> None:
        """Say how long the unicast routes outlast this session; with None, they do not.

        The first call always tells zebra, since a session inherits the choice of the last one.
        """
        if stale_time_s != self._stale_time_s or not self._stale_time_told:
            self._stale_time_s, self._stale_time_told = stale_time_s, True
            self.writer.write(zapi.graceful_restart(self._dialect, stale_time_s))

    async def complete_restart(self) -> None:
        """Tell zebra when it has the routes again.

        zebra 8.4 then removes every older route at once, even if its replacement is in the queue.
        """
        await self.routes_sent.wait()
        await self.wait_until_processed()
        if self._stale_time_s is not None:
            self.writer.write(zapi.restart_complete(self._dialect, self._stale_time_s))

    async def wait_until_processed(self) -> None:
        """Wait until zebra has processed every message sent so far.

        zebra answers a hello while routes still wait in its queue, and from 10.2 discards those
        when their client hangs up. So this sends a probe route, whose refusal comes only once it
        has passed through that queue.
        """
        async with self._probing:
            self._probed.clear()
            self._write([(_PROBE, _UNUSABLE_HOP)])
            try:
                await self._probed.wait()
            finally:
                self._write([(_PROBE, None)])

    async def repeat_unanswered(self) -> None:
        """Send once more each change that zebra may have discarded, until cancelled.

        Some changes are never answered, so only a probe is repeated until it is.
        """
        probe = _PROBE, self._journal.instance
        while self._dialect.discards_queued_routes:
            self._quiet = True
            await asyncio.sleep(_QUIET_S)
            if self._unanswered and self._quiet and not (self.backlog or self.writer.is_closing()):
                changes = self._unanswered
                self._unanswered = {probe: _UNUSABLE_HOP} if changes.get(probe) else {}
                self._transmit(changes)

    def send(self, wanted: dict[Key, Hops]) -> None:
        """Send the dirty routes that differ from `wanted`, and those due to be sent again."""
        changes = {
            key: hops for key in self.dirty if (hops := wanted.get(key)) != self.sent.get(key)
        }
        again = set(self.refused) if self.retry else set()
        if self.interfaces_up:
            flapped = cache(lambda hops: any(hop.ifindex in self.interfaces_up for hop in hops))
            again.update(key for key, hops in self.sent.items() if flapped(hops))
        self._journal.record({key: hops for key, hops in changes.items() if hops})
        for key, hops in changes.items():
            if hops:
                self.sent[key] = hops
            else:
                del self.sent[key]
            self._record_outcome(key, refused=False)
        # FRR 8 reports a multicast route only if it fails, so assume that a retry succeeds.
        for key in again:
            if key.multicast:
                self._record_outcome(key, refused=False)
        changes |= {key: self.sent.get(key) for key in again}
        encode = cache(lambda hops: zapi.next_hops(hops, self.max_paths))
        self._write((key, encode(hops) if hops else None) for key, hops in changes.items())
        self.dirty, self.interfaces_up, self.retry = set(), set(), False
        self.routes_sent.set()

    def _record_outcome(self, key: Key, *, refused: bool) -> None:
        (self.refused.add if refused else self.refused.discard)(key)
        installed = self.installed[MULTICAST if key.multicast else ALGORITHMS]
        if refused or key not in self.sent:
            installed.pop(key.prefix, None)
        else:
            installed[key.prefix] = self.sent[key]

    def _write(
        self, routes: Iterable[tuple[Key, bytes | None]], instance: int | None = None
    ) -> None:
        instance = self._journal.instance if instance is None else instance
        changes = {(key, instance): hops for key, hops in routes}
        if changes and self._dialect.discards_queued_routes:
            for route in changes.keys() & self._unanswered.keys():
                del self._unanswered[route]
            self._unanswered |= changes
            self._quiet = False
        self._transmit(changes)

    def _transmit(self, changes: dict[tuple[Key, int], bytes | None]) -> None:
        dialect, table = self._dialect, self._journal.table
        self.writer.write(
            b"".join(
                zapi.route(dialect, key, table, hops, instance)
                for (key, instance), hops in changes.items()
            )
        )
