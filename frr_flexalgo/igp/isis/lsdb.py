"""One level's LSDB and the update process (ISO 10589 section 7.3.15), on a single circuit."""

from bisect import bisect_left, bisect_right, insort
from dataclasses import dataclass
from math import ceil, inf

from frr_flexalgo.igp.limits import OVERHEAD
from frr_flexalgo.igp.speaker import Notice
from frr_flexalgo.model.ids import RouterId
from frr_flexalgo.model.settings import IgpSettings
from frr_flexalgo.wire.isis.content import Content, decode_content
from frr_flexalgo.wire.isis.pdu import (
    LAST_LSP_ID,
    VERSION_SIZE,
    Lsp,
    LspEntry,
    LspId,
    Snp,
    SourceId,
    format_lsp_id,
    partial_snps,
)

ZERO_AGE_LIFETIME_S = 60
RETRANSMIT_S = 2


@dataclass(slots=True)
class Record:
    """A stored LSP with its decoded body."""

    lsp: Lsp
    content: Content | None
    """None once the LSP is purged or has aged out."""
    expires_at: float

    def entry(self, now: float) -> LspEntry:
        left = max(1, ceil(self.expires_at - now)) if self.content else 0
        return self.lsp.entry._replace(lifetime_s=left)


def compare(theirs: LspEntry, ours: LspEntry) -> int:
    """Positive if the host's version should replace ours, negative if ours is newer.

    Of two with one sequence number and different checksums the host's counts, since its
    database is the one that the companion must mirror.
    """
    a, b = (theirs.sequence, not theirs.lifetime_s), (ours.sequence, not ours.lifetime_s)
    if a == b:
        return int(bool(theirs.lifetime_s) and theirs.checksum != ours.checksum)
    return 1 if a > b else -1


