"""The numbers under which the sidecar's routes are in the kernel: tables and metrics."""

from typing import NamedTuple

from frr_flexalgo.model.settings import FibSettings
from frr_flexalgo.rib.state import HIGHEST_COST

METRIC = 250 << 24
"""The metric of primary routes. zebra reads its top byte as the administrative distance, so the
kernel and zebra both prefer any ordinary route, even to one that a crashed sidecar left behind."""
LAST_RESORT_METRIC = 254 << 24 | 0xFFFFFF
"""Worse than that of every other route, for the kernel and for zebra. zebra resolves BGP next hops
over such a route too, and gives bgpd the low 24 bits as the IGP metric."""

_TABLES_OF_A_PROTOCOL = 100_000
_FIRST_BY_LENGTH = 1000


class Place(NamedTuple):
    """Where the kernel keeps a set of routes that has at most one to each prefix."""

    table: int
    metric: int
    """A route's cost is added to this."""
    by_length: bool = False
    """Each prefix's length is added to the table's number."""

    def table_for(self, length: int) -> int:
        return self.table + length if self.by_length else self.table


def steered_table(fib: FibSettings, dscp: int) -> int:
    """The table of the classes whose lowest this is."""
    return fib.protocol * _TABLES_OF_A_PROTOCOL + dscp


def is_for_steering(fib: FibSettings, table: int) -> bool:
    return table != fib.table and table // _TABLES_OF_A_PROTOCOL == fib.protocol


def backups(fib: FibSettings, table: int) -> Place:
    with_costs = fib.cost_as_metric and table == fib.table
    return Place(table, METRIC + 1 + (HIGHEST_COST if with_costs else 0))


def steered_last_resorts(fib: FibSettings) -> Place:
    """Linux does not suppress an unreachable route for being too short, so lengths are apart."""
    return Place(steered_table(fib, _FIRST_BY_LENGTH), LAST_RESORT_METRIC, by_length=True)


def place_of(fib: FibSettings, table: int, metric: int, length: int) -> Place:
    """The place of a route that the kernel has in one of the sidecar's tables."""
    if metric == LAST_RESORT_METRIC:
        by_length = steered_last_resorts(fib)
        return by_length if table == by_length.table_for(length) else Place(table, metric)
    if METRIC <= metric <= METRIC + HIGHEST_COST and metric != backups(fib, table).metric:
        return Place(table, METRIC)
    return Place(table, metric)
