from dataclasses import replace

from frr_flexalgo.compute.analysis import Analysis
from frr_flexalgo.compute.queries import Queries
from frr_flexalgo.config.topology_file import read_topology
from frr_flexalgo.model.topology import AreaKind
from tests.networks import Net


def test_no_route_leads_through_a_drained_router_that_elects_its_own_definition():
    """The IGP takes b nowhere in either topology, so b does not hear the definition of a."""
    net = Net("a b c", metric="delay", priority=200).prefix("c", "192.0.2.1/32")
    net.setting("b")["definition"] = {"metric": "te", "priority": 100}
    net.link("a", "c", delay_us=9)
    for neighbor in ("a", "c"):
        net.link("b", neighbor, delay_us=1, metric=2**24 - 1, back={"metric": 10})
    topology = read_topology(net)
    ipv4 = replace(topology.areas[0], name="level-2", kind=AreaKind.LEVEL_2)
    routers = {r.id: replace(r, algorithm_prefixes=()) for r in ipv4.routers.values()}
    ipv6 = replace(ipv4, name="level-2/ipv6", multi_topology=2, routers=routers)
    (route,) = Queries(Analysis(replace(topology, areas=(ipv4, ipv6)))).routes(router="a")
    assert [hop.neighbor for hop in route.next_hops] == ["c"]
