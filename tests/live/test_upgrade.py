"""A running network goes from the last release to this code, one router at a time."""

import signal
import urllib.request
from contextlib import ExitStack

import pytest
from prometheus_client.parser import text_string_to_metric_families

from frr_flexalgo.model.settings import MAIN_TABLE
from lab.stream import stream
from tests.live.checks import (
    expect_links,
    expect_tables,
    route_events,
    wait_for_quiet_lsdb,
)
from tests.live.counting import expect_links_used, over
from tests.live.setups import address, host_prefix, on
from tests.networks import Net
from tests.releases.builds import CURRENT, LAST, build_release
from tests.releases.commands import LIVE
from tests.tools import tool

pytestmark = [pytest.mark.live, pytest.mark.alone]

METRICS = "127.0.0.1:9502"
EF = 46 << 2


def triangle():
    """The algorithm leads from a to c through b, where the IGP takes the direct link."""
    net = Net("a b c", ("ip", "soft"), metric="delay").chain("a b c", delay_us=10)
    net.link("a", "c", delay_us=100).prefix_everywhere().steer(["ef"])
    net.setting("b")["protection"] = "remote-lfa"
    net.router("a")["sidecar"] = {"metrics": {"listen": METRICS}}
    return net


def names_seen_by(version, router):
    """The router's metrics with their labels, and what a version's commands make of it."""
    opener = urllib.request.build_opener(urllib.request.ProxyHandler({}))
    text = router.call(lambda: opener.open(f"http://{METRICS}/metrics").read().decode())
    return version.ask("outcomes", LIVE, router.directory, namespace=router.namespace) | {
        f"{family.type} {sample.name} {label}"
        for family in text_string_to_metric_families(text)
        for sample in family.samples
        for label in ("", *sample.labels)
    }


def upgrade(lab, *routers):
    """The manual's procedure, SIGUSR2 and a start within the hold time.

    It moves no route to an algorithm prefix. Steered routes move, since old and new routers each
    steer only among themselves.
    """
    wait_for_quiet_lsdb(routers[0])
    with ExitStack() as stack:
        events = [stack.enter_context(route_events(router, table=MAIN_TABLE)) for router in lab]
        for router in routers:
            assert router.stop_sidecar(signal.SIGUSR2) == 0
            router.start_sidecar()
            lab.wait_until_synced()
        expect_links(lab)
        expect_tables(lab)
    assert events == [[], [], []]


@on("isis-frr8", "ospfv2-bird2", but="ospfv2-api")
def test_a_rolling_upgrade_loses_no_packet_route_or_name(build, host, igp, tmp_path):
    tool("nft", "nftables")
    release, lab = build_release(LAST, tmp_path), build(triangle(), host, igp)
    a, b, c = lab
    lab.start_hosts()
    for router in lab:
        router.start(
            "sidecar", *release.command("main", "run", "--config", router.write_settings())
        )
    lab.wait_until_synced()
    expect_tables(lab)
    expect_links(lab)
    near, far = (router.loopbacks[6 if igp.protocol == "ospfv3" else 4] for router in (a, c))
    expect_links_used(lab, a, far, EF, over("a>b", "b>c"))
    expect_links_used(lab, c, near, EF, over("c>b", "b>a"))
    # Names do not depend on the protocol, so one is enough.
    versions = (release, CURRENT) if igp.protocol == "isis" else ()
    if versions:
        wait_for_quiet_lsdb(a)
        names = names_seen_by(release, a)
        assert "status --check --json: exits with 0" in names

    with ExitStack() as stack:
        streams = [
            stack.enter_context(stream(*ends, tos=tos))
            for tos, there in (
                (0, ((a, address(igp, 1)), (c, address(igp, 3)))),
                (EF, ((a, near), (c, far))),
            )
            for ends in (there, there[::-1])
        ]
        upgrade(lab, b)
        expect_links_used(lab, a, far, EF, over("a>c"))
        # Tables that merely froze would pass so far. Each version must follow the other's news.
        for number, router in enumerate(lab, start=100):
            lab.network.prefix(router.name, host_prefix(igp, number))
            router.settings["prefixes"].append(
                {"prefix": host_prefix(igp, number), "algorithm": 128}
            )
            router.ip(f"address add {host_prefix(igp, number)} dev algo0")
            router.reload_sidecar()
        expect_tables(lab)
        upgrade(lab, a, c)
        expect_links_used(lab, a, far, EF, over("a>b", "b>c"))
        expect_links_used(lab, c, near, EF, over("c>b", "b>a"))
    for packets, hops in zip(streams, ({2}, {2}, {1, 2}, {1, 2}), strict=True):
        assert (packets.lost, set(packets.hops)) == (0, hops)
        assert packets.sent > 100

    for version in versions:
        assert sorted(names - names_seen_by(version, a)) == [], version.name
