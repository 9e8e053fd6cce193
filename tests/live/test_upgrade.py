"""A running network goes from a past release to this code, and mixed versions work together."""

import json
import signal
import urllib.request
from contextlib import ExitStack

import pytest
from prometheus_client.parser import text_string_to_metric_families

from lab.stream import stream
from tests.live.checks import (
    eventually,
    expect_links,
    expect_tables,
    route_events,
    wait_for_quiet_lsdb,
)
from tests.live.setups import address, host_prefix, on
from tests.networks import Net
from tests.releases import cases
from tests.releases.builds import CURRENT, RELEASES, build_release
from tests.releases.compare import FREE_TEXT, assert_none, differences, loading_differences

pytestmark = pytest.mark.live

METRICS = "127.0.0.1:9502"


@pytest.fixture(scope="module", params=RELEASES)
def release(request, tmp_path_factory):
    return build_release(request.param, tmp_path_factory.mktemp("release"))


def triangle():
    """The algorithm leads from a to c through b, where the IGP takes the direct link."""
    net = Net("a b c", ("ip", "soft"), metric="delay").chain("a b c", delay_us=10)
    return net.link("a", "c", delay_us=100).prefix_everywhere()


def start_sidecar_of(release, router):
    router.start("sidecar", *release.command("main", "run", "--config", router.write_settings()))


def start_on(release, lab):
    """Start the triangle with the release's sidecars, and wait until it has converged."""
    lab.start_hosts()
    for router in lab:
        start_sidecar_of(release, router)
    lab.wait_until_synced()
    expect_tables(lab)
    # No route uses the link from a to c, so right tables do not show that it is up.
    expect_links(lab)
    return lab


def upgrade(lab, router):
    """The manual's procedure: SIGUSR2, then start the new code within the hold time."""
    assert router.stop_sidecar(signal.SIGUSR2) == 0
    router.start_sidecar()
    lab.wait_until_synced()


def announce(lab, router, prefix):
    lab.network.prefix(router.name, prefix)
    router.settings["prefixes"].append({"prefix": prefix, "algorithm": 128})
    router.reload_sidecar()


@pytest.mark.alone
@on("isis-frr8", "ospfv2-bird2", but="ospfv2-api")
def test_a_rolling_upgrade_loses_no_packet_and_changes_no_route(build, release, host, igp):
    net = triangle()
    net.setting("b")["protection"] = "remote-lfa"
    lab = start_on(release, build(net, host, igp))
    a, b, c = lab
    ends = (a, address(igp, 1)), (c, address(igp, 3))
    with stream(*ends) as there, stream(*reversed(ends)) as back:
        for stage, upgraded in enumerate((b, a, c)):
            wait_for_quiet_lsdb(upgraded)
            with ExitStack() as stack:
                events = [stack.enter_context(route_events(router)) for router in lab]
                upgrade(lab, upgraded)
                expect_tables(lab)
            assert events == [[], [], []]
            # Tables that merely froze would pass so far. Each version must follow the other's news.
            for number, router in enumerate(lab):
                announce(lab, router, host_prefix(igp, 100 + 10 * stage + number))
            expect_tables(lab)
    assert (there.lost, back.lost) == (0, 0)
    assert min(there.sent, back.sent) > 100


def command_outcomes(version, router):
    lines = cases.LIVE + cases.queries("", "a", "c")
    return version.ask("commands.run", lines, router.directory, namespace=router.namespace)


def client_answers(version, router, end):
    arguments = {"algorithm": 128, "root": "a", "destination": end, "receivers": [end]}
    return version.ask("clients.call_every_method", router.api, arguments)


def metric_names(router):
    """The type of each Prometheus sample, and the names of its labels."""
    opener = urllib.request.build_opener(urllib.request.ProxyHandler({}))
    text = router.call(lambda: opener.open(f"http://{METRICS}/metrics").read().decode())
    return {
        sample.name: [family.type, sorted(sample.labels)]
        for family in text_string_to_metric_families(text)
        for sample in family.samples
    }


def test_clients_and_commands_of_either_version_work_with_the_others_sidecar(build, release):
    net = triangle()
    net.router("a")["sidecar"] = {"metrics": {"listen": METRICS}}
    lab = start_on(release, build(net))
    a = lab["a"]
    a.start("watch", *release.command("clients.watch_routes", a.api))

    def seen_by(version):
        outcomes = command_outcomes(version, a)
        return {
            "commands": {line: found for line, found in outcomes.items() if found is not None},
            "clients": client_answers(version, a, "c"),
            "unknown router": client_answers(version, a, "nobody"),
            "metrics": metric_names(a),
        }

    def watched_costs(prefix):
        lines = [json.loads(line) for line in a.log("watch").splitlines() if line.endswith("}]")]
        return {client: costs.get(prefix) for client, costs in lines}

    eventually(lambda: watched_costs("10.128.0.3/32"), {"Client": 20, "AsyncClient": 20})
    wait_for_quiet_lsdb(a)  # The answers also count LSPs, and name ordinary prefixes.
    before = seen_by(release)
    refused = {line.split()[0] for line, found in before["commands"].items() if not found["prints"]}
    assert refused == {"run", "cleanup", "explain"}  # Algorithm 129 is unknown here.
    assert not [name for name, answer in before["clients"].items() if "raises" in answer]
    assert before["unknown router"]["Client.path"] == {"raises": "NotFoundError"}
    assert_none(differences(before, seen_by(CURRENT)))

    upgrade(lab, a)
    assert_none(differences(before, seen_by(release), free_text=FREE_TEXT | {"version"}))
    announce(lab, lab["b"], "192.0.2.0/24")
    eventually(lambda: watched_costs("192.0.2.0/24"), {"Client": 10, "AsyncClient": 10})


def test_the_files_that_a_release_leaves_on_a_router_are_found_and_read(build, release):
    net = Net("a b").link("a", "b").prefix_everywhere()
    net.router("a")["sidecar"] = {"fib": {"backend": "zebra"}}
    lab = build(net)
    lab.start_hosts()
    a = lab["a"]
    first = a.directory / "first.toml"
    a.run(*release.command("main", "init", "--config", first))
    paths = {"configuration": [first]}
    loaded = release.ask("files.load", paths)
    assert loaded["configuration"][str(first)]["advertised"]["links"]
    assert_none(loading_differences(loaded, CURRENT.ask("files.load", paths)))

    for router in lab:
        start_sidecar_of(release, router)
    eventually(lambda: "10.128.0.2/32" in a.kernel_routes(""), True)
    (journal,) = a.directory.glob("zebra-routes.*")
    a.stop_sidecar(signal.SIGKILL)
    a.run(*CURRENT.command("main", "cleanup", "--config", a.write_settings()))
    assert not journal.exists()
    eventually(lambda: "10.128.0.2/32" in a.kernel_routes(""), False)
