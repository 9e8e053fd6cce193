"""A decision that builds on the one before must equal one made from nothing."""

import gc
import os
import random
import weakref
from collections import Counter
from dataclasses import replace

import pytest
from hypothesis import assume, given, settings
from hypothesis import strategies as st

from frr_flexalgo.compute.analysis import Analysis
from frr_flexalgo.compute.decision import decide
from frr_flexalgo.compute.queries import Queries
from frr_flexalgo.compute.routing import lfa
from frr_flexalgo.config.settings_file import read_settings
from frr_flexalgo.config.topology_file import read_topology
from frr_flexalgo.model.prefix import Prefix
from frr_flexalgo.model.results import Forwarding
from frr_flexalgo.model.tables import MULTICAST
from frr_flexalgo.model.topology import (
    EXTERNAL,
    AlgorithmPrefix,
    Dataplane,
    DomainWide,
    OfferedExit,
    Policy,
    RouteType,
    SteeringException,
    TunnelEnd,
)
from tests.networks import Net, random_areas, random_network, with_kinds


def changed(router, rng, others):
    """Gives the router part of what another advertises, or takes something away."""
    other, links = rng.choice(others), list(router.links)
    rng.shuffle(links)
    return replace(
        router,
        **rng.choice(
            [
                {"links": tuple(links[1:])},
                {"links": tuple(replace(x, metric=rng.randint(0, 3)) for x in links)},
                {
                    "links": tuple(
                        replace(x, attributes=y.attributes)
                        for x, y in zip(links, other.links, strict=False)
                    )
                },
                {"links": tuple(replace(x, metric=2**24 - rng.randint(1, 3)) for x in links)},
                {"overload": not router.overload},
                {"multicast": rng.choice([None, 0, 128])},
                {"border": not router.border},
                {"follows_aliases": not router.follows_aliases},
                {"hostname": rng.choice([other.hostname, other.id_text, None, "new"])},
                {"locators": other.algorithm_prefixes[:1]},
                {"participation": frozenset()},
                {"definitions": other.definitions},
                {
                    "algorithm_prefixes": router.algorithm_prefixes[1:]
                    + other.algorithm_prefixes[:1]
                },
                {
                    "algorithm_prefixes": tuple(
                        p._replace(algorithm=129) for p in other.algorithm_prefixes
                    )
                },
                {"ordinary_prefixes": tuple(p.prefix for p in other.algorithm_prefixes[:1])},
                {"imported": other.imported},
                {"offered_exits": other.offered_exits},
                {"boundary_routers": other.boundary_routers},
            ]
        ),
    )


def outcome(decision):
    d = decision
    return (
        d.algorithm_routes.entries,
        d.algorithm_routes.conflicts,
        d.announcements,
        d.refusals,
        d.tunnels,
        d.analysis.names.of,
    )


def settings_with(protection):
    own = [{"prefix": "198.51.100.1/32", "algorithm": 128}]
    algorithms = [{"id": 128, "protection": protection}]
    return read_settings({"igp": {"protocol": "isis"}, "algorithms": algorithms, "prefixes": own})


def sparse(rng, lowest_metric):
    """Large enough that most changes are far from the root, and with few loop-free alternates."""
    names = [f"r{number}" for number in range(14)]
    net = (
        Net(" ".join(names)).prefix_everywhere().lan("x", " ".join(rng.sample(names, 3)), metric=4)
    )
    ring = zip(names, [*names[1:], names[0]], strict=True)
    for pair in [*ring, *(rng.sample(names, 2) for _ in range(rng.randrange(5)))]:
        net.link(*pair, metric=rng.randint(lowest_metric, 3))
    for number in range(4):
        for name in rng.sample(names, 2):
            net.prefix(name, f"192.0.2.{number}/32")
    return net


