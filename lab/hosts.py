"""The routing daemons that a lab can run, each in a Debian root of its own.

Nothing is installed into the machine's own system but a few tools, so an FRR that runs there
is never touched. `python -m lab.hosts` builds the roots of the stable suites ahead of time,
and needs only the standard library.
"""

import fcntl
import functools
import os
import re
import shutil
import subprocess
import sys
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from pathlib import Path
from typing import NamedTuple

CACHE = Path(os.environ.get("FRR_FLEXALGO_LAB_CACHE", "/var/cache/frr-flexalgo"))
_TESTING = "forky"


class Host(NamedTuple):
    """A release of FRR or BIRD, its Debian suite, and the daemons to start before the IGP's."""

    title: str
    suite: str
    base_daemons: tuple[str, ...]


HOSTS = {
    "frr8": Host("FRR 8.4", "bookworm", ("zebra",)),
    "frr10": Host("FRR 10", "trixie", ("mgmtd", "zebra")),
    "bird2": Host("BIRD 2", "bookworm", ()),
    "bird3": Host("BIRD 3", "trixie", ()),
    "frr-testing": Host("FRR of Debian testing", _TESTING, ("mgmtd", "zebra")),
    "bird-testing": Host("BIRD of Debian testing", _TESTING, ()),
}

_PACKAGES = {
    "bookworm": ["systemd-standalone-sysusers", "frr", "bird2"],
    "trixie": ["systemd-standalone-sysusers", "frr", "bird3"],
    _TESTING: ["systemd-standalone-sysusers", "frr", "bird3"],
}
_APT_INSTALL = ["apt-get", "install", "--yes", "--no-install-recommends"]


def run_quietly(*command: str | Path) -> None:
    environment = {**os.environ, "DEBIAN_FRONTEND": "noninteractive", "LC_ALL": "C"}
    done = subprocess.run(command, env=environment, capture_output=True, text=True, check=False)
    if done.returncode:
        sys.exit(
            f"{' '.join(map(str, command))} failed:\n{done.stdout[-2000:]}{done.stderr[-2000:]}"
        )


@contextmanager
def locked(name: str) -> Iterator[None]:
    """Hold a lock that all labs on the machine share. apt fails rather than wait for another."""
    CACHE.mkdir(parents=True, exist_ok=True)
    with (CACHE / f".lock-{name}").open("w") as lock:
        fcntl.flock(lock, fcntl.LOCK_EX)
        yield


def update_lists() -> None:
    """Update apt's lists. A failure is ignored, since one unreachable source causes it."""
    subprocess.run(["apt-get", "update"], capture_output=True, check=False)


def install_tools(**packages: str) -> None:
    """Install missing commands, as root. A keyword is a command, and its value the package."""
    # A command appears before its package is whole, so even looking for it waits for the lock.
    with locked("apt"):
        if missing := sorted({p for command, p in packages.items() if not shutil.which(command)}):
            print(f"Installing {', '.join(missing)} ...", flush=True)
            update_lists()
            run_quietly(*_APT_INSTALL, "--option=DPkg::Lock::Timeout=300", *missing)


def _mirror() -> str:
    """The Debian mirror that apt uses, or else that which debootstrap takes by default."""
    command = ["apt-get", "indextargets", "--format", "$(REPO_URI)", "Label: Debian"]
    listed = subprocess.run(command, capture_output=True, text=True, check=False).stdout.split()
    return next((uri for uri in listed if uri.startswith("http")), "")


def pip_setting(name: str) -> str | None:
    """One of this machine's settings for pip, such as its `index-url` or `cert`."""
    command = [sys.executable, "-m", "pip", "config", "list"]
    listed = subprocess.run(command, capture_output=True, text=True, check=True).stdout
    settings: dict[str, str] = dict(re.findall(r"(?m)^(.+?)='(.*)'$", listed))
    return settings.get(f":env:.{name}") or settings.get(f"global.{name}")


@functools.cache
def root_of(suite: str) -> Path:
    """The root directory of a Debian suite, built on first use."""
    root, packages = CACHE / suite, _PACKAGES[suite]
    done = root / ".installed"
    with locked(suite):
        install_tools(ip="iproute2", sysctl="procps")
        if done.exists() and set(packages) <= set(done.read_text().split()):
            return root
        install_tools(debootstrap="debootstrap")
        print(f"Building a Debian {suite} root in {root}; this happens once ...", flush=True)
        shutil.rmtree(root, ignore_errors=True)
        # An older debootstrap has no script for testing, and that of sid serves.
        script = ["sid"] if suite == _TESTING else []
        run_quietly("debootstrap", "--variant=minbase", suite, root, _mirror(), *script)
        policy = root / "usr/sbin/policy-rc.d"
        policy.write_text("#!/bin/sh\nexit 101\n")  # No package starts a service.
        policy.chmod(0o755)
        run_quietly("chroot", root, *_APT_INSTALL, *packages)
        done.write_text(" ".join(packages))
    return root


def main() -> None:
    """Build the stable suites' roots side by side, and install the programs that tests use."""
    with ThreadPoolExecutor() as threads:
        list(threads.map(root_of, _PACKAGES.keys() - {_TESTING}))
    install_tools(tshark="tshark", git="git", nft="nftables", npm="npm", openssl="openssl")


if __name__ == "__main__":
    main()
