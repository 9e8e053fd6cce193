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
from contextlib import closing, suppress
from typing import NamedTuple

from frr_flexalgo import netlink as nl
from frr_flexalgo.fib.kernel.rulesets import Ruleset, replacement, update
from frr_flexalgo.fib.kernel.sockets import EventSocket
from frr_flexalgo.sockets import dump

_NETFILTER, _EVENTS = 12, 1 << 6
_FAMILIES = {"inet": 1, "netdev": 5}
_NF_PROTO = {4: b"\x02", 6: b"\x0a"}
_NFTABLES, _BATCH_BEGIN, _BATCH_END, _CREATE = 10, 16, 17, 0x400
_GET_TABLES, _GET_RULES, _NEW_ELEMENTS, _GET_ELEMENTS, _DEL_ELEMENTS, _GET_OBJECTS = (
    _NFTABLES << 8 | kind for kind in (1, 7, 12, 13, 14, 19)
)
_OF_RULES = {_NFTABLES << 8 | kind for kind in (0, 2, 3, 5, 6, 8)}
"""The events about a table, a chain or a rule."""
OWN_TABLES = "frr_flexalgo"
"""How the name of every sidecar's table begins."""
_TABLE = 1
"""The attribute that names the table, in every kind of message."""
_TABLE_FLAGS, _TABLE_HANDLE, _RULE_CHAIN, _RULE_HANDLE = 2, 4, 2, 3
_OBJECT_NAME, _OBJECT_DATA, _COUNTER_BYTES, _COUNTER_PACKETS = 2, 4, 1, 2
_LIST_SET, _LIST_ELEMENTS = 2, 3
_ELEMENT, _ELEMENT_KEY, _ELEMENT_TIMEOUT, _DATA_VALUE = 1, 1, 4, 1
_HEAD = struct.Struct("!BxH")  # struct nfgenmsg
_TIMEOUT_S = 10

_Handles = tuple[tuple[str, bytes], ...]
"""A table's flags and handle, and each rule's chain and handle. No handle is used twice, so a
flush, a reload or a rule added or deleted shows in them. Empty if there is no such table."""


class Count(NamedTuple):
    packets: int
    bytes: int


