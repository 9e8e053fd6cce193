"""The bits of the packet mark that steering uses. No I/O.

`fib.mark_shift` is the lowest of seven bits. Steering takes them from the top, and as few as it
can, since most programs fill a mark from the bottom.
"""

from collections.abc import Iterable, Mapping
from itertools import count
from typing import NamedTuple

_BITS = 7


class Mark(NamedTuple):
    value: int
    mask: int

    def matches(self, mark: int) -> bool:
        return (mark ^ self.value) & self.mask == 0


class MarkField(NamedTuple):
    """Rules by mark know each table by a slot: a number from 1, written from the top bit down.

    So a slot keeps its value when a further table needs another bit.
    """

    shift: int

    @property
    def top(self) -> int:
        """With rules by DSCP, the one bit in use. It makes a packet skip the rules."""
        return self.value_of(1)

    def value_of(self, slot: int) -> int:
        return _mirrored(slot) << self.shift

    def mask_for(self, slots: Iterable[int]) -> int:
        """The fewest bits that tell these slots apart."""
        return self.value_of((1 << max(slots, default=1).bit_length()) - 1)

    def slot_of(self, mark: Mark | None) -> int | None:
        """The slot that a rule with this mark tests for, if it tests for one."""
        slot = _mirrored(mark.value >> self.shift & (1 << _BITS) - 1) if mark else 0
        return slot if slot and mark and mark.value == self.value_of(slot) else None


def assign_slots(tables: Iterable[int], in_use: Mapping[int, int]) -> dict[int, int]:
    """A slot for each table: the one that it has, or else the lowest that no table has."""
    taken = set(in_use.values())
    free = (slot for slot in count(1) if slot not in taken)
    return {table: in_use.get(table) or next(free) for table in sorted(tables)}


def _mirrored(bits: int) -> int:
    return int(f"{bits:0{_BITS}b}"[::-1], 2)
