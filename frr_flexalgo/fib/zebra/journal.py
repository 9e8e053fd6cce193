"""A file of the prefixes and next hops sent to zebra, for removing them after a crash.

The kernel cannot tell the sidecar's routes from sharpd's, since they share protocol and metric.
"""

import hashlib
import os
import tempfile
from collections.abc import Iterable, Mapping
from contextlib import suppress
from ipaddress import ip_address
from pathlib import Path

from frr_flexalgo.fib.zebra.zapi import Key
from frr_flexalgo.model.prefix import ADDRESS_BITS, Prefix
from frr_flexalgo.model.problems import Code, Problem
from frr_flexalgo.model.settings import MAIN_TABLE, ZEBRA_INSTANCE
from frr_flexalgo.rib.state import Hop, Hops
from frr_flexalgo.sockets import Lock

_KINDS = ("unicast", "multicast")


class Journal:
    """The routes that may be in zebra or the kernel on the sidecar's behalf.

    The file has one line for each entry, so that a change is one append. It need not outlast a
    reboot, and so is never synced. While it cannot be written, the journal works from memory.
    """

    def __init__(self, path: Path, instance: int = ZEBRA_INSTANCE) -> None:
        self.instance = instance
        """The instance number of the routes. Each has a journal of its own."""
        self.table = MAIN_TABLE
        self.keys: set[Key] = set()
        self.hops: set[Hop] = set()
        self.zebra: str | None = None
        """Tells the run of zebra that was given the routes from every other."""
        self.owner: str | None = None
        """The run of the sidecar that had zebra keep the routes, unless it then withdrew them."""
        self.problem: Problem | None = None
        self.lock = Lock([f"journal {hashlib.sha256(bytes(path.absolute())).hexdigest()}"])
        """Held by the one process that gives zebra this journal's routes."""
        self._path = path
        with suppress(OSError):
            # What follows the last line break is a line that a crash cut short.
            for line in path.read_text(errors="replace").split("\n")[:-1]:
                with suppress(ValueError, KeyError):
                    self._read(line)

    def record(self, routes: Mapping[Key, Hops]) -> None:
        """Add routes to the journal. Call this before they are sent to zebra."""
        keys = [key for key in routes if key not in self.keys]
        hops = {Hop(h.ifindex, h.gateway) for hops in set(routes.values()) for h in hops}
        hops -= self.hops
        self.keys.update(keys)
        self.hops |= hops
        if (keys or hops) and not self.problem:
            try:
                flags = os.O_WRONLY | os.O_APPEND | os.O_NOFOLLOW
                with os.fdopen(os.open(self._path, flags), "w") as file:
                    file.write(_lines(keys, hops))
            except OSError:
                self.forget(())

    def forget(self, keys: Iterable[Key]) -> None:
        """Drop these keys and rewrite the file, or delete the file if no key is left."""
        self.keys.difference_update(keys)
        try:
            if self.keys:
                head = {"owner": self.owner, "zebra": self.zebra, "table": self.table}
                text = "".join(f"{name} {value}\n" for name, value in head.items() if value)
                self._replace(text + _lines(self.keys, self.hops))
            else:
                self.hops.clear()
                self._path.unlink(missing_ok=True)
            self.problem = None
        except OSError as error:
            self.problem = Problem(
                Code.JOURNAL,
                str(self._path),
                f"cannot write {self._path}: {error.strerror}; a restart loses packets, and if "
                "zebra and the sidecar both crash, old routes may stay in the kernel",
            )

    def _replace(self, text: str) -> None:
        self._path.parent.mkdir(exist_ok=True)
        descriptor, name = tempfile.mkstemp(dir=self._path.parent, prefix=self._path.name)
        try:
            with os.fdopen(descriptor, "w") as file:
                file.write(text)
            Path(name).replace(self._path)
        finally:
            Path(name).unlink(missing_ok=True)

    def _read(self, line: str) -> None:
        match line.split():
            case ["table", table] if 0 < int(table) < 2**32:
                self.table = int(table)
            case ["owner", owner]:
                self.owner = owner
            case ["zebra", zebra]:
                self.zebra = zebra
            case ["hop", ifindex, gateway]:
                self.hops.add(Hop(int(ifindex), ip_address(gateway)))
            case [kind, version, network, length] if kind in _KINDS:
                prefix = Prefix(int(version), int(network, 16), int(length))
                bits = ADDRESS_BITS[prefix.version]
                in_range = 0 <= prefix.length <= bits and 0 <= prefix.network < 1 << bits
                # The kernel refuses to delete a prefix with host bits, which would stall the sweep.
                if in_range and prefix == Prefix.masked(*prefix):
                    self.keys.add(Key(prefix, kind == "multicast"))


def owner_of(path: Path) -> str | None:
    """A journal's owner, from its first line alone."""
    with suppress(OSError), path.open(errors="replace") as file:
        match file.readline().split():
            case ["owner", owner]:
                return owner
    return None


def _lines(keys: Iterable[Key], hops: Iterable[Hop]) -> str:
    """Entries as lines. Prefixes are plain numbers, which are far faster to write and parse."""
    return "".join(f"hop {hop.ifindex} {hop.gateway}\n" for hop in hops) + "".join(
        f"{_KINDS[multicast]} {p.version} {p.network:x} {p.length}\n" for p, multicast in keys
    )
