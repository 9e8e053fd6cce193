"""How quickly steered routes to OSPF's externals and summaries follow a failure, and their cost."""

from collections.abc import Iterator
from functools import partial

from benchmarks.network import Network
from benchmarks.report import Figure
from benchmarks.rows import convergence_beside
from benchmarks.scenarios import IMPORTING, Scenario
from benchmarks.subject import Subject, loaded_subjects

_ROUTERS = 200
_FEW, _MANY = 1000, 10_000
_SAMPLES = 10
_SHARE_OF_HOST, _MOST_GROWTH = 0.5, 12


def _network(scenario: Scenario, prefixes: int, algorithms: int) -> Network:
    return Network(_ROUTERS, algorithms, scenario, native=False, imported=prefixes)


def _started_mb(ours: Subject) -> float:
    ours.router.may_fork = False
    ours.run_sidecar("netlink")
    return ours.memory_mb("sidecar")


def _at_size(scenario: Scenario, prefixes: int, base_mb: float) -> Iterator[Figure]:
    networks = [_network(scenario, prefixes, algorithms) for algorithms in (0, 1)]
    changes = {name: networks[0].change(name) for name in scenario.changes}
    with loaded_subjects(networks) as (alone, ours):
        added_mb = _started_mb(ours) - base_mb
        alone.settle()
        limit = _SHARE_OF_HOST if prefixes == _MANY else None
        for figure in convergence_beside(ours, alone, changes, _SAMPLES):
            yield figure._replace(size=prefixes, ratio_limit=limit)
    note = f"beyond {base_mb:.0f} MB without them"
    yield Figure(f"{scenario.title}, added memory", prefixes, "MB", added_mb, note=note)


def figures(scenario: Scenario) -> Iterator[Figure]:
    with loaded_subjects([_network(scenario, 0, 1)]) as (ours,):
        base_mb = _started_mb(ours)
    found = {}
    for prefixes in (_FEW, _MANY):
        for figure in _at_size(scenario, prefixes, base_mb):
            found[figure.what, prefixes] = figure.ours
            yield figure
    for what in (what for what, prefixes in found if prefixes == _MANY):
        factor = found[what, _MANY] / found[what, _FEW]
        yield Figure(f"{what}, growth from a tenth", _MANY, "times", factor, limit=_MOST_GROWTH)


ROWS = {name: partial(figures, scenario) for name, scenario in IMPORTING.items()}
