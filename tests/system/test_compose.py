"""The Compose file under a real Docker."""

import grp
import os
import shutil
import signal
from pathlib import Path

import pytest

from frr_flexalgo.doctor import stanzas
from lab.namespace import run, wait_for
from lab.stream import stream
from tests.live.checks import eventually, expect_path, wait_for_quiet_lsdb
from tests.networks import Net
from tests.system.outside import FRR_CONF, PREFIX, move_into

RUN_FRR = """
chown frr:frr /run/frr
source /usr/lib/frr/frrcommon.sh
exec /usr/lib/frr/watchfrr $(daemon_list)
"""
SETTINGS = '[igp]\nprotocol = "isis"\n[[algorithms]]\nid = 128\n' + PREFIX


def inspect(service, field):
    return run("docker", "inspect", "-f", "{{.State." + field + "}}", f"router-{service}-1").strip()


@pytest.fixture
def compose(tmp_path):
    """Runs docker compose on a copy of the file. The lab's Debian root stands in for the images."""
    run("systemctl", "start", "docker")
    for name, tag in (("base", "debian:trixie-slim"), ("sidecar", "frr-flexalgo")):
        run("docker", "load", "--input", f"/mnt/{name}.tar")
        run("docker", "tag", name, tag)
    run("docker", "create", "--name=frr", "base", "bash", "-c", RUN_FRR)
    run("docker", "commit", "frr", "frr")

    file = shutil.copy(Path(__file__).parents[2] / "deploy/compose.yaml", tmp_path)
    run("cp", "-a", "/etc/frr", tmp_path)
    run("sed", "-i", "s/isisd=no/isisd=yes/", tmp_path / "frr/daemons")
    (tmp_path / "frr/frr.conf").write_text(FRR_CONF + stanzas.frr_isis("flexalgo0", "1") + "\n")
    (tmp_path / "frr-flexalgo").mkdir()
    (tmp_path / "frr-flexalgo/frr-flexalgo.toml").write_text(SETTINGS)
    environment = ("FRR_IMAGE=frr", f"FRRVTY_GID={grp.getgrnam('frrvty').gr_gid}")

    def command(*arguments):
        return run("env", *environment, "docker", "compose", "-f", file, *arguments)

    yield command
    print(command("logs", "--tail=40"))
    command("down", "--volumes")
    # The tests of the package look for whatever is named after the sidecar, as these layers are.
    run("docker", "system", "prune", "--all", "--force")
    run("systemctl", "stop", "docker.socket", "docker", "containerd")


def test_the_router_comes_back_after_a_crash_of_frr_and_after_usr2(build, compose):
    net = Net("a b").link("a", "b").prefix("a", "10.128.0.1/32").prefix("b", "10.128.0.2/32")
    net.setting("b")["definition"] = {}
    lab = build(net, "frr10")
    a, b = lab
    compose("up", "-d")
    move_into(a, inspect("network", "Pid"))
    b.host.start()
    b.start_sidecar()

    def expect_routing():
        def verdict():
            script = "frr-flexalgo status --check 2>&1 && frr-flexalgo doctor || true"
            return compose("exec", "sidecar", "sh", "-c", script).splitlines()[-1]

        expect_path(lab, "10.128.0.2", "a b", source="10.128.0.1")
        eventually(verdict, "No findings.", 90)

    def replaced(service, pid):
        wait_for(lambda: inspect(service, "Pid") not in (pid, "0"), f"a new {service}")

    expect_routing()
    wait_for_quiet_lsdb(b)
    with stream((a, "10.128.0.1"), (b, "10.128.0.2")) as traffic:
        pid = inspect("sidecar", "Pid")
        compose("kill", "-s", "USR2", "sidecar")
        replaced("sidecar", pid)
        expect_routing()
    assert traffic.lost == 0 < traffic.sent

    pid = inspect("frr", "Pid")
    os.kill(int(pid), signal.SIGKILL)
    replaced("frr", pid)
    # A prefix that is new shows that the sidecar hears the new FRR.
    b.settings["prefixes"].append({"prefix": "192.0.2.0/24", "algorithm": 128})
    b.reload_sidecar()
    wait_for(lambda: "192.0.2.0/24" in a.kernel_routes(), "the new prefix", 120)
    expect_routing()

    compose("stop", "sidecar")
    assert a.kernel_routes() == {}
    eventually(b.kernel_routes, {})
