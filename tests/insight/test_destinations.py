"""The commands on default routes, externals, offered exits, and other areas and levels."""

import json

import pytest

from tests.networks import Net

INTERNET, CUSTOMER, SERVER = "8.8.8.8", "100.64.1.1", "192.0.2.1"


@pytest.fixture
def ask(cli, saved):
    def run(net, *arguments, status=0, as_json=True):
        done = cli(*arguments, "--topology", saved(net), *(["--json"] if as_json else []))
        assert done.returncode == status, done.stderr
        return json.loads(done.stdout) if as_json and status < 2 else done.stdout + done.stderr

    return run


@pytest.fixture
def way(ask):
    """The routers that a packet visits, and what is said to become of it."""

    def follow(net, address, dscp="ef", start="a"):
        found = ask(net, "explain", "--from", start, "--to", address, "--dscp", dscp)
        end = "delivered" if found["delivered"] else "lost" if found["known"] else "unknown"
        return " ".join([*(leg["router"] for leg in found["path"]), end])

    return follow


def isp(**keys):
    """The IGP takes a's red link to z, which has the default route. y has a customer in BGP."""
    net = Net("a c y z", metric="delay", exclude=["red"]).steer(["ef"], **keys)
    net.link("a", "z", delay_us=20, affinity=["red"]).link("a", "c", delay_us=3)
    net.link("c", "z", delay_us=3, metric=100).link("c", "y", delay_us=3)
    net.prefix("z", "0.0.0.0/0", 0, external=2, metric=1)
    net.setting("y")["steer"]["to"] = ["100.64.0.0/10"]
    net.router("y")["exits"] = ["100.64.1.0/24"]
    return net


def two_areas(**area):
    """a is in area 1, with the ABRs b and c. The IGP takes b to z, and the lowest delay m and b."""
    net = Net("a m b c z", metric="delay").steer(["ef"]).prefix("z", "192.0.2.0/24", 0)
    net.link("a", "b", delay_us=50, area=1).chain("a m b", delay_us=1, area=1)
    net.link("a", "c", delay_us=1, area=1, metric=15).chain("b z c", delay_us=1)
    net.setting("z")["definition"] = {"metric": "delay"}
    net["areas"] = [{"id": 1, **area}]
    return net


def two_levels():
    """The same in IS-IS, where z is in level 1 of another area, behind y."""
    net = Net("a m b c y z", metric="delay").steer(["ef"]).prefix("z", "192.0.2.0/24", 0)
    net.link("a", "b", delay_us=50).chain("a m b", delay_us=1).link("y", "z", delay_us=1)
    net.link("a", "c", delay_us=1, metric=15).chain("b y c", delay_us=1, level=2)
    for router, level, area in zip(net["routers"], "11bbb1", "wwwwee", strict=True):
        router.update(level=level.replace("b", "1-2"), area=area)
        router["algorithms"][0]["definition"] = {"metric": "delay"}
    return net.prefix("a", "198.51.100.0/24", 0)


def test_a_prefix_of_bgp_goes_to_its_exit_and_not_to_the_default_routes(way, ask):
    assert way(isp(), CUSTOMER) == "a c y delivered"
    assert way(isp(), CUSTOMER, "0") == "a unknown"
    assert way(isp(), INTERNET) == "a c z unknown"
    assert way(isp(), INTERNET, "0") == "a z unknown"
    found = ask(isp(), "explain", "--algorithm", 128, "--from", "a", "--to", CUSTOMER)
    assert (found["path"][-1]["router"], found["igp_path"], found["cause"]) == ("y", [], None)


def test_externals_are_chosen_by_type_and_metric_and_go_to_their_forwarding_address(way):
    net = isp().prefix("y", "192.0.2.0/24", 0, external=2, metric=5)
    assert way(net, SERVER) == "a c y delivered"
    net.prefix("c", "10.0.0.0/24", 0).router("y")["prefixes"][0]["forwarding_address"] = "10.0.0.9"
    assert way(net, SERVER) == "a c delivered"
    net.router("y")["prefixes"].clear()
    net.prefix("c", "192.0.2.0/24", 0, external=1, metric=500)
    assert way(net.prefix("z", "192.0.2.0/24", 0, external=1), SERVER, "0") == "a z delivered"


