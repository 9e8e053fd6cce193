"""Hellos during a long computation, and the delay before one."""

import signal
import sys

import pytest

from lab.igp import Isis, Ospf
from lab.namespace import wait_for
from tests.live.checks import eventually, expect_tables, route_events
from tests.networks import Net

pytestmark = pytest.mark.live

SLOW_SIDECAR = """
import pathlib, runpy, sys, time
from frr_flexalgo.daemon import sidecar

trigger, decide_routes = pathlib.Path(sys.argv.pop(1)), sidecar.decide_routes

def slowly(*arguments):
    if trigger.exists():
        until = time.monotonic() + 9
        while time.monotonic() < until:
            pass
        trigger.unlink()
    return decide_routes(*arguments)

sidecar.decide_routes = slowly
runpy.run_module("frr_flexalgo", run_name="__main__")
"""


def reload(router, **settings):
    router.settings |= settings
    applied = router.log("sidecar").count("applied")
    router.write_settings()
    router.processes["sidecar"].send_signal(signal.SIGHUP)
    wait_for(lambda: router.log("sidecar").count("applied") > applied, "the reload")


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
    lab.start_hosts()
    far.start_sidecar()
    a.start(
        "sidecar",
        sys.executable,
        "-c",
        SLOW_SIDECAR,
        trigger,
        "run",
        "--config",
        a.write_settings(),
    )
    lab.wait_until_synced()
    expect_tables(lab)

    with route_events(a) as here, route_events(far) as there:
        trigger.touch()
        reload(
            far, prefixes=[*far.settings["prefixes"], {"prefix": "192.0.2.0/24", "algorithm": 128}]
        )
        eventually(lambda: "192.0.2.0/24" in a.kernel_routes(), True)
    assert (trigger.exists(), len(here), there) == (False, 1, [])
    assert "adjacency with the host ended" not in a.log("sidecar")


def test_an_spf_delay_holds_back_the_routers_routes_but_not_its_advertisements(build):
    lab = build(Net("a b").link("a", "b").prefix_everywhere()).start()
    a, far = lab["a"], lab["b"]
    expect_tables(lab)
    routes, own = set(a.kernel_routes()), [{"prefix": "192.0.2.0/24", "algorithm": 128}]

    reload(a, spf_delay=dict.fromkeys(["initial_ms", "short_ms", "long_ms"], 10_000))
    reload(far, prefixes=[])
    reload(a, prefixes=own)
    eventually(lambda: list(far.kernel_routes()), ["192.0.2.0/24"])
    assert set(a.kernel_routes()) == routes
    eventually(a.kernel_routes, {})
