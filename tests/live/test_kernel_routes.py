"""The source addresses of routes, last resorts and nexthop objects."""

from dataclasses import replace
from ipaddress import ip_address

import pytest

from frr_flexalgo.fib.kernel.reconciler import Reconciler
from frr_flexalgo.model.prefix import Prefix
from frr_flexalgo.model.tables import ALGORITHMS, TableKind
from frr_flexalgo.rib.state import THROW, UNREACHABLE, DesiredState, DesiredTable, Route
from lab.namespace import wait_for
from tests.live.kernel_rig import EF, FAR, PREFIXES, address, one_router

pytestmark = pytest.mark.live

OWN = {4: "192.0.2.1", 6: "2001:db8:aa::1"}
OF_ALGORITHM = {4: Prefix.parse("10.128.0.4"), 6: Prefix.parse("2001:db8:128::4")}
both_families = pytest.mark.parametrize("version", [4, 6])


@pytest.fixture
def router():
    with one_router() as made:
        made.ip(*(f"address add {own} dev lo" for own in OWN.values()))
        yield made


def source_of(router, version, dscp, to):
    """The source address of the router's own packet."""
    router.send(version, dscp, to=str(to))
    (frame,) = (frame for _, frame in router.frames if b"packet" in frame)
    return str(ip_address(frame[26:30] if version == 4 else frame[22:38]))


@both_families
def test_a_steered_route_has_its_source_and_gets_it_back(router, version):
    state = router.state(({EF}, 1))
    (table,) = state.steered.values()
    table.primary[PREFIXES[version]] = router.route(version, 1, source=ip_address(OWN[version]))
    kernel = router.start().apply(state)
    assert kernel.audit() == []
    show = f"-{version} route show table 20000046"
    assert router.namespace.ip_json(show)[0]["prefsrc"] == OWN[version]
    kernel.kill()
    table.primary[PREFIXES[version]] = router.route(version, 1)
    router.start().apply(state)
    assert "prefsrc" not in router.namespace.ip_json(show)[0]


@both_families
def test_routes_to_algorithm_prefixes_take_the_source_of_the_hosts_igp_routes(router, version):
    far, probe, own = OF_ALGORITHM[version], PREFIXES[version], OWN[version]
    table = DesiredTable({far: router.route(version, 1)})
    state = DesiredState({ALGORITHMS: table}, source_probes=(Prefix.parse(FAR[version]),))
    hosts_route = f"route replace {probe} via {address(version, 3)} src {own} protocol"

    def source():
        return source_of(router, version, 0, far.address)

    router.ip(f"{hosts_route} static")
    kernel = router.start().apply(state)
    assert source() == address(version, 1, 1)
    router.ip(f"{hosts_route} 187")
    wait_for(lambda: source() == own, "the host's source", 10)
    router.ip(f"route delete {probe}")
    kernel.apply(state)
    assert source() == own
    configured = address(version, 2, 1)
    kernel.apply(replace(state, sources=(ip_address(configured),)))
    assert source() == configured
    router.ip(f"address delete {own}/{far.length} dev lo")
    kernel.apply(state)
    assert (source(), kernel.subjects(), kernel.audit()) == (address(version, 1, 1), [], [])


def test_the_last_resorts_of_an_earlier_run_are_found(router):
    a, b, c, d = (Prefix.parse(f"10.9.0.{n}") for n in range(4))
    state = router.state(({EF}, 1))
    (steered,) = state.steered.values()
    steered.last_resort = {c: UNREACHABLE, d: THROW}
    algorithms = DesiredTable(last_resort={a: THROW, b: UNREACHABLE, OF_ALGORITHM[6]: THROW})
    router.start().apply(replace(state, tables={ALGORITHMS: algorithms} | state.steered)).kill()
    router.ip("route add unreachable 10.8.0.0/16 protocol 200")
    assert router.start().call(Reconciler.last_resorts) == {
        TableKind.ALGORITHMS: [a, b, OF_ALGORITHM[6]],
        TableKind.STEERED: [c],
    }


def test_a_nexthop_object_goes_with_the_last_route_that_uses_it(router):
    def protected(link):
        return Route(frozenset(hop._replace(protected=True) for hop in router.route(4, link).hops))

    def objects_after(prefix, link):
        table.primary[prefix], table.changed = protected(link), [prefix]
        kernel.apply(state)
        return sorted(one["dev"] for one in router.namespace.ip_json("nexthop"))

    a, b = (Prefix.parse(f"10.9.0.{n}") for n in range(2))
    table = DesiredTable({a: protected(1), b: protected(1)})
    state = DesiredState({ALGORITHMS: table})
    kernel = router.start().apply(state)
    assert [objects_after(a, 2), objects_after(b, 2)] == [["n1", "n2"], ["n2"]]
    assert kernel.audit() == []
