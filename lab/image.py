"""The sidecar's container image, built by buildah without a registry or a Docker engine."""

import shutil
import subprocess
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path

from lab.hosts import install_tools, pip_setting, root_of
from lab.namespace import run

_PROJECT = Path(__file__).parents[1]


@contextmanager
def built_image(store: Path) -> Iterator[Callable[..., str]]:
    """Gives a function that runs buildah on a store with the images `base` and `sidecar`.

    `base` is the lab's Debian 13 root, which has FRR. The store is removed after the block.
    """
    install_tools(buildah="buildah")
    storage = _storage_options(store)

    def buildah(*arguments: object) -> str:
        # Linux shares busy cores among process sessions, and each lab daemon has one.
        return run("setsid", "--wait", "buildah", *storage, *arguments).strip()

    try:
        base = buildah("from", "scratch")
        run("cp", "-a", f"{root_of('trixie')}/.", buildah("mount", base))
        buildah("commit", "--rm", base, "base")
        buildah(
            *("build", "--isolation=chroot", "--format=docker", "--pull-never", "--tag=sidecar"),
            *("--build-arg", "BASE=localhost/base", *_index_arguments()),
            *("--file", _PROJECT / "deploy/Containerfile", _PROJECT),
        )
        yield buildah
    finally:
        buildah("rm", "--all")
        shutil.rmtree(store)


def _index_arguments() -> list[str]:
    """This machine's package index and its certificate, for the time of the build."""
    arguments = []
    if index := pip_setting("index-url"):
        arguments += ["--build-arg", f"PIP_INDEX_URL={index}"]
    if certificate := pip_setting("cert"):
        inside = "/run/pip-ca.pem"
        arguments += ["--build-arg", f"PIP_CERT={inside}", "--volume", f"{certificate}:{inside}:ro"]
    return arguments


def _storage_options(store: Path) -> list[str]:
    """buildah's overlay storage where the file system allows it, since vfs copies every layer."""

    def options(driver: str, *more: str) -> list[str]:
        place = store / driver
        return [f"--storage-driver={driver}", f"--root={place}", f"--runroot={place}/run", *more]

    overlay = options("overlay", "--storage-opt=overlay.skip_mount_home=true")
    works = subprocess.run(["buildah", *overlay, "info"], capture_output=True).returncode == 0
    return overlay if works else options("vfs")
