"""The two TCP connections of FRR's OSPF API.

The sidecar connects to ospfd for requests and replies. ospfd then connects back, to the sidecar's
source port plus one, for notifications.
"""

import asyncio
import socket
from collections.abc import Callable
from contextlib import ExitStack, suppress
from pathlib import Path

from frr_flexalgo.host import vty
from frr_flexalgo.igp.ospf.api_session import API_LINK
from frr_flexalgo.igp.ospf.speaker import OspfSpeaker
from frr_flexalgo.wire.ospf import api

_LOOPBACK = "127.0.0.1"
_RETRY_S = 0.5
_AFTER_REFUSAL_S = 10
_AFTER_OVERFLOW_S = 60
_CONNECT_S = 5
_NOT_OFFERED = "no OSPF API answers; the host is not FRR, or ospfd runs without the -a flag"
_CLOSED = "ospfd closed its API, which is safe to use again only after ospfd restarts"


class _ApiNotWantedError(Exception):
    """Ends the connection's tasks once the speaker no longer wants the API."""


def _listener_inode() -> str | None:
    """The inode of the API's listening socket, which tells one run of ospfd from the next.

    Blocks: to list connections the kernel walks a table of all those on the machine.
    """
    with Path("/proc/self/net/tcp").open() as table:
        for line in table:
            fields = line.split()
            if fields[1].endswith(f":{api.PORT:04X}") and fields[3] == "0A":
                return fields[9]
    return None


def _instance() -> int:
    """The instance of the only ospfd. Of several, any may have the API, so none is asked."""
    running = vty.instances("ospfd")
    return running[0] if len(running) == 1 else 0


def _adjacent_ports(stack: ExitStack) -> tuple[socket.socket, socket.socket]:
    """A socket to connect from, and a listening socket on the next higher port."""
    while True:
        with ExitStack() as attempt, suppress(OverflowError):
            requests, listener = (attempt.enter_context(socket.socket()) for _ in range(2))
            requests.bind((_LOOPBACK, 0))
            try:
                listener.bind((_LOOPBACK, requests.getsockname()[1] + 1))
            except OSError:
                continue
            listener.listen(1)
            requests.setblocking(False)
            listener.setblocking(False)
            stack.enter_context(attempt.pop_all())
            return requests, listener


class ApiConnection:
    """Carries OSPF API messages between ospfd and the speaker."""

    def __init__(self, speaker: OspfSpeaker, wake: Callable[[], None]) -> None:
        self._speaker = speaker
        self._wake = wake
        self._writer: asyncio.StreamWriter | None = None

    def send(self, message: bytes) -> None:
        if self._writer and not self._writer.is_closing():
            self._writer.write(message)

    async def maintain(self) -> None:
        """Connect and reconnect, for as long as the speaker wants the API."""
        unsafe_inode = None
        while self._speaker.wants_api:
            pause, inode = _RETRY_S, await asyncio.to_thread(_listener_inode)
            try:
                if inode not in (None, unsafe_inode):
                    await self._connection()
            except* _ApiNotWantedError:
                if self._speaker.api_overflowed:
                    pause = _AFTER_OVERFLOW_S
                elif self._speaker.api_refused:
                    pause = _AFTER_REFUSAL_S
            except* (asyncio.IncompleteReadError, ConnectionResetError):
                # "no router ospf" drops the clients, and the next connection crashes that ospfd.
                unsafe_inode = inode
            except* OSError:
                pass
            closed = unsafe_inode and unsafe_inode == await asyncio.to_thread(_listener_inode)
            reason = _CLOSED if closed else _NOT_OFFERED
            self._speaker.api_lost(reason, asyncio.get_running_loop().time())
            self._wake()
            await asyncio.sleep(pause)

    async def _connection(self) -> None:
        """Serve one connection, and run the vty commands whose output the speaker asks for."""
        loop = asyncio.get_running_loop()
        with ExitStack() as stack:
            requests, listener = _adjacent_ports(stack)
            async with asyncio.timeout(_CONNECT_S):
                await loop.sock_connect(requests, (_LOOPBACK, api.PORT))
                events, _ = await loop.sock_accept(listener)
            stack.enter_context(events)
            (replies, self._writer), (notices, unused) = [
                await asyncio.open_connection(sock=end.dup()) for end in (requests, events)
            ]
            stack.callback(self._writer.close)
            stack.callback(unused.close)
            self._speaker.api_connected(loop.time())
            self._wake()
            async with asyncio.TaskGroup() as group:
                for reader in (replies, notices):
                    group.create_task(self._read(reader))
                while self._speaker.wants_api:
                    if self._speaker.api_listing_due(loop.time()):
                        listing = await asyncio.to_thread(
                            lambda: vty.show_ospf(_instance(), "database")
                        )
                        self._speaker.api_listing(listing or "")
                        self._wake()
                    if self._speaker.api_undecided:
                        read_at = loop.time()
                        self._speaker.api_configuration(
                            await asyncio.to_thread(
                                lambda: vty.show("ospfd", instance=_instance())
                            ),
                            read_at,
                        )
                        self._wake()
                    await asyncio.sleep(_RETRY_S)
                raise _ApiNotWantedError

    async def _read(self, reader: asyncio.StreamReader) -> None:
        while True:
            header = await reader.readexactly(api.HEADER_SIZE)
            message = header + await reader.readexactly(api.body_size(header))
            self._speaker.receive(API_LINK, message, asyncio.get_running_loop().time())
            self._wake()
