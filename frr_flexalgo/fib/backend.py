"""The interface between the daemon and a forwarding table."""

from frr_flexalgo.model.problems import Problem
from frr_flexalgo.rib.state import DesiredRoutes, Entries


class Backend:
    """The base of every back end. On its own it installs nothing, and is `backend = "none"`."""

    def __init__(self) -> None:
        self.installed: Entries = {}
        """The primary routes that the back end believes to be installed."""
        self.problems: list[Problem] = []
        """Why the table differs from the desired routes; empty if it does not."""
        self.limits: list[Problem] = []
        """What the back end cannot provide, such as backups. The router still counts as synced."""
        self.forwarding = True
        """False while no route can be installed, so that other routers must avoid this one."""

    def apply(self, wanted: DesiredRoutes, *, verify: bool) -> None:
        """Make the table hold exactly `wanted`. With `verify`, compare every route again."""

    def read(self) -> Entries:
        """The installed primary routes, read from the table itself if the back end can."""
        return self.installed

    async def maintain(self) -> None:
        """Run the back end's background work until cancelled."""

    async def flush(self) -> None:
        """Wait until the last `apply` has taken effect."""

    def close(self) -> None:
        """Release the back end's sockets without deleting any route."""
