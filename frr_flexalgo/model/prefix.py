"""IP prefixes and addresses."""

from __future__ import annotations

from bisect import bisect_left
from collections.abc import Collection, Iterable, Mapping, Sequence
from ipaddress import IPv4Address, IPv6Address, ip_interface
from itertools import filterfalse
from typing import NamedTuple, TypeAlias, TypeVar

Address: TypeAlias = IPv4Address | IPv6Address

T = TypeVar("T")

ADDRESS_BITS = {4: 32, 6: 128}


class Prefix(NamedTuple):
    """An IPv4 or IPv6 prefix; `str()` gives its usual form.

    A tuple of integers, because `ipaddress` networks are too large and too slow to hash for
    tables of a hundred thousand routes.
    """

    version: int
    network: int
    length: int

    @classmethod
    def parse(cls, text: str) -> Prefix:
        """Read `192.0.2.0/24` or a bare address; raise ValueError if host bits are set."""
        try:
            if "%" in text:
                raise ValueError
            parsed = ip_interface(text)
        except ValueError:
            raise ValueError(f'"{text}" is not an IPv4 or IPv6 prefix') from None
        if parsed.ip != parsed.network.network_address:
            raise ValueError(f'"{text}" has host bits set (did you mean "{parsed.network}"?)')
        return cls(parsed.version, int(parsed.ip), parsed.network.prefixlen)

    @classmethod
    def masked(cls, version: int, address: int, length: int) -> Prefix:
        """The prefix of this length that holds the address."""
        host_bits = ADDRESS_BITS[version] - length
        return cls(version, address >> host_bits << host_bits, length)

    @classmethod
    def of(cls, address: Address) -> Prefix:
        """The prefix that holds this address alone."""
        return cls(address.version, int(address), address.max_prefixlen)

    @property
    def address(self) -> Address:
        return IPv4Address(self.network) if self.version == 4 else IPv6Address(self.network)

    @property
    def is_host(self) -> bool:
        """Whether this is a /32 or a /128."""
        return self.length == ADDRESS_BITS[self.version]

    @property
    def end(self) -> int:
        """The number of the first address after this prefix."""
        return self.network + (1 << ADDRESS_BITS[self.version] - self.length)

    @property
    def is_link_local(self) -> bool:
        """Whether the prefix begins in 169.254.0.0/16 or fe80::/10."""
        return self.network >> 16 == 0xA9FE if self.version == 4 else self.network >> 118 == 0x3FA

    def holds(self, other: Prefix) -> bool:
        """Whether the other prefix is this one, or lies inside it."""
        return self <= other and other.version == self.version and other.network < self.end

    def covers(self, address: Address) -> bool:
        return address.version == self.version and self == self.masked(
            self.version, int(address), self.length
        )

    def __str__(self) -> str:
        return f"{self.address}/{self.length}"


DEFAULT_ROUTES = {version: Prefix(version, 0, 0) for version in ADDRESS_BITS}
UNROUTED = (
    *map(Prefix.parse, ("127.0.0.0/8", "169.254.0.0/16", "224.0.0.0/4", "255.255.255.255")),
    *map(Prefix.parse, ("::1", "fe80::/10", "ff00::/8")),
)
"""The blocks that no unicast route of the IGP is meant for, although a default route holds them."""


def longer_in(ordered: Sequence[Prefix], block: Prefix) -> Sequence[Prefix]:
    """Of some sorted prefixes, those inside a block that are longer than it."""
    if block.is_host:
        return ()
    first = bisect_left(ordered, (block.version, block.network, block.length + 1))
    return ordered[first : bisect_left(ordered, (block.version, block.end), first)]


def patched(
    old: dict[Prefix, T], touched: Collection[Prefix], new: Mapping[Prefix, T]
) -> dict[Prefix, T]:
    """A copy of `old` in which each touched prefix has its value in `new`, or is absent.

    `new` may hold touched prefixes only. `old` is not changed, since other threads may read it.
    """
    if not touched:
        return old
    result = old.copy()
    result.update(new)
    for prefix in missing(touched, new):
        result.pop(prefix, None)
    return result


def missing(touched: Collection[Prefix], new: Mapping[Prefix, object]) -> Iterable[Prefix]:
    """The touched prefixes that `new` lacks. `new` may hold touched prefixes only."""
    return filterfalse(new.__contains__, touched) if len(new) < len(touched) else ()
