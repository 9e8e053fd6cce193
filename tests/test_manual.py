"""The manual's links lead somewhere, and its first lesson prints what it shows."""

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


def test_the_first_network_prints_what_the_page_shows(cli, saved, tmp_path, monkeypatch):
    text = (ROOT / "docs/first-network.md").read_text()
    network, configuration = re.findall(r"```toml\n(.*?)```", text, re.DOTALL)
    saved(network, "triangle.toml")
    monkeypatch.chdir(tmp_path)
    sessions = re.findall(r"^\$ frr-flexalgo (.*)\n([^$`]*)", text, re.MULTILINE)
    assert len(sessions) == 2
    for command, shown in sessions:
        assert cli(*command.split()).stdout.split() == shown.split()
    assert cli("check", saved(configuration, "c.toml")).returncode == 0


def test_every_problem_code_is_explained():
    text = (ROOT / "docs/troubleshooting.md").read_text()
    assert [code for code in Code if f"`{code}`" not in text] == []
