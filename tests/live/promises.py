"""What steering promises, judged by real packets.

Where an unmarked packet can go is read from the hosts' kernel tables, so that every equal-cost
branch counts. The algorithms' paths are networkx's.
"""

import json
from contextlib import suppress
from functools import cache
from ipaddress import ip_address, ip_network

import networkx as nx

from lab.namespace import wait_for
from tests import oracle
from tests.live.journeys import journeys

POLICY_TABLE = "77"
"""A test that puts a route here also adds a rule that leads that prefix's packets here."""
_IGP_PROTOCOLS = ("isis", "ospf", "bird")
_TIMEOUT_S = 45 + 64
"""The exception for a route that keeps coming back outlasts it by up to 64 s."""


class Unmarked:
    """All ways of unmarked packets to one address."""

    def __init__(self, network, ports, tables, address):
        self.graph = nx.MultiDiGraph()
        """Each edge has the link that it crosses."""
        self.stops = {}
        """The routers at which a packet can end, and whether it is delivered there."""
        self.overriders = set()
        """The routers whose route is not the IGP's, or is missing."""
        for router in network["routers"]:
            name, links = router["name"], {link["interface"]: link for link in router["links"]}
            self.graph.add_node(name)
            route = tables[name].lookup(address)
            if route.get("type") == "local":
                self.stops[name] = True
                # A route that the address hides still makes an exception of its whole prefix.
                hidden = tables[name].lookup(address, ["main"])
                if hidden and hidden.get("protocol") not in (*_IGP_PROTOCOLS, "kernel"):
                    self.overriders.add(name)
                continue
            if route.get("protocol") not in _IGP_PROTOCOLS:
                self.overriders.add(name)
            for hop in route.get("nexthops", [route]):
                link, gateway = links.get(hop.get("dev")), hop.get("gateway")
                beyond = ports.get((name, hop.get("dev")), []) if link and gateway else []
                if far := next((n for n in beyond if tables[n].holds(gateway)), None):
                    self.graph.add_edge(name, far, link=link)
                elif "dead" not in hop.get("flags", []):
                    self.stops[name] = False
        reached = {name: nx.descendants(self.graph, name) | {name} for name in self.graph}
        circling = {near for near, far in self.graph.edges() if near in reached[far]}
        self.ends = {name: found & self.stops.keys() for name, found in reached.items()}
        self.exits = {name: set(filter(self.stops.get, found)) for name, found in self.ends.items()}
        """The ends that deliver. zebra 10.3 can keep a next hop that has left its segment."""
        self.can_loop = {name for name, found in reached.items() if found & circling}


class _Tables:
    """One kernel's routes, less the sidecar's."""

    def __init__(self, router, *, asks_zebra):
        self._routes = [
            (ip_network(route["dst"]), route)
            for route in router.ip_json("route show table all")
            if route.get("protocol") != "200" and route["dst"] != "default"
        ]
        if asks_zebra and router.host.shell == "vtysh":
            self._add_next_hops_of_zebra(router)
        self._own = {route["dst"] for _, route in self._routes if route.get("type") == "local"}

    def _add_next_hops_of_zebra(self, router):
        """After a brief flap, zebra can leave an equal-cost next hop of the IGP's uninstalled."""
        rib = {}
        for family in ("ip", "ipv6"):
            rib |= json.loads(router.host.show(f"show {family} route json"))
        for prefix, route in self._routes:
            for entry in (
                rib.get(str(prefix), ()) if route.get("protocol") in _IGP_PROTOCOLS else ()
            ):
                if entry.get("selected"):
                    route["nexthops"] = route.get("nexthops", [dict(route)]) + [
                        {"dev": hop.get("interfaceName"), "gateway": hop.get("ip")}
                        for hop in entry["nexthops"]
                        if hop.get("active")
                    ]

    def holds(self, address):
        return address in self._own

    def lookup(self, address, tables=("local", POLICY_TABLE, "main")):
        address = ip_address(address)
        covering = [(prefix, route) for prefix, route in self._routes if address in prefix]
        covering.sort(key=lambda pair: (-pair[0].prefixlen, pair[1].get("metric", 0)))
        for table in tables:
            for _, route in covering:
                if route.get("table", "main") == table:
                    return route
        return {}