class Lsdb:
    """A mirror of the host's LSDB for one level, with the LSPs and PSNPs that are to be sent."""

    def __init__(
        self, level: int, own_id: RouterId, igp: IgpSettings, notices: list[Notice]
    ) -> None:
        self.level = level
        self.password = igp.authentication.get(level)
        self.records: dict[LspId, Record] = {}
        self.changed: set[SourceId] = set()
        """The systems whose LSPs have new content. A mere refresh does not count."""
        self.size = 0
        self.last_arrival = -inf
        self.unacknowledged: dict[LspId, float] = {}
        """The LSPs to send to the host (ISO 10589's SRMflags), and when each is due."""
        self._own_id = own_id
        self._soft_codepoint = igp.soft_dataplane_codepoint
        self._tag_base = igp.tag_base
        self._notices = notices
        self._ordered: list[LspId] = []
        self._versions = bytearray()
        """The `version` of each live LSP in order, to compare with a CSNP in one step."""
        self._live: list[LspId] = []
        self._to_acknowledge: dict[LspId, LspEntry] = {}
        self._next_expiry = inf
        self._described_to = -1
        self._missing: set[LspId] = set()

    @property
    def live(self) -> int:
        """The number of LSPs that are neither purged nor aged out."""
        return len(self._live)

    @property
    def matches_host(self) -> bool:
        """Whether the host's CSNPs have listed its whole LSDB, and all of it is here."""
        return self._described_to == LAST_LSP_ID and not self._missing

    @property
    def awaits_lsps(self) -> bool:
        return bool(self._missing)

    @property
    def deadline(self) -> float:
        return min(self._next_expiry, min(self.unacknowledged.values(), default=inf))

    def fragments(self, source: SourceId) -> list[Record]:
        start = bisect_left(self._ordered, source << 8)
        end = bisect_right(self._ordered, source << 8 | 0xFF)
        return [self.records[i] for i in self._ordered[start:end]]

    def receive_lsp(self, lsp: Lsp, now: float) -> None:
        entry = lsp.entry
        stored = self.records.get(entry.id)
        self._missing.discard(entry.id)
        order = compare(entry, stored.entry(now)) if stored else 1
        if order < 0:
            self.unacknowledged[entry.id] = now
            return
        self.unacknowledged.pop(entry.id, None)
        self._to_acknowledge[entry.id] = entry
        if order > 0 and (stored or entry.lifetime_s):
            self._store(lsp, now)
        if not stored:
            self.last_arrival = now

    def receive_snp(self, snp: Snp, now: float) -> bool:
        """Take a CSNP or PSNP. Returns False for a CSNP that agrees with the LSDB."""
        if snp.range:
            first, last = snp.range
            if first == 0:
                self._described_to = -1
                self._missing.clear()
            if first <= self._described_to + 1:
                self._described_to = max(self._described_to, last)
            start, end = bisect_left(self._live, first), bisect_right(self._live, last)
            # The host sends CSNPs of its whole LSDB every 10 s, so this is the idle fast path.
            if not self.unacknowledged and (
                snp.versions == self._versions[start * VERSION_SIZE : end * VERSION_SIZE]
            ):
                return False
            for lsp_id in set(self._live[start:end]).difference(e.id for e in snp.entries):
                self.unacknowledged.setdefault(lsp_id, now)
        for entry in snp.entries:
            stored = self.records.get(entry.id)
            if stored is None:
                if entry.lifetime_s and entry.sequence:
                    self._request(entry)
            elif (order := compare(entry, stored.entry(now))) < 0:
                self.unacknowledged.setdefault(entry.id, now)
            else:
                self.unacknowledged.pop(entry.id, None)
                if order > 0:
                    self._request(entry)
        return True

    def originate(self, lsp: Lsp, now: float) -> None:
        self._store(lsp, now)
        self.unacknowledged[lsp.entry.id] = now

    def age(self, now: float) -> None:
        """Expire LSPs. No purge is sent: the host ages the same LSPs and floods the purges."""
        if now < self._next_expiry:
            return
        for lsp_id, record in list(self.records.items()):
            if record.expires_at > now:
                continue
            self.unacknowledged.pop(lsp_id, None)
            if record.content:
                self._store(record.lsp.aged(0), now)
            else:
                self.size -= OVERHEAD + len(record.lsp.raw)
                del self.records[lsp_id], self._ordered[bisect_left(self._ordered, lsp_id)]
        self._next_expiry = min((r.expires_at for r in self.records.values()), default=inf)

    def transmit(self, now: float) -> list[Lsp | Snp]:
        pdus: list[Lsp | Snp] = []
        for lsp_id, due in self.unacknowledged.items():
            if due <= now:
                record = self.records[lsp_id]
                pdus.append(record.lsp.aged(record.entry(now).lifetime_s))
                self.unacknowledged[lsp_id] = now + RETRANSMIT_S
        pdus += partial_snps(self.level, self._own_id, self._to_acknowledge.values())
        self._to_acknowledge.clear()
        return pdus

    def _request(self, entry: LspEntry) -> None:
        """Ask for an LSP: a PSNP entry with sequence number 0 makes the host send its own."""
        self._missing.add(entry.id)
        self._to_acknowledge[entry.id] = entry._replace(sequence=0)

    def _store(self, lsp: Lsp, now: float) -> None:
        entry = lsp.entry
        old = self.records.get(entry.id)
        if old is None:
            insort(self._ordered, entry.id)
        self.size += len(lsp.raw) + (-len(old.lsp.raw) if old else OVERHEAD)
        before = content = old.content if old else None
        if not entry.lifetime_s:
            content = None
        elif not (old and before and (old.lsp.flags, old.lsp.body) == (lsp.flags, lsp.body)):
            content = decode_content(lsp.body, self._soft_codepoint, self._tag_base)
            # A refresh changes the digest of a signed LSP, and nothing else.
            if old and content == before and old.lsp.flags == lsp.flags:
                content = before
            if content is not before and content and content.problems:
                where = f"level {self.level} LSP {format_lsp_id(entry.id)}"
                self._notices += (Notice(f"{where}: {p}", fault=True) for p in content.problems)
        if content is not before:
            self.changed.add(entry.id >> 8)
        at, held = bisect_left(self._live, entry.id), before is not None
        self._live[at : at + held] = [entry.id] if content else []
        place = slice(at * VERSION_SIZE, (at + held) * VERSION_SIZE)
        self._versions[place] = entry.version if content else b""
        expires_at = now + (entry.lifetime_s or ZERO_AGE_LIFETIME_S)
        self.records[entry.id] = Record(lsp, content, expires_at)
        self._next_expiry = min(self._next_expiry, expires_at)
