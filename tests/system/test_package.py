"""The Debian package under real systemd: installed, upgraded, removed and purged."""

import shutil
from contextlib import contextmanager
from pathlib import Path

import pytest

from frr_flexalgo import __version__
from lab import plan
from lab.igp import Isis, Ospf
from lab.namespace import run, wait_for
from lab.stream import stream
from tests.live.checks import eventually, expect_path, route_events, wait_for_quiet_lsdb
from tests.networks import Net
from tests.releases.builds import RELEASES
from tests.system.guide import (
    CONFIGURATION,
    OURS,
    commands_after,
    follow,
    guest_as_router_a,
    init_without_steering,
    main_pid,
    paste,
    shell,
    traces,
)
from tests.system.outside import PREFIX

SHARED = Path("/mnt")
UNIT = Path("/etc/systemd/system/frr-flexalgo.service")
EXAMPLE = Path(f"{CONFIGURATION}.example")
NEXT = f"{__version__}.1"
EF = 46 << 2
EMULATED_S = 300
"""How long to wait under qemu, for a sidecar to start or to measure."""


@pytest.fixture(autouse=True)
def ordinary_debian(tmp_path):
    """The guest forbids packages to start services, and a router does not."""
    policy = Path("/usr/sbin/policy-rc.d")
    shutil.move(policy, tmp_path)
    yield
    print(shell("journalctl -n 60 -u frr-flexalgo").stdout)
    for command in ("dpkg --purge frr-flexalgo", *commands_after("### Removing it")):
        shell(command)
    shell("systemctl stop frr bird; ip link delete to-b; ip address flush dev lo scope global")
    shutil.move(tmp_path / policy.name, policy)


def install(directory=SHARED):
    (command,) = commands_after("Install the package")
    printed = follow(f"cd {directory} && {command} --yes")
    print(printed)
    return printed


def next_version(directory):
    """Put into the directory a package that differs in its version and in its example."""
    tree = directory / "tree"
    run("dpkg-deb", "--raw-extract", *SHARED.glob("*.deb"), tree)
    for name in ("DEBIAN/control", "usr/lib/frr-flexalgo/shipped/frr_flexalgo/__init__.py"):
        (tree / name).write_text((tree / name).read_text().replace(__version__, NEXT))
    append(tree / EXAMPLE.relative_to("/"), "# A new comment.\n")
    run("dpkg-deb", "-Znone", "--build", tree, directory)
    shutil.rmtree(tree)
    return directory


def append(path, text):
    path.write_text(path.read_text() + text)


def state():
    asked = (shell(f"systemctl is-{what} frr-flexalgo") for what in ("enabled", "active"))
    return [answer.stdout.strip() for answer in asked]


def kernel():
    """All that a sidecar may put into the kernel, but for nftables."""
    kinds = ("rule", "-6 rule", "route show table all protocol 200", "nexthop show protocol 200")
    return [*(shell(f"ip {kind}").stdout for kind in kinds), *Path("/sys/class/net").glob("flex*")]


def purge():
    follow("apt-get purge --yes frr-flexalgo")
    places = "/usr/bin /usr/lib /usr/share /var/lib"
    assert [*traces(), *follow(f"find {places} -name '*frr?flexalgo*' -prune").split()] == []


def two_routers():
    net = Net("a b", priority=200).link("a", "b").prefix("a", "10.128.0.1/32").prefix("b", OURS[0])
    net.setting("b")["definition"] = {"priority": 255}
    return net


def configure_and_start(lab, host, more):
    paste(host, init_without_steering())
    append(CONFIGURATION, more)
    follow(commands_after("Start it and check it")[0])
    expect_path(lab, "10.128.0.2", "a b", source="10.128.0.1")
    expect_path(lab, "10.128.0.1", "b a", source="10.128.0.2")


@contextmanager
def no_loss(lab):
    """No packet is lost in either direction in the block, nor until the sidecar is synced again."""
    a, b = lab
    ends = (a, "10.128.0.1"), (b, "10.128.0.2")
    wait_for_quiet_lsdb(b)
    with stream(*ends, 0.02) as there, stream(*ends[::-1], 0.02) as back, route_events(b) as moved:
        yield
        wait_for(a.synced, "the new sidecar")
        wait_for_quiet_lsdb(b)
    print(f"Lost {there.lost} of {there.sent} packets, and {back.lost} of {back.sent} back.")
    assert there.lost == back.lost == len(moved) == 0 < min(there.sent, back.sent)


