"""Finding the routing daemons of this network namespace, whatever their pathspace or root."""

from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path


def processes(name: str) -> Iterator[Path]:
    """Their directories in /proc. Another container's or user's are out of sight."""
    here = Path("/proc/self/ns/net").readlink()
    for process in Path("/proc").glob("[0-9]*"):
        with suppress(OSError):
            if (process / "comm").read_text().strip() == name and (
                process / "ns/net"
            ).readlink() == here:
                yield process


def arguments(name: str) -> list[str]:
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
    """The unix sockets with such a name, as their owners spell them."""
    table = Path("/proc/self/net/unix").read_text(errors="replace")
    listed = (line.split()[7:] for line in table.splitlines())
    return {fields[0] for fields in listed if fields and fields[0].endswith(ending)}


def reachable_as(name: str, path: str) -> list[str]:
    """How this process can name a path of the daemon's."""
    # /var/run is an absolute link, which would lead out of the daemon's root.
    inside = f"root{path.replace('/var/run/', '/run/', 1)}" if path[:1] == "/" else f"cwd/{path}"
    return [f"{process}/{inside}" for process in processes(name)] or [path]
