"""The map's page in Chromium, as a file and from `draw --serve`."""

import json
import math
import random
import socket
from contextlib import ExitStack, closing
from dataclasses import replace
from http.client import HTTPConnection
from itertools import combinations
from urllib.parse import urlsplit

import pytest
from playwright.sync_api import expect

from frr_flexalgo.history.writer import Moment
from frr_flexalgo.model.events import Event
from tests.api.conftest import Server
from tests.browser import (
    EXAMPLE,
    HOSTILE,
    LAPTOP,
    PHONE,
    chromium,
    hops,
    hostile_network,
    router,
    served,
    watched_page,
)
from tests.history.test_file import START, topology, write
from tests.insight.test_destinations import two_areas
from tests.networks import Net


@pytest.fixture(scope="module")
def browser():
    with chromium() as launched:
        yield launched


@pytest.fixture
def opened(browser, cli, tmp_path):
    """Draws a page and opens it."""
    file = tmp_path / "page.html"

    def load(network, *options, device=LAPTOP):
        done = cli("draw", "--topology", network, "-o", file, *options)
        assert done.returncode == 0, done.stderr
        page = pages.enter_context(watched_page(browser, file.as_uri(), device))
        page.goto(file.as_uri())
        return page

    with ExitStack() as pages:
        yield load


def rows(page, selector):
    return [" ".join(row.split()) for row in page.locator(f"{selector} tr").all_inner_texts()]


def boxes(page, selector):
    return page.locator(selector).evaluate_all(
        "all => all.map(one => one.getBoundingClientRect().toJSON())"
    )


def long_name(number):
    return f"backbone-router-europe-{number:03}.network.example.net"


def large_network():
    """100 routers on a plane, each linked to its nearest forerunners."""
    rng = random.Random(1)
    spots = {long_name(n): (rng.random() * 1.5, rng.random()) for n in range(100)}
    net, names = Net(" ".join(spots), metric="delay"), list(spots)
    for count, name in enumerate(names):
        distance = {other: math.dist(spots[name], spots[other]) for other in names[:count]}
        for other in sorted(distance, key=distance.get)[:2]:
            net.link(name, other, delay_us=round(distance[other] * 9000))
    return net


def test_two_clicks_show_a_path_beside_the_igps_and_the_address_holds_the_view(opened):
    page = opened(EXAMPLE)
    router(page, "paris").click()
    assert rows(page, "#destinations")[1:3] == [
        "venice 5.5 ms 5.5–20.5 ms 15 ms",  # noqa: RUF001
        "vienna 5.5 ms 18 ms 12.5 ms",
    ]
    router(page, "vienna").click()
    expect(hops(page)).to_have_text(["paris", "frankfurt", "vienna"])
    expect(hops(page, "igp")).to_have_text(["paris", "zurich", "vienna"])
    expect(page.locator("#outcome")).to_have_text("12.5 ms quicker than the IGP.")
    page.select_option("#view", label="Algorithm 129")
    page.click("#in")
    page.reload()
    expect(hops(page)).to_have_text(["paris", "milan", "venice", "vienna"])
    assert [page.locator(f".link.{kind}").count() for kind in ("on", "by-igp", "closed")] == [
        3,
        2,
        2,
    ]
    assert page.evaluate("map.camera.zoom") == 1.6
    page.go_back()
    expect(page.locator("#view option:checked")).to_have_text("Algorithm 128")
    expect(hops(page)).to_have_text(["paris", "frankfurt", "vienna"])
    assert page.evaluate("map.camera.zoom") == 1
    page.evaluate("location.hash = 'from=nowhere&zoom=x&values=constructor&at=never'")
    expect(page.locator("#notice")).to_have_text("The network has no router nowhere.")


def test_equal_cost_paths_all_show_and_the_first_is_that_of_explain(opened, saved, cli):
    net = Net("a b c z").chain("a b z", delay_us=150).chain("a c z", delay_us=11_500)
    options = "--algorithm", "128", "--from", "a", "--to", "z"
    page = opened(saved(net), *options)
    path = json.loads(cli("explain", "--topology", saved(net), *options, "--json").stdout)["path"]
    expect(hops(page)).to_have_text([step["router"] for step in path])
    expect(page.locator(".card.ours")).to_contain_text("0.3–23 ms2 hops, cost 20, 2 equal paths")  # noqa: RUF001
    assert (page.locator(".link.on").count(), page.locator(".link.branch").count()) == (4, 2)
    assert len(rows(page, "#branches-ours")) == 3


