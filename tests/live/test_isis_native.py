"""Beside a router that implements RFC 9502 itself, and that sends what it should not."""

import random

import pytest

from lab import isis_bytes as b
from lab.isis_bytes import tlv
from lab.namespace import wait_for
from tests.live.checks import eventually, expect_path, kernel_interfaces
from tests.live.native import NativeRouter
from tests.networks import Net

pytestmark = pytest.mark.live

P = "192.0.2.3/32"
BASICS = (tlv(1, "03490001"), tlv(129, "cc"), b.neighbor(2, b.asla(b.delay(5))))


@pytest.fixture(params=["frr8", "frr10"])
def scene(request, build):
    net = Net("a b n", metric="delay").chain("a b n", delay_us=100).prefix("n", P)
    lab = build(net.prefix("a", "192.0.2.1/32"), request.param)
    lab["n"].ip("route add default via 10.0.2.2")
    for name in "ab":
        lab[name].host.start()
        lab[name].start_sidecar()
    with NativeRouter(lab["n"], lab["b"]) as native:
        native.advertise(*BASICS, tlv(137, b"n\x1b[31m"), b.joins(128), b.prefix(P, metric=7))
        eventually(lambda: kernel_interfaces(lab["a"]), {P: ["to-b"]})
        yield lab, native


def test_a_native_router_is_read_like_a_companion(scene):
    lab, native = scene
    a = lab["a"]
    expect_path(lab, "192.0.2.3", "a b n")
    assert a.query("routes")["routes"][0]["cost"] == 207
    assert a.query("routes", "--from", native.system.to_bytes(6).hex(".", 2)) == {"routes": []}

    native.advertise(b.capability(b.definition(128, tlv(4, "40"), priority=255)), fragment=1)
    eventually(a.kernel_routes, {})
    eventually(lambda: a.query("algorithms")["algorithms"][0]["participants"]["ip"], ["n\x1b[31m"])
    reason = r"algorithm 128: the winning definition, from n\x1b[31m, has unsupported flag bit 1"
    wait_for(lambda: reason in a.log("sidecar"), "the reason in the log")

    native.advertise(b.prefix("192.0.2.1/32", algorithm=129), fragment=1)
    eventually(lambda: list(lab["b"].kernel_routes()), [P])
    wait_for(lambda: "advertised in different algorithms" in a.log("sidecar"), "the conflict")


def test_malformed_bytes_are_logged_at_a_bounded_rate_and_the_rest_is_used(scene):
    lab, native = scene
    rng = random.Random(1)
    for _ in range(300):
        native.send(b.hello(9, 0)[: rng.randrange(5, 20)] + rng.randbytes(rng.randrange(40)))
    for fragment in range(1, 6):
        native.advertise(
            *[tlv(126, "0000 00")] * 100, b.prefix(f"198.51.100.{fragment}/32"), fragment=fragment
        )
    eventually(lambda: len(lab["b"].kernel_routes()), 7)
    wait_for(lambda: "TLV 126 ignored: cut short" in lab["a"].log("sidecar"), "the log line")
    assert lab["b"].log("sidecar").count("ignored") < 100
    lab.wait_until_synced()
