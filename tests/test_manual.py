"""The manual's links lead somewhere, its examples are true, and it has every key and problem."""

import re
import shlex
import tomllib
from typing import get_args

import pytest

from frr_flexalgo.config.schema import Table
from frr_flexalgo.config.settings_file import read_settings
from frr_flexalgo.config.settings_schema import SettingsTable
from frr_flexalgo.daemon.settings import _FIXED
from frr_flexalgo.model.endpoint import Endpoint
from frr_flexalgo.model.problems import Code
from tests.pages import OFFLINE, PAGES, ROOT, examples_in

SETTING_OF_KEY = {
    "codepoints.isis_soft_dataplane": "igp.soft_dataplane_codepoint",
    "codepoints.ospf_soft_dataplane": "igp.soft_dataplane_codepoint",
    "codepoints.ospf_alias": "igp.alias_codepoint",
    "codepoints.tag_base": "igp.tag_base",
    "fib.multicast_algorithm": "multicast",
}
"""The keys whose values have another name in `Settings`."""


def anchors(page):
    headings = re.findall(r"^#+ (.*)", page.read_text(), re.MULTILINE)
    return {re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings}


@pytest.mark.parametrize("page", PAGES, ids=lambda page: str(page.relative_to(ROOT)))
def test_every_link_leads_to_a_file_and_a_heading(page):
    for path, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text()):
        target = page.parent / path if path else page
        assert target.exists(), path
        assert not anchor or anchor in anchors(target), f"{path}#{anchor}"


def test_the_readme_lists_every_page():
    listed = set(re.findall(r"\]\((docs/[\w-]+\.md)\)", (ROOT / "README.md").read_text()))
    assert listed == {str(page.relative_to(ROOT)) for page in ROOT.glob("docs/*.md")}


@pytest.mark.parametrize(
    "example",
    [example for page in PAGES for example in examples_in(page) if example.prompt == OFFLINE],
    ids=lambda example: example.command,
)
def test_a_command_that_needs_no_router_prints_what_its_page_shows(example, cli, monkeypatch):
    monkeypatch.chdir(ROOT)
    program, *arguments = shlex.split(example.command)
    assert program == "frr-flexalgo"
    done = cli(*arguments)
    assert done.stdout + done.stderr == example.output


def test_every_whole_configuration_is_valid():
    text = "".join(page.read_text() for page in PAGES)
    files = re.findall(r"```toml.*\n(\[igp\][^`]*)```", text)
    assert len(files) > 5
    for file in files:
        assert read_settings(tomllib.loads(file), ROOT).warnings == ()


def table_in(annotation):
    """The table that a key holds, or holds a list of; else None."""
    if isinstance(annotation, type) and issubclass(annotation, Table):
        return annotation
    return next(filter(None, map(table_in, get_args(annotation))), None)


def keys_of(table, above=""):
    for name, field in table.model_fields.items():
        if inner := table_in(field.annotation):
            yield from keys_of(inner, f"{above}{name}.")
        else:
            yield f"{above}{name}", field


def reference_entries():
    """Each row of the configuration's reference: its full key, default, reload and meaning."""
    text = (ROOT / "docs/configuration.md").read_text()
    parts = re.split(r"^#+ `\[+([\w.]+)\]+`$", text, flags=re.MULTILINE)
    for table, section in zip(parts[1::2], parts[2::2], strict=True):
        for key, *rest in re.findall(r"^\| `(\S+)` \| (.*) \| (.*) \| (.*) \|$", section, re.M):
            yield f"{table}.{key}", *rest


def test_the_reference_has_each_key_once_with_its_default_and_whether_a_reload_applies_it():
    fields = dict(keys_of(SettingsTable))
    del fields["affinities"]  # Its keys are the user's own names.
    entries = list(reference_entries())
    assert sorted(key for key, *_ in entries) == sorted(fields)
    for key, default, reloads, meaning in entries:
        field = fields[key]
        assert (default == "required") == field.is_required(), key
        if literal := re.fullmatch(r"`([^`]*)`", default):
            value = tomllib.loads(f"value = {literal[1]}")["value"]
            assert (Endpoint.parse(value) if key == "api.listen" else value) == field.default, key
        else:
            assert field.is_required() or not field.default, key
        setting = f"{SETTING_OF_KEY.get(key, key)}."
        is_fixed = any(setting.startswith(f"{fixed}.") for fixed in _FIXED)
        assert reloads == ("no" if is_fixed else "yes"), key
        assert len(meaning.split()) > 2, key


def test_every_problem_code_has_a_meaning_and_a_remedy_of_its_own():
    text = (ROOT / "docs/troubleshooting.md").read_text().partition("## Problem codes")[2]
    rows = re.findall(r"^\| `([^`]+)` \|(.*)\|(.*)\|$", text, re.MULTILINE)
    assert sorted(code for code, _, _ in rows) == sorted(Code)
    for code, *sentences in rows:
        for sentence in sentences:
            assert re.fullmatch(r" (\S+ ){3,}\S+\. ", sentence), f"{code}: not a sentence"
    assert len({meaning for _, meaning, _ in rows}) == len(rows)
