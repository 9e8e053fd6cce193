"""Each fault is made, found, cured by the printed fix, and seen to be gone."""

import json
import os
import re
import signal
import tomllib

import pytest

from lab.igp import Isis, Ospf
from lab.namespace import wait_for
from lab.router import CLI
from tests.live.checks import eventually, expect_path, expect_tables, wait_for_quiet_lsdb
from tests.networks import Net

pytestmark = pytest.mark.live


def cli(router, *arguments):
    done = router.attempt(*CLI, *arguments)
    assert "Traceback" not in done.stderr, done.stderr
    assert "s3cret" not in done.stdout + done.stderr
    return done


def doctor(router, *arguments):
    done = cli(router, "doctor", "--json", *(arguments or ("--config", router.write_settings())))
    findings = json.loads(done.stdout)["findings"]
    assert done.returncode == bool(findings)
    return findings


def apply(router, step):
    if step["where"] == "vtysh":
        router.host.paste(step["text"])
    elif step["where"] == "shell":
        path = f"PATH={router.directory}:{os.environ['PATH']}"
        router.run("env", path, "sh", "-ec", step["text"])
    elif step["where"] == "sidecar":
        router.settings["igp"] |= tomllib.loads(step["text"])
    else:
        comment, rule = step["text"].splitlines()
        if replaced := re.search(r'in place of "(.*)"', comment):
            ospf = (router.directory / "run/bird.conf").read_text().partition("protocol ospf")[2]
            edit_bird(router, ospf, ospf.replace(replaced[1], rule, 1))
        else:
            area = re.search(r"area 0\.0\.0\.(\d+)", comment)
            after = f"area {area[1]} {{" if area else "export filter {"
            edit_bird(router, after, f"{after} {rule}")


def edit_bird(router, old, new):
    file = router.directory / "run/bird.conf"
    assert old in file.read_text()
    file.write_text(file.read_text().replace(old, new, 1))
    assert "Reconfigur" in router.host.show("configure")
    # BIRD answers at once, but queues a change while a protocol restarts for the one before.
    wait_for(lambda: "up and running" in router.host.show("show status"), "the reconfiguration")


def cure(router, *expected):
    findings = doctor(router)
    assert sorted(finding["check"] for finding in findings) == sorted(expected), findings
    for finding in findings:
        for step in finding["fix"]:
            apply(router, step)
    eventually(lambda: doctor(router), [])
    return findings


def bare(net, name="a"):
    """A router that has not been prepared for a sidecar."""
    net.router(name)["sidecar"] = False
    return net


@pytest.mark.parametrize("host", ["frr8", "frr10"])
def test_an_isis_router_is_cured_of_each_fault(build, host):
    net = Net("a b", metric="delay").link("a", "b", delay_us=5).prefix_everywhere()
    lab = build(bare(net), host)
    lab.start_hosts()
    a, b = lab
    cure(a, "stanza")

    a.host.configure(
        "interface flexalgo0\n no isis network point-to-point\n isis metric 7\n"
        " isis password md5 s3cret\n"
        "router isis 1\n lsp-gen-interval 30\n domain-password md5 s3cret\n"
        " redistribute ipv4 kernel level-2\n redistribute ipv6 connected level-2"
    )
    a.sysctl("net.ipv4.conf.all.rp_filter=1", "net.ipv4.ip_forward=0")
    a.sysctl("net.ipv6.conf.all.forwarding=0")
    a.ip("address del 10.128.0.1/32 dev algo0")
    cure(
        a,
        *("stanza", "lsp-gen-interval", "authentication", "redistribute-kernel"),
        *("prefix-in-igp", "rp-filter", "forwarding", "prefix-not-held"),
    )
    a.host.configure("router isis 1\n metric-style narrow")
    a.ip("address del 10.128.0.1/32 dev algo0", "address add 10.128.0.1/32 dev lo")
    cure(a, "narrow-metrics", "prefix-in-igp")

    written = a.directory / "first/sidecar.toml"
    assert cli(a, "init", "--config", written).returncode == 0
    assert (written.parent / "isis-domain.key").stat().st_mode & 0o777 == 0o600
    assert doctor(a, "--config", written, "--api", a.api) == []
    assert tomllib.loads(written.read_text())["links"] == [{"interface": "to-b"}]
    written.write_text("mine")
    assert cli(a, "init", "--config", written).returncode == 2
    assert written.read_text() == "mine"
    assert cli(a, "init", "--config", written, "--force").returncode == 0
    assert tomllib.loads(cli(a, "init", "--config", "-").stdout)["igp"]["authentication"]

    b.host.configure("router isis 1\n domain-password md5 s3cret")
    cure(b, "authentication")
    delay = a.settings["links"][0].pop("delay_us")
    a.start_sidecar()
    wait_for(a.synced, "the cured router")

    def said():
        return " ".join(finding["problem"] for finding in doctor(a, "--api", a.api))

    wait_for(lambda: "on to-b takes no part" in said(), "word of the neighbour")
    b.start_sidecar()
    wait_for(lambda: "delay_us" in said(), "word of the link")
    a.stop_sidecar()
    a.settings["links"][0]["delay_us"] = delay
    a.start_sidecar()
    wait_for(lambda: len(a.kernel_routes()) == len(b.kernel_routes()) == 2, "routes")
    eventually(said, "")
    assert cli(a, "doctor", "--api", a.api).stdout.endswith("No findings.\n")

    a.host.configure("interface flexalgo0\n no isis network point-to-point")
    # The host may drop the companion from its LSP before it sends a hello of the new kind.
    eventually(lambda: [p.code for p in a.status().problem_details], ["not-point-to-point"])
    cure(a, "stanza")


