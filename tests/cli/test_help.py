import re
import shlex

import pytest
import typer.main
from typer.testing import CliRunner

from frr_flexalgo.cli.app import app

ROOT = typer.main.get_command(app)


def help_of(*words, columns=80):
    return CliRunner().invoke(app, [*words, "--help"], terminal_width=columns).output


@pytest.mark.parametrize("columns", [50, 80, 200])
def test_help_lists_each_command_once_under_a_task_with_its_whole_sentence(columns):
    text = help_of(columns=columns).partition("Set up a router:")[2]
    assert sorted(re.findall(r"^  ([a-z-]+)  ", text, re.MULTILINE)) == sorted(ROOT.commands)
    assert len(re.findall(r"^\S.*:$", text, re.MULTILINE)) == 3
    for command in ROOT.commands.values():
        sentence = re.match(r".*?\.(?=\s|$)", command.help)[0]
        assert "".join(sentence.split()) in "".join(text.split())


@pytest.mark.parametrize("name", ROOT.commands)
def test_each_command_has_an_example_that_it_accepts(name):
    (example,) = re.findall(r"Example:\n +(?:sudo )?frr-flexalgo (.*)", help_of(name))
    first, *words = shlex.split(example)
    assert first == name
    ROOT.commands[name].make_context(name, words)


@pytest.mark.parametrize("words", [(), *((name,) for name in ROOT.commands)], ids="".join)
def test_help_fits_80_columns_and_splits_no_path_or_other_word(words):
    text = help_of(*words, columns=78)
    assert text.isascii()
    assert [line for line in text.splitlines() if len(line) > 80 or line.endswith("-")] == []


def test_init_refuses_an_unknown_class_before_it_writes(tmp_path):
    done = CliRunner().invoke(app, ["init", "--steer", "fe", "--config", tmp_path / "first.toml"])
    assert (done.exit_code, list(tmp_path.iterdir())) == (2, [])
    assert '--steer: unknown DSCP "fe"' in done.output
