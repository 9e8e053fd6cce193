"""The sidecar's tables in nftables. No other file talks to nftables.

Tables are read over netlink, which never waits. They are written by the `nft` command, on a thread,
since it takes milliseconds at best and waits for other programs' transactions.
"""

import asyncio
import os
import socket
import struct
import subprocess
from collections.abc import Callable, Iterable, Mapping
from contextlib import suppress

from frr_flexalgo import netlink as nl
from frr_flexalgo.fib.kernel.sockets import EventSocket
from frr_flexalgo.sockets import dump

_NETFILTER, _EVENTS = 12, 1 << 6
_FAMILIES = {"inet": 1, "netdev": 5}
_NF_PROTO = {4: b"\x02", 6: b"\x0a"}
_NFTABLES, _BATCH_BEGIN, _BATCH_END, _CREATE = 10, 16, 17, 0x400
_GET_TABLES, _GET_RULES, _NEW_ELEMENTS, _DEL_ELEMENTS, _GET_OBJECTS = (
    _NFTABLES << 8 | kind for kind in (1, 7, 12, 14, 19)
)
_TABLE = 1
"""The attribute that names the table, in every kind of message."""
_TABLE_FLAGS, _TABLE_HANDLE, _RULE_CHAIN, _RULE_HANDLE = 2, 4, 2, 3
_OBJECT_NAME, _OBJECT_DATA, _COUNTER_PACKETS = 2, 4, 2
_LIST_SET, _LIST_ELEMENTS = 2, 3
_ELEMENT, _ELEMENT_KEY, _ELEMENT_TIMEOUT, _DATA_VALUE = 1, 1, 4, 1
_HEAD = struct.Struct("!BxH")  # struct nfgenmsg
_TIMEOUT_S = 10

_Handles = tuple[bytes, ...]
"""A table's flags and handle, and its rules' handles but for the chain `count`. None is used twice,
so a flush, a reload or a rule added or deleted shows in them. Empty if there is no such table."""


