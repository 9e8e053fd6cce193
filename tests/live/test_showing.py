"""What an operator is shown of a network with real delays: before steering, after, and next day.

One lab goes through the stages in order, as a real network does.
"""

import json
import re
import signal
import socket
import sys
import tomllib
from contextlib import contextmanager, suppress
from datetime import UTC, datetime

import pytest

from lab import plan
from lab.namespace import run, temporary_namespace, wait_for
from lab.router import CLI
from tests.live.checks import capture, eventually, route_events
from tests.live.prometheus import Prometheus
from tests.live.setups import on
from tests.networks import Net
from tests.releases.commands import NEW_LIVE
from tests.tools import tool

pytestmark = [pytest.mark.live, pytest.mark.slow]

STEER = {"dscp": ["ef"], "target_ms": 12, "match": [{"protocol": "udp", "ports": [5060]}]}
BEHIND_Z = "198.51.100.2"


def diamond(igp):
    """From a to z the IGP takes 20 ms, c 6 and b 16. From b to c the IGP has two paths."""
    net = Net("a b c z").link("a", "z", delay_us=20_000).chain("a b z", delay_us=8000)
    net.link("a", "c", delay_us=3000)
    return plan.measured(
        net.link("c", "z", delay_us=3000, unnumbered=igp.protocol == "isis" or None)
    )


@pytest.fixture
def small_disk(tmp_path):
    (directory := tmp_path / "disk").mkdir()
    run("mount", "-t", "tmpfs", "-o", "size=1m", "tmpfs", directory)
    yield directory
    run("umount", "--lazy", directory)


@on("isis-frr10", "ospfv2-bird2")
def test_gain_trace_history_and_metrics_tell_what_happens(small_disk, build, host, igp, tmp_path):
    lab = build(diamond(igp), host, igp)
    gain_needs_only_measuring(lab)
    start_steering(lab)
    trace_agrees_with_the_prediction(lab)
    trace_names_where_the_packets_part(lab)
    if igp.protocol != "isis":
        history_outlasts_a_kill(lab)
        return
    for line in NEW_LIVE:
        assert json.loads(lab["a"].run(*CLI, *line.split(), "--api", lab["a"].api))
    trace_copes_with_silence_and_with_hosts_behind_an_exit(lab)
    targets = {"a": "127.0.0.1:9502", "c": f"{lab['c'].loopbacks[4]}:9502"}
    prometheus = Prometheus(lab["a"], targets, tmp_path)
    eventually(lambda: prometheus.alerting("a"), set())
    history_outlasts_a_kill(lab, prometheus)
    trouble_with_the_history_leaves_routes_alone(lab, small_disk)
    alerts_follow_the_trouble(lab, prometheus)


def ask(router, *arguments):
    """A command's JSON, or else its error."""
    done = router.attempt(*CLI, *arguments, "--json")
    return json.loads(done.stdout) if done.stdout else done.stderr


def gain_needs_only_measuring(lab):
    a = lab["a"]

    def best(*source):
        found = ask(a, "gain", *(source or ("--api", a.api)))
        if isinstance(found, str) or not found["pairs"] or found["summary"]["unknown"]:
            return found
        pair = found["pairs"][0]
        delays_ms = (round(pair[key] / 1000) for key in ("igp_delay_us", "delay_us"))
        return found["algorithm"], pair["to"], *delays_ms

    def forwarding():
        lines = (one.run("ip", f"-{v}", "rule") for one in lab for v in (4, 6))
        return [*lines, *(one.own_routes() + [one.run("nft", "list tables")] for one in lab)]  # noqa: RUF005

    tool("nft", "nftables")
    before, version = forwarding(), 6 if a.igp.protocol == "ospfv3" else 4
    with capture(a, "to-c") as tshark, route_events(a) as events:
        lab.start_hosts()
        eventually(lambda: lab.path("a", lab["c"].loopbacks[version]), ["a", "c"])
        written = tomllib.loads(a.run(*CLI, "init", "--measure", "--config", "-"))
        assert written.keys() == {"igp", "measure", "algorithms", "links"}
        for router in lab:
            quick = written["measure"] | {"interval_ms": 200, "window_s": 2}
            router.settings |= {"measure": quick, "algorithms": []}
            router.settings["metrics"] = {"listen": "0.0.0.0:9502"}
        lab.start_sidecars()
        eventually(best, (None, "z", 20, 6))
        for router in lab:
            router.settings["algorithms"] = written["algorithms"]
            router.reload_sidecar()
        eventually(best, (128, "z", 20, 6))
        pcap = "--from", "a", "--pcap", a.directory / "to-c.pcap"
        eventually(lambda: (tshark("-c1"), best(*pcap))[1], (128, "z", 20, 6))
    assert (forwarding(), events) == (before, [])


