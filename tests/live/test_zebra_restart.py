"""The zebra back end when the sidecar restarts or stays dead, and when zebra hangs."""

import re
import signal
import sys
from contextlib import suppress
from pathlib import Path

import pytest

from frr_flexalgo.api import Client
from lab.namespace import run
from lab.router import CLI
from lab.stream import stream
from tests.live.checks import (
    eventually,
    expect_path,
    route_events,
    wait_for_quiet_lsdb,
)
from tests.live.setups import hold_briefly
from tests.live.test_zebra import V4, V6, has_problem, instances, kernel, rib
from tests.networks import Net

pytestmark = pytest.mark.live

FRR = pytest.mark.parametrize("host", ["frr8", "frr10"])
RTM_DELROUTE = 25
PATIENT_SIDECAR = """
import runpy
from frr_flexalgo.host import vty

vty._TIMEOUT_S *= 1000
runpy.run_module("frr_flexalgo", run_name="__main__")
"""


def sweepers(router):
    def is_sweeper(pid):
        with suppress(OSError):
            return "daemon.sweeper" in Path("/proc", pid, "cmdline").read_text()

    return list(filter(is_sweeper, run("ip", "netns", "pids", router.namespace).split()))


def pair(build, host, **fib):
    net = Net("a b").link("a", "b").prefix_everywhere()
    net.router("a")["sidecar"] = {"fib": {"backend": "zebra", "multicast_algorithm": 128, **fib}}
    return build(net, host)


@pytest.mark.alone
@FRR
def test_a_restart_loses_no_packet_and_no_other_router_notices(build, host):
    net = Net("a b c").chain("a b c").prefix_everywhere()
    net.router("b")["sidecar"] = {"fib": {"backend": "zebra"}}
    lab = build(net, host)
    a, b, c = lab
    if host == "frr8":  # Without this it replaces an IPv6 route by deleting and adding it.
        b.host.flags["zebra"] = ["--v6-rr-semantics"]
    lab.start()
    for source, end in (("10.128.0.1", "10.128.0.3"), ("2001:db8:128::1", "2001:db8:128::3")):
        expect_path(lab, end, "a b c", source=source)
    wait_for_quiet_lsdb(b)
    before = kernel(b)
    b.may_fork = False
    with (
        route_events(a) as elsewhere,
        route_events(b, protocol=194) as here,
        stream((a, "10.128.0.1"), (c, "10.128.0.3")) as ipv4,
        stream((a, "2001:db8:128::1"), (c, "2001:db8:128::3")) as ipv6,
    ):
        for how in (signal.SIGKILL, signal.SIGUSR2):
            b.stop_sidecar(how)
            b.start_sidecar()
            eventually(b.synced, True)
            eventually(lambda: len(sweepers(b)), 1)
    assert (ipv4.lost, ipv6.lost, elsewhere, kernel(b)) == (0, 0, [], before)
    assert not [event for event in here if event[4] == RTM_DELROUTE]
    assert min(ipv4.sent, ipv6.sent) > 50

    assert b.stop_sidecar() == 0
    eventually(lambda: (kernel(b), instances(b), sweepers(b)), ({}, {}, []), 10)


@FRR
def test_the_routes_of_a_sidecar_that_stays_dead_go_and_rpf_returns_to_the_igp(build, host):
    net = Net("a b", metric="delay").prefix_everywhere()
    net.link("a", "b", delay_us=9, metric=1).link("a", "b", delay_us=5, metric=10)
    net.router("b")["prefixes"].append({"prefix": "10.128.0.0/24", "algorithm": 0})
    fib = {"backend": "zebra", "multicast_algorithm": 128}
    net.router("a")["sidecar"] = {"fib": fib}
    lab = build(net, host)
    a = lab["a"]
    hold_briefly(a)
    lab.start()

    def reverse_path():
        """As PIM looks it up: in the multicast RIB first. From FRR 10.3 pimd asks for both."""
        if host == "frr10" and (ours := rib(a, "show ip rpf")):
            return ours[V4][1]
        found = a.host.show(f"show ip {'route' if host == 'frr10' else 'rpf'} 10.128.0.2")
        return re.findall(r"to-b[-\d]*", found)

    eventually(reverse_path, ["to-b-2"])
    eventually(lambda: kernel(a), {V4: ["to-b-2"], V6: ["to-b-2"]})
    a.stop_sidecar(signal.SIGKILL)
    assert rib(a, "show ip rpf")
    a.ip("link set to-b-2 down")
    eventually(lambda: (rib(a, "show ip rpf"), instances(a), sweepers(a)), ({}, {}, []), 15)
    eventually(reverse_path, ["to-b"])
    assert not list(a.directory.glob("zebra-routes*"))


def test_routes_that_zebra_kept_go_without_a_journal_and_for_another_back_end(build):
    lab = pair(build, "frr10", table=1000).start()
    a, b = lab

    def routes():
        return sorted(kernel(a, "table 1000 protocol 194"))

    def crash_and_lose_journal():
        a.stop_sidecar(signal.SIGKILL)
        next(a.directory.glob("zebra-routes*")).unlink()

    eventually(routes, [V4, V6])
    crash_and_lose_journal()
    b.settings["prefixes"] = [{"prefix": V4, "algorithm": 128}]
    b.reload_sidecar()
    a.start_sidecar()
    eventually(lambda: (a.synced(), routes()), (True, [V4]))

    a.stop_sidecar(signal.SIGUSR2)
    through_zebra, a.settings["fib"] = a.settings["fib"], {}
    a.start_sidecar()
    eventually(lambda: (routes(), rib(a, "show ip rpf"), len(a.kernel_routes())), ([], {}, 1), 15)

    a.stop_sidecar(signal.SIGUSR2)
    a.settings["fib"] = through_zebra
    a.start_sidecar()
    eventually(routes, [V4])
    crash_and_lose_journal()
    a.run(*CLI, "cleanup", "--config", a.write_settings())
    eventually(routes, [], 10)


def test_a_frozen_or_killed_zebra_holds_up_neither_the_api_nor_routing_nor_an_exit(build):
    """This sidecar never gives up on a vty, so whatever waits for the frozen zebra hangs."""
    lab = pair(build, "frr10")
    a, b = lab
    patient = (sys.executable, "-c", PATIENT_SIDECAR, "run", "--config", a.write_settings())
    a.start_sidecar = lambda: a.start("sidecar", *patient)
    lab.start()
    eventually(lambda: len(kernel(a)), 2)

    def computed():
        with Client(a.api) as client:
            return len(client.routes())

    a.processes["zebra"].send_signal(signal.SIGSTOP)
    everything = b.settings["prefixes"]
    b.settings["prefixes"] = everything[:1]
    b.reload_sidecar()
    eventually(computed, 1)

    # A new sidecar waits on zebra's vty from its start.
    for how in (signal.SIGKILL, signal.SIGUSR2):
        a.stop_sidecar(how)
        a.start_sidecar()
        eventually(lambda: a.status() is not None, True)
    eventually(computed, 1)
    a.reload_sidecar()

    a.stop("zebra", signal.SIGKILL)
    eventually(lambda: has_problem(a, "not taking part in the ip"), True)
    assert a.status().adjacency == "up"
    a.host.start_daemon("zebra")
    eventually(a.synced, True)
    eventually(lambda: list(kernel(a)), [V4])
