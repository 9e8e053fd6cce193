"""Steering and `no_path` in the engine: what is advertised when, and the order of updates."""

import random
from ipaddress import ip_interface

import networkx as nx
import pytest

from frr_flexalgo.config.settings_file import read_settings
from frr_flexalgo.daemon.actions import Advertise, Drained, Install
from frr_flexalgo.model.host_routes import HostRoute
from frr_flexalgo.model.interface import Interface
from frr_flexalgo.model.prefix import Prefix
from frr_flexalgo.model.tables import ALGORITHMS, TableKind
from frr_flexalgo.wire.values import read_node_tags
from lab import isis_bytes as b
from tests.compute.test_steering import igp_routes
from tests.daemon import test_ordering as ordering
from tests.daemon.engine_rig import P2, P3, EngineRig
from tests.igp.isis_rig import DOWN, HOST, TO_COMPANION, companion_of

EF = {"id": 128, "definition": {}, "steer": {"dscp": ["ef"]}}


def advertised(rig):
    return read_node_tags(rig.advertised().node_tags).steering


def test_a_class_is_advertised_only_while_the_kernel_steers_it():
    rig = EngineRig(algorithms=[EF])
    rig.can_steer = False
    rig.start().wait(3)
    assert advertised(rig) == set()
    rig.change(steering=frozenset([(128, 46)]))
    rig.wait(3)
    assert advertised(rig) == {(128, 46)}


def test_a_class_is_withdrawn_before_it_stops_being_steered_or_changes_its_algorithm():
    rig = EngineRig(algorithms=[EF], fib={"drain_s": 5}).start()
    rig.wait(3)
    other = {"id": 129, "definition": {}, "steer": {"dscp": ["ef", "af41"]}}
    rig.reload(algorithms=[{"id": 128, "definition": {}}, other])
    rig.wait(4.9)
    assert (advertised(rig), rig.local.steering) == ({(129, 34)}, {(128, 46), (129, 34)})
    rig.wait(2)
    assert advertised(rig) == rig.local.steering == {(129, 34), (129, 46)}


def unreachable(rig):
    return {str(prefix) for prefix in rig.desired.tables[ALGORITHMS].last_resort}


def test_a_prefix_is_dropped_while_it_is_out_of_sight_and_until_its_router_withdraws_it():
    rig = EngineRig(algorithms=[{"id": 128, "definition": {}, "no_path": "drop"}]).start()
    assert unreachable(rig) == {P2, P3}
    rig.update(3)
    assert (unreachable(rig), list(rig.table())) == ({P2, P3}, [P2])
    assert [p.subject for p in rig.status().problem_details if p.code == "no-path"] == [P3]
    rig.update(2, b.neighbor(1), b.joins(128))
    rig.wait(11)
    assert unreachable(rig) == {P3}
    rig.receive(b.hello(HOST, DOWN))
    rig.wait(60)
    assert (unreachable(rig), rig.status().synced) == ({P3}, False)


def test_a_prefix_that_goes_just_before_its_sidecar_does_is_not_taken_for_withdrawn():
    rig = EngineRig(algorithms=[{"id": 128, "definition": {}, "no_path": "drop"}]).start()
    rig.update(2, b.neighbor(1), b.joins(128))
    rig.wait(5)
    rig.update(2, b.neighbor(1))
    rig.wait(20)
    assert unreachable(rig) == {P2, P3}
    rig.update(2, b.neighbor(1), b.joins(128))  # It returns without the prefix.
    rig.wait(11)
    assert unreachable(rig) == {P3}


def test_a_restarted_sidecar_goes_on_dropping_what_the_last_one_did():
    left = {TableKind.ALGORITHMS: [Prefix.parse("203.0.113.0/24")]}
    rig = EngineRig(left, algorithms=[{"id": 128, "definition": {}, "no_path": "drop"}])
    assert unreachable(rig.start()) == {P2, P3, "203.0.113.0/24"}
    rig.reload(algorithms=[{"id": 128, "definition": {}, "no_path": "fall-back"}])
    rig.wait(0.1)
    assert unreachable(rig) == set()


