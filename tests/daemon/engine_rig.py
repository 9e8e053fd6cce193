"""An engine with a real IS-IS speaker, a scripted host, a dict for a kernel and a made-up clock."""

from random import Random

import pytest

from frr_flexalgo.config.settings_file import read_settings
from frr_flexalgo.daemon import actions
from frr_flexalgo.daemon.engine import Engine
from frr_flexalgo.measure.meter import Meter
from frr_flexalgo.model.interface import Interface
from frr_flexalgo.model.tables import ALGORITHMS
from frr_flexalgo.wire.isis import pdu
from lab import isis_bytes as b
from tests.igp.isis_rig import HOST, TO_COMPANION, Rig
from tests.measure.wires import Sockets, Wire
from tests.rib.simulation import MainTable

P2, P3 = "192.0.2.2/32", "192.0.2.3/32"


class EngineRig(Rig):
    """The host has router 2 on eth1 and router 3 on eth2, which are neighbours too."""

    def __init__(self, refused=(), **settings):
        self.file = {"algorithms": [{"id": 128, "definition": {}}], **settings}
        super().__init__(**self.file)
        self.meter = Meter(Random(1))
        self.meter.reconfigure(self.settings.measure, 0)
        self.engine = Engine(self.settings, self.companion, self.meter, dict(refused))
        self.wires = {n: Wire(n, seed=n) for n in (1, 2)}
        self.sockets = Sockets(self.meter, self.wires)
        self.kernel = {}
        self.main = MainTable()
        self.done = []
        """Each action with its time."""
        self.local = actions.LocalState(
            {n: Interface(n, f"eth{n}", True) for n in (1, 2)}, 0, True, 0, host_routes=self.main
        )
        self.desired = None
        self.can_steer = True
        self.install_takes_s = 0
        self.install_errors = []

    def start(self):
        self.hear(1, 2)
        self.hear(2, 3)
        return self.sync(
            self.lsp(HOST, TO_COMPANION, b.neighbor(2), b.neighbor(3)),
            self.lsp(2, b.neighbor(1), b.neighbor(3), b.joins(128), b.prefix(P2)),
            self.lsp(3, b.neighbor(1), b.neighbor(2), b.joins(128), b.prefix(P3)),
        )

    def fail_link_to_3(self):
        self.receive(self.lsp(3, b.neighbor(2), b.joins(128), b.prefix(P3)))

    def reload(self, **settings):
        self.file |= settings
        self.engine.reconfigure(read_settings({"igp": {"protocol": "isis"}, **self.file}), self.now)
        self.step()

    def change(self, **local):
        self.local = self.local._replace(**local)
        self.step()

    def stop(self):
        self.engine.stop(self.now, table_has_routes=bool(self.kernel))
        self.step()

    def status(self):
        return self.engine.status(self._state(), self.now)

    def table(self):
        return {str(p): [f"eth{hop.ifindex}" for hop in r.hops] for p, r in self.kernel.items()}

    def did(self, *kinds):
        """The actions of these kinds since the last call, as their times and types.

        An installation that leaves the routes as they are does not count.
        """
        done = [(at, a) for at, a in self.done if not hasattr(a, "state") or a.state.tables]
        self.done = []
        return [(pytest.approx(at), type(one)) for at, one in done if isinstance(one, kinds)]

    def step(self):
        self.sockets.poll(self.now)
        frames = self.companion.poll(self.now)
        while due := self.engine.step(self._state(), self.now):
            for action in due:
                self.done.append((self.now, action))
                frames += self._carry_out(action) or []
            self.sockets.poll(self.now)
            frames += self.companion.poll(self.now)
        pdus = [pdu.decode_pdu(frame[17:]) for _, frame in frames]
        self.sent += pdus
        if self.acknowledging and (lsps := [p.raw for p in pdus if isinstance(p, pdu.Lsp)]):
            self.receive(b.snp(HOST, lsps, complete=False))

    def wait(self, seconds):
        end = self.now + seconds
        self.step()
        while not self.engine.stopped and self.engine.deadline <= end:
            assert self.engine.deadline > self.now, "the daemon would spin"
            self.now = self.engine.deadline
            self.step()
        self.now = max(self.now, end)

    def _state(self):
        return self.local._replace(routes_installed=len(self.kernel))

    def _carry_out(self, action):
        match action:
            case actions.Install() if self.install_errors:
                self.engine.install_failed(self.install_errors.pop())
            case actions.Install(state) if state.tables is not None:
                self.kernel = dict(state.tables[ALGORITHMS].primary)
                self.desired, tables = state, state.steered
                steering = frozenset((t.algorithm, dscp) for t in tables for dscp in t.classes)
                self.local = self.local._replace(
                    steering=steering if self.can_steer else frozenset()
                )
                self.now += self.install_takes_s
            case actions.Advertise(announcements):
                self.companion.advertise(announcements)
            case actions.Measured(measurements):
                self.companion.set_measurements(measurements)
            case actions.Except(exceptions):
                self.companion.set_exceptions(exceptions)
            case actions.Drained():
                self.local = self.local._replace(draining=False)
            case actions.Withdraw():
                self.companion.withdraw()
            case actions.Detach():
                return self.companion.close()
        return None
