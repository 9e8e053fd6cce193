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
"""Whole numbers: a float64 is exact up to 2**53, far beyond any sum of link metrics."""

T = TypeVar("T")
H = TypeVar("H", bound=Hashable)

_SPARE_ROWS = 64


class Column(Generic[H]):
    """A value for each edge or router. Few are distinct, so a test runs once for each that is."""

    def __init__(self, distinct: dict[H, int], codes: Indices) -> None:
        self._distinct = distinct
        self._codes = codes

    @classmethod
    def of(cls, values: Iterable[H]) -> Column[H]:
        distinct: dict[H, int] = {}
        codes = np.array([distinct.setdefault(v, len(distinct)) for v in values], dtype=np.intp)
        return cls(distinct, codes)

    def extended(self, values: Iterable[H]) -> Column[H]:
        # Values that nothing has any longer would otherwise pile up for as long as changes come.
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
        return np.array([bool(test(value)) for value in self._distinct], dtype=bool)[self._codes]

    @cached_property
    def _values(self) -> list[H]:
        return list(self._distinct)


class Rows(Generic[T]):
    """A reader is the key of its array, so it must be the same object each time.

    The objects lie in a list that later versions append to, since copying a list visits every
    object in it.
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
        return Rows(self._store, self._at[picks])

    def numbers(self, read: Callable[[T], float | None]) -> Costs:
        """NaN stands for None."""
        if read not in self._numbers:
            self._numbers[read] = np.array(list(map(read, self)), dtype=np.float64)
        return self._numbers[read]

    def column(self, read: Callable[[T], H]) -> Column[H]:
        if read not in self._columns:
            self._columns[read] = Column.of(map(read, self))
        return self._columns[read]

    def changed(self, added: list[T], picks: Indices) -> Rows[T]:
        """These rows with `added` behind them, and of all those the ones at `picks`.

        Only one thread may call this, on any version.
        """
        store = self._store
        at = np.concatenate((self._at, np.arange(len(store), len(store) + len(added))))[picks]
        store += added
        rows = Rows(store, at)
        if len(store) > len(at) + len(at) // 8 + _SPARE_ROWS:
            rows = Rows(list(rows))
        # Copies, since another thread may be adding to these.
        for read, numbers in dict(self._numbers).items():
            more = np.array(list(map(read, added)), dtype=np.float64)
            rows._numbers[read] = np.concatenate((numbers, more))[picks]
        for read, column in dict(self._columns).items():
            rows._columns[read] = column.extended(map(read, added))[picks]
        return rows
