"""The order of a stop that leaves no black hole: withdraw first, and remove the routes last."""

from enum import Enum, auto
from math import inf

DATABASE_WAIT_S = 15.0


class Phase(Enum):
    RUNNING = auto()
    AWAITING_DATABASE = auto()
    """Just after a restart the network still relies on the earlier run's advertisements, and they
    can be withdrawn only once the database is here."""
    PACING = auto()
    """OSPF routers drop a withdrawal that follows an advertisement within MinLSArrival."""
    DRAINING = auto()
    """The advertisements are withdrawn, and the routes stay while other routers move away."""
    STOPPED = auto()


class Shutdown:
    """The phase of a stop, and when it ends at the latest."""

    def __init__(self) -> None:
        self.phase = Phase.RUNNING
        self.deadline = inf

    def begin(self, now: float, *, await_database: bool) -> None:
        self.phase = Phase.AWAITING_DATABASE
        self.deadline = now + DATABASE_WAIT_S if await_database else now

    def database_arrived(self, now: float) -> None:
        if self.phase is Phase.AWAITING_DATABASE:
            self.deadline = now

    def advance(self, now: float, gap_s: float, drain_s: float) -> Phase | None:
        """Enter the next phase that calls for action, and return it, if its time has come."""
        if self.phase is Phase.AWAITING_DATABASE and now >= self.deadline:
            self.phase, self.deadline = Phase.PACING, now + gap_s
        if now < self.deadline:
            return None
        if self.phase is Phase.PACING:
            self.phase, self.deadline = Phase.DRAINING, now + drain_s
        else:
            self.phase, self.deadline = Phase.STOPPED, inf
        return self.phase
