"""What a steering sidecar pays for a full BGP table, for one new prefix and for a passing veth."""

import random
import re
import time
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from functools import partial
from ipaddress import IPv4Address, IPv4Network
from pathlib import Path

from benchmarks.isis import IsisFeed
from benchmarks.network import Network
from benchmarks.report import Figure
from benchmarks.scenarios import SCENARIOS
from benchmarks.subject import STEERED_TABLES, Subject, subject
from frr_flexalgo.wire.values import NodeTags, encode_node_tags
from lab import isis_bytes as b
from lab.churn import add_veths
from lab.namespace import wait_for
from lab.network import Lab

_ROUTERS = 1000
_CLASSES = (46, 34, 26, 18)
"""The DSCP of each algorithm, from the first."""
_FAR_ROUTER = 500
_FOREIGN_ROUTES = 1_000_000
_FIRST_FOREIGN = int(IPv4Address("32.0.0.0"))
_BLOCKS = {_FAR_ROUTER + n: [IPv4Network(f"{32 + n}.0.0.0/8")] for n in range(8)}
"""By their routers, the steered prefixes that hold half of the foreign routes."""
_CHANGES_PER_S, _BURSTS_PER_S = 1000, 50
_WARM_UP_S, _CHURN_S = 20, 60
_PREFIXES = 50_000
_SAMPLES, _SAMPLE_S = 10, 3
_TIMEOUT_S = 240


class _Feed(IsisFeed):
    """Each router steers a class into each algorithm, and has more prefixes in a second LSP."""

    def __init__(self, prefixes: dict[int, list[IPv4Network]], network: Network, lab: Lab) -> None:
        super().__init__(network, lab)
        self._prefixes = prefixes

    def refreshed(self, router: int) -> list[bytes]:
        tlvs = map(_reachability, self._prefixes.get(router, []))
        return [*super().refreshed(router), b.frame(b.lsp(router, *tlvs, fragment=1))]

    def _node_tags(self) -> list[bytes]:
        steering = frozenset(zip(self._network.algorithms, _CLASSES, strict=False))
        return encode_node_tags(NodeTags(steering=steering))


