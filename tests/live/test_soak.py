"""Random changes to twelve real routers that steer. `make soak` runs many; a seed repeats a run."""

import copy
import os
import random
import signal
from itertools import cycle

import pytest

from lab import plan
from lab.igp import PROTOCOLS
from lab.namespace import wait_for
from tests import oracle
from tests.live.forwarding import expect_forwarding, resident_mib
from tests.live.host_changes import HostChanges
from tests.live.promises import expect_promises_kept
from tests.networks import Net
from tests.tools import tool

pytestmark = pytest.mark.live

EVENTS = int(os.environ.get("FRR_FLEXALGO_SOAK_EVENTS", "12"))
SEED = int(os.environ.get("FRR_FLEXALGO_SOAK_SEED", "1"))
PROTOCOL = os.environ.get("FRR_FLEXALGO_SOAK_PROTOCOL")
OSPF_HOSTS = ("frr10", "frr10", "frr8", "bird2", "bird3")
"""An odd number of hosts, so that each has steady and restarted routers. The first has the API."""
NAMES = [f"r{number}" for number in range(1, 13)]
STEADY, RESTARTED = NAMES[::2], NAMES[1::2]
"""Memory is measured on the sidecars that run from start to end."""
ALGORITHMS = (128, 129)
CLASSES = {46: 128, 34: 129}
"""Each DSCP's algorithm. The last router steers only the first class."""
BY_MARK = NAMES[2::3]
SPARE_PREFIXES = ("192.0.2.0/24", "192.0.2.0/25", "2001:db8:aaaa::/48")
GROWTH_MIB = 1.5


