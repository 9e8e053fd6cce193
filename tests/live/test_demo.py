import re
import subprocess
import sys
from pathlib import Path

import pytest

from examples import demo

ROOT = Path(__file__).parents[2]


@pytest.mark.live
@pytest.mark.alone
def test_the_demo_steers_a_port_shows_three_paths_and_leaves_the_machine_as_it_was():
    def machine():
        return [subprocess.check_output(["ip", "-brief", what]) for what in ("address", "route")]

    before = machine()
    command = [sys.executable, "-m", "examples.demo"]
    output = subprocess.check_output(command, cwd=ROOT, text=True, timeout=200)
    shown = re.findall(r"  (\w[^:,\n]*)[:,].* (\S+) +([\d.]+) ms  paris > (.*) > vienna", output)
    assert [(title, address, by) for title, address, _, by in shown] == [
        ("port 5000", "203.0.113.9", "zurich"),
        ("port 27015", "203.0.113.9", "frankfurt"),
        ("algorithm 128", "10.128.0.6", "frankfurt"),
        ("algorithm 129", "10.129.0.6", "milan > venice"),
        ("port 5000", "203.0.113.9", "zurich"),
        ("port 27015", "203.0.113.9", "milan > venice"),
    ]
    for (_, _, took_ms, _), wires_ms in zip(shown, (36, 11, 11, 16, 36, 16), strict=True):
        assert float(took_ms) >= wires_ms
    assert output.index("$ frr-flexalgo") == output.index("$ frr-flexalgo gain")
    assert output.index("is quicker than the IGP for") < output.index("port 27015")
    assert re.search(r"^milan +vienna +2\d\.\d\d +\d\.\d\d ", output, re.MULTILINE)
    assert re.search(r"frankfurt .* measured", output)
    assert re.search(r"Of \d{3,} packets sent meanwhile, 0 were lost", output)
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
    assert output.index("$ frr-flexalgo") == output.index("$ frr-flexalgo gain")
    assert "quicker than the IGP for 8 of 30 pairs" in output
    assert "5500  frankfurt" in output
    assert "draw --serve --topology" in output
    assert "sudo make demo" in output
