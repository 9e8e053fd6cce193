"""What one computation changes in a forwarding table."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Collection
from dataclasses import dataclass

from frr_flexalgo.model.prefix import Prefix, patched
from frr_flexalgo.model.results import Forwarding


@dataclass(frozen=True, slots=True)
class RouteUpdate:
    """The step from one forwarding table to the next.

    An incremental update lists every route that differs, and may list some that do not.
    """

    full: bool
    """`changed` is the whole new table, and any route that it lacks is gone."""
    changed: dict[Prefix, Forwarding]
    removed: Collection[Prefix] = ()

    @classmethod
    def whole(cls, table: dict[Prefix, Forwarding]) -> RouteUpdate:
        """The update that replaces any table with this one."""
        return cls(full=True, changed=table)

    @classmethod
    def between(cls, old: dict[Prefix, Forwarding], new: dict[Prefix, Forwarding]) -> RouteUpdate:
        changed = {prefix: entry for prefix, entry in new.items() if old.get(prefix) != entry}
        return cls(False, changed, old.keys() - new.keys())

    @property
    def prefixes(self) -> list[Prefix]:
        """The changed and the removed prefixes."""
        return [*self.changed, *self.removed]

    def by_entry(self) -> list[tuple[Forwarding, list[Prefix]]]:
        """The changed routes, in groups of one IP version that share an entry."""
        groups: dict[int, dict[int, list[Prefix]]] = {4: defaultdict(list), 6: defaultdict(list)}
        for prefix, entry in self.changed.items():
            groups[prefix.version][id(entry)].append(prefix)
        found = (prefixes for of_version in groups.values() for prefixes in of_version.values())
        return [(self.changed[prefixes[0]], prefixes) for prefixes in found]

    def applied_to(self, table: dict[Prefix, Forwarding]) -> dict[Prefix, Forwarding]:
        """The new table. The old one stays as it is, since other threads may be reading it."""
        return self.changed if self.full else patched(table, self.prefixes, self.changed)


EMPTY_TABLE = RouteUpdate.whole({})
"""The update that removes every route."""
NO_CHANGE = RouteUpdate(full=False, changed={})
