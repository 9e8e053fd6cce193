"""The zebra back end: connects to zebra, removes stale routes, and sends the desired ones."""

import asyncio
from collections.abc import Callable, Iterable
from contextlib import suppress
from functools import cache
from typing import NamedTuple

from frr_flexalgo.fib.backend import Backend
from frr_flexalgo.fib.entries import DesiredRoutes, Hops
from frr_flexalgo.fib.zebra import stale_routes, zapi
from frr_flexalgo.fib.zebra.journal import Journal
from frr_flexalgo.fib.zebra.session import Session
from frr_flexalgo.fib.zebra.zapi import Key, NoZebraError, ZapiError
from frr_flexalgo.model.problems import Code, Problem

_RECONNECT_S = 0.5
_ANSWER_S = 2.0
_RETRY_S = 2.0
_FLUSH_S = 5.0
_SWEEP_S = 30.0
_PRUNE_S = 60.0
_NO_BACKUPS = Problem(
    Code.NO_BACKUPS,
    "",
    'zebra puts no backup routes into the kernel, so "protection" has no effect; '
    'set fib.backend = "netlink" to have them',
)


class Zebra(NamedTuple):
    """A running zebra: the path of its ZAPI socket, its dialect, and access to its vty."""

    socket: str
    dialect: zapi.Dialect
    show: stale_routes.Show