def start_steering(lab):
    for router in lab:
        router.settings["algorithms"] = [router.settings["algorithms"][0] | {"steer": STEER}]
        router.reload_sidecar()
    for version in versions(lab):
        for near, far in ("az", "za"):
            to = lab[far].loopbacks[version]
            eventually(lambda: lab.path(near, to, tos=46 << 2), [near, "c", far])  # noqa: B023


def versions(lab):
    return {"isis": (4, 6), "ospfv2": (4,), "ospfv3": (6,)}[lab["a"].igp.protocol]


def trace(router, to, dscp="ef", *more):
    command = "trace", "--to", to, "--dscp", dscp, "--api", router.api, *more
    done = router.attempt(*CLI, *command, "--json")
    assert done.stdout, done.stderr
    found = json.loads(done.stdout)
    assert done.returncode == (0 if found["as_computed"] else 1)
    return found


def outline(found):
    return found["as_computed"], [(hop["router"], hop["dscp"]) for hop in found["hops"]]


def disagreeing(found):
    """The hops whose round trip is off by more than a millisecond a hop."""
    return [
        hop
        for number, hop in enumerate(found["hops"], start=1)
        if hop["predicted_rtt_us"] is None
        or hop["rtt_us"] < hop["predicted_rtt_us"] - 1000 * number
        or hop["rtt_us"] > hop["max_predicted_rtt_us"] + 1000 * number
    ]


def trace_agrees_with_the_prediction(lab):
    a, b, c, z = lab
    for version in versions(lab):
        to = z.loopbacks[version]
        source = "--source", a.loopbacks[version]
        found = trace(a, to, "ef", *source)
        assert outline(found) == (True, [("c", 46), ("z", 46)])
        # The answer of z is not EF, and so returns by the IGP.
        assert [round(hop["predicted_rtt_us"] / 2000) for hop in found["hops"]] == [3, 13]
        assert found["path"] == a.query("explain", "--to", to, "--dscp", "ef")["path"]
        assert outline(trace(a, to, "default")) == (True, [("z", 0)])
        # A busy machine can hold up all of a hop's probes.
        for more in ((), source):
            eventually(lambda: disagreeing(trace(a, to, "ef", *more)), [])  # noqa: B023
    to = c.loopbacks[version]
    b.sysctl(f"net.ipv{version}.fib_multipath_hash_policy=1")
    branches = set()

    def takes_both_branches():
        found = trace(b, to, "default")
        assert (found["as_computed"], found["hops"][0]["computed"]) == (True, ["a", "z"])
        branches.add(found["hops"][0]["router"])
        return branches == {"a", "z"}

    wait_for(takes_both_branches, "a flow on each equal-cost path")
    marked = trace(a, z.loopbacks[version], "default", "--port", "5060")
    assert (outline(marked), marked["parted_at"]) == ((False, [("c", 46), ("z", 46)]), "a")
    assert "steer.match on a" in marked["notes"][1]


@contextmanager
def firewall(router, hook, *rules):
    chain = f"chain it {{ type filter hook {hook} priority 0; {'; '.join(rules)}; }}"
    router.run("nft", "-f", "-", stdin=f"table inet test {{ {chain}; }}")
    yield
    router.run("nft", "delete table inet test")