def _reachability(prefix: IPv4Network) -> bytes:
    octets = prefix.network_address.packed[: (prefix.prefixlen + 7) // 8]
    return b.tlv(135, bytes(4), [prefix.prefixlen], octets)


@contextmanager
def _steering(tables: int, prefixes: dict[int, list[IPv4Network]]) -> Iterator[Subject]:
    """A router that has come to rest with every prefix in each of its steered tables."""
    network = Network(_ROUTERS, tables, SCENARIOS["steered"], native=False)
    count = _ROUTERS - 1 + sum(map(len, prefixes.values()))
    with subject(network, partial(_Feed, prefixes)) as measured:
        router = measured.router
        measured.load(count)
        for setting, dscp in zip(router.settings["algorithms"], _CLASSES, strict=False):
            setting["steer"] = {"dscp": [dscp]}
        router.may_fork = False
        router.start_sidecar()
        wait_for(lambda: _steered(measured) == tables * count, "the steered routes", _TIMEOUT_S)
        measured.settle()
        yield measured


def _steered(measured: Subject, selector: str = "") -> int:
    """How many routes with a gateway the steered tables have."""
    tables = (STEERED_TABLES + dscp for dscp in _CLASSES[: len(measured.network.algorithms)])
    commands = (f"ip -oneline route show table {table} {selector}".split() for table in tables)
    listings = (measured.router.attempt(*command).stdout for command in commands)
    return sum(" via " in line for listing in listings for line in listing.splitlines())


def _own_lsps(measured: Subject) -> int:
    """The sum of the sequence numbers of the companion's LSPs, which rises by one for each new."""
    rows = re.findall(r"^r1-flexalgo\S+ +\d+ +0x(\w+)", measured.router.host.lsdb(), re.M)
    if not rows:
        raise RuntimeError("the host has no LSP of the companion")
    return sum(int(sequence, 16) for sequence in rows)


def _foreign(verb: str, numbers: Iterable[int]) -> Iterator[str]:
    """zebra takes routes of BGP's protocol for its own, and so spends nothing on them."""
    for n in numbers:
        prefix = f"{IPv4Address(_FIRST_FOREIGN + (n << 8))}/24"
        yield f"route {verb} {prefix} via 100.64.0.{2 + n % 4} protocol bgp metric 20"


def _churn(measured: Subject, rng: random.Random, seconds: int) -> float:
    """Withdraw random routes, and add each again in the next burst. Returns the rate reached."""
    started_at, absent = time.monotonic(), list[int]()
    for burst in range(seconds * _BURSTS_PER_S):
        time.sleep(max(0, started_at + burst / _BURSTS_PER_S - time.monotonic()))
        going = rng.sample(range(_FOREIGN_ROUTES), _CHANGES_PER_S // _BURSTS_PER_S // 2)
        measured.router.ip(*_foreign("add", absent), *_foreign("delete", going))
        absent = going
    measured.router.ip(*_foreign("add", absent))
    return _CHANGES_PER_S * seconds / (time.monotonic() - started_at)


def full_table() -> Iterator[Figure]:
    """The table arrives while the sidecar runs. The last minute includes a dump of it."""
    with _steering(1, _BLOCKS) as measured:
        router, rng = measured.router, random.Random(1)
        router.ip(
            "link add upstream type veth peer name provider",
            "link set provider up",
            "link set upstream up",
            "address add 100.64.0.1/24 dev upstream",
            "address add 100.64.1.1/24 dev upstream",
        )
        before_mb, lsps = measured.memory_mb("sidecar"), _own_lsps(measured)
        Path(f"/proc/{router.processes['sidecar'].pid}/clear_refs").write_text("5")
        for first in range(0, _FOREIGN_ROUTES, 10_000):
            router.ip(*_foreign("add", range(first, first + 10_000)))
        wait_for(lambda: _steered(measured) == _ROUTERS - 1, "the exceptions", _TIMEOUT_S)
        _churn(measured, rng, _WARM_UP_S)
        on_arrival = _own_lsps(measured) - lsps
        for what in ("Full table", "Full table, read again"):
            if what != "Full table":
                # Routes can go with an address, and Linux would not say so.
                router.ip("address delete 100.64.1.1/24 dev upstream")
            cpu_s = measured.whole_cpu_s()
            rate = _churn(measured, rng, _CHURN_S)
            # A busy machine makes the changes more slowly, which must not lower the figure.
            percent = 100 * (measured.whole_cpu_s() - cpu_s) / _CHURN_S
            note = f"{_CHANGES_PER_S * _CHURN_S:,} changes, made at {rate:,.0f} a second"
            yield Figure(
                f"{what}, load", _FOREIGN_ROUTES, "% of a core", percent, limit=20, note=note
            )
        added_mb, peak_mb = (
            measured.memory_mb("sidecar", f) - before_mb for f in ("VmRSS", "VmHWM")
        )
        note = f"the peak; {added_mb:.0f} MB at the end"
        yield Figure(
            "Full table, added memory", _FOREIGN_ROUTES, "MB", peak_mb, limit=50, note=note
        )
        flooded = _own_lsps(measured) - lsps - on_arrival
        note = f"in {2 * _CHURN_S} s of changes; {on_arrival} as the table arrived"
        yield Figure("Full table, LSPs flooded", _FOREIGN_ROUTES, "", flooded, limit=1, note=note)


def one_change() -> Iterator[Figure]:
    yield from _one_change(1, "one table")
    yield from _one_change(len(_CLASSES), "four tables")


def _one_change(tables: int, title: str) -> Iterator[Figure]:
    each = _PREFIXES // _ROUTERS - 1
    prefixes = {
        router: [IPv4Network((_FIRST_FOREIGN + (router * each + n << 8), 24)) for n in range(each)]
        for router in range(2, _ROUTERS + 1)
    }
    with _steering(tables, prefixes) as measured:

        def add_prefix(n: int) -> None:
            prefix = IPv4Network(f"100.64.{n}.0/24")
            lsp = b.lsp(_FAR_ROUTER + n, _reachability(prefix), fragment=2)
            measured.send([b.frame(lsp)])
            wait_for(lambda: _steered(measured, str(prefix)) == tables, "the new routes")

        def pass_veth(n: int) -> None:
            add_veths(measured.router, [n])
            measured.router.ip(f"link set pod{n}p up")
            time.sleep(_SAMPLE_S / 2)
            measured.router.ip(f"link delete pod{n}")

        idle_cpu_s, idle_s = _cost_s(measured, lambda _: None)
        for what, change in (("One new prefix", add_prefix), ("A veth comes and goes", pass_veth)):
            cpu_s, took_s = _cost_s(measured, change)
            resting_s = idle_cpu_s * took_s / idle_s
            note = (
                f"the mean of {_SAMPLES}, less {resting_s * 1e3:.1f} ms for the same time at rest"
            )
            ms = (cpu_s - resting_s) * 1e3
            yield Figure(f"{what}, CPU with {title}", _PREFIXES, "ms", ms, limit=20, note=note)


def _cost_s(measured: Subject, change: Callable[[int], None]) -> tuple[float, float]:
    """The mean CPU time and duration of a change, with time for the host's routes to follow."""
    cpu_s, started_at = measured.whole_cpu_s(), time.monotonic()
    for n in range(_SAMPLES):
        change(n)
        time.sleep(_SAMPLE_S)
        measured.settle()
    return (measured.whole_cpu_s() - cpu_s) / _SAMPLES, (time.monotonic() - started_at) / _SAMPLES


ROWS = {row.__name__: row for row in (full_table, one_change)}
