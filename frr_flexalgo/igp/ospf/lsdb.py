"""One area's LSAs, with the domain-wide ones that reach it: a mirror of the host's."""

from dataclasses import dataclass
from math import inf

from frr_flexalgo.igp.limits import OVERHEAD
from frr_flexalgo.igp.speaker import Notice
from frr_flexalgo.model.ids import RouterId
from frr_flexalgo.wire.ospf.content import Content, decode_content
from frr_flexalgo.wire.ospf.families import Family
from frr_flexalgo.wire.ospf.information import Codepoints
from frr_flexalgo.wire.ospf.lsa import MAX_AGE_S, Key, Lsa


@dataclass(slots=True)
class Record:
    """A stored LSA with its decoded body."""

    lsa: Lsa
    content: Content
    expires_at: float


class Lsdb:
    """The live LSAs of one area, by advertising router. Flushed LSAs are removed at once."""

    def __init__(
        self,
        version: int,
        codepoints: Codepoints,
        notices: list[Notice],
        family: Family | None = None,
    ) -> None:
        self.version = version
        self.codepoints = codepoints
        self.by_router: dict[RouterId, dict[Key, Record]] = {}
        self.changed: set[Key] = set()
        """The LSAs that were added, removed or changed. A mere refresh does not count."""
        self.deadline = inf
        self.size = 0
        self._count = 0
        self._notices = notices
        self._family = family

    def __len__(self) -> int:
        return self._count

    def get(self, key: Key) -> Record | None:
        return self.by_router.get(key.router, {}).get(key)

    def store(self, lsa: Lsa, now: float) -> None:
        """Store an LSA without comparing sequence numbers: the host sends only current ones."""
        header, old = lsa.header, self.get(lsa.header.key)
        if header.flushed:
            self.expire(header.key, now)
            return
        if old and (old.lsa.header.options, old.lsa.body) == (header.options, lsa.body):
            content = old.content
        else:
            content = decode_content(self.version, lsa, self.codepoints, self._family)
            self._notices += (Notice(f"{header.key}: {p}", fault=True) for p in content.problems)
            self.changed.add(header.key)
        if old:
            self.size += len(lsa.body) - len(old.lsa.body)
        else:
            self.size += len(lsa.body) + OVERHEAD
            self._count += 1
        expires_at = now + MAX_AGE_S - header.age_s if header.ages else inf
        self.by_router.setdefault(header.key.router, {})[header.key] = Record(
            lsa, content, expires_at
        )
        self.deadline = min(self.deadline, expires_at)

    def expire(self, key: Key, now: float, delay_s: float = 0) -> None:
        """Remove an LSA, or have it go after a delay unless it is stored again."""
        if (record := self.get(key)) is None:
            return
        if delay_s:
            record.expires_at = now + delay_s
            self.deadline = min(self.deadline, record.expires_at)
            return
        self.size -= OVERHEAD + len(record.lsa.body)
        self._count -= 1
        del self.by_router[key.router][key]
        if not self.by_router[key.router]:
            del self.by_router[key.router]
        self.changed.add(key)

    def age(self, now: float) -> None:
        if now < self.deadline:
            return
        records = [record for own in self.by_router.values() for record in own.values()]
        for record in records:
            if record.expires_at <= now:
                self.expire(record.lsa.header.key, now)
        self.deadline = min((r.expires_at for r in records if r.expires_at > now), default=inf)
