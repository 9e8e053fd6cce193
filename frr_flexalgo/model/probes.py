"""What comes back when `trace` sends packets with rising hop limits."""

from collections.abc import Sequence
from enum import Enum, auto
from typing import NamedTuple

from frr_flexalgo.model.prefix import Address

MOST_HOPS = 24
"""The kernel's guard could take a packet with a hop limit from 25 to 40 for one that loops."""


class Fate(Enum):
    EXPIRED = auto()
    ARRIVED = auto()
    REFUSED = auto()


class Answer(NamedTuple):
    address: Address
    fate: Fate
    rtt_us: int
    dscp: int | None
    """The probe's class where it ended, if the answer's quote of its header can be read."""
    own_dscp: int
    """The class in which the answer came back."""


class Probing(NamedTuple):
    source: Address | None
    answers: Sequence[Answer | None]
    """One for each hop limit from 1 on, or None if nobody answered."""
    refusal: str | None = None
    """Why this router's own kernel does not send the packets."""
