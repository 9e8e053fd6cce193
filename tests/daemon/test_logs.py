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


STALLED = """
import sys
from frr_flexalgo.daemon.report import logs
logs.configure('text')
for number in range(10_000):
    logs.log.info('line %d of a long log', number)
print('logged', flush=True)
for text in sys.stdin:
    logs.log.info(text.strip())
"""


def test_a_reader_that_stalls_holds_up_nothing_and_is_told_what_it_missed():
    pipes = dict.fromkeys(("stdin", "stdout", "stderr"), subprocess.PIPE)
    with subprocess.Popen([sys.executable, "-c", STALLED], text=True, **pipes) as process:
        assert process.stdout.readline() == "logged\n"
        lines = [process.stderr.readline() for _ in range(2000)]
        print("the last", file=process.stdin)
        process.stdin.close()
        lines += process.stderr.readlines()
    assert lines[-1].endswith("the last\n")
    left_out = [int(line.split()[3]) for line in lines if "lines were left out" in line]
    assert left_out
    assert sum(left_out) + sum("of a long log" in line for line in lines) == 10_000