class ZebraBackend(Backend):
    """Installs routes through zebra, over a connection that `maintain` keeps open.

    `locate` finds zebra; it may block, and raises ZapiError if there is none to talk to.
    `on_change` is called when `forwarding` has changed.
    """

    def __init__(
        self,
        locate: Callable[[], Zebra],
        table: int,
        journal: Journal,
        on_change: Callable[[], None],
    ) -> None:
        super().__init__()
        self.forwarding = False
        self._on_change = on_change
        self._locate = locate
        self._table = table
        self._journal = journal
        self._wanted: dict[Key, Hops] = {}
        self._applied = False
        self._backups_wanted = False
        self._session: Session | None = None
        self._removed = 0
        self._why_unavailable = "zebra does not answer"
        self._send_needed = asyncio.Event()
        self._first_attempt_done = asyncio.Event()

    def apply(self, wanted: DesiredRoutes, *, verify: bool) -> None:
        """Send zebra what has changed, or keep it until zebra can take it.

        Even `verify` does not read the kernel: zebra repairs its own routes and reports each flap.
        """
        tables = ((False, wanted.primary), (True, wanted.rpf))
        if wanted.update.full or verify or not self._applied:
            given = {Key(p, multicast): h for multicast, t in tables for p, h in t.items()}
            keys: Iterable[Key] = given.keys() | self._wanted.keys()
            self._wanted = given
        else:
            keys = [Key(p, multicast) for multicast, _ in tables for p in wanted.update.prefixes]
            for key in keys:
                if hops := (wanted.rpf if key.multicast else wanted.primary).get(key.prefix):
                    self._wanted[key] = hops
                else:
                    self._wanted.pop(key, None)
        if session := self._session:
            for key in keys:
                differs = self._wanted.get(key) != session.sent.get(key)
                (session.dirty.add if differs else session.dirty.discard)(key)
        self._applied, self._backups_wanted = True, bool(wanted.backup)
        self._send()

    async def maintain(self) -> None:
        """Connect to zebra, and reconnect whenever the connection is lost, until cancelled."""
        while True:
            path = "its socket"
            try:
                zebra = await asyncio.to_thread(self._locate)
                path = zebra.socket
                await self._run_session(zebra, *await asyncio.open_unix_connection(path))
                self._set_unavailable("zebra closed the connection")
            except ZapiError as error:
                self._set_unavailable(str(error))
            except PermissionError:
                self._set_unavailable(
                    f"zebra opens {path} to its own user only; run the sidecar as user frr"
                )
            except OSError as error:
                self._set_unavailable(f"cannot reach zebra at {path}: {error.strerror or error}")
            await asyncio.sleep(_RECONNECT_S)

    async def flush(self) -> None:
        with suppress(OSError, ZapiError):
            await self._flush(_FLUSH_S)

    async def clear(self) -> int:
        """Remove every route in the journal, whether or not zebra runs. Raises ZapiError.

        Returns how many routes left the kernel. Do not call this while `maintain` runs.
        """
        if self._journal.keys:
            self.apply(DesiredRoutes(), verify=True)
            maintaining = asyncio.create_task(self.maintain())
            try:
                await self._first_attempt_done.wait()
                await self._flush(_SWEEP_S)
            except TimeoutError:
                raise ZapiError("zebra does not answer") from None
            finally:
                maintaining.cancel()
                await asyncio.wait([maintaining])
        self._journal.forget(set(self._journal.keys))
        return self._removed

    def close(self) -> None:
        if self._session:
            self._session.writer.transport.abort()
            self._session = None

    async def _flush(self, limit_s: float) -> None:
        if (session := self._session) and session.swept:
            # Hanging up would remove only unicast routes, so wait for the deletions.
            async with asyncio.timeout(limit_s):
                await session.writer.drain()
                self._send()
                await session.wait_until_processed()
        elif not self._wanted:
            try:
                await asyncio.to_thread(self._locate)
            except NoZebraError:
                await self._sweep(None)
            else:
                raise ZapiError(self._why_unavailable)

    def _set_unavailable(self, why: str) -> None:
        self._why_unavailable = why
        self.installed = {}
        self.problems = [
            Problem(Code.FIB_UNAVAILABLE, "", f"not taking part in the ip dataplane: {why}")
        ]
        self._set_forwarding(False)

    def _set_forwarding(self, forwarding: bool) -> None:
        self._first_attempt_done.set()
        if forwarding != self.forwarding:
            self.forwarding = forwarding
            self._on_change()

    async def _run_session(
        self, zebra: Zebra, reader: asyncio.StreamReader, writer: asyncio.StreamWriter
    ) -> None:
        """Send the hello, and handle zebra's messages until the connection ends."""
        session = self._session = Session(zebra.dialect, writer, self._journal)
        messages = zapi.Reader(zebra.dialect)
        hello_timer = asyncio.get_running_loop().call_later(
            _ANSWER_S, self._set_unavailable, "zebra does not answer"
        )
        writer.transport.set_write_buffer_limits(0)
        writer.write(zapi.hello(zebra.dialect))
        jobs = (self._catch_up(session), self._sweep_and_prune(session, zebra))
        tasks = [asyncio.create_task(job) for job in jobs]
        try:
            while data := await reader.read(1 << 16):
                before = session.max_paths, len(session.refused)
                for event in messages.feed(data):
                    session.handle(event)
                if session.max_paths:
                    hello_timer.cancel()
                # Most messages only confirm a route, and need no call of `_send`.
                if session.refused or session.interfaces_up or before != (session.max_paths, 0):
                    self._send_needed.set()
        finally:
            hello_timer.cancel()
            for task in tasks:
                task.cancel()
            self.close()

    async def _sweep_and_prune(self, session: Session, zebra: Zebra) -> None:
        """Remove the routes of earlier sessions, then prune the journal at intervals."""
        await session.answered.wait()
        while not session.swept:
            try:
                await self._sweep((session, zebra.show))
                session.swept = True
            except (ZapiError, OSError) as error:
                why = getattr(error, "strerror", None) or str(error) or "zebra does not answer"
                self._set_unavailable(f"cannot remove the routes that an earlier zebra left: {why}")
                await asyncio.sleep(_RETRY_S)
        # The journal now holds only multicast routes, which zebra keeps between sessions.
        # Empty next hops equal no desired ones, so each route is replaced or removed.
        session.sent = dict.fromkeys(self._journal.keys, frozenset())
        session.dirty = session.sent.keys() | self._wanted.keys()
        self._send()
        withdrawn: set[Key] = set()
        while True:
            await asyncio.sleep(_PRUNE_S)
            # zebra may still be installing a withdrawn route, so forget it only a round later.
            if (withdrawn or self._journal.problem) and not session.backlog:
                with suppress(OSError):
                    in_kernel = await asyncio.to_thread(stale_routes.in_kernel, self._table)
                    self._journal.forget(
                        key
                        for key in withdrawn
                        if key not in session.sent and key.prefix not in in_kernel
                    )
            withdrawn = self._journal.keys.difference(session.sent)

    async def _sweep(self, running: tuple[Session, stale_routes.Show] | None) -> None:
        """Remove the unicast routes of the journal from zebra, if one runs, and from the kernel.

        Asking zebra is not enough. Its start-up sweep can free the next-hop groups of routes that
        it has not yet read from the kernel, and then it never learns of those routes.
        """
        journal = self._journal
        unicast = [key for key in journal.keys if not key.multicast]
        if ours := {key.prefix for key in unicast}:
            in_kernel = await asyncio.to_thread(stale_routes.in_kernel, journal.table)
            in_journal = cache(lambda hops: stale_routes.are_among(hops, journal.hops))
            ours -= {prefix for prefix, hops in in_kernel.items() if not in_journal(hops)}
            if running:
                session, show = running
                ours -= await asyncio.to_thread(stale_routes.sharpd_prefixes, show, journal.table)
                session.delete_self_routes(ours)
                async with asyncio.timeout(_SWEEP_S):
                    await session.wait_until_processed()
            # The dump may have skipped routes, so delete also those that it did not show.
            removed = await asyncio.to_thread(stale_routes.remove_from_kernel, journal.table, ours)
            self._removed += len(removed | (ours & in_kernel.keys()))
        journal.table = self._table
        journal.forget(unicast if running else set(journal.keys))

    async def _catch_up(self, session: Session) -> None:
        """Send changes held back while zebra was slow, and retry refused routes at intervals."""
        now = asyncio.get_running_loop().time
        retry_at = now()
        with suppress(OSError):  # `_run_session` sees the same error and reports it.
            while True:
                if not session.refused:
                    await self._send_needed.wait()
                    retry_at = now() + _RETRY_S
                with suppress(TimeoutError):
                    async with asyncio.timeout_at(retry_at):
                        await self._send_needed.wait()
                await session.writer.drain()
                self._send_needed.clear()
                if now() >= retry_at:
                    session.retry = True
                    retry_at = now() + _RETRY_S
                self._send()

    def _send(self) -> None:
        """Send the pending changes if zebra can take them, and update the reported state."""
        session = self._session
        if session is None or not session.swept or session.writer.is_closing():
            return
        # While zebra is not reading, changes merge in `_wanted` and do not pile up as bytes.
        held_back = session.backlog > 0
        if self._applied and not held_back:
            session.send(self._wanted)
        if session.backlog:
            self._send_needed.set()
        self._set_forwarding(True)
        self.installed = session.installed
        self.limits = [_NO_BACKUPS] if self._backups_wanted else []
        self.limits += filter(None, [self._journal.problem])
        self.problems = (
            [Problem(Code.FIB_SLOW, "", "zebra is slow to take routes")] if held_back else []
        )
        for multicast, kind in ((False, "route"), (True, "multicast route")):
            if prefixes := [key.prefix for key in session.refused if key.multicast == multicast]:
                more = f" and {len(prefixes) - 1} more" if len(prefixes) > 1 else ""
                self.problems.append(
                    Problem(
                        Code.ROUTE_REFUSED,
                        str(min(prefixes)),
                        f"zebra refuses the {kind} to {min(prefixes)}{more}: a route map "
                        "denies it, no next hop is usable, or the kernel refused; zebra's log "
                        "says which",
                    )
                )
