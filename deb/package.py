"""Laying out one package's files, and packing them."""

import gzip
import hashlib
import re
import subprocess
import tempfile
from collections.abc import Iterator
from pathlib import Path

from deb.bundle import GLIBC_MINOR, bundle, licences
from deb.manual import completion, manual_page
from frr_flexalgo import __version__

PROJECT = Path(__file__).parents[1]
RELEASES = {"12": "3.11", "13": "3.13"}
"""Each Debian release, and its Python."""

_SHIPPED = "usr/lib/frr-flexalgo/shipped"
_DOC = "usr/share/doc/frr-flexalgo"
_COPIED = {
    "deb/control/p*": "DEBIAN",
    "deb/control/conffiles": "DEBIAN",
    "deb/frr-flexalgo.toml.example": "etc/frr-flexalgo",
    "deb/scripts/*.*": "usr/lib/frr-flexalgo/scripts",
    "deploy/alerts.yaml": "usr/share/frr-flexalgo/deploy",
    "deploy/dashboard.json": "usr/share/frr-flexalgo/deploy",
    "deploy/zebra.conf": "usr/share/frr-flexalgo/deploy",
    "deploy/dual-stack/*": "usr/share/frr-flexalgo/deploy/dual-stack",
    "README.md": _DOC,
    "docs/*.*": f"{_DOC}/docs",
}
"""Files of the project, and the directory that each goes to."""

_COMPLETIONS = {
    "bash": "usr/share/bash-completion/completions/frr-flexalgo",
    "fish": "usr/share/fish/vendor_completions.d/frr-flexalgo.fish",
    "zsh": "usr/share/zsh/vendor-completions/_frr-flexalgo",
}

_COPYRIGHT = """\
frr-flexalgo is under the Apache License 2.0; see /usr/share/common-licenses/Apache-2.0.
The package holds these Python distributions, each under the terms in the files listed.

"""


def build(release: str, directory: Path) -> Path:
    """Build the package for one of `RELEASES` and this machine's architecture."""
    python, version = RELEASES[release], f"{__version__}+deb{release}"
    architecture = subprocess.check_output(["dpkg", "--print-architecture"], text=True).strip()
    package = directory / f"frr-flexalgo_{version}_{architecture}.deb"
    directory.mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory() as temporary:
        root = Path(temporary)
        bundle(PROJECT, python, root / _SHIPPED)
        for name, content in _files(root):
            (root / name).parent.mkdir(parents=True, exist_ok=True)
            (root / name).write_bytes(content)
        _write_control(root, version=version, architecture=architecture, python=python)
        _set_modes(root)
        (root / "usr/bin").mkdir()
        (root / "usr/bin").chmod(0o755)
        (root / "usr/bin/frr-flexalgo").symlink_to("../lib/frr-flexalgo/current/frr-flexalgo")
        pack = ["dpkg-deb", "--root-owner-group", "-Zzstd", "-z9", "--build"]
        subprocess.run([*pack, root, package], check=True, stdout=subprocess.DEVNULL)
    return package


def _files(root: Path) -> Iterator[tuple[str, bytes]]:
    """The path and content of each file outside the bundle."""
    for pattern, directory in _COPIED.items():
        for path in PROJECT.glob(pattern):
            yield f"{directory}/{path.name}", path.read_bytes()
    for unit in PROJECT.glob("deploy/*.service"):
        # Given a bare name, systemd would prefer a command in /usr/local/bin.
        text = re.sub(rb"(?m)^(Exec\w+=)", rb"\1/usr/bin/", unit.read_bytes())
        yield f"usr/lib/systemd/system/{unit.name}", text
    users = PROJECT / "deploy/frr-flexalgo.sysusers"
    yield "usr/lib/sysusers.d/frr-flexalgo.conf", users.read_bytes()
    for shell, name in _COMPLETIONS.items():
        yield name, completion(shell).encode()
    yield "usr/share/man/man8/frr-flexalgo.8.gz", gzip.compress(manual_page().encode(), mtime=0)
    yield f"{_DOC}/changelog.gz", gzip.compress((PROJECT / "CHANGELOG.md").read_bytes(), mtime=0)
    bundled = licences(root / _SHIPPED, Path("/", _SHIPPED))
    yield f"{_DOC}/copyright", (_COPYRIGHT + bundled).encode()


def _write_control(root: Path, **fields: str) -> None:
    files = sorted(path for path in root.glob("usr/**/*") if path.is_file())
    sums = (f"{hashlib.md5(f.read_bytes()).hexdigest()}  {f.relative_to(root)}\n" for f in files)
    (root / "DEBIAN/md5sums").write_text("".join(sums))
    size_kib = sum(path.stat().st_size // 1024 + 1 for path in files)
    template = (PROJECT / "deb/control/control").read_text()
    control = template.format(size_kib=size_kib, glibc_minor=GLIBC_MINOR, **fields)
    (root / "DEBIAN/control").write_text(control)


def _set_modes(root: Path) -> None:
    """Make the modes independent of the builder's umask."""
    programs = {root / _SHIPPED / "frr-flexalgo", *root.glob("DEBIAN/p*")}
    for path in (root, *root.rglob("*")):
        path.chmod(0o755 if path.is_dir() or path in programs else 0o644)
