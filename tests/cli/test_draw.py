import json
import math
import random
import subprocess
from itertools import combinations, permutations
from pathlib import Path
from xml.etree import ElementTree

import pytest
from playwright.sync_api import expect, sync_playwright

from frr_flexalgo.cli.draw.survey import Survey
from frr_flexalgo.compute.queries import Queries
from frr_flexalgo.model.results import QueryError
from frr_flexalgo.model.topology import Dataplane
from tests.networks import Net, random_network
from tests.tools import tool

ROOT = Path(__file__).parents[2]
EXAMPLE = ROOT / "examples/network.toml"
HOSTILE = ["</script><script>alert(1)</script>", '"];x[a="\\N&lt;$data', "<img src=x>\x1b\u202e]]>"]


@pytest.fixture(scope="module")
def browser():
    chromium = tool("chromium")
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=chromium, args=["--disable-gpu"])


@pytest.fixture
def opened(browser, cli, tmp_path):
    """Draws a page and opens it. Any request, dialog or complaint fails the test."""
    file, seen = tmp_path / "page.html", []
    page = browser.new_page(viewport={"width": 1600, "height": 950})
    page.on("request", lambda request: seen.append(request.url))
    for event in ("console", "pageerror", "dialog"):
        page.on(event, lambda what: seen.append(what))

    def load(topology, *options):
        assert cli("draw", "--topology", topology, "-o", file, *options).returncode == 0
        page.goto(file.as_uri())
        return page

    yield load
    page.close()
    assert seen == [file.as_uri()]


def click(page, name):
    page.locator(".router", has=page.get_by_text(name, exact=True)).locator("circle").click()


def hops(page):
    return page.locator("#hops td:first-child").all_text_contents()


def large_network():
    """150 routers on a plane, each linked to its nearest forerunners."""
    rng = random.Random(1)
    spots = {f"pop{n:03}": (rng.random() * 1.5, rng.random()) for n in range(150)}
    net, names = Net(" ".join(spots), metric="delay", exclude=["red"]), list(spots)
    for count, name in enumerate(names):
        distance = {other: math.dist(spots[name], spots[other]) for other in names[:count]}
        for other in sorted(distance, key=distance.get)[:2]:
            colours = ["red"] if rng.random() < 0.06 else []
            net.link(name, other, delay_us=round(distance[other] * 9000), affinity=colours)
    return net


def odd_network():
    net = Net("a b c d e f", exclude=["red"]).link("a", "b", affinity=["red"]).link("a", "b")
    net.lan("x", "b c d").link("a", "c", affinity=["red"], back={"affinity": []})
    net.link("d", "e", area=1).link("e", "f", area=1)
    net.setting("d")["definition"] = {"exclude": ["red"]}
    net.setting("f")["dataplanes"] = []
    return net


def hostile_network():
    net = Net("a b c").chain("a b c")
    text = json.dumps(net)
    for plain, name in zip("abc", HOSTILE, strict=True):
        text = text.replace(f'"{plain}"', json.dumps(name))
    return text


def test_two_clicks_show_the_path_in_each_algorithm(opened):
    page = opened(EXAMPLE)
    click(page, "paris")
    expect(page.locator(".link.on")).to_have_count(5)
    click(page, "vienna")
    assert hops(page) == ["paris", "frankfurt", "vienna"]
    expect(page.locator("#map .rule")).to_have_count(0)
    page.select_option("#algorithm", "129")
    assert hops(page) == ["paris", "milan", "venice", "vienna"]
    expect(page.locator(".link.on")).to_have_count(3)
    expect(page.locator("#map .rule")).to_have_text(["exclude", "exclude"])


def test_150_routers_do_not_overlap_and_can_be_moved_and_zoomed(opened, saved):
    net = large_network()
    page = opened(saved(net), "--from", "pop007", "--to", "pop149")
    path = net.queries().path(128, "pop149", source="pop007", dataplane=Dataplane.IP)
    assert hops(page) == [hop.router for hop in path.hops]

    def boxes():
        return page.locator(".router").evaluate_all(
            "all => all.map(node => node.getBoundingClientRect().toJSON())"
        )

    fitted = boxes()
    assert min(box["width"] for box in fitted) > 30
    for a, b in combinations(fitted, 2):
        assert abs(a["x"] - b["x"]) > a["width"] or abs(a["y"] - b["y"]) > 0.8 * a["height"]
    page.mouse.move(900, 500)
    page.mouse.down()
    page.mouse.move(1000, 500)
    page.mouse.up()
    assert boxes()[0]["x"] == pytest.approx(fitted[0]["x"] + 100, abs=1)
    page.mouse.wheel(0, -400)
    page.click("#clear")
    assert boxes()[0]["width"] > 1.5 * fitted[0]["width"]
    page.click("#fit")
    assert boxes()[0]["x"] == pytest.approx(fitted[0]["x"], abs=1)


