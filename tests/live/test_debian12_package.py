"""The package for Debian 12, in a copy of the labs' Debian 12 root, which has no Python before it.

tests/system/test_package.py has the package for Debian 13, and all that needs systemd.
"""

import shutil
from pathlib import Path

import pytest

from deb import package
from frr_flexalgo import __version__
from lab import plan
from lab.hosts import root_of
from lab.namespace import run, wait_for
from tests.networks import Net

pytestmark = [pytest.mark.live, pytest.mark.install]

APT = ("env", "DEBIAN_FRONTEND=noninteractive", "apt-get", "--yes", "--no-install-recommends")
WITH_MOUNTS = (
    'mount -t proc proc "$0/proc" && mount --bind "$1" "$0/$1" && shift && exec chroot "$0" "$@"'
)


@pytest.fixture
def root(tmp_path):
    run("cp", "--archive", root_of("bookworm"), tmp_path / "root")
    yield tmp_path / "root"
    shutil.rmtree(tmp_path / "root")


def files_of_ours(root):
    places = [root / name for name in ("etc", "usr", "var/lib")]
    return run("find", *places, "-name", "*frr?flexalgo*", "-prune").split()


def test_the_package_installs_measures_and_steers_and_is_purged(root, build):
    built = package.build("12", root / "tmp")
    run("chroot", root, *APT, "update")
    run("chroot", root, *APT, "install", Path("/tmp", built.name))
    assert run("chroot", root, "dpkg", "--verify", "frr-flexalgo") == ""
    assert run("chroot", root, "frr-flexalgo", "--version").split()[1] == __version__

    net = plan.measured(Net("a b", metric="delay").link("a", "b").steer(["ef"]))
    lab = build(net, "frr8")
    a, b = lab
    lab.start_hosts()
    b.start_sidecar()
    (root / a.directory.relative_to("/")).mkdir(parents=True)
    command = ("unshare", "--mount", "sh", "-c", WITH_MOUNTS, root, a.directory, "frr-flexalgo")
    a.start("sidecar", *command, "run", "--config", a.write_settings())
    target = f"{b.loopbacks[4]}/32"
    wait_for(lambda: target in a.kernel_routes("table all protocol 200"), "a steered route")
    wait_for(lambda: (status := a.status()) and status.algorithms[0].steered_dscp, "steering")
    a.run(*command, "verify", "--api", a.api)
    assert a.stop_sidecar() == 0
    assert a.own_routes() == []

    assert files_of_ours(root)
    run("chroot", root, *APT, "purge", "frr-flexalgo")
    assert files_of_ours(root) == []