class _Judge:
    """Judges journeys in a network whose links and sidecars are as `network` says."""

    def __init__(self, lab, network, classes, ruled):
        self._lab, self._network, self._classes, self._ruled = lab, network, classes, ruled
        self._graph = cache(self._steerers_graph)
        self._wire = {(p.router, p.interface): wire for wire in lab.wires for p in wire.ports}
        up = {(r["name"], link["interface"]) for r in network["routers"] for link in r["links"]}
        self._neighbors = {
            end: [p.router for p in wire.ports if (p.router, p.interface) in up - {end}]
            for end, wire in self._wire.items()
        }
        self.detours = 0
        """How many packets of the last round rightly left every way of the IGP."""

    def faults(self, addresses, *, asks_zebra=False):
        tables = {router.name: _Tables(router, asks_zebra=asks_zebra) for router in self._lab}
        ways = {a: Unmarked(self._network, self._neighbors, tables, a) for a in addresses}
        best_hops = cache(lambda name, address, dscp: self._best_hops(name, ways[address], dscp))
        self.detours, faults = 0, []
        for journey in journeys(self._lab, addresses, [0, *self._classes]):
            unmarked = ways[journey.address]
            fault = self._wrong_end(journey, unmarked)
            if not fault and journey.dscp and not unmarked.overriders and not self._ruled:
                fault = self._wrong_path(journey, unmarked, best_hops)
            if fault:
                faults.append(f"{journey}, but {fault} (host routes on {unmarked.overriders})")
        return faults

    def _wrong_end(self, journey, unmarked):
        origin, last = journey.routers[0], journey.routers[-1]
        if journey.loops:
            return None if origin in unmarked.can_loop else "no unmarked packet loops"
        if last in unmarked.ends[origin] and journey.is_delivered == unmarked.stops[last]:
            return None
        if journey.dscp:
            # A router without a sidecar cannot tell the others of its routes.
            if any("sidecar" not in self._lab[name].processes for name in unmarked.overriders):
                return None
            if not journey.is_delivered and self._may_refuse(last, journey.dscp, unmarked):
                return None
        return f"unmarked packets end at {sorted(unmarked.ends[origin])}"

    def _may_refuse(self, name, dscp, unmarked):
        """Whether the host may send the packet over a link that the class's definition excludes."""
        if self._graph(name, dscp) is None:
            return False
        excluded = set(oracle.winner(self._network, name, self._classes[dscp]).get("exclude", []))
        links = (link for *_, link in unmarked.graph.out_edges(name, data="link"))
        return any(excluded.intersection(link["affinity"]) for link in links)

    def _wrong_path(self, journey, unmarked, best_hops):
        taken = [*zip(journey.routers[1:], journey.arrivals, strict=True), None]
        is_detour = False
        for name, arrival in zip(journey.routers, taken, strict=True):
            best = best_hops(name, journey.address, journey.dscp)
            if not best:
                continue
            if not any(self._leads_to(name, hop, arrival) for hop in best):
                return f"the algorithm leads from {name} over {sorted(best)}"
            is_detour |= not unmarked.graph.has_edge(name, arrival[0])
        self.detours += is_detour
        return None

    def _leads_to(self, name, hop, arrival):
        far, interface = hop
        return arrival and far == arrival[0] and self._wire[name, interface] is self._wire[arrival]

    def _best_hops(self, name, unmarked, dscp):
        """The first hops of the algorithm's shortest paths along which the exits only get fewer."""
        graph, ends = self._graph(name, dscp), unmarked.exits
        if graph is None or name in unmarked.stops or not (exits := ends[name] & set(graph)):
            return set()

        def weight(far, near, links):
            if near == name or not ends[far] <= ends[near]:
                return None
            return min(link["weight"] for link in links.values())

        onward = nx.multi_source_dijkstra_path_length(graph.reverse(False), exits, weight=weight)
        costs = {
            (far, link["interface"]): link["weight"] + onward[far]
            for _, far, link in graph.out_edges(name, data=True)
            if far in onward and ends[far] <= ends[name]
        }
        return {hop for hop, cost in costs.items() if cost == min(costs.values())}

    def _steerers_graph(self, root, dscp):
        """The algorithm's graph among the routers that steer a class; None if the root does not."""
        algorithm = self._classes[dscp]
        steerers = {
            router["name"]
            for router in self._network["routers"]
            for setting in router["algorithms"]
            if setting["id"] == algorithm and dscp in setting.get("steer", {}).get("dscp", [])
        }
        graph = oracle.pruned_graph(self._network, root, algorithm) if root in steerers else None
        return None if graph is None else graph.subgraph(steerers).copy()


def expect_promises_kept(lab, network, addresses, classes, *, ruled=False, timeout_s=_TIMEOUT_S):
    """Wait until every packet from every router keeps them. Returns how many left the IGP's ways.

    `classes` has each DSCP's algorithm. `ruled` says that a policy rule may have taken a router
    out of the classes, so that their paths are unknown.
    """
    judge, faults = _Judge(lab, network, classes, ruled), []

    def are_kept():
        faults[:] = judge.faults(addresses) and judge.faults(addresses, asks_zebra=True)
        return not faults

    with suppress(TimeoutError):
        wait_for(are_kept, "the promises", timeout_s)
    assert not faults, "\n".join([f"{len(faults)} packets go wrong:", *faults[:12]])
    return judge.detours
