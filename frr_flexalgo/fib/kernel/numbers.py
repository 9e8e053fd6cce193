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


class Place(NamedTuple):
    """Where the kernel keeps a set of routes that has at most one to each prefix."""

    table: int
    metric: int
    """A route's cost is added to this."""


def steered_table(fib: FibSettings, dscp: int) -> int:
    """The table of the classes whose lowest this is."""
    return fib.protocol * _TABLES_OF_A_PROTOCOL + dscp


def is_for_steering(fib: FibSettings, table: int) -> bool:
    return table != fib.table and table // _TABLES_OF_A_PROTOCOL == fib.protocol


def backups(fib: FibSettings, table: int) -> Place:
    with_costs = fib.cost_as_metric and table == fib.table
    return Place(table, METRIC + 1 + (HIGHEST_COST if with_costs else 0))


def is_own_metric(metric: int) -> bool:
    """Whether a route with this metric can be the sidecar's: a primary, backup or last resort."""
    return METRIC <= metric <= METRIC + 2 * HIGHEST_COST + 1 or metric == LAST_RESORT_METRIC


def place_of(fib: FibSettings, table: int, metric: int) -> Place:
    """The place of a route that the kernel has in one of the sidecar's tables."""
    if METRIC <= metric <= METRIC + HIGHEST_COST and metric != backups(fib, table).metric:
        return Place(table, METRIC)
    return Place(table, metric)
