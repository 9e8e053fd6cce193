"""Classes come and go on the routers of a network, and the other classes' routes stay."""

from dataclasses import replace

from frr_flexalgo.compute.decision import Decision, decide
from frr_flexalgo.config.settings_file import read_settings
from frr_flexalgo.config.topology_file import read_topology
from frr_flexalgo.model.prefix import Prefix
from frr_flexalgo.rib.pipeline import Pipeline
from tests.networks import Net

AF41, EF = 34, 46
FAR = Prefix.parse("192.0.2.0/24")


class Router:
    """Router a, from which d is two links away through b, and three through c."""

    def __init__(self, classes):
        self.pipeline, self.now = Pipeline(Decision()), 0.0
        self.net = Net("a b c e d", metric="delay").chain("a b d", delay_us=5)
        self.net.chain("a c e d", delay_us=50).prefix("d", str(FAR), 0).steer(classes)
        self.configure(classes)

    def configure(self, classes):
        algorithms = [{"id": 128, "steer": {"dscp": classes}}]
        self.settings = read_settings({"igp": {"protocol": "isis"}, "algorithms": algorithms})
        self.hear()

    def hear(self, seconds_later=10):
        self.now += seconds_later
        topology = read_topology(self.net)
        (area,) = topology.areas
        routers = {n: replace(router, ordered_step_ms=250) for n, router in area.routers.items()}
        topology = replace(topology, areas=(replace(area, routers=routers),), local=1)
        self.pipeline.follow(decide(topology, self.settings, self.pipeline.decision), self.now)

    def table_of(self, dscp):
        (found,) = (t for t in self.pipeline._tables if dscp in t.classes)
        return found

    def next_router(self, dscp):
        entry = self.pipeline._tables[self.table_of(dscp)]._ordered.entries.get(FAR)
        return entry and entry.next_hops[0].neighbor


def test_a_class_keeps_its_table_and_its_route_while_another_is_rolled_out():
    a = Router([EF])
    table = a.table_of(EF)
    a.configure([EF, AF41])
    for name in "abced":
        a.net.steer([EF, AF41], names=name)
        a.hear()
        assert (a.table_of(EF), a.next_router(EF)) == (table, "b")
    a.pipeline.release(a.now + 10)
    assert a.next_router(AF41) == "b"


def test_a_class_that_gets_a_table_of_its_own_keeps_its_turn_in_an_ordered_update():
    a = Router([EF, AF41])
    assert a.table_of(EF) == a.table_of(AF41)
    a.net.router("b")["links"][1]["delay_us"] = 900
    a.hear()
    due_at = a.pipeline.deadline
    assert (a.next_router(EF), due_at - a.now) == ("b", 0.5)
    a.net.steer([EF], names="b")
    a.hear(0.1)
    assert (a.next_router(AF41), a.next_router(EF), a.pipeline.deadline) == ("b", "b", due_at)
    a.pipeline.release(due_at)
    assert (a.next_router(AF41), a.next_router(EF)) == ("c", "c")
