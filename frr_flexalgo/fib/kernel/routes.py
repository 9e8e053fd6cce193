"""The sidecar's routes in the kernel, of every table and type, against the planned ones."""

import errno
import os
from collections import Counter, defaultdict
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from ipaddress import ip_address
from itertools import chain, filterfalse, repeat
from operator import attrgetter, itemgetter

from frr_flexalgo import netlink as nl
from frr_flexalgo.fib.kernel import rtnetlink as rt
from frr_flexalgo.fib.kernel.nexthops import Nexthops
from frr_flexalgo.fib.kernel.numbers import Place, is_for_steering, is_own_metric, place_of
from frr_flexalgo.fib.kernel.pacing import FEW, Pacer, weight
from frr_flexalgo.fib.kernel.plan import Layer
from frr_flexalgo.fib.kernel.sockets import Request, RouteSocket
from frr_flexalgo.fib.kernel.sources import Sources
from frr_flexalgo.model.prefix import Prefix
from frr_flexalgo.model.problems import Code, Problem
from frr_flexalgo.model.settings import MAIN_TABLE, FibSettings
from frr_flexalgo.model.text import some_of
from frr_flexalgo.rib.state import Entries, Hops, Route, RouteKind

_ADD, _REPLACE = nl.CREATE | nl.EXCLUSIVE, nl.CREATE | nl.REPLACE
_HOPS = attrgetter("hops")

_Groups = dict[tuple[Route, bool, int, int], list[Prefix]]
"""Routes to write, by the route, whether it is new, and the IP version and prefix length.

The messages of a group differ only in the destination.
"""


