"""Pasting what `init` prints into a router in service costs the network none of its routes.

Router a is the border between b, in the backbone, and c and d. It has a default route, externals,
summaries and authentication, and each setting that `init` would correct.
"""

import re
import textwrap
import time

import pytest

from lab.namespace import wait_for
from lab.router import CLI
from tests.live.checks import eventually, route_events, wait_for_quiet_lsdb
from tests.live.setups import on
from tests.live.test_doctor import apply, cli, doctor, edit_bird
from tests.networks import Net

pytestmark = [pytest.mark.live, pytest.mark.slow]

RETURN_S = 30
"""Time for an adjacency, and then for ospfd's timers as a border router, which take up to 17 s."""
STEADY_S = 8
"""Longer than any timer after which a host acts on a pasted line."""
RTM_DELROUTE = 25
KERNEL_PROTOCOLS = {"isis": 187, "ospf": 188, "bird": 12}
PREFIXES = {
    4: ("192.0.2.0/24", "198.18.1.0/24", "198.18.0.0/16", "203.0.113.0/24", "10.0.2.0/23"),
    6: (
        *("2001:db8:e::/48", "2001:db8:18:1::/64", "2001:db8:18::/48", "2001:db8:d::/48"),
        "2001:db8:ffff::2/127",
    ),
}
"""Two externals of a's, the summary of the second, an external of d's, and the range of area 1."""

ISIS = "router isis 1\n metric-style narrow\n area-password md5 s3cret\n domain-password md5 s3cret"
ISIS_BORDER = """
 default-information originate ipv4 level-2 always
 redistribute ipv4 kernel level-2
 lsp-gen-interval 6
"""
OSPF_AUTHENTICATION = {
    2: "router ospf\n area 0 authentication message-digest\n"
    "interface {}\n ip ospf message-digest-key 1 md5 s3cret\n",
    3: "interface {}\n ipv6 ospf6 authentication key-id 1 hash-algo hmac-sha-256 key s3cret\n",
}
OSPF_BORDER = """
 timers throttle spf 0 50 5000
 default-information originate
 redistribute kernel
 summary-address {}
 area 1 range {}
"""


def isis_network(build, host, igp):
    net = Net("a b c d").link("a", "b").link("a", "c").link("a", "d")
    for router, level in zip(net["routers"], ("1-2", "2", "1", "1"), strict=True):
        router.update(sidecar=False, level=level, frr=ISIS)
    net.router("a")["frr"] += ISIS_BORDER
    return build(net, host, igp)


def ospf_network(build, host, igp):
    net = Net("a b c d").link("a", "b").link("a", "c", area=1).link("a", "d", area=2)
    net["areas"] = [{"id": 1, "type": "stub"}, {"id": 2, "type": "nssa"}]
    _, _, summary, _, area_range = PREFIXES[2 * igp.version]
    head = "router ospf\n no capability opaque" if igp.version == 2 else "router ospf6"
    authentication = OSPF_AUTHENTICATION[igp.version]
    lines = {
        "a": authentication.format("to-b") + head + OSPF_BORDER.format(summary, area_range),
        "b": authentication.format("to-a"),
        "d": f"{head}\n redistribute kernel",
    }
    for router in net["routers"]:
        router.update(sidecar=False, frr=lines.get(router["name"], ""))
    return build(net, host, igp)


def prepare_birds(lab, area_range):
    for name in "ad":
        edit_bird(lab[name], "merge paths on;", "merge paths on; learn;")
        edit_bird(lab[name], "import all;", "import all; export where source != RTS_DEVICE;")
    for name, interface in (("a", "to-b"), ("b", "to-a")):
        head = f'"{interface}" {{'
        edit_bird(lab[name], head, f'{head} authentication cryptographic; password "s3cret";')
    edit_bird(lab["a"], "area 1 {", f"area 1 {{ networks {{ {area_range}; }};")


def paste(router, printed):
    """Type each block of `init`'s output where its heading says."""
    blocks = re.findall(r"^  In (vtysh|BIRD).*\n((?:    .*\n)+)", printed, re.MULTILINE)
    assert len(blocks) == printed.count("\n  In ") == 1, printed
    ((where, block),) = blocks
    if where == "vtysh":
        router.host.paste(textwrap.dedent(block))
    for fix in re.findall(r"#.*\n.*", textwrap.dedent(block)):
        apply(router, {"where": "bird", "text": fix})


@on(
    *("ospfv2-frr8", "ospfv2-frr10", "isis-frr10", "ospfv3-frr8", "ospfv2-bird3"),
    but="ospfv2-api",
)
def test_pasting_what_init_prints_loses_no_route_for_longer_than_an_adjacency(build, host, igp):
    is_isis, is_bird = igp.protocol == "isis", host.startswith("bird")
    lab = (isis_network if is_isis else ospf_network)(build, host, igp)
    a, b, _, d = lab
    version = 6 if igp.protocol == "ospfv3" else 4
    external, summarised, summary, translated, area_range = PREFIXES[version]
    everything = "0.0.0.0/0" if version == 4 else "::/0"
    a.ip(*(f"route add {prefix} dev algo0" for prefix in (everything, external, summarised)))
    d.ip(f"route add {translated} dev algo0")
    lab.start_hosts()
    expected = {f"default/{32 if version == 4 else 128}", external}
    if is_bird:
        prepare_birds(lab, area_range)
        expected |= {summarised, area_range}
    elif not is_isis:
        expected |= {summary, translated, area_range}

    def routes(*routers):
        selector = f"protocol {a.host.route_protocol}"
        return {(r.name, prefix) for r in routers for prefix in r.kernel_routes(selector, version)}

    eventually(lambda: expected - {prefix for _, prefix in routes(b)}, set())
    wait_for_quiet_lsdb(a)
    before = routes(*lab)
    if (host, version) == ("frr8", 4):
        # Beside an NSSA, ospfd 8.4 drops a range's discard route whenever its ABR timer runs, and
        # adds it again at its next SPF. It does so without a sidecar too.
        before.discard(("a", area_range))

    config = a.directory / "first/sidecar.toml"
    printed = cli(a, "init", "--config", config).stdout
    config.write_text(f'{config.read_text()}\n[api]\nlisten = "{a.api}"\n')
    with route_events(b, KERNEL_PROTOCOLS[a.host.route_protocol]) as events:
        paste(a, printed)
        pasted_at = missed_at = time.monotonic()
        a.start("sidecar", *CLI, "run", "--config", config)

        def has_kept_every_route():
            nonlocal missed_at
            if missing := before - routes(*lab):
                missed_at = time.monotonic()
            assert missed_at - pasted_at < RETURN_S, missing
            return time.monotonic() - missed_at > STEADY_S

        wait_for(has_kept_every_route, "the routes to stay", RETURN_S + 2 * STEADY_S)
        wait_for(a.synced, "the sidecar")
    assert before - routes(*lab) == set()
    if is_bird or is_isis:  # FRR's OSPF flushes its LSAs for some of the lines.
        assert [event for event in events if event[4] == RTM_DELROUTE] == []
    assert [f for f in doctor(a, "--config", config) if f["check"] != "advice"] == []
