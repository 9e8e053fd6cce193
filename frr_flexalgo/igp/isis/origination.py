"""The companion's own LSPs: fragments, sequence numbers, refresh and purges."""

from collections.abc import Hashable, Mapping
from math import inf

from frr_flexalgo.igp.isis.lsdb import Lsdb, Record
from frr_flexalgo.model.ids import RouterId
from frr_flexalgo.wire.isis.pdu import Lsp, LspEntry, build_lsp

LIFETIME_S = 1200
REFRESH_S = 900
_MAX_SEQUENCE = 2**32 - 1
_FRAGMENTS = 256
_CHANGE_GAP_S = 0.02
_TAKEOVER_GAP_S = 1.0


class Layout:
    """Assigns each item to an LSP fragment. An item is a run of TLVs that must arrive together.

    Fragments flood one by one, so an item that moved would be missing for a moment. Hence an
    item stays where it is for as long as it fits. The first item is always in fragment 0.
    """

    def __init__(self) -> None:
        self._fragment_of: dict[Hashable, int] = {}
        self.left_out = 0

    def place(self, items: Mapping[Hashable, bytes], room: int) -> dict[int, bytes]:
        """The body of each fragment, of at most `room` bytes."""
        free = [room] * _FRAGMENTS
        fragment_of: dict[Hashable, int] = {}
        for key, item in items.items():
            if (old := self._fragment_of.get(key)) is not None and len(item) <= free[old]:
                fragment_of[key] = old
                free[old] -= len(item)
        for key, item in items.items():
            if key not in fragment_of:
                fits = (number for number, left in enumerate(free) if len(item) <= left)
                if (new := next(fits, None)) is not None:
                    fragment_of[key] = new
                    free[new] -= len(item)
        self._fragment_of, self.left_out = fragment_of, len(items) - len(fragment_of)
        bodies: dict[int, bytes] = {}
        for key, item in items.items():
            if key in fragment_of:
                bodies[fragment_of[key]] = bodies.get(fragment_of[key], b"") + item
        return bodies


class Originator:
    """Keeps our LSPs in the LSDB equal to `wanted`, even if another system changes them."""

    def __init__(self, lsdb: Lsdb, own_id: RouterId, flags: int, max_areas: int) -> None:
        self.wanted: dict[int, bytes] | None = None
        """Each fragment's body. While None, the LSPs of an earlier run are left as they are."""
        self.deadline = inf
        self._lsdb = lsdb
        self._source = own_id << 8
        self._flags = flags
        self._max_areas = max_areas
        self._sent: dict[int, tuple[Lsp, bytes, float]] = {}

    @property
    def acknowledged(self) -> bool:
        """Whether the host has acknowledged the latest version of every fragment."""
        waiting = (lsp_id >> 8 == self._source for lsp_id in self._lsdb.unacknowledged)
        return any(body for _, body, _ in self._sent.values()) and not any(waiting)

    def poll(self, now: float) -> None:
        self.deadline = inf
        if self.wanted is None:
            return
        stored = {r.lsp.entry.id & 0xFF: r for r in self._lsdb.fragments(self._source)}
        for number in stored.keys() | self.wanted.keys():
            body, record = self.wanted.get(number), stored.get(number)
            if self._due(number, body, record) <= now:
                record = self._originate(number, body, record, now)
            self.deadline = min(self.deadline, self._due(number, body, record))

    def _due(self, number: int, body: bytes | None, record: Record | None) -> float:
        """When this fragment must next be originated, refreshed or purged."""
        sent, sent_body, sent_at = self._sent.get(number, (None, None, -inf))
        if record is None:
            return inf if body is None else -inf
        if not record.content and (body is None or record.lsp.entry.sequence == _MAX_SEQUENCE):
            # ISO 10589 section 7.3.16.1: spent sequence numbers start again once the LSP is gone.
            return inf
        if record.lsp is not sent:
            return sent_at + _TAKEOVER_GAP_S
        unchanged = record.content and sent_body == body
        return sent_at + (REFRESH_S if unchanged else _CHANGE_GAP_S)

    def _originate(
        self, number: int, body: bytes | None, record: Record | None, now: float
    ) -> Record:
        last = record.lsp.entry.sequence if record else 0
        lsp_id = self._source << 8 | number
        if body is None or last == _MAX_SEQUENCE:
            entry, body = LspEntry(0, lsp_id, min(last + 1, _MAX_SEQUENCE), 0), b""
        else:
            entry = LspEntry(LIFETIME_S, lsp_id, last + 1, 0)
        lsp = build_lsp(
            self._lsdb.level, entry, self._flags, body, self._max_areas, self._lsdb.password
        )
        self._lsdb.originate(lsp, now)
        self._sent[number] = lsp, body, now
        return self._lsdb.records[lsp_id]
