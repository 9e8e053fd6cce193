"""A sorted table of fixed-size byte records, in which a million take little more than their bytes.

A Python object for each route would take ten times the memory.
"""

from bisect import bisect_left, bisect_right
from collections.abc import Iterable, Iterator
from copy import copy
from typing import Self

import numpy as np

_CHUNK_RECORDS = 64
"""A chunk is split when it has more than twice as many."""
_CHUNKS_IN_A_RUN = 64


class Records:
    """Records that each begin with a key. Several may have one key, and then share a chunk.

    Chunks are never changed in place, so a copy is cheap, and another thread may read it.
    """

    def __init__(self, key_size: int, value_size: int) -> None:
        self.key_size = key_size
        self.size = key_size + value_size
        self._chunks = [b""]
        self._bounds = [b""]
        """The lowest key that belongs in each chunk."""
        self._slices: list[slice] = []
        """Where each record of a chunk is. With these, a search calls no Python code."""

    def copy(self) -> Self:
        twin = copy(self)
        twin._chunks, twin._bounds, twin._slices = self._chunks[:], self._bounds[:], []
        return twin

    def get(self, key: bytes) -> list[bytes]:
        """The values of this key, in order."""
        chunk = self._chunks[bisect_right(self._bounds, key) - 1]
        at, values = self._offset(chunk, key), []
        while chunk.startswith(key, at):
            values.append(chunk[at + self.key_size : at + self.size])
            at += self.size
        return values

    def put(self, key: bytes, values: Iterable[bytes]) -> None:
        """Make these the only values of the key."""
        place = bisect_right(self._bounds, key) - 1
        chunk = self._chunks[place]
        start = end = self._offset(chunk, key)
        while chunk.startswith(key, end):
            end += self.size
        chunk = b"".join([chunk[:start], *(key + value for value in sorted(values)), chunk[end:]])
        if cut := self._last_chunk_at(chunk, 0):
            self._chunks[place : place + 1] = chunk[:cut], chunk[cut:]
            self._bounds.insert(place + 1, chunk[cut : cut + self.key_size])
        elif chunk or place == 0:
            self._chunks[place] = chunk
        else:
            del self._chunks[place], self._bounds[place]

    def runs(self, low: bytes = b"", high: bytes | None = None) -> Iterator[bytes]:
        """The records with keys from `low` to just before `high`, ever more at a time."""
        count = 1
        while True:
            first = bisect_right(self._bounds, low) - 1
            stop = len(self._bounds) if high is None else bisect_left(self._bounds, high, first + 1)
            is_last = first + count >= stop
            chunks = self._chunks[first : min(first + count, stop)]
            if is_last and high is not None:
                chunks[-1] = chunks[-1][: self._offset(chunks[-1], high)]
            chunks[0] = chunks[0][self._offset(chunks[0], low) :]
            following = None if is_last else self._bounds[first + count]
            if run := b"".join(chunks):
                yield run
            if following is None:
                return
            low, count = following, min(2 * count, _CHUNKS_IN_A_RUN)

    def split(self, run: bytes) -> list[bytes]:
        """The single records of a run."""
        return [run[at : at + self.size] for at in range(0, len(run), self.size)]

    def load(self, records: bytearray, *, distinct: bool, keep_absent: bool) -> Iterator[bytes]:
        """Replace the content by these unsorted records, and yield the keys that this changes.

        `records` is used up, and equal chunks stay, so that little is ever in memory twice.
        `distinct` drops repeated records. With `keep_absent`, a key that they lack is left alone.
        """
        np.frombuffer(records, f"S{self.size}").sort()
        chunks, bounds = [], []
        for bound, old, new in self._paired_from_the_end(records):
            if new != old:
                before, after = self.split(old), self.split(new)
                if distinct:
                    after = list(dict.fromkeys(after))
                if keep_absent:
                    keys = {record[: self.key_size] for record in after}
                    after += (record for record in before if record[: self.key_size] not in keys)
                old = b"".join(sorted(after))
                yield from (record[: self.key_size] for record in set(before) ^ set(after))
            if old or not bound:
                chunks.append(old)
                bounds.append(bound)
        self._chunks, self._bounds = chunks[::-1], bounds[::-1]

    def _paired_from_the_end(self, records: bytearray) -> Iterator[tuple[bytes, bytes, bytes]]:
        """Cut chunks off sorted records. Yields a bound, the chunk held there, and the new one."""
        for bound, held in zip(reversed(self._bounds), reversed(self._chunks), strict=True):
            offsets = range(0, len(records), self.size)
            start = self.size * bisect_left(
                offsets, bound, key=lambda at: bytes(records[at : at + self.key_size])
            )
            while (cut := self._last_chunk_at(records, start)) > start:
                key = bytes(records[cut : cut + self.key_size])
                at = self._offset(held, key)
                yield key, held[at:], bytes(records[cut:])
                held = held[:at]
                del records[cut:]
            yield bound, held, bytes(records[start:])
            del records[start:]

    def _last_chunk_at(self, records: bytes | bytearray, start: int) -> int:
        """Where to cut a chunk off the end of `records[start:]`; `start` if they fit in one."""
        if len(records) - start <= 2 * _CHUNK_RECORDS * self.size:
            return start
        cut = len(records) - _CHUNK_RECORDS * self.size
        key = records[cut : cut + self.key_size]
        while cut > start and records.startswith(key, cut - self.size):
            cut -= self.size
        return cut

    def _offset(self, chunk: bytes, key: bytes) -> int:
        """Where the first record of a chunk is whose key is not lower than this one."""
        count = len(chunk) // self.size
        if count > len(self._slices):
            self._slices = [slice(at, at + self.size) for at in range(0, len(chunk), self.size)]
        return self.size * bisect_left(self._slices, key, 0, count, key=chunk.__getitem__)
