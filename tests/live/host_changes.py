"""Ordinary prefixes with several advertisers, and random changes to the hosts' routes and rules."""

from ipaddress import ip_interface, ip_network
from typing import NamedTuple

from tests.live.promises import POLICY_TABLE


class Service(NamedTuple):
    """An address that several routers hold, on an interface that each advertises at its cost."""

    interface: str
    addresses: dict[int, str]
    costs: dict[str, int]


SERVICES = (
    Service("anycast", {4: "198.51.100.1/24", 6: "2001:db8:a::1/64"}, {"r2": 5, "r7": 5, "r11": 5}),
    Service("standby", {4: "203.0.113.1/24", 6: "2001:db8:b::1/64"}, {"r3": 5, "r8": 200}),
)
"""Their routers run FRR in every protocol."""
_PASSIVE = {
    "isis": " ip router isis 1\n ipv6 router isis 1\n isis passive\n isis metric {}",
    "ospfv2": " ip ospf area 0\n ip ospf passive\n ip ospf cost {}",
    "ospfv3": " ipv6 ospf6 area 0\n ipv6 ospf6 passive\n ipv6 ospf6 cost {}",
}
_VERSIONS = {"isis": (4, 6), "ospfv2": (4,), "ospfv3": (6,)}
_LOOPBACKS_OF = ("r1", "r4", "r10")


class HostChanges:
    """Each change alters the lab and says what it did. Make this before the hosts start."""

    def __init__(self, lab, protocol, rng):
        self._lab, self._rng, self._versions = lab, rng, _VERSIONS[protocol]
        self._targets = [
            ip_interface(lab[name].loopbacks[version])
            for name in _LOOPBACKS_OF
            for version in self._versions
        ]
        for service in SERVICES:
            self._targets += (ip_interface(service.addresses[v]) for v in self._versions)
            for name, cost in service.costs.items():
                lab[name].ip(f"link add {service.interface} type bridge")
                self._raise(name, service)
                lines = f"interface {service.interface}\n{_PASSIVE[protocol].format(cost)}\n"
                lab[name].document["frr"] = lab[name].document.get("frr", "") + lines
        self.addresses = [str(target.ip) for target in self._targets]
        self.ruled = False
        """Whether some router has a rule that takes packets of the classes."""
        self._routes, self._rule, self._withdrawn = [], None, None

    def __iter__(self):
        kinds = [self.route, self.route, self.route, self.rule, self.rule, self.advertiser]
        while True:
            yield from (change() for change in self._rng.sample(kinds, len(kinds)))

    def route(self):
        if len(self._routes) > self._rng.randrange(4):
            router, version, route = self._routes.pop(0)
            self._remove(router, version, f"route delete {route}")
            return f"{router.name} loses the route {route}"
        router, target = self._rng.choice(list(self._lab)), self._rng.choice(self._targets)
        length = target.network.prefixlen
        length = self._rng.choice([length, min(length + 1, target.max_prefixlen)])
        route = self._route(router, ip_network((target.ip, length), strict=False))
        self._ip(router, target.version, f"route replace {route}")
        self._routes.append((router, target.version, route))
        return f"{router.name} gets the route {route}"

    def rule(self):
        if self._rule is not None:
            (router, version, rule), self._rule, self.ruled = self._rule, None, False
            self._ip(router, version, f"rule delete {rule}")
            self._remove(router, version, f"route flush table {POLICY_TABLE}")
            return f"{router.name} loses the rule {rule}"
        router, target = self._rng.choice(list(self._lab)), self._rng.choice(self._targets)
        kind = self._rng.choice(["idle", "main", "table"])
        rule = {
            "idle": f"iif algo0 lookup {POLICY_TABLE}",
            "main": f"to {target.network} lookup main",
            "table": f"to {target.network} lookup {POLICY_TABLE}",
        }[kind]
        rule = f"priority {self._rng.choice([100, 30_000])} {rule}"
        self._rule, self.ruled = (router, target.version, rule), kind != "idle"
        self._ip(router, target.version, f"rule add {rule}")
        if kind == "table":
            route = self._route(router, target.network)
            self._ip(router, target.version, f"route add {route} table {POLICY_TABLE}")
            rule += f", where it has {route}"
        return f"{router.name} gets the rule {rule}"

    def advertiser(self):
        if self._withdrawn is not None:
            (name, service), self._withdrawn = self._withdrawn, None
            self._raise(name, service)
            return f"{name} advertises {service.interface} again"
        service = self._rng.choice(SERVICES)
        name = self._rng.choice(list(service.costs))
        self._lab[name].ip(
            f"address flush dev {service.interface}", f"link set {service.interface} down"
        )
        self._withdrawn = name, service
        return f"{name} withdraws {service.interface}"

    def _raise(self, name, service):
        self._lab[name].ip(
            f"link set {service.interface} up",
            *(f"address add {each} dev {service.interface}" for each in service.addresses.values()),
        )

    def _route(self, router, prefix):
        """A null route or one through a neighbour, with a metric below those of FRR and BIRD."""
        hops = list(self._hops(router, prefix.version))
        if not hops or self._rng.random() < 0.3:
            return f"{self._rng.choice(['blackhole', 'unreachable'])} {prefix} metric 5"
        return f"{prefix} metric 5 {self._rng.choice(hops)}"

    def _hops(self, router, version):
        links = {link["ifname"]: link for link in router.ip_json("link show")}
        for wire in self._lab.wires:
            near = next((port for port in wire.ports if port.router == router.name), None)
            if near is None or wire.lan or "LOWER_UP" not in links[near.interface]["flags"]:
                continue
            (far,) = (port for port in wire.ports if port is not near)
            if version == 4:
                yield f"via {far.address} dev {near.interface}"
            else:
                for link in self._lab[far.router].ip_json(f"-6 address show dev {far.interface}"):
                    yield f"via {link['addr_info'][0]['local']} dev {near.interface}"

    def _ip(self, router, version, command):
        router.run("ip", f"-{version}", *command.split())

    def _remove(self, router, version, command):
        """A route may have gone with its link, or been replaced."""
        router.attempt("ip", f"-{version}", *command.split())
