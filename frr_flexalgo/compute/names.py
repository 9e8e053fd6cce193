"""What routers are called in answers, and how a user's word finds one."""

from collections import Counter
from collections.abc import Collection
from functools import cached_property

from frr_flexalgo.model.ids import RouterId, parse_router_id
from frr_flexalgo.model.results import NotFoundError
from frr_flexalgo.model.text import did_you_mean
from frr_flexalgo.model.topology import Router, Topology

_FEW = 8


class Names:
    """A name is the hostname, unless that is missing or could mean another router too."""

    def __init__(self, topology: Topology, plain: dict[RouterId, str] | None = None) -> None:
        """`plain` are the names, if they are known and no word is claimed twice."""
        self._topology = topology
        self._is_plain = plain is not None
        self.of: dict[RouterId, str] = self._read() if plain is None else plain

    def _read(self) -> dict[RouterId, str]:
        routers = self._routers.values()
        claims = Counter(word for r in routers for word in {r.hostname, r.id_text} if word)
        names = {
            r.id: r.hostname if r.hostname and claims[r.hostname] == 1 else r.id_text
            for r in routers
        }
        # Originators that are heard only through domain-wide flooding have a name but no links.
        for area in self._topology.areas:
            if area.domain_wide:
                hosts = {alias: r.id for r in area.routers.values() for alias in r.aliases}
                for far in area.domain_wide.values():
                    names.setdefault(far.id, names.get(hosts.get(far.id, -1), far.id_text))
        self._is_plain = claims.total() == len(claims) and len(names) == len(routers)
        return names

    def after(self, topology: Topology, changed: Collection[RouterId]) -> "Names":
        """Those of a topology in which only these routers differ; the same object if none does."""

        def naming(source: Topology, router: RouterId) -> list[object]:
            found = (area.routers.get(router) for area in source.areas)
            return [one and (one.hostname, one.aliases) for one in found]

        renamed = [r for r in changed if naming(self._topology, r) != naming(topology, r)]
        far = [[area.domain_wide.keys() for area in t.areas] for t in (self._topology, topology)]
        if not renamed and far[0] == far[1]:
            return self
        if not self._is_plain or any(far[1]) or len(renamed) > _FEW:
            return Names(topology)
        names = self.of.copy()
        for router in renamed:
            names.pop(router, None)
        for found in filter(None, (_first(topology, router) for router in renamed)):
            name = found.hostname or found.id_text
            looks_like_id = found.hostname and _as_id(name) is not None
            if looks_like_id or not {name, found.id_text}.isdisjoint(names.values()):
                return Names(topology)
            names[found.id] = name
        return Names(topology, names)

    @cached_property
    def _routers(self) -> dict[RouterId, Router]:
        areas = reversed(self._topology.areas)
        return {router.id: router for area in areas for router in area.routers.values()}

    @cached_property
    def routers(self) -> list[RouterId]:
        return list(self._routers)

    @cached_property
    def _by_name(self) -> dict[str, RouterId]:
        return {self.of[router]: router for router in self._routers}

    def lookup(self, word: str) -> RouterId | None:
        """The router with this name or ID."""
        if word in self._by_name:
            return self._by_name[word]
        router = _as_id(word)
        return router if router in self._routers else None

    def find(self, word: str) -> RouterId:
        """As `lookup`, but none is an error with a hint."""
        if (router := self.lookup(word)) is not None:
            return router
        if namesakes := [r.id_text for r in self._routers.values() if r.hostname == word]:
            listing = ", ".join(sorted(namesakes))
            raise NotFoundError(f'the name "{word}" is ambiguous; give an ID: {listing}')
        raise NotFoundError(f'unknown router "{word}"{did_you_mean(word, self._by_name)}')


def _first(topology: Topology, router: RouterId) -> Router | None:
    """The first area that has a router names it."""
    return next((area.routers[router] for area in topology.areas if router in area.routers), None)


def _as_id(word: str) -> RouterId | None:
    try:
        return parse_router_id(word)
    except ValueError:
        return None
