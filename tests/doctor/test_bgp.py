"""Correct but unusual BGP configurations raise nothing, and faults in other spellings are found."""

import pytest

from frr_flexalgo.config.settings_file import load_settings
from frr_flexalgo.doctor.addresses import AlgorithmAddresses
from frr_flexalgo.doctor.bird_bgp import BirdBgp
from frr_flexalgo.doctor.findings import Unchecked
from frr_flexalgo.doctor.frr_bgp import FrrBgp
from frr_flexalgo.model.prefix import Prefix
from frr_flexalgo.model.results import Route

SETTINGS = """
igp = { protocol = "ospfv3" }
algorithms = [{ id = 128 }]
prefixes = [{ prefix = "2001:db8:128::1/128", algorithm = 128 }]
"""
SET_NEXT_HOP = "route-map OUT permit 20\n set ipv6 next-hop global 2001:db8:128::1\n"
APPLIED = "router bgp 1\n neighbor CORE route-map OUT out\n"
SR_COLOUR = "route-map IN permit 1\n set sr-te color {}\n"
FILTER = "filter out { bgp_next_hop = 2001:db8:128::1; accept; }"


@pytest.fixture
def settings(saved):
    return load_settings(saved(SETTINGS, "sidecar.toml"))


def addresses(settings, *remote):
    routes = [Route("a", 128, Prefix.parse(address), 1, ()) for address in remote]
    return AlgorithmAddresses(settings.advertised, routes)


@pytest.mark.parametrize(
    ("text", "runs_pathd", "expected"),
    [
        (SET_NEXT_HOP, False, ["bgp-next-hop"]),
        (APPLIED.replace("OUT out", "OUT in") + SET_NEXT_HOP, False, ["bgp-next-hop"]),
        (APPLIED + " neighbor EDGE route-map OUT in\n" + SET_NEXT_HOP, False, []),
        (SET_NEXT_HOP.replace(":128:", ":ffff:"), False, []),
        (SET_NEXT_HOP + "route-map OTHER permit 1\n call OUT\n", False, []),
        (APPLIED + SET_NEXT_HOP + "route-map OUT deny 5\n", False, ["bgp-next-hop"]),
        (APPLIED + SET_NEXT_HOP + "route-map OUT permit 5\n on-match next\n", False, []),
        (APPLIED + SET_NEXT_HOP + "route-map OUT deny 5\n match tag 1\n", False, []),
        (SR_COLOUR.format(128), False, ["bgp-colour"]),
        (SR_COLOUR.format(128), True, []),
        (SR_COLOUR.format(7), False, []),
    ],
)
def test_frrs_route_maps(settings, text, runs_pathd, expected):
    def ask(daemon, _):
        return "" if daemon == "bgpd" or runs_pathd else None

    found = FrrBgp(text, ask, addresses(settings, "2001:db8:128::2")).check(settings.fib)
    assert [finding.check for finding in found] == expected


@pytest.mark.parametrize(
    ("channel", "is_overridden"),
    [
        ("export filter out; next hop self;", True),
        ("next hop self on; export filter { bgp_next_hop = 2001:db8:128::1; accept; };", True),
        ("export filter out; next hop self off;", False),
        ("export filter out; next hop self ebgp;", False),
        ("export filter out; next hop self; next hop address 2001:db8:128::1;", False),
        ("export all; next hop self;", False),
    ],
)
def test_birds_next_hop_self(settings, channel, is_overridden):
    text = f"{FILTER} protocol bgp peer {{ ipv6 {{ {channel} }}; }}"
    found = BirdBgp(text, lambda _: "", addresses(settings)).check(settings.fib)
    assert [finding.check for finding in found] == ["bgp-next-hop"] * is_overridden


@pytest.mark.parametrize(("step", "is_checked"), [(1, True), (2, False)])
def test_bird_gets_few_and_short_commands_in_a_large_network(settings, step, is_checked):
    commands = []
    remote = (f"2001:1db8:aaaa:bbbb:cccc:dddd:eeee:{0x1000 + n * step:x}" for n in range(5000))
    found = list(
        BirdBgp("", lambda c: commands.append(c) or "", addresses(settings, *remote)).check(
            settings.fib
        )
    )
    assert [type(result) for result in found] == ([] if is_checked else [Unchecked])
    assert len(commands) <= 11
    assert max(map(len, commands)) < 4096


def test_a_steered_prefix_is_no_algorithm_address(settings):
    steered = Route("a", 128, Prefix.parse("10.255.0.2"), 1, (), dscp=(46,))
    known = AlgorithmAddresses(settings.advertised, [steered])
    assert (known.remote, known.is_routed(steered.prefix.address)) == ({}, False)
