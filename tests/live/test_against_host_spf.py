"""With the IGP metric and no constraint, an algorithm must route just as the host does."""

import json
import random
import re
import warnings
from collections import Counter
from contextlib import suppress
from copy import deepcopy
from ipaddress import ip_network
from typing import NamedTuple

import pytest

from frr_flexalgo.api import Client
from lab.igp import Isis, Ospf
from lab.namespace import wait_for
from tests import oracle
from tests.live.checks import eventually
from tests.live.setups import host_prefix
from tests.networks import Net

pytestmark = pytest.mark.live


def random_lab_network(seed):
    rng, names = random.Random(seed), list("abcdefg")
    net = Net(" ".join(names)).prefix_everywhere()
    ring = list(zip(names, names[1:] + names[:1], strict=True))
    for near, far in ring + [rng.sample(names, 2) for _ in range(4)]:
        net.link(near, far, metric=rng.randint(1, 3), back={"metric": rng.randint(1, 3)})
    for name in rng.sample(names, 3):
        # ospfd drops a path onto its own segment through another router, though it costs the
        # same as the direct one. At this metric there is no such path.
        net.lan("x", name, metric=1)
    return net


class Route(NamedTuple):
    cost: int | None
    hops: set[tuple[str, str]]
    """Each next hop's interface and gateway."""


def host_costs(router, version):
    """The cost of each of the host's routes, less what it adds for a loopback interface."""
    if router.host.daemon == "bird":
        found = re.findall(r"^(\S+/\d+) .*\(150/(\d+)\)", router.host.show("show route"), re.M)
        return {prefix: int(cost) - 1 for prefix, cost in found}
    table = json.loads(router.host.show(f"show {'ip' if version == 4 else 'ipv6'} route json"))
    loopback_cost = 10 if router.igp.protocol == "isis" else 0
    return {prefix: routes[0]["metric"] - loopback_cost for prefix, routes in table.items()}


def route_pairs(lab, router, version):
    """For each other router: its algorithm prefix, the sidecar's route, and the host's route."""

    def route(prefix, costs, kernel):
        hops = {(hop["dev"], hop.get("gateway")) for hop in kernel.get(prefix, [])}
        return Route(costs.get(prefix), hops)

    with Client(router.api) as client:
        costs = {str(route.prefix): route.cost for route in client.routes()}
    sidecar = costs, router.kernel_routes(version=version)
    selector = f"protocol {router.host.route_protocol}"
    host = host_costs(router, version), router.kernel_routes(selector, version)
    for number, other in enumerate(lab, start=1):
        if other is not router:
            prefix = host_prefix(router.igp, number)
            loopback = str(ip_network(other.loopbacks[version]))
            yield prefix, route(prefix, *sidecar), route(loopback, *host)


def gateway_owners(lab):
    """The name of the router that has each address."""
    return {
        address["local"]: router.name
        for router in lab
        for interface in router.ip_json("address show")
        for address in interface["addr_info"]
    }


def as_networkx_needs_it(net, igp):
    """The network with d's drain written as what the host makes of it."""
    seen = deepcopy(net)
    if igp.protocol != "isis":
        seen.router("d")["overload"] = igp.protocol == "ospfv3"
        for link in seen.router("d")["links"] if igp.protocol == "ospfv2" else ():
            link["metric"] = 0xFFFF
    return seen


def is_a_known_fault_of_frr(igp, owners, ours, theirs):
    """Whether a fault of the host explains why its route differs from the right one.

    isisd 8.4 and 10.3 pair the entries of their own LSP with adjacencies by system ID alone
    (`adj_find` in isis_spf.c). If the adjacencies to one neighbour came up in another order than
    the LSP lists them, their metrics are swapped. The cost and the neighbours stay right.

    In OSPFv2, FRR now and then leaves one of several equal-cost next hops out of the kernel.
    """
    if ours.cost != theirs.cost:
        return False
    if igp.protocol == "isis":
        ours_via, theirs_via = (Counter(owners.get(g) for _, g in r.hops) for r in (ours, theirs))
        return ours_via == theirs_via
    return igp.protocol == "ospfv2" and set() < theirs.hops < ours.hops


@pytest.mark.parametrize(
    ("seed", "host", "igp", "drained"),
    [
        (1, "frr10", Isis(), {"overload": True}),
        (2, "frr8", Isis(None, point_to_point=False), {}),
        (3, "frr10", Ospf(2), {"frr": "router ospf\n max-metric router-lsa administrative"}),
        (4, "bird2", Ospf(2, point_to_point=False), {"bird": "stub router yes;"}),
        (5, "frr10", Ospf(3), {"frr": "router ospf6\n stub-router administrative"}),
        (6, "bird3", Ospf(3), {"bird": "stub router yes;"}),
    ],
    ids=lambda value: getattr(value, "protocol", value if isinstance(value, str) else ""),
)
def test_next_hops_and_costs_equal_the_hosts(build, seed, host, igp, drained):
    net = random_lab_network(seed)
    net.router("d").update(drained)
    lab = build(net, host, igp).start()
    version = 6 if igp.protocol == "ospfv3" else 4
    # A stub router of ospf6d computes no routes for itself.
    routers = [router for router in lab if "ospf6" not in router.document.get("frr", "")]
    network, host_faults = as_networkx_needs_it(net, igp), []

    def errors():
        found, owners = [], gateway_owners(lab)
        host_faults.clear()
        for router in routers:
            expected = oracle.routes(network, router.name)
            for prefix, ours, theirs in route_pairs(lab, router, version):
                both = f"{router.name} to {prefix}: the sidecar has {ours}, the host {theirs}"
                hops = {(owners.get(gateway), interface) for interface, gateway in ours.hops}
                if (ours.cost, hops) != expected[prefix]:
                    found.append(f"{both}, networkx {expected[prefix]}")
                elif ours != theirs:
                    known = "frr" in host and is_a_known_fault_of_frr(igp, owners, ours, theirs)
                    (host_faults if known else found).append(both)
        return found

    eventually(errors, [])
    with suppress(TimeoutError):  # The host may merely be slower than the sidecar.
        wait_for(lambda: not errors() and not host_faults, "the host to agree", 10)
    eventually(errors, [])
    if host_faults:
        title = f"{host} has wrong next hops; networkx agrees with the sidecar:"
        warnings.warn("\n".join([title, *host_faults]), stacklevel=1)
