"""Sidecars die, hang, run out of files and lose their log's reader, under a steady stream of EF."""

import os
import re
import resource
import signal
import socket
import time
from contextlib import ExitStack, contextmanager
from functools import partial
from pathlib import Path

import pytest

from lab.namespace import wait_for
from lab.router import CLI
from lab.stream import stream
from tests.live.checks import eventually, frozen, wait_for_quiet_lsdb
from tests.live.counting import expect_links_used, over
from tests.live.setups import hold_briefly, on
from tests.networks import Net
from tests.tools import tool

pytestmark = [pytest.mark.live, pytest.mark.alone, pytest.mark.slow]

EF = 46 << 2
GAP_S = 0.01
HOLD_S = 5
FILES = 256
STEERED = "protocol 200 type unicast table 20000046"
INGRESS, TRANSIT, DEFINER = "a", "c", "d"


def ring():
    """The IGP goes a-b-z from every router, and EF goes a-c-d-z. Only d has the definition."""
    net = Net("d a b c z", metric="delay").steer(["ef"])
    net.chain("a b z", metric=10, delay_us=9000).chain("a c d", metric=10, delay_us=1000)
    return net.link("d", "z", metric=100, delay_us=1000)


def version(router):
    return 6 if router.igp.protocol == "ospfv3" else 4


def loopback(router):
    return router.loopbacks[version(router)]


def settle(lab):
    expect_links_used(lab, lab["a"], loopback(lab["z"]), EF, over("a>c", "c>d", "d>z"))
    expect_links_used(lab, lab["z"], loopback(lab["a"]), EF, over("z>d", "d>c", "c>a"))
    lab.wait_until_synced()


@contextmanager
def losing_at_most(lab, seconds, what):
    """The routers' own packets are the test, since in IPv4 one that comes back is lost."""
    a, z = ((router, loopback(router)) for router in (lab["a"], lab["z"]))
    with stream(a, z, GAP_S, EF) as there, stream(z, a, GAP_S, EF) as back:
        wait_for(lambda: there.sent and back.sent, "the first packets")
        yield
        sent = there.sent
        wait_for(lambda: there.sent > sent + 20, "the last packets")
    assert max(there.lost, back.lost) <= seconds / GAP_S, f"{what}: {there}, {back}"


def lease_holds(router):
    table = {"isis": "", "ospfv2": "_ipv4", "ospfv3": "_ipv6"}[router.igp.protocol]
    return "elements" in router.run("nft", f"list set inet frr_flexalgo_200{table} lease")


def wait_until_given_up(lab, name):
    """The router's kernel has stopped steering, and the others have done all that follows."""
    wait_for(lambda: not lease_holds(lab[name]), "the end of the lease")
    for router in lab if name == DEFINER else ():
        if router.name != name:
            eventually(partial(router.kernel_routes, STEERED, version(router)), {})


def start_with_few_files_and_a_pipe(router, stack):
    """Gives the other end of the sidecar's standard error."""
    os.mkfifo(path := router.directory / "pipe")
    pipe = stack.enter_context(os.fdopen(os.open(path, os.O_RDWR | os.O_NONBLOCK), "r+b", 0))
    script = f'ulimit -n {FILES}; exec "$@" 2>"$0"'
    router.start(
        "sidecar", "sh", "-c", script, path, *CLI, "run", "--config", router.write_settings()
    )
    stack.callback(read_into_log, router, pipe)
    return pipe


def read_into_log(router, pipe):
    with (router.directory / "sidecar.log").open("ab") as log:
        log.write(re.sub(rb"\n+", b"\n", pipe.readall() or b""))
    return router.log("sidecar")


def connect_idle_clients(router, stack):
    for _ in range(FILES + 20):
        client = stack.enter_context(socket.socket(socket.AF_UNIX))
        client.connect(router.api.removeprefix("unix:"))


def open_files(pid):
    return {int(path.name) for path in Path(f"/proc/{pid}/fd").iterdir()}


def pass_two_hold_times():
    until = time.monotonic() + 2 * HOLD_S
    wait_for(lambda: time.monotonic() > until, "two hold times")


def starve_and_block(lab, pipes):
    routers = [lab[name] for name in pipes]
    with losing_at_most(lab, 0, "idle clients and a full pipe"), ExitStack() as clients:
        for router in routers:
            while pipes[router.name].write(b"\n" * 4096):
                pass
            router.processes["sidecar"].send_signal(signal.SIGHUP)  # This logs a line.
            connect_idle_clients(router, clients)
            assert len(open_files(router.processes["sidecar"].pid)) < FILES - 50
        pass_two_hold_times()
        expect_links_used(lab, lab["a"], loopback(lab["z"]), EF, over("a>c", "c>d", "d>z"))
    settle(lab)

    with losing_at_most(lab, 0, "no file at all"):
        for router in routers:
            pid = router.processes["sidecar"].pid
            first_free = min(set(range(FILES)) - open_files(pid))
            resource.prlimit(pid, resource.RLIMIT_NOFILE, (first_free, FILES))
        pass_two_hold_times()
        assert all(map(lease_holds, routers))
        for router in routers:
            limit = FILES, FILES
            resource.prlimit(router.processes["sidecar"].pid, resource.RLIMIT_NOFILE, limit)
        settle(lab)
    for router in routers:
        pipe = pipes[router.name]
        wait_for(lambda r=router, pipe=pipe: "applied" in read_into_log(r, pipe), "the held line")


@on("isis-frr10", "ospfv2-bird2", but="ospfv2-api")
@pytest.mark.timeout(900)
def test_no_single_failure_of_a_sidecar_loses_a_packet(build, host, igp):
    tool("nft", "nftables")
    lab = build(ring(), host, igp)
    for router in lab:
        hold_briefly(router)
    lab.start_hosts()
    with ExitStack() as stack:
        pipes = {
            n: start_with_few_files_and_a_pipe(lab[n], stack) for n in (INGRESS, TRANSIT, DEFINER)
        }
        for name in "bz":
            lab[name].start_sidecar()
        lab.wait_until_synced()
        settle(lab)
        wait_for_quiet_lsdb(lab["a"])
        starve_and_block(lab, pipes)
        for name in pipes:
            with losing_at_most(lab, 0, f"{name} killed for a moment"):
                lab[name].stop_sidecar(signal.SIGKILL)
                lab[name].start_sidecar()
                settle(lab)

    for name in (INGRESS, TRANSIT, DEFINER):
        router = lab[name]
        with losing_at_most(lab, 0, f"{name} stopped for a moment"):
            with frozen(router):
                until = time.monotonic() + 1.5
                wait_for(lambda until=until: time.monotonic() > until, "a missed hello")
            settle(lab)
        with losing_at_most(lab, 0, f"{name} stopped for long"):
            with frozen(router):
                wait_until_given_up(lab, name)
            settle(lab)
        with losing_at_most(lab, 0, f"{name} killed for long"):
            router.stop_sidecar(signal.SIGKILL)
            wait_until_given_up(lab, name)
            router.start_sidecar()
            settle(lab)

    c, z = lab["c"], lab["z"]
    with (
        stream((c, loopback(c)), (z, loopback(z)), GAP_S, EF) as from_c,
        losing_at_most(lab, 2, "a link fails beside a dead sidecar"),
    ):
        c.stop_sidecar(signal.SIGKILL)
        lab["d"].ip("link set to-z down")
        wait_until_given_up(lab, "c")
    assert from_c.lost < 2 / GAP_S
