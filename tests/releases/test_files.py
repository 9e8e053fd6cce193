"""A release's configuration, topology and state files open whole."""

import shlex
from pathlib import Path

import pytest

from tests.releases.builds import CURRENT
from tests.releases.captures import CAPTURES
from tests.releases.compare import assert_none, loading_differences
from tests.releases.samples import keys_in, read_document

pytestmark = pytest.mark.xdist_group("releases")


def test_configurations_and_topologies_load_as_the_same_values(opened):
    paths = {kind: list(values) for kind, values in opened.items()}
    assert_none(loading_differences(opened, CURRENT.ask("files.load", paths)))


def test_the_samples_use_every_key_of_the_release(release, opened):
    for kind, keys in release.ask("files.schema_keys").items():
        assert any(key.endswith("definition.bandwidth_thresholds.metric") for key in keys)
        used = keys_in([read_document(Path(path)) for path in opened[kind]])
        assert set(keys) - used == set(), f"add a {kind} to samples.py"


def test_what_the_release_exports_loads_as_the_same_values(release, inputs, opened, tmp_path):
    sources = [f"--topology {shlex.quote(path)}" for path in opened["topology"]]
    sources += [f"--pcap {shlex.quote(str(inputs / name))}" for name in CAPTURES]
    lines = [f"export {source} -o {number}.json" for number, source in enumerate(sources)]
    release.ask("commands.run", lines, tmp_path)
    paths = {"topology": list(tmp_path.glob("*.json"))}
    old = release.ask("files.load", paths)
    assert [bool(value["areas"]) for value in old["topology"].values()] == [True] * len(sources)
    assert_none(loading_differences(old, CURRENT.ask("files.load", paths)))


def test_the_releases_journal_of_zebra_routes_is_read_whole(release, tmp_path):
    routes = [
        ["10.128.0.0/24", False, 2, "10.0.0.2"],
        ["10.128.0.9/32", True, 3, "fe80::1"],
        ["2001:db8::/48", False, 4, "fe80::2"],
    ]
    path = str(tmp_path / "zebra-routes")
    release.ask("files.write_journal", path, 77, routes)
    assert CURRENT.ask("files.load", {"journal": [path]})["journal"][path] == [
        77,
        [route[:2] for route in routes],
        [route[2:] for route in routes],
    ]
