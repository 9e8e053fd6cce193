import os
import subprocess
import sys

import pytest

LOG = (
    "from frr_flexalgo.daemon.report import logs; logs.configure('text'); logs.log.warning('a\\nb')"
)


@pytest.mark.parametrize("journal", [True, False])
def test_only_the_journal_gets_a_priority_in_place_of_the_time(tmp_path, journal):
    with (path := tmp_path / "log").open("w") as stream:
        identity = f"{path.stat().st_dev}:{path.stat().st_ino + (not journal)}"
        environment = os.environ | {"JOURNAL_STREAM": identity}
        subprocess.run([sys.executable, "-c", LOG], stderr=stream, env=environment, check=True)
    (line,) = path.read_text().splitlines()
    assert (line.startswith("<4>a"), " WARNING a" in line) == (journal, not journal)
