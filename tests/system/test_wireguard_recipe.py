"""The WireGuard recipe of docs/recipes.md, applied as it stands, and its usual mistakes."""

import pytest

from frr_flexalgo.api import Client
from frr_flexalgo.config.settings_file import load_settings
from frr_flexalgo.doctor.examine import examine_traffic
from lab.igp import Isis
from lab.namespace import run, wait_for
from tests.live.checks import expect_tables
from tests.live.test_recipes import add_settings, blocks, expect_tunnel_path
from tests.networks import Net


def findings(router):
    """What `doctor` says of BGP and tunnels. An emulated processor takes minutes to start it."""
    settings = load_settings(router.write_settings())
    with Client(router.api) as client:
        routes = client.routes()
    return router.call(lambda: list(examine_traffic(settings, routes)))


@pytest.mark.qemu
def test_the_wireguard_recipe(build):
    net = Net("r1 r2 r3 r4", metric="delay").link("r1", "r4", delay_us=9000, metric=5)
    net.chain("r1 r2 r4", delay_us=1000).prefix_everywhere()
    for router in net["routers"]:
        slow = (f"interface {k['interface']}\n isis hello-multiplier 60" for k in router["links"])
        router["frr"] = "\n".join(slow)
    net.router("r3")["prefixes"].clear()  # It is there only to give r4 its number.
    lab = build(net, "frr10", Isis())
    r1, r2, _, r4 = lab
    for router, settings in zip((r1, r4), blocks("WireGuard", "toml"), strict=True):
        add_settings(router, settings)
    for router in (r1, r2, r4):
        router.host.start()
    for router in (r1, r2, r4):
        router.start_sidecar()
        wait_for(router.synced, f"the sidecar of {router.name}", 300)
    expect_tables(lab)

    for router, peer in ((r1, r4), (r4, r1)):
        key = run("wg", "genkey")
        (router.directory / "wg128.key").write_text(key)
        (peer.directory / "peer.pub").write_text(run("wg", "pubkey", stdin=key))
    for router, commands in zip((r1, r4), blocks("WireGuard", "sh"), strict=True):
        router.run("env", "--chdir", router.directory, "sh", "-ec", commands)
    expect_tunnel_path(lab, "172.17.0", "r1 r2 r4 r2 r1")
    assert findings(r1) == []

    r1.settings["fib"]["source_addresses"] = []
    r1.reload_sidecar()
    wait_for(lambda: "prefsrc" not in str(r1.kernel_routes()), "routes without a source")
    make_tunnel_again(r1)
    r1.ip("link set wg128 mtu 1441")
    source, mtu = findings(r1)
    assert (source.check, mtu.check) == ("overlay-source", "overlay-mtu")
    r1.run("sh", "-ec", mtu.fix[0].text)
    assert findings(r1) == [source]

    wait_for(lambda: both_ends_have_roamed(r1, r4), "the tunnel to move to ordinary addresses")
    add_settings(r1, "[fib]\n" + source.fix[0].text)
    r1.reload_sidecar()
    wait_for(lambda: "prefsrc" in str(r1.kernel_routes()), "routes with a source")
    make_tunnel_again(r1)
    expect_tunnel_path(lab, "172.17.0", "r1 r2 r4 r2 r1")
    assert findings(r1) == []


def make_tunnel_again(r1):
    """A peer keeps the addresses that it has found."""
    r1.ip("link del wg128")
    r1.run("env", "--chdir", r1.directory, "sh", "-ec", blocks("WireGuard", "sh")[0])


def both_ends_have_roamed(r1, r4):
    r1.run("sh", "-c", "ping -c 1 -W 2 172.17.0.4 || true")
    return not any("10.128.0." in end.run("wg", "show", "wg128", "endpoints") for end in (r1, r4))
