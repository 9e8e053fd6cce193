"""The commands give a release's answers and exit statuses for the same files."""

import shlex
from pathlib import Path

import pytest

from tests.releases import cases
from tests.releases.builds import CURRENT
from tests.releases.captures import CAPTURES
from tests.releases.compare import assert_none, differences
from tests.releases.samples import read_document

pytestmark = pytest.mark.xdist_group("releases")


@pytest.fixture(scope="module")
def answers(release, inputs, opened):
    """The release's outcome for each command line that it knows."""
    lines = cases.CHOSEN + cases.BAD_INPUT
    for path in opened["topology"]:
        first, *_, last = read_document(Path(path))["routers"]
        lines += cases.queries(f"--topology {shlex.quote(path)}", first["name"], last["name"])
    for name, (_, start, end) in CAPTURES.items():
        lines += [f"decode {name} --json", *cases.queries(f"--pcap {name}", start, end)]
    outcomes = release.ask("commands.run", lines, inputs)
    return {line: outcome for line, outcome in outcomes.items() if outcome is not None}


def test_every_answer_and_exit_status_is_the_releases(answers, inputs):
    current = CURRENT.ask("commands.run", list(answers), inputs)
    # Release 0.1.0's what-if missed the routes of Segment Routing. Its IP routes must stay.
    for line, outcome in current.items():
        if line.startswith("what-if --fail-router") and "segment-routing" in line:
            (shown,) = outcome["json"]
            shown["changes"] = [c for c in shown["changes"] if c["dataplane"] == "ip"]
    assert_none(differences(answers, current))


def test_every_command_of_the_release_has_a_case_that_succeeds_or_runs_in_a_lab(answers, offered):
    succeeded = [line for line, outcome in answers.items() if outcome["status"] == 0]
    covered = {line.split()[0] for line in succeeded + cases.LIVE}
    assert offered["commands"]["commands"].keys() - covered == set(), "add to cases.py"


def test_the_chosen_cases_get_an_answer_and_bad_input_gets_none(release, answers):
    for line in cases.CHOSEN + cases.BAD_INPUT:
        if release.is_last_release or line in answers:
            outcome = answers[line]
            refused = outcome["status"] != 0 and not outcome["prints"]
            assert refused == (line in cases.BAD_INPUT), line


def test_the_samples_give_every_kind_of_route(answers):
    routes = [
        route
        for line, outcome in answers.items()
        if line.startswith("routes") and outcome.get("json")
        for route in outcome["json"][0]["routes"]
    ]
    assert {route.get("type") for route in routes} >= {"inter-area", "external-1", "external-2"}
    assert {route.get("protection") for route in routes} >= {"ecmp", "node", "link", "remote"}
    assert any("label" in hop for route in routes for hop in route["next_hops"])
    for name in ("isis.pcap", "ospf.pcap"):
        assert answers[f"routes --pcap {name} --json"]["json"][0]["routes"]
