"""The rows of the table. Samples of the sidecar and its peer alternate; a time is their median."""

import time
from collections import defaultdict
from collections.abc import Iterator, Sequence
from itertools import pairwise
from statistics import median
from typing import NamedTuple

from benchmarks import install, northbound, veths
from benchmarks.network import Change, Network
from benchmarks.report import Figure
from benchmarks.scenarios import Scenario
from benchmarks.streams import STREAMS, watching
from benchmarks.subject import Sample, Subject, loaded_subjects
from lab.igp import Isis, Ospf

CONVERGENCE = "LSP to kernel, near link"
COMPUTATION = "One algorithm, near link"
MEMORY = "Memory, eight algorithms"
INSTALLING = "Installing routes"
PLOTTED = (CONVERGENCE, COMPUTATION, MEMORY)

_IDLE_S = 20
_REFRESH_S = 900
_HOLD_TIME_S = 3
_BIRD_TICK_S = 1


class Scene(NamedTuple):
    """One network in three labs: FRR alone, and with a sidecar of one and of eight algorithms."""

    size: int
    alone: Subject
    one: Subject
    eight: Subject
    changes: dict[str, Change]
    samples: int
    """An even number, so that each change is taken back."""

    @property
    def sidecars(self) -> dict[str, Subject]:
        return {"One algorithm": self.one, "Eight algorithms": self.eight}


def computation(scene: Scene) -> Iterator[Figure]:
    first = {name: subject.computations()[1] * 1e3 for name, subject in scene.sidecars.items()}
    # The other sidecar has started since, so this one has also written its history.
    start_s = scene.one.whole_cpu_s()
    shares = dict(zip(scene.sidecars, (0.25, 1), strict=True)) if scene.size >= 1000 else {}
    for kind, change in scene.changes.items():
        taken, moved = defaultdict(list), {}
        for _ in range(scene.samples):
            scene.alone.converge(change)
            taken["isisd"].append(scene.alone.spf_s())
            for name, subject in scene.sidecars.items():
                seconds, cpu_s, moved[name] = subject.compute(change)
                taken[f"{name}, CPU"].append(cpu_s)
                taken[name].append(seconds)
        ms = {key: median(values) * 1e3 for key, values in taken.items()}
        peer = (ms["isisd"], "isisd's SPF")
        for name in scene.sidecars:
            what = f"{name}, {kind}"
            note = f"routes moved: {moved[name]:,}; CPU {ms[f'{name}, CPU']:.1f} ms"
            yield Figure(what, scene.size, "ms", ms[name], *peer, shares.get(name), note=note)
    for name, subject in scene.sidecars.items():
        what = f"{name}, first computation"
        limit = 1 if subject is scene.one and scene.size >= 10_000 else None
        note = f"routes: {subject.network.route_count():,}"
        yield Figure(what, scene.size, "ms", first[name], *peer, limit, note=note)
    limit = 4 if scene.size <= 10_000 else None
    yield Figure("One algorithm, CPU to start", scene.size, "s", start_s, limit=limit)


def convergence(scene: Scene) -> Iterator[Figure]:
    return convergence_beside(scene.one, scene.alone, scene.changes, scene.samples)


def scenario_convergence(
    scenario: Scenario, size: int, samples: int, *, native: bool
) -> Iterator[Figure]:
    """Convergence in two labs of their own: the host alone, and with a sidecar of one algorithm."""
    networks = [Network(size, algorithms, scenario, native=native) for algorithms in (0, 1)]
    changes = {name: networks[0].change(name) for name in scenario.changes}
    with loaded_subjects(networks) as (alone, ours):
        ours.run_sidecar("netlink")
        alone.settle()
        yield from convergence_beside(ours, alone, changes, samples)


def convergence_beside(
    ours: Subject, alone: Subject, changes: dict[str, Change], samples: int
) -> Iterator[Figure]:
    """The time from a change to the kernel. Every other sample takes the change back.

    Ordered updates are off, since they wait on purpose at any change but a failure.
    """
    scenario, size = ours.network.scenario, ours.network.size
    host = "BIRD" if scenario.has_bird else "FRR"
    for name, change in changes.items():
        pairs = [_pair(ours, alone, change, (n + 0.5) / samples) for n in range(samples)]
        ours_ms, peer_ms = (
            [sample.converged_s * 1e3 for sample in side] for side in zip(*pairs, strict=True)
        )
        what, peer = f"{scenario.title}, {name}", (median(peer_ms), f"{host} alone")
        note = (
            f"routes moved: {pairs[0][0].moved:,}; {median(ours_ms[::2]):.1f} ms there, "
            f"{median(ours_ms[1::2]):.1f} back"
        )
        yield Figure(what, size, "ms", median(ours_ms), *peer, 1 / 3, note=note)


