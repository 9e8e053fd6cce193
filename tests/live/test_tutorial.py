"""The commands of the tutorial and the task pages, run in one lab, print what the pages show.

Besides the `console` blocks, a page has three kinds of step:

- The `sh` blocks run in the lab's shell.
- A `toml` block that begins with `[igp]` replaces the sidecars' file. Every sidecar reloads it, or
  those that are named after `toml`.
- A comment like `<!-- From here on, the link from b to c takes 50 ms. -->` changes a wire. In later
  commands, the time of `--at` stands for the moment before that.
"""

import http.client
import re
import socket
import subprocess
from contextlib import suppress
from datetime import datetime
from functools import partial
from pathlib import Path

import pytest

from examples import tutorial
from frr_flexalgo.api import Client, QueryError
from lab.namespace import run, wait_for
from tests.live.checks import eventually
from tests.pages import OFFLINE, PAGES, ROOT, examples_in, examples_in_block

ORDER = (
    *("first-network", "gain", "roll-out", "ports", "trace", "firewalls", "troubleshooting"),
    *("protection", "maintenance", "avoiding-links", "voice", "history"),
)
STEP = re.compile(
    r"```(?P<language>sh|console|toml)(?P<routers>[ a-c]*)\n(?P<block>.*?)```"
    r"|<!-- From here on, the link from (?P<near>\w) to (?P<far>\w) takes (?P<ms>\d+) ms\. -->",
    re.DOTALL,
)
MEASURED = re.compile(r"(?<![\d.])(\d+\.\d+(?!\.?\d)|\d{4,5}\b)|(?<=\.\d\d) +\d+$", re.MULTILINE)
"""A time in milliseconds, a delay in microseconds, or the percentage that ends a row of `gain`."""
NOISE = re.compile(r"(?<=  measured).*|\d+ (packets|bytes)|[\d-]{10} [\d:]{8}")
"""The columns of `links` that one late probe can change at will, counters, and times of day."""


def as_shown(printed, shown):
    """The words printed, with the page's figure in place of each one that is near it."""
    figures = (found[0] for found in MEASURED.finditer(NOISE.sub("", shown)))

    def rounded(found):
        figure = next(figures, "0")
        return figure if 0.7 * float(figure) < float(found[0]) < 1.9 * float(figure) else found[0]

    return MEASURED.sub(rounded, NOISE.sub("", printed)).split()


def has_measured(router):
    with suppress(QueryError), Client(tutorial.api_of(router)) as client:
        return [link.source for link in client.links()] == ["measured", "measured"]


class Reader:
    """Follows pages in the tutorial's lab, as a user would."""

    def __init__(self, lab, environment):
        self.lab, self.checked, self.before_change = lab, 0, None
        # Linux shares busy cores among process sessions, so each command gets one, as in the lab.
        self.options = {"cwd": lab.directory, "env": environment, "start_new_session": True}
        self.shell = partial(subprocess.run, text=True, timeout=90, **self.options)

    def follow(self, name):
        for step in STEP.finditer((ROOT / f"docs/{name}.md").read_text()):
            if step["ms"]:
                self.change_delay(step["near"], step["far"], 1000 * int(step["ms"]))
            elif step["language"] == "console":
                for example in examples_in_block(step["block"]):
                    if example.prompt != OFFLINE:
                        self.check(example)
            elif step["language"] == "sh":
                self.shell(["bash", "-ec", step["block"]], check=True)
            elif step["block"].startswith("[igp]"):
                self.reload(step["block"], step["routers"].split() or self.lab.routers)

    def reload(self, text, names):
        (self.lab.directory / "lab.toml").write_text(text)
        for name in names:
            with Client(tutorial.api_of(self.lab[name])) as client:
                client.reload()

    def change_delay(self, near, far, delay_us):
        def is_advertised():
            with Client(tutorial.api_of(self.lab[near])) as client:
                delays_us = {link.neighbor: link.delay_us for link in client.links()}
            return delay_us <= delays_us[far] < 2 * delay_us

        self.before_change = datetime.now().astimezone().isoformat()
        assert self.output(f"delay {near} {near} 5").startswith("usage: delay")
        assert self.output(f"delay {near} {far} {delay_us / 1000}") == ""
        wait_for(is_advertised, "the new delay")

    def check(self, example):
        prompt, command, shown = example
        if prompt != "lab#":
            command = f"on {prompt.removesuffix('#')} {command}"
        command = re.sub(r"--at \S+", f"--at {self.before_change}", command)
        if command.endswith(" links"):
            # Polling with the command itself would take the cores from the sidecars.
            wait_for(lambda: all(map(has_measured, self.lab)), "every link's delay", 90)
        if "--serve" in command:
            assert self.serve(command) == shown
        else:
            expected = as_shown(shown, shown)
            eventually(lambda: as_shown(self.output(command), shown), expected, timeout_s=90)
        self.checked += 1

    def output(self, command):
        done = self.shell(["bash", "-c", command], capture_output=True)
        return done.stdout + done.stderr

    def serve(self, command):
        """Serve the map in a namespace, where its port is free, and return what that prints."""
        desk = self.lab.add_outsider("desk")
        words = ["ip", "netns", "exec", desk.namespace, "bash", "-c", f"exec {command}"]
        with subprocess.Popen(words, stdout=subprocess.PIPE, text=True, **self.options) as server:
            try:
                printed = server.stdout.readline()
                port = int(re.search(r"localhost:(\d+)", printed)[1])
                browser = http.client.HTTPConnection("localhost", port)
                with desk.socket(socket.AF_INET, socket.SOCK_STREAM) as browser.sock:
                    browser.sock.settimeout(60)
                    browser.sock.connect(("127.0.0.1", port))
                    browser.request("GET", "/")
                    assert b"<svg" in browser.getresponse().read()
            finally:
                server.terminate()
        return printed


def test_a_figure_may_differ_a_little_from_the_page_but_no_word_or_address():
    shown = "c  10.255.0.3  ef  40.09  5121  12 packets  29.93  75\n"
    expected = as_shown(shown, shown)
    assert as_shown("c 10.255.0.3 ef 40.31 5230 7 packets 29.61 74\n", shown) == expected
    for right, wrong in (("40.09", "10.16"), ("0.3", "0.4"), ("ef", "cs0"), ("75", "0")):
        assert as_shown(shown.replace(right, wrong), shown) != expected


@pytest.mark.live
@pytest.mark.slow
def test_the_tutorial_and_the_tasks_lead_from_plain_routers_to_what_their_pages_show():
    with tutorial.plain_lab() as (lab, environment):
        reader = Reader(lab, environment)
        for name in ORDER:
            reader.follow(name)
        prompts = [example.prompt for page in PAGES for example in examples_in(page)]
        assert reader.checked == len(prompts) - prompts.count(OFFLINE) > 0, "add the page to ORDER"
        for router in lab:
            assert "Traceback" not in (lab.directory / f"{router.name}.log").read_text()
        processes = [pid for r in lab for pid in run("ip", "netns", "pids", r.namespace).split()]
    eventually(lambda: [pid for pid in processes if Path("/proc", pid, "ns/net").exists()], [])
