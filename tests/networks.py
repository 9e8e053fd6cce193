"""Networks in a few lines, as the content of a topology file."""

import random

from frr_flexalgo.compute.queries import Queries
from frr_flexalgo.config.topology_file import read_topology
from frr_flexalgo.insight.network import converged
from tests.oracle import router_number

LAB_KEYS = ("host", "api", "frr", "bird", "sidecar", "rootless")


class Net(dict):
    """Every router takes part in algorithm 128, which the first one defines."""

    def __init__(self, names, dataplanes=("ip",), **definition):
        routers = [
            {"name": n, "algorithms": [], "links": [], "prefixes": []} for n in names.split()
        ]
        super().__init__(affinities={"red": 0, "blue": 40, "green": 100}, routers=routers)
        self.algorithm(128, dataplanes, **definition)

    def router(self, name):
        return next(router for router in self["routers"] if router["name"] == name)

    def algorithm(self, number, dataplanes=("ip",), **definition):
        for router in self["routers"]:
            router["algorithms"].append({"id": number, "dataplanes": list(dataplanes)})
        self["routers"][0]["algorithms"][-1]["definition"] = definition
        return self

    def setting(self, name, number=128):
        return next(entry for entry in self.router(name)["algorithms"] if entry["id"] == number)

    def steer(self, dscp, number=128, names=None, **more):
        """These routers, or all, steer the classes into the algorithm."""
        for name in names.split() if names else [router["name"] for router in self["routers"]]:
            self.setting(name, number).update(steer={"dscp": dscp}, **more)
        return self

    def link(self, near, far, back=None, **both):
        """`back` overrides `both` for the direction from `far`. Parallel links get a suffix."""
        count = sum(link.get("to") == far for link in self.router(near)["links"])
        suffix = f"-{count + 1}" if count else ""
        for a, b, extra in ((near, far, {}), (far, near, back or {})):
            link = {"to": b, "interface": f"to-{b}{suffix}", "to_interface": f"to-{a}{suffix}"}
            link |= {key: value for key, value in (both | extra).items() if value is not None}
            self.router(a)["links"].append(link)
        return self

    def chain(self, names, **both):
        names = names.split()
        for near, far in zip(names, names[1:], strict=False):  # noqa: RUF007
            self.link(near, far, **both)
        return self

    def lan(self, lan, names, **each):
        for name in names.split():
            self.router(name)["links"].append({"lan": lan, "interface": f"on-{lan}", **each})
        return self

    def prefix(self, name, prefix, algorithm=128, **more):
        self.router(name)["prefixes"].append({"prefix": prefix, "algorithm": algorithm, **more})
        return self

    def prefix_everywhere(self, algorithm=128):
        """Router N gets 10.ALGORITHM.0.N/32 and 2001:db8:ALGORITHM::N/128."""
        for number, router in enumerate(self["routers"], start=1):
            self.prefix(router["name"], f"10.{algorithm}.0.{number}/32", algorithm)
            self.prefix(router["name"], f"2001:db8:{algorithm}::{number}/128", algorithm)
        return self

    def analysis(self):
        routers = [{k: v for k, v in r.items() if k not in LAB_KEYS} for r in self["routers"]]
        return converged(read_topology({**self, "routers": routers}))

    def queries(self):
        return Queries(self.analysis())

    def routes(self, name):
        """For each prefix, the cost and the outgoing interfaces."""
        return {
            str(route.prefix): (route.cost, [hop.interface for hop in route.next_hops])
            for route in self.queries().routes(router=name)
        }


def with_kinds(net, native="", companions=""):
    """Make these routers native, and give those a companion. The rest are as on the OSPF API."""
    for name in native.split():
        net.router(name)["native"] = True
    for name in companions.split():
        net.router(name)["companion_id"] = f"8000.0000.{router_number(net, name):04x}"
    return net


def random_network(seed, *, lowest_metric=1, dataplanes=("ip",)):
    """Small metrics and few colours, so that ties and pruning are common."""
    rng = random.Random(seed)

    def some(values, chance):
        return [value for value in values if rng.random() < chance]

    def direction():
        values = {key: rng.randint(lowest_metric, 3) for key in ("metric", "delay_us", "te_metric")}
        return values | {
            **dict.fromkeys(some(["delay_us", "te_metric"], 0.08)),
            **({"metric": 2**24 - 1} if rng.random() < 0.04 else {}),
            "affinity": some(["red", "blue", "green"], 0.6),
            "bandwidth": rng.choice([None, 10, 20, 20, 30]),
            "srlgs": some([7, 2**32 - 1], 0.1),
        }

    def definition():
        keys = some(["exclude", "include_any", "include_all"], 0.15)
        return {
            "metric": rng.choice(["igp", "delay", "te"]),
            "priority": rng.choice([0, 128]),
            **dict(some([("min_bandwidth", 20), ("max_delay_us", 2)], 0.15)),
            "exclude_srlgs": some([7, 2**32 - 1], 0.2),
            **{key: some(["red", "blue", "green"], 0.5) for key in keys},
        }

    names = [f"r{number}" for number in range(rng.randint(2, 10))]
    net = Net(" ".join(names), dataplanes, **definition()).prefix_everywhere()
    for router, number in zip(net["routers"], rng.sample(range(1, 999), len(names)), strict=True):
        router["id"] = f"0000.0000.{number:04x}"
        router["overload"] = rng.random() < 0.1
    for name in some(names, 0.2):
        net.setting(name)["definition"] = definition()
    for name in some(names, 0.1):
        net.setting(name)["dataplanes"] = []
    for _ in range(rng.randint(len(names), 3 * len(names))):
        net.link(*rng.sample(names, 2), back=direction(), **direction())
    for near, far in some([rng.sample(names, 2)], 0.3):
        net.router(near)["links"].append({"to": far, "interface": "one-way", "metric": 1})
    for lan in some(["x", "y"], 0.4):
        for name in some(names, 0.5):
            net.lan(lan, name, **{k: v for k, v in direction().items() if v is not None})
    for name in some(names, 0.3):
        net.prefix(name, "192.0.2.0/24", metric=rng.randint(0, 2))
    return net


def everywhere(names, **areas):
    net = Net(names, scope="domain")
    net["areas"] = [{"id": int(key[1:]), "type": kind} for key, kind in areas.items()]
    for router in net["routers"]:
        router["algorithms"][0]["definition"] = {}
    return net


def random_areas(seed):
    """A backbone, an ordinary area, an NSSA and a stub area, with external prefixes."""
    rng = random.Random(seed)
    core = [f"c{n}" for n in range(4)]
    inner = {area: [f"r{area}-{n}" for n in range(3)] for area in (1, 2, 3)}
    names = core + [name for members in inner.values() for name in members]
    net = everywhere(" ".join(names), a2="nssa", a3="stub").prefix_everywhere()
    for area, members in {
        0: core,
        **{a: m + rng.sample(core, 2) for a, m in inner.items()},
    }.items():
        for _ in range(7):
            net.link(
                *rng.sample(members, 2),
                area=area,
                metric=rng.randint(1, 9),
                back={"metric": rng.randint(1, 9)},
            )
    for number in range(4):
        for name in rng.sample(core + inner[1] + inner[2], 2):
            net.prefix(
                name, f"192.0.2.{number}/32", external=rng.randint(1, 2), metric=rng.randint(0, 9)
            )
    return net