class Nftables:
    """Keeps tables as wanted, and writes again one that another program changes.

    A table is named with its family, as in `inet filter`. `on_written` is called each time that
    the writing in the background has ended, whether or not it succeeded.
    """

    def __init__(self, on_written: Callable[[], None]) -> None:
        self.errors: dict[str, str] = {}
        """Why the last attempt to write a table failed."""
        self.foreign_changes = 0
        """Grows when another program changes a table, chain or rule of its own; see `listen`."""
        self._on_written = on_written
        self._wanted: Mapping[str, Ruleset] = {}
        self._tried: dict[str, str] = {}
        """The frame of each table that was last written, or that failed to be."""
        self._written: dict[str, tuple[Ruleset, _Handles]] = {}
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

    def listen(self) -> None:
        """Follow the changes to the whole ruleset from now on."""
        if self._events is None:
            with suppress(OSError):  # Without nftables in the kernel, `nft` says so.
                self._events = EventSocket(_NETFILTER)
                self._events.listen(_EVENTS, self._read_events)

    def want(self, tables: Mapping[str, Ruleset], *, verify: bool) -> None:
        """Begin to write those of these tables that the kernel lacks. An empty one is deleted."""
        if verify or tables != self._wanted:
            self._wanted = tables
            present = {name for name, ruleset in tables.items() if ruleset.frame}
            self._tried = {name: frame for name, frame in self._tried.items() if name in present}
            if present:
                self.listen()
            self.repair()

    def repair(self) -> None:
        """Begin to write each table that is not as wanted, even one that has failed before."""
        self._due = self.differences()
        self.errors = {name: why for name, why in self.errors.items() if name in self._due}
        if self._due and self._writer is None:
            self._writer = asyncio.create_task(self._write_due())

    def differences(self) -> list[str]:
        """The tables that are not in the kernel as they are wanted."""
        return [name for name, wanted in self._wanted.items() if not self._holds(name, wanted)]

    def is_pending(self, name: str) -> bool:
        """Whether a table has a new frame, and the first attempt to write it has not ended."""
        frame = self._wanted.get(name, Ruleset()).frame
        return self.busy and bool(frame) and frame != self._tried.get(name)

    @property
    def busy(self) -> bool:
        return self._writer is not None

    async def flush(self) -> None:
        """Wait until the writing has ended."""
        while self._writer:
            await asyncio.wait([self._writer])

    async def empty(self, name: str, set_name: str) -> None:
        """Remove all elements from a table's set. Raises OSError."""

        def commit() -> None:
            with closing(Transactions()) as transactions:
                transactions.fill(name, set_name, (), 0)

        await asyncio.to_thread(commit)

    def has_elements(self, name: str, set_name: str) -> bool:
        found = self._read(_GET_ELEMENTS, name, _set_name(set_name))
        return any(part.get(_LIST_ELEMENTS) for part in found)

    def counters(self, name: str) -> dict[str, Count]:
        """The named counters of a table."""
        found = {}
        for one in self._read(_GET_OBJECTS, name):
            data = nl.attributes(one[_OBJECT_DATA])
            values = (int.from_bytes(data.get(n, b"")) for n in (_COUNTER_PACKETS, _COUNTER_BYTES))
            found[_text(one[_OBJECT_NAME])] = Count(*values)
        return found

    def _read_events(self) -> None:
        concerns_rules = False

        def is_foreign(datagram: bytes) -> bool:
            nonlocal concerns_rules
            for kind, _, _, body in nl.messages(datagram):
                if kind in _OF_RULES:
                    concerns_rules = True
                    if not _text(nl.attributes(body[_HEAD.size :])[_TABLE]).startswith(OWN_TABLES):
                        return True
            return False

        concerns_others = bool(self._events and self._events.drain(is_foreign))
        self.foreign_changes += concerns_others
        if concerns_rules or concerns_others:
            self.repair()

    async def _write_due(self) -> None:
        while self._due:
            name = self._due.pop(0)
            if not self._holds(name, wanted := self._wanted[name]):
                if not await self._update(name, wanted):
                    await self._replace(name, wanted)
                if self._wanted.get(name, wanted) != wanted:
                    self.repair()
        self._writer = None
        self._on_written()

    async def _update(self, name: str, wanted: Ruleset) -> bool:
        """Change only a table's contents, if its frame is right. Returns whether that worked."""

        def of_frame(handles: _Handles) -> _Handles:
            return tuple(handle for handle in handles if handle[0] not in wanted.chains)

        old, before = self._written.get(name, (Ruleset(), ()))
        if not wanted.frame or old.frame != wanted.frame or before != self._handles(name):
            return False
        try:
            await asyncio.to_thread(run_nft, "-f", "-", commands=update(name, old, wanted))
        except OSError:
            return False
        if of_frame(after := self._handles(name)) != of_frame(before):
            return False
        self._written[name] = wanted, after
        self.errors.pop(name, None)
        return True

    async def _replace(self, name: str, wanted: Ruleset) -> None:
        try:
            await asyncio.to_thread(run_nft, "-f", "-", commands=replacement(name, wanted))
        except OSError as error:
            self.errors[name] = error.strerror or ""
        else:
            self.errors.pop(name, None)
            if len(handles := self._handles(name)) > 1:  # Otherwise it is flushed already.
                self._written[name] = wanted, handles
        self._tried[name] = wanted.frame

    def _holds(self, name: str, wanted: Ruleset) -> bool:
        handles = self._handles(name)
        return self._written.get(name) == (wanted, handles) if wanted.frame else not handles

    def _handles(self, name: str) -> _Handles:
        tables = self._read(_GET_TABLES, name)
        rules = self._read(_GET_RULES, name) if tables else []
        own = (("", table[_TABLE_FLAGS] + table.get(_TABLE_HANDLE, b"")) for table in tables)
        return (*own, *((_text(rule[_RULE_CHAIN]), rule[_RULE_HANDLE]) for rule in rules))

    def _read(self, kind: int, name: str, which: bytes = b"") -> list[dict[int, bytes]]:
        """The attributes of a table's objects of one kind; none if the kernel has no nftables."""
        try:
            self._reader = self._reader or _socket()
            messages, _ = dump(self._reader, kind, _request(name) + which)
        except OSError:
            return []
        found = (nl.attributes(body[_HEAD.size :]) for _, body in messages)
        return [one for one in found if _text(one[_TABLE]) == name.split()[1]]


