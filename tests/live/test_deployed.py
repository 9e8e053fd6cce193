"""The container image and the service's account and protocol, on real routers."""

import configparser
import json
import os
import re
import shlex
import signal
import socket
import subprocess
import threading
from contextlib import closing, contextmanager
from http.client import HTTPConnection
from pathlib import Path
from typing import NamedTuple

import pytest
import yaml

from lab.igp import Ospf
from lab.image import built_image
from lab.namespace import run, wait_for
from tests.live.checks import (
    eventually,
    expect_tables,
    kernel_interfaces,
    route_events,
    wait_for_quiet_lsdb,
)
from tests.networks import Net
from tests.tools import tool

pytestmark = [
    pytest.mark.live,
    pytest.mark.install,
    pytest.mark.xdist_group("image"),
    pytest.mark.timeout(600),
]

ROOT = Path(__file__).parents[2]
DEPLOY = ROOT / "deploy"
NET_ADMIN_RAW_AND_BIND = "0000000000003400"


class Image(NamedTuple):
    root: Path
    path: str
    command: list[str]
    health_check: list[str]


@pytest.fixture(scope="module")
def image(tmp_path_factory):
    tool("setpriv", "util-linux")
    tool("systemd-sysusers", "systemd")
    with built_image(tmp_path_factory.mktemp("image")) as buildah:
        config = json.loads(buildah("inspect", "--type=image", "sidecar"))["Docker"]["config"]
        kind, *check = config["Healthcheck"]["Test"]
        assert kind == "CMD"
        root = Path(buildah("mount", buildah("from", "--pull-never", "sidecar")))
        (path,) = config["Env"]
        yield Image(root, path, config["Entrypoint"] + config["Cmd"], check)


class Confined:
    """Runs commands in the image on a router: files and sysctls read-only, capabilities few."""

    def __init__(self, image, router, capabilities, *identity):
        self.router = router
        self.etc, self.runtime = router.directory / "sidecar-etc", router.directory / "sidecar-run"
        for directory in (self.etc, self.runtime):
            directory.mkdir()
            directory.chmod(0o755)
        self.configuration = self.etc / "frr-flexalgo.toml"
        router.api = f"unix:{self.runtime}/api.sock"
        root = image.root
        (root / "run/frr").mkdir(exist_ok=True)
        mounts = [
            ["--bind", "-o", "ro", root, root],
            ["-t", "proc", "proc", root / "proc"],
            ["--bind", "-o", "ro", root / "proc/sys", root / "proc/sys"],
            ["--bind", "/dev", root / "dev"],
            ["--bind", "-o", "ro", self.etc, root / "etc/frr-flexalgo"],
            ["--bind", "-o", "ro", router.directory / "run", root / "run/frr"],
            ["--bind", self.runtime, root / "run/frr-flexalgo"],
        ]
        kept = "-all" + "".join(f",+{name.lower().removeprefix('cap_')}" for name in capabilities)
        limits = [f"--{kind}={kept}" for kind in ("bounding-set", "inh-caps", "ambient-caps")]
        enter = ["chroot", root, "setpriv", "--no-new-privs", *limits, *identity]
        steps = [
            *(["mount", *mount] for mount in mounts),
            ["exec", *enter, "env", "-i", image.path],
        ]
        script = " && ".join(shlex.join(map(str, step)) for step in steps)
        self._prefix = ["sh", "-c", f'{script} "$@"', "-"]

    def configure(self, text=None):
        """By default with the lab's settings, but the API where the deployment expects it."""
        tables = (item for item in self.router.settings.items() if item[0] != "api")
        self.configuration.write_text(text or "".join(f"{k} = {toml(v)}\n" for k, v in tables))
        self.configuration.chmod(0o644)

    def start(self, *command):
        self.router.start("sidecar", *self._prefix, *command)

    def run(self, *command):
        words = ["ip", "netns", "exec", self.router.namespace, *self._prefix, *command]
        return subprocess.run(words, capture_output=True, text=True, check=False, timeout=60)

    def process(self, field):
        status = Path(f"/proc/{self.router.processes['sidecar'].pid}/status").read_text()
        return dict(line.split(":", 1) for line in status.splitlines())[field].split()[0]


def toml(value):
    if isinstance(value, dict):
        return "{" + ", ".join(f"{key} = {toml(item)}" for key, item in value.items()) + "}"
    if isinstance(value, list):
        return f"[{', '.join(map(toml, value))}]"
    return json.dumps(value)


def scrape():
    with closing(HTTPConnection("127.0.0.1", 9502, timeout=15)) as connection:
        connection.request("GET", "/metrics")
        return connection.getresponse().read().decode()


def container(image, router):
    service = yaml.safe_load((DEPLOY / "compose.yaml").read_text())["services"]["sidecar"]
    return Confined(image, router, service["cap_add"])


def test_the_image_routes_and_is_healthy_only_while_it_is_synced(build, image):
    lab = build(Net("a b").link("a", "b").prefix_everywhere(), "frr10", Ospf(3))
    a, sidecar = lab["a"], container(image, lab["a"])
    a.companion_dead_s = 10

    def health():
        return sidecar.run(*image.health_check).returncode

    assert health() == 1
    sidecar.configure()
    sidecar.start(*image.command)
    lab["b"].start_sidecar()
    wait_for(a.status, "the API")
    assert health() == 1
    lab.start_hosts()
    expect_tables(lab)
    eventually(health, 0)
    assert sidecar.process("CapEff") == NET_ADMIN_RAW_AND_BIND
    assert sidecar.run("nft", "add table inet probe").returncode == 0
    a.host.stop(signal.SIGKILL)
    eventually(health, 1)
    assert a.stop_sidecar() == 0
    assert a.kernel_routes() == {}


