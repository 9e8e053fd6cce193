"""Findings that are read from a configuration alone: BIRD's filters, ospfd's and networkd's."""

import json
import subprocess

import pytest

from frr_flexalgo.doctor import checks, networkd
from frr_flexalgo.doctor.bird import BirdOspf
from frr_flexalgo.doctor.findings import IgpInterface
from frr_flexalgo.doctor.frr_ospf import FrrOspf
from frr_flexalgo.host import vty

OURS = "defined(krt_source) && krt_source = 200"


def bird_findings(export, kernel="learn; ipv4 { export all; };", more=""):
    text = f"{more} protocol kernel {{ {kernel} }} protocol ospf v2 {{ ipv4 {{ {export} }}; }}"
    details = "Channel ipv4\n Output filter: (unnamed)"
    host = BirdOspf("ospf1", lambda command: details if "protocols" in command else "", text)
    return list(host.settings(None))


@pytest.mark.parametrize(
    ("export", "leaks"),
    [
        ("where source != RTS_DEVICE;", True),
        ("filter { if source = RTS_DEVICE then reject; accept; };", True),
        ("filter { if net ~ [10.0.0.0/8+] then { ospf_metric1 = 1; accept; } reject; };", True),
        ("filter { if source = RTS_DEVICE then reject; else accept; };", True),
        ("filter { if source = RTS_INHERIT && net.len = 0 then reject; accept; };", True),
        ("filter { if krt_source = 201 then reject; accept; };", True),
        ("where source ~ [RTS_STATIC, RTS_INHERIT];", True),
        ("where !(source = RTS_STATIC);", True),
        ('where proto = "kernel1";', True),
        ("filter open;", True),
        ("where source = RTS_STATIC || source = RTS_BGP;", False),
        ("where (source = RTS_STATIC) && net.len < 25;", False),
        ("where source !~ [RTS_DEVICE, RTS_INHERIT];", False),
        ('where proto = "static1";', False),
        (f"filter {{ if {OURS} then reject; accept; }};", False),
        ("filter { if source = RTS_STATIC then { accept; } else reject; };", False),
        ("filter closed;", False),
    ],
)
def test_birds_export_is_a_leak_unless_it_is_sure_to_stop_our_routes(export, leaks):
    named = "filter open { accept; } filter closed { if source = RTS_BGP then accept; reject; }"
    found = bird_findings(f"export {export}", more=named)
    assert [finding.check for finding in found] == (["redistribute-kernel"] if leaks else [])


@pytest.mark.parametrize(
    "kernel",
    [
        "ipv4 { export all; };",
        "learn; ipv6 { export all; };",
        "learn; ipv4 { import none; };",
        "learn; ipv4 { import where krt_source != 200; };",
    ],
)
def test_what_bird_does_not_learn_cannot_leak(kernel):
    assert bird_findings("export where source != RTS_DEVICE;", kernel) == []


def ospfd_fixes(*lines, instance=0):
    head = f"router ospf {instance}" if instance else "router ospf"
    host = FrrOspf("\n ".join([head, *lines]), "ospfv2", instance=instance)
    return {f.check: "\n".join(fix.text for fix in f.fix) for f in host.settings(None)}


@pytest.mark.parametrize(
    "line", ["default-information originate always", "summary-address 10.0.0.0/8", "area 1 nssa"]
)
def test_ospfd_is_cleared_only_where_capability_opaque_would_lose_routes(line):
    assert "capability opaque\n do clear ip ospf process" in ospfd_fixes(line)["opaque-lsas"]
    assert "do clear ip ospf 2 process" in ospfd_fixes(line, instance=2)["opaque-lsas"]
    assert "clear" not in ospfd_fixes("area 1 stub")["opaque-lsas"]
    assert "opaque-lsas" not in ospfd_fixes(line, "capability opaque")


def test_an_spf_delay_is_offered_with_the_hold_times_that_are_in_use():
    assert "spf 20 50 5000" in ospfd_fixes()["spf-delay"]
    assert "spf 20 70 900" in ospfd_fixes("timers throttle spf 0 70 900")["spf-delay"]
    assert "spf-delay" not in ospfd_fixes("timers throttle spf 5 70 900")


def test_the_fix_of_redistribute_kernel_keeps_every_route_but_the_sidecars(monkeypatch):
    def fix(routes):
        monkeypatch.setattr(vty, "show", lambda *_: routes and json.dumps(routes))
        return ospfd_fixes("redistribute kernel metric 5")["redistribute-kernel"]

    ours = {"10.128.0.2/32": [{"distance": 250}]}
    listed = fix({"192.0.2.0/24": [{"distance": 0}], **ours})
    assert "permit 192.0.2.0/24" in listed
    assert "10.128.0.2" not in listed
    assert "redistribute kernel metric 5 route-map" in listed
    assert "no redistribute kernel" in fix(ours)
    assert 'backend = "zebra"' in fix(None)
    assert 'backend = "zebra"' in fix({f"10.0.{n}.0/24": [{"distance": 0}] for n in range(201)})


def write(root, name, text):
    (root / name).parent.mkdir(parents=True, exist_ok=True)
    (root / name).write_text(text)


def test_turning_ipv6_forwarding_on_keeps_a_default_route_from_an_advertisement(tmp_path):
    write(tmp_path, "sys/net/ipv4/conf/all/rp_filter", "0")
    write(tmp_path, "sys/net/ipv6/conf/all/forwarding", "0")
    default = f"{0:032} 00 {0:032} 00 fe80{1:028} 00000400 00000001 00000000"
    write(tmp_path, "net/ipv6_route", f"{default} 00450003 wan\n{default} 00000003 eth0\n")
    (finding,) = checks.kernel({"eth0": IgpInterface(False, (6,))}, tmp_path / "sys")
    assert [fix.text.splitlines()[:-1] for fix in finding.fix] == [
        ["sysctl -w net/ipv6/conf/wan/accept_ra=2"],
        ["sysctl -w net/ipv6/conf/all/forwarding=1"],
    ]


def test_networkds_three_settings_are_named_until_the_fix_turns_them_off(tmp_path):
    def named():
        problems = " ".join(finding.problem for finding in networkd.check_files(tmp_path))
        return [
            name.removeprefix("ManageForeign") for name in networkd.SETTINGS if name in problems
        ]

    write(tmp_path, "usr/lib/systemd/networkd.conf", "[Network]\nManageForeignNextHops=no\n")
    write(tmp_path, "etc/systemd/networkd.conf", "[Network]\n#ManageForeignRoutes=no\n")
    assert named() == ["Routes", "RoutingPolicyRules", "NextHops"]
    write(
        tmp_path, "run/systemd/networkd.conf.d/1.conf", "[Network]\nManageForeignRoutes = false\n"
    )
    assert named() == ["RoutingPolicyRules", "NextHops"]
    write(
        tmp_path, "usr/lib/systemd/networkd.conf.d/2.conf", "[Network]\nManageForeignRoutes=yes\n"
    )
    assert named() == ["Routes", "RoutingPolicyRules", "NextHops"]

    (finding,) = networkd.check_files(tmp_path)
    script = finding.fix[0].text.replace(" /etc/", " etc/")
    subprocess.run(["sh", "-ec", script], cwd=tmp_path, check=True)
    assert named() == []
