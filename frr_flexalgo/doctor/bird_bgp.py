"""Checks that BIRD's BGP sends its routes along the algorithms as it is meant to."""

import re
from collections.abc import Callable, Iterable, Iterator

from frr_flexalgo.doctor.addresses import AlgorithmAddresses
from frr_flexalgo.doctor.bgp import ORDINARY_NEXT_HOPS, addresses_in, names_own_address
from frr_flexalgo.doctor.bird import bodies, protocols
from frr_flexalgo.doctor.findings import Finding, Fix, Results, Unchecked, installs_beside_host
from frr_flexalgo.model.prefix import Address
from frr_flexalgo.model.settings import FibSettings

_BASE_METRIC = 250 << 24
_RANGES_A_COMMAND = 40
"""As many of IPv6 as fit into a command of 4,096 bytes."""
_MOST_COMMANDS = 10
"""Each one makes BIRD go through its whole table."""


class _NoAnswerError(Exception):
    """BIRD cannot be asked what a check needs. The argument says why."""


class BirdBgp:
    """BIRD's BGP protocols. `text` and `ask` are `bird.configuration()` and `bird.show`."""

    def __init__(
        self, text: str | None, ask: Callable[[str], str | None], addresses: AlgorithmAddresses
    ) -> None:
        self._text, self._ask, self._addresses = text, ask, addresses

    def check(self, fib: FibSettings) -> Results:
        if self._text is None:
            yield Unchecked("the next hops that BGP announces: BIRD's file cannot be read")
        else:
            yield from self._overridden_filters(self._text)
        try:
            if installs_beside_host(fib):
                yield from self._resolution(fib)
            if fib.cost_as_metric and self._has_only_ordinary_next_hops():
                yield ORDINARY_NEXT_HOPS
        except _NoAnswerError as error:
            yield Unchecked(f"BGP's next hops: {error}")

    def _overridden_filters(self, text: str) -> Iterator[Finding]:
        """Check that `next hop self` does not undo an export filter's choice of a next hop."""
        filters = dict(bodies(r"\bfilter\s+(\w+)", text))
        for head, body in protocols("bgp", text):
            for family in ("ipv4", "ipv6"):
                channel = ";".join(inside for _, inside in bodies(rf"\b({family})", body))
                modes = re.findall(r"\bnext\s+hop\s+self\s*(\w*)\s*;", channel)
                if not modes or modes[-1] not in ("", "yes", "on"):
                    continue
                exports = re.findall(r"\bexport\s+(?:filter\s+(\w+)|all|none|where)", channel)
                code = channel + filters.get(exports[-1] if exports else "", "")
                chosen = " ".join(re.findall(r"\bbgp_next_hop\s*=\s*([^\s;]+)\s*;", code))
                own = set(filter(self._addresses.is_own, addresses_in(chosen)))
                fixed = re.findall(r"\bnext\s+hop\s+address\s+([^\s;]+)", channel)
                if own - set(addresses_in(" ".join(fixed))):
                    yield Finding(
                        "bgp-next-hop",
                        f'in "{head}", "next hop self" overrides the algorithm address that the '
                        f"{family} export filter sets; remove it there or in the template",
                    )

    def _resolution(self, fib: FibSettings) -> Iterator[Finding]:
        """Check that BIRD has the sidecar's routes to BGP's next hops, and their costs."""
        ours = f"defined(krt_source) && krt_source = {fib.protocol}"
        take = "accept;"
        if fib.cost_as_metric:
            take = f"{{ igp_metric = krt_metric - {_BASE_METRIC}; accept; }}"
        rule = f'# First in its "import filter {{ ... reject; }};":\nif {ours} then {take}'
        remote = self._addresses.remote.keys()
        learned = self._destinations(ours)
        if self._is_next_hop(remote - learned):
            yield Finding(
                "bgp-unresolved",
                "BGP has algorithm addresses as next hops, but BIRD does not learn and import the "
                "sidecar's routes to them, so BGP's routes are unreachable or take another path",
                (Fix("bird", f"# In the kernel protocol:\nlearn;\n{rule}"),),
            )
        elif fib.cost_as_metric:
            with_cost = self._destinations(f"{ours} && defined(igp_metric)")
            if self._is_next_hop((remote & learned) - with_cost):
                yield Finding(
                    "bgp-metric",
                    "fib.cost_as_metric is set, but BIRD does not copy the cost to igp_metric, so "
                    "BGP cannot tell which exit is nearer",
                    (Fix("bird", f"# The kernel protocol must copy it.\n{rule}"),),
                )

    def _has_only_ordinary_next_hops(self) -> bool:
        """Whether BGP has routes, and neither takes nor announces an algorithm's next hop."""
        if self._text is None or names_own_address(self._text, self._addresses):
            return False
        return self._any_route("source = RTS_BGP") and not self._is_next_hop(self._addresses.remote)

    def _destinations(self, condition: str) -> set[Address]:
        """The addresses of the /32 and /128 routes that meet a condition."""
        listed = self._routes(condition)
        words = re.findall(r"^([\d.]+(?=/32 )|\S+(?=/128 ))", listed, re.MULTILINE)
        return set(addresses_in(" ".join(words)))

    def _is_next_hop(self, candidates: Iterable[Address]) -> bool:
        """Whether some BGP route has one of these next hops. BIRD counts, as it may have many."""
        ranges = [f"{first}..{last}" for first, last in _ranges(candidates)]
        for number, start in enumerate(range(0, len(ranges), _RANGES_A_COMMAND)):
            if number == _MOST_COMMANDS:
                raise _NoAnswerError("there are too many algorithm addresses to ask BIRD for each")
            listed = ", ".join(ranges[start : start + _RANGES_A_COMMAND])
            if self._any_route(f"source = RTS_BGP && bgp_next_hop ~ [{listed}]"):
                return True
        return False

    def _any_route(self, condition: str) -> bool:
        return bool(re.search(r"^[1-9]\d* of ", self._routes(f"{condition} count"), re.MULTILINE))

    def _routes(self, selection: str) -> str:
        answer = self._ask(f"show route where {selection}")
        if answer is None:
            raise _NoAnswerError("BIRD does not answer in time")
        return answer


def _ranges(addresses: Iterable[Address]) -> list[tuple[Address, Address]]:
    """The first and last address of each run of consecutive ones."""
    runs: list[tuple[Address, Address]] = []
    for address in sorted(addresses, key=lambda address: (address.version, int(address))):
        if runs and runs[-1][1].version == address.version and int(runs[-1][1]) + 1 == int(address):
            runs[-1] = runs[-1][0], address
        else:
            runs.append((address, address))
    return runs
