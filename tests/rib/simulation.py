"""Routers that each forward by their own tables alone, with hosts whose IGP is networkx's.

Each sidecar has the product's computation, exceptions and pipeline. It learns of the others only
what they would flood.
"""

from dataclasses import replace
from ipaddress import ip_address
from math import inf

from frr_flexalgo.compute.decision import Decision, decide
from frr_flexalgo.config.settings_file import read_settings
from frr_flexalgo.config.topology_file import read_topology
from frr_flexalgo.model.host_routes import BIRD, UNICAST, HostRoute
from frr_flexalgo.model.interface import Interface
from frr_flexalgo.model.prefix import Prefix
from frr_flexalgo.model.topology import (
    MAX_COST,
    AreaKind,
    DomainWide,
    Gateway,
    OfferedExit,
    SteeringException,
)
from frr_flexalgo.rib.exceptions import OwnExceptions
from frr_flexalgo.rib.pipeline import Pipeline
from frr_flexalgo.rib.state import RouteKind
from tests.rib.ospf import Ospf

FRR_OSPF, STATIC, BLACKHOLE, BGP = 188, 4, 6, 186
OUTSIDE = 999
"""The index of each router's interface to the world beyond the IGP."""


class MainTable:
    """A host's routes in a dict."""

    def __init__(self, routes=()):
        self.routes, self._changes = dict(routes), None

    def set(self, routes):
        if self._changes is not None:
            self._changes.update(prefix for prefix, _ in self.routes.items() ^ routes.items())
        self.routes = routes

    def best(self, prefix):
        return [self.routes[prefix]] if prefix in self.routes else []

    def inside(self, block, wanted, start=0):
        longer = (p for p in sorted(self.routes) if p != block and block.holds(p))
        return (p for p in longer if p.network >= start and wanted(self.routes[p]))

    def take_changes(self):
        changes, self._changes = self._changes, set()
        return changes


def _longest(routes, address):
    return max((p for p in routes if p.covers(address)), key=lambda p: p.length, default=None)


class Router:
    def __init__(self, number, document):
        self.id, self.name, self.document = number, document["name"], document
        self.address = ip_address(f"100.127.0.{number}")
        self.protocol = BIRD if document.get("host") == "bird" else FRR_OSPF
        self.has_sidecar = document.get("sidecar", True)
        self.index = {link["interface"]: n for n, link in enumerate(document["links"], 1)}
        self.interfaces = {n: Interface(n, name, True) for name, n in self.index.items()}
        self.interfaces[OUTSIDE] = Interface(OUTSIDE, "outside", True)
        self.areas = {link.get("area", 0) for link in document["links"]} or {0}
        self.statics, self.filtered, self.main = {}, set(), MainTable()
        self.externals = []
        self.ibgp = {}
        """The routers that BGP has chosen as the exits of each prefix. The nearest is taken."""
        algorithms = [
            {key: value for key, value in entry.items() if key != "definition"}
            for entry in document["algorithms"]
        ]
        self.settings = read_settings({"igp": {"protocol": "ospfv2"}, "algorithms": algorithms})
        self.restart()

    def restart(self):
        self.pipeline, self.own = Pipeline(Decision()), OwnExceptions(FRR_OSPF)
        self.main, self.steered = MainTable(self.main.routes), {}

    def static(self, via=None):
        """A static route to a neighbour's router and link, or else out of the IGP."""
        hop = (self.index[via[1]], via[0].address) if via else (OUTSIDE, ip_address("192.0.0.1"))
        return HostRoute(BIRD if self.protocol == BIRD else STATIC, UNICAST, frozenset([hop]))

    def leaves_to_host(self, address):
        """Whether the router is an exit of the address, or has made an exception for it."""
        known = self.pipeline.decision.analysis.known_prefixes(
            tuple(self.pipeline.decision.algorithm_routes.rib.views)
        )
        starts = known.starts(_longest(known.advertisers, address))
        own = (route.prefix.covers(address) for route in self.own.own_routes)
        return any(own) or any(one.router == self.id for one in starts)

    def route(self, address, dscp):
        """The kind and the next hops of the route that the kernel would find."""
        for identity, table in self.steered.items():
            routes = table.last_resort | table.primary
            route = routes.get(_longest(routes, address))
            if dscp in identity.classes and route and route.kind is not RouteKind.THROW:
                return route.kind, [(hop.ifindex, hop.gateway) for hop in route.hops]
        if prefix := _longest(self.main.routes, address):
            tables = (table for one, table in self.steered.items() if dscp in one.classes)
            crowded = (p for table in tables for p in table.longer_only if p.covers(address))
            if any(cover.length >= prefix.length for cover in crowded):
                return RouteKind.UNREACHABLE, ()
            return self.main.routes[prefix].kind, self.main.routes[prefix].hops
        return None, ()