def trace_names_where_the_packets_part(lab):
    a, _, c, z = lab
    for version in versions(lab):
        to = z.loopbacks[version]
        with firewall(c, "forward", "ip dscp set 0", "ip6 dscp set 0"):
            found = trace(a, to)
            text = a.run(*CLI, "trace", "--to", to, "--dscp", "ef", "--api", a.api)
        assert text.endswith("The DSCP changed from ef to cs0 between c and z.\n")
        assert outline(found)[1] == [("c", 46), ("z", 0)]
        assert found["dscp_changes"] == [{"after": "c", "at": "z", "old": 46, "new": 0}]
        with firewall(a, "output", "ip dscp ef ip dscp set 0", "ip6 dscp ef ip6 dscp set 0"):
            found = trace(a, to)
        assert found["dscp_changes"][0]["after"] == "a"
        with firewall(c, "forward", "udp dport 33434 reject"):
            found = trace(a, to)
        assert (outline(found), found["parted_at"]) == ((False, [("c", 46)]), "c")


def trace_copes_with_silence_and_with_hosts_behind_an_exit(lab):
    a, _, c, z = lab
    with firewall(c, "output", "icmp type time-exceeded drop"):
        eventually(
            lambda: outline(
                trace(a, z.loopbacks[4], "ef", "--wait-ms", "200", "--source", a.loopbacks[4])
            ),
            (True, [(None, None), ("z", 46)]),
        )
    # With Linux's defaults, a router answers from another address, and only six packets at once.
    c.sysctl("net.ipv4.icmp_ratemask=6168", "net.ipv4.icmp_errors_use_inbound_ifaddr=0")
    for _ in range(3):
        assert outline(trace(a, z.loopbacks[4])) == (True, [("c", 46), ("z", 46)])
    c.sysctl("net.ipv4.icmp_ratemask=0")

    without_raw = "setpriv", "--bounding-set=-net_raw", sys.executable, "-m", "frr_flexalgo"
    for version, dscp in ((4, None), (6, 46)):
        command = "trace", "--to", z.loopbacks[version], "--dscp", "ef", "--api", a.api, "--json"
        found = json.loads(a.run(*without_raw, *command))
        assert outline(found) == (True, [("c", dscp), ("z", dscp)])
        assert ("takes root" in found["notes"][-1]) == (dscp is None)

    with z.socket(socket.AF_INET, socket.SOCK_DGRAM) as service:
        service.bind((z.loopbacks[4], 33434))
        found = trace(a, z.loopbacks[4], "ef", "--wait-ms", "100")
    assert (found["as_computed"], found["known"], found["arrived"]) == (False, False, False)

    with temporary_namespace() as behind:
        z.ip(f"link add lan type veth peer name lan netns {behind.namespace}")
        z.ip("address add 198.51.100.1/24 dev lan", "link set lan up")
        behind.ip(f"address add {BEHIND_Z}/24 dev lan", "link set lan up")
        behind.ip("route add default via 198.51.100.1")
        z.host.configure("router isis 1\n default-information originate ipv4 level-2 always")
        eventually(lambda: lab.path("a", BEHIND_Z, tos=46 << 2), ["a", "c", "z", BEHIND_Z])
        found = trace(a, BEHIND_Z)
    assert outline(found) == (True, [("c", 46), ("z", 46), (None, 46)])
    assert "as far as that is known, to z" in found["notes"][0]


def codes(router):
    return {problem.code for problem in router.status().problem_details}


def history_outlasts_a_kill(lab, prometheus=None):
    a, z = lab["a"], lab["z"]
    to = z.loopbacks[versions(lab)[0]]
    before, logged = datetime.now(UTC).isoformat(), len(a.log("sidecar"))
    assert "slow-path" not in codes(a)
    lab.impair("c", "to-z", delay_us=50_000)
    eventually(lambda: lab.path("a", to, tos=46 << 2), ["a", "b", "z"])
    wait_for(lambda: "slow-path" in codes(a), "the problem slow-path")
    (line,) = wait_for(lambda: re.findall(r".* moved.*", a.log("sidecar")[logged:]), "the line")
    cause = r"the delay from c to z rose from 3\.\d to \d\d\.\d ms"
    assert re.search(f"the path to z moved from a > c > z to a > b > z, since {cause}$", line)
    if prometheus:
        dashboard_shows_the_move(lab, prometheus)

    def expect_the_story():
        events = a.query("history", "--since", before, "--kind", "path")["events"]
        assert (events[0]["before"], events[0]["after"]) == (["a", "c", "z"], ["a", "b", "z"])
        assert re.fullmatch(cause, events[0]["cause"])
        for at, routers in ((before, "acz"), (after, "abz")):
            found = a.query("explain", "--to", to, "--dscp", "ef", "--at", at)
            assert [leg["router"] for leg in found["path"]] == list(routers)

    wait_for(lambda: a.query("history", "--since", before, "--kind", "path")["events"], "the write")
    after = datetime.now(UTC).isoformat()
    a.stop_sidecar(signal.SIGKILL)
    expect_the_story()
    if prometheus:
        wait_for(lambda: "SidecarDown" in prometheus.alerting("a"), "the alert")
        assert prometheus.panels(instance=".*", algorithm=".*")["Sidecars down"] == [[1]]
    a.start_sidecar()
    lab.wait_until_synced()
    expect_the_story()


