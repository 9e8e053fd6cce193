"""Steering on Debian 12's Linux 6.1, whose policy rules cannot match a DSCP."""

import platform
from functools import partial
from itertools import product

import pytest

from lab.igp import Isis
from lab.namespace import wait_for
from tests.live.checks import eventually
from tests.live.counting import PACKETS, links_used, over
from tests.live.test_steering import EF, FIREWALL, customer_of, state_of, ways_of_tcp
from tests.networks import Net

pytestmark = pytest.mark.debian12

QUICK, DIRECT = over("a>b", "b>c"), over("a>c")
PATIENCE_S = 300
SETTING_DSCP = """table inet theirs {{ chain c {{ type filter hook prerouting priority 0;
    udp dport 9 ip dscp set {0}; udp dport 9 ip6 dscp set {0}; }}; }}"""


def test_rules_by_mark_steer_with_nothing_configured(build):
    assert platform.release().startswith("6.1.")
    net = Net("a b c", metric="delay").link("a", "b", delay_us=10).steer(["ef"])
    net.link("b", "c", delay_us=10, metric=30).link("a", "c", delay_us=100)
    for router in net["routers"]:
        slow = (f"interface {k['interface']}\n isis hello-multiplier 60" for k in router["links"])
        router["frr"] = "\n".join(slow)
    lab = build(net, "frr10", Isis())
    a, b, c = lab
    customer = customer_of(lab, a)
    before = state_of(a, "nft")
    for router in lab:
        router.host.start()
    for router in lab:
        router.start_sidecar()
        wait_for(router.synced, f"the sidecar of {router.name}", PATIENCE_S)

    def expect(sender, address, tos, links):
        eventually(partial(links_used, lab, sender, address, tos), links, PATIENCE_S)

    for version, address in c.loopbacks.items():
        for sender in (customer, a):
            expect(sender, address, EF, QUICK)
            expect(sender, address, 0, DIRECT)
        eventually(partial(ways_of_tcp, a, c, address), {"to-b"}, PATIENCE_S)
        (rule,) = a.ip_json(f"-{version} rule show table 20000046")
        assert rule["fwmark"] == "0x40000000"
    assert b.status().algorithms[0].steered_packets >= 4 * PACKETS
    assert [router.status().problems for router in lab] == [(), (), ()]

    a.run("nft", "-f", "-", stdin=FIREWALL % (0x3F010F00, 0x3F010F00))
    assert links_used(lab, customer, c.loopbacks[4], EF) == QUICK
    assert f"packets {PACKETS} " in a.run("nft", "list counter inet theirs intact")
    a.run("nft", "delete table inet theirs")

    # b erases the DSCP and sends the packets back. a marks them again, so only its guard helps.
    for router, dscp in ((b, 0), (a, "ef")):
        router.run("nft", "-f", "-", stdin=SETTING_DSCP.format(dscp))
    for address in c.loopbacks.values():
        eventually(lambda to=address: links_used(lab, customer, to, EF).get("a>c"), PACKETS)
    a.run("nft", "delete table inet theirs")

    b.run("nft", "delete table inet theirs")
    a.settings["algorithms"][0]["steer"]["match"] = {"protocol": "udp", "ports": 9}
    a.reload_sidecar()
    for address, sender in product(c.loopbacks.values(), (customer, a)):
        expect(sender, address, 0, QUICK)

    assert a.stop_sidecar() == 0
    assert state_of(a, "nft") == before