class Nftables:
    """Keeps tables as wanted, and writes again one that another program changes.

    A table is named with its family, as in `inet filter`. `on_written` is called each time that
    the writing in the background has ended, whether or not it succeeded.
    """

    def __init__(self, on_written: Callable[[], None]) -> None:
        self.errors: dict[str, str] = {}
        """Why the last attempt to write a table failed."""
        self.writes = 0
        self._on_written = on_written
        self._wanted: Mapping[str, str] = {}
        self._tried: dict[str, str] = {}
        self._written: dict[str, tuple[str, _Handles]] = {}
        self._due: list[str] = []
        self._writer: asyncio.Task[None] | None = None
        self._reader: socket.socket | None = None
        """It is kept open, since closing one waits for other programs' transactions."""
        self._events: EventSocket | None = None

    def close(self) -> None:
        """Leave the tables in place."""
        if self._writer:
            self._writer.cancel()
        if self._events:
            self._events.close()
        if self._reader:
            self._reader.close()

    def want(self, tables: Mapping[str, str], *, verify: bool) -> None:
        """Begin to write those of these texts that the kernel lacks. An empty one deletes."""
        if verify or tables != self._wanted:
            self._wanted = tables
            self._tried = {name: text for name, text in self._tried.items() if tables.get(name)}
            if self._events is None and any(tables.values()):
                with suppress(OSError):  # Without nftables in the kernel, `nft` says so.
                    self._events = EventSocket(_NETFILTER)
                    self._events.listen(_EVENTS, self._read_events)
            self.repair()

    def repair(self) -> None:
        """Begin to write each table that is not as wanted, even one that has failed before."""
        self._due = self.differences()
        self.errors = {name: why for name, why in self.errors.items() if name in self._due}
        if self._due and self._writer is None:
            self._writer = asyncio.create_task(self._write_due())

    def differences(self) -> list[str]:
        """The tables that are not in the kernel as they are wanted."""
        return [name for name, text in self._wanted.items() if not self._holds(name, text)]

    def is_pending(self, name: str) -> bool:
        """Whether a table has a new text, and the first attempt to write it has not ended."""
        text = self._wanted.get(name)
        return self.busy and bool(text) and text != self._tried.get(name)

    @property
    def busy(self) -> bool:
        return self._writer is not None

    async def flush(self) -> None:
        """Wait until the writing has ended."""
        while self._writer:
            await asyncio.wait([self._writer])

    async def run(self, commands: str) -> None:
        """Run commands that change only a chain named `count`. Raises OSError."""
        await asyncio.to_thread(_run, commands)

    async def renew(self, name: str, lease: str, versions: Iterable[int], timeout_s: int) -> None:
        """Fill a table's set of IP versions anew, with this timeout. Raises OSError.

        This goes over netlink, which costs a small part of what running `nft` does.
        """
        which = _request(name) + nl.attribute(_LIST_SET, lease.encode() + b"\0")
        timeout = nl.attribute(_ELEMENT_TIMEOUT, struct.pack("!Q", timeout_s * 1000))
        keys = (nl.attribute(_DATA_VALUE, _NF_PROTO[version]) for version in versions)
        elements = b"".join(_nested(_ELEMENT, _nested(_ELEMENT_KEY, key) + timeout) for key in keys)
        await asyncio.to_thread(_refill, which, _nested(_LIST_ELEMENTS, elements))

    def counters(self, name: str) -> dict[str, int]:
        """The packets of each named counter in a table."""
        return {
            found[_OBJECT_NAME].rstrip(b"\0").decode(errors="replace"): int.from_bytes(
                nl.attributes(found[_OBJECT_DATA]).get(_COUNTER_PACKETS, b"")
            )
            for found in self._read(_GET_OBJECTS, name)
        }

    def _read_events(self) -> None:
        if self._events and self._events.drain():
            self.repair()

    async def _write_due(self) -> None:
        while self._due:
            name = self._due.pop(0)
            if not self._holds(name, text := self._wanted[name]):
                await self._write(name, text)
                if self._wanted.get(name, text) != text:
                    self.repair()
        self._writer = None
        self._on_written()

    async def _write(self, name: str, text: str) -> None:
        """Replace a table in one transaction."""
        new = f"table {name} {{\n{text}\n}}\n" if text else ""
        try:
            await asyncio.to_thread(_run, f"table {name}\ndelete table {name}\n{new}")
        except OSError as error:
            self.errors[name] = error.strerror or ""
        else:
            self.errors.pop(name, None)
            if len(handles := self._handles(name)) > 1:  # Otherwise it is flushed already.
                self._written[name] = text, handles
        self._tried[name] = text
        self.writes += 1

    def _holds(self, name: str, text: str) -> bool:
        handles = self._handles(name)
        return self._written.get(name) == (text, handles) if text else not handles

    def _handles(self, name: str) -> _Handles:
        tables = self._read(_GET_TABLES, name)
        rules = self._read(_GET_RULES, name) if tables else []
        own = (table[_TABLE_FLAGS] + table.get(_TABLE_HANDLE, b"") for table in tables)
        return (*own, *(rule[_RULE_HANDLE] for rule in rules if rule[_RULE_CHAIN] != b"count\0"))

    def _read(self, kind: int, name: str) -> list[dict[int, bytes]]:
        """The attributes of a table's objects of one kind; none if the kernel has no nftables."""
        try:
            self._reader = self._reader or _socket()
            messages, _ = dump(self._reader, kind, _request(name))
        except OSError:
            return []
        found = (nl.attributes(body[_HEAD.size :]) for _, body in messages)
        return [one for one in found if one[_TABLE] == name.split()[1].encode() + b"\0"]


def _socket() -> socket.socket:
    return socket.socket(socket.AF_NETLINK, socket.SOCK_RAW, _NETFILTER)


def _request(name: str) -> bytes:
    family, table = name.split()
    return _HEAD.pack(_FAMILIES[family], 0) + nl.attribute(_TABLE, table.encode() + b"\0")


def _nested(kind: int, attributes: bytes) -> bytes:
    return nl.attribute(kind | nl.NESTED, attributes)


def _run(commands: str) -> None:
    try:
        done = subprocess.run(
            ["nft", "-f", "-"], input=commands.encode(), capture_output=True, timeout=_TIMEOUT_S
        )
    except FileNotFoundError:
        raise OSError(0, 'the "nft" command is missing; install nftables') from None
    except subprocess.TimeoutExpired:
        raise OSError(0, f"nft took more than {_TIMEOUT_S} s") from None
    if done.returncode:
        complaint = done.stderr.decode(errors="replace").partition("\n")[0]
        raise OSError(0, f"nft says: {complaint}")


def _refill(which: bytes, elements: bytes) -> None:
    batch = _HEAD.pack(socket.AF_UNSPEC, _NFTABLES)
    with _socket() as connection:
        connection.send(
            nl.message(_BATCH_BEGIN, 0, 0, batch)
            + nl.message(_DEL_ELEMENTS, 0, 1, which)
            + nl.message(_NEW_ELEMENTS, _CREATE, 2, which + elements)
            + nl.message(_BATCH_END, 0, 3, batch)
        )
        # The kernel commits inside the call that sends, and answers only with errors.
        try:
            answer = connection.recv(65536, socket.MSG_DONTWAIT)
        except BlockingIOError:
            return
    code = nl.error_code(answer[nl.HEADER.size :])
    raise OSError(code, os.strerror(code))