def network(seed, kind):
    if kind == "areas":
        return read_topology(random_areas(seed))
    rng, lowest = random.Random(seed), int("zeros" not in kind)
    net = sparse(rng, lowest) if "sparse" in kind else random_network(seed, lowest_metric=lowest)
    for router in net["routers"] if kind == "levels" else ():
        router["level"] = rng.choice(["1", "2", "1-2", "1-2"])
    if kind == "drained":
        net.setting("r0")["definition"] = {"metric": "delay"}
        for link in (x for router in net["routers"] for x in router["links"] if rng.random() < 0.5):
            link["metric"] = 2**24 - 1
    if "mixed" in kind:
        names = rng.sample([router["name"] for router in net["routers"]], 6)
        with_kinds(net, native=" ".join(names[:2]), companions=" ".join(names[2:]))
    topology = read_topology(net)
    areas = (
        replace(area, routers={r: with_tunnels(router) for r, router in area.routers.items()})
        for area in topology.areas
    )
    return replace(topology, areas=tuple(areas))


def with_tunnels(router):
    both = TunnelEnd.SENDS | TunnelEnd.ACCEPTS
    first, *rest = router.algorithm_prefixes or [None]
    return replace(router, algorithm_prefixes=(first._replace(tunnel=both), *rest) if first else ())


def one_metric_changed(area, rng):
    router = rng.choice(list(area.routers.values()))
    links = list(router.links)
    for at in rng.sample(range(len(links)), bool(links)):
        links[at] = replace(links[at], metric=rng.randint(1, 6))
    return replace(area, routers={**area.routers, router.id: replace(router, links=tuple(links))})


def changed_area(area, original, rng, local):
    """One or two routers change, go or come back. So may segments and far originators."""
    routers, originals = dict(area.routers), list(original.routers.values())
    for router in rng.choices(originals, k=rng.randint(1, 2)):
        routers[router.id] = rng.choice([router, changed(router, rng, originals)])
        if router.id != local and rng.random() < 0.15:
            del routers[router.id]
    if rng.random() < 0.7:
        return replace(area, routers=routers)
    segments = {s: m[rng.random() < 0.3 :] for s, m in original.segments.items()}
    return replace(
        area,
        routers=routers,
        segments={s: members for s, members in segments.items() if rng.random() < 0.7},
        domain_wide={r: far for r, far in original.domain_wide.items() if rng.random() < 0.8},
    )


@pytest.mark.parametrize(
    "kind",
    ["dense", "zeros", "sparse", "sparse zeros", "sparse mixed", "drained", "levels", "areas"],
)
@settings(max_examples=int(os.environ.get("FRR_FLEXALGO_EXAMPLES", "50")))
@given(st.integers(0, 10**6), st.sampled_from(["none", "lfa", "remote-lfa"]))
def test_following_changes_gives_what_computing_afresh_gives(kind, seed, protection):
    rng, first, configured = random.Random(seed), network(seed, kind), settings_with(protection)
    assume(first.areas[0].routers)
    topology = replace(first, local=rng.choice(list(first.areas[0].routers)))
    decision = decide(topology, configured)
    for _ in range(10):
        at = rng.randrange(len(first.areas))
        area = topology.areas[at]
        if area.routers and rng.random() < (0.9 if "sparse" in kind else 0.2):
            area = one_metric_changed(area, rng)
        else:
            area = changed_area(area, first.areas[at], rng, topology.local)
        topology = replace(topology, areas=(*topology.areas[:at], area, *topology.areas[at + 1 :]))
        before, decision = decision, decide(topology, configured, decision)
        assert outcome(decision) == outcome(decide(topology, configured))
        assert decision.algorithm_routes.entries == {
            r.prefix: Forwarding.of(r) for r in Queries(decision.analysis).routes()
        }
        differing = {
            p
            for p in {*before.algorithm_routes.entries, *decision.algorithm_routes.entries}
            if before.algorithm_routes.entries.get(p) != decision.algorithm_routes.entries.get(p)
        }
        update = decision.algorithm_routes.update
        assert update.full or differing <= set(update.prefixes)
        assert update.changed.items() <= decision.algorithm_routes.entries.items()
        assert decision.algorithm_routes.entries.keys().isdisjoint(update.removed)


def some_prefixes(rng, most):
    lengths = rng.choices([0, 6, 8, 8, 8], k=rng.randint(0, most))
    return sorted({Prefix.masked(4, rng.randrange(2, 9) << 24, length) for length in lengths})


def some_imported(rng, types):
    forwarding = [None, None, Prefix(4, rng.randrange(2, 9) << 24, 8).address]
    return tuple(
        AlgorithmPrefix(prefix, 0, rng.randrange(3), rng.choice(types), rng.choice(forwarding))
        for prefix in some_prefixes(rng, 2)
    )


