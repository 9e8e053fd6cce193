"""Finding and removing the routes that an earlier zebra installed for the sidecar.

They must be told from sharpd's, which look the same in the kernel. The functions that ask the
kernel or zebra block, so call them on a thread.
"""

import json
import re
from collections.abc import Callable, Iterable, Set
from contextlib import closing
from errno import ESRCH
from ipaddress import ip_address
from os import strerror

from frr_flexalgo.fib.kernel import rtnetlink as rt
from frr_flexalgo.fib.kernel.nexthops import Nexthops
from frr_flexalgo.fib.kernel.sockets import RouteSocket
from frr_flexalgo.fib.zebra.zapi import ZapiError
from frr_flexalgo.model.prefix import Prefix
from frr_flexalgo.model.settings import MAIN_TABLE
from frr_flexalgo.rib.state import Hop, Hops

SHARP_PROTOCOL, _ZEBRA_PROTOCOL, _METRIC = 194, 11, 20
_SELFROUTE = 0x02
"""ZEBRA_FLAG_SELFROUTE: zebra read the route from the kernel at its start; no client owns it."""
_PLACEHOLDER_GATEWAY = ip_address("169.254.0.1")
"""zebra can give an IPv4 route this gateway in place of an IPv6 one."""
_MAX_ROUTES_PER_PREFIX = 16
"""The most times that one prefix is deleted, in case zebra keeps putting its route back."""

Show = Callable[[str], str | None]
"""Runs a command on zebra's vty, and returns its output, or None if it failed."""


def in_kernel(table: int) -> dict[Prefix, Hops]:
    """The next hops of each prefix that any zebra has installed for a client of type sharp.

    Routes may be missing: Linux skips entries of an IPv6 dump, and sets no flag, if others are
    added and deleted meanwhile. A zebra that has just started does both.
    """
    routes: dict[Prefix, Hops] = {}
    with closing(RouteSocket()) as netlink:
        objects = Nexthops(netlink, _ZEBRA_PROTOCOL, (4, 6))
        objects.read()
        for route in netlink.dump(rt.Owner(table, SHARP_PROTOCOL)):
            if route.metric == _METRIC:
                hops = objects.by_id.get(route.nexthop_id, route.hops)
                routes[route.prefix] = (
                    routes[route.prefix] | hops if route.prefix in routes else hops
                )
    return routes


def remove_from_kernel(table: int, prefixes: Iterable[Prefix]) -> set[Prefix]:
    """Delete every sharp route to these prefixes, and return the prefixes that had any.

    zebra 8.4 adds an IPv6 route without replacing one that is there, and one deletion removes
    one route. So each deletion is repeated until the kernel finds nothing.
    """
    owner = rt.Owner(table, SHARP_PROTOCOL)
    pending = list(prefixes)
    removed: set[Prefix] = set()
    with closing(RouteSocket()) as netlink:
        for _ in range(_MAX_ROUTES_PER_PREFIX):
            errors = netlink.request(
                [(rt.DEL_ROUTE, 0, rt.deletion_body(owner, p, _METRIC)) for p in pending]
            )
            if codes := set(errors.values()) - {ESRCH}:
                raise OSError(min(codes), strerror(min(codes)))
            pending = [p for position, p in enumerate(pending) if position not in errors]
            removed.update(pending)
    return removed


def are_among(hops: Hops, used: Set[Hop]) -> bool:
    """Whether a kernel route has next hops, and all of them are in `used`.

    A subset is enough, since the kernel drops the next hops of a link that goes down.
    """
    return bool(hops) and all(any(_may_be(hop, sent) for sent in used) for hop in hops)


def _may_be(hop: Hop, sent: Hop) -> bool:
    """Whether the kernel's next hop can be what zebra has made of the one that was sent.

    A new zebra may install again an IPv4 route that it finds, and then loses its IPv6 gateways.
    """
    lost = hop.gateway is None and sent.gateway is not None and sent.gateway.version == 6
    return hop.ifindex == sent.ifindex and (
        lost or hop.gateway in (sent.gateway, _PLACEHOLDER_GATEWAY)
    )


def sharp_clients(show: Show) -> set[int]:
    """The instance numbers of the clients of type sharp that zebra takes to be connected."""
    clients = _ask(show, "show zebra client")
    pattern = r"^Client: sharp(?: Instance: (\d+))?"
    return {int(instance or 0) for instance in re.findall(pattern, clients, re.MULTILINE)}


def sharpd_prefixes(show: Show, table: int, instance: int) -> set[Prefix]:
    """The prefixes that a running sharpd has routes for. `instance` is the sidecar's own."""
    if sharp_clients(show) <= {instance}:
        return set()
    where = "" if table == MAIN_TABLE else f" table {table}"
    commands = [f"show {ip} route{where}" for ip in ("ip", "ipv6")]
    # Filtering by `sharp` avoids listing all of BGP, but only FRR built with sharpd accepts it.
    answers = [show(f"{c} sharp json") or _ask(show, f"{c} json") for c in commands]
    try:
        return {
            Prefix.parse(prefix.split()[0])
            for answer in answers
            for prefix, routes in json.loads(answer.strip() or "{}").items()
            for route in routes
            if route["protocol"] == "sharp"
            and route.get("instance") != instance
            and not route["internalFlags"] & _SELFROUTE
        }
    except (ValueError, LookupError, TypeError, AttributeError):
        raise ZapiError("cannot read zebra's list of sharpd's routes") from None


def _ask(show: Show, command: str) -> str:
    if (answer := show(command)) is None:
        raise ZapiError(f'zebra does not answer "{command}"')
    return answer
