"""What routers are called in answers, and how a user's name, ID or address finds one."""

from collections import Counter, defaultdict
from collections.abc import Collection, Sequence
from contextlib import suppress
from functools import cached_property
from ipaddress import ip_address

from frr_flexalgo.model.ids import RouterId, parse_router_id
from frr_flexalgo.model.prefix import Address, Prefix
from frr_flexalgo.model.results import BadRequestError, NotFoundError
from frr_flexalgo.model.text import did_you_mean
from frr_flexalgo.model.topology import Router, Topology

MAX_RECEIVERS = 10_000
_MAX_INCREMENTAL_RENAMES = 8


class Names:
    """Each router's name: its hostname, or its ID if the hostname is missing or ambiguous."""

    def __init__(self, topology: Topology, unambiguous: dict[RouterId, str] | None = None) -> None:
        """`unambiguous` has the names, if they are known and no two routers share a name or ID."""
        self._topology = topology
        self._is_unambiguous = unambiguous is not None
        self.of: dict[RouterId, str] = self._read() if unambiguous is None else unambiguous
        """The name of each router ID."""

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
                for remote in area.domain_wide.values():
                    host = hosts.get(remote.id, -1)
                    names.setdefault(remote.id, names.get(host, remote.id_text))
        self._is_unambiguous = claims.total() == len(claims) and len(names) == len(routers)
        return names

    def after(self, topology: Topology, changed: Collection[RouterId]) -> "Names":
        """The names in a topology where only these routers differ; this object if no name does."""

        def naming(source: Topology, router: RouterId) -> list[object]:
            found = (area.routers.get(router) for area in source.areas)
            return [one and (one.hostname, one.aliases) for one in found]

        renamed = [r for r in changed if naming(self._topology, r) != naming(topology, r)]
        originators = [
            [area.domain_wide.keys() for area in t.areas] for t in (self._topology, topology)
        ]
        if not renamed and originators[0] == originators[1]:
            return self
        if (
            not self._is_unambiguous
            or any(originators[1])
            or len(renamed) > _MAX_INCREMENTAL_RENAMES
        ):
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
        """The router with this name or ID, or None."""
        if word in self._by_name:
            return self._by_name[word]
        router = _as_id(word)
        return router if router in self._routers else None

    def find(self, word: str) -> RouterId:
        """The router with this name or ID. Raises NotFoundError, with a hint, if there is none."""
        if (router := self.lookup(word)) is not None:
            return router
        if namesakes := [r.id_text for r in self._routers.values() if r.hostname == word]:
            listing = ", ".join(sorted(namesakes))
            raise NotFoundError(f'the name "{word}" is ambiguous; give an ID: {listing}')
        raise NotFoundError(f'unknown router "{word}"{did_you_mean(word, self._by_name)}')


def _first(topology: Topology, router: RouterId) -> Router | None:
    """The router as it is in the first area that has it, which decides its name."""
    return next((area.routers[router] for area in topology.areas if router in area.routers), None)


def _as_id(word: str) -> RouterId | None:
    try:
        return parse_router_id(word)
    except ValueError:
        return None


def check_ends(*words: str) -> None:
    """Refuse an empty name, or too many receivers, among the endpoints of a path or tree."""
    if not all(words):
        raise BadRequestError("a router or an end is missing or empty")
    if len(words) > MAX_RECEIVERS + 1:
        raise BadRequestError(f"a tree can have up to {MAX_RECEIVERS:,} receivers")


class Endpoints:
    """Finds the ends of paths and trees by name, ID or address, among the given live routers."""

    def __init__(self, names: Names, routers: Sequence[Router]) -> None:
        self._names = names
        self._routers = routers
        self._alive = {router.id for router in routers}

    def candidates(self, word: str) -> list[RouterId]:
        """The routers that the word may mean: several for a shared subnet or anycast."""
        if (router := self._names.lookup(word)) is not None:
            return [router] if router in self._alive else []
        address = _address(word)
        return [] if address is None else self._advertisers(address)

    def find(self, word: str) -> list[RouterId]:
        """The routers that the word may mean. Raises NotFoundError, with the reason, if none."""
        if found := self.candidates(word):
            return found
        if _address(word) is not None:
            raise NotFoundError(
                f"no reachable router advertises an ordinary prefix that holds {word}"
            )
        raise NotFoundError(f"the IGP does not reach {self._names.of[self._names.find(word)]}")

    @cached_property
    def _by_prefix(self) -> dict[Prefix, list[Router]]:
        table = defaultdict(list)
        for router in self._routers:
            passed_on = {entry.prefix for entry in router.imported if entry.readvertised}
            for prefix in router.ordinary_prefixes:
                if prefix not in passed_on:
                    table[prefix].append(router)
        return table

    @cached_property
    def _by_address(self) -> dict[bytes, list[Router]]:
        table = defaultdict(list)
        for router in self._routers:
            for address in router.addresses:
                table[address].append(router)
        return table

    def _advertisers(self, address: Address) -> list[RouterId]:
        """The routers with the longest ordinary prefix that holds the address, or its owners."""
        # A default route would turn a dead or mistyped address into whoever advertises that.
        for length in range(address.max_prefixlen, 0, -1):
            if found := self._by_prefix.get(Prefix.masked(address.version, int(address), length)):
                owners = self._by_address.get(address.packed)
                return sorted({router.id for router in owners or found})
        return []


def _address(word: str) -> Address | None:
    with suppress(ValueError):
        return ip_address(word)
    return None
