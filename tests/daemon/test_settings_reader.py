"""The configuration, read in a process of its own."""

import os
import sys
from pathlib import Path

import pytest

from frr_flexalgo.config.document import FileError
from frr_flexalgo.config.settings_file import load_settings
from frr_flexalgo.daemon import settings_reader
from frr_flexalgo.daemon.settings_reader import load_settings_apart

FILE = """
igp = { protocol = "isis" }
measure = {}
links = [{ interface = "eth0", affinity = [3] }]

[[algorithms]]
id = 128
definition = { metric = "delay" }
steer = { dscp = ["ef"], to = ["100.64.0.0/10"], match = [{ protocol = "udp", ports = [5060] }] }
"""


def test_a_file_and_a_shells_pipe_give_the_same_settings_as_in_this_process(tmp_path):
    (path := tmp_path / "r1.toml").write_text(FILE)
    assert load_settings_apart(path) == load_settings(path)
    reading, writing = os.pipe()
    with os.fdopen(reading), os.fdopen(writing, "w") as pipe:
        os.set_inheritable(reading, True)
        pipe.write(FILE)
        pipe.close()
        assert load_settings_apart(Path(f"/dev/fd/{reading}")) == load_settings(path)


def test_a_mistake_is_named_with_its_place(tmp_path):
    (path := tmp_path / "r1.toml").write_text(FILE.replace("128", "5", 1))
    with pytest.raises(FileError, match=r"r1\.toml: algorithms\[0\]\.id: "):
        load_settings_apart(path)


def test_a_sidecar_of_another_release_than_the_installed_one_is_told_to_restart(monkeypatch):
    monkeypatch.setattr(settings_reader, "__version__", "0.0.1")
    with pytest.raises(FileError, match="is installed now; restart the sidecar"):
        load_settings_apart(Path("r1.toml"))


@pytest.mark.parametrize(
    ("program", "cause"),
    [("/bin/false", "has failed: status 1"), ("/nowhere", "to read it: No such file")],
)
def test_a_process_that_fails_is_an_error_of_the_file(program, cause, monkeypatch):
    monkeypatch.setattr(sys, "executable", program)
    with pytest.raises(FileError, match=f"^r1.toml: .*{cause}"):
        load_settings_apart(Path("r1.toml"))