class Network:
    """With `stub`, area 1 gets a default route in place of summaries."""

    def __init__(self, net, *, stub=False):
        self.net, self.stub, self.now = net, stub, 0.0
        self.routers = {r["name"]: Router(n, r) for n, r in enumerate(net["routers"], 1)}
        self._by_address = {router.address: router for router in self.routers.values()}
        self._igp = None

    def __iter__(self):
        return iter(self.routers.values())

    def neighbors(self, router):
        """Each neighbour, with the interface and the link that lead to it."""
        for link in router.document["links"]:
            for other in self:
                on_lan = "lan" in link and any(
                    x.get("lan") == link["lan"] for x in other.document["links"]
                )
                if other is not router and (on_lan or other.name == link.get("to")):
                    yield other, link["interface"], link

    def converge(self):
        self._run_igp()
        flooded = None
        for _ in range(12):
            sidecars = [router for router in self if router.has_sidecar]
            exceptions = {router.id: router.own.exceptions for router in sidecars}
            if exceptions == flooded:
                return
            flooded, topology = exceptions, self._topology(exceptions)
            self.now += 1000
            for router in sidecars:
                self._run_sidecar(router, topology)
        raise AssertionError("the exceptions never settle")

    def fates(self, router, address, dscp, passed=()):
        """Every way in which a packet can end: "loop", or how and at which router."""
        if router in passed:
            return {"loop"}
        kind, hops = router.route(address, dscp)
        if kind != UNICAST:
            return {("refused", router.name)}
        found = set()
        for ifindex, gateway in hops:
            if ifindex == OUTSIDE:
                found.add(("leaves", router.name))
            else:
                found |= self.fates(self._by_address[gateway], address, dscp, (*passed, router))
        return found

    def _run_sidecar(self, router, topology):
        decision = decide(
            replace(topology, local=router.id), router.settings, router.pipeline.decision
        )
        router.pipeline.follow(decision, self.now)
        router.pipeline.igp_routed = router.own.igp_routed
        state = router.pipeline.desired(router.settings, router.interfaces, 30, afresh=False)
        router.steered, now = state.steered, self.now
        router.own.follow(decision, now)
        while now < inf:
            router.own.update(router.main, router.interfaces, now)
            now = router.own.deadline

    def _topology(self, exceptions):
        keys = ("name", "algorithms", "links", "prefixes", "multicast")
        routers = [{key: r.document[key] for key in keys if key in r.document} for r in self]
        topology, areas = read_topology({**self.net, "routers": routers}), []
        for area in topology.areas:
            number, built = int(ip_address(area.name or 0)), {}
            for router in (one for one in self if one.id in area.routers):
                old, summaries = area.routers[router.id], self._igp.summaries(router, number)
                notes = exceptions.get(router.id, {}).get(area.name, ())
                heard = list(self.neighbors(router))
                links = (
                    replace(
                        link,
                        gateways=tuple(
                            Gateway(other.id, other.address, None)
                            for other, interface, _ in heard
                            if interface == link.interface
                        ),
                    )
                    for link in old.links
                )
                built[router.id] = replace(
                    old,
                    links=tuple(links),
                    ordinary_prefixes=(*old.ordinary_prefixes, *(one.prefix for one in summaries)),
                    ordinary_metrics=(*old.ordinary_metrics, *[MAX_COST] * len(summaries)),
                    exceptions=tuple(sorted(n for n in notes if isinstance(n, SteeringException))),
                    offered_exits=tuple(sorted(n for n in notes if isinstance(n, OfferedExit))),
                    imported=summaries,
                    boundary_routers=self._igp.asbr_summaries(router, number),
                )
            wide = {
                r.id: DomainWide(r.id, f"0.0.0.{r.id}", imported=tuple(r.externals))
                for r in self
                if r.externals
            }
            if self.stub and number:
                areas.append(replace(area, routers=built, kind=AreaKind.STUB))
            else:
                areas.append(replace(area, routers=built, domain_wide=wide))
        return replace(topology, areas=tuple(areas))

    def _run_igp(self):
        igp = Ospf(self, stub=self.stub)
        self._igp = igp
        for router in self:
            table = {
                prefix: HostRoute(router.protocol, UNICAST, hops)
                for prefix, hops in igp.table(router).items()
                if prefix not in router.filtered
            }
            for prefix, exits in router.ibgp.items():
                if hops := igp.towards(router, exits):
                    protocol = BIRD if router.protocol == BIRD else BGP
                    table[prefix] = HostRoute(protocol, UNICAST, hops)
            held = [Prefix.parse(entry["prefix"]) for entry in router.document["prefixes"]]
            held += [entry.prefix for entry in router.externals]
            router.main.set(table | dict.fromkeys(held, router.static()) | router.statics)