def test_segments_parallel_links_one_way_pruning_and_areas_show(opened, saved):
    page = opened(saved(odd_network()), "--from", "a", "--to", "d")
    assert page.locator(".link.on title").all_text_contents() == [
        "a (to-b-2) - b (to-a-2), 0.0.0.0",
        "b (on-x) - x, 0.0.0.0",
        "d (on-x) - x, 0.0.0.0",
    ]
    expect(page.locator(".link:has(.arrow)")).to_contain_text("pruned from a by exclude")
    expect(page.locator(".idle text")).to_have_text(["f"])
    page.select_option("#to", label="e")
    expect(page.locator("#outcome")).to_have_text("No path from a to e within one area.")
    page.select_option("#from", label="d")
    assert hops(page) == ["d", "e"]


def test_hostnames_stay_text_in_the_page(opened, saved):
    page = opened(saved(hostile_network()), "--from", HOSTILE[0], "--to", HOSTILE[2])
    assert hops(page) == [*HOSTILE[:2], "<img src=x>\\x1b\\u202e]]>"]
    assert (page.locator("script").count(), page.locator("img").count()) == (2, 0)


def test_hostnames_stay_text_in_svg_and_through_graphviz(cli, saved):
    def drawn(form):
        return cli("draw", "--topology", saved(hostile_network()), "--format", form).stdout

    command = [tool("dot", "graphviz"), "-Tsvg"]
    laid_out = subprocess.run(command, input=drawn("dot"), text=True, capture_output=True)
    for picture in (drawn("svg"), laid_out.stdout):
        words = set(ElementTree.fromstring(picture).itertext())
        assert words >= {*HOSTILE[:2], "<img src=x>\\x1b\\u202e]]>"}


@pytest.mark.parametrize("seed", range(40))
def test_every_drawn_path_is_the_computed_one_and_takes_no_pruned_direction(seed):
    analysis = random_network(seed).analysis()
    survey = Survey(analysis, Dataplane.IP)
    for start, end in permutations([n.name for n in survey.nodes if not n.segment], 2):
        drawing = survey.drawing(128, start, end, every_root=False)
        try:
            wanted = Queries(analysis).path(128, end, source=start, dataplane=Dataplane.IP).hops[1:]
        except QueryError:
            wanted = ()
        steps = list(reversed(drawing.steps().items()))
        assert [(drawing.nodes[n].name, s.cost) for n, s in steps] == [
            (hop.router, hop.cost) for hop in wanted
        ]
        for node, step in steps:
            at = step.parent
            for link in step.links:
                assert at not in [cut.sender for cut in drawing.chosen.cuts.get(link, ())]
                (at,) = set(drawing.links[link].ends) - {at}
            assert at == node


def test_json_names_the_pruned_directions(cli):
    data = json.loads(cli("draw", "--topology", EXAMPLE, "--json").stdout)
    pruned = data["algorithms"][1]["pruned"]
    assert sorted((data["nodes"][cut["sender"]]["name"], cut["rule"]) for cut in pruned) == [
        (name, "exclude") for name in ("frankfurt", "paris", "vienna", "zurich")
    ]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (["--from", "paris"], "needs both --from and --to"),
        (["--root", "paris", "--to", "milan"], "not both"),
        (["--root", "pariss"], 'did you mean "paris"'),
        (["--algorithm", "200"], "no algorithm 200; it has: 128, 129"),
        (["-o", EXAMPLE / "x.svg"], "cannot write the file"),
    ],
)
def test_bad_input_gets_one_line(cli, options, message):
    done = cli("draw", "--topology", EXAMPLE, *options)
    assert (done.returncode, done.stdout, done.stderr.count("\n")) == (2, "", 1)
    assert message in done.stderr


@pytest.mark.parametrize("names", ["a", "a b"])
def test_routers_without_links_or_algorithms_are_drawn(opened, saved, names):
    page = opened(saved({"routers": [{"name": name} for name in names.split()]}))
    click(page, "a")
    expect(page.locator("#outcome")).to_have_text("There are no paths without an algorithm.")
