"""Which of a running sidecar's problems `doctor` shows beside its own findings."""

from dataclasses import replace

import pytest

from frr_flexalgo.doctor.examine import from_sidecar
from frr_flexalgo.doctor.findings import (
    Finding,
    Fix,
    leak_finding,
    ordinary_finding,
    stanza_finding,
)
from frr_flexalgo.model.prefix import Prefix
from frr_flexalgo.model.problems import Code, Problem
from frr_flexalgo.model.results import Status

STANZA = stanza_finding("flexalgo1", ["is in no area"])
ORDINARY = ordinary_finding(Prefix.parse("10.0.0.1/32"), "the IGP runs on lo")
LEAK = leak_finding('"redistribute kernel"', Fix("vtysh", "no redistribute kernel"))


def status(*problems):
    return Status(
        version="0.1.0",
        protocol="ospfv2",
        attach="companion",
        synced=False,
        adjacency="down",
        router=None,
        router_id=None,
        companion_id=None,
        areas=(),
        algorithms=(),
        routes_wanted=0,
        routes_installed=0,
        problems=tuple(problem.text for problem in problems),
        problem_details=problems,
    )


def shown(status, *findings):
    return [finding.problem for finding in from_sidecar(status, findings)]


@pytest.mark.parametrize("text", ["no hello from the host on flexalgo1", "any other words"])
@pytest.mark.parametrize(
    ("finding", "code", "subject"),
    [
        (STANZA, Code.NO_HOST_HELLO, "flexalgo1"),
        (STANZA, Code.NOT_POINT_TO_POINT, "flexalgo1"),
        (ORDINARY, Code.PREFIX_IGNORED, "10.0.0.1/32"),
        (LEAK, Code.PREFIX_DAMPED, "192.0.2.0/24"),
    ],
)
def test_a_finding_hides_the_problems_it_explains_whatever_their_wording(
    finding, code, subject, text
):
    running = status(Problem(code.value, subject, text))
    assert (shown(running), shown(running, finding)) == ([text], [])


@pytest.mark.parametrize(
    ("code", "subject"),
    [
        (Code.NO_HOST_HELLO, "flexalgo0"),
        (Code.NO_HOST_HELLO, "flexalgo10"),
        (Code.PREFIX_IGNORED, "110.0.0.1/32"),
        (Code.UNKNOWN_INTERFACE, "flexalgo1"),
        ("from-a-later-release", "flexalgo1"),
    ],
)
def test_a_problem_of_another_link_prefix_or_kind_is_shown_even_in_the_same_words(code, subject):
    text = "flexalgo1 10.0.0.1/32"
    explained = Problem(Code.NO_HOST_HELLO, "flexalgo1", text)
    assert shown(status(explained, Problem(code, subject, text)), STANZA, ORDINARY) == [text]


def test_advice_follows_the_problems_and_repeats_none():
    running = replace(status(Problem(Code.JOURNAL, "", "one")), advice=("one", "two"))
    assert from_sidecar(running, []) == [Finding("sidecar", "one"), Finding("advice", "two")]
