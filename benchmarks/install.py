"""Filling an empty kernel table: the sidecar's back end beside `ip -batch`."""

import asyncio
import socket
import time
from collections.abc import Iterator
from contextlib import closing, contextmanager
from ipaddress import ip_address

from frr_flexalgo.config.settings_file import read_settings
from frr_flexalgo.fib.kernel.numbers import METRIC
from frr_flexalgo.fib.kernel.reconciler import Reconciler
from frr_flexalgo.model.prefix import Prefix
from frr_flexalgo.model.tables import ALGORITHMS
from frr_flexalgo.rib.state import DesiredState, DesiredTable, Hop, Route
from lab.namespace import Namespace, run, temporary_namespace

_GATEWAY = "10.0.0.2"


def reconciler(**fib: object) -> Reconciler:
    """One for both families, with these keys in `[fib]`. It needs a running loop."""
    settings = read_settings({"igp": {"protocol": "isis"}, "fib": fib})
    return Reconciler(settings.fib, (4, 6), lambda: None, lambda: None)


def prefixes(count: int) -> list[Prefix]:
    return [Prefix(4, int(ip_address("10.128.0.0")) + n, 32) for n in range(count)]


def by_sidecar(routes: list[Prefix]) -> float:
    async def install() -> float:
        hops = frozenset([Hop(socket.if_nametoindex("near"), ip_address(_GATEWAY))])
        wanted = DesiredState({ALGORITHMS: DesiredTable(dict.fromkeys(routes, Route(hops)))})
        with closing(reconciler()) as backend:
            started = time.monotonic()
            backend.apply(wanted, verify=True)
            return time.monotonic() - started

    with _table(len(routes)) as namespace:
        return namespace.call(lambda: asyncio.run(install()))


def by_ip(routes: list[Prefix]) -> float:
    with _table(len(routes)) as namespace:
        batch = namespace.directory / "batch"
        rest = f"via {_GATEWAY} dev near protocol 200 metric {METRIC}"
        batch.write_text("".join(f"route add {prefix} {rest}\n" for prefix in routes))
        started = time.monotonic()
        run("ip", "-n", namespace.namespace, "-batch", batch)
        return time.monotonic() - started


@contextmanager
def _table(expected: int) -> Iterator[Namespace]:
    with temporary_namespace() as namespace:
        namespace.ip(
            "link add near type veth peer name far",
            "link set near up",
            "link set far up",
            "address add 10.0.0.1/24 dev near",
        )
        yield namespace
        found = namespace.run("ip", "route", "show", "protocol", "200").count("\n")
        if found != expected:
            raise RuntimeError(f"{found} routes were installed instead of {expected}")
