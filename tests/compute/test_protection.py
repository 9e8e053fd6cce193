import networkx as nx
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st

from tests import oracle
from tests.networks import Net, random_network

P = "192.0.2.1/32"


def route(net, name, protection="remote-lfa"):
    net.setting(name)["protection"] = protection
    (found,) = net.queries().routes(router=name)
    return found.protection, [(hop.interface, hop.via) for hop in found.backups]


def test_a_backup_that_avoids_the_next_router_is_preferred_to_a_cheaper_one():
    net = (
        Net("s e d cheap safe")
        .chain("s e d")
        .chain("s cheap e", metric=6)
        .chain("s safe d", metric=19)
    )
    assert route(net.prefix("d", P), "s") == ("node", [("to-safe", None)])


def test_a_parallel_link_protects_and_equal_paths_need_no_backup():
    net = Net("s d").link("s", "d").prefix("d", P)
    assert route(net, "s") == ("unprotected", [])
    assert route(net.link("s", "d", metric=50), "s") == ("link", [("to-d-2", None)])
    assert route(net.link("s", "d"), "s") == ("ecmp", [])


def test_equal_paths_over_one_segment_do_not_protect_each_other():
    net = Net("s a b d").lan("x", "s a b").link("a", "d").link("b", "d").prefix("d", P)
    assert route(net, "s") == ("unprotected", [])
    assert route(net.lan("x", "s", interface="second"), "s") == ("unprotected", [])
    assert route(net.lan("y", "s a"), "s") == ("ecmp", [])


def test_a_backup_stays_inside_the_algorithm_and_off_overloaded_routers():
    net = Net("s d n", exclude=["red"]).link("s", "d").link("s", "n").prefix("d", P)
    assert route(net.link("n", "d", affinity=["red"]), "s") == ("unprotected", [])
    net.link("n", "d").router("n")["overload"] = True
    assert route(net, "s") == ("unprotected", [])


COSTED_OUT = [
    ({"area": 0}, {"metric": 65535}, {}),
    ({}, {"metric": 2**24 - 1}, {}),
    ({}, {"metric": 2**24 - 2}, {}),
    ({"delay_us": 10}, {"metric": 2**24 - 1}, {"metric": "delay"}),
    ({"delay_us": 10}, {"delay_us": 2**24 - 1}, {"metric": "delay"}),
    ({"te_metric": 10, "area": 0}, {"te_metric": 2**32 - 1}, {"metric": "te"}),
]
"""What every link has, what costs one out, and the definition."""


@pytest.mark.parametrize("direction", ["cost", "reverse cost"])
@pytest.mark.parametrize(("every", "out", "definition"), COSTED_OUT)
def test_no_backup_starts_on_a_link_whose_cost_or_reverse_cost_is_the_maximum(
    every, out, definition, direction
):
    def protection(names, ring, out):
        net = Net(names, **definition).chain(ring, **every).prefix("d", P)
        near, far = ("s", "n") if direction == "cost" else ("n", "s")
        return route(
            net.link(near, far, back=every | dict.fromkeys(out.keys() - every), **every | out), "s"
        )[0]

    assert protection("s d n", "s d n", {}) == "link"
    assert protection("s d n", "s d n", out) == "unprotected"
    assert protection("s d x y z n", "s d x y z n", {}) == "remote"
    assert protection("s d x y z n", "s d x y z n", out) == "unprotected"


def test_the_maximum_cost_of_ospf_is_an_ordinary_metric_in_isis():
    net = Net("s d n").chain("s d n").link("s", "n", metric=65535).prefix("d", P)
    assert route(net, "s") == ("link", [("to-n", None)])


def test_the_reverse_cost_on_a_segment_is_the_neighbours_cost_onto_it():
    net = Net("s d n m").chain("s d n").link("d", "m", metric=15).prefix("d", P).lan("x", "s m")
    assert route(net.lan("x", "n", metric=2**24 - 2), "s") == ("link", [("on-x", None)])
    assert [hop.neighbor for hop in next(net.queries().routes(router="s")).backups] == ["m"]


def test_of_parallel_links_that_cannot_be_paired_the_lowest_reverse_cost_counts():
    net = Net("s d n").chain("s d n").prefix("d", P)
    net.link("s", "n", back={"metric": 2**24 - 2}).link("s", "n", metric=11)
    assert route(net, "s") == ("link", [("to-n-2", None)])
    for link in (*net.router("s")["links"], *net.router("n")["links"]):
        del link["to_interface"]
    assert route(net, "s") == ("link", [("to-n", None)])


def test_an_overloaded_neighbour_is_no_alternate_even_for_its_own_prefix():
    net = Net("s d n").chain("d s n").prefix("d", P).prefix("n", P, metric=5)
    assert route(net, "s") == ("node", [("to-n", None)])
    net.router("n")["overload"] = True
    assert route(net, "s") == ("unprotected", [])


