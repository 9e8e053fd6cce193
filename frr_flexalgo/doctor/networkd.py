"""Checks that systemd-networkd leaves the sidecar's rules, routes and nexthops alone."""

import re
from collections.abc import Iterator
from pathlib import Path

from frr_flexalgo.doctor.findings import Finding, Fix, Results, Unchecked
from frr_flexalgo.host import processes

SETTINGS = ("ManageForeignRoutes", "ManageForeignRoutingPolicyRules", "ManageForeignNextHops")
"""Each is on by default. A release that is too old for one ignores it."""

_PROCESS = "systemd-network"  # The kernel cuts a process's name to 15 characters.
_DIRECTORIES = ("etc/systemd", "run/systemd", "usr/local/lib/systemd", "usr/lib/systemd")
"""In order of precedence."""
_DROP_INS = "networkd.conf.d"
_OFF = ("0", "n", "no", "f", "false", "off")


def check() -> Results:
    """Check the networkd of this network namespace, if one runs."""
    if process := next(processes.processes(_PROCESS), None):
        yield from check_files(process / "root")


def check_files(root: Path) -> Results:
    """Check networkd's configuration in the file system under `root`."""
    values: dict[str, str] = {}
    try:
        for path in _files(root):
            text = path.read_text(errors="replace")
            values |= re.findall(r"^[ \t]*(\w+)[ \t]*=[ \t]*(\w*)", text, re.MULTILINE)
    except OSError as error:
        yield Unchecked(f"systemd-networkd's settings: {error.strerror}")
        return
    if enabled := [name for name in SETTINGS if values.get(name, "").lower() not in _OFF]:
        directory = f"/{_DIRECTORIES[0]}/{_DROP_INS}"
        lines = " ".join(f"{name}=no" for name in SETTINGS)
        commands = [
            f"mkdir -p {directory}",
            f"printf '%s\\n' '[Network]' {lines} > {directory}/zz-frr-flexalgo.conf",
            "# This counts from networkd's next start.",
        ]
        yield Finding(
            "networkd",
            "systemd-networkd deletes the sidecar's routes, rules or nexthops whenever it starts "
            f"or configures a link, since it has {', '.join(enabled)} on",
            (Fix("shell", "\n".join(commands)),),
        )


def _files(root: Path) -> Iterator[Path]:
    """The files in the order in which networkd reads them: the main one, then drop-ins by name."""
    directories = [root / name for name in _DIRECTORIES]
    mains = [directory / "networkd.conf" for directory in directories]
    yield from [path for path in mains if path.exists()][:1]
    drop_ins: dict[str, Path] = {}
    for directory in directories:
        for path in directory.glob(f"{_DROP_INS}/*.conf"):
            drop_ins.setdefault(path.name, path)
    yield from (drop_ins[name] for name in sorted(drop_ins))
