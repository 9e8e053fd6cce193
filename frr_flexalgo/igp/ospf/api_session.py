"""One connection to FRR's OSPF API, which originates RFC 9502's LSAs under the router's own ID."""

import re
from collections.abc import Iterator, Mapping
from enum import Enum, auto
from itertools import count
from math import inf

from frr_flexalgo.igp.limits import OVERHEAD, PROBLEM_DELAY_S, overflow
from frr_flexalgo.igp.ospf.advertisement import Bodies
from frr_flexalgo.igp.ospf.api_audit import Audit, oversized, place_of
from frr_flexalgo.igp.ospf.area import OspfArea, kind_of
from frr_flexalgo.igp.ospf.builder import SIDECAR_ROLES
from frr_flexalgo.igp.ospf.domain import Domain
from frr_flexalgo.igp.speaker import Notice, Report
from frr_flexalgo.model.ids import RouterId, format_router_id
from frr_flexalgo.model.problems import Code, Problem
from frr_flexalgo.model.topology import Announcement
from frr_flexalgo.wire.cursor import MalformedError
from frr_flexalgo.wire.ospf import api
from frr_flexalgo.wire.ospf.lsa import Key, Lsa, Role, build_lsa, is_domain_wide, key_for, role_of

API_LINK = "ospf-api"

_OPAQUE_TYPES = [(10, 7), (11, 7), (10, 8), (10, 4), (11, 4), (10, 11)]
"""The LS types and opaque types to register. FRR before 10 refuses the first, so it goes alone."""

_REPLACEMENT_S = 0.25
"""ospfd reports a new version as a deletion and an update, so a deletion counts only after this."""

_EVIDENCE_S = 12.0
"""ospfd originates its own opaque LSAs within this time of having a neighbour."""

_STALL_S = 10.0
_RETRY_S = 1.0
_CHECK_S = 7.0
_HAS_SEGMENT_ROUTING = (
    "ospfd runs router-info or Segment Routing, which an API client would destroy"
)
_ROUTER_OSPF = re.compile(r"^ *router ospf( \d+)? *$", re.MULTILINE)


class Stage(Enum):
    """A session's stages, in order.

    It waits for a sign of `router ospf`, reads the LSDB, checks that ospfd runs no Segment Routing,
    probes by registering one opaque type, and is then active.
    """

    WAITING = auto()
    READING = auto()
    CHECKING = auto()
    PROBING = auto()
    ACTIVE = auto()


