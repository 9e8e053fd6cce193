"""A whole Debian 13 in a guest, for what a test machine's kernel lacks. It has no network device.

One disk boots under any of three kernels. User-mode Linux runs at nearly full speed. qemu emulates
the processor, and is some five times slower, but only its two have WireGuard and all of nftables.
They are Debian 13's, and Debian 12's, whose rules cannot match a DSCP.
All run from the guest's own root, so nothing is installed on the machine.
"""

import hashlib
import os
import shlex
import shutil
import signal
import subprocess
import tempfile
import tomllib
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from lab.hosts import CACHE, install_tools, locked, pip_setting, root_of, run_quietly

ROOT = CACHE / "guest"
PYTHON = "/opt/tests/bin/python"
"""The guest's interpreter that has the sidecar's dependencies and pytest."""

_DISK = CACHE / "guest.img"
_PROJECT = Path(__file__).parents[1]
_TEST_TOOLS = ("hypothesis", "networkx", "pytest", "pytest-timeout")

_BUILD = r"""
mkdir -p /etc/initramfs-tools/conf.d /etc/docker
echo MODULES=list > /etc/initramfs-tools/conf.d/small
echo '{"iptables": false, "ip6tables": false}' > /etc/docker/daemon.json
apt-get update
apt-get install --yes --no-install-recommends systemd systemd-sysv systemd-standalone-sysusers- \
    udev dbus kmod procps iproute2 iputils-ping nftables wireguard-tools python3-venv \
    docker.io docker-cli docker-compose user-mode-linux qemu-system-x86 initramfs-tools
printf 'virtio_pci\nvirtio_blk\next4\n' >> /etc/initramfs-tools/modules
sed s/trixie/bookworm/ /etc/apt/sources.list > /etc/apt/sources.list.d/bookworm.list
apt-get update
old=$(apt-cache depends linux-image-amd64/bookworm | sed -n 's/.*Depends: linux-image-//p')
apt-get install --yes --no-install-recommends "linux-image-$old"
ln -s "boot/vmlinuz-$old" /vmlinuz.debian12
ln -s "boot/initrd.img-$old" /initrd.img.debian12
rm /etc/apt/sources.list.d/bookworm.list
apt-get update
apt-get install --yes --no-install-recommends linux-image-amd64
apt-get clean
ln -s /usr/lib/uml/modules/* /usr/lib/modules/
echo ipv6 > /etc/modules-load.d/ipv6.conf
systemctl disable frr bird docker docker.socket containerd
systemctl mask getty.target
echo guest > /etc/hostname
echo 127.0.0.1 localhost guest > /etc/hosts

# pip finds every package in /opt/wheels, as it would in an index.
python3 -m venv /opt/tests
/opt/tests/bin/pip download --dest /opt/wheels --only-binary :all: "$@"
printf '[global]\nno-index = true\nfind-links = /opt/wheels\n' > /etc/pip.conf
/opt/tests/bin/pip install "$@"

# A lab in the guest takes its hosts from the guest itself.
mkdir -p /var/cache/frr-flexalgo
ln -s / /var/cache/frr-flexalgo/trixie

cat > /etc/systemd/system/job.service <<END
[Unit]
After=multi-user.target
SuccessAction=poweroff-immediate
FailureAction=poweroff-immediate
[Service]
Type=oneshot
User=root
ExecStart=sh -c 'mount -t hostfs none /mnt || mount -t 9p -o trans=virtio,msize=1048576 job /mnt'
ExecStart=sh -c 'sh -e /mnt/job > /mnt/output 2>&1; echo \$\$? > /mnt/status; sync'
[Install]
WantedBy=graphical.target
END
systemctl enable job
"""

_QEMU = (
    "qemu-system-x86_64 -accel tcg -cpu Nehalem -m 2G -nic none -nographic -no-reboot "
    "-append 'root=/dev/vda rw console=ttyS0 panic=-1' "
    "-drive file={place}/disk,format=raw,if=virtio,cache=unsafe "
    "-virtfs local,path={place}/shared,mount_tag=job,security_model=none"
)
_COMMANDS = {
    "uml": "linux.uml mem=3G ubd0={place}/disk root=/dev/ubda rw hostfs={place}/shared "
    "con=null con0=null,fd:1",
    "qemu": f"{_QEMU} -kernel /vmlinuz -initrd /initrd.img",
    "debian12": f"{_QEMU} -kernel /vmlinuz.debian12 -initrd /initrd.img.debian12",
}
KERNELS = tuple(_COMMANDS)


