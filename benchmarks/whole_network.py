"""The commands that ask about a whole network, beside scipy's shortest paths between all pairs.

They run on a topology file of the flooded network, with one algorithm and a prefix on each router.
Times are CPU time, and samples of a command and its peer alternate.
"""

import json
import os
import subprocess
import sys
import time
from collections.abc import Callable, Iterator
from pathlib import Path
from statistics import median
from tempfile import TemporaryDirectory, TemporaryFile

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.csgraph import dijkstra

from benchmarks.network import FIRST_ALGORITHM, Network, address
from benchmarks.report import Figure
from frr_flexalgo.config.topology_file import read_topology
from frr_flexalgo.insight import network as insight
from frr_flexalgo.insight import verify
from frr_flexalgo.insight.sweep import Sweep, single_failures

_PEER = "scipy's all pairs"
_SAMPLES = 3

_MEASURED_COMMAND = """
import atexit, pathlib, sys
from frr_flexalgo.cli import main
atexit.register(lambda: sys.stderr.write(pathlib.Path("/proc/self/status").read_text()))
main()
"""
"""The command, which ends by writing its own peak memory. `getrusage` counts its parent's too."""


def document(network: Network) -> dict[str, object]:
    """The network as the content of a topology file. Its first two routers define the algorithm."""
    joined = {"id": FIRST_ALGORITHM, "dataplanes": ["ip"]}
    routers = [
        {
            "name": f"r{router}",
            "algorithms": [joined | {"definition": {}} if router <= 2 else joined],
            "links": [{"to": f"r{to}", "metric": metric} for to, metric in links.items()],
            "prefixes": [
                {
                    "prefix": ".".join(map(str, address(FIRST_ALGORITHM, router))),
                    "algorithm": FIRST_ALGORITHM,
                }
            ],
        }
        for router, links in network.metrics.items()
    ]
    return {"routers": routers}


def _peak_mb(*arguments: str | Path) -> tuple[float, str]:
    """The most memory that a command holds, and a note on its output and its time."""
    with TemporaryFile() as output:
        before = os.times()
        command = [sys.executable, "-c", _MEASURED_COMMAND, *map(str, arguments)]
        done = subprocess.run(command, stdout=output, stderr=subprocess.PIPE, text=True, check=True)
        cpu_s = os.times().children_user - before.children_user
        note = f"{output.tell() / 2**20:.0f} MB printed; CPU {cpu_s:.0f} s"
    return int(done.stderr.partition("VmHWM:")[2].split()[0]) / 1024, note


def all_routes(size: int = 1000) -> Iterator[Figure]:
    with TemporaryDirectory() as directory:
        file = Path(directory, "network.json")
        file.write_text(json.dumps(document(Network(size, 1, native=False))))
        for form, flags in (("JSON", ["--json"]), ("a table", [])):
            peer, _ = _peak_mb("routes", "--topology", file, "--from", "r1", *flags)
            ours, note = _peak_mb("routes", "--topology", file, "--all", *flags)
            what = f"Memory of `routes --all`, as {form}"
            yield Figure(what, size, "MB", ours, peer, "for one router", 1.1, note=note)


def _cpu_ms(work: Callable[[], object], repeats: int = 1) -> float:
    started = time.process_time()
    for _ in range(repeats):
        work()
    return (time.process_time() - started) * 1e3 / repeats


def _beside_scipy(size: int, ask: Callable[[insight.Network], object]) -> tuple[float, float]:
    """The milliseconds that a question takes once the file is read, and those of the peer."""
    network = Network(size, 1, native=False)
    topology = read_topology(document(network))
    links = [(r - 1, to - 1, m) for r, row in network.metrics.items() for to, m in row.items()]
    near, far, metrics = np.array(links).T
    matrix = csr_array((metrics.astype(float), (near, far)), shape=(size, size))
    ours, peer = [], []
    for _ in range(_SAMPLES):
        ours.append(_cpu_ms(lambda: ask(insight.Network(topology, whole=True))))
        peer.append(_cpu_ms(lambda: dijkstra(matrix), repeats=max(1, 2000 // size)))
    return median(ours), median(peer)


def verifying(size: int = 1000) -> Iterator[Figure]:
    yield Figure("`verify`", size, "ms", *_beside_scipy(size, verify.findings), _PEER, 10)


def sweeping(size: int = 100) -> Iterator[Figure]:
    harms: list[object] = []

    def sweep(network: insight.Network) -> None:
        harms[:] = map(Sweep(network, network.routers, None).harm, single_failures(network))

    whole, peer = _beside_scipy(size, sweep)
    what, note = "`what-if --sweep`, for each failure", f"failures: {len(harms)}"
    yield Figure(what, size, "ms", whole / len(harms), peer, _PEER, 5, note=note)


ROWS = {"routes": all_routes, "verify": verifying, "sweep": sweeping}
