import signal

import pytest
from playwright.sync_api import expect

from lab.igp import Isis
from tests.browser import chromium, hops, served, watched_page
from tests.live.checks import eventually, expect_tables
from tests.networks import Net

pytestmark = pytest.mark.live


def test_a_sidecars_map_follows_changes_goes_back_and_outlasts_a_crash(build, tmp_path):
    net = Net("a b c", exclude=["red"]).chain("a b c").link("a", "c", affinity=["red"])
    lab = build(net.prefix_everywhere().steer(["ef"]), "frr10", Isis()).start()
    expect_tables(lab)

    def drawn():
        data = lab["a"].query("draw", "--from", "c", "--to", "a")

        def ends(link):
            return "".join(data["nodes"][end]["name"] for end in data["links"][link]["ends"])

        pruned = [(ends(cut["link"]), cut["rule"]) for cut in data["algorithms"][0]["pruned"]]
        return sorted(map(ends, data["highlighted"])), pruned

    # No route shows when the pruned link is up, and both of its ends have advertised its colour.
    eventually(drawn, (["ab", "bc"], [("ac", "exclude")] * 2))

    a, options = lab["a"], ("--algorithm", "128", "--from", "c", "--to", "a")
    with (
        served(tmp_path, "--api", a.api, *options) as url,
        chromium() as browser,
        watched_page(browser, url) as page,
    ):
        page.goto(url)
        expect(page.locator("#source")).to_contain_text("Live")
        expect(hops(page)).to_have_text(["c", "b", "a"])
        expect(hops(page, "igp")).to_have_text(["c", "a"])
        page.select_option("#view", label="DSCP ef in algorithm 128")
        expect(page.locator("code")).to_contain_text("--dscp ef")
        expect(hops(page)).to_have_text(["c", "b", "a"])
        page.select_option("#view", label="Algorithm 128")
        before = page.evaluate("new Date().toISOString()")

        lab["b"].ip("link set dev to-c down")
        expect(page.locator("#outcome")).to_contain_text("every path crosses a pruned link")
        expect(page.locator("#history")).to_contain_text("went down")
        page.evaluate("at => { location.hash += `&link=b~c~1&at=${at}`; }", before)
        expect(hops(page)).to_have_text(["c", "b", "a"])
        expect(page.get_by_role("img", name="IGP metric: 10 to 10")).to_be_visible()
        page.click("#close")
        page.click("#now")
        expect(page.locator("#outcome")).to_contain_text("No path")

        a.stop_sidecar(signal.SIGKILL)
        expect(page.locator("#notice")).to_contain_text("cannot reach the sidecar")
        expect(page.locator(".router")).to_have_count(3)
        page.go_back()  # The history answers from its file while the sidecar is away.
        expect(hops(page)).to_have_text(["c", "b", "a"])
        lab["b"].ip("link set dev to-c up")
        a.start_sidecar()
        page.click("#now")
        expect(page.locator("#source")).to_contain_text("Live")
        expect(hops(page)).to_have_text(["c", "b", "a"])
