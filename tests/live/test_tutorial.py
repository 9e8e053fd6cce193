"""The commands of docs/first-network.md, run as they stand, print what the page shows."""

import re
import subprocess
from contextlib import suppress
from functools import partial
from pathlib import Path

import pytest

from examples import tutorial
from frr_flexalgo.api import Client, QueryError
from lab.namespace import run, wait_for
from tests.live.checks import eventually

pytestmark = pytest.mark.live

PAGE = (Path(__file__).parents[2] / "docs/first-network.md").read_text()
MEASURED = re.compile(r"(?<=time=)[\d.]+|\b\d{4,5}\b")
"""A round trip in milliseconds, or a delay in microseconds."""
NOISE = re.compile(r"(?<=measured).*")
"""The columns of `links` that one late probe can change at will."""


def as_shown(printed, shown):
    """The words printed, with the page's figure in place of each one that is near it."""
    printed, figures = NOISE.sub("", printed), iter(MEASURED.findall(NOISE.sub("", shown)))

    def rounded(found):
        figure = next(figures, "0")
        return figure if 0.9 * float(figure) < float(found[0]) < 2 * float(figure) else found[0]

    return MEASURED.sub(rounded, printed).split()


def has_measured(router):
    api = f"unix:{router.directory}/own-run/frr-flexalgo/api.sock"
    with suppress(QueryError), Client(api) as client:
        return [link.source for link in client.links()] == ["measured", "measured"]


@pytest.mark.slow
def test_the_tutorial_leads_from_plain_routers_to_measured_steered_and_protected_traffic():
    with tutorial.plain_lab() as (lab, environment):
        # Linux shares busy cores among process sessions, so each command gets one, as in the lab.
        options = {"cwd": lab.directory, "env": environment, "start_new_session": True}
        shell = partial(subprocess.run, text=True, timeout=90, **options)

        def output(command, shown):
            done = shell(["bash", "-c", command], capture_output=True)
            return as_shown(done.stdout + done.stderr, shown)

        checked = 0
        for language, block in re.findall(r"```(sh|console)\n(.*?)```", PAGE, re.DOTALL):
            if language == "sh":
                shell(["bash", "-ec", block], check=True)
                continue
            for session in block.split("lab# ")[1:]:
                command, _, shown = session.partition("\n")
                if command.endswith(" links"):
                    # Polling with the command itself would take the cores from the sidecars.
                    wait_for(lambda: all(map(has_measured, lab)), "every link's delay", 90)
                eventually(partial(output, command, shown), as_shown(shown, shown), timeout_s=90)
                checked += 1
        assert checked == PAGE.count("lab# ") > 0
        for router in lab:
            assert "Traceback" not in (lab.directory / f"{router.name}.log").read_text()
        processes = [pid for r in lab for pid in run("ip", "netns", "pids", r.namespace).split()]
    eventually(lambda: [pid for pid in processes if Path("/proc", pid, "ns/net").exists()], [])
