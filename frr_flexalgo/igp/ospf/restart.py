"""Holding the routes while the host restarts gracefully (RFC 3623, and RFC 5187 for OSPFv3)."""

from collections.abc import Sequence
from contextlib import suppress
from math import inf

from frr_flexalgo.igp.limits import NEIGHBOR_WAIT_S
from frr_flexalgo.igp.ospf.area import OspfArea
from frr_flexalgo.igp.ospf.domain import Domain
from frr_flexalgo.igp.speaker import Notice
from frr_flexalgo.wire.cursor import MalformedError
from frr_flexalgo.wire.ospf import tlv
from frr_flexalgo.wire.ospf.lsa import Key, Lsa, Role, checksum_holds, role_of

_GRACE_PERIOD = 1
_LONGEST_GRACE_S = 1800
"""LSRefreshTime, which a grace period should not exceed (RFC 3623 section 2.1)."""


class HostRestart:
    """Follows the host's grace-LSAs.

    A restarting host forwards by its old routes until it has all its adjacencies back (RFC 3623
    section 2). Its LSDB is partial meanwhile, so the sidecar keeps its old routes too.
    """

    def __init__(self, domain: Domain) -> None:
        self.hold_until = -inf
        self._domain = domain
        self._before: dict[int, OspfArea] = {}
        """The areas as the host last flooded them before the restart. Empty if there is none."""

    @property
    def in_progress(self) -> bool:
        return bool(self._before)

    def had_area(self, number: int) -> bool:
        return number in self._before

    def receive(self, lsa: Lsa, now: float) -> None:
        """Take any LSA from the host. After a crash, a grace-LSA precedes the first hello."""
        domain, key = self._domain, lsa.header.key
        if role_of(domain.version, key) is not Role.GRACE or not checksum_holds(lsa):
            return
        areas = self._before or {area.number: area for area in domain.areas if domain.ready}
        if not any(area.host == key.router for area in areas.values()):
            return
        if lsa.header.flushed:
            self._finish(now)
        elif (left_s := _grace_period_s(lsa) - lsa.header.age_s) > 0:
            if not self._before:
                text = f"the host restarts gracefully; the routes stay for up to {left_s} s"
                domain.notices.append(Notice(text))
            self._before, self.hold_until = areas, now + left_s

    def update(self, areas: Sequence[OspfArea], now: float) -> None:
        """End the restart when its time is up, or when the host originates a router LSA again.

        That is the only sign of the end if the host gives up before the companion is adjacent.
        """
        if now >= self.hold_until:
            self._before = {}
        if any(
            _router_lsas(area) - _router_lsas(self._before[area.number])
            for area in areas
            if area.number in self._before
        ):
            self._finish(now)

    def distrusts(self, areas: Sequence[OspfArea]) -> bool:
        """Whether the host is restarting, and these are no longer the LSDBs from before."""
        return any(area not in areas for area in self._before.values())

    def _finish(self, now: float) -> None:
        """Hold on only for as long as the sidecar may need to become ready."""
        self._before = {}
        self.hold_until = min(self.hold_until, now + 2 * NEIGHBOR_WAIT_S)


def _grace_period_s(lsa: Lsa) -> int:
    """The period that a grace-LSA asks for (RFC 3623 appendix A); 0 if it is malformed."""
    with suppress(MalformedError):
        period = dict(tlv.split(lsa.body)).get(_GRACE_PERIOD, b"")
        if len(period) == 4:
            return min(int.from_bytes(period), _LONGEST_GRACE_S)
    return 0


def _router_lsas(area: OspfArea) -> set[tuple[Key, int]]:
    """The instances of the host's router LSAs, by sequence number."""
    return {
        (key, record.lsa.header.sequence)
        for key, record in area.lsdb.by_router.get(area.host, {}).items()
        if record.content.role is Role.ROUTER
    }
