"""Objects with their attributes as arrays. After a change, only the new objects are read."""

from __future__ import annotations

from collections.abc import Callable, Hashable, Iterable, Iterator
from functools import cached_property
from typing import Any, Generic, TypeAlias, TypeVar

import numpy as np
from numpy.typing import NDArray

Mask: TypeAlias = NDArray[np.bool_]
Indices: TypeAlias = NDArray[np.intp]
Costs: TypeAlias = NDArray[np.float64]
"""Metrics or distances. They are whole numbers, which a float64 holds exactly up to 2**53."""
Keys: TypeAlias = NDArray[np.void]
"""Byte strings of one length. `item` and `tolist` give them as `bytes`."""

T = TypeVar("T")
H = TypeVar("H", bound=Hashable)

_SPARE_ROWS = 64


def as_keys(rows: NDArray[Any]) -> Keys:
    """Each row of a contiguous matrix as one key."""
    keys: Keys = rows.view(f"V{rows.shape[1] * rows.itemsize}").ravel()
    return keys


class Column(Generic[H]):
    """A value for each edge or router, stored as a code for each distinct value.

    Few values are distinct, so a test such as an Admin Group check runs once for each of those.
    """

    def __init__(self, distinct: dict[H, int], codes: Indices) -> None:
        self._distinct = distinct
        self._codes = codes

    @classmethod
    def of(cls, values: Iterable[H]) -> Column[H]:
        distinct: dict[H, int] = {}
        codes = np.array([distinct.setdefault(v, len(distinct)) for v in values], dtype=np.intp)
        return cls(distinct, codes)

    def extended(self, values: Iterable[H]) -> Column[H]:
        """A new column with these values appended."""
        # Drop the values that are no longer used, or they would pile up with every change.
        if len(self._distinct) > 2 * len(self):
            return Column.of(self._values[code] for code in self._codes).extended(values)
        distinct = dict(self._distinct)
        codes = np.array([distinct.setdefault(v, len(distinct)) for v in values], dtype=np.intp)
        return Column(distinct, np.concatenate((self._codes, codes)))

    def __len__(self) -> int:
        return len(self._codes)

    def __getitem__(self, picks: Indices) -> Column[H]:
        return Column(self._distinct, self._codes[picks])

    def at(self, position: int) -> H:
        return self._values[self._codes.item(position)]

    def where(self, test: Callable[[H], object]) -> Mask:
        """A mask of the positions whose value passes the test."""
        return np.array([bool(test(value)) for value in self._distinct], dtype=bool)[self._codes]

    def numbers(self, getter: Callable[[H], int]) -> Indices:
        """A whole number for each position, from its value."""
        return np.array(list(map(getter, self._distinct)), dtype=np.intp)[self._codes]

    @cached_property
    def _values(self) -> list[H]:
        return list(self._distinct)


class Rows(Generic[T]):
    """A sequence of objects that caches their attributes as arrays.

    Arrays are cached by their getter function, so pass the same function each time. Later versions
    share the list of objects and only append to it, since a copy would visit every object.
    """

    def __init__(self, store: list[T], at: Indices | None = None) -> None:
        self._store = store
        self._at = np.arange(len(store)) if at is None else at
        self._numbers: dict[Callable[[T], float | None], Costs] = {}
        self._columns: dict[Callable[[T], Any], Column[Any]] = {}

    def __len__(self) -> int:
        return len(self._at)

    def __getitem__(self, row: int) -> T:
        return self._store[self._at.item(row)]

    def __iter__(self) -> Iterator[T]:
        return map(self._store.__getitem__, self._at.tolist())

    def picked(self, picks: Indices) -> Rows[T]:
        """The rows at these positions, without the cached arrays."""
        return Rows(self._store, self._at[picks])

    def numbers(self, getter: Callable[[T], float | None]) -> Costs:
        """A numeric attribute of every row, with NaN for None."""
        if getter not in self._numbers:
            self._numbers[getter] = np.array(list(map(getter, self)), dtype=np.float64)
        return self._numbers[getter]

    def column(self, getter: Callable[[T], H]) -> Column[H]:
        """A hashable attribute of every row."""
        if getter not in self._columns:
            self._columns[getter] = Column.of(map(getter, self))
        return self._columns[getter]

    def changed(self, added: list[T], picks: Indices) -> Rows[T]:
        """A new version: append `added`, then keep the rows at `picks`.

        The cached arrays are carried over. Only one thread may call this, on any version.
        """
        store = self._store
        at = np.concatenate((self._at, np.arange(len(store), len(store) + len(added))))[picks]
        store += added
        rows = Rows(store, at)
        if len(store) > len(at) + len(at) // 8 + _SPARE_ROWS:
            rows = Rows(list(rows))
        # Iterate over copies, since an API thread may be adding to the caches.
        for getter, numbers in dict(self._numbers).items():
            more = np.array(list(map(getter, added)), dtype=np.float64)
            rows._numbers[getter] = np.concatenate((numbers, more))[picks]
        for getter, column in dict(self._columns).items():
            rows._columns[getter] = column.extended(map(getter, added))[picks]
        return rows