@pytest.mark.parametrize(("table", "kind"), [(254, "THROW"), (7, "UNREACHABLE")])
def test_by_default_a_prefix_is_refused_while_it_has_no_path_for_an_hour_at_most(table, kind):
    def refused():
        found = rig.desired.tables[ALGORITHMS].last_resort
        return {str(prefix): route.kind.name for prefix, route in found.items()}

    rig = EngineRig(fib={"table": table}).start()
    assert refused() == {}
    rig.update(3, b.neighbor(1), b.neighbor(2), b.prefix(P3))
    assert (refused(), list(rig.table())) == ({P3: kind}, [P2])
    status = rig.status()
    assert (status.problems, any(f"refusing packets to {P3}" in a for a in status.advice)) == (
        (),
        True,
    )
    rig.update(3, b.neighbor(1), b.neighbor(2), b.joins(128), b.prefix(P3))
    assert (refused(), len(rig.table())) == ({}, 2)
    rig.update(3)
    pipeline = rig.engine._pipeline
    assert (refused(), pipeline.deadline) == ({P3: kind}, pytest.approx(rig.now + 3600, abs=1))
    pipeline.release(pipeline.deadline)
    assert pipeline.decision.algorithm_routes.last_resorts.routes == {}


def test_the_kernel_lets_go_of_a_class_only_after_its_withdrawal_and_a_wait():
    rig = EngineRig(algorithms=[EF], fib={"drain_s": 5}).start()
    rig.wait(3)
    rig.did()
    rig.change(steering=frozenset(), draining=True)
    withdrawn_at = rig.now
    rig.wait(10)
    assert rig.did(Advertise, Drained) == [(withdrawn_at, Advertise), (withdrawn_at + 5, Drained)]


FAR, LONGER = Prefix.parse("172.16.0.0/16"), Prefix.parse("172.16.5.0/24")
BY_ISIS, NULL = HostRoute(187, hops=frozenset([(1, None)])), HostRoute(4, kind=6)


def steering_rig(routes, *, steers=True):
    """Router 2 steers EF, and has the ordinary prefix."""
    rig = EngineRig(**({"algorithms": [EF]} if steers else {}))
    rig.main.set(routes)
    rig.hear(1, 2)
    companion, steers_ef = companion_of(2), b.capability(b.tlv(21, "fa258040"))
    return rig.sync(
        rig.lsp(HOST, TO_COMPANION, b.neighbor(2)),
        rig.lsp(2, b.neighbor(1), b.neighbor(companion, metric=0), b.tlv(135, "0000000a 10 ac10")),
        rig.lsp(companion, b.alias(2), b.joins(128), steers_ef, b.neighbor(1, kind=23)),
    )


def steered_kinds(rig):
    (table,) = rig.desired.steered.values()
    return {
        prefix: route.kind.name for prefix, route in (table.last_resort | table.primary).items()
    }


def exceptions(rig):
    return [str(exception) for exception in rig.advertised().exceptions]


@pytest.mark.parametrize("steers", [True, False])
def test_a_new_route_of_the_hosts_is_advertised_and_explained(steers):
    rig = steering_rig({FAR: BY_ISIS}, steers=steers)
    rig.wait(3)
    assert exceptions(rig) == []
    rig.main.set({FAR: BY_ISIS, LONGER: NULL})
    rig.wait(0.1)
    assert exceptions(rig) == [str(LONGER)]
    assert rig.status().not_steered[0] == f"{LONGER}: this router has a blackhole route"
    assert not steers or steered_kinds(rig) == {FAR: "UNICAST", LONGER: "THROW"}


def pod(address):
    held = ip_interface(address)
    return Interface(9, "pod", True, b"", (held.ip,), (Prefix.parse(str(held.network)),))


