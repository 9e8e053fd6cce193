"""What the daemon needs of a forwarding table."""

from frr_flexalgo.fib.entries import DesiredRoutes, Entries
from frr_flexalgo.model.problems import Problem


class Backend:
    """This one installs nothing, which is `backend = "none"`."""

    def __init__(self) -> None:
        self.installed: Entries = {}
        self.problems: list[Problem] = []
        """Why the table is not as wanted; empty when it is."""
        self.limits: list[Problem] = []
        """What is wanted that this back end can never do. It does not count against `synced`."""
        self.forwarding = True
        """False while no route at all can be installed, so that others must route around."""

    def apply(self, wanted: DesiredRoutes, *, verify: bool) -> None:
        """Make the table hold just `wanted`. With `verify`, trust no memory of what it holds."""

    def read(self) -> Entries:
        """What the table holds now, from the table itself where it can be read."""
        return self.installed

    async def maintain(self) -> None:
        """Whatever must run for as long as the sidecar does."""

    async def flush(self) -> None:
        """Wait until the last `apply` has taken effect."""

    def close(self) -> None:
        """Leave the table as it is."""