@pytest.mark.parametrize(("host", "version"), [("frr8", 2), ("frr10", 2), ("frr10", 3)])
def test_an_ospf_border_router_is_cured_of_each_fault(build, host, version):
    net = Net("a b").link("a", "b").link("a", "b", area=1)
    lab = build(bare(net), host, Ospf(version))
    a = lab["a"]
    a.host.start()
    first = cli(a, "init", "--config", "-")
    assert tomllib.loads(first.stdout)["igp"]["companion_links"] == ["flexalgo0", "flexalgo1"]
    assert "area 0.0.0.1" in first.stderr
    cure(a, "stanza", "stanza")

    a.settings["igp"]["companion_links"] = ["flexalgo0"]
    if version == 2:
        a.host.configure(
            "router ospf\n no capability opaque\n redistribute kernel\n area 0 authentication\n"
            " no timers throttle spf\n"
            "interface flexalgo0\n ip ospf passive\n ip ospf network broadcast"
        )
        cure(a, "stanza", "opaque-lsas", "spf-delay", "redistribute-kernel", "companion-links")
        a.host.configure(
            "".join(
                f"interface {name}\n no ip ospf area\n"
                for name in ("lo", "to-b", "to-b-2", "flexalgo0", "flexalgo1")
            )
            + "router ospf\n network 10.0.1.0/24 area 0\n network 10.0.2.0/24 area 1"
        )
        cure(a, "stanza", "stanza")
    else:
        a.host.configure("router ospf6\n redistribute kernel\n no timers throttle spf")
        cure(a, "spf-delay", "redistribute-kernel", "companion-links")
    a.start_sidecar()
    wait_for(a.synced, "the cured router")
    eventually(lambda: doctor(a), [])


@pytest.mark.parametrize(("host", "version"), [("bird2", 2), ("bird3", 3)])
def test_a_bird_router_is_cured_of_each_fault(build, host, version):
    prefix = "10.128.0.1/32" if version == 2 else "2001:db8:128::1/128"
    lab = build(bare(Net("a b").link("a", "b").prefix("a", prefix)), host, Ospf(version))
    lab.start_hosts()
    a, b = lab
    wait_for(lambda: "to-b" in a.host.show("show ospf interface"), "BIRD to find its link")
    first = tomllib.loads(cli(a, "init", "--config", "-").stdout)
    assert (first["igp"]["protocol"], first["links"]) == (
        f"ospfv{version}",
        [{"interface": "to-b"}],
    )
    cure(a, "stanza")

    edit_bird(a, "merge paths on;", "merge paths on; learn;")
    # No route of the sidecar's is there to leak yet, as whenever a leak has had one held back.
    edit_bird(a, "{ import all; }", "{ export where source != RTS_BGP; }")
    cure(a, "redistribute-kernel")
    direct = f'protocol direct {{ ipv{2 * version}; interface "algo0"; }}'
    edit_bird(a, "protocol device {}", f"protocol device {{}} {direct}")
    wait_for(lambda: doctor(a), "the export")
    cure(a, "prefix-in-igp")

    lab.start_sidecars()
    a.start_sidecar()
    wait_for(b.kernel_routes, "a route to the cured router")
    eventually(lambda: doctor(a), [])
    edit_bird(a, '"flexalgo0" { type ptp;', '"flexalgo0" { stub yes; type ptp;')
    wait_for(lambda: "flexalgo0 is a stub" in str(doctor(a)), "word of the stub")


