"""An IS-IS companion with a scripted host and a clock that the test turns."""

from ipaddress import ip_address

from frr_flexalgo.compute.decision import decide
from frr_flexalgo.compute.queries import Queries
from frr_flexalgo.config.settings_file import read_settings
from frr_flexalgo.igp.isis.speaker import IsisSpeaker
from frr_flexalgo.model.interface import Interface
from frr_flexalgo.model.prefix import Prefix
from frr_flexalgo.model.results import Forwarding
from frr_flexalgo.wire.isis import pdu
from frr_flexalgo.wire.isis.content import Content, decode_content
from lab import isis_bytes as b

HOST = 1
UP, INITIALIZING, DOWN = 0, 1, 2


def companion_of(host):
    return host ^ 1 << 47


OWN = companion_of(HOST)
TO_COMPANION = b.neighbor(OWN, metric=0)


class Rig:
    """The host has eth1 to eth3, with 10.0.N.1/24 on ethN."""

    def __init__(self, igp=None, **settings):
        settings.setdefault("algorithms", [{"id": 128, "definition": {"exclude": [0]}}])
        self.settings = read_settings({"igp": {"protocol": "isis", **(igp or {})}, **settings})
        self.now = 0.0
        self.companion = IsisSpeaker(self.settings, self.now)
        self.sent = []
        self.decision = None
        self.acknowledging = True
        self._sequence = 0
        self.set_interfaces(1, 2, 3)

    def set_interfaces(self, *up):
        self.companion.set_interfaces(
            {
                n: Interface(
                    n,
                    f"eth{n}",
                    n in up,
                    bytes(6),
                    (ip_address(f"10.0.{n}.1"),),
                    (Prefix.parse(f"10.0.{n}.0/24"),),
                )
                for n in (1, 2, 3)
            }
        )

    def receive(self, *pdus):
        for raw in pdus:
            self.companion.receive("flexalgo0", b.frame(raw), self.now)
        self.step()

    def hear(self, ifindex, system, state=UP, to=HOST):
        hello = b.hello(
            system,
            state,
            to=to,
            circuits=(9, ifindex),
            addresses=[f"10.0.{ifindex}.{system}"],
            hold=9999,
        )
        self.companion.overhear(ifindex, b.frame(hello), self.now)
        self.step()

    def lsp(self, system, *tlvs, **fields):
        self._sequence += 1
        return b.lsp(system, *tlvs, **{"sequence": self._sequence, "lifetime": 9999, **fields})

    def update(self, system, *tlvs, **fields):
        self.receive(self.lsp(system, *tlvs, **fields))
        self.wait(0.1)

    def sync(self, *lsps):
        self.receive(b.hello(HOST, DOWN))
        self.receive(b.hello(HOST, UP, to=OWN, hold=9999), *lsps, b.snp(HOST, lsps, complete=True))
        return self

    def step(self):
        """What the daemon does after each event."""
        frames = self.companion.poll(self.now)
        if self.companion.ready and self.companion.changed:
            self.decision = decide(self.companion.take_topology(), self.settings, self.decision)
            self.companion.advertise(self.decision.announcements)
            frames += self.companion.poll(self.now)
        pdus = [pdu.decode_pdu(frame[17:]) for _, frame in frames]
        self.sent += pdus
        if self.acknowledging and (lsps := [p.raw for p in pdus if isinstance(p, pdu.Lsp)]):
            self.receive(b.snp(HOST, lsps, complete=False))

    def wait(self, seconds):
        end = self.now + seconds
        while self.companion.deadline <= end:
            assert self.companion.deadline > self.now, "the daemon would spin"
            self.now = self.companion.deadline
            self.step()
        self.now = end

    def sent_of(self, kind):
        return [sent for sent in self.sent if isinstance(sent, kind)]

    def advertised(self):
        latest = {lsp.entry.id: lsp for lsp in self.sent_of(pdu.Lsp)}
        return Content.joined(decode_content(latest[i].body, 251) for i in sorted(latest))

    def computed(self):
        """The routes that the API gives, which must be those that are installed."""
        analysis = self.decision.analysis
        routes = list(Queries(analysis).routes()) if analysis else []
        if analysis and self.settings.fib.srv6_locators:
            routes += Queries(analysis).routes(dataplane="srv6")
        assert self.decision.algorithm_routes.entries == {
            route.prefix: Forwarding.of(route) for route in routes
        }
        return routes

    def routes(self):
        return {
            str(r.prefix): (r.cost, [hop.interface for hop in r.next_hops]) for r in self.computed()
        }

    def problems(self):
        return "\n".join(p.text for p in self.companion.report(self.now).problems)
