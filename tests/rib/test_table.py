"""What is wanted after a change that names its prefixes must equal what a fresh start wants."""

from ipaddress import ip_address, ip_interface

import pytest
from hypothesis import given
from hypothesis import strategies as st

from frr_flexalgo.compute.decision import Routes
from frr_flexalgo.compute.routing.no_path import LastResort, LastResorts
from frr_flexalgo.config.settings_file import read_settings
from frr_flexalgo.model.interface import Interface
from frr_flexalgo.model.prefix import Prefix
from frr_flexalgo.model.results import Forwarding, NextHop
from frr_flexalgo.model.tables import TableId, TableKind
from frr_flexalgo.model.tunnels import TUNNEL_DEVICE
from frr_flexalgo.model.updates import RouteUpdate
from frr_flexalgo.rib.interfaces import routes_depend_on
from frr_flexalgo.rib.state import THROW, UNREACHABLE, RouteKind
from frr_flexalgo.rib.table import HostState, Table

SETTINGS = read_settings(
    {
        "igp": {"protocol": "isis"},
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
STEERED = TableId(TableKind.STEERED, 128, frozenset([46]))


class Held(dict):
    """Like `fib`, it looks only at the prefixes that it is told of, unless the dicts are new."""

    written = None

    def apply(self, desired):
        for prefix in desired.changed if desired.primary is self.written else PREFIXES:
            self[prefix] = desired.primary.get(prefix), desired.backup.get(prefix)
        self.written = desired.primary


def resolved(table, routes, connected):
    table.follow(routes, 0)
    host = HostState(INTERFACES, set(connected), SETTINGS.advertised.end_addresses)
    return table.resolve(routes, host, None, afresh=False)


def started(entries, connected):
    table, held = Table(STEERED), Held()
    held.apply(resolved(table, Routes(entries, RouteUpdate.whole(entries)), connected))
    return table, held


@pytest.mark.parametrize("connected", [[], PREFIXES[2:]])
@given(st.lists(st.tuples(st.sampled_from(PREFIXES), st.sampled_from(ENTRIES)), min_size=4))
def test_resolving_only_what_moved_gives_what_resolving_everything_gives(connected, changes):
    entries, (table, held) = {}, started({}, connected)
    for prefix, entry in changes:
        update = RouteUpdate(False, {prefix: entry}) if entry else RouteUpdate(False, {}, [prefix])
        held.apply(
            resolved(table, Routes(entries := update.applied_to(entries), update), connected)
        )
        fresh, expected = started(entries, connected)
        assert held == expected
        assert list(table.problems()) == list(fresh.problems())


def test_a_connected_subnet_is_thrown_back_to_the_host_and_never_made_unreachable():
    far, _, connected = PREFIXES
    entries = dict.fromkeys([far, connected], ENTRIES[4])
    refused = LastResorts(dict.fromkeys(PREFIXES, LastResort.UNREACHABLE))
    routes = Routes(entries, RouteUpdate.whole(entries), last_resorts=refused)
    desired = resolved(Table(STEERED), routes, [connected])
    kinds = {prefix: route.kind for prefix, route in desired.primary.items()}
    assert kinds == {far: RouteKind.UNICAST, connected: RouteKind.THROW}
    assert list(desired.backup) == [far]
    assert desired.last_resort == dict.fromkeys(PREFIXES[:2], UNREACHABLE) | {connected: THROW}


def test_a_steered_route_has_the_source_of_the_hosts_while_the_router_has_that_address():
    held, gone = ip_address("2001:db8:1::1"), ip_address("2001:db8:1::2")
    table, sources = Table(STEERED), {PREFIXES[0]: held}
    entries = dict.fromkeys(PREFIXES, ENTRIES[4])
    routes, host = (
        Routes(entries, RouteUpdate.whole(entries)),
        HostState(INTERFACES, set(), {}, {held}, sources),
    )
    table.follow(routes, 0)
    table.resolve(routes, host, None, afresh=False)
    sources.update({PREFIXES[1]: held, PREFIXES[2]: gone})
    table.refresh(PREFIXES[1:])
    desired = table.resolve(routes, host, None, afresh=False)
    assert set(desired.changed) == set(PREFIXES[1:])
    for layer in (desired.primary, desired.backup):
        assert [layer[prefix].source for prefix in PREFIXES] == [held, held, None]


def test_a_route_without_a_usable_next_hop_is_named_as_left_out():
    table, _ = started({PREFIXES[0]: ENTRIES[1], PREFIXES[1]: ENTRIES[3]}, [])
    assert table.left_out() == [PREFIXES[1]]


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
