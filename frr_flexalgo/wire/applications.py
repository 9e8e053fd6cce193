"""The application-specific link attributes (ASLA) of Flexible Algorithm (RFC 9479, 9492)."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Generic, TypeVar

T = TypeVar("T")

X_BIT = 0x10


@dataclass(frozen=True, slots=True)
class Scoped(Generic[T]):
    """A value behind an application mask that admits Flexible Algorithm."""

    named: bool
    """True if the mask has the X-bit; False if both masks are empty, meaning any application."""
    legacy: bool
    """IS-IS's L-flag: use the legacy sub-TLVs instead."""
    value: T


def applicable(advertised: Sequence[Scoped[T]]) -> list[Scoped[T]]:
    """The values whose mask has the X bit or, if there are none, those with empty masks."""
    return [scoped for scoped in advertised if scoped.named] or list(advertised)
