"""Hellos during a long computation, the delay before one, and a clock that is set."""

import signal
import sys
from pathlib import Path

import pytest

from lab.igp import Isis, Ospf
from lab.namespace import wait_for
from lab.router import CLI
from tests.live.checks import eventually, expect_tables, route_events, wait_for_quiet_lsdb
from tests.networks import Net
from tests.tools import tool

pytestmark = pytest.mark.live

SLOW_SIDECAR = """
import pathlib, runpy, sys, time
from frr_flexalgo.daemon import engine

trigger, decide_routes = pathlib.Path(sys.argv.pop(1)), engine.decide_routes

def slowly(*arguments):
    if trigger.exists():
        until = time.monotonic() + 9
        while time.monotonic() < until:
            pass
        trigger.unlink()
    return decide_routes(*arguments)

engine.decide_routes = slowly
runpy.run_module("frr_flexalgo", run_name="__main__")
"""


def start_with(lab, *command):
    """On router a, this command stands in for frr-flexalgo."""
    lab.start_hosts()
    lab["b"].start_sidecar()
    lab["a"].start("sidecar", *command, "run", "--config", lab["a"].write_settings())
    lab.wait_until_synced()
    expect_tables(lab)


def reload(router, **settings):
    router.settings |= settings
    router.reload_sidecar()


@pytest.mark.alone
@pytest.mark.parametrize(
    ("igp", "timers"),
    [
        pytest.param(Isis(), " isis hello-interval 1\n isis hello-multiplier 5", id="isis"),
        pytest.param(Ospf(2), " ip ospf hello-interval 1\n ip ospf dead-interval 5", id="ospfv2"),
    ],
)
def test_a_computation_that_outlasts_every_holding_time_ends_no_adjacency(build, igp, timers):
    net = Net("a b").link("a", "b").prefix_everywhere()
    net.router("a")["sidecar"] = {"igp": {"hold_time_s": 5}} if igp.protocol == "isis" else {}
    net.router("a")["frr"] = f"interface flexalgo0\n{timers}"
    lab = build(net, igp=igp)
    a, far = lab["a"], lab["b"]
    trigger = a.directory / "slow"
    start_with(lab, sys.executable, "-c", SLOW_SIDECAR, trigger)

    with route_events(a) as here, route_events(far) as there:
        trigger.touch()
        reload(
            far, prefixes=[*far.settings["prefixes"], {"prefix": "192.0.2.0/24", "algorithm": 128}]
        )
        eventually(lambda: "192.0.2.0/24" in a.kernel_routes(), True)
    assert (trigger.exists(), len(here), there) == (False, 1, [])
    assert "adjacency with the host ended" not in a.log("sidecar")


def test_an_spf_delay_holds_back_routes_but_no_start_and_no_advertisement(build):
    net = Net("a b").link("a", "b").prefix_everywhere()
    lab = build(net).start()
    a, far = lab["a"], lab["b"]
    expect_tables(lab)
    routes, own = set(a.kernel_routes()), [{"prefix": "192.0.2.0/24", "algorithm": 128}]

    wait_for_quiet_lsdb(a)
    a.stop_sidecar(signal.SIGKILL)
    a.settings["spf_delay"] = dict.fromkeys(["initial_ms", "short_ms", "long_ms"], 60_000)
    a.start_sidecar()
    eventually(a.synced, True)
    reload(far, prefixes=[])
    reload(a, prefixes=own)
    eventually(lambda: list(far.kernel_routes()), ["192.0.2.0/24"])
    assert set(a.kernel_routes()) == routes

    reload(a, spf_delay={"initial_ms": 1000})
    eventually(a.kernel_routes, {})


def test_the_wall_clock_may_be_set_years_ahead_and_back(build):
    """libfaketime sets the sidecar's alone. As on a real router, the monotonic clock runs on."""
    tool("faketime")
    (library,) = Path("/usr/lib").glob("*/faketime/libfaketimeMT.so.1")
    lab = build(Net("a b").link("a", "b").prefix_everywhere())
    a, far = lab["a"], lab["b"]
    offset = a.directory / "clock"
    offset.write_text("+0")
    faked = (f"FAKETIME_TIMESTAMP_FILE={offset}", "FAKETIME_NO_CACHE=1", "DONT_FAKE_MONOTONIC=1")
    start_with(lab, "env", f"LD_PRELOAD={library}", *faked, *CLI)

    with route_events(a) as here, route_events(far) as there:
        for years, prefix in ((10, "192.0.2.0/24"), (-10, "198.51.100.0/24")):
            # The sidecar reads the file at any moment, and must never find it empty.
            (draft := offset.with_suffix(".new")).write_text(f"{years:+}y")
            draft.replace(offset)
            for router, other, own in ((a, far, prefix), (far, a, prefix.replace("/24", "/25"))):
                added = {"prefix": own, "algorithm": 128}
                reload(router, prefixes=[*router.settings["prefixes"], added])
                wait_for(lambda r=other, p=own: p in r.kernel_routes(), "the new route")
    assert (len(here), len(there)) == (2, 2)
    assert len({line[:4] for line in a.log("sidecar").splitlines()}) == 3
    assert "adjacency with the host ended" not in a.log("sidecar")
