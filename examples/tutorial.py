"""The lab of docs/first-network.md: three FRR routers with no sidecar. Run `make tutorial`."""

import json
import os
import shlex
import signal
import subprocess
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from lab import plan
from lab.hosts import install_tools
from lab.namespace import wait_for
from lab.network import Lab
from lab.router import CLI, Router

DELAYS_US = {("a", "b"): 5000, ("b", "c"): 5000, ("a", "c"): 40_000}
ON = """\
case $1 in a | b | c) ;; *) echo "usage: on a|b|c COMMAND" >&2; exit 2 ;; esac
router=$(dirname "$0")/../$1
shift
printf %s $$ > "$router/$$.started"
exec ip netns exec "$(cat "$router/namespace")" "$router/inside" "$@"
"""
"""Runs a command on a router. The lab ends the processes that have a `.started` file."""


def triangle() -> plan.Document:
    links: dict[str, list[plan.Document]] = {"a": [], "b": [], "c": []}
    for ends, delay_us in DELAYS_US.items():
        for near, far in (ends, ends[::-1]):
            links[near].append({"to": far, "interface": f"to-{far}", "to_interface": f"to-{near}"})
            links[near][-1]["wire"] = {"delay_us": delay_us}
    return {"routers": [{"name": name, "sidecar": False, "links": links[name]} for name in links]}


def write_script(path: Path, text: str) -> None:
    path.parent.mkdir(exist_ok=True)
    path.write_text(f"#!/bin/sh -e\n{text}\n")
    path.chmod(0o755)


def api_of(router: Router) -> str:
    """The address of a router's sidecar, from outside the router."""
    return f"unix:{router.directory}/own-run/frr-flexalgo/api.sock"


def furnish(router: Router) -> None:
    """Give commands on a router its own vtysh and /run, so that no path need be typed."""
    run = router.directory / "own-run"
    run.mkdir()
    (run / "frr").symlink_to(router.directory / "run")
    here = shlex.quote(str(router.directory))
    write_script(router.directory / "bin/vtysh", f'exec {here}/enter vtysh "$@"')
    write_script(
        router.directory / "inside",
        f'mount --no-mtab --bind {here}/own-run /run\nPATH={here}/bin:$PATH\nexec "$@"',
    )


def delay_script(lab: Lab) -> str:
    """Note in a file which devices carry each link, and return the script of `delay`."""
    assert lab.delayed is not None
    devices = {
        f"{router.name}:{port.interface}": lab.delayed.devices[router, port.interface]
        for router in lab
        for port in router.ports
    }
    wires = lab.delayed.directory / "wires.json"
    wires.write_text(json.dumps({"address": lab.delayed.address, "devices": devices}))
    root = Path(__file__).parents[1]
    words = ("env", f"PYTHONPATH={root}", sys.executable, "-m", "examples.delay", str(wires))
    return f'exec {shlex.join(words)} "$@"'


@contextmanager
def plain_lab() -> Iterator[tuple[Lab, dict[str, str]]]:
    """The running lab, and the environment of a shell that has the tutorial's commands."""
    install_tools(nft="nftables", ping="iputils-ping")
    with Lab(triangle()) as lab:
        commands = lab.directory / "bin"
        write_script(commands / "on", ON)
        write_script(commands / "delay", delay_script(lab))
        write_script(commands / "frr-flexalgo", f'exec {shlex.join(CLI)} "$@"')
        for router in lab:
            furnish(router)
            (lab.directory / f"{router.name}.sock").symlink_to(api_of(router).removeprefix("unix:"))
        lab.start_hosts()
        environment = os.environ | {"PATH": f"{commands}:{os.environ['PATH']}", "PS1": "lab# "}
        environment.pop("FRR_FLEXALGO_API", None)
        yield lab, environment


def main() -> None:
    if os.geteuid() != 0:
        sys.exit("The lab needs root: sudo make tutorial")
    for number in (signal.SIGTERM, signal.SIGHUP, signal.SIGINT):
        signal.signal(number, lambda *_: sys.exit("Interrupted."))
    print("Starting three FRR routers with IS-IS ...", flush=True)
    with plain_lab() as (lab, environment):
        wait_for(lambda: lab.path("a", lab["c"].loopbacks[4]) == ["a", "c"], "IS-IS to converge")
        print("Follow docs/first-network.md in this shell. `exit` removes the lab.", flush=True)
        subprocess.run(["bash", "--norc"], cwd=lab.directory, env=environment, check=False)
    print("The lab is removed.")


if __name__ == "__main__":
    main()