def test_the_package_is_installed_upgraded_removed_and_purged(build, tmp_path):
    lab = guest_as_router_a(build, two_routers(), "bird", Ospf(2))
    a, before = lab["a"], kernel()
    assert "frr-flexalgo init" in install()
    assert state() == ["disabled", "inactive"]
    assert follow("dpkg --verify frr-flexalgo") == ""
    assert "--config" in follow(
        "bash -c '. /usr/share/bash-completion/completions/frr-flexalgo; COMP_CWORD=2;"
        " COMP_WORDS=(frr-flexalgo run --c); _frr_flexalgo_completion frr-flexalgo;"
        " echo $COMPREPLY'"
    )
    configure_and_start(lab, "bird", PREFIX)
    eventually(lambda: shell("frr-flexalgo doctor").stdout.splitlines()[-1], "No findings.")

    written, pid = CONFIGURATION.read_text(), main_pid()
    (newer,) = next_version(tmp_path).glob("*.deb")
    with no_loss(lab):
        # Until the package is configured, even a new process has the earlier version, whole.
        follow(f"dpkg --unpack {newer}")
        assert follow("frr-flexalgo --version").split()[1] == __version__
        assert main_pid() == pid
        follow("dpkg --configure frr-flexalgo")
    assert a.status().version == NEXT
    assert (state(), CONFIGURATION.read_text()) == (["enabled", "active"], written)
    assert EXAMPLE.read_text().endswith("# A new comment.\n")
    assert len(list(Path("/usr/lib/frr-flexalgo").glob("copy.*"))) == 1

    # A file that the new version refuses must not cost the router its sidecar.
    pid = main_pid()
    CONFIGURATION.write_text("[igp")
    assert "still runs the earlier version" in follow(f"dpkg --install {newer}")
    assert (main_pid(), a.synced()) == (pid, True)
    assert "(deleted)" not in follow(f"grep /usr/lib/frr-flexalgo /proc/{pid}/maps")
    CONFIGURATION.write_text(written)

    follow("apt-get remove --yes frr-flexalgo")
    assert not Path("/proc", pid).exists()
    assert (kernel(), CONFIGURATION.read_text()) == (before, written)
    eventually(lab["b"].kernel_routes, {})
    purge()


def test_the_guide_leads_from_the_last_release_without_the_package_to_the_package(build, tmp_path):
    lab = guest_as_router_a(build, two_routers(), "frr", Isis())
    a, before = lab["a"], kernel()
    run("tar", "--extract", "--file", SHARED / "last-release.tar", "--directory", tmp_path)
    follow(*(f"cd {tmp_path} && {line}" for line in commands_after("Install the program")))
    drop_in = Path(f"{UNIT}.d/own.conf")
    drop_in.parent.mkdir()
    drop_in.write_text("[Service]\nEnvironment=SITE=paris\n")
    a.ip("address add 10.128.0.1/32 dev lo")
    configure_and_start(lab, "frr", PREFIX.replace("local = true", ""))
    assert a.status().version == list(RELEASES)[-1]

    written = CONFIGURATION.read_text()
    with no_loss(lab):
        install()
        follow(*commands_after("### Moving to the package"))
    assert "/usr/bin/frr-flexalgo" in Path("/proc", main_pid(), "cmdline").read_text()
    assert (state(), CONFIGURATION.read_text()) == (["enabled", "active"], written)
    assert "SITE=paris" in Path("/proc", main_pid(), "environ").read_text()
    left = follow("find /opt /usr/local /etc/sysusers.d /etc/systemd -name 'frr-flexalgo*'").split()
    enabling = UNIT.parent / "multi-user.target.wants" / UNIT.name
    assert sorted(map(Path, left)) == [drop_in.parent, enabling]
    assert enabling.resolve(strict=True) == Path("/usr/lib/systemd/system", UNIT.name)

    # A sidecar that has gone without withdrawing leaves the most behind.
    follow("systemctl kill --kill-whom=main --signal=USR2 frr-flexalgo")
    wait_for(lambda: main_pid() == "0", "the sidecar to exit")
    assert list(a.kernel_routes()) == OURS
    purge()
    assert kernel() == before


def test_an_upgrade_restarts_a_named_sidecar(tmp_path):
    install()
    follow(f"install -m 644 deploy/dual-stack/ospfv3.toml {CONFIGURATION.parent}")
    follow("systemctl enable --now frr-flexalgo@ospfv3")
    pid = follow("systemctl show --value -p MainPID frr-flexalgo@ospfv3")
    install(next_version(tmp_path))
    assert follow("systemctl show --value -p MainPID frr-flexalgo@ospfv3") not in (pid, "0\n")
    assert state() == ["disabled", "inactive"]
    purge()


@pytest.mark.qemu
def test_the_guide_leads_from_the_package_to_a_measured_link_and_a_steered_packet(build):
    """Only here do `nft` and the STAMP port meet the unit's restrictions."""
    before = kernel(), follow("nft list ruleset")
    install()
    net = plan.measured(Net("a b", metric="delay").link("a", "b").steer(["ef"]))
    lab = guest_as_router_a(build, net, "bird", Ospf(2))
    a, b = lab
    wait_for(b.status, "the sidecar of b", EMULATED_S)
    paste("bird", follow(*commands_after("from the running host")))
    follow(commands_after("Start it and check it")[0])
    target = b.loopbacks[4]
    wait_for(lambda: target in shell("ip route show table 20000046").stdout, "a route", EMULATED_S)

    def is_steered():
        answered = shell(f"ping -c 1 -Q {EF} {target}").returncode == 0
        return answered and (status := a.status()) and status.algorithms[0].steered_packets

    wait_for(is_steered, "a steered packet", EMULATED_S)
    purge()
    assert (kernel(), follow("nft list ruleset")) == before