def with_exits(area, rng, chance):
    """Some routers get other prefixes of their own, summaries, externals and offered exits."""
    routers, far = dict(area.routers), dict(area.domain_wide)
    for number, router in area.routers.items():
        own = tuple(some_prefixes(rng, rng.random() < 0.4))
        fields = [
            {"ordinary_prefixes": own, "ordinary_metrics": (1,) * len(own)},
            {"imported": some_imported(rng, [RouteType.INTER_AREA, *EXTERNAL])},
            {
                "offered_exits": tuple(
                    OfferedExit(prefix, rng.choice([(128,), (128,), (129,)]), rng.random() < 0.3)
                    for prefix in some_prefixes(rng, 2)
                )
            },
            {"exceptions": tuple(map(SteeringException, some_prefixes(rng, rng.random() < 0.1)))},
            {"boundary_routers": ((rng.choice(list(routers)), rng.randrange(3)),)},
        ]
        drawn = {k: v for one in fields if rng.random() < chance for k, v in one.items()}
        routers[number] = replace(router, **drawn) if drawn else router
        if rng.random() < chance:
            wide = far.get(number) or DomainWide(number, router.id_text)
            far[number] = replace(wide, imported=some_imported(rng, EXTERNAL))
    return replace(area, routers=routers, domain_wide=far)


def steering_and_following(area):
    def changed_to(router):
        joined = router.participation | {(Dataplane.SOFT, 128)}
        return replace(router, participation=joined, steering=frozenset([(128, 46)]), multicast=128)

    return replace(area, routers={n: changed_to(router) for n, router in area.routers.items()})


@pytest.mark.parametrize("kind", ["dense", "sparse", "levels", "areas"])
@pytest.mark.parametrize("seed", range(int(os.environ.get("FRR_FLEXALGO_EXAMPLES", "12"))))
def test_following_imported_prefixes_and_offered_exits_gives_what_computing_afresh_gives(
    kind, seed
):
    def tables(decision):
        steered = ((t, one) for t, one in decision.tables.items() if t.classes)
        return decision.tables[MULTICAST].entries, [
            (table, one.entries, one.last_resorts.routes, one.pathless, one.falling_back)
            for table, one in steered
        ]

    rng, first = random.Random(seed), network(seed, kind)
    algorithm = {"id": 128, "dataplanes": ["ip", "soft"], "steer": {"dscp": [46]}}
    algorithm["protection"] = rng.choice(["none", "lfa"])
    configured = read_settings(
        {"igp": {"protocol": "isis"}, "algorithms": [algorithm], "multicast": {"algorithm": 128}}
    )
    areas = tuple(with_exits(steering_and_following(area), rng, 0.4) for area in first.areas)
    local = rng.choice([router for area in areas for router in area.routers])
    first = topology = replace(first, areas=areas, local=local)
    decision = decide(topology, configured)
    for _ in range(10):
        at = rng.choice([n for n, area in enumerate(areas) if area.routers])
        if (chance := rng.random()) < 0.4:
            area = with_exits(topology.areas[at], rng, 0.06)
        elif chance < 0.6 and topology.areas[at].routers:
            area = one_metric_changed(topology.areas[at], rng)
        else:
            area = changed_area(topology.areas[at], first.areas[at], rng, local)
        topology = replace(topology, areas=(*topology.areas[:at], area, *topology.areas[at + 1 :]))
        decision = decide(topology, configured, decision)
        assert tables(decision) == tables(decide(topology, configured))


@given(st.integers(0, 10**6))
def test_a_router_that_leaks_nothing_advertises_into_level_2_what_any_other_would(seed):
    """One that leaks considers every route, and one that does not only those that may count."""
    rng, first = random.Random(seed), network(seed, "levels")
    areas = tuple(changed_area(area, area, rng, None) for area in first.areas if area.routers)
    in_both = set.intersection(*(set(area.routers) for area in areas))
    leaking = dict.fromkeys(in_both, Policy(leak_prefixes=frozenset([255])))
    plain, leaks = (Analysis(replace(first, areas=areas, policies=p)) for p in ({}, leaking))
    assert [plain.announcements(r) for r in in_both] == [leaks.announcements(r) for r in in_both]