def _text(value: bytes) -> str:
    return value.rstrip(b"\0").decode(errors="replace")


def _set_name(name: str) -> bytes:
    return nl.attribute(_LIST_SET, name.encode() + b"\0")


def _socket() -> socket.socket:
    return socket.socket(socket.AF_NETLINK, socket.SOCK_RAW, _NETFILTER)


def _request(name: str) -> bytes:
    family, table = name.split()
    return _HEAD.pack(_FAMILIES[family], 0) + nl.attribute(_TABLE, table.encode() + b"\0")


def _nested(kind: int, attributes: bytes) -> bytes:
    return nl.attribute(kind | nl.NESTED, attributes)


def run_nft(*arguments: str, commands: str = "") -> str:
    """What the `nft` command prints. This waits, so call it on a thread. Raises OSError."""
    try:
        done = subprocess.run(
            ["nft", *arguments], input=commands.encode(), capture_output=True, timeout=_TIMEOUT_S
        )
    except FileNotFoundError:
        raise OSError(0, 'the "nft" command is missing; install nftables') from None
    except subprocess.TimeoutExpired:
        raise OSError(0, f"nft took more than {_TIMEOUT_S} s") from None
    if done.returncode:
        complaint = done.stderr.decode(errors="replace").partition("\n")[0]
        raise OSError(0, f"nft says: {complaint}")
    return done.stdout.decode(errors="replace")


class Transactions:
    """Changes a set over netlink, which costs a small part of what running `nft` does.

    A call waits for other programs' transactions, so make it on a thread. The socket stays open,
    so that a process which has run out of files can go on.
    """

    def __init__(self) -> None:
        self._connection: socket.socket | None = None

    def close(self) -> None:
        if self._connection:
            self._connection.close()

    def fill(self, name: str, set_name: str, versions: Iterable[int], timeout_s: float) -> None:
        """Give a table's set just these IP versions, with this timeout. Raises OSError."""
        which = _request(name) + _set_name(set_name)
        timeout = nl.attribute(_ELEMENT_TIMEOUT, struct.pack("!Q", round(timeout_s * 1000)))
        keys = (nl.attribute(_DATA_VALUE, _NF_PROTO[version]) for version in versions)
        elements = b"".join(_nested(_ELEMENT, _nested(_ELEMENT_KEY, key) + timeout) for key in keys)
        messages = nl.message(_DEL_ELEMENTS, 0, 1, which)
        if elements:
            listed = which + _nested(_LIST_ELEMENTS, elements)
            messages += nl.message(_NEW_ELEMENTS, _CREATE, 2, listed)
        self._commit(messages)

    def _commit(self, messages: bytes) -> None:
        batch = _HEAD.pack(socket.AF_UNSPEC, _NFTABLES)
        connection = self._connection = self._connection or _socket()
        connection.send(
            nl.message(_BATCH_BEGIN, 0, 0, batch) + messages + nl.message(_BATCH_END, 0, 3, batch)
        )
        # The kernel commits inside the call that sends, and answers only with errors.
        codes = []
        with suppress(BlockingIOError):
            while answer := connection.recv(65536, socket.MSG_DONTWAIT):
                codes.append(nl.error_code(answer[nl.HEADER.size :]))
        if codes:
            raise OSError(codes[0], os.strerror(codes[0]))
