import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from frr_flexalgo.api import (
    NoAlgorithmError,
    NoPathError,
    NotFoundError,
    NotParticipatingError,
    QueryError,
)
from tests import oracle
from tests.networks import Net, random_network


def soft(names, **definition):
    return Net(names, ["soft"], **definition)


def parents(tree):
    return {node.router: node.parent for node in tree.nodes}


@settings(max_examples=150)
@given(st.integers(0, 2**32))
def test_trees_and_pruned_topologies_equal_those_of_networkx(seed):
    net = random_network(seed, lowest_metric=0, dataplanes=["soft"])
    queries = net.queries()
    for root in (router["name"] for router in net["routers"]):
        if (expected := oracle.tree(net, root)) is None:
            with pytest.raises(QueryError):
                queries.tree(128, root)
            continue
        nodes = queries.tree(128, root).nodes
        assert {node.router: (node.parent, node.cost) for node in nodes} == expected
        assert all(n.parent in [None, *(m.router for m in nodes[:i])] for i, n in enumerate(nodes))
        if root == queries.analysis.names.of[queries.analysis.find_root(None)]:
            graph = oracle.pruned_graph(net, root, 128, "soft")
            (own,) = [router for router in queries.topology(128) if router.name == root]
            assert sorted((link.to, link.metric, link.interface) for link in own.links) == sorted(
                (far, data["weight"], data["interface"])
                for _, far, data in graph.out_edges(root, True)
            )


def test_metrics_are_taken_outward_from_the_root():
    net = soft("a b c").chain("a b c").link("a", "c", metric=50, back={"metric": 1})
    assert parents(net.queries().tree(128, "a"))["c"] == "b"
    assert parents(net.queries().tree(128, "c"))["a"] == "c"


def test_of_equal_parents_the_nearest_in_hops_wins_and_then_the_highest_id():
    net = soft("r a b x y t").chain("r a t").chain("r b t").chain("r x y", metric=5).link("y", "t")
    assert parents(net.queries().tree(128, "r"))["t"] == "b"


def test_the_dataplanes_have_their_own_participants():
    net = Net("a b c", ["ip", "soft"]).chain("a b c").link("a", "c", metric=50)
    net.setting("b")["dataplanes"] = ["ip"]
    assert parents(net.queries().tree(128, "a")) == {"a": None, "c": "a"}
    assert parents(net.queries().tree(128, "a", dataplane="ip"))["c"] == "b"


def test_a_tree_is_cut_down_to_its_receivers_and_names_those_it_misses():
    net = soft("r a b c d").chain("r a b").link("a", "c").prefix("b", "192.0.2.0/24", 0)
    tree = net.queries().tree(128, "r", receivers=["192.0.2.9", "d", "nobody"], router="a")
    assert (parents(tree), tree.unreached) == ({"r": None, "a": "r", "b": "a"}, ("d", "nobody"))
    assert (tree.upstream.interface, [hop.neighbor for hop in tree.downstream]) == ("to-r", ["b"])
    assert net.queries().tree(128, "r", receivers=["b"], router="c").upstream is None


def test_parent_and_child_agree_on_which_parallel_link_to_use():
    net = (
        soft("a b")
        .link("a", "b", metric=9, back={"metric": 1})
        .link("a", "b", metric=1, back={"metric": 9})
    )
    assert net.queries().tree(128, "a", router="a").downstream[0].interface == "to-b-2"
    assert net.queries().tree(128, "a", router="b").upstream.interface == "to-a-2"


def test_across_a_segment_each_child_is_a_downstream_neighbour():
    queries = soft("a b c").lan("x", "a b c").queries()
    downstream = queries.tree(128, "a", router="a").downstream
    assert [(hop.neighbor, hop.interface) for hop in downstream] == [("b", "on-x"), ("c", "on-x")]
    assert queries.tree(128, "a", router="c").upstream.neighbor == "a"


def test_a_path_has_its_cost_and_its_delay_where_every_link_gives_one():
    queries = soft("a b c d").chain("a b c", delay_us=7).link("c", "d").queries()
    path = queries.path(128, "c", source="a")
    assert (path.cost, path.delay_us, [hop.router for hop in path.hops]) == (
        20,
        14,
        ["a", "b", "c"],
    )
    assert queries.path(128, "d", source="a").delay_us is None
    assert queries.path(128, "a", source="a").cost == 0


def test_an_address_means_the_nearest_advertiser_of_its_longest_prefix():
    net = (
        soft("a b c d")
        .chain("a b c d")
        .prefix("b", "2001:db8::/32", 0)
        .prefix("a", "10.0.0.1/32", 0)
    )
    queries = net.prefix("c", "2001:db8:1::/48", 0).prefix("d", "2001:db8:1::/48", 0).queries()
    assert queries.path(128, "2001:db8:1::9", source="10.0.0.1").destination == "c"
    assert queries.path(128, "2001:db8:2::9", source="a").destination == "b"
    assert queries.tree(128, "2001:db8:1::9").root == "d"


@pytest.mark.parametrize(
    ("algorithm", "source", "destination", "error", "message"),
    [
        (129, "a", "b", NoAlgorithmError, "no reachable router advertises a definition"),
        (128, "c", "a", NotParticipatingError, "c takes no part in algorithm 128 in the soft"),
        (128, "a", "c", NotParticipatingError, "c takes no part"),
        (128, "a", "d", NoPathError, "no path from a to d"),
        (128, "a", "10.9.9.9", NotFoundError, "ordinary prefix that holds 10.9.9.9"),
        (128, "aa", "b", NotFoundError, 'did you mean "a"'),
    ],
)
def test_a_path_that_cannot_be_had_says_why(algorithm, source, destination, error, message):
    net = soft("a b c d").chain("a b c d")
    net.setting("c")["dataplanes"] = ["ip"]
    with pytest.raises(error, match=message):
        net.queries().path(algorithm, destination, source=source)


def test_a_default_route_does_not_stand_in_for_an_address():
    net = soft("a b").link("a", "b").prefix("b", "0.0.0.0/0", 0)
    assert net.queries().tree(128, "a", receivers=["10.3.0.1"]).unreached == ("10.3.0.1",)


def test_a_border_routers_tree_lies_in_the_area_of_its_receivers_or_the_named_one():
    queries = soft("r a b c").chain("r a b").link("r", "c", area=1).queries()
    assert list(parents(queries.tree(128, "r"))) == ["r", "a", "b"]
    assert queries.tree(128, "r", receivers=["c"]).area == "0.0.0.1"
    assert list(parents(queries.tree(128, "r", area="1"))) == ["r", "c"]
