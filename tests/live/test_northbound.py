"""Against FRR 10's real gRPC module."""

import signal

import pytest

from lab.igp import Isis, Ospf
from lab.namespace import wait_for
from tests.live.checks import eventually, kernel_interfaces, route_events, wait_for_quiet_lsdb
from tests.networks import Net

pytestmark = pytest.mark.live

P = "192.0.2.2/32"
ZEBRA, ISISD = {"zebra": "127.0.0.1:50051"}, {"isisd": "127.0.0.1:50052"}
FIRST, SECOND = {P: ["to-b"]}, {P: ["to-b-2"]}


def two_links(northbound, **definition):
    """Two routers that both read the northbound, though only a's FRR has the module."""
    net = Net("a b", **definition).link("a", "b", delay_us=100).link("a", "b", delay_us=200)
    for name in "ab":
        net.router(name)["sidecar"] = {"northbound": northbound}
    net.router("a").update(grpc=True, frr="affinity-map red bit-position 0")
    return net.prefix("b", P).prefix("a", "192.0.2.1/32")


def link_params(router, interface, line):
    router.host.configure(f"interface {interface}\n link-params\n  {line}\n exit-link-params")


def problems(router):
    return "\n".join(router.status().problems)


def priority_on(router):
    """The priority of the first algorithm's definition, or None while there is none."""
    algorithms = router.query("algorithms")["algorithms"]
    return algorithms and (algorithms[0].get("definition") or {}).get("priority")


@pytest.mark.parametrize("igp", [Isis(), Ospf(2)], ids=["isis", "ospfv2"])
def test_link_params_typed_in_vtysh_move_routes(build, igp):
    lab = build(two_links(ZEBRA, metric="delay", exclude=["red"]), "frr10", igp).start()
    a, b = lab["a"], lab["b"]
    eventually(lambda: kernel_interfaces(a), FIRST)
    eventually(lambda: kernel_interfaces(b), {"192.0.2.1/32": ["to-a"]})
    wait_for(
        lambda: "northbound.zebra: 127.0.0.1:50051 does not answer" in problems(b), "b's problem"
    )
    wait_for(lambda: "northbound" not in problems(a), "zebra to be read")

    for interface, line, expected in [
        ("to-b", "delay 300", SECOND),
        ("to-b", "no delay", FIRST),
        ("to-b", "affinity red", SECOND),
    ]:
        link_params(a, interface, line)
        eventually(lambda: kernel_interfaces(a), expected)
    # The file's delay stands beside the host's affinity, and the neighbour has both.
    eventually(lambda: [r["cost"] for r in b.query("routes", "--from", "a")["routes"]][:1], [200])

    wait_for_quiet_lsdb(a)
    with route_events(a) as events:
        a.stop_sidecar(signal.SIGKILL)
        a.start_sidecar()
        lab.wait_until_synced()
    assert (events, kernel_interfaces(a)) == ([], SECOND)

    a.stop("zebra", signal.SIGKILL)
    wait_for(lambda: "its last values stay" in problems(a), "zebra to be missed")
    assert kernel_interfaces(a) == SECOND
    a.host.start_daemon("zebra")
    wait_for(lambda: "northbound" not in problems(a), "zebra to be read again")
    link_params(a, "to-b", "no affinity red\n delay 50")
    eventually(lambda: kernel_interfaces(a), FIRST)


def test_definitions_and_metrics_come_from_isisd(build):
    net = two_links(ZEBRA | ISISD, metric="igp", priority=255).algorithm(129)
    del net.setting("a", 129)["definition"]
    lab = build(net.prefix("b", "198.51.100.2/32", 129), "frr10").start()
    a, b = lab["a"], lab["b"]
    eventually(lambda: kernel_interfaces(a), {P: ["to-b", "to-b-2"]})

    link_params(a, "to-b-2", "affinity red")
    a.host.configure(
        "router isis 1\n"
        " flex-algo 128\n  advertise-definition\n  metric-type delay\n  priority 7\n exit\n"
        " flex-algo 129\n  advertise-definition\n  affinity include-any red\n exit"
    )
    eventually(lambda: kernel_interfaces(a), FIRST | {"198.51.100.2/32": ["to-b-2"]})
    eventually(lambda: priority_on(b), 7)

    wait_for(lambda: "northbound" not in problems(a), "both daemons to be read")
    a.host.configure("interface to-b\n isis metric 16777215\ninterface lo\n isis metric 16777215")
    wait_for(lambda: "to-b has an adjacency, but its maximum" in problems(a), "the closed link")
    assert "lo has" not in problems(a)
    assert a.stop_sidecar() == 0
