"""Real ospfd loses messages of its API, and the routes end up right all the same."""

import signal
from ipaddress import ip_address

import pytest

from lab.igp import Ospf
from lab.namespace import wait_for
from tests import ospf_bytes as b
from tests.live.checks import eventually
from tests.live.ospf_flood import flood_from
from tests.networks import Net

pytestmark = [pytest.mark.live, pytest.mark.alone]


def test_lsas_that_are_lost_when_400_routers_become_reachable_are_fetched_again(build):
    net = Net("a n").link("a", "n")
    net.router("n")["sidecar"] = False
    lab = build(net, "frr10", Ospf(api=True)).start()
    a, ospfd = lab["a"], lab["a"].processes["ospfd"]
    a.host.configure("router ospf\n timers throttle spf 0 0 0")
    host, neighbor = (int(ip_address(router.id)) for router in lab)
    chain = [neighbor, *range(1, 401), 0]
    first, *others = (b.router_lsa(chain[n], chain[n - 1], chain[n + 1]) for n in range(1, 401))
    prefixes = [f"{ip_address('10.64.0.0') + n}/32" for n in range(1200)]

    def leads_to_the_chain():
        """ospfd ignores a version that comes within a second of the last."""
        body = b.router_lsa(neighbor, host, 1)[20:]
        flood.send([b.lsa(neighbor, 0x0201, neighbor, body, sequence=0x80001000)])
        return "0x80001000" in a.host.show("show ip ospf database")

    with flood_from(lab["n"]) as flood:
        flood.send([*others, flood.joins(), flood.prefix(5000, "192.0.2.1/32")])
        wait_for(leads_to_the_chain, "the neighbour's router LSA")
        eventually(lambda: list(a.kernel_routes()), ["192.0.2.1/32"])
        # Only what is queued gets lost, so ospfd must find these waiting all at once.
        ospfd.send_signal(signal.SIGSTOP)
        try:
            flood.send([first, *(flood.prefix(*pair) for pair in enumerate(prefixes))])
        finally:
            ospfd.send_signal(signal.SIGCONT)

    eventually(lambda: set(a.kernel_routes()), {"192.0.2.1/32", *prefixes})
    wait_for(lambda: "ospfd's API left out" in a.log("sidecar"), "the line in the log")
    assert "the adjacency with the host ended" not in a.log("sidecar")
    assert a.status().attach == "ospf-api"
