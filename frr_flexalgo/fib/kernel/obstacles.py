"""Watches the router for what keeps the kernel from steering, or harms steered packets."""

import asyncio
import errno
import socket
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import suppress
from itertools import starmap
from math import inf
from typing import NamedTuple

from frr_flexalgo import netlink as nl
from frr_flexalgo.fib.kernel import rtnetlink as rt
from frr_flexalgo.fib.kernel.classifier import (
    CIRCLED,
    CLASHES,
    NO_SOURCE,
    Classifier,
    classifier_name,
)
from frr_flexalgo.fib.kernel.earlier_rules import Coverage, Taking, few_blocks, taken_classes
from frr_flexalgo.fib.kernel.firewall_watch import FirewallWatch, Verdict
from frr_flexalgo.fib.kernel.guard import ANY_LOOP, REPORTED_S, Catches, Surroundings, counter_of
from frr_flexalgo.fib.kernel.neighbors import Neighbors
from frr_flexalgo.fib.kernel.nftables import Nftables
from frr_flexalgo.fib.kernel.rules import RuleList
from frr_flexalgo.fib.kernel.sockets import RouteSocket, small_table
from frr_flexalgo.model.dscp import classes_text
from frr_flexalgo.model.prefix import Prefix
from frr_flexalgo.model.problems import Code, Problem
from frr_flexalgo.model.settings import MAIN_TABLE, FibSettings
from frr_flexalgo.model.tables import TableId
from frr_flexalgo.model.text import printable, some_of
from frr_flexalgo.rib.state import Adjacency, DesiredState

_STRICT, _LOOSE = 1, 2
_MOST_TABLE_BYTES = 256 * 1024
"""About 4,000 IPv4 routes, or 2,000 of IPv6. A larger table counts as having every destination."""
_MOST_RULES_NAMED = 3


class Findings(NamedTuple):
    surroundings: Surroundings = Surroundings()
    obstacles: tuple[Problem, ...] = ()
    """Each of these stops all steering."""
    taken: frozenset[int] = frozenset()
    """The classes that earlier rules take away."""
    warnings: tuple[Problem, ...] = ()
    advice: tuple[str, ...] = ()
    claimed: frozenset[Prefix] = frozenset()
    """The parts of a default route that earlier rules take."""


