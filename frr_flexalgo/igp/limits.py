"""The timers that IS-IS and OSPF share, and the bound on the size of the LSDB."""

from frr_flexalgo.model.problems import Code, Problem
from frr_flexalgo.model.settings import IgpSettings

NEIGHBOR_WAIT_S = 15.0
"""How long to wait for a hello from each of the host's neighbours; above any usual interval."""

PROBLEM_DELAY_S = 5.0
"""How long a fault may last before it is reported as a problem."""

REJOIN_DELAY_S = 60.0
"""How long the companion stays out of the network after an ID clash or an LSDB overflow."""

OVERHEAD = 200
"""Bytes added to the size of each LSP or LSA, so that many empty ones reach the bound too."""


def overflow(size: int, igp: IgpSettings) -> Problem | None:
    """The problem to report if an LSDB of this size is too large.

    The sidecar then leaves the network, since routes from a partial LSDB can loop.
    """
    if size <= igp.max_database_mb * 2**20:
        return None
    return Problem(
        Code.DATABASE_TOO_LARGE,
        "",
        f"the link-state database is larger than {igp.max_database_mb} MB, so this router takes "
        "no part; find who floods so much, or raise igp.max_database_mb",
    )
