"""The OSPF `Speaker`: it attaches as a companion or through FRR's API."""

from collections.abc import Mapping

from frr_flexalgo.igp.ospf.api_session import API_LINK, ApiSession, Stage
from frr_flexalgo.igp.ospf.companion import OspfCompanion
from frr_flexalgo.igp.ospf.domain import Domain
from frr_flexalgo.igp.ospf.origination import MIN_LS_ARRIVAL_S
from frr_flexalgo.igp.speaker import RepeatedHello, Report
from frr_flexalgo.model.problems import Code, Problem
from frr_flexalgo.model.settings import Settings
from frr_flexalgo.model.topology import Announcement


class OspfSpeaker(Domain):
    """The `Speaker` for OSPF. The `api_` methods are driven by the connection to ospfd."""

    withdrawal_gap_s = MIN_LS_ARRIVAL_S

    def __init__(self, settings: Settings, now: float) -> None:
        super().__init__(settings, now)
        self._uses_api = settings.igp.attach == "ospf-api"
        self._companion = OspfCompanion(self, now)
        self._session: ApiSession | None = None
        self._connected_at = now
        self._overflow: Problem | None = None
        self._why_no_api = "not connected yet"

    @property
    def wants_api(self) -> bool:
        """Whether a connection to the API should be made, or kept."""
        session = self._session
        return self._uses_api and not (session and (session.ended or session.refusal))

    @property
    def api_refused(self) -> bool:
        return bool(self._session and self._session.refusal)

    @property
    def api_overflowed(self) -> bool:
        return bool(self._session and self._session.overflow)

    @property
    def api_undecided(self) -> bool:
        return self._session is not None and self._session.stage is not Stage.ACTIVE

    def api_connected(self, now: float) -> None:
        self._session, self._connected_at = ApiSession(self, now), now

    def api_configuration(self, configuration: str | None, read_at: float) -> None:
        """Take ospfd's running configuration, or None if it is unreadable.

        Call this repeatedly while `api_undecided` is true.
        """
        if self._session:
            speaks = self.overheard_at > self._connected_at
            self._session.observe(configuration, read_at, speaks=speaks)

    def api_listing_due(self, now: float) -> bool:
        """Whether to pass a listing of ospfd's LSDB to `api_listing` now."""
        return self._session is not None and self._session.listing_due(now)

    def api_listing(self, listing: str) -> None:
        if self._session:
            self._session.listed(listing)

    def api_lost(self, reason: str, now: float) -> None:
        """Note that the connection to the API has ended, or could not be made."""
        session, self._session = self._session, None
        refusal = session and session.refusal
        self._overflow = session.overflow if session and not refusal else None
        self._why_no_api = refusal or reason
        self.update((), now, all_areas_up=False)

    def receive(self, link: str, frame: bytes, now: float) -> bool:
        if link == API_LINK and self._session:
            self._session.receive(frame, now)
        elif not self._uses_api:
            self._companion.receive(link, frame, now)
        return True

    def poll(self, now: float) -> list[tuple[str, bytes]]:
        self.hellos.expire(now)
        return self._attachment.poll(now)

    @property
    def deadline(self) -> float:
        return min(self.timers, self._attachment.deadline)

    @property
    def repeated_hellos(self) -> list[RepeatedHello]:
        return [] if self._session else self._companion.repeated_hellos

    def ignored_on(self, link: str, now: float) -> bool:
        return not self._session and self._companion.ignored_on(link, now)

    def advertise(self, announcements: Mapping[str | None, Announcement]) -> None:
        self.translates = any(found.translated for found in announcements.values())
        self._attachment.advertise(announcements)

    def withdraw(self) -> None:
        self._attachment.withdraw()

    def close(self) -> list[tuple[str, bytes]]:
        return self._companion.close()

    def report(self, now: float) -> Report:
        if overflow := self._session.overflow if self._session else self._overflow:
            return Report("down", "ospf-api", problems=(overflow,))
        if self._session and self._session.stage is Stage.ACTIVE:
            return self._session.report(now)
        if self._session:
            waiting = "waiting to see that ospfd runs no Segment Routing, which needs a neighbour"
            return Report("initializing", "ospf-api", waiting)
        if self._uses_api:
            problem = Problem(Code.OSPF_API, "", f"cannot use the OSPF API: {self._why_no_api}")
            return Report("down", "ospf-api", problems=(problem,))
        return self._companion.report(now)

    @property
    def _attachment(self) -> ApiSession | OspfCompanion:
        return self._session or self._companion