class ApiSession:
    """Mirrors ospfd's LSDB and originates the sidecar's LSAs, once that is known to be safe.

    When a client leaves, ospfd flushes every LSA of its own of the types that the client
    registered, and drops Segment Routing from its configuration. So nothing is registered until
    ospfd is known to run no Segment Routing: from its configuration, or failing that from its LSDB.

    Most requests crash an ospfd that has no `router ospf`, so none is sent without a sign of one.
    """

    def __init__(self, domain: Domain, now: float) -> None:
        self.stage = Stage.WAITING
        self.refusal: str | None = None
        """Why the API must not be used."""
        self.ended = False
        self.overflow: Problem | None = None
        """Set if the LSDB is too large. Unlike after a refusal, the API is then tried again."""
        self._domain = domain
        self._host: RouterId | None = None
        self._early: list[api.LsaChange] = []
        self._early_size = 0
        self._domain_wide: dict[Key, Lsa] = {}
        self._areas: dict[int, OspfArea] = {}
        self._wanted: dict[OspfArea, Bodies] = {}
        self._asked: dict[tuple[int, Key], tuple[bytes | None, float]] = {}
        self._pending: dict[int, tuple[int, Key] | None] = {}
        self._sequence = count(1)
        self._outbox: list[bytes] = []
        self._probe_at = self._adjacent_at = inf
        self._reconcile_at = inf
        self._audit = Audit()
        self._since = now
        self._withdrawn = self._accepted = False

    def observe(self, configuration: str | None, read_at: float, *, speaks: bool) -> None:
        """Take ospfd's running configuration, if readable, and whether it runs OSPF."""
        lines = [line.split() for line in (configuration or "").splitlines() if line.strip()]
        if self.stage in (Stage.PROBING, Stage.ACTIVE):
            return
        if any(words[0] in ("segment-routing", "router-info") for words in lines):
            self.refusal = _HAS_SEGMENT_ROUTING
        elif self.stage is Stage.WAITING:
            if speaks if configuration is None else _ROUTER_OSPF.search(configuration):
                self.stage = Stage.READING
                for request in api.WATCH_DATABASE:
                    self._send(request)
        elif configuration is not None and read_at > self._adjacent_at:
            # A configuration read before ospfd had a neighbour may have been only half loaded.
            self._probe_at = read_at

    def listing_due(self, now: float) -> bool:
        lsas = sum(len(area.lsdb) for area in self._areas.values())
        return self._host is not None and self._audit.listing_due(now, lsas)

    def listed(self, listing: str) -> None:
        self.refusal = self.refusal or oversized(listing)
        if self._host and not self.refusal and self._audit.read(listing, self._host):
            self._audit.marker = self._send(api.MARKER)

    def receive(self, data: bytes, now: float) -> None:
        size = self._early_size + sum(area.lsdb.size for area in self._areas.values())
        if reason := overflow(size, self._domain.settings.igp):
            self.overflow, self.ended = reason, True
            return
        try:
            message = api.decode_message(data)
        except MalformedError as error:
            self._domain.notices.append(Notice(f"OSPF API message ignored: {error}", fault=True))
            return
        match message:
            case api.Reply():
                self._replied(message, now)
            case api.LsaChange() if self._host is None:
                self._early.append(message)
                self._early_size += OVERHEAD + len(message.lsa.body)
            case api.LsaChange():
                self._change(message, now)
            case api.RouterIdChange(sequence=0) if self._host is None:
                pass  # A starting ospfd sends this unasked; it does not mark the end of the LSDB.
            case api.RouterIdChange(router) if self._host is None and router:
                self._host, self.stage = router, Stage.CHECKING
                for change in self._early:
                    self._change(change, now)
                self._early, self._early_size = [], 0
            case api.RouterIdChange(router, sequence):
                self.ended |= router != self._host
                if sequence == self._audit.marker:
                    self._repair(now)

    def poll(self, now: float) -> list[tuple[str, bytes]]:
        if self.overflow:
            self._domain.update((), now, all_areas_up=False)
            return []
        for area in self._areas.values():
            own = area.lsdb.get(key_for(2, Role.ROUTER, area.host, area.host))
            area.kind = kind_of(area.number, own.content.options) if own else area.kind
        if self.stage is Stage.CHECKING and not self.refusal:
            self._check_segment_routing(now)
        # ospfd can lose messages (see api_audit). Nothing is registered yet, so it is safe to
        # begin again.
        if self.stage in (Stage.READING, Stage.CHECKING) and self._probe_at == inf:
            self.ended |= now > self._since + _STALL_S and not self._audit.in_doubt
        if self.stage is Stage.ACTIVE and not self.refusal:
            self._domain.update(
                list(self._areas.values()), now, all_areas_up=True, keeps_ready=True
            )
            self._domain.hold_until = now
            if now >= self._reconcile_at:
                self._reconcile(now)
        messages, self._outbox = self._outbox, []
        return [(API_LINK, message) for message in messages]

    @property
    def deadline(self) -> float:
        checking = self.stage is Stage.CHECKING and not self._audit.in_doubt
        if self.refusal or self.overflow:
            return inf
        return min(self._reconcile_at, self._probe_at if checking else inf)

    def advertise(self, announcements: Mapping[str | None, Announcement]) -> None:
        if not self._withdrawn:
            # ospfd takes no opaque LSA for an area without a neighbour, where none is needed.
            self._wanted = {
                area: area.bodies(announcements.get(area.name, Announcement()))
                for area in self._domain.areas
                if area.host_system and area.host_system.links
            }
            self._reconcile_at = -inf

    def withdraw(self) -> None:
        self._withdrawn, self._reconcile_at = True, -inf
        self._wanted = {area: {} for area in self._wanted}

    def report(self, now: float) -> Report:
        return Report(
            adjacency="up" if self.stage is Stage.ACTIVE else "initializing",
            attach="ospf-api",
            router_id=None if self._host is None else format_router_id(self._host),
            areas=tuple(area.status() for area in self._domain.areas),
            accepted=self._domain.ready and self._accepted,
            problems=tuple(self._problems(now)),
        )

    def _problems(self, now: float) -> Iterator[Problem]:
        if self._domain.ready and not self._accepted and now > self._since + 3 * PROBLEM_DELAY_S:
            yield Problem(
                Code.NO_OPAQUE_LSAS,
                "",
                'ospfd takes no opaque LSAs; it and a neighbour need "capability opaque"',
            )
        yield from self._domain.problems()

    def _send(self, request: api.Request, subject: tuple[int, Key] | None = None) -> int:
        sequence = next(self._sequence) & 0x7FFFFFFF
        if subject or request[0] is api.Type.REGISTER_OPAQUE_TYPE:
            self._pending[sequence] = subject
        self._outbox.append(api.encode_message(request, sequence))
        return sequence

    def _repair(self, now: float) -> None:
        """Apply the audit: drop the LSAs that ospfd no longer has, and ask for lost ones.

        The connection is kept, since ospfd would flush this router's LSAs if it closed.
        """
        held = {
            place_of(area.number, key): record.lsa
            for area in self._areas.values()
            for records in area.lsdb.by_router.values()
            for key, record in records.items()
            if record.expires_at > now + _REPLACEMENT_S
        }
        gone, missing = self._audit.compare(held, now)
        for place in gone:
            self._change(api.LsaChange(place[0], held[place], deleted=True), now)
        self.refusal = self.refusal or self._audit.refusal
        if missing and not self.refusal:
            text = f"ospfd's API left out {missing} of its LSAs; asking for the database again"
            self._domain.notices.append(Notice(text, fault=True))
            self._send(api.READ_DATABASE)

    def _change(self, change: api.LsaChange, now: float) -> None:
        assert self._host is not None
        key = change.lsa.header.key
        self._audit.note(place_of(change.area, key))
        if is_domain_wide(2, key):
            areas = list(self._areas.values())
            self._domain_wide[key] = change.lsa
            if change.deleted:
                del self._domain_wide[key]
        else:
            if change.area not in self._areas:
                domain = self._domain
                new = OspfArea(change.area, self._host, self._host, domain.settings, domain.notices)
                self._areas[change.area] = new
                for lsa in self._domain_wide.values():
                    new.lsdb.store(lsa, now)
            areas = [self._areas[change.area]]
        for area in areas:
            if change.deleted:
                area.lsdb.expire(key, now, _REPLACEMENT_S)
            else:
                area.lsdb.store(change.lsa, now)
        if key.router == self._host and self._wanted:
            self._reconcile_at = min(self._reconcile_at, now + 2 * _REPLACEMENT_S)

    def _check_segment_routing(self, now: float) -> None:
        own = [
            r.content
            for a in self._areas.values()
            for r in a.lsdb.by_router.get(a.host, {}).values()
        ]
        information_lsas = [c for c in own if c.role in (Role.INFORMATION, Role.DOMAIN_INFORMATION)]
        # Ours from before a restart of ospfd have an alias or a definition, which FRR's never do.
        if any(not (content.aliases or content.definitions) for content in information_lsas):
            self.refusal = _HAS_SEGMENT_ROUTING
        elif now >= self._probe_at:
            if self._audit.in_doubt:
                return
            self.stage = Stage.PROBING
            self._send(api.registration(api.Type.REGISTER_OPAQUE_TYPE, *_OPAQUE_TYPES[0]))
        elif any(content.links for content in own):
            self._adjacent_at = min(self._adjacent_at, now)
            self._probe_at = self._adjacent_at + _EVIDENCE_S

    def _replied(self, reply: api.Reply, now: float) -> None:
        if reply.sequence not in self._pending:
            return
        if subject := self._pending.pop(reply.sequence):
            if reply.error:
                self._asked[subject] = (b"", now + _RETRY_S)
                self._reconcile_at = min(self._reconcile_at, now + _RETRY_S)
        elif reply.error:
            self.refusal = (
                "ospfd keeps the opaque types of RFC 7684 to itself, as it does before FRR 10"
            )
        elif self.stage is Stage.PROBING:
            self.stage, self._since = Stage.ACTIVE, now
            # A type that ospfd has handlers for keeps them at the first registration, and those
            # flush our LSAs at each refresh. Unregistering drops them.
            register, unregister = api.Type.REGISTER_OPAQUE_TYPE, api.Type.UNREGISTER_OPAQUE_TYPE
            for position, types in enumerate(_OPAQUE_TYPES):
                if position > 0:  # The probe has registered the first type.
                    self._send(api.registration(register, *types))
                for step in (unregister, register):
                    self._send(api.registration(step, *types))

    def _reconcile(self, now: float) -> None:
        """Ask for each LSA that ospfd's database does not hold as it is wanted."""
        self._reconcile_at, held_all = inf, True
        asked: dict[tuple[int, Key], tuple[bytes | None, float]] = {}
        for area, wanted in self._wanted.items():
            router_lsa = area.lsdb.get(key_for(2, Role.ROUTER, area.host, area.host))
            if router_lsa is None or router_lsa.expires_at <= now + _REPLACEMENT_S:
                continue
            held = {
                key: record.lsa.body
                for key, record in area.lsdb.by_router.get(area.host, {}).items()
                if role_of(2, key) in SIDECAR_ROLES
                and (area.floods_domain or not is_domain_wide(2, key))
            }
            for key in wanted.keys() | held.keys():
                subject, body = (area.number, key), wanted.get(key)
                last, again_at = self._asked.get(subject, (b"", now))
                differs = held.get(key) != body
                # b"" stands for a request that is yet to succeed.
                if (
                    now >= again_at
                    if last == b""
                    else (last != body or (differs and now >= again_at))
                ):
                    request = (
                        api.delete(area.number, key)
                        if body is None
                        else api.originate(area.number, build_lsa(key, 0, 0, body))
                    )
                    self._send(request, subject)
                    last, again_at = body, now + _CHECK_S
                asked[subject] = last, again_at
                if last == b"" or (differs and body is not None):
                    held_all = False
                    self._reconcile_at = min(self._reconcile_at, again_at)
        self._asked = asked
        self._accepted |= held_all
