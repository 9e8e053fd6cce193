"""The keys for steering, `no_path` and multicast."""

from dataclasses import replace

import pytest

from frr_flexalgo.compute.routing.advertisers import link_subnets, originated
from frr_flexalgo.config.document import MistakeError
from frr_flexalgo.config.settings_file import read_settings
from frr_flexalgo.config.topology_file import read_topology
from frr_flexalgo.insight.export import document_of
from frr_flexalgo.insight.network import Network
from frr_flexalgo.model.prefix import Prefix
from frr_flexalgo.model.topology import AlgorithmPrefix, DomainWide, RouteType
from tests.networks import Net


def read(*algorithms, **tables):
    entries = [{"id": 128 + n, **keys} for n, keys in enumerate(algorithms)]
    return read_settings({"igp": {"protocol": "isis"}, "algorithms": entries, **tables})


def steer(dscp):
    return {"steer": {"dscp": dscp}}


@pytest.mark.parametrize(
    ("dscp", "classes"),
    [
        (["ef", 34], {46, 34}),
        (["EF", " af11 ", "AF43", "cs0", "cs7", "le", "voice-admit"], {46, 10, 38, 0, 56, 1, 44}),
        (["ef", 46, "46"], {46}),
        ("ef", {46}),
        (0, {0}),
        ("ALL", set(range(64))),
        (["all"], set(range(64))),
    ],
)
def test_classes_have_the_values_of_the_iana_registry(dscp, classes):
    assert read(steer(dscp)).advertised.steering == {(128, one) for one in classes}


@pytest.mark.parametrize(
    ("algorithms", "tables", "place", "cause"),
    [
        (
            [steer(["ef"]), steer([46])],
            {},
            (1, "steer", "dscp"),
            "DSCP ef is steered into algorithm 128",
        ),
        (
            [steer("all"), steer([7])],
            {},
            (1, "steer", "dscp"),
            "DSCP 7 is steered into algorithm 128",
        ),
        ([steer([184])], {}, (0, "steer", "dscp", 0), "as a TOS byte it is DSCP 46"),
        ([steer([-1])], {}, (0, "steer", "dscp", 0), "from 0 to 63"),
        ([steer([True])], {}, (0, "steer", "dscp", 0), "from 0 to 63"),
        ([steer(["ef", "af44"])], {}, (0, "steer", "dscp", 1), 'unknown DSCP "af44"'),
        ([steer("ef,af41")], {}, (0, "steer", "dscp", 0), "several go in a list"),
        ([steer([])], {}, (0, "steer", "dscp"), "at least one class"),
        ([{"steer": {}}], {}, (0, "steer", "dscp"), "required"),
        ([steer("ef") | {"dataplanes": ["soft"]}], {}, (0, "steer"), 'needs "ip"'),
        ([steer("ef")], {"fib": {"backend": "none"}}, (0, "steer"), "installs routes"),
        ([{"steer": {"dscp": "ef", "exit": "near"}}], {}, (0, "steer", "exit"), "igp, nearest"),
        ([{"no_path": "drop"}], {"fib": {"backend": "none"}}, (0, "no_path"), "installs routes"),
        ([{"no_path": "fallback"}], {}, (0, "no_path"), "fall-back"),
    ],
)
def test_a_mistake_is_named_with_its_place(algorithms, tables, place, cause):
    with pytest.raises(MistakeError) as caught:
        read(*algorithms, **tables)
    assert str(caught.value).startswith(str(MistakeError(("algorithms", *place), "")))
    assert cause in str(caught.value)


def test_only_an_exit_and_a_no_path_that_are_not_the_default_are_listed():
    exits = ({"steer": {"dscp": n, "exit": word}} for n, word in enumerate(["igp", "Nearest"]))
    assert read(*exits, steer(2)).advertised.nearest_exit == {129}
    policy = read({}, *({"no_path": word} for word in ("auto", "fall-back", "drop"))).policy
    assert (policy.fall_back, policy.drop) == ({130}, {131})
    assert read({}, {"no_path": "auto"}, fib={"backend": "none"})


def with_exceptions(*exceptions, **link):
    """Router b joins two areas, or two levels, if `link` names one."""
    net = Net("a b c").link("a", "b").link("b", "c", **link).steer("ef")
    net.router("b")["exceptions"] = list(exceptions)
    return net


def exceptions_of_b(document):
    return [list(map(str, a.routers[2].exceptions)) for a in read_topology(document).areas]


@pytest.mark.parametrize("key", ["area", "level"])
def test_an_exception_holds_where_it_is_placed_or_else_everywhere_and_is_exported_so(key):
    placed = {"prefix": "10.1.0.0/16", "longer": True, key: 1}
    net = with_exceptions("10.2.0.0/16", placed, {"prefix": "10.2.0.0/16"}, **{key: 1})
    expected = [["10.2.0.0/16"], ["10.1.0.0/16 and longer", "10.2.0.0/16"]]
    assert exceptions_of_b(net) == expected
    assert exceptions_of_b(document_of(Network(read_topology(net), whole=True))) == expected


