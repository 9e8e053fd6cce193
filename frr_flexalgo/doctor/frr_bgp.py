"""Checks that FRR's bgpd sends its routes along the algorithms as it is meant to."""

import re
from collections.abc import Callable, Iterator
from ipaddress import ip_address
from typing import NamedTuple

from frr_flexalgo.doctor.addresses import AlgorithmAddresses
from frr_flexalgo.doctor.bgp import ORDINARY_NEXT_HOPS, names_own_address
from frr_flexalgo.doctor.findings import Finding, Results, Unchecked, vtysh
from frr_flexalgo.doctor.frr import Block, blocks
from frr_flexalgo.model.prefix import Address
from frr_flexalgo.model.settings import FibSettings

_FIRST_RELEASE_WITH_COLOURS = (9, 1)


class _Entry(NamedTuple):
    """One entry of a route map."""

    name: str
    action: str
    sequence: int
    lines: Block

    @property
    def head(self) -> str:
        return f"route-map {self.name} {self.action} {self.sequence}"


class FrrBgp:
    """bgpd, with the running configuration `text`. `ask` runs a command on one of FRR's daemons."""

    def __init__(
        self, text: str, ask: Callable[[str, str], str | None], addresses: AlgorithmAddresses
    ) -> None:
        self._text, self._ask, self._addresses = text, ask, addresses
        self._entries = sorted(
            (
                _Entry(found[1], found[2], int(found[3]), block)
                for heading, block in blocks(text).items()
                if (found := re.fullmatch(r"route-map (\S+) (permit|deny) (\d+)", heading))
            ),
            key=lambda entry: entry.sequence,
        )

    def check(self, fib: FibSettings) -> Results:
        yield from self._idle_entries()
        listed = self._ask("bgpd", "show bgp nexthop")
        if listed is None:
            yield Unchecked("BGP's next hops: bgpd does not list them")
            return
        next_hops = _next_hops_in_use(listed)
        announces = names_own_address(self._text, self._addresses)
        follows = any(map(self._addresses.is_routed, next_hops))
        if fib.cost_as_metric and next_hops and not follows and not announces:
            yield ORDINARY_NEXT_HOPS
        yield from self._sr_colours(follows)
        if announces:
            yield from self._colour_lists()

    def _idle_entries(self) -> Iterator[Finding]:
        """Check that routes reach each entry that sets an algorithm address as the next hop."""
        applied = re.findall(r" (?:\w+-map|call) (\S+)( in$)?", self._text, re.MULTILINE)
        inbound = {name for name, direction in applied if direction}
        outbound = {name for name, direction in applied if not direction}
        for entry in self._entries:
            found = entry.lines.find("set ip next-hop|set ipv6 next-hop global")
            if not found or not names_own_address(found[0], self._addresses):
                continue
            if entry.name not in outbound:
                fault = 'it is applied only "in"' if entry.name in inbound else "nothing uses it"
                yield Finding(
                    "bgp-next-hop",
                    f'the route map {entry.name} has "{found[0]}", but {fault}; add '
                    f'"neighbor NAME route-map {entry.name} out" for the iBGP neighbours',
                )
            elif taker := self._shadowed_by(entry):
                yield Finding(
                    "bgp-next-hop",
                    f'no route gets to "{found[0]}" in "{entry.head}", since entry '
                    f"{taker.sequence} takes them all; give that one the higher number",
                )

    def _shadowed_by(self, entry: _Entry) -> _Entry | None:
        """The earlier entry at which every route ends, unless a jump may pass over it."""
        for other in self._entries:
            if other.name != entry.name or other.sequence >= entry.sequence:
                continue
            if other.lines.find(r"on-match goto|continue \d+"):
                return None
            if not other.lines.find("match|on-match|continue"):
                return other
        return None

    def _sr_colours(self, follows: bool) -> Iterator[Finding]:
        """Check for `set sr-te color` that is meant to choose an algorithm, not an SR policy."""
        for entry in self._entries:
            found = entry.lines.find(r"set sr-te color (\d+)")
            if not found or not (follows or int(found[1]) in self._addresses.algorithms):
                continue
            if self._ask("pathd", "show version") is None:
                yield Finding(
                    "bgp-colour",
                    f'"{found[0]}" in the route map {entry.name} asks for an SR policy, but pathd '
                    "does not run, so FRR ignores the colour or drops the route; only the next "
                    "hop chooses an algorithm",
                    (vtysh(entry.head, f"no {found[0]}"),),
                )

    def _colour_lists(self) -> Iterator[Finding]:
        """Check that this release can match a colour. Earlier ones print all colours alike."""
        found = re.search(r"extcommunity-list expanded (\S+) .*Color:", self._text)
        release = re.search(r"frr version (\d+)\.(\d+)", self._text)
        if found and release and tuple(map(int, release.groups())) < _FIRST_RELEASE_WITH_COLOURS:
            yield Finding(
                "bgp-colour",
                f"the list {found[1]} never matches, since FRR before 9.1 cannot read a colour; "
                "upgrade FRR, or match an ordinary community",
            )


def _next_hops_in_use(listed: str) -> list[Address]:
    """From `show bgp nexthop`, the next hops of routes. It also lists the peers' addresses."""
    pattern = r"^ (?:SR-TE color \d+ - )?([0-9a-f.:]+) (?:in)?valid\b.*#paths [1-9]"
    return [ip_address(word) for word in re.findall(pattern, listed, re.MULTILINE)]
