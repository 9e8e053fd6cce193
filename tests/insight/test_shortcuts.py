"""The shortcuts of `verify` and of a sweep, against the general ways that they spare."""

import random
from dataclasses import replace

import pytest

from frr_flexalgo.insight import sweep, verify, what_if
from frr_flexalgo.insight.downstream import proven_prefixes
from frr_flexalgo.insight.network import Network
from frr_flexalgo.model.prefix import Prefix
from tests.insight.test_insight import network
from tests.networks import Net, random_areas, random_network, with_kinds


def varied_network(seed):
    """A random network with random features: steering, conflicts, backups, levels and others."""
    if seed % 20 == 19:
        return network(random_areas(seed))
    rng = random.Random(seed)
    dataplanes = rng.choice([("ip",), ("ip",), ("ip", "soft")])
    net = random_network(seed, lowest_metric=rng.choice([0, 1, 1]), dataplanes=dataplanes)
    names = [router["name"] for router in net["routers"]]

    def some(network_chance, router_chance):
        chance = router_chance if rng.random() < network_chance else 0
        return [name for name in names if rng.random() < chance]

    if rng.random() < 0.4:
        net.algorithm(129, metric="te").prefix_everywhere(129)
    for name in some(0.3, 0.3):
        net.prefix(name, "10.128.0.1/32", rng.choice([0, 129]))
    for name in some(0.2, 0.3):
        net.prefix(name, "198.51.100.0/24", metric=2**32 - 3)
    for name in some(0.2, 0.3):
        net.setting(name)["protection"] = "lfa"
    for name in some(0.1, 0.6):
        net.router(name)["level"] = rng.choice(["1", "1-2"])
    if steering := some(0.5, 0.9):
        for number, name in enumerate(names):
            net.prefix(name, f"10.0.{number % 7}.0/24", 0, metric=rng.randint(0, 2))
            if name in steering and net.setting(name)["dataplanes"]:
                no_path = rng.choice(["fall-back", "drop"])
                net.steer(rng.choice([[46], [34, 46], [34, 46]]), names=name, no_path=no_path)
    else:
        native = some(0.5, 0.3)
        companions = [name for name in some(0.8, 0.4) if name not in native]
        with_kinds(net, " ".join(native), " ".join(companions))
    found = network(net)
    if rng.random() < 0.3:
        return as_lsdb(found)
    return found


def as_lsdb(file):
    """The network as its first router's sidecar has it, which knows only its own interfaces."""
    local = file.routers[0]

    def edit(_, router):
        links = tuple(replace(link, interface=None) for link in router.links)
        return router if router.id == local else replace(router, links=links)

    return Network(replace(file.edited(edit).analysis.source, local=local), whole=False)


def with_a_router_that_errs(one, seed):
    """Make one router compute with other metrics, or act as if it had left the algorithms."""
    rng = random.Random(seed)
    wrong = rng.choice(one.routers)

    def misread(link):
        metric = rng.choice([1, 50])
        attributes = replace(link.attributes, delay_us=metric, te_metric=metric)
        return replace(link, metric=metric, attributes=attributes)

    if seed % 6 == 1:
        other = one.edited(lambda _, r: replace(r, participation=frozenset()))
    else:
        other = what_if.with_links(one, lambda *_: True, misread)
    rib = one.analysis.rib
    one.analysis.rib = lambda root: other.analysis.rib(root) if root == wrong else rib(root)


def test_verify_finds_the_same_without_its_shortcuts(monkeypatch):
    checks = set()
    for seed in range(40):
        one = varied_network(seed)
        if seed % 2:
            with_a_router_that_errs(one, seed)
        errors, warnings = verify.findings(one)
        with monkeypatch.context() as patch:
            patch.setattr(verify, "proven_prefixes", lambda *_: set())
            patch.setattr(verify, "_strongly_connected", lambda *_: False)
            assert (errors, warnings) == verify.findings(one), seed
        checks.update(finding.check for finding in errors + warnings)
    assert checks >= {"loop", "black_hole", "partition", "conflict", "dropped", "falls_back"}


@pytest.mark.parametrize(("metric", "proven"), [(1, ["192.0.2.1/32"]), (0, [])])
def test_a_prefix_is_proven_if_it_has_one_origin_and_the_cost_falls_at_each_hop(metric, proven):
    net = Net("a b c").link("a", "b").link("b", "c", metric=metric).prefix("a", "192.0.2.1/32")
    one = network(net.prefix("a", "192.0.2.2/32").prefix("c", "192.0.2.2/32"))
    ribs = list(map(one.analysis.rib, one.routers))
    assert proven_prefixes(one.analysis, ribs) == set(map(Prefix.parse, proven))


def harms(one, algorithm, failures):
    return list(map(sweep.Sweep(one, one.routers, algorithm).harm, failures))


def test_a_sweep_counts_the_same_on_arrays_as_route_by_route(monkeypatch):
    on_arrays = []
    for seed in range(30):
        one, algorithm = varied_network(seed), 128 if seed % 5 == 0 else None
        if not sweep.fits_arrays(one):
            continue
        failures = list(sweep.single_failures(one))
        failures = random.Random(seed).sample(failures, min(3, len(failures)))
        found = harms(one, algorithm, failures)
        with monkeypatch.context() as patch:
            patch.setattr(sweep, "fits_arrays", lambda _: False)
            assert found == harms(one, algorithm, failures), seed
        on_arrays += found
    assert any(harm.lost for harm in on_arrays)
    assert any(harm.moved for harm in on_arrays)
