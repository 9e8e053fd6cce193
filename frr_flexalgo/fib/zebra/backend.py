"""The zebra back end: connects to zebra, removes stale routes, and sends the desired ones."""

import asyncio
import secrets
from collections.abc import Callable, Iterator, Mapping
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import NamedTuple

from frr_flexalgo.fib.zebra import stale_routes, zapi
from frr_flexalgo.fib.zebra.journal import Journal
from frr_flexalgo.fib.zebra.session import Session
from frr_flexalgo.fib.zebra.zapi import Key, NoZebraError, ZapiError
from frr_flexalgo.model.prefix import Prefix
from frr_flexalgo.model.problems import Code, Problem
from frr_flexalgo.model.tables import ALGORITHMS, MULTICAST, TableId
from frr_flexalgo.model.text import some_of
from frr_flexalgo.rib.state import DesiredTable, Entries, Hops, Route

_RECONNECT_S = 0.5
_ANSWER_S = 2.0
_CLEANUP_ANSWER_S = 10.0
"""`clear` has only one attempt, so it waits longer for a busy zebra."""
_TURN_POLL_S = 0.05
_RETRY_S = 2.0
_FLUSH_S = 5.0
_SWEEP_S = 30.0
_PRUNE_S = 60.0
_NO_ROUTES = DesiredTable()
_CONNECTING = Problem(Code.FIB_SLOW, "", "zebra has not yet taken the routes")
_NO_BACKUPS = Problem(
    Code.NO_BACKUPS,
    "",
    'zebra puts no backup routes into the kernel, so "protection" has no effect; '
    'set fib.backend = "netlink" to have them',
)
_OLD_PIMD = Problem(
    Code.MULTICAST,
    "",
    "before FRR 10.3, pimd tracks its sources in the unicast RIB only, so multicast keeps to the "
    "IGP's paths here, and a join can loop with a router that follows the tree; upgrade FRR",
)


class Zebra(NamedTuple):
    """A running zebra: the path of its ZAPI socket, its dialect, and access to its vty."""

    socket: str
    dialect: zapi.Dialect
    show: stale_routes.Show
    pimd_tracks_multicast_rib: bool = True


class GracefulRestart(NamedTuple):
    """zebra's stale time, and what removes the routes of a dead sidecar where zebra does not."""

    stale_time_s: int
    start_sweeper: Callable[[str], None]
    """Starts the process that removes the routes of this owner of the journal. Raises OSError."""