def dashboard_shows_the_move(lab, prometheus):
    eventually(lambda: prometheus.alerting("a"), {"PathOverTarget", "Problems"})
    wait_for(lambda: "LinkSlower" in prometheus.alerting("c"), "the alert")
    assert prometheus.alerts_without_data() == []
    assert prometheus.variables() == {"instance": ["a", "c"], "algorithm": ["128"]}
    for instance in (".*", "a"):
        panels = prometheus.panels(instance=instance, algorithm="128")
        assert [title for title, queries in panels.items() if not all(queries)] == []
    assert {title: panels[title] for title in ("Not synced", "Problems", "Over target")} == {
        "Not synced": [[0]],
        "Problems": [[1]],
        "Over target": [[1]],
    }
    assert panels["Slowest path"] == [[pytest.approx(0.016, abs=0.001)]]
    assert panels["Largest saving"] == [[pytest.approx(0.004, abs=0.001)]]
    assert all(panels[title][0][0] > 0 for title in ("Paths moved", "Steered packets"))


def trouble_with_the_history_leaves_routes_alone(lab, disk):
    a, path = lab["a"], disk / "history.sqlite"

    def keep(**history):
        a.settings["history"] = history
        a.reload_sidecar()

    def texts():
        found = ask(a, "history", "--api", a.api)
        return found if isinstance(found, str) else " ".join(e["text"] for e in found["events"])

    eventually(lambda: lab.path("a", lab["z"].loopbacks[4], tos=46 << 2), ["a", "b", "z"])
    path.write_bytes(damaged := b"not a database " * 500)
    with route_events(a) as events:
        keep(path=str(path))
        wait_for(lambda: "was damaged, and is set aside" in texts(), "a new history")
        assert [file.read_bytes() for file in disk.glob("*.damaged-*Z")] == [damaged]
        with suppress(OSError):
            (disk / "filler").write_bytes(bytes(2**20))
        a.reload_sidecar()
        wait_for(lambda: "history" in codes(a), "the problem")
        assert "disk is full" in " ".join(a.status().problems)
        (disk / "filler").unlink()
        wait_for(lambda: "history" not in codes(a), "the problem's end")
        wait_for(lambda: "resolved: cannot write the history" in texts(), "the events that waited")
        assert a.query("routes", "--at", "now")["routes"] == a.query("routes")["routes"]
        keep(days=0)
        assert "history.days is 0" in texts()
        keep()
        wait_for(lambda: "the path to z moved" in texts(), "the first history")
    assert (events, a.synced()) == ([], True)


def alerts_follow_the_trouble(lab, prometheus):
    a = lab["a"]

    def expect(*alerts):
        wait_for(lambda: prometheus.alerting("a") >= set(alerts), " and ".join(alerts))

    a.settings["algorithms"].append({"id": 129})
    a.reload_sidecar()
    a.write_settings().write_text("{")
    a.processes["sidecar"].send_signal(signal.SIGHUP)
    with firewall(a, "output", "udp dport 862 numgen inc mod 2 0 drop"):
        expect("NotParticipating", "ReloadRefused", "LinkLossy")
    a.host.stop()
    a.ip("link set flexalgo0 down")
    expect("HostLost")
