"""Encodings that every IGP shares: admin groups, SRLGs, bandwidth and tags."""

import math
import struct
from collections import Counter
from collections.abc import Iterable, Iterator
from functools import lru_cache
from typing import NamedTuple

from frr_flexalgo.model.ids import FLEX_ALGORITHMS
from frr_flexalgo.model.prefix import Prefix
from frr_flexalgo.model.settings import DEFAULT_TAG_BASE
from frr_flexalgo.model.topology import (
    BANDWIDTH_METRIC_TYPE,
    HostNote,
    OfferedExit,
    Steering,
    SteeringException,
    TunnelEnd,
)
from frr_flexalgo.wire.cursor import MalformedError, chunks, exactly


@lru_cache(maxsize=1024)
def decode_admin_groups(value: bytes) -> frozenset[int]:
    """The set bits of an admin group. Bit 0 is the first word's lowest (RFC 7308)."""
    words = [int.from_bytes(word) for word in chunks(value, 4)]
    return frozenset(
        32 * position + bit
        for position, word in enumerate(words)
        for bit in range(word.bit_length())
        if word >> bit & 1
    )


def encode_admin_groups(bits: frozenset[int]) -> bytes:
    words = [0] * (max(bits, default=0) // 32 + 1)
    for bit in bits:
        words[bit // 32] |= 1 << bit % 32
    return encode_words(words)


def combine_admin_groups(
    plain: frozenset[int] | None, extended: frozenset[int] | None
) -> frozenset[int] | None:
    """A link's affinity. The plain group gives bits 0 to 31 (RFC 7308 section 2.3.1)."""
    if plain is None or extended is None:
        return extended if plain is None else plain
    return plain | {bit for bit in extended if bit >= 32}


def concatenated(entries: Iterable[bytes], room: int) -> Iterator[bytes]:
    """The entries in order, in as few runs of `room` bytes as hold them. None is ever split."""
    run = b""
    for entry in entries:
        if run and len(run) + len(entry) > room:
            yield run
            run = b""
        run += entry
    if run:
        yield run


def decode_words(value: bytes) -> frozenset[int]:
    return frozenset(int.from_bytes(word) for word in chunks(value, 4))


def encode_words(words: Iterable[int]) -> bytes:
    return b"".join(word.to_bytes(4) for word in words)


@lru_cache(maxsize=1024)
def decode_bandwidth(value: bytes) -> int:
    """Bits per second, from a float of bytes per second.

    The float holds 100 Gbit/s only roughly, and a tenth of that would be a metric of 9. So this is
    the roundest number that gives the same float.
    """
    (octets,) = struct.unpack("!f", exactly(value, 4))
    if not math.isfinite(octets) or octets < 0:
        raise MalformedError(f"{octets} is not a bandwidth")
    bits = min(octets * 8, 2.0**63)
    rounded = (int(float(f"{bits:.{digits}g}")) for digits in range(1, 10))
    return next((b for b in rounded if encode_bandwidth(b) == value), int(bits))


def encode_bandwidth(bits_per_second: int) -> bytes:
    return struct.pack("!f", bits_per_second / 8)


def generic_metrics(advertised: Iterable[tuple[int, int]]) -> tuple[tuple[int, int], ...] | None:
    """The first Generic Metric of each type, less the types that have a TLV of their own.

    See RFC 9843 section 2.
    """
    first = dict(reversed(list(advertised)))
    return tuple(sorted(item for item in first.items() if item[0] >= BANDWIDTH_METRIC_TYPE)) or None


def rebased(tags: bytes, base: int) -> bytes:
    """A list of administrative tags, translated between `base` and the default base, either way.

    Every tag below is written with the default base. Each list passes through here on its way to
    the wire and from it, so all of them move with `codepoints.tag_base`, and no other tag is
    taken for one.
    """
    if base == DEFAULT_TAG_BASE or len(tags) % 4:
        return tags
    return encode_words(tag ^ base ^ DEFAULT_TAG_BASE for tag in decode_words(tags))


# Administrative tags that mark the ends of remote LFA tunnels. They are this project's own.
_TUNNEL_TAGS = {TunnelEnd.SENDS: 0xFA000001, TunnelEnd.ACCEPTS: 0xFA000002}


def decode_tunnel_tags(value: bytes) -> TunnelEnd:
    tags = decode_words(value) if len(value) % 4 == 0 else ()
    return TunnelEnd(sum(role for role, tag in _TUNNEL_TAGS.items() if tag in tags))


def encode_tunnel_tags(roles: TunnelEnd) -> bytes:
    return encode_words(tag for role, tag in _TUNNEL_TAGS.items() if role & roles)


_EXCEPTION_TAGS = {False: 0xFA000003, True: 0xFA000004}
"""This project's own tags for a prefix that must not be steered, by `with_longer`."""


_EXIT_TAGS = {False: 0xFA0001, True: 0xFA0002}
"""The same for an offered exit, by `passed_on`. The algorithm's byte follows."""


def decode_note_tags(prefix: Prefix, value: bytes) -> list[HostNote]:
    """The exceptions and offered exits that a list of administrative tags makes of its prefix."""
    tags = sorted(decode_words(value)) if len(value) % 4 == 0 else []
    found: list[HostNote] = [
        SteeringException(prefix, with_longer)
        for with_longer, tag in _EXCEPTION_TAGS.items()
        if tag in tags
    ]
    for passed_on, head in _EXIT_TAGS.items():
        listed = (tag & 0xFF for tag in tags if tag >> 8 == head)
        if algorithms := tuple(one for one in listed if one in FLEX_ALGORITHMS):
            found.append(OfferedExit(prefix, algorithms, passed_on))
    return found


def encode_note_tags(note: HostNote) -> bytes:
    if isinstance(note, SteeringException):
        return _EXCEPTION_TAGS[note.with_longer].to_bytes(4)
    return encode_words(_EXIT_TAGS[note.passed_on] << 8 | one for one in note.algorithms)


def in_order(notes: Iterable[HostNote]) -> list[HostNote]:
    return sorted(notes, key=lambda note: (note.prefix, len(note), note))


# Node administrative tags (RFC 7917, RFC 7777) that are this project's own too.
_ORDERED_TAG = 0xFA01
"""The sidecar orders its updates. The low half is the step that it asks for, in milliseconds."""
_NEAREST_EXIT_TAG = 0xFA02
"""The sidecar asks for `exit = "nearest"`. The lowest byte is the algorithm."""
_MULTICAST_TAG = 0xFA03
"""The lowest byte is the algorithm whose trees the router's PIM follows, or 0 for none."""
_UNFIT_LINKS_TAG = 0xFA040000
"""The sidecar makes a link that is costed out or lossy a last resort."""
_STEERING_TAGS = range(0xFA20, 0xFA28)
"""The sidecar steers classes. Each of these upper halves stands for eight DSCPs, from 0 up. Then
come the algorithm's byte, and a byte with one bit for each of the eight, the lowest first.

Release 0.2.0 steers by other rules, under 0xFA10 to 0xFA17, so those must never be used again."""


class NodeTags(NamedTuple):
    """What a sidecar says of itself in node administrative tags."""

    ordered_step_ms: int = 0
    steering: Steering = frozenset()
    nearest_exit: frozenset[int] = frozenset()
    multicast: int | None = None
    avoids_unfit_links: bool = False


def node_tags(value: bytes) -> tuple[int, ...]:
    """The tags in a TLV's value. A list of a wrong length has none."""
    return tuple(sorted(decode_words(value))) if len(value) % 4 == 0 else ()


@lru_cache(maxsize=256)
def read_node_tags(tags: tuple[int, ...]) -> NodeTags:
    """The meaning of a router's tags. Most routers have the same, and so share the result."""
    steps = (tag & 0xFFFF for tag in tags if tag >> 16 == _ORDERED_TAG)
    steering = frozenset(
        (algorithm, 8 * _STEERING_TAGS.index(tag >> 16) + bit)
        for tag in tags
        if tag >> 16 in _STEERING_TAGS and (algorithm := tag >> 8 & 0xFF) in FLEX_ALGORITHMS
        for bit in range(8)
        if tag >> bit & 1
    )
    nearest_exit = frozenset(
        tag & 0xFF
        for tag in tags
        if tag >> 16 == _NEAREST_EXIT_TAG and tag & 0xFF in FLEX_ALGORITHMS
    )
    followed = (tag & 0xFF for tag in tags if tag >> 16 == _MULTICAST_TAG)
    multicast = min((a if a in FLEX_ALGORITHMS else 0 for a in followed), default=None)
    avoids = _UNFIT_LINKS_TAG in tags
    return NodeTags(max(steps, default=0), steering, nearest_exit, multicast, avoids)


def encode_node_tags(said: NodeTags) -> list[bytes]:
    """Each tag that says this."""
    bits: Counter[int] = Counter()
    for algorithm, dscp in said.steering:
        bits[_STEERING_TAGS[dscp // 8] << 16 | algorithm << 8] += 1 << dscp % 8
    ordered = [_ORDERED_TAG << 16 | said.ordered_step_ms] if said.ordered_step_ms else []
    nearest = [_NEAREST_EXIT_TAG << 16 | algorithm for algorithm in sorted(said.nearest_exit)]
    multicast = [] if said.multicast is None else [_MULTICAST_TAG << 16 | said.multicast]
    unfit = [_UNFIT_LINKS_TAG] if said.avoids_unfit_links else []
    steering = sorted(map(sum, bits.items()))
    return [tag.to_bytes(4) for tag in (*ordered, *nearest, *multicast, *unfit, *steering)]


def decode_label_block(size: bytes, label: bytes) -> range:
    """One range of labels of a Segment Routing Global Block (SRGB)."""
    first = int.from_bytes(exactly(label, 3)) & 0xFFFFF
    return range(first, min(first + int.from_bytes(size), 2**20))
