import json

import pytest

from tests.releases import cases, samples
from tests.releases.builds import RELEASES, build_release
from tests.releases.captures import CAPTURES


@pytest.fixture(scope="session", params=RELEASES)
def release(request, tmp_path_factory):
    return build_release(request.param, tmp_path_factory.mktemp("release"))


@pytest.fixture(scope="session")
def inputs(release, tmp_path_factory):
    """A directory with every sample, capture and bad file."""
    directory = tmp_path_factory.mktemp("inputs")
    for name, document in (samples.CONFIGURATIONS | samples.TOPOLOGIES).items():
        (directory / f"{name}.json").write_text(json.dumps(document))
    for name, text in (samples.KEY_FILES | cases.BAD_FILES).items():
        (directory / name).write_text(text)
    for name, (content, _, _) in CAPTURES.items():
        (directory / name).write_bytes(content)
    return directory


@pytest.fixture(scope="session")
def opened(release, inputs):
    """For each kind of file, the samples and examples that the release opens, with their values."""
    paths = {
        "configuration": [
            *(inputs / f"{name}.json" for name in samples.CONFIGURATIONS),
            *release.directory.glob("deploy/**/*.toml"),
        ],
        "topology": [
            *(inputs / f"{name}.json" for name in samples.TOPOLOGIES),
            *release.directory.glob("examples/*.toml"),
        ],
    }
    found = release.ask("files.load", paths)
    refusals = [v for values in found.values() for v in values.values() if isinstance(v, str)]
    if release.is_last_release:  # An older release may lack a sample's keys.
        assert not refusals
    return {
        kind: {path: value for path, value in values.items() if value not in refusals}
        for kind, values in found.items()
    }


@pytest.fixture(scope="session")
def offered(release):
    """The release's commands, Python names and gRPC definitions."""
    return release.ask("interfaces.describe")
