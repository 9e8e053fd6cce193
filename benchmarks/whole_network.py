"""The commands that ask about a whole network, beside scipy's shortest paths between all pairs.

They run on a topology file of the flooded network, with one algorithm and a prefix on each router.
Times are CPU time, and samples of a command and its peer alternate.
"""

import json
import os
import subprocess
import sys
from collections.abc import Iterator
from pathlib import Path
from tempfile import TemporaryDirectory, TemporaryFile

from benchmarks.network import FIRST_ALGORITHM, Network, address
from benchmarks.report import Figure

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


ROWS = {"routes": all_routes}