@pytest.mark.parametrize("host", ["bird2", "bird3"])
def test_birds_filter_stops_the_leak_and_bgp_still_resolves_over_our_routes(build, host):
    lab = build(Net("a b").link("a", "b").prefix_everywhere(), host, Ospf(2)).start()
    a, b = lab
    expect_tables(lab)
    bgp = "protocol bgp {{ local 10.0.1.{} as 1; neighbor 10.0.1.{} as 1; connect delay time 1; "
    static = "protocol static { ipv4; route 198.51.100.0/24 blackhole; }"
    offer = "ipv4 { next hop address 10.128.0.2; export where source = RTS_STATIC; }; }"
    edit_bird(b, "log stderr all;", f"log stderr all; {static} {bgp.format(2, 1)} {offer}")
    # The routes stay and leak. A running sidecar would see conflicts, and soon damp the prefix.
    a.stop_sidecar(signal.SIGUSR2)
    edit_bird(a, "protocol kernel {", "template kernel all4 { learn; } protocol kernel from all4 {")
    edit_bird(a, "{ import all; }", "{ export all; }")
    cure(a, "redistribute-kernel")
    a.start_sidecar()

    edit_bird(a, "log stderr all;", f"log stderr all; {bgp.format(1, 2)} ipv4; }}")

    def gateways():
        hops = a.kernel_routes("protocol bird").get("198.51.100.0/24", [])
        return [hop.get("gateway") for hop in hops]

    eventually(gateways, ["10.0.1.2"])
    wait_for_quiet_lsdb(b)  # What leaked before the cure may not have been flushed yet.
    eventually(lambda: "10.128.0.2" in b.host.lsdb(), False)
    lab.wait_until_synced()
    expect_tables(lab)
    eventually(lambda: doctor(a), [])


OSPF_INSTANCE = """
router ospf 1
 ospf router-id 10.255.0.1
 timers throttle spf 20 50 500
 capability opaque
interface lo
 ip ospf 1 area 0
interface to-b
 ip ospf network point-to-point
 ip ospf hello-interval 1
 ip ospf dead-interval 5
 ip ospf 1 area 0
"""
FABRIC = """
router openfabric 1
 lsp-gen-interval 1
 net 49.0001.{id}.00
interface {interface}
 ip router openfabric 1
 ipv6 router openfabric 1
 openfabric hello-interval 1
"""


def start_only(router, daemon, configuration):
    for name in ("mgmtd", "zebra", daemon):
        router.host.start_daemon(name)
    router.host.configure(configuration)


@pytest.mark.parametrize("attach", ["companion", "ospf-api"])
def test_an_instance_of_ospfd_is_known(build, attach):
    lab = build(Net("a b").link("a", "b").prefix_everywhere(), "frr10", Ospf(2))
    a, b = lab
    a.host.flags["ospfd"] = ["-n", "1", *(["-a"] if attach == "ospf-api" else [])]
    a.settings["igp"]["attach"] = attach
    start_only(a, "ospfd", OSPF_INSTANCE)
    b.host.start()
    assert tomllib.loads(cli(a, "init", "--config", "-").stdout)["links"] == [{"interface": "to-b"}]
    assert "ip ospf 1 area 0" in cli(a, "snippet", "--config", a.write_settings()).stdout
    cure(a, *(["stanza"] if attach == "companion" else []))
    lab.start_sidecars()
    expect_tables(lab)
    assert a.status().attach == attach
    eventually(lambda: doctor(a), [])


def test_fabricd_is_known(build):
    lab = build(Net("a b").link("a", "b").prefix_everywhere(), "frr10")
    a, b = lab
    for router in lab:
        start_only(
            router, "fabricd", FABRIC.format(id=router.id, interface=router.ports[0].interface)
        )
    assert tomllib.loads(cli(a, "init", "--config", "-").stdout)["links"] == [{"interface": "to-b"}]
    cure(a, "stanza")
    b.host.configure(cli(b, "snippet", "--config", b.write_settings()).stdout)
    lab.start_sidecars()
    expect_tables(lab)
    expect_path(lab, "10.128.0.2", "a b", source="10.128.0.1")
    eventually(lambda: doctor(a) + doctor(b), [])


def test_the_stanza_is_asked_for_unless_the_file_asks_for_the_ospf_api(build):
    a = build(bare(Net("a b").link("a", "b")), "frr10", Ospf(api=True))["a"]
    a.host.start()
    cure(a)
    assert "interface flexalgo0" in cli(a, "init", "--config", "-").stderr
    del a.settings["igp"]["attach"]
    cure(a, "stanza")


def test_a_router_without_a_host_is_told_so(build):
    a = build(Net("a"), igp=Isis())["a"]
    assert [finding["check"] for finding in doctor(a)] == ["no-host"]
    done = cli(a, "init", "--config", a.directory / "first.toml")
    assert (done.returncode, "no FRR or BIRD" in done.stderr) == (1, True)
    assert not (a.directory / "first.toml").exists()
