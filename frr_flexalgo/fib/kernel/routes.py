"""The sidecar's routes in one kernel table: writes how they differ from the desired ones."""

import errno
import os
from collections import defaultdict
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from itertools import chain, repeat

from frr_flexalgo.fib.kernel import rtnetlink as rt
from frr_flexalgo.fib.kernel.nexthops import Nexthops
from frr_flexalgo.fib.kernel.sockets import Request, RouteSocket
from frr_flexalgo.model.prefix import Prefix
from frr_flexalgo.model.problems import Code, Problem
from frr_flexalgo.model.text import some_of
from frr_flexalgo.model.updates import RouteUpdate
from frr_flexalgo.rib.state import DesiredRoutes, Entries, Hops

METRIC = 250 << 24
"""The metric of primary routes. zebra reads its top byte as the administrative distance, so the
kernel and zebra both prefer any ordinary route, even to one that a crashed sidecar left behind."""

_HIGHEST_COST = 2**24 - 2
"""What zebra reads as a route's own metric has 24 bits, and a backup needs the last value."""
_ADD, _REPLACE = rt.CREATE | rt.EXCLUSIVE, rt.CREATE | rt.REPLACE

_Groups = dict[tuple[Hops, bool, int, int, int], list[Prefix]]
"""Routes to write, by their next hops, whether they are new, cost, IP version and prefix length.

The messages of a group differ only in the destination.
"""


@dataclass(slots=True)
class _Layer:
    """The installed primary routes, or the installed backups."""

    metric: int
    routes: Entries = field(default_factory=dict)
    costs: dict[Prefix, int] = field(default_factory=dict)
    """What is added to `metric` for each route, where that is not 0."""