def test_a_class_is_named_crosses_areas_and_says_where_it_is_not_steered(opened, saved):
    net = two_areas()
    del net.setting("c")["steer"]
    page = opened(saved(net), "--dscp", "ef", "--from", "a", "--to", "z")
    expect(page.locator("#view option:checked")).to_have_text("DSCP ef in algorithm 128")
    expect(hops(page)).to_have_text(["a", "m", "b", "z"])
    expect(hops(page, "igp")).to_have_text(["a", "b", "z"])
    expect(page.locator("code")).to_contain_text("explain --dscp ef --from a --to 192.0.2.0")
    page.select_option("#from", label="c")
    expect(page.locator("#outcome")).to_contain_text("Not steered at c: it does not steer ef.")
    expect(page.locator(".idle")).to_have_count(1)
    page.select_option("#view", label="Algorithm 128")
    expect(page.locator(".idle")).to_have_count(0)


def test_no_path_has_a_reason_and_segments_and_one_way_pruning_show(opened, saved):
    net = Net("a b c d e f", exclude=["red"]).link("a", "b", affinity=["red"]).link("a", "b")
    net.lan("x", "b c d").link("d", "e", affinity=["red"], back={"affinity": []}).link("d", "f")
    net.setting("f")["dataplanes"] = []
    page = opened(saved(net), "--from", "a", "--to", "d")
    assert page.locator(".link.on").evaluate_all("all => all.map(x => x.dataset.key)") == [
        "link a~b~2",
        "link b~x~1",
        "link d~x~1",
    ]
    expect(page.locator(".arrow:not([d=''])")).to_have_count(1)
    page.select_option("#to", label="e")
    expect(page.locator("#outcome")).to_have_text(
        "No path: every path crosses a pruned link."
        "d → e, by exclude: it has affinity red; the definition has red"
    )
    page.click("#swap")
    expect(hops(page)).to_have_text(["e", "d", "b", "a"])
    page.select_option("#to", label="f")
    expect(page.locator("#outcome")).to_have_text("No path: f takes no part in the algorithm.")


def test_a_link_shows_both_directions_after_a_tap_anywhere_on_it(opened, saved):
    back = {"metric": 7, "delay_us": 2500, "affinity": ["red", "blue"]}
    values = {"delay_us": 900, "bandwidth": 10**10, "affinity": ["red"], "srlgs": [5]}
    page = opened(saved(Net("a b", exclude=["red"]).link("a", "b", back, **values)), device=PHONE)
    a, b = ((x["x"] + x["width"] / 2, x["y"] + x["height"] / 2) for x in boxes(page, ".router"))
    on_link = [[p + (q - p) * n / 100 for p, q in zip(a, b, strict=True)] for n in range(20, 80)]
    is_link = "all => all.every(([x, y]) => document.elementFromPoint(x, y).closest('.link'))"
    assert page.evaluate(is_link, on_link)
    page.touchscreen.tap(*on_link[0])
    expect(page.locator("#detail table")).to_be_in_viewport(ratio=1)
    assert rows(page, "#detail") == [
        "From a From b",
        "Interface to-b to-a",
        "IGP metric 10 7",
        "Delay 0.9 ms 2.5 ms",
        "Bandwidth 10 Gbit/s 10 Gbit/s",
        "Affinity red red, blue",
        "SRLGs 5 5",
    ]
    expect(page.locator("#detail")).to_contain_text("Pruned from b by exclude")


def test_keys_alone_choose_routers_and_links(opened, saved):
    page = opened(saved(Net("a b c").chain("a b c")))
    onward = "ArrowRight" if boxes(page, ".router")[0]["x"] < 400 else "ArrowLeft"
    page.focus("#clear")
    for key in ("Tab", "Tab", onward, "Enter"):
        page.keyboard.press(key)
    expect(page.locator("#detail h2")).to_have_text("b – c")  # noqa: RUF001
    for key in ("Escape", "Tab", "Enter", onward, onward, "Space"):
        page.keyboard.press(key)
    expect(page.locator("#detail")).to_be_hidden()
    expect(hops(page)).to_have_text(["a", "b", "c"])


