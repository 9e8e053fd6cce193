"""The distinct entries of the host's routes, each under a short ID. No I/O."""

from collections import Counter
from collections.abc import Iterator, Mapping
from enum import Enum, auto

from frr_flexalgo.host.route_messages import Entry

ID_SIZE = 3


class Need(Enum):
    """What a route rests on. Linux may remove or change the route with it, and send no event."""

    LINK = auto()
    CARRIER = auto()
    IPV4_ON_LINK = auto()
    IPV6_ON_LINK = auto()
    SOURCE = auto()
    NEXTHOP = auto()


class Entries:
    """Entries by ID. One is forgotten when the last route that uses it goes."""

    def __init__(self) -> None:
        self.by_id: dict[bytes, Entry] = {}
        self._ids: dict[Entry, bytes] = {}
        self._uses: Counter[bytes] = Counter()
        self._needs: Counter[tuple[Need, object]] = Counter()
        self._last_id = 0

    def copy(self) -> "Entries":
        """The same entries under the same IDs. `set_uses` must follow."""
        twin = Entries()
        twin.by_id, twin._ids, twin._last_id = self.by_id.copy(), self._ids.copy(), self._last_id
        return twin

    def rest_on(self, need: Need, subject: object) -> bool:
        """Whether some route needs this interface index, packed address or nexthop ID."""
        return (need, subject) in self._needs

    def intern(self, entry: Entry) -> bytes:
        while entry not in self._ids:
            self._last_id = (self._last_id + 1) % 256**ID_SIZE
            candidate = self._last_id.to_bytes(ID_SIZE)
            if candidate not in self.by_id:
                self.by_id[candidate], self._ids[entry] = entry, candidate
        return self._ids[entry]

    def use(self, entry: Entry) -> bytes:
        """Count one more route with this entry, and return its ID."""
        entry_id = self.intern(entry)
        if entry_id not in self._uses:
            self._needs.update(_needs(entry))
        self._uses[entry_id] += 1
        return entry_id

    def release(self, entry_id: bytes) -> None:
        self._uses[entry_id] -= 1
        if not self._uses[entry_id]:
            entry = self.by_id.pop(entry_id)
            del self._uses[entry_id], self._ids[entry]
            for need in _needs(entry):
                self._needs[need] -= 1
                if not self._needs[need]:
                    del self._needs[need]

    def set_uses(self, uses: Mapping[bytes, int]) -> None:
        """Say how many routes have each ID. The other entries are forgotten."""
        self._uses = Counter(uses)
        self.by_id = {entry_id: self.by_id[entry_id] for entry_id in uses}
        self._ids = {entry: entry_id for entry_id, entry in self.by_id.items()}
        self._needs = Counter(need for entry in self._ids for need in _needs(entry))


def _needs(entry: Entry) -> Iterator[tuple[Need, object]]:
    if entry.route.source is not None:
        yield Need.SOURCE, entry.route.source.packed
    if entry.nexthop_id:
        yield Need.NEXTHOP, entry.nexthop_id
    for interface, _ in entry.route.hops:
        yield Need.LINK, interface
        if entry.nexthop_id:
            yield Need.CARRIER, interface
        else:
            yield Need.IPV4_ON_LINK if entry.version == 4 else Need.IPV6_ON_LINK, interface
