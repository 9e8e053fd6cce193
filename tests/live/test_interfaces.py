"""Many interfaces that come and go, and a router in a rootless container."""

import signal
import sys
from contextlib import closing

import pytest

from frr_flexalgo.host.interfaces import InterfaceMonitor
from lab.churn import add_veths, churning, replace_veth
from lab.namespace import wait_for
from tests.live.checks import eventually, expect_path, expect_tables, wait_for_quiet_lsdb
from tests.live.setups import address, on
from tests.networks import Net

pytestmark = pytest.mark.live

TALKATIVE_SIDECAR = """
import runpy
from frr_flexalgo.daemon import engine
from frr_flexalgo.fib.kernel.sockets import RouteSocket
from frr_flexalgo.host import interfaces

def announce(owner, name):
    function = getattr(owner, name)
    def announced(*arguments):
        print("costly:", name, flush=True)
        return function(*arguments)
    setattr(owner, name, announced)

announce(engine, "decide_routes")
announce(RouteSocket, "dump")
announce(interfaces, "_dump")
# If the churn interrupts the first dump, its repetition must not fall among the counted work.
interfaces._DUMP_AGAIN_S = 3600
runpy.run_module("frr_flexalgo", run_name="__main__")
"""


def as_ip_shows(router):
    return {
        link["ifindex"]: (
            link["ifname"],
            link["mtu"],
            sorted(entry["local"] for entry in link["addr_info"] if entry["family"] == "inet"),
        )
        for link in router.ip_json("address show")
    }


def as_monitored(router, monitor):
    router.call(monitor.update)
    return {
        i.index: (i.name, i.mtu, sorted(str(a) for a in i.addresses if a.version == 4))
        for i in monitor.table.interfaces.values()
    }


def test_the_interfaces_are_right_after_dumps_amid_changes_and_after_an_overflow(build):
    router = build(Net("a"))["a"]
    add_veths(router, range(200))
    with closing(router.call(InterfaceMonitor)) as monitor:
        with churning(router, 200, gap_s=0):
            for _ in range(20):
                with closing(router.call(InterfaceMonitor)) as starting:
                    assert len(as_monitored(router, starting)) >= 400
            as_monitored(router, monitor)
        assert as_monitored(router, monitor) == as_ip_shows(router)
        dumps = monitor.dumps
        add_veths(router, range(5000, 5300))
        assert as_monitored(router, monitor) == as_ip_shows(router)
        assert monitor.dumps > dumps


def test_among_1000_veths_only_a_link_of_the_igp_causes_work(build):
    net = Net("a b").link("a", "b").prefix_everywhere()
    net.router("b")["frr"] = "interface to-a\n isis hello-multiplier 60"
    lab = build(net, "frr10")
    a = lab["a"]
    add_veths(a, range(1000))
    lab.start_hosts()
    lab["b"].start_sidecar()
    with churning(a, 1000, gap_s=0.1):
        a.start(
            "sidecar",
            sys.executable,
            "-c",
            TALKATIVE_SIDECAR,
            "run",
            "--config",
            a.write_settings(),
        )
        lab.wait_until_synced()
    expect_tables(lab)
    wait_for_quiet_lsdb(a)

    def is_missed(name):
        return any(name in problem for problem in a.status().problems)

    # The sidecar says whether a configured link exists, which shows how far it has followed.
    a.settings["links"].append({"interface": "pod2009"})
    a.reload_sidecar()
    wait_for(lambda: is_missed("pod2009"), "the missing link to be reported")
    wait_for_quiet_lsdb(a)
    before = a.log("sidecar").count("costly:")
    for number in range(10):
        replace_veth(a, 900 + number, 2000 + number)
    wait_for(lambda: not is_missed("pod2009"), "the last veth to be seen")
    assert a.log("sidecar").count("costly:") == before > 0

    # The kernel drops the IPv4 route without a word, the link ends up as it was, and neither host
    # reacts. So only the link's events can bring the route back.
    for process in (a.processes["sidecar"], *(router.processes["isisd"] for router in lab)):
        process.send_signal(signal.SIGSTOP)
    a.ip("link set to-b down", "link set to-b up")
    assert a.kernel_routes(version=4) == {}
    a.processes["sidecar"].send_signal(signal.SIGCONT)
    eventually(lambda: list(a.kernel_routes(version=4)), ["10.128.0.2/32"])


@on("isis-frr10", "ospfv2-bird2")
def test_a_sidecar_routes_in_a_rootless_container(build, host, igp):
    net = Net("a b").link("a", "b").prefix_everywhere()
    net.router("a")["rootless"] = True
    lab = build(net, host, igp).start()
    expect_tables(lab)
    expect_path(lab, address(igp, 2), "a b", source=address(igp, 1))
    assert lab["a"].stop_sidecar() == 0
    assert lab["a"].kernel_routes() == {}