def build() -> None:
    """Build the guest's root and disk, unless they are there for the present dependencies."""
    project = tomllib.loads((_PROJECT / "pyproject.toml").read_text())
    pinned = [p.split()[0] for p in project["project"]["optional-dependencies"]["dev"]]
    packages = [
        *project["project"]["dependencies"],
        *project["build-system"]["requires"],
        *(package for package in pinned if package.split("=")[0] in _TEST_TOOLS),
    ]
    done, recipe = ROOT / ".recipe", hashlib.sha256(repr((_BUILD, packages)).encode()).hexdigest()
    plain = root_of("trixie")
    with locked("guest"):
        if done.exists() and done.read_text() == recipe:
            return
        print(f"Building a guest in {ROOT}; this happens once ...", flush=True)
        install_tools(mke2fs="e2fsprogs")
        shutil.rmtree(ROOT, ignore_errors=True)
        run_quietly("cp", "--archive", "--one-file-system", plain, ROOT)
        run_quietly(
            *_inside("env", "-i", *_build_environment(), "sh", "-ec", _BUILD, "-", *packages)
        )
        _DISK.unlink(missing_ok=True)
        run_quietly("mke2fs", "-t", "ext4", "-d", ROOT, _DISK, "12G")
        done.write_text(recipe)


def _build_environment() -> Iterator[str]:
    yield from ("PATH=/usr/sbin:/usr/bin", "DEBIAN_FRONTEND=noninteractive")
    if index := pip_setting("index-url"):
        yield f"PIP_INDEX_URL={index}"
    if certificate := pip_setting("cert"):
        shutil.copy(certificate, ROOT / "etc/pip-ca.pem")
        yield "PIP_CERT=/etc/pip-ca.pem"


def _inside(*command: str) -> list[str]:
    """A command that runs in the guest's root, with mounts that end with it."""
    steps = 'mount -t proc proc "$0/proc"; mount -t tmpfs shm "$0/dev/shm"; exec chroot "$0" "$@"'
    return ["unshare", "--mount", "sh", "-ec", steps, str(ROOT), *command]


class Guest:
    """One boot. Put files into `shared`, which the guest sees as /mnt, and then `start` a job."""

    def __init__(self, kernel: str, directory: Path) -> None:
        self.shared = directory / "shared"
        self.shared.mkdir()
        self._kernel = kernel
        self._directory = directory
        self._process: subprocess.Popen[bytes] | None = None

    def start(self, script: str) -> None:
        """Boot, run a shell script as a systemd service, and power off."""
        (self.shared / "job").write_text(script)
        # User-mode Linux's copy-on-write disks fail, so each boot has a copy.
        run_quietly("cp", "--sparse=always", _DISK, self._directory / "disk")
        place = Path("/", self._directory.relative_to(ROOT))
        with (self._directory / "console").open("wb") as console:
            self._process = subprocess.Popen(
                _inside(*shlex.split(_COMMANDS[self._kernel].format(place=place))),
                stdin=subprocess.DEVNULL,
                stdout=console,
                stderr=console,
                start_new_session=True,  # User-mode Linux signals its whole process group.
            )

    def wait(self, timeout_s: float) -> tuple[bool, str]:
        """Whether the job succeeded, and its output; with the console's if it did not end."""
        assert self._process is not None
        with suppress(subprocess.TimeoutExpired):
            self._process.wait(timeout_s)
        status, output = self.shared / "status", self.shared / "output"
        text = output.read_text(errors="replace") if output.exists() else ""
        if not status.exists():
            console = (self._directory / "console").read_text(errors="replace")
            return False, f"{text}\nThe job did not end. From the console:\n{console[-3000:]}"
        return status.read_text().strip() == "0", text

    def kill(self) -> None:
        if self._process and self._process.poll() is None:
            os.killpg(self._process.pid, signal.SIGKILL)
            self._process.wait()


@contextmanager
def guest(kernel: str) -> Iterator[Guest]:
    """A guest with one of `KERNELS`, which is gone after the block."""
    build()
    with tempfile.TemporaryDirectory(dir=ROOT / "srv") as directory:
        made = Guest(kernel, Path(directory))
        try:
            yield made
        finally:
            made.kill()
