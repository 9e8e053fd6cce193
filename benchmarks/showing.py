"""`gain` and the history, as whole commands on the flooded network with random delays."""

import json
import os
import random
import subprocess
import sys
import time
from collections.abc import Iterator
from contextlib import closing
from dataclasses import replace
from datetime import UTC, datetime
from pathlib import Path
from statistics import median
from tempfile import TemporaryDirectory
from typing import Any

from benchmarks.network import FIRST_ALGORITHM, Network, address
from benchmarks.report import Figure
from frr_flexalgo.compute.analysis import Analysis
from frr_flexalgo.config.topology_file import read_topology
from frr_flexalgo.health.observer import Observer
from frr_flexalgo.history.writer import Moment, Writer
from frr_flexalgo.model.settings import HistorySettings
from frr_flexalgo.model.topology import Topology

_SAMPLES = 3
_MINUTES = 24 * 60
_DELAYS_US = range(500, 20_000)


def _document(size: int, rng: random.Random) -> dict[str, Any]:
    """A topology file in which every router has a loopback, and steers EF by delay."""
    algorithm = {
        "id": FIRST_ALGORITHM,
        "definition": {"metric": "delay"},
        "steer": {"dscp": ["ef"]},
    }
    routers = [
        {
            "name": f"r{router}",
            "algorithms": [algorithm],
            "links": [
                {"to": f"r{to}", "metric": metric, "delay_us": rng.choice(_DELAYS_US)}
                for to, metric in links.items()
            ],
            "prefixes": [{"prefix": ".".join(map(str, address(0, router))), "algorithm": 0}],
        }
        for router, links in Network(size, 1, native=False).metrics.items()
    ]
    return {"routers": routers}


def _children_s() -> float:
    return os.times().children_user + os.times().children_system


def _command_s(*arguments: object) -> float:
    """The median CPU time of a whole command, which waits for nothing."""
    times = []
    for _ in range(_SAMPLES):
        before = _children_s()
        command = [sys.executable, "-m", "frr_flexalgo", *map(str, arguments)]
        subprocess.run(command, stdout=subprocess.DEVNULL, check=True)
        times.append(_children_s() - before)
    return median(times)


def gain(size: int = 1000) -> Iterator[Figure]:
    with TemporaryDirectory() as directory:
        file = Path(directory, "network.json")
        file.write_text(json.dumps(_document(size, random.Random(size))))
        for form, flags in (("a table", []), ("JSON", ["--json"])):
            taken_s = _command_s("gain", "--all", "--topology", file, *flags)
            yield Figure(f"`gain --all`, as {form}", size, "s", taken_s, limit=5)


def _with_a_new_delay(topology: Topology, rng: random.Random) -> Topology:
    """A copy in which both directions of one link have another delay."""
    (area,) = topology.areas
    routers, delay_us = dict(area.routers), rng.choice(_DELAYS_US)
    near = rng.choice(list(routers))
    ends = {near, rng.choice(routers[near].links).to}
    for end in ends:
        links = (
            replace(link, attributes=replace(link.attributes, delay_us=delay_us))
            if link.to in ends
            else link
            for link in routers[end].links
        )
        routers[end] = replace(routers[end], links=tuple(links))
    return replace(topology, areas=(replace(area, routers=routers),))


def history(size: int = 100) -> Iterator[Figure]:
    rng, observer, start = random.Random(size), Observer(), time.time() - 60 * _MINUTES
    topology = read_topology(_document(size, rng))
    topology = replace(topology, local=min(topology.areas[0].routers))
    with TemporaryDirectory() as directory:
        path, events, most_bytes = Path(directory, "history.sqlite"), 0, 0
        with closing(Writer(path, HistorySettings())) as writer:
            for at in (start + 60 * minute for minute in range(_MINUTES)):
                topology = _with_a_new_delay(topology, rng)
                seen = observer.observe(Analysis(topology), {}, at).events
                writer.write([Moment(at, seen, topology)], at)
                events += len(seen)
                most_bytes = max(most_bytes, sum(f.stat().st_size for f in path.parent.iterdir()))
        note = f"at its largest, with SQLite's log; events: {events:,}"
        yield Figure("A day of history", size, "MB", most_bytes / 1e6, limit=5, note=note)
        noon = datetime.fromtimestamp(start + 30 * _MINUTES, UTC).isoformat()
        to = ".".join(map(str, address(0, size // 2)))
        taken_s = _command_s("explain", "--to", to, "--dscp", "ef", "--history", path, "--at", noon)
        yield Figure("`explain --at`", size, "s", taken_s, limit=1)


ROWS = {"gain": gain, "history": history}
