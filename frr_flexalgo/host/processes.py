"""Finds the routing daemons of this network namespace, whatever their FRR pathspace or chroot."""

from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path


def processes(name: str) -> Iterator[Path]:
    """The /proc directories of the processes with this name, as far as this user can see them."""
    here = Path("/proc/self/ns/net").readlink()
    for process in Path("/proc").glob("[0-9]*"):
        with suppress(OSError):
            if (process / "comm").read_text().strip() == name and (
                process / "ns/net"
            ).readlink() == here:
                yield process


def arguments(name: str) -> list[str]:
    """The command-line arguments of the first process with this name; empty if none runs."""
    for process in processes(name):
        with suppress(OSError):
            return (process / "cmdline").read_text(errors="replace").split("\0")[1:-1]
    return []


def option(words: list[str], short: str, long: str = "") -> list[str]:
    """Each value of a command-line option, in any of getopt's spellings."""
    values = []
    for word, following in zip(words, [*words[1:], ""], strict=False):
        if word and word in (short, long):
            values.append(following)
        elif long and word.startswith(f"{long}="):
            values.append(word[len(long) + 1 :])
        elif word.startswith(short):
            values.append(word[len(short) :])
    return values


def sockets(ending: str) -> set[str]:
    """The paths of the unix sockets that end in `ending`, as their owners bound them."""
    table = Path("/proc/self/net/unix").read_text(errors="replace")
    listed = (line.split()[7:] for line in table.splitlines())
    return {fields[0] for fields in listed if fields and fields[0].endswith(ending)}


def reachable_as(name: str, path: str) -> list[str]:
    """The paths by which this process can reach what the daemon `name` calls `path`."""
    # /var/run is an absolute symlink, which would lead out of the daemon's root.
    inside = f"root{path.replace('/var/run/', '/run/', 1)}" if path[:1] == "/" else f"cwd/{path}"
    return [f"{process}/{inside}" for process in processes(name)] or [path]
