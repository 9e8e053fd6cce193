"""What is wanted after a change that names its prefixes must equal what a fresh start wants."""

from ipaddress import ip_address, ip_interface

import pytest
from hypothesis import given
from hypothesis import strategies as st

from frr_flexalgo.compute.decision import Decision
from frr_flexalgo.config.settings_file import read_settings
from frr_flexalgo.model.interface import Interface
from frr_flexalgo.model.prefix import Prefix
from frr_flexalgo.model.results import Forwarding, NextHop
from frr_flexalgo.model.updates import RouteUpdate
from frr_flexalgo.rib.state import TUNNEL_DEVICE
from frr_flexalgo.rib.table import Installer, routes_depend_on

SETTINGS = read_settings(
    {
        "igp": {"protocol": "isis"},
        "fib": {"backend": "zebra", "multicast_algorithm": 128},
        "algorithms": [{"id": 128}],
        "prefixes": [{"prefix": "2001:db8::9/128", "algorithm": 128}],
    }
)
INTERFACES = {i: Interface(i, name, True) for i, name in enumerate(["e", "n", TUNNEL_DEVICE], 1)}
PREFIXES = [Prefix.parse(f"2001:db8::{n}/128") for n in (1, 2, 3)]
EAST, NORTH = ((NextHop(name, name, ip_address("fe80::1")),) for name in "en")
TUNNEL = (NextHop("n", "n", ip_address("fe80::1"), "m", PREFIXES[0].address),)
ENTRIES = [
    None,
    Forwarding(128, EAST),
    Forwarding(129, NORTH),
    Forwarding(128, (NextHop("e", "e", None),)),
    Forwarding(128, EAST, NORTH, protected=True),
    Forwarding(128, EAST, TUNNEL, protected=True),
]


class Tables(dict):
    """Like the real back ends, it looks only at the prefixes that it is told of."""

    def apply(self, desired):
        for prefix in PREFIXES if desired.update.full else desired.update.prefixes:
            self[prefix] = [t.get(prefix) for t in (desired.primary, desired.backup, desired.rpf)]


def started(table, left_out):
    installer, held = Installer(), Tables()
    held.apply(resolved(installer, Decision(table=table), left_out, verify=True))
    return installer, held


def resolved(installer, decision, left_out, verify):
    return installer.resolve(decision, SETTINGS, INTERFACES, 0, verify=verify, left_out=left_out)


@pytest.mark.parametrize("left_out", [[], PREFIXES[2:]])
@given(st.lists(st.tuples(st.sampled_from(PREFIXES), st.sampled_from(ENTRIES)), min_size=4))
def test_installing_only_what_moved_gives_what_installing_everything_gives(left_out, changes):
    table, (installer, held) = {}, started({}, left_out)
    for prefix, entry in changes:
        update = RouteUpdate(False, {prefix: entry}) if entry else RouteUpdate(False, {}, [prefix])
        decision = Decision(table=(table := update.applied_to(table)), update=update)
        held.apply(resolved(installer, decision, left_out, verify=False))
        fresh, expected = started(table, left_out)
        assert held == expected
        assert list(installer.problems()) == list(fresh.problems())


@pytest.mark.parametrize(
    ("name", "address", "matters"),
    [
        ("pod0", "172.16.0.1/32", False),
        (TUNNEL_DEVICE, "169.254.251.1/32", True),
        ("algo0", "192.0.2.1/32", True),
        ("lan", "198.51.100.1/24", True),
        ("lo", "203.0.113.1/32", True),
    ],
)
def test_outside_the_igp_routes_depend_on_few_interfaces(name, address, matters):
    prefixes = [{"prefix": p, "algorithm": 128} for p in ("192.0.2.1/32", "198.51.100.128/25")]
    fib = {"source_addresses": ["203.0.113.1"]}
    settings = read_settings({"igp": {"protocol": "isis"}, "fib": fib, "prefixes": prefixes})
    held = ip_interface(address)
    interface = Interface(9, name, True, b"", (held.ip,), (Prefix.parse(str(held.network)),))
    assert routes_depend_on(interface, settings) == matters