@pytest.mark.parametrize(
    ("address", "matters"), [("172.16.0.1/16", True), ("172.16.5.1/24", False), ("10.9.9.9", False)]
)
def test_only_an_interface_in_a_steered_subnet_has_all_routes_written_again(address, matters):
    rig = steering_rig({FAR: BY_ISIS})
    rig.wait(3)
    assert rig.engine.routes_depend_on(pod(address)) == matters


def test_an_interface_that_did_not_matter_can_become_an_exception_and_hold_a_source():
    rig, interface = steering_rig({FAR: BY_ISIS}), pod("172.16.5.1/24")
    rig.wait(3)
    rig.change(interfaces=rig.local.interfaces | {9: interface})
    rig.main.set({FAR: BY_ISIS._replace(source=interface.addresses[0])})
    rig.wait(1)
    (table,) = rig.desired.steered.values()
    assert (exceptions(rig), table.primary[FAR].source) == ([str(LONGER)], interface.addresses[0])
    assert rig.engine.routes_depend_on(interface)


def test_a_restart_installs_nothing_before_it_knows_its_exceptions():
    rig = steering_rig({})
    installed = [action.state.steered for _, action in rig.done if isinstance(action, Install)]
    assert [
        table.primary for tables in installed for table in tables.values() if table.primary
    ] == []
    # The route may only be late, so an earlier run's advertisements stay as they are for now.
    rig.wait(9)
    assert rig.did(Advertise) == []
    rig.wait(2)
    assert (exceptions(rig), advertised(rig)) == ([str(FAR)], {(128, 46)})


def test_a_host_that_is_late_at_the_start_causes_no_exception():
    rig = steering_rig({})
    rig.wait(2)
    rig.main.set({FAR: BY_ISIS})
    rig.wait(2)
    assert (exceptions(rig), advertised(rig)) == ([], {(128, 46)})
    assert steered_kinds(rig) == {FAR: "UNICAST"}


def test_a_router_that_cannot_read_its_hosts_routes_advertises_no_class():
    rig = steering_rig({FAR: BY_ISIS})
    rig.wait(3)
    rig.change(host_routes=None)
    rig.wait(3)
    assert advertised(rig) == set()


class SteeringNetwork(ordering.Network):
    """The ordered tables are the steered ones. A router without a route follows the IGP."""

    def __init__(self, net, seed):
        self._igp = igp_routes(net)
        super().__init__(net, seed)

    def _graphs(self):
        graphs = {}
        for router, one in self._routers.items():
            name = self._ids[router]
            for prefix, (_, by_igp) in self._igp[name].items():
                entry = one.entries.get(Prefix.parse(prefix))
                hops = [h.neighbor for h in entry.next_hops] if entry else [n for n, _ in by_igp]
                graphs.setdefault(prefix, nx.DiGraph()).add_edges_from((name, n) for n in hops)
        return graphs.values()


@pytest.mark.parametrize("seed", range(25))
def test_steered_routes_move_come_and_go_without_a_loop_through_the_igp(seed, monkeypatch):
    monkeypatch.setattr(
        ordering, "SETTINGS", read_settings({"igp": {"protocol": "isis"}, "algorithms": [EF]})
    )
    rng = random.Random(seed)
    net = ordering.ring(rng.randint(4, 7)).steer(["ef"])
    links = [link for router in net["routers"] for link in router["links"]]
    for link in links:
        link.update(metric=rng.choice([1, 1, 20]), delay_us=rng.randint(1, 9))
    for router in net["routers"]:
        router["prefixes"][0]["algorithm"] = 0
    for router in rng.sample(net["routers"], 2):
        net.prefix(router["name"], "192.0.2.0/24", 0, metric=rng.randint(0, 2))
    network = SteeringNetwork(net, seed)
    for _ in range(8):
        link = rng.choice(links)
        link.update(delay_us=rng.randint(1, 30), affinity=[] if link.get("affinity") else ["red"])
        network.announce()
        network.run()
        assert network.loops == 0
