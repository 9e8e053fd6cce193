"""Debian's Chromium, and `draw --serve`, for the tests of the map."""

import json
import re
import signal
from contextlib import contextmanager
from pathlib import Path

from playwright.sync_api import expect, sync_playwright

from lab import forks
from lab.namespace import wait_for
from tests.networks import Net
from tests.tools import tool

EXAMPLE = Path(__file__).parents[1] / "examples/network.toml"
HOSTILE = ["</script><script>alert(1)</script>", '"];x[a="\\N&lt;$data', "<img src=x>\x1b\u202e]]>"]
LAPTOP = {"viewport": {"width": 1366, "height": 740}}
PHONE = {"viewport": {"width": 390, "height": 780}, "is_mobile": True, "has_touch": True}

expect.set_options(timeout=45_000)


def hostile_network():
    text = json.dumps(Net("a b c").chain("a b c"))
    for plain, name in zip("abc", HOSTILE, strict=True):
        text = text.replace(f'"{plain}"', json.dumps(name))
    return text


@contextmanager
def chromium():
    path = tool("chromium")
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=path, args=["--disable-gpu"])


@contextmanager
def watched_page(browser, origin, device=LAPTOP):
    """A page in which a request to elsewhere, a dialog or a complaint fails the test."""
    page, seen = browser.new_page(**device), []
    page.on("request", lambda r: r.url.startswith(origin) or seen.append(r.url))
    page.on("console", lambda line: "net::ERR_" in line.text or seen.append(line.text))
    for event in ("pageerror", "dialog"):
        page.on(event, lambda what: seen.append(what))
    yield page
    page.close()
    assert seen == []


@contextmanager
def served(directory, *options):
    """The address of `draw --serve`, which must end cleanly and without a traceback."""
    log = directory / "serve.log"
    log.write_text("")
    process = forks.Fork([*forks.CLI, "draw", "--serve", "--port", "0", *options], None, log, log)
    try:
        yield wait_for(lambda: re.search(r"http://\S+/", log.read_text()), "the map's address")[0]
    finally:
        process.send_signal(signal.SIGTERM)
        status = process.wait(30)
        print(log.read_text())
    assert (status, "Traceback" in log.read_text()) == (0, False)


def hops(page, way="ours"):
    return page.locator(f"#hops-{way} td:first-child")


def router(page, name):
    return page.get_by_role("button", name=f"Router {name}", exact=True)