class KernelTable:
    """The routes of one owner. With `with_costs`, a primary route's metric includes its cost."""

    def __init__(
        self, netlink: RouteSocket, nexthops: Nexthops, owner: rt.Owner, *, with_costs: bool = False
    ) -> None:
        self.sources: Mapping[int, bytes] = {}
        """For each IP version, the preferred source address of the routes."""
        self._netlink = netlink
        self._nexthops = nexthops
        self._owner = owner
        self._primary = _Layer(METRIC)
        self._backup = _Layer(METRIC + 1 + (_HIGHEST_COST if with_costs else 0))
        self._compare_all = True

    @property
    def installed(self) -> Entries:
        return self._primary.routes

    def is_backup(self, route: rt.KernelRoute) -> bool:
        return route.metric == self._backup.metric

    def load(self, routes: Iterable[rt.KernelRoute]) -> None:
        """Take these as the kernel's routes, and delete duplicates and unknown metrics."""
        self._primary, self._backup = _Layer(METRIC), _Layer(self._backup.metric)
        self._compare_all, strays = True, []
        for route in routes:
            layer = self._backup if self.is_backup(route) else self._primary
            prefix, cost = route.prefix, route.metric - layer.metric
            known = prefix in layer.routes
            if known and cost == layer.costs.get(prefix, 0):
                # The kernel picks which of the two the deletion removes. Empty next hops equal
                # no desired ones, so the other is rewritten.
                strays.append(self._deletion(prefix, route.metric))
                layer.routes[prefix] = frozenset()
            elif known or not 0 <= cost <= _HIGHEST_COST:
                strays.append(self._deletion(prefix, route.metric))
            else:
                right_source = route.source == self.sources.get(prefix.version, b"")
                layer.routes[prefix] = (
                    self._nexthops.hops_of(route) if right_source else frozenset()
                )
                if cost:
                    layer.costs[prefix] = cost
        self._netlink.request(strays)

    def write(self, wanted: DesiredRoutes) -> list[Problem]:
        """Bring the table to `wanted`, and return the kernel's refusals."""
        update = None if self._compare_all or wanted.update.full else wanted.update
        self._compare_all = False
        problems = self._write(self._primary, wanted.primary, wanted.costs, update)
        return problems + self._write(self._backup, wanted.backup, {}, update)

    def _deletion(self, prefix: Prefix, metric: int) -> Request:
        return rt.DEL_ROUTE, 0, rt.route_body(self._owner, prefix, metric, None)

    def _write(
        self,
        layer: _Layer,
        wanted: Entries,
        costs: Mapping[Prefix, int],
        update: RouteUpdate | None,
    ) -> list[Problem]:
        """Bring one layer to `wanted`: the prefixes of `update`, or all of them."""
        installed = layer.routes
        if not (installed or wanted):
            return []
        gone, groups, recosted = _differences(layer, wanted, costs, update)
        failed: dict[int, list[Prefix]] = defaultdict(list)
        for position, code in self._delete(layer, gone).items():
            if code != errno.ESRCH:
                failed[code].append(gone[position])
        refused = self._add(layer, groups)
        for prefix, code in refused.items():
            failed[code].append(prefix)
        # If a replacement has failed, the old route goes too, since its next hops are stale.
        self._delete(layer, [prefix for prefix in {*recosted, *refused} if prefix in installed])
        for (hops, *_), prefixes in groups.items():
            installed.update(zip(prefixes, repeat(hops)))
        layer.costs.update(recosted)
        for prefix in (*gone, *refused):
            installed.pop(prefix, None)
            layer.costs.pop(prefix, None)
        return [refusal(code, prefixes) for code, prefixes in failed.items()]

    def _delete(self, layer: _Layer, prefixes: Iterable[Prefix]) -> dict[int, int]:
        """Delete installed routes. Returns the errno of each failure, by its position."""
        return self._netlink.request(
            [self._deletion(p, layer.metric + layer.costs.get(p, 0)) for p in prefixes]
        )

    def _add(self, layer: _Layer, groups: _Groups) -> dict[Prefix, int]:
        """Add or replace routes. Returns the errno of each that the kernel refuses."""
        objects: list[Request] = []
        messages: list[bytes] = []
        for (hops, is_new, cost, version, _), prefixes in groups.items():
            messages += rt.route_messages(
                _ADD if is_new else _REPLACE,
                len(messages),
                self._owner,
                prefixes,
                layer.metric + cost,
                self._nexthops.id_for(hops, objects) if next(iter(hops)).guarded else hops,
                self.sources.get(version, b""),
            )
        self._netlink.request(objects)
        if not (errors := self._netlink.send(messages)):
            return {}
        in_order = list(chain.from_iterable(groups.values()))
        return {in_order[position]: code for position, code in errors.items()}


def _differences(
    layer: _Layer, wanted: Entries, costs: Mapping[Prefix, int], update: RouteUpdate | None
) -> tuple[list[Prefix], _Groups, dict[Prefix, int]]:
    """The routes to delete, those to write, and the new cost of each whose cost has changed."""
    installed, has_costs = layer.routes, bool(costs or layer.costs)
    gone = [] if update else [p for p in installed if p not in wanted]
    groups: _Groups = defaultdict(list)
    recosted: dict[Prefix, int] = {}
    cost = 0
    for prefix in update.prefixes if update else wanted:
        hops, current = wanted.get(prefix), installed.get(prefix)
        if has_costs and hops:
            cost = min(costs.get(prefix, 0), _HIGHEST_COST)
            if cost != layer.costs.get(prefix, 0):
                # The metric is part of a route's identity, so this adds a second route.
                recosted[prefix], current = cost, None
        if hops is current:
            continue
        if hops is None:
            gone.append(prefix)
        elif hops and hops != current:
            groups[hops, current is None, cost, prefix.version, prefix.length].append(prefix)
    return gone, groups, recosted


def refusal(code: int, prefixes: list[Prefix]) -> Problem:
    """The problem of routes that the kernel has refused with this errno."""
    reason = (
        "another program's route has the same metric" if code == errno.EEXIST else os.strerror(code)
    )
    return Problem(
        Code.ROUTE_REFUSED,
        str(min(prefixes)),
        f"the kernel refuses the route to {some_of(sorted(prefixes), 1)}: {reason}",
    )