def test_no_tunnel_ends_at_a_drained_router():
    net = Net("s d x y z n").chain("s d x y z n s", area=0).prefix("d", P)
    assert route(net, "s") == ("remote", [("to-n", "y")])
    net.router("y")["overload"] = True
    assert route(net, "s") == ("unprotected", [])
    net.router("y")["overload"] = False
    for link in net.router("y")["links"]:
        link["metric"] = 65535
    assert route(net, "s") == ("unprotected", [])


def test_a_router_that_the_igp_joins_to_a_prefix_only_through_overload_is_no_black_hole():
    """The IGP joins n to d only through s, but the algorithm has a link between them."""

    def network(direct_delay):
        net = Net("s n d", metric="delay").prefix("d", P)
        net.link("s", "d", delay_us=direct_delay).link("s", "n", delay_us=2)
        net.link("n", "d", delay_us=2, metric=2**24 - 1).router("s")["overload"] = True
        return net

    assert network(1).routes("n") == {P: (2, ["to-d"])}
    assert route(network(1), "s") == ("link", [("to-n", None)])
    assert network(9).routes("s") == {P: (4, ["to-n"])}


def test_a_ring_needs_a_tunnel_to_the_pq_node():
    net = Net("s e a b c d").chain("s e a b c d s").prefix("e", P)
    assert route(net, "s", "lfa") == ("unprotected", [])
    assert route(net, "s") == ("remote", [("to-d", "b")])


def test_coverage_counts_each_kind_and_names_the_rest(cli, saved):
    path = saved(Net("s e a b c d leaf").chain("s e a b c d s leaf").prefix_everywhere())
    lines = cli(
        "coverage", "--topology", path, "--from", "s", "--assume", "remote-lfa"
    ).stdout.splitlines()
    assert lines[1].split(maxsplit=7) == [
        "s",
        "128",
        "12",
        "2",
        "0",
        "0",
        "8",
        "10.128.0.7/32, 2001:db8:128::7/128",
    ]


@settings(max_examples=120)
@given(st.integers(0, 2**32), st.integers(0, 1))
@example(seed=1394753, lowest_metric=0)  # A maximum-metric link beside overloaded routers.
def test_every_backup_delivers_after_its_failure_with_the_routes_from_before(seed, lowest_metric):
    net = random_network(seed, lowest_metric=lowest_metric)
    for router in net["routers"]:
        router["algorithms"][0]["definition"] = {**net.setting("r0")["definition"], "priority": 255}
    routes = {
        (r.router, str(r.prefix)): r
        for r in net.queries().routes(all_routers=True, protection="remote-lfa")
    }
    owners = {
        (router["name"], p["prefix"]) for router in net["routers"] for p in router["prefixes"]
    }
    loopback = {router["name"]: router["prefixes"][0]["prefix"] for router in net["routers"]}

    def arrives(name, prefix, failed, seen):
        """Along every branch, without the failed link or segment, and never back at a router."""
        if (name, prefix) in owners:
            return True
        hops = routes[name, prefix].next_hops
        return name not in seen and all(
            not (hop.interface == failed[1] and (name == failed[0] or failed[1].startswith("on-")))
            and arrives(hop.neighbor, prefix, failed, seen | {name})
            for hop in hops
        )

    for (name, prefix), found in routes.items():
        for backup in found.backups:
            failed = (name, found.next_hops[0].interface)
            assert backup.interface != failed[1]
            if backup.via:
                assert arrives(backup.neighbor, loopback[backup.via], failed, {name})
            assert arrives(backup.via or backup.neighbor, prefix, failed, {name})


@settings(max_examples=60)
@given(st.integers(0, 2**32))
def test_there_is_a_backup_wherever_networkx_finds_an_lfa_or_a_pq_node(seed):
    net = random_network(seed)
    for router in net["routers"]:
        router.update(overload=False, prefixes=router["prefixes"][:1])
        router["links"] = [link for link in router["links"] if "to" in link and link["metric"] < 9]
        for link in router["links"]:
            link.pop("to_interface", None)
    owner = {router["prefixes"][0]["prefix"]: router["name"] for router in net["routers"]}
    for found in net.queries().routes(all_routers=True, protection="remote-lfa"):
        s, d, (primary, *more) = found.router, owner[str(found.prefix)], found.next_hops
        graph = oracle.pruned_graph(net, s, 128)
        lengths = dict(nx.all_pairs_dijkstra_path_length(graph))

        def far(a, b, lengths=lengths):
            return lengths[a].get(b, float("inf"))

        others = {
            n
            for _, n, data in graph.out_edges(s, data=True)
            if data["interface"] != primary.interface
        }
        lfa = any(far(n, d) < far(n, s) + far(s, d) for n in others)
        p_space = {y for n in others for y in graph if far(n, y) < far(n, s) + far(s, y)}
        pq = any(far(y, primary.neighbor) < far(y, s) + far(s, primary.neighbor) for y in p_space)
        assert (bool(found.backups), any(hop.via for hop in found.backups)) == (
            not more and (lfa or pq),
            not more and pq and not lfa,
        )
