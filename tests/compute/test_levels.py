import random

import networkx as nx
from hypothesis import given, settings
from hypothesis import strategies as st

from tests.networks import Net


def two_areas(**definition):
    """a - x = m = y - b, where = is level 2 and m defines the algorithm."""
    net = Net("m a x y b", **definition).chain("a x m y b", delay_us=7).prefix_everywhere()
    for name, level, area in zip(
        "maxyb", ["2", "1", "1-2", "1-2", "1"], ["0003", *["0001"] * 2, *["0002"] * 2], strict=True
    ):
        net.router(name).update(level=level, area=area)
    for name in "xy":
        net.setting(name)["leak_down"] = ["definition"]
    return net


def test_prefixes_go_up_by_themselves_and_down_by_configuration():
    net = two_areas(metric="delay")
    assert net.routes("m")["10.128.0.5/32"] == (14, ["to-y"])
    assert list(net.routes("a")) == ["10.128.0.3/32", "2001:db8:128::3/128"]
    net.setting("x")["leak_down"].append("prefixes")
    assert net.routes("a")["10.128.0.5/32"] == (28, ["to-x"])


def test_a_definition_stays_in_level_2_unless_it_is_leaked():
    net = two_areas()
    net.setting("x")["leak_down"] = []
    assert net.routes("a") == {}
    assert "10.128.0.2/32" not in net.routes("m")


@settings(max_examples=60)
@given(st.integers(0, 2**32))
def test_forwarding_across_levels_never_loops_or_ends_short(seed):
    rng, names = random.Random(seed), [f"r{n}" for n in range(10)]
    net = Net(" ".join(names)).prefix_everywhere()
    for router in net["routers"]:
        router.update(level=rng.choice(["1", "2", "1-2", "1-2"]), area=rng.choice("ab"))
        router["algorithms"][0].update(
            definition={"exclude": ["red"]}, leak_down=["prefixes"] * rng.randint(0, 1)
        )
    for _ in range(22):
        net.link(
            *rng.sample(names, 2), metric=rng.randint(1, 9), affinity=["red"] * (rng.random() < 0.2)
        )
    for name in rng.sample(names, 2):
        net.prefix(name, "192.0.2.0/24")
    routes = net.queries().routes(all_routers=True)
    forwarding = nx.DiGraph(
        ((r.router, str(r.prefix)), (h.neighbor, str(r.prefix)))
        for r in routes
        for h in r.next_hops
    )
    assert nx.is_directed_acyclic_graph(forwarding)
    owners = {
        (router["name"], p["prefix"]) for router in net["routers"] for p in router["prefixes"]
    }
    assert {end for end in forwarding if not forwarding.out_degree(end)} <= owners
