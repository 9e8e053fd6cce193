"""The bound on a database. Beyond it the sidecar leaves the network, since half a view can loop."""

from frr_flexalgo.model.problems import Code, Problem
from frr_flexalgo.model.settings import IgpSettings

OVERHEAD = 200
"""Counted for each LSP or LSA beside its bytes, so that many empty ones reach the bound too."""


def overflow(size: int, igp: IgpSettings) -> Problem | None:
    if size <= igp.max_database_mb * 2**20:
        return None
    return Problem(
        Code.DATABASE_TOO_LARGE,
        "",
        f"the link-state database is larger than {igp.max_database_mb} MB, so this router takes "
        "no part; find who floods so much, or raise igp.max_database_mb",
    )
