"""The parts of the Debian package that need no build. tests/system/test_package.py has the rest."""

import hashlib
import re
import subprocess
import sys
from base64 import urlsafe_b64encode
from pathlib import Path

import pytest
import typer.main

from deb.manual import manual_page
from frr_flexalgo import __version__
from frr_flexalgo.cli.app import app
from frr_flexalgo.config.settings_file import load_settings

ROOT = Path(__file__).parent.parent
PACKAGES = "lib/python3.11/site-packages"


def test_the_package_knows_the_files_that_the_guide_installs_by_hand():
    known = (ROOT / "deb/scripts/deploy.sha256").read_text().splitlines()
    for path in (*ROOT.glob("deploy/*.service"), ROOT / "deploy/frr-flexalgo.sysusers"):
        line = f"{hashlib.sha256(path.read_bytes()).hexdigest()}  {path.name}"
        assert line in known, "add this line to deb/scripts/deploy.sha256"


def test_the_changelog_begins_with_this_version():
    assert re.search(r"(?m)^## (.*)", (ROOT / "CHANGELOG.md").read_text())[1] == __version__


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


def add_distribution(root, name, *requirements):
    """Install a distribution of one module, as pip would."""
    info = root / PACKAGES / f"{name}-1.dist-info"
    info.mkdir(parents=True)
    needs = "".join(f"Requires-Dist: {requirement}\n" for requirement in requirements)
    (info / "METADATA").write_text(f"Name: {name}\n{needs}")
    (info.parent / f"{name}.py").write_bytes(b"code")
    digest = urlsafe_b64encode(hashlib.sha256(b"code").digest()).decode().rstrip("=")
    own = f"{info.name}/METADATA,,\n{info.name}/RECORD,,\n"
    (info / "RECORD").write_text(f"{name}.py,sha256={digest},4\n{own}")


@pytest.mark.parametrize(
    ("change", "reason"),
    [
        (lambda root: None, ""),
        (lambda root: (root / "notes").touch(), "notes is not part of the sidecar"),
        (lambda root: (root / "data").symlink_to(root / "lib"), "data is not part of the sidecar"),
        (lambda root: (root / PACKAGES / "numpy.py").write_text("mine"), "numpy.py was edited"),
        (lambda root: add_distribution(root, "pytest"), "is not part of the sidecar"),
        (lambda root: (root / "pyvenv.cfg").unlink(), "not a virtual environment"),
    ],
)
def test_only_an_untouched_virtual_environment_may_be_removed(tmp_path, change, reason):
    add_distribution(tmp_path, "frr_flexalgo", "NumPy>=2", "pytest; extra == 'dev'")
    add_distribution(tmp_path, "numpy")
    (tmp_path / "pyvenv.cfg").touch()
    change(tmp_path)
    command = [sys.executable, "-IS", ROOT / "deb/scripts/environment.py", tmp_path]
    done = subprocess.run(command, capture_output=True, text=True, check=False)
    assert (done.returncode, done.stderr) == (1 if reason else 0, "")
    assert reason in done.stdout
