"""Large files are read or refused within 1 GiB of memory."""

import json
import re
import subprocess
import sys

import pytest

from frr_flexalgo.config.document import FileError, read_document
from frr_flexalgo.config.topology_file import load_topology


def many(text, count, separator=","):
    return separator.join([text] * count)


def routers(*entries):
    return f'{{"routers": [{",".join(entries)}]}}'


def one_router(key, entries):
    return routers(f'{{"name": "a", "{key}": [{entries}]}}')


def affinities(count):
    return json.dumps({"affinities": dict.fromkeys(range(count), -1), "routers": []})


def areas(count, prefixes=0):
    links = [{"lan": "x", "area": number} for number in range(count)]
    listed = [{"prefix": "10.0.0.0/8", "algorithm": 128}] * prefixes
    return routers(json.dumps({"name": "a", "links": links, "prefixes": listed}))


REFUSED = {
    "bytes.json": (lambda: " " * (2**26 + 1), "more than 64 MiB"),
    "numbers.json": (lambda: f"[{many('1', 2_500_001)}]", "more than 2,500,000 values"),
    "lists.json": (lambda: f"[{many('[]', 750_000)}]", "more than 750,000 tables and lists"),
    "routers.json": (
        lambda: routers(many('{"name":"a"}', 50_001)),
        "more than 50,000 routers",
    ),
    "text.json": (lambda: routers(f'{{"name": "{"a" * 4097}"}}'), "routers[0].name: a text can"),
    "areas.json": (lambda: areas(2001), "more than 2,000 areas"),
    "copies.json": (lambda: areas(1000, 2000), "counting a router's in each area"),
    "tables.toml": (lambda: many("[[routers]]", 500_001, "\n"), "more than 500,000 tables"),
    "keys.toml": (lambda: many("a." * 30 + "a = 1", 1000, "\n"), "more than 500,000 tables"),
}


@pytest.mark.parametrize("name", REFUSED)
def test_a_file_beyond_a_limit_is_told_which(saved, name):
    content, message = REFUSED[name]
    with pytest.raises(FileError, match=re.escape(message)):
        load_topology(saved(content(), name))


MISTAKES = {
    "empty routers": (lambda: routers(many("{}", 10**6)), "more than 500,000 tables"),
    "wrong links": (lambda: one_router("links", many('{"x":1}', 499_000)), "links[0].x: unknown"),
    "wrong numbers": (
        lambda: one_router("links", f'{{"srlgs": [{many("-1", 2_400_000)}]}}'),
        "srlgs[0]: -1 is out of range",
    ),
    "wrong names": (lambda: affinities(10**6), "affinities.0: -1 is out of range"),
}


@pytest.mark.parametrize(
    ("command", "name"),
    [*(("check", name) for name in MISTAKES), ("routes --topology", "empty routers")],
)
def test_a_million_mistakes_get_one_line_within_1_gib(saved, command, name):
    content, message = MISTAKES[name]
    capped = ["prlimit", f"--as={2**30}", sys.executable, "-m", "frr_flexalgo"]
    words = [*capped, *command.split(), saved(content())]
    done = subprocess.run(words, capture_output=True, text=True, check=False)
    assert (done.returncode, done.stderr.count("\n")) == (2, 1)
    assert message in done.stderr


def test_the_export_of_10_000_routers_in_eight_algorithms_is_within_the_limits(saved):
    measured = {"max_delay_us": 2000, "average_delay_us": 1500, "variation_us": 30}
    link = {"to": "router-00000.example", "interface": "eth0", "metric": 10, "delay_us": 1000}
    link |= {"affinity": [1], "srlgs": [7], "bandwidth": 10**10, "measured": measured}
    router = {
        "name": "router-00000.example",
        "id": "0000.0000.0001",
        "algorithms": [{"id": 128, "dataplanes": ["ip", "soft"]}] * 8,
        "links": [link] * 8,
        "prefixes": [{"prefix": "2001:db8:128::1000/128", "algorithm": 128}] * 18,
    }
    text = json.dumps(router, indent=1).replace("\n", "\n  ")
    assert len(read_document(saved(routers(many(text, 10_000))))["routers"]) == 10_000
