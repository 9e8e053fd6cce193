"""The last release's names still work. Metrics, and commands that need a router, are in a lab."""

import json
import shutil
from pathlib import Path

import pytest

from tests.releases.builds import CURRENT, LAST, build_release
from tests.releases.captures import CAPTURES
from tests.releases.commands import LIVE, NEW_LIVE, NEW_OFFLINE, OFFLINE
from tests.releases.samples import TOPOLOGIES

pytestmark = pytest.mark.xdist_group("releases")


@pytest.fixture(scope="module")
def inputs(tmp_path_factory):
    directory = tmp_path_factory.mktemp("inputs")
    for samples in TOPOLOGIES.values():
        for name, document in samples.items():
            (directory / f"{name}.json").write_text(json.dumps(document))
    for name, content in CAPTURES.items():
        (directory / name).write_bytes(content)
    shutil.copy(Path(__file__).with_name("history-1.sqlite"), directory)
    return directory


@pytest.fixture(scope="module")
def offered(inputs, tmp_path_factory):
    return build_release(LAST, tmp_path_factory.mktemp("release")).ask("names", OFFLINE, inputs)


def test_no_command_flag_json_key_python_name_or_rpc_is_lost(offered, inputs):
    assert sorted(offered - CURRENT.ask("names", OFFLINE, inputs)) == []


def test_every_command_has_a_case_and_each_kind_of_name_is_found(offered):
    commands = {line.split()[1] for line in offered if line.startswith("command ")}
    assert commands - {line.split()[0] for line in OFFLINE + LIVE} == {"frr-flexalgo"}
    assert [line for line in offered if line.endswith("exits with 2")] == []
    assert offered >= {
        "flag export -o",
        "python Client.tree(root at 2)",
        "python Route.cost",
        "python NoPathError is a QueryError",
        "enum State.STATE_AVAILABLE = 1",
        "routes --topology steered.json --json: key routes.next_hops.interface",
    }
    assert any(".WatchTree(" in line for line in offered)


def test_the_commands_since_the_last_release_have_cases_with_their_documented_keys(inputs):
    names = CURRENT.ask("names", NEW_OFFLINE, inputs)
    commands = {line.split()[1] for line in names if line.startswith("command ")}
    cases = OFFLINE + LIVE + NEW_OFFLINE + NEW_LIVE
    assert commands - {line.split()[0] for line in cases} == {"frr-flexalgo"}
    assert names >= {f"{line}: exits with 0" for line in NEW_OFFLINE}
    keys = {line.partition(": key ")[2] for line in names}
    assert keys >= {f"pairs.{key}" for key in ("from", "to", "igp_delay_us", "delay_us")}
    assert keys >= {f"events.{key}" for key in ("time", "kind", "to", "before", "after", "cause")}