class KernelRoutes:
    """The routes of these IP versions with the number `fib.protocol`, in the tables that it `owns`.

    A route with a metric that the sidecar never uses is another program's, whatever its number.
    Every method may raise OSError.
    """

    def __init__(
        self,
        netlink: RouteSocket,
        fib: FibSettings,
        versions: Sequence[int],
        owns: Callable[[int], bool],
    ) -> None:
        self.installed: dict[Place, Entries] = {}
        """What the kernel is believed to have."""
        self.steered_changes = 0
        """Grows whenever the routes of a steered table change."""
        self.behind: set[Place] = set()
        """The places that `write` has left unfinished, until `pacer` has room for more."""
        self.pacer = Pacer()
        self.sources = Sources(netlink, fib, versions)
        self._netlink = netlink
        self._fib = fib
        self._versions = versions
        self._owns = owns
        self._nexthops = Nexthops(netlink, fib.protocol, versions)
        self._written: dict[Place, Entries] = {}
        """The dict that each place was last brought to."""
        self._uses: Counter[Hops] | None = None
        """How many routes have each set of next hops. Only nexthop objects need this."""

    def dump(self, kind: int = 0, table: int = 0) -> list[rt.KernelRoute]:
        """The routes in `fib.table` and the tables for steering, owned or not.

        The kernel leaves out all but one type of route, or one table, if that is given.
        """
        fib = self._fib
        return [
            route
            for route in self._netlink.dump(rt.Owner(table, fib.protocol), self._versions, kind)
            if is_own_metric(route.metric)
            and (route.owner.table == fib.table or is_for_steering(fib, route.owner.table))
        ]

    def load(self) -> None:
        """Read what the kernel has, and delete each second route to a prefix in one place."""
        self._written, self._uses = {}, None
        self.installed, duplicates = self._read(self._nexthops)
        self._netlink.request(
            [self._deletion(r.owner.table, r.prefix, r.metric) for r in duplicates]
        )

    def _read(self, nexthops: Nexthops) -> tuple[dict[Place, Entries], list[rt.KernelRoute]]:
        """Each place's routes, and the duplicates. A wrong unicast route gets no next hops."""
        nexthops.read()
        found: dict[Place, Entries] = defaultdict(dict)
        duplicates = []
        for route in self.dump():
            if not self._owns(route.owner.table):
                continue
            prefix = route.prefix
            place = place_of(self._fib, route.owner.table, route.metric)
            routes, cost = found[place], route.metric - place.metric
            if prefix in routes:
                duplicates.append(route)
                if cost == routes[prefix].cost:  # The kernel picks which of the two it deletes.
                    routes[prefix] = Route(cost=cost)
            elif route.kind in (RouteKind.UNREACHABLE, RouteKind.THROW):
                routes[prefix] = Route(kind=RouteKind(route.kind), cost=cost)
            elif place.table != self._fib.table:
                source = ip_address(route.source) if route.source else None
                routes[prefix] = Route(nexthops.hops_of(route), cost=cost, source=source)
            elif route.source == self.sources.packed(prefix.version):
                routes[prefix] = Route(nexthops.hops_of(route), cost=cost)
            else:
                routes[prefix] = Route(cost=cost)
        return dict(found), duplicates

    def write(self, place: Place, layer: Layer) -> list[Problem]:
        """Bring a place to its layer, or note it in `behind`. Returns the kernel's refusals."""
        installed = self.installed.setdefault(place, {})
        whole = layer.routes is not self._written.get(place)
        self._written[place] = layer.routes
        if not (installed or layer.routes):
            return []
        gone, groups = _differences(installed, layer.routes, None if whole else layer.changed)
        gone, groups = self._paced(place, gone, groups)
        if not (gone or groups):
            return []
        if place.table != self._fib.table:
            self.steered_changes += 1
        if whole:
            self._uses = None
        if self._uses is not None:
            self._uses.subtract(_hops_of(installed, chain(gone, *groups.values())))
        failed: dict[int, list[Prefix]] = defaultdict(list)
        for position, code in self._delete(place, gone).items():
            if code != errno.ESRCH:
                failed[code].append(gone[position])
        refused = self._add(place, groups)
        for prefix, code in refused.items():
            failed[code].append(prefix)
        # The metric is part of a route's identity, so one with a new cost is a second route. And if
        # a replacement has failed, the old route goes too, since its next hops are stale.
        added = (prefixes for (_, is_new, *_), prefixes in groups.items() if is_new)
        self._delete(place, installed.keys() & chain(refused, *added) if installed else ())
        for (route, *_), prefixes in groups.items():
            installed.update(zip(prefixes, repeat(route)))
        for prefix in (*gone, *refused):
            installed.pop(prefix, None)
        if self._uses is not None:
            self._uses.update(_hops_of(installed, chain(*groups.values())))
        return [_refusal(place, code, prefixes) for code, prefixes in failed.items()]

    def _paced(
        self, place: Place, gone: list[Prefix], groups: _Groups
    ) -> tuple[list[Prefix], _Groups]:
        """The part of the changes that zebra has room for. A route that is wrong goes first."""
        count = len(gone) + sum(map(len, groups.values()))
        if count <= FEW:
            return gone, groups
        installed, widest = self.installed[place], 0
        if gone:
            widest = max(map(len, _hops_of(installed, gone)))
        widest = max([widest, *(len(route.hops) for route, *_ in groups)])
        # A route with a new cost is added, and its predecessor deleted.
        each = weight(widest) * (2 if self._fib.cost_as_metric and installed else 1)
        if self.pacer.spends(count * each) or (room := self.pacer.room()) is None:
            return gone, groups
        room //= each
        wrong = len(gone) + sum(len(one) for (_, is_new, *_), one in groups.items() if not is_new)
        if wrong <= FEW:
            room = max(room, wrong)
        if room >= count:
            return gone, groups
        self.behind.add(place)
        self.put_off(place)
        gone, part = gone[:room], {}
        room -= len(gone)
        for group in sorted(groups, key=itemgetter(1)):
            if prefixes := groups[group][:room]:
                part[group] = prefixes
                room -= len(prefixes)
        return gone, part

    def put_off(self, place: Place) -> None:
        """Note that a place's layer is not written now, so that its `changed` is not all."""
        self._written.pop(place, None)

    def remove_others(self, is_wanted: Callable[[Place], bool]) -> list[Problem]:
        """Delete the routes in all other places, and the nexthop objects that no route uses."""
        problems = []
        for place in [place for place in self.installed if not is_wanted(place)]:
            problems += self.write(place, Layer({}))
            if place not in self.behind:
                del self.installed[place], self._written[place]
        if not self._nexthops.by_id:
            self._uses = None
            return problems
        if self._uses is None:
            routes = chain.from_iterable(map(dict.values, self.installed.values()))
            self._uses = Counter(map(_HOPS, routes))
        self._uses = +self._uses
        self._nexthops.remove_unused(self._uses)
        return problems

    def audit(
        self, wanted: Mapping[Place, Layer], spared: Callable[[Place], bool]
    ) -> Iterator[str]:
        """Read the kernel, and say what `write` and `remove_others` would change."""
        found, _ = self._read(Nexthops(self._netlink, self._fib.protocol, self._versions))
        for place in sorted(filterfalse(spared, {*found, *wanted})):
            installed = found.get(place, {})
            gone, groups = _differences(installed, wanted.get(place, Layer({})).routes, None)
            for prefix in sorted(chain(*groups.values())):
                if prefix in installed:
                    yield f"{prefix}{_where(place)} is installed with other next hops"
                else:
                    yield f"{prefix}{_where(place)} is computed but not installed"
            for prefix in sorted(gone):
                yield f"{prefix}{_where(place)} is installed but not computed"

    def _source(self, place: Place, route: Route, version: int) -> bytes:
        if place.table == self._fib.table:
            return self.sources.packed(version)
        return route.source.packed if route.source else b""

    def _deletion(self, table: int, prefix: Prefix, metric: int) -> Request:
        return (
            rt.DEL_ROUTE,
            0,
            rt.deletion_body(rt.Owner(table, self._fib.protocol), prefix, metric),
        )

    def _delete(self, place: Place, prefixes: Iterable[Prefix]) -> dict[int, int]:
        """Delete installed routes. Returns the errno of each failure, by its position."""
        installed = self.installed[place]
        return self._netlink.request(
            [self._deletion(place.table, p, place.metric + installed[p].cost) for p in prefixes]
        )

    def _add(self, place: Place, groups: _Groups) -> dict[Prefix, int]:
        """Add or replace routes. Returns the errno of each that the kernel refuses."""
        objects: list[Request] = []
        messages: list[bytes] = []
        for (route, is_new, version, _), prefixes in groups.items():
            protected = any(hop.protected for hop in route.hops)
            messages += rt.route_messages(
                _ADD if is_new else _REPLACE,
                len(messages),
                rt.Owner(place.table, self._fib.protocol),
                prefixes,
                place.metric + route.cost,
                self._nexthops.id_for(route.hops, objects) if protected else route,
                self._source(place, route, version) if route.hops else b"",
            )
        self._netlink.request(objects)
        if not (errors := self._netlink.send(messages)):
            return {}
        in_order = list(chain.from_iterable(groups.values()))
        return {in_order[position]: code for position, code in errors.items()}


