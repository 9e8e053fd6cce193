"""Election of the winning FAD, or Flex-Algorithm Definition (RFC 9350 section 5.3)."""

from collections.abc import Iterable
from typing import NamedTuple

from frr_flexalgo.model.ids import RouterId
from frr_flexalgo.model.topology import Candidate, Definition


class WinningFad(NamedTuple):
    """The winning FAD of an algorithm, and the router that advertises it."""

    router: RouterId
    definition: Definition


def elect(advertised: Iterable[tuple[RouterId, Candidate]]) -> dict[int, WinningFad]:
    """The winning FAD of each algorithm, among those that these routers advertise."""
    ranked = sorted(advertised, key=precedence)
    return {fad.algorithm: WinningFad(router, fad.definition) for router, fad in ranked}


def precedence(advertised: tuple[RouterId, Candidate]) -> tuple[int, RouterId]:
    """The highest priority wins, and then the highest System-ID or Router ID."""
    _, fad = advertised
    return fad.definition.priority, fad.originator
