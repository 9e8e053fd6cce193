"""Which definition wins (RFC 9350 section 5.3)."""

from collections.abc import Iterable
from typing import NamedTuple

from frr_flexalgo.model.ids import RouterId
from frr_flexalgo.model.topology import Candidate, Definition


class Winner(NamedTuple):
    router: RouterId
    definition: Definition


def elect(standing: Iterable[tuple[RouterId, Candidate]]) -> dict[int, Winner]:
    """For each algorithm, the definition of highest priority, and among those of highest ID."""
    ranked = sorted(standing, key=lambda entry: (entry[1].definition.priority, entry[1].originator))
    return {c.algorithm: Winner(router, c.definition) for router, c in ranked}
