"""Finding the LSAs that ospfd's API has lost, by comparing with `show ip ospf database`.

The API silently drops any message of over 1500 bytes, along with the messages then queued. Such a
message holds an LSA of over 1488 bytes, or says that over 374 routers have become reachable or
unreachable.
"""

import re
from collections.abc import Mapping
from math import inf

from frr_flexalgo.model.ids import RouterId
from frr_flexalgo.wire.ospf.lsa import MAX_AGE_S, Key, Lsa, Role, is_domain_wide, role_of

Place = tuple[int, Key]
"""An LSA's area, which is 0 for a domain-wide one, and its key."""

_MAX_LINKS = 122
_MAX_REPAIRS = 2
_GAP_S = 3
_QUIET_GAPS = 10
_TYPES = {
    "Router Link States": 1,
    "Net Link States": 2,
    "Summary Link States": 3,
    "ASBR-Summary Link States": 4,
    "AS External Link States": 5,
    "NSSA-external Link States": 7,
    "Link-Local Opaque-LSA": 9,
    "Area-Local Opaque-LSA": 10,
    "AS-external Opaque-LSA": 11,
}
_ID = r"\d+\.\d+\.\d+\.\d+"
_HEADING = re.compile(rf"^ {{16}}(\w[\w -]*\w)(?: \(Area ({_ID}).*)?$", re.MULTILINE)
# No space follows an ID that fills its column.
_ROW = re.compile(
    rf"^(?={_ID})([\d. ]{{15}})({_ID}) +(\d+) 0x(\w+) 0x(\w+)(?: (\d+) *$)?", re.MULTILINE
)


def oversized(listing: str) -> str | None:
    """Why the API must not be used, if the listing has a router LSA that is too large for it."""
    for _, router, age_s, _, _, links in _ROW.findall(listing):
        if links and int(links) > _MAX_LINKS and int(age_s) < MAX_AGE_S:
            return (
                f"the router LSA of {router} has {links} links, and ospfd's API passes on none "
                f"with more than {_MAX_LINKS}"
            )
    return None


def place_of(area: int, key: Key) -> Place:
    return 0 if is_domain_wide(2, key) else area, key


def _number(dotted: str) -> int:
    return int.from_bytes(bytes(map(int, dotted.split("."))))


def _versions(listing: str) -> dict[Place, tuple[int, int]]:
    """The sequence number and checksum of each live LSA; none if a heading is unknown."""
    versions = {}
    parts = _HEADING.split(listing)
    for title, area, rows in zip(parts[1::3], parts[2::3], parts[3::3], strict=True):
        if title not in _TYPES:
            return {}
        number, kind = _number(area or "0"), _TYPES[title]
        for lsa_id, router, age_s, sequence, checksum, _ in _ROW.findall(rows):
            if int(age_s) < MAX_AGE_S:
                key = Key(_number(router), kind, _number(lsa_id))
                versions[number, key] = int(sequence, 16), int(checksum, 16)
    return versions


class Audit:
    """Compares the sidecar's copy of the LSDB with ospfd's listing.

    A marker request follows each listing, and its answer queues behind all earlier updates. Once
    the answer has come, an LSA with no update since the listing was asked for can differ only
    through a loss, however busy the network is.
    """

    def __init__(self) -> None:
        self.marker: int | None = None
        """The sequence number of the marker request whose answer is awaited."""
        self._listed: dict[Place, tuple[int, int]] = {}
        self._updated: set[Place] = set()
        self._misses: dict[Place, int] = {}
        self._earliest = self._latest = -inf

    @property
    def in_doubt(self) -> bool:
        """Whether a comparison is under way, or the last one found LSAs missing."""
        return self.marker is not None or bool(self._misses)

    @property
    def refusal(self) -> str | None:
        """Why the API must not be used, if asking for the database again does not help."""
        if lost := [key for (_, key), times in self._misses.items() if times > _MAX_REPAIRS]:
            return (
                f"ospfd's API keeps leaving out {len(lost)} of its LSAs, as it can if any has "
                f"over 1488 bytes; the last is {lost[-1]}"
            )
        return None

    def note(self, place: Place) -> None:
        """Record an update to this LSA, which the listing may be too old to show."""
        self._updated.add(place)

    def listing_due(self, now: float, lsas: int) -> bool:
        """Whether to ask for a listing now. If so, this starts a new comparison.

        The interval grows with the LSDB, as does a listing's cost to ospfd. It is longer while no
        updates arrive, since nearly every loss comes with some.
        """
        if now < (self._earliest if self._updated or self.in_doubt else self._latest):
            return False
        gap_s = _GAP_S + lsas / 500
        self._earliest, self._latest = now + gap_s, now + _QUIET_GAPS * gap_s
        self.marker, self._listed, self._updated = None, {}, set()
        return True

    def read(self, listing: str, host: RouterId) -> bool:
        """Keep a listing, and return whether it is this host's. If so, the caller sets `marker`."""
        listed = _versions(listing)
        if not any(key.router == host for _, key in listed):
            self._misses = {}
            return False
        self._listed = listed
        return True

    def compare(self, held: Mapping[Place, Lsa], now: float) -> tuple[list[Place], int]:
        """The LSAs that ospfd no longer has, and how many are missing or outdated here."""
        listed, self._listed, self.marker = self._listed, {}, None
        mirror = {
            p: (lsa.header.sequence & 0xFFFFFFFF, lsa.header.checksum) for p, lsa in held.items()
        }
        self._misses = {
            place: self._misses.get(place, 0) + 1
            for place, version in listed.items()
            if mirror.get(place) != version
            and place not in self._updated
            # ospfd sends an NSSA's LSAs only as they change, so it is no use to ask for them.
            and role_of(2, place[1]) not in (None, Role.NSSA)
        }
        if self._misses:
            self._earliest = min(self._earliest, now + _GAP_S)
        return list(mirror.keys() - listed.keys() - self._updated), len(self._misses)
