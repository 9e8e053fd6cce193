"""Reading untrusted bytes: every length is checked in this one place."""

from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager
from typing import TypeVar

T = TypeVar("T")


class MalformedError(Exception):
    """Received bytes break their format. The message says how."""


class Cursor:
    """Reads bytes from front to back, and raises `MalformedError` at a read past the end."""

    __slots__ = ("_at", "_data")

    def __init__(self, data: bytes) -> None:
        self._data = data
        self._at = 0

    def __len__(self) -> int:
        """The number of bytes left."""
        return len(self._data) - self._at

    def take(self, count: int) -> bytes:
        start, end = self._at, self._at + count
        if end > len(self._data):
            raise MalformedError(f"cut short: needs {count} more bytes and has {len(self)}")
        self._at = end
        return self._data[start:end]

    def number(self, size: int) -> int:
        return int.from_bytes(self.take(size))

    def block(self) -> bytes:
        """The bytes behind a one-byte length."""
        return self.take(self.take(1)[0])

    def rest(self) -> bytes:
        return self.take(len(self))


def exactly(value: bytes, size: int) -> bytes:
    if len(value) != size:
        raise MalformedError(f"has length {len(value)} and must have {size}")
    return value


def multiple_of(value: bytes, size: int) -> bytes:
    if len(value) % size:
        raise MalformedError(f"has length {len(value)}, which is not a multiple of {size}")
    return value


def chunks(value: bytes, size: int) -> list[bytes]:
    return [value[at : at + size] for at in range(0, len(multiple_of(value, size)), size)]


@contextmanager
def skipped_if_malformed(problems: list[str], where: str) -> Iterator[None]:
    """Add a `MalformedError` in the block to `problems` instead of raising it."""
    try:
        yield
    except MalformedError as error:
        problems.append(f"{where} ignored: {error}")


def read_tlvs(
    split: Callable[[bytes], Iterable[tuple[int, bytes]]],
    data: bytes,
    readers: Mapping[int, Callable[[T, bytes], object]],
    into: T,
    problems: list[str],
    noun: str,
) -> None:
    """Hand each TLV to its reader. Skip unknown ones, and add malformed ones to `problems`."""
    try:
        for kind, value in split(data):
            if reader := readers.get(kind):
                try:
                    reader(into, value)
                except MalformedError as error:
                    problems.append(f"{noun} {kind} ignored: {error}")
    except MalformedError as error:
        problems.append(f"{noun} ignored: {error}")
