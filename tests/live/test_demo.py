import subprocess
import sys
from pathlib import Path

import pytest

from examples import demo

ROOT = Path(__file__).parents[2]


@pytest.mark.live
@pytest.mark.alone
def test_the_demo_shows_three_paths_and_leaves_the_machine_as_it_was():
    def machine():
        return [subprocess.check_output(["ip", "-brief", what]) for what in ("address", "route")]

    before = machine()
    command = [sys.executable, "-m", "examples.demo"]
    output = subprocess.check_output(command, cwd=ROOT, text=True, timeout=120)
    paths = [
        line.split(maxsplit=1)[1] for line in (x[32:] for x in output.splitlines() if " > " in x)
    ]
    assert paths[:5] == [
        "paris > zurich > vienna",
        "paris > frankfurt > vienna",
        "paris > milan > venice > vienna",
        "paris > zurich > vienna",
        "paris > milan > venice > vienna",
    ]
    assert output.count("gets 200 once, 0 never, 0 twice") == 4
    lab = Path(output.split("--api unix:")[1].split()[0]).parents[1]
    assert not lab.exists()
    assert not list(Path("/run/netns").glob(f"{lab.name}*"))
    assert machine() == before


def test_without_root_the_demo_computes_offline(monkeypatch, capfd):
    monkeypatch.setattr("os.geteuid", lambda: 1000)
    monkeypatch.setattr("signal.signal", lambda *_: None)
    monkeypatch.setattr("sys.argv", ["demo"])
    demo.main()
    output = capfd.readouterr().out
    assert "5500  frankfurt" in output
    assert "sudo make demo" in output
