"""What live tests wait for and watch."""

import re
import signal
import socket
import subprocess
import time
from contextlib import contextmanager, suppress

from frr_flexalgo.api import Client, QueryError
from frr_flexalgo.model.topology import Dataplane
from lab.namespace import wait_for
from tests import oracle
from tests.tools import tool


def eventually(read, expected, timeout_s=45):
    """Wait until `read` gives the expected value. While the sidecar has no answer, wait on."""

    def matches():
        with suppress(QueryError):
            return read() == expected

    with suppress(TimeoutError):
        wait_for(matches, "the expected value", timeout_s)
        return
    assert read() == expected


def wait_for_quiet_lsdb(router):
    """Wait until the host's LSDB has not changed for longer than any host delays an origination.

    Routes can be right while LSPs and LSAs are still due. A test that allows no route to change, or
    that needs a graceful-restart helper, which gives up at any change (RFC 3623), waits for those.
    """
    # The lab's lsp-gen-interval and a DIS election take 1 s each; OSPF's MinLSInterval is 5 s.
    quiet_s = 2.5 if router.igp.protocol == "isis" else 6
    last, since = None, 0

    def is_quiet():
        nonlocal last, since
        asked_at = time.monotonic()
        sequence_numbers = re.findall(r"\b(?:0x)?[0-9a-f]{8}\b", router.host.lsdb())
        if sequence_numbers != last:
            last, since = sequence_numbers, time.monotonic()
        return last and asked_at - since > quiet_s

    wait_for(is_quiet, f"the LSDB of {router.name} to stop changing")


def expect_links(lab, algorithm=128):
    """Every sidecar comes to know every unpruned link, even one that no route takes yet."""

    def links(source):
        routers = source.topology(algorithm, dataplane=Dataplane.IP)
        return sorted((r.name, link.to, link.metric) for r in routers for link in r.links)

    expected = links(lab.network.queries())
    for router in lab:
        with Client(router.api) as client:
            eventually(lambda: links(client), expected)


def kernel_interfaces(router):
    return {
        prefix: sorted(hop.get("dev", "") for hop in hops)  # A throw route has none.
        for prefix, hops in router.kernel_routes().items()
    }


def expected_routes(router, network):
    """The oracle's next hops, for the address families that the router's protocol carries."""
    return {
        prefix: hops
        for prefix, (_, hops) in oracle.routes(network, router.name).items()
        if router.igp.protocol != ("ospfv2" if ":" in prefix else "ospfv3")
    }


def expect_tables(lab, network=None):
    """Every sidecar's kernel table comes to equal what networkx makes of the network."""
    running = [router for router in lab if "sidecar" in router.processes]
    expected = {
        router.name: {
            prefix: sorted(interface for _, interface in hops)
            for prefix, hops in expected_routes(router, network or lab.network).items()
        }
        for router in running
    }
    expect_interfaces(lab, expected)


def expect_interfaces(lab, expected):
    """The kernel tables come to be right all at once. `expected` has one for each router's name."""

    def all_right():
        return all(kernel_interfaces(lab[name]) == table for name, table in expected.items())

    with suppress(TimeoutError):
        wait_for(all_right, "the expected tables", 45)
        return
    assert {name: kernel_interfaces(lab[name]) for name in expected} == expected


def expect_path(lab, destination, path, source=None):
    eventually(lambda: lab.path(path.split()[0], destination, source), path.split())


def cut(lab, name, interface):
    """Take a link down, in the lab and in its description."""
    lab[name].ip(f"link set dev {interface} down")
    links = lab[name].document["links"]
    links[:] = [link for link in links if link["interface"] != interface]
    for router in lab:
        router.document["links"][:] = [
            link
            for link in router.document["links"]
            if (link.get("to"), link.get("to_interface")) != (name, interface)
        ]


@contextmanager
def frozen(router):
    """The sidecar alone stands still, and finds that its clock has jumped when it wakes."""
    process = router.processes["sidecar"]
    process.send_signal(signal.SIGSTOP)
    try:
        yield
    finally:
        process.send_signal(signal.SIGCONT)


@contextmanager
def route_events(router, protocol=200, table=None):
    """Collects the kernel's messages about routes of this protocol while the block runs.

    A `table` must have a number below 256.
    """
    events = []
    with router.socket(socket.AF_NETLINK, socket.SOCK_RAW) as monitor:
        monitor.bind((0, 0x40 | 0x400))
        yield events
        with suppress(BlockingIOError):
            while message := monitor.recv(65536, socket.MSG_DONTWAIT):
                if message[21] == protocol and table in (None, message[20]):
                    events.append(message)


@contextmanager
def capture(router, interface):
    """Gives a function that runs tshark's arguments on what the interface has seen so far."""
    tshark, path = tool("tshark"), router.directory / f"{interface}.pcap"
    path.write_bytes(bytes.fromhex("a1b2c3d4 0002 0004 00000000 00000000 0000ffff 00000001"))

    def decode(*arguments):
        with path.open("ab") as file, suppress(BlockingIOError):
            while frame := tap.recv(65535, socket.MSG_DONTWAIT):
                file.write(bytes(8) + len(frame).to_bytes(4) * 2 + frame)
        command = [tshark, "-r", path, *arguments]
        return subprocess.run(command, capture_output=True, text=True, check=True).stdout

    with router.socket(socket.AF_PACKET, socket.SOCK_RAW) as tap:
        tap.setsockopt(socket.SOL_SOCKET, 33, 2**24)  # SO_RCVBUFFORCE
        tap.bind((interface, 3))
        yield decode
