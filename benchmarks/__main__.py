"""Measure the sidecar beside its host. Progress goes to standard error, the table to the output."""

import argparse
import os
import sys
import time
import traceback
from collections.abc import Callable, Iterable, Iterator
from functools import partial
from pathlib import Path
from typing import NamedTuple

from benchmarks import (
    against,
    host_routes,
    imported,
    measuring,
    report,
    rows,
    showing,
    small_router,
    steering,
    whole_network,
)
from benchmarks.network import Network
from benchmarks.report import Figure
from benchmarks.scenarios import PLAIN, SCENARIOS
from benchmarks.subject import loaded_subjects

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
_OTHER_ROWS: dict[str, Callable[[], Iterable[Figure]]] = {
    "install": rows.installing,
    "northbound": rows.link_parameters,
    "veths": rows.many_veths,
    "small_router": small_router.figures,
    "steering": steering.figures,
    **host_routes.ROWS,
    **imported.ROWS,
    **measuring.ROWS,
    **whole_network.ROWS,
    **showing.ROWS,
}
_ROWS = [*_LIVE_ROWS, *SCENARIOS, *_OTHER_ROWS]
_SIZES, _SCENARIO_SIZES = [100, 1000, 10_000], [1000, 10_000]
_SAMPLES, _SCENARIO_SAMPLES = 20, 6
_STARTED = time.monotonic()
_loads: list[float] = []


def _progress(text: str) -> None:
    _loads.append(os.getloadavg()[0])
    print(f"[{time.monotonic() - _STARTED:3.0f} s, load {_loads[-1]:.1f}] {text}", file=sys.stderr)


def _options() -> argparse.Namespace:
    parser = argparse.ArgumentParser(prog="benchmarks", description=__doc__)
    parser.add_argument(
        "--sizes",
        type=int,
        nargs="+",
        metavar="N",
        help=f"numbers of routers; by default {_SIZES}, and for scenarios {_SCENARIO_SIZES}",
    )
    parser.add_argument(
        "--rows",
        nargs="+",
        choices=[*_ROWS, "scenarios"],
        default=_ROWS,
        help=f"'scenarios' stands for {', '.join(SCENARIOS)}",
    )
    parser.add_argument(
        "--samples",
        type=int,
        help=f"samples in each median, an even number; by default {_SAMPLES}, "
        f"and for scenarios {_SCENARIO_SAMPLES}",
    )
    parser.add_argument(
        "--native", action="store_true", help="the flooded routers advertise without companions"
    )
    parser.add_argument("--plot", type=Path, metavar="FILE", help="write an SVG")
    parser.add_argument(
        "--against", metavar="COMMIT", help="measure this commit too, and print both figures"
    )
    parser.add_argument(
        "--rounds", type=int, default=2, help="with --against, the runs of each tree; by default 2"
    )
    options = parser.parse_args()
    options.sizes = sorted(set(options.sizes or ()))
    if "scenarios" in options.rows:
        options.rows += SCENARIOS
    if not all(100 <= size <= 65_535 for size in options.sizes):
        parser.error("--sizes must be from 100 to 65535")
    if options.samples is not None and (options.samples < 2 or options.samples % 2):
        parser.error("--samples must be 2, 4, 6 or so, since each change is also taken back")
    if options.plot and not {"computation", "convergence", "memory"} & set(options.rows):
        parser.error("--plot needs computation, convergence or memory among --rows")
    if options.plot and not options.plot.parent.is_dir():
        parser.error(f"--plot: there is no directory {options.plot.parent}")
    if options.rounds < 1:
        parser.error("--rounds must be 1 or more")
    if options.against is not None:
        if options.plot:
            parser.error("give either --plot or --against, not both")
        try:
            options.against = against.commit(options.against)
        except (ValueError, OSError) as error:
            parser.error(f"--against: {error}")
    if os.geteuid() and set(options.rows) - {*whole_network.ROWS, *showing.ROWS}:
        parser.error("the routers run in network namespaces, which takes root")
    return options


def _live(size: int, names: list[str], options: argparse.Namespace) -> Iterator[Figure]:
    networks = [Network(size, algorithms, native=options.native) for algorithms in (0, 1, 8)]
    changes = {name: networks[0].change(name) for name in PLAIN.changes}
    with loaded_subjects(networks) as (alone, one, eight):
        scene = rows.Scene(size, alone, one, eight, changes, options.samples or _SAMPLES)
        for name in names:
            _progress(f"{size:,} routers: {name}")
            for sidecar in (one, eight):
                sidecar.run_sidecar("none" if name == "computation" else "netlink")
            yield from _LIVE_ROWS[name](scene)


class _Job(NamedTuple):
    title: str
    arguments: list[str]
    """The options that choose this job alone."""
    measure: Callable[[], Iterable[Figure]]


def _jobs(options: argparse.Namespace) -> Iterator[_Job]:
    """The chosen measurements. None depends on another."""
    sizes = options.sizes or _SIZES
    only_at = dict.fromkeys(("idle", "hellos"), sizes[-1])
    only_at["streams"] = min(sizes, key=lambda size: abs(size - 1000))
    for size in sizes:
        if names := [n for n in _LIVE_ROWS if n in options.rows and only_at.get(n, size) == size]:
            arguments = ["--sizes", str(size), "--rows", *names]
            yield _Job(f"{size:,} routers", arguments, partial(_live, size, names, options))
    for size in options.sizes or _SCENARIO_SIZES:
        samples = options.samples or _SCENARIO_SAMPLES
        row = partial(rows.scenario_convergence, size=size, samples=samples, native=options.native)
        for name, scenario in SCENARIOS.items():
            if name in options.rows:
                arguments = ["--sizes", str(size), "--rows", name]
                yield _Job(f"{size:,} routers: {name}", arguments, partial(row, scenario))
    for name, measure in _OTHER_ROWS.items():
        if name in options.rows:
            yield _Job(name, ["--rows", name], measure)


def _measure(options: argparse.Namespace) -> tuple[list[Figure], list[str]]:
    """The figures of the working tree, and the failures."""
    figures: list[Figure] = []
    failed = []
    for job in _jobs(options):
        _progress(job.title)
        try:
            for figure in job.measure():
                _progress(report.line(figure))
                figures.append(figure)
        except Exception as error:
            traceback.print_exc()
            failed.append(f"Failed, {job.title}: {error}")
    return figures, failed


def _compare(options: argparse.Namespace) -> tuple[str, list[str]]:
    """The table of the working tree beside an earlier commit, and the failures."""
    shared = ["--samples", str(options.samples)] if options.samples else []
    if options.native:
        shared.append("--native")
    jobs = [(job.title, job.arguments + shared) for job in _jobs(options)]
    earlier, present, failed = against.measure(options.against, jobs, options.rounds, _progress)
    return report.comparison(options.against, earlier, present), failed


def main() -> None:
    options = _options()
    figures: list[Figure] = []
    if options.against:
        table, failed = _compare(options)
    else:
        figures, failed = _measure(options)
        table = report.table([*figures, *rows.growth(figures)])
    _progress("done")
    print(table)
    print(f"\n{os.cpu_count()} cores; load average from {min(_loads):.1f} to {max(_loads):.1f}.")
    if options.plot:
        panels = ([f for f in figures if f.what == what] for what in rows.PLOTTED)
        options.plot.write_text(report.plot([series for series in panels if series]))
    if failed:
        sys.exit("\n".join(failed))


if __name__ == "__main__":
    main()
