"""Neighbours at the far end of simulated wires, for a meter with a made-up clock."""

import heapq
from ipaddress import ip_address
from itertools import count
from random import Random

from frr_flexalgo.config.settings_file import read_settings
from frr_flexalgo.measure.meter import Meter
from frr_flexalgo.measure.reflector import Datagram, Reflector
from frr_flexalgo.model.interface import Interface
from frr_flexalgo.model.measurement import Peer
from frr_flexalgo.model.topology import Gateway

LINK = ("eth1", 2)


def wall_ns(now):
    return 1_800_000_000 * 10**9 + round(now * 1e9)


def peer(ifindex, own, far):
    """Router `far` as router `own` sees it on ethN, where router M has 10.0.N.M."""
    near, address = (ip_address(f"10.0.{ifindex}.{n}") for n in (own, far))
    interface = Interface(ifindex, f"eth{ifindex}", True, addresses=(near,))
    return Peer(interface, Gateway(far, address, None), frozenset([address]))


class Wire:
    """A link to a reflector whose clock is an hour ahead."""

    def __init__(self, ifindex, seed=0):
        self.delay_us, self.jitter_us, self.queue_us = 10_000, 0, 0
        self.loss = self.loss_back = 0.0
        self.answers = True
        self.busy_s = 0.001
        """How long the reflector holds a probe."""
        self.random = Random(seed)
        self._ifindex = ifindex
        self.restart()

    def restart(self):
        self._reflector = Reflector()
        self._reflector.admit([peer(self._ifindex, 9, 1)])

    def reflect(self, ends, payload, now):
        """The replies to a probe, each with the time at which it arrives."""
        if not self.answers or self.random.random() < self.loss:
            return []
        came = now + self._one_way_s()
        left = came + self.busy_s
        probe = Datagram(payload, self._ifindex, ends.source, 40_000, 255, wall_ns(came + 3600))
        reply = self._reflector.answer(probe, 862, came, wall_ns(left + 3600))
        if reply is None or self.random.random() < self.loss_back:
            return []
        return [(left + self._one_way_s(), reply)]

    def _one_way_s(self):
        """Queues are empty a third of the time."""
        queued = max(0, self.random.uniform(-0.5, 1)) * self.queue_us
        return (self.delay_us + self.random.uniform(-1, 1) * self.jitter_us + queued) / 1e6


class Sockets:
    """Does for a meter what `StampSockets` does. `wires` has one for each interface's index."""

    def __init__(self, meter, wires):
        self.meter, self.wires = meter, wires
        self.sent = 0
        self._in_flight, self._numbers = [], count()

    def poll(self, now):
        if now < self.meter.deadline:
            return
        while self._in_flight and self._in_flight[0][0] <= now:
            self.meter.receive(heapq.heappop(self._in_flight)[2])
        for ifindex, ends, payload in self.meter.probes(now, lambda: wall_ns(now)):
            self.sent += 1
            for at, reply in self.wires[ifindex].reflect(ends, payload, now):
                datagram = Datagram(reply, ifindex, ends.target, 862, 255, wall_ns(at))
                heapq.heappush(self._in_flight, (at, next(self._numbers), datagram))


class MeterRig:
    """A meter with router 2 on eth1."""

    def __init__(self, seed=0, **measure):
        document = {"igp": {"protocol": "isis"}, "measure": measure}
        self.now, self.wire, self.meter = 0.0, Wire(1, seed), Meter(Random(seed))
        self.sockets = Sockets(self.meter, {1: self.wire})
        self.meter.reconfigure(read_settings(document).measure, 0.0)
        self.meter.set_peers([peer(1, 1, 2)], 0.0)

    @property
    def value(self):
        return self.meter.measurements.get(LINK)

    def run(self, seconds, **wire):
        """Change the wire and let time pass. Gives each new value, with the seconds it took."""
        vars(self.wire).update(wire)
        start, found = self.now, []
        while self.meter.deadline <= start + seconds:
            self.now = max(self.now, self.meter.deadline)
            self.sockets.poll(self.now)
            found += [(self.now - start, change.after) for change in self.meter.changes]
            self.meter.changes.clear()
        self.now = start + seconds
        return found