@pytest.mark.parametrize(
    "area", [{}, {"type": "stub"}, {"type": "stub", "summaries": False}, {"type": "nssa"}], ids=str
)
def test_a_packet_is_steered_in_each_area_through_the_abr_that_the_igp_takes(way, ask, area):
    net = two_areas(**area)
    assert way(net, SERVER) == "a m b z delivered"
    assert way(net, SERVER, "0") == "a b z delivered"
    assert way(ask(net, "export"), SERVER) == "a m b z delivered"


def test_a_failure_beyond_the_abr_moves_its_summary(ask):
    net = two_areas().link("b", "c", delay_us=1, metric=50)
    (change,) = ask(net, "what-if", "--from", "a", "--fail-link", "b:to-z")["changes"]
    hops = [change[side]["next_hops"][0]["neighbor"] for side in ("before", "after")]
    assert (change["prefix"], hops) == ("192.0.2.0/24", ["m", "c"])


def test_a_failure_in_an_abrs_view_moves_the_summaries_that_the_view_explains(ask):
    net = two_areas() | {"partial": True}
    for abr in net["routers"][2:4]:
        entry = {"prefix": "192.0.2.0/24", "algorithm": 0, "metric": 10, "carried_into": 1}
        abr["prefixes"].append(entry)
    (change,) = ask(net, "what-if", "--from", "a", "--fail-link", "b:to-z")["changes"]
    assert change["after"]["next_hops"][0]["neighbor"] == "c"


def test_the_external_of_an_nssa_is_reached_from_the_backbone(way):
    net = two_areas(type="nssa").prefix("a", "203.0.113.0/24", 0, external=2)
    assert way(net, "203.0.113.1", start="z") == "z b m a delivered"


def test_an_offered_exit_is_passed_on_by_abrs_that_have_its_block(way):
    net = two_areas()
    for name in "zbc":
        net.setting(name)["steer"]["to"] = ["100.64.0.0/10"]
    net.router("z")["exits"] = ["100.64.1.0/24"]
    assert way(net, CUSTOMER) == "a m b z delivered"


def test_the_attached_bit_leads_out_of_level_1_and_level_2_into_the_next(way, ask):
    assert way(two_levels(), SERVER) == "a m b y z delivered"
    assert way(two_levels(), SERVER, "0") == "a b y z delivered"
    assert way(two_levels(), INTERNET) == "a m b lost"
    path = ask(two_levels(), "path", "--algorithm", 128, "--from", "y", "--to", SERVER)
    assert path["to"] == "z"


def test_the_answer_ends_at_the_border_of_what_is_known(way, ask):
    net = Net("a b", metric="delay").steer(["ef"]).link("a", "b", delay_us=1, level=1)
    for router in net["routers"]:
        router["level"] = 1
    net.router("b")["attached"] = True
    assert way(net, SERVER) == way(ask(net, "export"), SERVER) == "a b unknown"
    shown = ask(net, "explain", "--from", "a", "--to", SERVER, "--dscp", "ef", as_json=False)
    assert "reaches b, and its way from there is not known here" in shown
    assert "delivered" not in shown


@pytest.mark.parametrize("steers", [True, False])
def test_explain_follows_an_algorithm_to_an_ordinary_address(ask, steers):
    net = two_areas()
    for router in net["routers"] if not steers else ():
        del router["algorithms"][0]["steer"]
    options = "explain", "--algorithm", 128, "--from", "a", "--to", SERVER
    found = ask(net, *options)
    ways = ["".join(step["router"] for step in found[key]) for key in ("path", "igp_path")]
    assert (ways, found["cause"], found["dscp"]) == (["ambz", "abz"], None, 46 if steers else None)
    assert "does not reach" not in ask(net, *options, as_json=False)


def test_path_takes_the_ip_dataplane_where_no_router_has_the_soft_one(ask):
    hops = ask(isp(), "path", "--algorithm", 128, "--from", "a", "--to", "z")["hops"]
    assert [hop["router"] for hop in hops] == ["a", "c", "z"]
    options = "--algorithm", 128, "--from", "a", "--to", "z", "--dataplane", "soft"
    assert "soft dataplane" in ask(isp(), "path", *options, status=2)


