"""Measure the sidecar beside FRR 10. Progress goes to standard error, the table to the output."""

import argparse
import os
import sys
import time
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack
from pathlib import Path

from benchmarks import measuring, report, rows, steering, whole_network
from benchmarks.network import Network
from benchmarks.report import Figure
from benchmarks.subject import Subject, subject
from frr_flexalgo.model.topology import Protection

_LIVE_ROWS = {
    row.__name__: row
    for row in (
        rows.computation,
        rows.convergence,
        rows.memory,
        rows.idle,
        rows.streams,
        rows.hellos,
    )
}
_LAB_ROWS = [*_LIVE_ROWS, "install", "northbound", "veths", "steering", *measuring.ROWS]
_ROWS = [*_LAB_ROWS, *whole_network.ROWS]
_STARTED = time.monotonic()
_loads: list[float] = []


def _progress(text: str) -> None:
    _loads.append(os.getloadavg()[0])
    print(f"[{time.monotonic() - _STARTED:3.0f} s, load {_loads[-1]:.1f}] {text}", file=sys.stderr)


def _options() -> argparse.Namespace:
    parser = argparse.ArgumentParser(prog="benchmarks", description=__doc__)
    parser.add_argument("--sizes", type=int, nargs="+", default=[100, 1000, 10_000], metavar="N")
    parser.add_argument("--rows", nargs="+", choices=_ROWS, default=_ROWS)
    parser.add_argument(
        "--samples", type=int, default=20, help="samples in each median; an even number"
    )
    parser.add_argument(
        "--native", action="store_true", help="the flooded routers advertise without companions"
    )
    parser.add_argument("--protection", choices=list(map(str, Protection)), default="none")
    parser.add_argument("--plot", type=Path, metavar="FILE", help="write an SVG")
    options = parser.parse_args()
    options.sizes = sorted(set(options.sizes))
    if not 100 <= options.sizes[0] <= options.sizes[-1] <= 65_535:
        parser.error("--sizes must be from 100 to 65535")
    if options.samples < 2 or options.samples % 2:
        parser.error("--samples must be 2, 4, 6 or so, since each change is also taken back")
    if options.plot and not {"computation", "convergence", "memory"} & set(options.rows):
        parser.error("--plot needs computation, convergence or memory among --rows")
    if options.plot and not options.plot.parent.is_dir():
        parser.error(f"--plot: there is no directory {options.plot.parent}")
    if os.geteuid() and set(options.rows) & set(_LAB_ROWS):
        parser.error("the routers run in network namespaces, which takes root")
    return options


def _live(size: int, names: list[str], options: argparse.Namespace) -> Iterator[Figure]:
    networks = [Network(size, algorithms, native=options.native) for algorithms in (0, 1, 8)]
    with ExitStack() as stack:
        _progress(f"{size:,} routers: flooding")
        subjects = [
            stack.enter_context(subject(network, options.protection)) for network in networks
        ]
        with ThreadPoolExecutor() as threads:
            list(threads.map(Subject.load, subjects))
        alone, one, eight = subjects
        scene = rows.Scene(size, alone, one, eight, networks[0].changes(), options.samples)
        for name in names:
            _progress(f"{size:,} routers: {name}")
            for sidecar in (one, eight):
                sidecar.run_sidecar("none" if name == "computation" else "netlink")
            yield from _LIVE_ROWS[name](scene)


def main() -> None:
    options = _options()
    sizes = options.sizes
    figures: list[Figure] = []
    only_at = dict.fromkeys(("idle", "hellos"), sizes[-1])
    only_at["streams"] = min(sizes, key=lambda size: abs(size - 1000))
    for size in sizes:
        if names := [n for n in _LIVE_ROWS if n in options.rows and only_at.get(n, size) == size]:
            figures += _live(size, names, options)
    if "install" in options.rows:
        for count in (10_000, 100_000):
            _progress(f"installing {count:,} routes")
            figures.append(rows.installing(count))
    if "northbound" in options.rows:
        _progress("link parameters from the northbound")
        figures += rows.link_parameters()
    if "veths" in options.rows:
        _progress("veths that come and go")
        figures += rows.many_veths()
    if "steering" in options.rows:
        _progress("forwarding with and without steering")
        figures += steering.figures()
    for name, row in measuring.ROWS.items():
        if name in options.rows:
            _progress(f"measured delay: {name}")
            figures += row()
    for name, row in whole_network.ROWS.items():
        if name in options.rows:
            _progress(f"the whole network: {name}")
            figures += row()
    _progress("done")
    print(report.table([*figures, *rows.growth(figures)]))
    print(f"\n{os.cpu_count()} cores; load average from {min(_loads):.1f} to {max(_loads):.1f}.")
    if options.plot:
        panels = ([f for f in figures if f.what == what] for what in rows.PLOTTED)
        options.plot.write_text(report.plot([series for series in panels if series]))


if __name__ == "__main__":
    main()
