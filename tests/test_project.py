"""The package as others get it."""

import json
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

from lab.network import Lab
from tests import floors
from tests.live.checks import expect_tables
from tests.networks import Net

ROOT = Path(__file__).parent.parent


def run(*command, cwd):
    # Linux shares busy cores among process sessions, and each lab daemon has one.
    done = subprocess.run(command, cwd=cwd, capture_output=True, text=True, start_new_session=True)
    assert done.returncode == 0, done.stderr
    return done.stdout


def test_the_generated_code_matches_the_proto_files(tmp_path):
    outputs = [f"--{kind}_out={tmp_path}" for kind in ("python", "pyi", "grpc_python")]
    protos = sorted(ROOT.glob("proto/**/*.proto"))
    run(sys.executable, "-m", "grpc_tools.protoc", f"-I{ROOT}/proto", *outputs, *protos, cwd=ROOT)
    generated = [path for path in tmp_path.rglob("*") if path.is_file()]
    assert len(generated) == 3 * len(protos) > 0
    for path in generated:
        assert path.read_text() == (ROOT / path.relative_to(tmp_path)).read_text(), "run make proto"


@pytest.fixture(scope="module")
def environment(tmp_path_factory):
    """An empty virtual environment. The second installation finds the first one's dependencies."""
    directory = tmp_path_factory.mktemp("venv")
    run(sys.executable, "-m", "venv", "--without-pip", ".", cwd=directory)
    yield directory
    shutil.rmtree(directory)


@pytest.fixture(scope="module", params=["wheel", "git"])
def installed(request, environment, tmp_path_factory):
    """The command, installed with only its declared dependencies, from a copy that is then gone."""
    place = tmp_path_factory.mktemp("install")
    source = place / "source"
    shutil.copytree(ROOT, source, ignore=shutil.ignore_patterns(".*", "__pycache__", "build"))
    if request.param == "wheel":
        run(sys.executable, "-m", "build", "--outdir", place, cwd=source)
        (target,) = place.glob("*.whl")
    else:
        identity = ("-c", "user.name=test", "-c", "user.email=test@example.com")
        for command in (("init",), ("add", "."), (*identity, "commit", "-m", "test")):
            run("git", *command, cwd=source)
        target = f"git+file://{source}"
    pip = (sys.executable, "-m", "pip", "--python", environment / "bin/python")
    run(*pip, "install", "--no-compile", target, cwd=place)
    shutil.rmtree(place)
    command = environment / "bin/frr-flexalgo"
    yield command
    run(*pip, "uninstall", "--yes", "frr-flexalgo", cwd=environment)
    assert not command.exists()


@pytest.mark.install
@pytest.mark.xdist_group("install")
def test_an_installed_package_computes_routes(installed):
    network = ROOT / "examples/network.toml"
    output = run(installed, "routes", "--from", "paris", "--json", "--topology", network, cwd="/")
    assert [route["cost"] for route in json.loads(output)["routes"]] == [5500, 5500, 60, 60]


@pytest.mark.install
@pytest.mark.live
@pytest.mark.xdist_group("install")
def test_an_installed_package_runs_on_real_routers(installed):
    with Lab(Net("a b").link("a", "b").prefix_everywhere()) as lab:
        lab.start_hosts()
        for router in lab:
            router.start("sidecar", installed, "run", "--config", router.write_settings())
        expect_tables(lab)


@pytest.mark.install
@pytest.mark.slow
def test_the_lowest_versions_of_the_dependencies_run_the_command(tmp_path):
    """`make floors` runs all the tests that need no lab on them."""
    run(sys.executable, "-m", "venv", "--without-pip", "venv", cwd=tmp_path)
    (tmp_path / "floors.txt").write_text(floors.constraints())
    python = tmp_path / "venv/bin/python"
    pip = (sys.executable, "-m", "pip", "--python", python)
    run(*pip, "install", "--no-compile", "--requirement", "floors.txt", cwd=tmp_path)
    command = (python, "-m", "frr_flexalgo")
    assert "--topology" in run(*command, "routes", "--help", cwd=ROOT)
    query = ("routes", "--from", "paris", "--topology", "examples/network.toml")
    assert "5500" in run(*command, *query, "--json", cwd=ROOT)
    run(python, "-c", "import frr_flexalgo.daemon.main", cwd=ROOT)
    shutil.rmtree(tmp_path / "venv")