@pytest.mark.parametrize(("no_path", "lost"), [("auto", True), ("fall-back", False)])
def test_what_if_knows_that_a_constraint_holds(ask, no_path, lost):
    net, failure = isp(no_path=no_path), ("what-if", "--from", "a", "--fail-link", "c:to-z")
    (change,) = ask(net, *failure)["changes"]
    assert (change["after"], change["falls_back"]["after"]) == (None, not lost)
    routes = ask(net, *failure, as_json=False).partition("PATH FROM")[0]
    assert routes.strip().endswith("LOST" if lost else "as the IGP")
    harm = {(f["router"], f["interface"]): f for f in ask(net, "what-if", "--sweep")["failures"]}
    assert harm["c", "to-z"]["lost"] == (2 if lost else 0)


def cut_off(**keys):
    """a's IGP takes the red link to z's default route. The only other way is to y's."""
    net = Net("a y z", metric="delay", exclude=["red"]).steer(["ef"], **keys)
    net.link("a", "z", delay_us=1, affinity=["red"]).chain("a y z", delay_us=1, metric=50)
    return net.prefix("y", "0.0.0.0/0", 0, external=1).prefix("z", "0.0.0.0/0", 0, external=1)


def test_verify_names_a_permitted_path_that_leads_only_through_another_exit(ask, way):
    (error,) = ask(cut_off(), "verify", status=1)["errors"]
    assert error["check"] == "dropped"
    assert "from a to prefixes such as 0.0.0.0/0, and is refused" in error["message"]
    assert 'another exit, which exit = "nearest"' in error["message"]
    assert way(cut_off(), INTERNET) == "a lost"
    net = cut_off()
    for router in net["routers"]:
        router["algorithms"][0]["steer"]["exit"] = "nearest"
    assert ask(net, "verify")["errors"] == []
    assert way(net, INTERNET) == "a y unknown"


@pytest.mark.parametrize("cause", ["fall-back", "a", "z", "loss", None])
def test_verify_warns_of_a_class_that_can_cross_an_excluded_link(ask, way, cause):
    net = isp() if cause is None else cut_off(no_path=cause if cause == "fall-back" else "auto")
    if cause in ("a", "z"):
        del net.setting(cause)["steer"]
    if cause == "loss":
        net.router("a")["loss_affinity"] = "red"
    warnings = [w for w in ask(net, "verify")["warnings"] if w["check"] == "crosses_excluded"]
    assert ["from a to" in w["message"] for w in warnings] == ([True] if cause else [])
    assert (way(net, INTERNET) == "a z unknown") == bool(cause)


def test_a_drawing_of_a_class_names_it(ask):
    net = isp()
    del net.setting("y")["steer"], net.router("y")["exits"]
    options = "--dscp", "ef", "--from", "a", "--to", "y", "--format", "dot"
    drawn = ask(net.algorithm(129), "draw", *options, as_json=False)
    assert "as DSCP ef takes it" in drawn
    assert "at y, where ef is not steered" in drawn
    assert [layer["id"] for layer in ask(net, "draw", "--dscp", "ef")["algorithms"]] == [128]


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        (
            {"exits": ["10.0.0.0/8"]},
            "exits[0]: 10.0.0.0/8 is in no block of this router's steer.to",
        ),
        ({"exits": [{"prefix": "::/0", "area": 3}]}, "exits[0].area: the router has no link in"),
        ({"attached": True}, "attached: this is for a router in IS-IS level 1"),
        ({"loss_affinity": "rde"}, 'loss_affinity: unknown name "rde"'),
        ({"exceptions": [{"prefix": "::/0", "to": "y"}]}, "exceptions[0].to: no such link"),
        ({"exceptions": [{"prefix": "::/0", "to": "c", "refuses": True}]}, "exceptions[0].refuses"),
    ],
)
def test_a_mistake_in_a_router_is_refused_with_its_place(ask, keys, message):
    net = isp()
    net.router("a").update(keys)
    assert f"routers[0].{message}" in ask(net, "verify", status=2)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"areas": [{"id": 1, "summaries": False}]}, "areas[0].summaries: this is for a stub"),
        ({"asbrs": [{"id": "0.0.0.1"}]}, "asbrs[0].id: a router of the file has this id"),
        (
            {"asbrs": [{"id": "9.9.9.9", "prefixes": [{"prefix": "::/0", "algorithm": 0}]}]},
            "asbrs[0].prefixes[0]: this needs algorithm = 0, and external",
        ),
    ],
)
def test_a_mistake_about_other_areas_is_refused_with_its_place(ask, keys, message):
    assert message in ask(isp() | keys, "verify", status=2)
