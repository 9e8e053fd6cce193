"""The sidecar on a router with many veths, of which some come and go."""

import signal
import time
from typing import NamedTuple

from lab.churn import add_veths, churning
from lab.namespace import wait_for
from lab.network import Lab
from lab.plan import Document
from lab.router import Router

COUNT = 1000
STARTS = 5
_GAP_S = 0.5
_IDLE_S = 10
_PREFIX = "192.0.2.2/32"


class Result(NamedTuple):
    failed_starts: int
    percent: float
    """The sidecar's CPU time, as a share of one core."""
    lags_s: list[float]
    """For each change of a link, how long after the host's route the sidecar's moved."""


def _router(name: str, neighbor: str) -> Document:
    return {
        "name": name,
        "algorithms": [{"id": 128, "definition": {}}],
        "links": [
            {"to": neighbor, "interface": link, "to_interface": link, "metric": metric}
            for link, metric in (("short", 10), ("long", 20))
        ],
    }


def measure() -> Result:
    far = _router("b", "a") | {"prefixes": [{"prefix": _PREFIX, "algorithm": 128}]}
    with Lab({"routers": [_router("a", "b"), far]}, "frr10") as lab:
        router = lab["a"]
        add_veths(router, range(COUNT))
        lab.start()
        with churning(router, COUNT, _GAP_S):
            failed = sum(not _restarts(router) for _ in range(STARTS))
            percent = load_percent(router)
            lags_s = []
            for state, link in (("down", "long"), ("up", "short")) * 2:
                lab["b"].ip(f"link set short {state}")
                host_at = _taken_at(router, f"{lab['b'].loopbacks[4]}/32", link)
                lags_s.append(_taken_at(router, _PREFIX, link) - host_at)
        return Result(failed, percent, lags_s)


def _restarts(router: Router) -> bool:
    router.stop_sidecar(signal.SIGKILL)
    router.start_sidecar()
    process = router.processes["sidecar"]
    wait_for(lambda: process.poll() is not None or router.synced(), "the start")
    return process.poll() is None


def load_percent(router: Router) -> float:
    # The kernel's ID for the CPU clock of another process, as clock_getcpuclockid gives it.
    clock = ~router.processes["sidecar"].pid << 3 | 2
    before = time.clock_gettime(clock)
    time.sleep(_IDLE_S)
    return (time.clock_gettime(clock) - before) * 100 / _IDLE_S


def _taken_at(router: Router, prefix: str, link: str) -> float:
    """The time at which the kernel is first seen to route the prefix over this link."""

    def is_taken() -> bool:
        return [hop["dev"] for hop in router.kernel_routes(prefix, 4).get(prefix, [])] == [link]

    wait_for(is_taken, f"the route to {prefix} over {link}")
    return time.monotonic()