def _differences(
    installed: Entries, wanted: Entries, prefixes: Iterable[Prefix] | None
) -> tuple[list[Prefix], _Groups]:
    """The routes to delete and those to write, among these prefixes or all."""
    gone = [p for p in installed if p not in wanted] if prefixes is None else []
    groups: _Groups = defaultdict(list)
    for prefix in wanted if prefixes is None else dict.fromkeys(prefixes):
        route, current = wanted.get(prefix), installed.get(prefix)
        if route is current:
            continue
        if route is None:
            gone.append(prefix)
        elif route != current:
            is_new = current is None or current.cost != route.cost
            groups[route, is_new, prefix.version, prefix.length].append(prefix)
    return gone, groups


def _hops_of(routes: Entries, prefixes: Iterable[Prefix]) -> Iterator[Hops]:
    return map(_HOPS, filter(None, map(routes.get, prefixes)))


def _where(place: Place) -> str:
    return "" if place.table == MAIN_TABLE else f" in table {place.table}"


def _refusal(place: Place, code: int, prefixes: list[Prefix]) -> Problem:
    """The problem of routes that the kernel has refused with this errno."""
    reason = (
        "another program's route has the same metric" if code == errno.EEXIST else os.strerror(code)
    )
    routes = some_of(sorted(prefixes), 1) + _where(place)
    text = f"the kernel refuses the route to {routes}: {reason}"
    return Problem(Code.ROUTE_REFUSED, str(min(prefixes)), text)
