"""The OSPF `Speaker`: it attaches as a companion or through FRR's API, and says why."""

from collections.abc import Mapping
from dataclasses import replace

from frr_flexalgo.igp.ospf.api_session import API_LINK, ApiSession, Stage
from frr_flexalgo.igp.ospf.companion import OspfCompanion
from frr_flexalgo.igp.ospf.domain import Domain
from frr_flexalgo.igp.ospf.origination import MIN_LS_ARRIVAL_S
from frr_flexalgo.igp.speaker import Notice, RepeatedHello, Report
from frr_flexalgo.model.problems import Code, Problem
from frr_flexalgo.model.settings import Settings
from frr_flexalgo.model.topology import Announcement
from frr_flexalgo.wire.ospf.frame import decode_ip

_API_IS_SAFE = "ospfd is FRR 10 or later, offers its API, and runs no Segment Routing"


class OspfSpeaker(Domain):
    """The `Speaker` for OSPF. The `api_` methods are driven by the connection to ospfd.

    With `attach = "auto"` the API is tried first. If it is unsafe, or the host sends hellos on a
    companion link without offering it, the sidecar is a companion for the rest of this run.
    """

    withdrawal_gap_s = MIN_LS_ARRIVAL_S

    def __init__(self, settings: Settings, now: float) -> None:
        super().__init__(settings, now)
        self._mode = settings.igp.attach if self.version == 2 else "companion"
        self._companion = OspfCompanion(self, now)
        self._session: ApiSession | None = None
        self._connected_at = now
        self._overflow: Problem | None = None
        self._unanswered: dict[str, bytes] = {}
        self._reason = "it is configured" if self.version == 2 else "OSPFv3 has no API"

    @property
    def wants_api(self) -> bool:
        """Whether a connection to the API should be made, or kept."""
        session = self._session
        return self._mode != "companion" and not (session and (session.ended or session.refusal))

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

    @property
    def host_awaits_answer(self) -> bool:
        """Whether the host has spoken on a companion link, so that `api_lost` would choose that."""
        return bool(self._unanswered)

    def api_lost(self, reason: str, now: float) -> None:
        """Note that the connection to the API has ended, or could not be made."""
        session, self._session = self._session, None
        refusal = session and session.refusal
        self._overflow = session.overflow if session and not refusal else None
        self._reason = refusal or reason
        self.update((), now, all_areas_up=False)
        if self._mode == "auto" and (refusal or (self._unanswered and not session)):
            self._mode = "companion"
            self.notices.append(Notice(f"attaching as a companion: {self._reason}"))
            for link, frame in self._unanswered.items():
                self._companion.receive(link, frame, now)
        self._unanswered.clear()

    def receive(self, link: str, frame: bytes, now: float) -> bool:
        if link == API_LINK and self._session:
            self._session.receive(frame, now)
        elif self._mode == "companion":
            self._companion.receive(link, frame, now)
        elif decode_ip(frame[14:]):
            self._unanswered[link] = frame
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
            reason = _API_IS_SAFE if self._mode == "auto" else "it is configured"
            return replace(self._session.report(now), attach_reason=reason)
        if self._session:
            waiting = "waiting to see that ospfd runs no Segment Routing, which needs a neighbour"
            return Report("initializing", self._mode, waiting)
        if self._mode == "ospf-api":
            return Report(
                "down",
                self._mode,
                problems=(Problem(Code.OSPF_API, "", f"cannot use the OSPF API: {self._reason}"),),
            )
        return replace(self._companion.report(now), attach=self._mode, attach_reason=self._reason)

    @property
    def _attachment(self) -> ApiSession | OspfCompanion:
        return self._session or self._companion