class ZebraBackend:
    """Installs routes through zebra, over a connection that `maintain` keeps open.

    `locate` finds zebra; it may block, and raises ZapiError if there is none to talk to.
    `on_change` is called when `forwarding` has changed. Without `restart`, zebra removes the
    unicast routes when the connection ends.
    """

    def __init__(
        self,
        locate: Callable[[], Zebra],
        table: int,
        journal: Journal,
        on_change: Callable[[], None],
        restart: GracefulRestart | None = None,
    ) -> None:
        self.installed: Mapping[TableId, dict[Prefix, Hops]] = {}
        """The routes that zebra has been sent, and has not refused."""
        self.problems: list[Problem] = []
        """Why zebra's routes differ from the desired ones."""
        self.limits: list[Problem] = []
        """What zebra cannot provide, such as backups."""
        self._swept_zebra = journal.zebra if journal.owner and journal.table == table else None
        """The run of zebra whose routes of ours are all in the journal, and are not stale."""
        # zebra still forwards by the last sidecar's routes, so other routers need not move away.
        self.forwarding = self._swept_zebra is not None
        """False while no route can be installed, so that other routers must avoid this one."""
        self.has_unicast = True
        """False if zebra is given only the routes for multicast."""
        self.feeds_pimd = False
        """True if the routes for multicast are of no use unless FRR's pimd follows them."""
        self.old_pimd = False
        """True if that is so, and this release of pimd does not."""
        self._restart = restart
        self._owner = secrets.token_hex(8)
        self._no_sweeper: Problem | None = None
        self._on_change = on_change
        self._locate = locate
        self._table = table
        self._journal = journal
        self._wanted: dict[Key, Hops] = {}
        self._applied: dict[TableId, Entries] = {}
        """The dict that each table's routes were last taken from."""
        self._maintained = False
        self._backups_wanted = False
        self._session: Session | None = None
        self._removed = 0
        self._answer_s = _ANSWER_S
        self._why_unavailable = "zebra does not answer"
        self._send_needed = asyncio.Event()
        self._first_attempt_done = asyncio.Event()

    def apply(self, tables: Mapping[TableId, DesiredTable]) -> None:
        """Send zebra what has changed, or keep it until zebra can take it.

        The kernel is never read for this: zebra repairs its own routes and reports each flap.
        """
        for identity in (ALGORITHMS, MULTICAST):
            table, multicast = tables.get(identity, _NO_ROUTES), identity == MULTICAST
            prefixes = table.changed
            if table.primary is not self._applied.get(identity):
                known = (key.prefix for key in self._wanted if key.multicast == multicast)
                prefixes = {*table.primary, *known}
            self._applied[identity] = table.primary
            for prefix in prefixes:
                self._want(Key(prefix, multicast), table.primary.get(prefix))
        if self.forwarding and not (self._session and self._session.ready):
            self.problems = [_CONNECTING]
        self._backups_wanted = any(table.backup for table in tables.values())
        self._send()

    def _want(self, key: Key, route: Route | None) -> None:
        if route:
            self._wanted[key] = route.hops
        else:
            self._wanted.pop(key, None)
        if session := self._session:
            differs = self._wanted.get(key) != session.sent.get(key)
            (session.dirty.add if differs else session.dirty.discard)(key)

    def has_routes(self) -> bool:
        """Whether zebra may be forwarding by routes of this run or an earlier one."""
        return self._swept_zebra is not None and bool(self._journal.keys)

    def audit(self) -> Iterator[str]:
        """The desired routes that zebra has refused or not been sent, in words."""
        for table, routes in self._applied.items():
            installed = self.installed.get(table, {})
            for prefix in sorted(
                p for p, route in routes.items() if installed.get(p) != route.hops
            ):
                yield f"{prefix} is computed, but zebra does not have it in {table}"

    async def maintain(self) -> None:
        """Connect to zebra, and reconnect whenever the connection is lost, until cancelled."""
        self._maintained = True
        while True:
            path = "its socket"
            try:
                zebra = await asyncio.to_thread(self._locate)
                path, swept_before = zebra.socket, self._swept_zebra
                self.old_pimd = self.feeds_pimd and not zebra.pimd_tracks_multicast_rib
                await self._wait_for_turn(zebra)
                await self._run_session(zebra, *await asyncio.open_unix_connection(path))
                if self._swept_zebra != swept_before:
                    continue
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

    async def clear(self) -> int:
        """Remove every route of the sidecar's, whether or not zebra runs. Raises ZapiError.

        Unless `maintain` runs, this connects by itself and counts the routes that left the kernel.
        """
        if self._maintained:
            self.apply({})
            with suppress(OSError, ZapiError):  # What remains is the sweeper's to remove.
                await self._await_removal(_FLUSH_S)
            return 0
        self._restart, self._swept_zebra, self.forwarding = None, None, False
        self._answer_s = _CLEANUP_ANSWER_S
        self.apply({})
        recorded, maintaining = bool(self._journal.keys), asyncio.create_task(self.maintain())
        try:
            await self._first_attempt_done.wait()
            await self._await_removal(_SWEEP_S)
        except (TimeoutError, ZapiError) as error:
            if recorded:  # Without a journal it is only possible that zebra has any routes.
                raise ZapiError(str(error) or "zebra does not answer") from None
        finally:
            maintaining.cancel()
            await asyncio.wait([maintaining])
            self.close()
        return self._removed

    def close(self) -> None:
        self._hang_up()
        self._journal.lock.close()

    def _hang_up(self) -> None:
        if self._session:
            self._session.writer.transport.abort()
            self._session = None

    async def _await_removal(self, limit_s: float) -> None:
        """With no route wanted, wait until none is left, and then delete the journal."""
        self._restart = None
        if (session := self._session) and session.ready:
            # Hanging up would remove only unicast routes, so wait for the deletions.
            async with asyncio.timeout(limit_s):
                await session.writer.drain()
                self._send()
                await session.wait_until_processed()
        else:
            try:
                await asyncio.wait_for(asyncio.to_thread(self._locate), limit_s)
            except NoZebraError:
                await self._sweep(None)
            else:
                raise ZapiError(self._why_unavailable)
        self._journal.owner = None
        self._journal.forget(set(self._journal.keys))

    def _set_unavailable(self, why: str) -> None:
        self._why_unavailable = why
        self.installed = {}
        self.problems = [
            Problem(Code.FIB_UNAVAILABLE, "", f"not taking part in the ip dataplane: {why}")
            if self.has_unicast
            else Problem(Code.MULTICAST, "", f"multicast does not follow the algorithm: {why}")
        ]
        self._set_forwarding(False)

    def _set_forwarding(self, forwarding: bool) -> None:
        self._first_attempt_done.set()
        if forwarding != self.forwarding:
            self.forwarding = forwarding
            self._on_change()

    async def _wait_for_turn(self, zebra: Zebra) -> None:
        """Wait until zebra has no other connection of ours, not even a closed one that it missed.

        The end of that one would take the new one's routes with it. With graceful restart, zebra
        would fail an assertion when the second of them ends.
        """
        now = asyncio.get_running_loop().time
        deadline, instance = now() + self._answer_s, self._journal.instance
        while True:
            if not self._journal.lock.take():
                why = "another process is removing the routes of an earlier sidecar"
            elif instance in await asyncio.to_thread(stale_routes.sharp_clients, zebra.show):
                why = f"zebra still has another client of type sharp, instance {instance}"
            else:
                return
            if now() >= deadline:
                raise ZapiError(why)
            await asyncio.sleep(_TURN_POLL_S)

    async def _run_session(
        self, zebra: Zebra, reader: asyncio.StreamReader, writer: asyncio.StreamWriter
    ) -> None:
        """Send the hello, and handle zebra's messages until the connection ends."""
        session = self._session = Session(zebra.dialect, writer, self._journal)
        messages = zapi.Reader(zebra.dialect)
        hello_timer = asyncio.get_running_loop().call_later(
            self._answer_s, self._set_unavailable, "zebra does not answer"
        )
        writer.transport.set_write_buffer_limits(0)
        writer.write(zapi.hello(zebra.dialect, self._journal.instance))
        jobs = (
            self._catch_up(session),
            self._sweep_or_resume(session, zebra),
            session.repeat_unanswered(),
        )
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
            self._hang_up()

    async def _sweep_or_resume(self, session: Session, zebra: Zebra) -> None:
        """Use the connection for routes if this run of zebra is swept, or else to sweep it."""
        await session.answered.wait()
        status_is_stale = self.forwarding or bool(self.problems)
        while True:
            try:
                # Each run of zebra makes its socket anew.
                made = await asyncio.to_thread(Path(zebra.socket).stat)
                if (run := f"{made.st_ino}.{made.st_mtime_ns}") == self._swept_zebra:
                    break
                if status_is_stale:
                    status_is_stale = False
                    self._set_unavailable("removing the routes that an earlier zebra left")
                await self._sweep((session, zebra.show, run))
                self._swept_zebra = run
                # The hang-up removes what zebra kept for a sidecar whose journal is lost.
                session.writer.close()
                return
            except (ZapiError, OSError) as error:
                why = getattr(error, "strerror", None) or str(error) or "zebra does not answer"
                self._set_unavailable(f"cannot remove the routes that an earlier zebra left: {why}")
                await asyncio.sleep(_RETRY_S)
        # Empty next hops equal no desired ones, so each route that zebra kept is replaced in
        # place or removed.
        session.sent = dict.fromkeys(self._journal.keys, frozenset())
        session.dirty = session.sent.keys() | self._wanted.keys()
        session.ready, restarted = True, bool(session.sent and self._restart)
        self._send()
        if restarted:
            await session.complete_restart()
        await self._prune(session)

    async def _prune(self, session: Session) -> None:
        """Drop withdrawn routes from the journal at intervals."""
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

    async def _sweep(self, running: tuple[Session, stale_routes.Show, str] | None) -> None:
        """Remove the unicast routes of the journal from zebra, if one runs, and from the kernel.

        Asking zebra is not enough. Its start-up sweep can free the next-hop groups of routes that
        it has not yet read from the kernel, and then it never learns of those routes.
        """
        journal = self._journal
        unicast = [key for key in journal.keys if not key.multicast]
        ours = {key.prefix for key in unicast}
        in_kernel = await asyncio.to_thread(stale_routes.in_kernel, journal.table) if ours else {}
        in_journal = cache(lambda hops: stale_routes.are_among(hops, journal.hops))
        ours -= {prefix for prefix, hops in in_kernel.items() if not in_journal(hops)}
        if running:
            session, show, run = running
            if ours:
                ours -= await asyncio.to_thread(
                    stale_routes.sharpd_prefixes, show, journal.table, journal.instance
                )
            session.set_graceful_restart(None)
            if journal.zebra == run:
                session.delete((key.prefix for key in unicast), self._journal.instance)
            # A new zebra files what it reads back from the kernel under instance 0, and prefers
            # that to the routes that the sidecar sends.
            session.delete(ours, instance=0)
            async with asyncio.timeout(_SWEEP_S):
                await session.wait_until_processed()
        if ours:
            # The dump may have skipped routes, so delete also those that it did not show.
            removed = await asyncio.to_thread(stale_routes.remove_from_kernel, journal.table, ours)
            self._removed += len(removed | (ours & in_kernel.keys()))
        journal.table, journal.zebra = self._table, run if running else None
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

    def _adopt_journal(self) -> None:
        """Start this run's sweeper, and dismiss that of the journal's last owner."""
        if self._restart is None or self._journal.owner == self._owner:
            return
        try:
            self._restart.start_sweeper(self._owner)
        except OSError as error:
            self._restart = None
            self._no_sweeper = Problem(
                Code.JOURNAL,
                "sweeper",
                f"cannot start the process that removes a dead sidecar's routes: {error.strerror}; "
                "so zebra is not asked to keep them, and a restart loses packets",
            )
        else:
            self._journal.owner = self._owner
            self._journal.forget(())

    def _send(self) -> None:
        """Send the pending changes if zebra can take them, and update the reported state."""
        session = self._session
        if session is None or not session.ready or session.writer.is_closing():
            return
        # While zebra is not reading, changes merge in `_wanted` and do not pile up as bytes.
        held_back = session.backlog > 0
        if self._applied and not held_back:
            self._adopt_journal()
            session.send(self._wanted)
            # Without the journal nothing could remove the routes, so zebra must not keep them.
            restart = None if self._journal.problem else self._restart
            session.set_graceful_restart(restart.stale_time_s if restart else None)
        if session.backlog:
            self._send_needed.set()
        self._set_forwarding(True)
        self.installed = session.installed
        self.limits = [_NO_BACKUPS] if self._backups_wanted else []
        self.limits += [_OLD_PIMD] if self.old_pimd else []
        self.limits += filter(None, [self._journal.problem, self._no_sweeper])
        self.problems = (
            [Problem(Code.FIB_SLOW, "", "zebra is slow to take routes")] if held_back else []
        )
        for multicast, kind in ((False, "route"), (True, "multicast route")):
            if prefixes := [key.prefix for key in session.refused if key.multicast == multicast]:
                self.problems.append(
                    Problem(
                        Code.ROUTE_REFUSED,
                        str(min(prefixes)),
                        f"zebra refuses the {kind} to {some_of(sorted(prefixes), 1)}: a route map "
                        "denies it, no next hop is usable, or the kernel refused; zebra's log "
                        "says which",
                    )
                )