def test_100_long_names_are_readable_on_a_phone_and_fingers_zoom(opened, saved):
    ends = "--from", long_name(7), "--to", long_name(99)
    page = opened(saved(large_network()), *ends, device=PHONE)

    def readable_names():
        found = boxes(page, "#labels text")
        assert min(box["height"] for box in found) >= 12
        for a, b in combinations(found, 2):
            across = a["right"] <= b["left"] + 1 or b["right"] <= a["left"] + 1
            assert across or abs(a["y"] - b["y"]) >= 14
        names = page.locator("#labels .name").all_text_contents()
        assert len(set(names)) == len(names)
        return set(names)

    assert readable_names() >= set(hops(page).all_text_contents()) > {"…007", "…099"}
    assert page.evaluate("document.documentElement.scrollWidth") == 390
    page.tap("#fit")
    page.wait_for_function("() => map.places.every(({ x }) => x > 0 && x < 390)")
    readable_names()
    fingers = page.context.new_cdp_session(page)
    for kind, apart in (("Start", 20), ("Move", 40), ("Move", 80), ("End", None)):
        points = [{"x": 195 + side * apart, "y": 300} for side in (-1, 1) if apart]
        fingers.send("Input.dispatchTouchEvent", {"type": f"touch{kind}", "touchPoints": points})
    page.wait_for_function("() => location.hash.includes('zoom=4.00')")
    assert "link=" not in page.url
    page.set_viewport_size(LAPTOP["viewport"])
    page.tap("#fit")
    expect(page.locator("#labels .name").nth(95)).to_be_attached()
    readable_names()


def test_hostnames_stay_text_in_the_page(opened, saved):
    page = opened(saved(hostile_network()), "--from", HOSTILE[0], "--to", HOSTILE[2])
    page.reload()
    names = sorted(page.locator(".router title").all_text_contents())
    assert names == sorted([*HOSTILE[:2], "<img src=x>\\x1b\\u202e]]>"])
    hops(page).nth(1).locator("button").click()
    expect(page.locator("#detail h2")).to_contain_text(HOSTILE[1])
    assert (page.locator("script").count(), page.locator("img").count()) == (2, 0)


@pytest.mark.parametrize(
    ("names", "words"), [("a", "There is no other router"), ("a b", "The IGP reaches 0 of 1")]
)
def test_routers_without_links_or_algorithms_are_drawn(opened, saved, names, words):
    page = opened(saved({"routers": [{"name": name} for name in names.split()]}))
    router(page, "a").click()
    expect(page.locator("#answer")).to_contain_text(words)


def triangle(delay_us):
    net = Net("a c z", metric="delay").link("a", "z", delay_us=20_000).link("a", "c", delay_us=3000)
    return net.link("c", "z", delay_us=delay_us, back={"delay_us": 3000})


def test_a_served_file_is_followed_also_through_a_mistake_and_the_servers_end(browser, saved):
    file = saved(triangle(3000))
    with ExitStack() as server:
        url = server.enter_context(served(file.parent, "--topology", file, "--root", "a"))
        with watched_page(browser, url) as page:
            page.goto(url)
            router(page, "z").click()
            expect(hops(page)).to_have_text(["a", "c", "z"])
            places = boxes(page, ".router")
            saved("{")
            expect(page.locator("#notice")).to_contain_text("network.json")
            expect(hops(page)).to_have_text(["a", "c", "z"])
            saved(Net("a c z", metric="delay").chain("a z c", delay_us=1))
            expect(hops(page)).to_have_text(["a", "z"])
            expect(page.locator("#notice")).to_be_hidden()
            assert boxes(page, ".router")[1]["x"] == pytest.approx(places[1]["x"], abs=1)
            server.close()
            expect(page.locator("#notice")).to_contain_text("draw --serve does not answer")


