"""Following docs/install.md in the guest, beside Debian's own FRR or BIRD."""

import json
import re
import subprocess
from pathlib import Path

from lab.namespace import run
from tests.system.outside import FRR_CONF, move_into

GUIDE = (Path(__file__).parents[2] / "docs/install.md").read_text()
CONFIGURATION = Path("/etc/frr-flexalgo/frr-flexalgo.toml")
BIRD_CONF = """
router id 10.255.0.1;
protocol device {}
protocol kernel { ipv4 { export all; }; }
protocol ospf v2 { area 0 { interface "to-b" { type ptp; hello 1; dead 5; }; #more
}; }
"""
OURS = ["10.128.0.2/32"]


def commands_after(words):
    """The lines of the guide's first block of commands after these words."""
    block = re.search(r"```sh\n(.*?)```", GUIDE[GUIDE.index(words) :], re.DOTALL)[1]
    return [line.strip() for line in block.strip().splitlines()]


def init_without_steering():
    """The guide's `init`, for user-mode Linux, whose nftables cannot steer."""
    (command,) = commands_after("from the running host")
    return follow(command.partition(" --steer")[0])


def shell(command):
    """Runs a line as an operator would, without the tests' own PYTHONPATH."""
    words = ["env", "-u", "PYTHONPATH", "sh", "-c", command]
    return subprocess.run(words, text=True, stdout=subprocess.PIPE, stderr=subprocess.STDOUT)


def follow(*commands):
    for command in commands:
        done = shell(command)
        assert done.returncode == 0, f"{command}: {done.stdout}"
    return done.stdout


def main_pid():
    return run("systemctl", "show", "--value", "-p", "MainPID", "frr-flexalgo").strip()


def traces():
    files = shell("find /etc /opt /run /usr/local -iname '*frr?flexalgo*' -prune").stdout.split()
    accounts = shell("getent passwd frr-flexalgo; getent group frr-flexalgo").stdout.split()
    links = [link["ifname"] for link in json.loads(run("ip", "-json", "link"))]
    return [*files, *accounts, *(name for name in links if "flexalgo" in name)]


def start_host(host):
    if host == "frr":
        follow("sed -i s/isisd=no/isisd=yes/ /etc/frr/daemons")
        Path("/etc/frr/frr.conf").write_text(FRR_CONF)
    else:
        Path("/etc/bird/bird.conf").write_text(BIRD_CONF)
    follow("sysctl -w net.ipv4.ip_forward=1", f"systemctl start {host}")


def paste(host, printed):
    """Give the host the lines that init printed."""
    if host == "frr":
        stanza = re.search(r"(?ms)^ *interface flexalgo0$.*?^ *exit$", printed)[0]
        run("vtysh", stdin=f"configure\n{stanza}\nend\nwrite memory\n")
    else:
        stanza = re.search(r'interface "flexalgo0".*', printed)[0]
        Path("/etc/bird/bird.conf").write_text(BIRD_CONF.replace("#more", stanza))
        follow("birdc configure")


def guest_as_router_a(build, net, host, igp):
    """A lab of a and b, in which b runs whole and a is the guest, with its host but no sidecar."""
    lab = build(net, f"{host}{10 if host == 'frr' else 3}", igp)
    a, b = lab
    move_into(a, 1)
    a.api = "unix:/run/frr-flexalgo/api.sock"
    b.host.start()
    b.start_sidecar()
    start_host(host)
    return lab
