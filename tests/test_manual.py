"""The manual's links lead somewhere, and it explains every problem code."""

import re
from pathlib import Path

import pytest

from frr_flexalgo.model.problems import Code

ROOT = Path(__file__).parent.parent
PAGES = [*ROOT.glob("*.md"), *ROOT.glob("docs/*.md"), *ROOT.glob("benchmarks/*.md")]


def anchors(page):
    headings = re.findall(r"^#+ (.*)", page.read_text(), re.MULTILINE)
    return {re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings}


@pytest.mark.parametrize("page", sorted(PAGES), ids=lambda page: str(page.relative_to(ROOT)))
def test_every_link_leads_to_a_file_and_a_heading(page):
    for path, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text()):
        target = page.parent / path if path else page
        assert target.exists(), path
        assert not anchor or anchor in anchors(target), f"{path}#{anchor}"


def test_every_problem_code_has_a_meaning_and_a_remedy_of_its_own():
    text = (ROOT / "docs/troubleshooting.md").read_text().partition("## Problem codes")[2]
    rows = re.findall(r"^\| `([^`]+)` \|(.*)\|(.*)\|$", text, re.MULTILINE)
    assert sorted(code for code, _, _ in rows) == sorted(Code)
    for code, *sentences in rows:
        for sentence in sentences:
            assert re.fullmatch(r" (\S+ ){3,}\S+\. ", sentence), f"{code}: not a sentence"
    assert len({meaning for _, meaning, _ in rows}) == len(rows)