def _pair(ours: Subject, alone: Subject, change: Change, phase_s: float) -> tuple[Sample, Sample]:
    """A sample of each side.

    BIRD computes once a second, so its samples are spread evenly over the second by `phase_s`. The
    pause lets the sidecar's BIRD compute first, and outlasts MinLSArrival for both.
    """
    if not ours.network.scenario.has_bird:
        return ours.converge(change), alone.converge(change)
    first = ours.converge(change)
    time.sleep(max(0, first.sent_at + _BIRD_TICK_S + 0.1 - time.monotonic()))
    ours.settle()
    return first, alone.converge(change, phase_s)


def memory(scene: Scene) -> Iterator[Figure]:
    ours, peer = map(scene.eight.memory_mb, ("sidecar", "isisd"))
    note = f"isisd alone: {scene.alone.memory_mb('isisd'):.0f} MB"
    limit = 1 if scene.size >= 10_000 else None
    yield Figure(MEMORY, scene.size, "MB", ours, peer, "its isisd", limit, note=note)


def idle(scene: Scene) -> Iterator[Figure]:
    subject, processes = scene.eight, ("sidecar", "isisd")
    count, _ = subject.computations()
    refreshed = range(4, 4 + max(1, scene.size * _IDLE_S // _REFRESH_S))
    for what, routers in (("Idle", range(0)), ("Idle, with refreshes", refreshed)):
        before, started = {p: subject.cpu_s(p) for p in processes}, time.monotonic()
        for router in routers:
            subject.refresh(router)
            time.sleep(_IDLE_S / len(routers))
        time.sleep(max(0, started + _IDLE_S - time.monotonic()))
        percent = 100 / (time.monotonic() - started)
        ours, peer = ((subject.cpu_s(p) - before[p]) * percent for p in processes)
        yield Figure(what, scene.size, "% of a core", ours, peer, "its isisd", limit=0.5)
    computed, note = subject.computations()[0] - count, f"routers refreshed: {len(refreshed)}"
    yield Figure("Computations while idle", scene.size, "", computed, limit=0, note=note)


def streams(scene: Scene) -> Iterator[Figure]:
    subject, change = scene.one, scene.changes["near link"]
    delivered, watched, unwatched = [], [], []
    for _ in range(2):
        unwatched += [subject.converge(change).converged_s for _ in range(scene.samples)]
        with watching(subject.router.api) as last_arrival:
            subject.settle()
            for _ in range(scene.samples):
                sample = subject.converge(change)
                watched.append(sample.converged_s)
                delivered.append(last_arrival() - sample.sent_at)
        subject.settle()
    last, ours, peer = (median(values) * 1e3 for values in (delivered, watched, unwatched))
    yield Figure(f"LSP to the last of {STREAMS:,} streams", scene.size, "ms", last, limit=1000)
    what = f"LSP to kernel, with {STREAMS:,} streams"
    yield Figure(what, scene.size, "ms", ours, peer, "with none", 1)


def hellos(scene: Scene) -> Iterator[Figure]:
    gaps = scene.eight.hello_gaps_s(_HOLD_TIME_S)
    late_ms = (max(gaps) - _HOLD_TIME_S / 10) * 1e3
    note = f"one is due every {_HOLD_TIME_S * 100} ms"
    yield Figure("Most that a hello is late, on starting", scene.size, "ms", late_ms, note=note)


def installing() -> Iterator[Figure]:
    for count in (10_000, 100_000):
        routes = install.prefixes(count)
        pairs = [(install.by_sidecar(routes), install.by_ip(routes)) for _ in range(3)]
        ours, peer = (median(values) * 1e3 for values in zip(*pairs, strict=True))
        yield Figure(INSTALLING, count, "ms", ours, peer, "`ip -batch`", 1)


def link_parameters() -> Iterator[Figure]:
    for name, igp in (("IS-IS", Isis()), ("OSPFv2", Ospf(2))):
        times = northbound.reaction_times_s(igp)
        note = f"the slowest of {len(times)} changes"
        yield Figure(f"vtysh to kernel, {name}", 2, "ms", max(times) * 1e3, limit=2000, note=note)


def many_veths() -> Iterator[Figure]:
    found, size = veths.measure(), veths.COUNT
    note = f"of {veths.STARTS}"
    yield Figure(
        "Veths come and go, failed starts", size, "", found.failed_starts, limit=0, note=note
    )
    note = "one is added and one deleted twice a second"
    yield Figure("Veths come and go, load", size, "% of a core", found.percent, limit=5, note=note)
    what, lag_ms = "Veths come and go, route after the host's", max(found.lags_s) * 1e3
    note = f"the slowest of {len(found.lags_s)} link failures and repairs"
    yield Figure(what, size, "ms", lag_ms, limit=1000, note=note)


def growth(figures: Sequence[Figure]) -> Iterator[Figure]:
    """For each tenfold step in size, the row that grew most."""
    steps = defaultdict(list)
    for what in dict.fromkeys(f.what for f in figures if f.unit in ("ms", "MB")):
        for small, large in pairwise(f for f in figures if f.what == what):
            if large.size == 10 * small.size:
                steps[large.size].append((large.ours / small.ours, what))
    for size, factors in sorted(steps.items()):
        factor, what = max(factors)
        yield Figure(
            "Most growth from a tenth of the size", size, "times", factor, limit=15, note=what
        )
