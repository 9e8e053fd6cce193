"""The memory of a sidecar that measures and steers in a small network."""

from collections.abc import Iterator

from benchmarks.network import Network
from benchmarks.report import Figure
from benchmarks.scenarios import SCENARIOS
from benchmarks.subject import loaded_subjects

_SIZE, _CHANGES = 100, 20


def figures() -> Iterator[Figure]:
    network = Network(_SIZE, 1, SCENARIOS["steered"], native=False)
    with loaded_subjects([network]) as (subject,):
        settings = {**subject.router.settings, "measure": {}}
        plain = {table: keys for table, keys in settings.items() if table != "metrics"}
        for what, chosen, limit in (
            ("Memory, measuring and steering", plain, 80),
            ("Memory, measuring and steering, with metrics", settings, None),
        ):
            subject.router.settings = chosen
            subject.run_sidecar("netlink")
            change = network.change("near link")
            for _ in range(_CHANGES):
                subject.converge(change)
            ours, peer = map(subject.memory_mb, ("sidecar", "isisd"))
            note = f"{subject.memory_mb('sidecar', 'RssFile'):.0f} MB of it are mapped files"
            yield Figure(what, _SIZE, "MB", ours, peer, "its isisd", limit=limit, note=note)