def test_a_served_history_goes_back_and_shows_a_links_values(browser, tmp_path):
    file = tmp_path / "history.sqlite"
    rose = Event(START + 60.0004, "link", "the delay <b>rose</b>", "c", "z")
    first = Moment(START, [Event(START, "sidecar", "started")], topology(triangle(3000)))
    write(file, first, Moment(rose.time, [rose], topology(triangle(38_000))))
    options = "--history", file, "--at", "2026-12-30T03:07:00Z", "--from", "a", "--to", "z"
    with served(tmp_path, *options) as url, watched_page(browser, url) as page:
        page.goto(url)
        expect(hops(page)).to_have_text(["a", "c", "z"])
        expect(page.locator("#source")).to_contain_text("Past")
        hops(page).nth(2).locator("button").click()
        expect(page.get_by_role("img", name="Delay: 3 ms to 38 ms")).to_be_visible()
        page.get_by_text("the delay <b>rose</b>").click()
        expect(hops(page)).to_have_text(["a", "z"])
        page.click("#earlier")
        expect(hops(page)).to_have_text(["a", "c", "z"])
        page.fill("#time", "2020-01-01T00:00")
        expect(page.locator("#notice")).to_contain_text("the history begins at")


def test_a_sidecar_may_be_away_at_first_and_later(browser, tmp_path_factory):
    directory = tmp_path_factory.mktemp("api")
    file = directory / "history-api.sqlite"
    quick, slow = (triangle(delay_us).steer(["ef"]) for delay_us in (3000, 38_000))
    rose = Event(START + 60, "link", "the delay rose", "c", "z")
    write(file, Moment(START, [], topology(quick)), Moment(rose.time, [rose], topology(slow)))
    with (
        closing(Server(directory)) as sidecar,
        served(directory, "--api", sidecar.address, "--from", "a", "--to", "z") as url,
        watched_page(browser, url) as page,
    ):
        page.goto(url)
        expect(page.locator("#notice")).to_contain_text("cannot reach the sidecar")
        sidecar.history = lambda: file
        sidecar.status = replace(sidecar.status, problems=("<i>a problem",))
        sidecar.publish(quick)
        sidecar.start()
        expect(hops(page)).to_have_text(["a", "c", "z"])
        expect(page.locator("#source")).to_contain_text("Live")
        expect(page.locator("#problems li")).to_have_text(["<i>a problem"])
        hops(page).nth(2).locator("button").click()
        expect(page.get_by_role("img", name="Delay: 3 ms to 38 ms")).to_be_visible()
        sidecar.publish(slow)
        expect(hops(page)).to_have_text(["a", "z"])
        sidecar.stop()
        expect(page.locator("#notice")).to_contain_text("The map is as it was at")
        expect(hops(page)).to_have_text(["a", "z"])
        page.evaluate("location.hash += '&at=2026-12-30T03:07:00Z'")
        expect(hops(page)).to_have_text(["a", "c", "z"])
        expect(page.locator("#notice")).to_be_hidden()


def test_the_server_only_reads_and_only_under_its_own_name(tmp_path, cli):
    with served(tmp_path, "--api", f"unix:{tmp_path}/no.sock") as url:
        port = urlsplit(url).port

        def ask(path, host=f"localhost:{port}", method="GET"):
            with closing(HTTPConnection("127.0.0.1", port, timeout=30)) as connection:
                connection.request(method, path, headers={"Host": host})
                answer = connection.getresponse()
                return answer.status, answer.read().decode()

        assert "there is no such socket" in json.loads(ask("/status")[1])["trouble"]
        assert {ask("/", host)[0] for host in ("localhost:9", "127.0.0.1", "[::1]:80")} == {200}
        foreign = (f"example.net:{port}", "localhost.example.net", "127.0.0.1.example.net", "")
        assert {ask(path, host)[0] for host in foreign for path in ("/", "/atlas")} == {421}
        assert {ask("/atlas", method=method)[0] for method in ("POST", "PUT", "DELETE")} == {501}
        assert {ask(path)[0] for path in ("/atlas?at=nan", "/ways", "/link?link=x")} == {400}
        assert ask("/../page.py")[0] == 404
        with socket.socket() as beside:  # This would fail if the server had every address.
            beside.bind(("127.0.0.2", port))
        taken = cli("draw", "--serve", "--topology", EXAMPLE, "--port", port)
        assert (taken.returncode, "choose another --port" in taken.stderr) == (1, True)