def test_exits_and_no_path_are_exported():
    net = with_exceptions()
    net.setting("a").update(steer={"dscp": "ef", "exit": "nearest"}, no_path="fall-back")
    net.setting("b")["no_path"] = "drop"
    original = read_topology(net)
    for topology in (original, read_topology(document_of(Network(original, whole=True)))):
        assert [r.nearest_exit for r in topology.areas[0].routers.values()] == [{128}, set(), set()]
        policies = [(policy.fall_back, policy.drop) for policy in topology.policies.values()]
        assert policies == [({128}, set()), (set(), {128}), (set(), set())]


def test_a_links_subnet_gives_its_router_an_address_in_it():
    net = Net("a").prefix("a", "10.0.1.0/24", 0, link_subnet=True).prefix("a", "10.0.2.0/24", 0)
    assert read_topology(net).areas[0].routers[1].addresses == (bytes([10, 0, 1, 0]),)
    with pytest.raises(MistakeError, match=r"prefixes\[2\]\.link_subnet: .* algorithm = 0"):
        read_topology(net.prefix("a", "10.0.3.0/24", link_subnet=True))


def starts_in_each_area(topology):
    """For each area and router: where prefixes start, which are links' subnets, and all of them."""
    return [
        (originated(area, r), set(link_subnets(area, r)), set(r.ordinary_prefixes))
        for area in topology.areas
        for r in area.routers.values()
    ]


@pytest.mark.parametrize("key", ["area", "level"])
def test_an_export_keeps_where_each_ordinary_prefix_starts_and_which_are_subnets_of_links(key):
    net = with_exceptions(**{key: 1})
    net.prefix("b", "10.0.1.0/24", 0, metric=10, link_subnet=True, **{key: 1})
    net.prefix("b", "10.0.1.0/24", 0, carried_into=0 if key == "area" else 2)
    net.prefix("b", "10.0.2.0/24", 0, metric=10).prefix("b", "0.0.0.0/0", 0, carried_into=1)
    original = read_topology(net)
    subnet, anycast = Prefix.parse("10.0.1.0/24"), Prefix.parse("10.0.2.0/24")
    assert [one[:2] for one in starts_in_each_area(original) if one[0]] == [
        ({anycast: 10} | ({subnet: 0} if key == "level" else {}), set()),
        ({subnet: 10, anycast: 10}, {subnet}),
    ]
    copy = read_topology(document_of(Network(original, whole=True)))
    assert starts_in_each_area(copy) == starts_in_each_area(original)


def test_an_export_keeps_the_external_prefixes_of_asbrs_in_this_area_and_beyond():
    topology = read_topology(with_exceptions())
    (area,) = topology.areas
    near, far = Prefix.parse("10.1.0.0/24"), Prefix.parse("10.9.0.0/24")
    abr = replace(area.routers[3], border=True, boundary_routers=((9, 10),))
    externals = {
        n: DomainWide(n, f"0.0.0.{n}", imported=(AlgorithmPrefix(p, 0, 7, RouteType.EXTERNAL_2),))
        for n, p in ((1, near), (9, far))
    }
    area = replace(area, routers={**area.routers, 3: abr}, domain_wide=externals)
    document = document_of(Network(replace(topology, areas=(area,), local=2), whole=False))
    (copy,) = read_topology(document).areas
    assert {n: one.imported for n, one in copy.domain_wide.items()} == {
        n: one.imported for n, one in externals.items()
    }
    assert copy.routers[3].boundary_routers == ((9, 10),)


@pytest.mark.parametrize(
    ("entry", "link", "message"),
    [
        ("10.0.0.1/8", {}, ".prefix: .* has host bits set"),
        (7, {}, ": expected a table"),
        ({"longer": True}, {}, ".prefix: this key is required"),
        ({"prefix": "::/0", "longer": "yes"}, {}, ".longer: expected true or false"),
        ({"prefix": "::/0", "area": 2}, {"area": 1}, ".area: .* no link in OSPF area 0.0.0.2"),
        ({"prefix": "::/0", "area": 0}, {"level": 1}, ".area: .* no link in OSPF area 0.0.0.0"),
        ({"prefix": "::/0", "level": 1}, {"area": 1}, ".level: .* not in IS-IS level 1"),
    ],
)
def test_a_bad_exception_is_named_with_its_place(entry, link, message):
    with pytest.raises(MistakeError, match=rf"routers\[1\]\.exceptions\[0\]{message}"):
        read_topology(with_exceptions(entry, **link))


def test_multicast_needs_its_algorithm_and_for_ordinary_sources_the_soft_dataplane():
    soft = read({"dataplanes": ["soft"]}, multicast={"algorithm": 128})
    assert (soft.multicast, soft.warnings) == (128, ())
    (warning,) = read({}, multicast={"algorithm": 128}).warnings
    assert 'without "soft"' in warning
    with pytest.raises(MistakeError, match=r"multicast\.algorithm: the router must take part"):
        read({}, multicast={"algorithm": 129})


def test_the_key_for_multicast_in_fib_is_read_as_the_table():
    algorithm = {"dataplanes": ["ip", "soft"]}
    as_key = read(algorithm, fib={"multicast_algorithm": 128})
    assert as_key == read(algorithm, multicast={"algorithm": 128})
