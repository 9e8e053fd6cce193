"""The alias rules, which tell companions from routers and find each companion's host.

A companion advertises under an ID of its own, with an alias TLV that names its host router (in
IS-IS, RFC 5311's IS Alias ID). Its advertisements count as the host's.
"""

from collections import defaultdict
from typing import Generic, Protocol, TypeVar

from frr_flexalgo.model.ids import RouterId


class Aliased(Protocol):
    """What the alias rules need to know of one system ID's LSPs or one router ID's LSAs."""

    @property
    def id(self) -> RouterId: ...

    @property
    def alias(self) -> RouterId | None: ...

    def lists(self, router: RouterId) -> bool:
        """Whether the system advertises a point-to-point link to this router."""

    def lists_only(self, router: RouterId) -> bool:
        """Whether the system advertises no link but to this router."""


S = TypeVar("S", bound=Aliased)


class SystemTable(Generic[S]):
    """The systems of one area or level, indexed by the router that each one's alias names."""

    def __init__(self, local_router: RouterId) -> None:
        self.systems: dict[RouterId, S] = {}
        self.claimants: dict[RouterId, set[RouterId]] = defaultdict(set)
        """For each router, the systems whose alias names it."""
        self.stale: set[RouterId] = set()
        """The routers to build again, because they or their claimants changed."""
        self._local_router = local_router

    def replace(self, router: RouterId, system: S | None) -> None:
        """Store the system under this ID, or with None remove it."""
        self.stale.add(router)
        if (old := self.systems.pop(router, None)) and old.alias is not None:
            self.stale.add(old.alias)
            self.claimants[old.alias].discard(router)
            if not self.claimants[old.alias]:
                del self.claimants[old.alias]
        if system:
            self.systems[router] = system
            if system.alias is not None:
                self.stale.add(system.alias)
                self.claimants[system.alias].add(router)

    def is_companion(self, system: S) -> bool:
        """Whether the system has another router's alias and no link to anyone else.

        Such a system is never a router of its own, even while its host does not list it.
        """
        if system.alias is None or system.id in (system.alias, self._local_router):
            return False
        return system.lists_only(system.alias)

    def companions_of(self, host: S) -> list[S]:
        """The companions whose advertisements count as the host's: the two list each other."""
        claimants = (self.systems[c] for c in sorted(self.claimants.get(host.id, ())))
        return [
            c for c in claimants if self.is_companion(c) and c.lists(host.id) and host.lists(c.id)
        ]
