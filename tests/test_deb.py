"""The parts of the Debian package that need no build. tests/system/test_package.py has the rest."""

import re
from pathlib import Path

import typer.main

from deb.manual import manual_page
from frr_flexalgo import __version__
from frr_flexalgo.cli.app import app
from frr_flexalgo.config.settings_file import load_settings

ROOT = Path(__file__).parent.parent


def test_the_changelogs_latest_release_is_this_version():
    assert (
        re.search(r"(?m)^## (?!Unreleased)(.*)", (ROOT / "CHANGELOG.md").read_text())[1]
        == __version__
    )


def test_the_example_is_valid_with_and_without_its_optional_lines(tmp_path):
    example = ROOT / "deb/frr-flexalgo.toml.example"
    whole = tmp_path / "whole.toml"
    whole.write_text(re.sub(r"(?m)^# (?=\[|\w+ = )", "", example.read_text()))
    plain, full = load_settings(example), load_settings(whole)
    assert [*plain.warnings, *full.warnings] == []
    assert plain.metrics is None is not full.metrics


def test_the_manual_page_has_every_command_with_its_options():
    text = manual_page().replace(r"\-", "-")
    sections = dict(re.findall(r"(?ms)^\.SS \S+ (\S+)(.*?)(?=^\.S[SH] )", text))
    commands = typer.main.get_command(app).commands
    assert sections.keys() == commands.keys()
    for name, command in commands.items():
        options = [o for p in command.params if not p.hidden for o in p.opts if o.startswith("-")]
        assert [option for option in options if option not in sections[name]] == []