class Changes:
    """Random changes. Each method alters the lab and its description, and says what it did."""

    def __init__(self, build, protocol):
        self.isis = protocol == "isis"
        self.rng = random.Random(SEED)
        self.net = Net(" ".join(NAMES), metric="delay").algorithm(129, exclude=["red"])
        ring = zip(NAMES, [*NAMES[1:], NAMES[0]], strict=True)
        for near, far in [*ring, *(self.rng.sample(NAMES, 2) for _ in range(10))]:
            self.net.link(near, far, back=self._attributes(), **self._attributes())
        for algorithm in ALGORITHMS:
            self.net.prefix_everywhere(algorithm)
        for (dscp, algorithm), names in zip(CLASSES.items(), (NAMES, NAMES[:-1]), strict=True):
            self.net.steer([dscp], algorithm, " ".join(names))
        for name in BY_MARK:
            self.net.router(name)["sidecar"] = {"fib": {"steer_by_mark": True}}
        if not self.isis:
            for router, (place, host) in zip(self.net["routers"], cycle(enumerate(OSPF_HOSTS))):
                router.update(host=host, api=place == 0)
            for name in self.rng.sample(NAMES, 4):
                self.net.lan("x", name, **self._attributes())
        self.lab = build(self.net, igp=PROTOCOLS[protocol])
        for name in STEADY:
            self.lab[name].may_fork = False
        self.hosts = HostChanges(self.lab, protocol, random.Random(SEED))
        self.lab.start()
        self.down, self.detached = [], []
        self.unsteered = {}
        """For each algorithm, the `steer` of the router that has left it."""

    def __iter__(self):
        """Every kind comes once in each round, so that a short run misses none.

        Each comes together with a change to some host's routes or rules.
        """
        kinds = [
            *(self.link, self.link, self.metric, self.overload if self.isis else self.segment),
            *(self.sidecar, self.crash),
            *(self.host, self.definition, self.attributes, self.participation),
            *(self.prefix, self.prefix),
        ]
        of_hosts = iter(self.hosts)
        while True:
            for change in self.rng.sample(kinds, len(kinds)):
                yield f"{next(of_hosts)}, and {change()}"

    def expect_all_right(self):
        """Returns how many packets were steered off the IGP's paths."""
        network, hosts = self.working_network(), self.hosts
        expect_forwarding(self.lab, network)
        return expect_promises_kept(self.lab, network, hosts.addresses, CLASSES, ruled=hosts.ruled)

    def working_network(self):
        network = copy.deepcopy(self.net)
        ports = [*self.detached, *(port for wire in self.down for port in wire.ports)]
        cut = {(port.router, port.interface) for port in ports}
        for router in network["routers"]:
            name = router["name"]
            router["links"] = [x for x in router["links"] if (name, x["interface"]) not in cut]
            if "sidecar" not in self.lab[name].processes:
                router.update(algorithms=[], prefixes=[])
        # A router that hears no definition, as behind an overloaded one, says it takes no part.
        for router in network["routers"]:
            for setting in router["algorithms"]:
                if oracle.winner(network, router["name"], setting["id"]) is None:
                    setting["dataplanes"] = []
        return network

    def link(self):
        if len(self.down) > self.rng.randrange(4):
            wire, state = self.down.pop(0), "up"
        else:
            working = [w for w in self.lab.wires if w not in self.down and not w.lan]
            wire, state = self.rng.choice(working), "down"
            self.down.append(wire)
        port = wire.ports[0]
        self.lab[port.router].ip(f"link set dev {port.interface} {state}")
        return f"{port.router} sets {port.interface} {state}"

    def segment(self):
        """One router leaves and the last one returns, so the designated router changes."""
        ports = next(wire.ports for wire in self.lab.wires if wire.lan)
        leaving = self.rng.choice([port for port in ports if port not in self.detached])
        for port, state in [(leaving, "down"), *((port, "up") for port in self.detached)]:
            self.lab[port.router].ip(f"link set dev {port.interface} {state}")
        self.detached = [leaving]
        return f"{leaving.router} is the one off the segment"

    def metric(self):
        router = self._router()
        port = self.rng.choice(router.ports)
        port.link["metric"] = metric = self.rng.choice([10, 20, 30])
        router.host.reconfigure()
        return f"{router.name} gives {port.interface} the metric {metric}"

    def overload(self):
        router = next((r for r in self.lab if r.document.get("overload")), None) or self._router()
        router.document["overload"] = overloaded = not router.document.get("overload")
        router.host.configure(f"router isis 1\n {'' if overloaded else 'no '}set-overload-bit")
        return f"{router.name} has overload {overloaded}"

    def sidecar(self):
        if router := next((r for r in self.lab if "sidecar" not in r.processes), None):
            self._start(router)
            return f"{router.name} starts its sidecar"
        router = self._router(RESTARTED)
        assert (router.stop_sidecar(), router.kernel_routes()) == (0, {})
        return f"{router.name} stops its sidecar"

    def crash(self):
        router = self._router(RESTARTED)
        router.stop_sidecar(signal.SIGKILL)
        self._start(router)
        return f"{router.name} restarts its killed sidecar"

    def host(self):
        router = self._router()
        router.host.stop(self.rng.choice([signal.SIGTERM, signal.SIGKILL]))
        router.host.start()
        wait_for(router.synced, f"the sidecar of {router.name}")
        return f"{router.name} restarts {router.host.daemon}"

    def definition(self):
        """The first router always has one, so an algorithm is rarely undefined."""
        router, algorithm = self._router(NAMES[:4]), self.rng.choice(ALGORITHMS)
        setting = self.net.setting(router.name, algorithm)
        if setting.pop("definition", None) is None or router.name == NAMES[0]:
            setting["definition"] = {
                "metric": self.rng.choice(["igp", "delay", "te"]),
                "priority": self.rng.choice([128, 200]),
                "exclude": self.rng.sample(["red", "blue"], self.rng.randrange(2)),
            }
        return self._reload(router, setting)

    def attributes(self):
        router = self._router()
        link = self.rng.choice(router.document["links"])
        link.update(self._attributes())
        return self._reload(router, link)

    def participation(self):
        algorithm = self.rng.choice(ALGORITHMS)
        absent = (r for r in self.lab if not self.net.setting(r.name, algorithm)["dataplanes"])
        router = next(absent, None) or self._router()
        setting = self.net.setting(router.name, algorithm)
        if setting["dataplanes"]:
            setting["dataplanes"], self.unsteered[algorithm] = [], setting.pop("steer", None)
        else:
            setting["dataplanes"] = ["ip"]
            if steer := self.unsteered.pop(algorithm):
                setting["steer"] = steer
        return self._reload(router, setting)

    def prefix(self):
        """Few prefixes on few routers, so that they become anycast and go away again."""
        router, prefix = self._router(NAMES[4:7]), self.rng.choice(SPARE_PREFIXES)
        own = router.document["prefixes"]
        if held := next((entry for entry in own if entry["prefix"] == prefix), None):
            own.remove(held)
        else:
            self.net.prefix(router.name, prefix, metric=self.rng.randrange(3))
        return self._reload(router, own[2 * len(ALGORITHMS) :])

    def _attributes(self):
        return {
            "delay_us": self.rng.randint(1, 3),
            "te_metric": self.rng.randint(1, 3),
            "affinity": [colour for colour in ("red", "blue") if self.rng.random() < 0.15],
        }

    def _router(self, names=NAMES):
        return self.rng.choice([self.lab[n] for n in names if "sidecar" in self.lab[n].processes])

    def _start(self, router):
        router.start_sidecar()
        wait_for(router.synced, f"the sidecar of {router.name}")

    def _reload(self, router, changed):
        router.settings |= plan.sidecar_settings(self.net, router.document)
        if "sidecar" in router.processes:
            router.reload_sidecar()
        return f"{router.name} reloads with {changed}"


@pytest.mark.timeout(300 + 20 * EVENTS)
@pytest.mark.parametrize("protocol", [PROTOCOL] if PROTOCOL else ["isis", "ospfv3"])
@pytest.mark.slow
def test_tables_and_packets_are_right_after_each_change_and_memory_stays_flat(build, protocol):
    tool("nft", "nftables")
    changes = Changes(build, protocol)
    lab, memory = changes.lab, []
    detours = [changes.expect_all_right()]
    for number, change in zip(range(1, EVENTS + 1), changes, strict=False):
        print(f"seed {SEED}, event {number} of {EVENTS}: {change}", flush=True)
        detours.append(changes.expect_all_right())
        memory.append([resident_mib(lab[name]) for name in STEADY])
        print("resident MiB:", *(f"{size:.1f}" for size in memory[-1]))
    print(f"{sum(detours)} packets were steered off the IGP's paths")
    assert any(detours)
    warm = memory[len(memory) // 5]
    growth = max(last - first for first, last in zip(warm, memory[-1], strict=True))
    print(f"{max(memory[-1]):.1f} MiB at most, and {growth:.2f} MiB of growth after the warm-up")
    assert growth < GROWTH_MIB