def test_the_containerlab_routers_take_the_faster_link(build, image):
    """The topology's links, commands and files, with namespaces in place of containerlab."""
    directory = DEPLOY / "containerlab"
    topology = yaml.safe_load((directory / "flexalgo.clab.yaml").read_text())["topology"]
    lab = build(Net("r1 r2"), "frr10")
    for link in topology["links"]:
        (near, here), (far, there) = (end.split(":") for end in link["endpoints"])
        peer = f"peer name {there} netns {lab[far].namespace}"
        lab[near].ip(f"link add {here} type veth {peer}", f"link set {here} up")
        lab[far].ip(f"link set {there} up")
    for router in lab:
        router.ip("link delete algo0")
        for command in topology["nodes"][router.name]["exec"]:
            router.run(*command.split())
        for daemon in ("mgmtd", "zebra", "isisd"):
            router.host.start_daemon(daemon)
        router.host.configure((directory / router.name / "frr.conf").read_text())
        sidecar = container(image, router)
        sidecar.configure((directory / router.name / "frr-flexalgo.toml").read_text())
        sidecar.start(*image.command)
    eventually(lambda: kernel_interfaces(lab["r1"]), {"10.128.0.2/32": ["eth2"]}, 90)
    eventually(lambda: kernel_interfaces(lab["r2"]), {"10.128.0.1/32": ["eth2"]})


@contextmanager
def notifications(path, uid):
    """A growing list of the lines sent to a notify socket.

    A thread reads them at once, as systemd does: the kernel queues only ten datagrams.
    """
    heard = []

    def listen():
        while datagram := manager.recv(4096):
            heard.extend(datagram.decode().split("\n"))

    with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as manager:
        manager.bind(str(path))
        os.chown(path, uid, -1)
        thread = threading.Thread(target=listen)
        thread.start()
        try:
            yield heard
        finally:
            manager.shutdown(socket.SHUT_RD)
            thread.join()


def test_the_service_needs_no_root_and_keeps_its_manager_informed(build, image):
    """The test plays systemd's part, with the unit's own commands, account and signal."""
    parser = configparser.ConfigParser(interpolation=None)
    parser.read(DEPLOY / "frr-flexalgo.service")
    unit = parser["Service"]
    run("systemd-sysusers", f"--root={image.root}", DEPLOY / "frr-flexalgo.sysusers")
    user = unit["User"]
    uid = int(run("chroot", image.root, "id", "-u", user))
    lab = build(Net("a b").link("a", "b").prefix_everywhere(), "frr10")
    a, b = lab["a"], lab["b"]
    identity = (f"--reuid={user}", f"--regid={user}", "--init-groups")
    sidecar = Confined(image, a, unit["AmbientCapabilities"].split(), *identity)
    os.chown(sidecar.runtime, uid, -1)
    a.settings["metrics"] = {"listen": "127.0.0.1:9502"}
    sidecar.configure()
    lab.start_hosts()
    b.start_sidecar()
    environment = ("NOTIFY_SOCKET=/run/frr-flexalgo/notify", "WATCHDOG_USEC=2000000")
    start, reload = unit["ExecStart"].split(), unit["ExecReload"].split()

    with notifications(sidecar.runtime / "notify", uid) as heard:

        def hears(*lines):
            """Waits for these lines in this order, and forgets all up to the last."""
            for line in lines:
                wait_for(lambda line=line: line in heard, line)
                del heard[: heard.index(line) + 1]

        sidecar.start(*environment, *start)
        hears("READY=1")
        assert a.status() is not None
        expect_tables(lab)
        hears("WATCHDOG=1", "WATCHDOG=1", "WATCHDOG=1")
        assert int(sidecar.process("Uid")) == uid != 0
        assert sidecar.process("CapEff") == sidecar.process("CapBnd") == NET_ADMIN_RAW_AND_BIND
        assert sidecar.run("nft", "add table inet probe").returncode == 0
        read = "from frr_flexalgo.host import vty; print(vty.show('isisd'))"
        assert "router isis" in sidecar.run("/opt/frr-flexalgo/bin/python", "-c", read).stdout

        scraped = a.call(scrape)
        alerted = set(re.findall(r"frr_flexalgo_\w+", (DEPLOY / "alerts.yaml").read_text()))
        assert alerted <= set(re.findall(r"(?m)^(?:# TYPE )?(\w+)", scraped))

        sidecar.configure('[igp]\nprotocol = "rip"\n')
        refused = sidecar.run(*reload)
        assert (refused.returncode, "igp.protocol" in refused.stderr) == (2, True)
        hears("RELOADING=1", "READY=1")
        a.settings["prefixes"].append({"prefix": "192.0.2.1/32", "algorithm": 128})
        sidecar.configure()
        assert sidecar.run(*reload).returncode == 0
        hears("RELOADING=1", "READY=1")
        wait_for(lambda: "192.0.2.1/32" in b.kernel_routes(), "the new prefix")

        wait_for_quiet_lsdb(a)
        with route_events(a) as here, route_events(b) as there:
            assert a.stop_sidecar(signal.Signals[unit["RestartKillSignal"]]) == 0
            sidecar.start(*environment, *start)
            hears("READY=1")
            lab.wait_until_synced()
        assert (here, there) == ([], [])

        hears("WATCHDOG=1")
        a.processes["sidecar"].terminate()
        hears("STOPPING=1")
        assert a.processes.pop("sidecar").wait(30) == 0
    assert a.kernel_routes() == {}
    eventually(b.kernel_routes, {})