@pytest.mark.parametrize("levels", ["2", "1-2"])
def test_routes_that_are_alike_share_one_computation_of_their_backup(levels, monkeypatch):
    leaves = [f"leaf{n}" for n in range(50)]
    net = Net(" ".join(["s", "e", "n", *leaves])).chain("s e n s").prefix_everywhere()
    for metric, leaf in enumerate(leaves, 1):
        net.link("e", leaf, metric=metric)
    for router in net["routers"]:
        router["level"] = levels
    computed, backup = [], lfa._Alternates.backup
    monkeypatch.setattr(
        lfa._Alternates, "backup", lambda *a, **k: computed.append(a[1]) or backup(*a, **k)
    )
    table = decide(
        replace(read_topology(net), local=1), settings_with("lfa")
    ).algorithm_routes.entries
    hops = Counter((x.next_hops[0].neighbor, x.backups[0].neighbor) for x in table.values())
    assert (hops, len(computed)) == ({("e", "n"): 2 * 51, ("n", "e"): 2}, 2 * 3)


def ring(protection="none"):
    names = " ".join(f"r{n}" for n in range(1, 10))
    topology = read_topology(Net(names).chain(f"{names} r1").prefix_everywhere())
    topology, configured = replace(topology, local=1), settings_with(protection)
    return topology.areas[0], configured, decide(topology, configured)


def after(before, configured, area, routers):
    topology = replace(before.analysis.source, areas=(replace(area, routers=routers),))
    return decide(topology, configured, before)


def owners(area, prefixes):
    return {r.id for r in area.routers.values() if r.algorithm_prefixes[0].prefix in prefixes}


def test_a_change_of_prefixes_runs_no_spf_and_touches_only_those(monkeypatch):
    area, configured, before = ring()
    monkeypatch.delattr("frr_flexalgo.compute.algorithm.spf.dijkstra")
    routers = {**area.routers, 5: replace(area.routers[5], algorithm_prefixes=())}
    decision = after(before, configured, area, routers)
    assert (
        set(decision.algorithm_routes.update.prefixes)
        == before.algorithm_routes.entries.keys() - decision.algorithm_routes.entries.keys()
    )
    assert owners(area, decision.algorithm_routes.update.prefixes) == {5}


def test_a_router_that_leaves_or_comes_touches_only_the_routes_that_move():
    area, configured, before = ring()
    gone = after(before, configured, area, {r: x for r, x in area.routers.items() if r != 4})
    back = after(gone, configured, area, area.routers)
    assert (
        owners(area, gone.algorithm_routes.update.prefixes)
        == owners(area, back.algorithm_routes.update.prefixes)
        == {4, 5}
    )
    assert back.algorithm_routes.entries == before.algorithm_routes.entries


@pytest.mark.parametrize("protection", ["lfa", "remote-lfa"])
def test_backups_are_not_computed_again_where_no_distance_changed(protection):
    area, configured, before = ring(protection)
    routers = {**area.routers, 5: replace(area.routers[5], hostname="other")}
    assert owners(
        area, after(before, configured, area, routers).algorithm_routes.update.prefixes
    ) == {5}


def test_a_backup_is_in_use_only_until_the_database_shows_the_failure():
    area, configured, before = ring("lfa")
    prefix = area.routers[5].algorithm_prefixes[0].prefix
    assert [hop.neighbor for hop in before.algorithm_routes.entries[prefix].backups] == ["r9"]
    routers = {**area.routers, 1: replace(area.routers[1], links=area.routers[1].links[1:])}
    entry = after(before, configured, area, routers).algorithm_routes.entries[prefix]
    assert ([(hop.neighbor, hop.via) for hop in entry.next_hops], entry.backups) == (
        [("r9", None)],
        (),
    )


def test_a_decision_is_freed_without_the_cycle_collector():
    """The collector seldom runs in the daemon, and a cycle would hold a whole graph."""
    topology = network(1, "areas")
    border = next(r.id for r in topology.areas[0].routers.values() if r.border)
    topology, configured = replace(topology, local=border), settings_with("remote-lfa")
    gc.disable()
    try:
        first = decide(topology, configured)
        graph = weakref.ref(first.analysis.views(border)[0].graph)
        second = decide(topology, configured, first)
        del first
        assert second.algorithm_routes.entries
        assert graph() is None
    finally:
        gc.enable()