class Watch:
    """Give it every state with `follow`, and call `look` twice a second.

    `on_read` is called when the other programs' tables in nftables have been read.
    """

    def __init__(
        self,
        netlink: RouteSocket,
        nftables: Nftables,
        fib: FibSettings,
        versions: Sequence[int],
        on_read: Callable[[], None],
    ) -> None:
        self.findings = Findings()
        self.catches = Catches()
        self._nftables, self._fib, self._versions = nftables, fib, versions
        self._now = asyncio.get_running_loop().time
        self._neighbors = Neighbors(netlink)
        self._adjacencies: tuple[Adjacency, ...] = ()
        self._coverage: dict[TableId, Coverage] = {}
        self._tables: dict[tuple[int, int], tuple[bytes, list[rt.KernelRoute]]] = {}
        self._counts: dict[str, int] = {}
        self._counted_at = self._now()
        self._seen_at = dict.fromkeys((CLASHES, NO_SOURCE), -inf)
        self._firewall = FirewallWatch(nftables, versions, on_read)

    def close(self) -> None:
        self._firewall.stop()

    @property
    def has_checked(self) -> bool:
        """False until the first check for obstacles has ended."""
        return self._firewall.verdict is not None or not self._coverage

    def follow(self, state: DesiredState, rules: Mapping[int, RuleList]) -> None:
        """Take a new state. The router is looked at only if its tables or neighbours are new."""
        steered, before = state.steered, self._coverage
        self._coverage = {t: before.get(t) or Coverage(table) for t, table in steered.items()}
        for identity, table in steered.items():
            self._coverage[identity].follow(table)
        if state.adjacencies != self._adjacencies or steered.keys() != before.keys():
            self._adjacencies = state.adjacencies
            with suppress(OSError):
                self.look(rules)

    def look(self, rules: Mapping[int, RuleList]) -> None:
        """Update `findings`, or raise OSError, as for lack of files, and leave them."""
        if not self._coverage:
            self.findings = Findings()
            self._firewall.stop()
            return
        self._neighbors.read(self._adjacencies)
        self._read_counters()
        names = _names_of(adjacency.ifindex for adjacency in self._adjacencies)
        filters = _rp_filters(names) if 4 in self._versions else {}
        strict = sorted(names[index] for index, mode in filters.items() if mode == _STRICT)
        loose = frozenset(index for index, mode in filters.items() if mode == _LOOSE)
        interfaces = frozenset(names.values())
        self._firewall.look(sorted(interfaces))
        in_firewall = self._firewall.verdict or Verdict()
        takings = self._takings(rules, interfaces)
        taken = [(v, one) for v, listed in takings.items() for one in listed if one.classes]
        claimed = ((p for one in listed for p in one.claimed) for listed in takings.values())
        self.findings = Findings(
            Surroundings(self._adjacencies, frozenset(self._neighbors.macs.items()), loose),
            tuple(self._obstacles(strict, in_firewall.strict_filter)),
            frozenset().union(*(one.classes for _, one in taken)),
            (*starmap(_taken_by_rule, taken[:_MOST_RULES_NAMED]), *self._warnings()),
            tuple(self._advice(in_firewall.tracking)),
            frozenset().union(*map(few_blocks, claimed)),
        )

    def _read_counters(self) -> None:
        found = self._nftables.counters(classifier_name(self._fib.protocol, self._versions))
        before, since = self._counts, self._counted_at
        self._counts = {name: count.packets for name, count in found.items()}
        self._counted_at = now = self._now()

        def has_grown(name: str) -> bool:
            # A counter that was reset may be lower. An earlier run's may hold anything.
            return self._counts.get(name, 0) not in (0, before.get(name, 0)) and self.has_checked

        self._seen_at.update((name, now) for name in self._seen_at if has_grown(name))
        counters = {one.neighbor: counter_of(one.neighbor) for one in self._adjacencies}
        counters[ANY_LOOP] = CIRCLED
        self.catches.note([name for name in counters if has_grown(counters[name])], since, now)

    def _was_seen(self, counter: str) -> bool:
        return self._now() - self._seen_at[counter] < REPORTED_S

    def _obstacles(self, strict: Sequence[str], strict_chain: str | None) -> Iterator[Problem]:
        if self._was_seen(CLASHES):
            yield obstacle(
                "marks",
                "packets arrive with a mark that has bits which steering uses; "
                "move fib.mark_shift to bits that no other program uses",
            )
        if strict:
            yield obstacle(
                "rp_filter",
                f"rp_filter is strict on {printable(some_of(strict, 3))}, and would drop steered "
                "packets; set net.ipv4.conf.all.rp_filter and that of each IGP interface to 0, "
                "or either to 2",
            )
        if strict_chain:
            yield obstacle(
                "firewall",
                f"{printable(strict_chain)} has a strict reverse-path filter, which would drop "
                "steered packets; make it loose, or exempt the IGP's interfaces "
                "(in firewalld, set IPv6_rpfilter to loose or no)",
            )

    def _warnings(self) -> Iterator[Problem]:
        if self._was_seen(NO_SOURCE):
            text = (
                "rp_filter drops steered packets here, since this router has no route to their "
                "source, or refuses their class to it; add a route, or set rp_filter to 0 for all "
                "and for each IGP interface"
            )
            yield Problem(Code.STEERING, "source", text)
        if self.catches.reported.keys() == {ANY_LOOP}:
            text = (
                "steered packets go round a loop through this router: some router on it does not "
                "steer as it advertises, or their DSCP is erased; look at each one's status"
            )
            yield Problem(Code.STEERING, "loop", text)
        for neighbor in sorted(self.catches.reported.keys() - {ANY_LOOP}):
            text = (
                f"steered packets come back from {printable(neighbor)}: it does not steer them "
                "although it advertises so, or their DSCP is erased on the way; "
                "look at its status, and at the link"
            )
            yield Problem(Code.STEERING, neighbor, text)

    def _advice(self, tracking_chain: str | None) -> Iterator[str]:
        if tracking_chain and len({adjacency.neighbor for adjacency in self._adjacencies}) > 1:
            yield (
                f"this router tracks connections in {printable(tracking_chain)}, and drops those "
                "that pass it in one direction only; steered and unsteered packets take "
                "different paths, so mark both ways with the same DSCP"
            )

    def _takings(
        self, rules: Mapping[int, RuleList], interfaces: frozenset[str]
    ) -> dict[int, list[Taking]]:
        known, self._tables = self._tables, {}

        def routes_in(version: int, table: int) -> list[rt.KernelRoute] | None:
            if table == MAIN_TABLE:  # It has a route to every steered prefix.
                return None
            if table == self._fib.table:  # Algorithm prefixes are not steered.
                return []
            if (version, table) not in self._tables:
                if (data := small_table(table, version, _MOST_TABLE_BYTES)) is None:
                    return None
                old, routes = known.get((version, table), (b"", []))
                self._tables[version, table] = data, routes if data == old else _decoded(data)
            return self._tables[version, table][1]

        return {
            version: list(taken_classes(version, found, interfaces, routes_in, self._coverage))
            for version, found in rules.items()
        }


def _taken_by_rule(version: int, taking: Taking) -> Problem:
    priority = taking.rule.priority
    text = (
        f"not steering DSCP {classes_text(taking.classes)}: the IPv{version} policy rule of "
        f"priority {priority} comes first, and can take its packets to a steered "
        'prefix; see "ip rule", and narrow that rule or its table'
    )
    return Problem(Code.STEERING, f"IPv{version} rule {priority}", text)


def obstacle(subject: str, cause: str) -> Problem:
    return Problem(Code.STEERING, subject, f"not steering: {cause}")


def clash_with_rules(classifier: Classifier) -> Iterator[Problem]:
    """The obstacle, if another program's rule would take our marks for its own."""
    for tested in sorted(classifier.spared):
        if any(map(tested.matches, classifier.marks)):
            yield obstacle(
                "fwmark",
                f"another program's rule for fwmark {tested.value:#x}/{tested.mask:#x} would match "
                "the marks of steering; move fib.mark_shift to bits that no other program uses",
            )
            return


def _decoded(data: bytes) -> list[rt.KernelRoute]:
    return list(filter(None, (rt.decode_route(body) for *_, body in nl.messages(data))))


def _names_of(indices: Iterable[int]) -> dict[int, str]:
    names = {}
    for index in set(indices):
        try:
            names[index] = socket.if_indextoname(index)
        except OSError as error:
            if error.errno not in (errno.ENXIO, errno.ENODEV):
                raise
    return names


def _rp_filters(names: Mapping[int, str]) -> dict[int, int]:
    """The mode of each interface's reverse-path filter: the higher of its own and that of `all`."""

    def setting(name: str) -> int:
        # A Path interns its parts. One for each look would double Python's table of those, by 1 MB.
        try:
            with open(f"/proc/sys/net/ipv4/conf/{name}/rp_filter", "rb") as file:  # noqa: PTH123
                return int(file.read())
        except FileNotFoundError:
            return 0

    for_all = setting("all")
    return {index: max(for_all, setting(name)) for index, name in names.items()}
