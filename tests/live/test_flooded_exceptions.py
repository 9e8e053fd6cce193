"""Every host floods exceptions and link addresses on, and takes no exception for a route."""

import sys
from ipaddress import ip_address

import pytest

from frr_flexalgo.api import snapshot
from lab.igp import Isis, Ospf
from lab.namespace import wait_for
from tests.live import fixed_exceptions
from tests.live.checks import eventually
from tests.networks import Net

pytestmark = pytest.mark.live

EVERY_HOST = ("frr10", "frr8", "bird2", "bird3", "frr10")
SEGMENT_ROUTING = "router ospf\n router-info area\n segment-routing on"
DETAILS = {
    "isis": "show isis database detail",
    "ospfv2": "show ip ospf database opaque-area",
    "ospfv3": "show ipv6 ospf6 database detail",
}


def chain_of(hosts, igp):
    names = " ".join("abcde"[: len(hosts)])
    net = Net(names).chain(names)
    for router, host in zip(net["routers"], hosts, strict=True):
        router["host"] = host
    if igp.protocol == "ospfv2":
        # Only an ospfd with Segment Routing looks into the Extended Prefix TLVs of others.
        net.router("a")["api"] = True
        net.router("b")["frr"] = net.router("e")["frr"] = SEGMENT_ROUTING
    return net


def write_exceptions(router, number, count):
    """Give router N some exceptions in 172.N.0.0/16 and 2001:db8:N::/48, and return them."""
    words = []
    if router.igp.protocol != "ospfv3":
        words += [f"172.{number}.{n}.0/24{'+' * (n % 2)}" for n in range(count)]
    if router.igp.protocol != "ospfv2":
        words += [f"2001:db8:{number}:{n}::/64{'+' * (n % 2)}" for n in range(count)]
    draft = router.directory / "exceptions.new"
    draft.write_text(" ".join(words))
    draft.replace(router.directory / "exceptions")
    return tuple(sorted(fixed_exceptions.read_exceptions(" ".join(words))))


def seen_by(router, field):
    (area,) = snapshot.fetch(router.api).areas
    return {found.id_text: getattr(found, field) for found in area.routers.values()}


def expect_everywhere(lab, exceptions):
    for router in lab:
        router.reload_sidecar()
    for router in lab:
        eventually(lambda r=router: seen_by(r, "exceptions"), exceptions)


@pytest.mark.parametrize(
    ("igp", "hosts"),
    [(Isis(), ("frr8", "frr10", "frr8")), (Ospf(2), EVERY_HOST), (Ospf(3), EVERY_HOST[:4])],
    ids=["isis", "ospfv2", "ospfv3"],
)
def test_hosts_flood_exceptions_on_and_install_no_route_for_them(build, igp, hosts):
    lab = build(chain_of(hosts, igp), igp=igp)
    first, *_, last = lab
    first.ip("address add 2001:db8:a::1/64 dev to-b")
    lab.start_hosts()
    for router in lab:
        write_exceptions(router, 0, 0)
        command = (sys.executable, "-P", fixed_exceptions.__file__, router.directory / "exceptions")
        router.start("sidecar", *command, "run", "--config", router.write_settings())
    lab.wait_until_synced()
    assert first.status().attach == ("ospf-api" if igp.protocol == "ospfv2" else "companion")

    most = 128 if igp.protocol == "isis" else 256
    counts = {router: most if router is first else 2 for router in lab}
    exceptions = {r.id: write_exceptions(r, 16 + n, counts[r]) for n, r in enumerate(lab)}
    expect_everywhere(lab, exceptions)
    if igp.protocol != "ospfv2":
        assert ip_address("2001:db8:a::1").packed in seen_by(last, "addresses")[first.id]

    # A route to a later prefix shows that each host has run its SPF on the exceptions.
    later = "2001:db8:ffff::99/128" if igp.protocol == "ospfv3" else "10.255.0.99/32"
    first.ip(f"address add {later} dev lo")
    prefixes = {str(exception.prefix) for own in exceptions.values() for exception in own}
    for router in lab:
        wait_for(lambda r=router: later in r.kernel_routes("table all"), "the later prefix")
        assert prefixes.isdisjoint(router.kernel_routes("table all"))
        if router.host.shell == "vtysh":
            assert router.host.show(DETAILS[igp.protocol])

    expect_everywhere(lab, {r.id: write_exceptions(r, 16 + n, 1) for n, r in enumerate(lab)})
