"""Kernel tables down to the router that holds each gateway, and what a sidecar's memory does."""

import re
from collections import defaultdict
from contextlib import suppress
from pathlib import Path

import networkx as nx

from lab.namespace import wait_for
from tests.live.checks import expected_routes


def _gateway(hop):
    """`via` is an IPv4 route's IPv6 gateway."""
    return hop["via"]["host"] if "via" in hop else hop.get("gateway")


def _tables(lab):
    """A duplicate shows as a hop too many, and an outdated gateway as one that nobody holds.

    A prefix without a path has a `throw` route, which is left out.
    """
    holders = {
        address["local"]: router.name
        for router in lab
        for interface in router.ip_json("address show")
        for address in interface["addr_info"]
    }
    return {
        router.name: {
            prefix: sorted((holders.get(_gateway(hop), "nobody"), hop["dev"]) for hop in hops)
            for prefix, listed in router.kernel_routes().items()
            if (hops := [hop for hop in listed if hop.get("type") != "throw"])
        }
        for router in lab
    }


def expect_forwarding(lab, network=None, timeout_s=45):
    """Each running sidecar's table comes to equal networkx's, and then no packet can circle.

    The walk includes the routes that a dead sidecar left behind.
    """
    expected = {
        router.name: {
            prefix: sorted(hops)
            for prefix, hops in expected_routes(router, network or lab.network).items()
        }
        for router in lab
        if "sidecar" in router.processes
    }
    tables = {}

    def running():
        tables.update(_tables(lab))
        return {name: tables[name] for name in expected}

    with suppress(TimeoutError):
        wait_for(lambda: running() == expected, "the expected tables", timeout_s)
    for name, table in expected.items():
        assert tables[name] == table, f"{name} has {tables[name]}, but should have {table}"
    walks = defaultdict(nx.DiGraph)
    for name, table in tables.items():
        for prefix, hops in table.items():
            walks[prefix].add_edges_from((name, neighbor) for neighbor, _ in hops)
    for prefix, walk in walks.items():
        assert nx.is_directed_acyclic_graph(walk), f"{prefix} loops: {nx.find_cycle(walk)}"


def resident_mib(router):
    """The sidecar's own pages. The kernel maps and evicts those of its files as it pleases."""
    status = Path(f"/proc/{router.processes['sidecar'].pid}/status").read_text()
    return int(re.search(r"RssAnon:\s+(\d+)", status)[1]) / 1024
