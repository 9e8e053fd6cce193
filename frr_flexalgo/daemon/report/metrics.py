"""Prometheus metrics. Nothing listens unless it is configured."""

import asyncio
import threading
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager

from prometheus_client import (
    CollectorRegistry,
    Counter,
    Histogram,
    ProcessCollector,
)
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, Metric
from prometheus_client.registry import Collector

from frr_flexalgo.api.server.listener import ListenError
from frr_flexalgo.daemon.report.metrics_server import MetricsServer
from frr_flexalgo.health.observer import Health
from frr_flexalgo.model.endpoint import Endpoint
from frr_flexalgo.model.results import LocalLink, Membership, Status
from frr_flexalgo.model.text import printable

_SECONDS = (0.001, 0.003, 0.01, 0.03, 0.1, 0.3, 1, 3, 10)
_SCRAPE_TIMEOUT_S = 10

_LONGEST_NAME = 64

Links = Callable[[], list[LocalLink]]
Healths = Callable[[], Mapping[int, Health]]


class Metrics:
    def __init__(self) -> None:
        self._registry = registry = CollectorRegistry()
        self.computations = Histogram(
            "frr_flexalgo_computation_seconds",
            "From a changed database to installed routes.",
            buckets=_SECONDS,
            registry=registry,
        )
        reloads = Counter("frr_flexalgo_reloads", "Reloads.", ["result"], registry=registry)
        self._applied, self._refused = reloads.labels("applied"), reloads.labels("refused")

    @contextmanager
    def served(
        self, listen: Endpoint, status: Callable[[], Status], links: Links, health: Healths
    ) -> Iterator[None]:
        """Answer scrapes, on a thread, while the block runs."""
        self._registry.register(_Gauges(status, links, health))
        ProcessCollector(registry=self._registry)
        try:
            server = MetricsServer(listen, self._registry)
        except OSError as error:
            cause = f"cannot listen on {listen}: {error.strerror}; change metrics.listen"
            raise ListenError(cause) from None
        threading.Thread(target=server.serve_forever, name="metrics", daemon=True).start()
        try:
            yield
        finally:
            server.shutdown()
            server.server_close()

    @contextmanager
    def counting_reload(self) -> Iterator[None]:
        with self._refused.count_exceptions():
            yield
        self._applied.inc()


class _Gauges(Collector):
    """The figures of `status` and `links`, read at each scrape."""

    def __init__(self, status: Callable[[], Status], links: Links, health: Healths) -> None:
        self._health = health
        self._status = status
        self._links = links
        self._loop = asyncio.get_running_loop()

    def collect(self) -> Iterator[Metric]:
        """Runs on the HTTP server's thread, and so asks the event loop, which owns the state."""

        async def read() -> tuple[Status, list[LocalLink]]:
            return self._status(), self._links()

        now, links = asyncio.run_coroutine_threadsafe(read(), self._loop).result(_SCRAPE_TIMEOUT_S)
        for name, text, value in (
            ("synced", "The database is complete and the routes are installed.", now.synced),
            ("adjacency_up", "The adjacency with the host is up.", now.adjacency == "up"),
            ("problems", "The problems that the status lists.", len(now.problems)),
            ("routes_wanted", "Routes computed.", now.routes_wanted),
            ("routes_installed", "Routes installed.", now.routes_installed),
        ):
            yield GaugeMetricFamily(f"frr_flexalgo_{name}", text, value)
        joined = GaugeMetricFamily(
            "frr_flexalgo_participating", "The router takes part.", labels=["algorithm"]
        )
        for membership in now.algorithms:
            joined.add_metric([str(membership.algorithm)], membership.participating)
        routers = GaugeMetricFamily("frr_flexalgo_routers", "Routers known.", labels=["area"])
        for area in now.areas:
            routers.add_metric([area.name], area.routers)
        yield from (joined, routers)
        yield from steering_counters(now.algorithms)
        yield from _link_gauges(links)
        yield from path_metrics(self._health())


def path_metrics(health: Mapping[int, Health]) -> Iterator[Metric]:
    def gauge(name: str, text: str, *labels: str) -> GaugeMetricFamily:
        return GaugeMetricFamily(
            f"frr_flexalgo_{name}_seconds", text, labels=["algorithm", *labels]
        )

    delay = gauge("path_delay", "The delay of the path to a router.", "to", "to_id")
    by_igp = gauge("igp_path_delay", "The delay of the IGP's path to it.", "to", "to_id")
    slowest = gauge("slowest_path_delay", "The longest delay of a path to any router.")
    target = gauge("path_target", "The configured target for that.")
    moves = CounterMetricFamily("frr_flexalgo_path_changes", "Paths moved.", labels=["algorithm"])
    for number, found in health.items():
        moves.add_metric([algorithm := str(number)], found.moves)
        values = [(slowest, [algorithm], found.slowest_us), (target, [algorithm], found.target_us)]
        for path in found.delays:
            labels = [algorithm, printable(path.to)[:_LONGEST_NAME], path.to_id]
            values += [(delay, labels, path.delay_us), (by_igp, labels, path.igp_delay_us)]
        for family, labels, value_us in values:
            if value_us is not None:
                family.add_metric(labels, value_us / 1e6)
    yield from (delay, by_igp, slowest, target, moves)


def steering_counters(memberships: Iterable[Membership]) -> Iterator[CounterMetricFamily]:
    """The steered packets and bytes. A class is labelled with its number, as some have no name."""
    labels = ["algorithm", "dscp"]
    steered = CounterMetricFamily(
        "frr_flexalgo_steered_packets", "Packets steered into it.", labels=["algorithm"]
    )
    packets = CounterMetricFamily(
        "frr_flexalgo_class_packets", "Steered packets of one class.", labels=labels
    )
    size = CounterMetricFamily(
        "frr_flexalgo_class_bytes", "Steered bytes of one class.", labels=labels
    )
    for membership in memberships:
        algorithm = str(membership.algorithm)
        if membership.steered_packets is not None:
            steered.add_metric([algorithm], membership.steered_packets)
        for count in membership.class_counts:
            packets.add_metric([algorithm, str(count.dscp)], count.packets)
            size.add_metric([algorithm, str(count.dscp)], count.bytes)
    yield from (steered, packets, size)


def _link_gauges(links: list[LocalLink]) -> Iterator[GaugeMetricFamily]:
    """A neighbour is labelled with its ID, since its hostname is text from the network."""
    labels = ["interface", "neighbor"]
    delay = GaugeMetricFamily(
        "frr_flexalgo_link_delay_seconds", "The advertised delay.", labels=[*labels, "source"]
    )
    loss = GaugeMetricFamily(
        "frr_flexalgo_link_loss_ratio", "The share of the latest probes lost.", labels=labels
    )
    for link in links:
        if link.delay_us is not None:
            delay.add_metric(
                [link.interface, link.neighbor_id, link.source or ""], link.delay_us / 1e6
            )
        if link.loss_percent is not None:
            loss.add_metric([link.interface, link.neighbor_id], link.loss_percent / 100)
    yield from (delay, loss)
