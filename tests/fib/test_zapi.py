"""zebra's messages, against bytes laid out by hand from FRR's source."""

import sys
from contextlib import suppress
from ipaddress import ip_address

import pytest
from hypothesis import given, seed
from hypothesis import strategies as st

from frr_flexalgo.fib.zebra import zapi
from frr_flexalgo.model.prefix import Prefix
from frr_flexalgo.rib.state import Hop

KEY = zapi.Key(Prefix.parse("192.0.2.0/23"), multicast=False)


def dialect(release):
    return zapi.dialect_of(f"FRRouting {release} (r1) on Linux(6.1).\nCopyright")


def message(command, body):
    return (10 + len(body)).to_bytes(2) + b"\xfe\6\0\0\0\0" + command.to_bytes(2) + body


@pytest.mark.parametrize(
    ("releases", "hello", "client_capabilities"),
    [
        ("8.4.4 8.5.7 9.0.5", "0013 fe06 00000000 0012 17 00c8 00000000 01 00", 119),
        ("9.1_git 9.1.3", "0013 fe06 00000000 0012 17 00c8 00000000 01 00", 118),
        (
            "10.0 10.1.5",
            "0012 fe06 00000000 0013 18 00c8 00000000 00  000b fe06 00000000 007c 01",
            119,
        ),
        (
            "10.2.1 10.3 10.4-dev 10.5.4 10.6.1 10.7.1 10.8.0-dev 10.8.0",
            "0012 fe06 00000000 0013 18 00c8 00000000 00  000b fe06 00000000 007e 01",
            121,
        ),
    ],
)
def test_each_release_is_asked_for_notifications_and_graceful_restart_in_its_own_way(
    releases, hello, client_capabilities
):
    def capabilities(*bodies):
        return b"".join(message(client_capabilities, bytes.fromhex(body)) for body in bodies)

    for spoken in map(dialect, releases.split()):
        assert zapi.hello(spoken) == bytes.fromhex(hello)
        assert zapi.graceful_restart(spoken, 30) == capabilities("00000001 0000001e 00000000")
        assert zapi.graceful_restart(spoken, None) == capabilities("00000004 00000000")
        assert zapi.restart_complete(spoken, 30) == capabilities(
            "00000002 00000001 00000001 00000000",
            "00000002 00000002 00000001 00000000",
            "00000005 0000001e 00000000",
        )


@pytest.mark.parametrize(
    "release", ["7.5.1", "8.3", "9.1-dev", "9.2", "10.2-dev", "10.9", "10.30", "11.0"]
)
def test_an_unknown_release_is_refused_by_name(release):
    with pytest.raises(zapi.ZapiError, match=f"not for FRR {release};"):
        dialect(release)


def test_a_strange_version_line_is_quoted_as_text():
    with pytest.raises(zapi.ZapiError, match=r'not for "Quagga\\x1b 1.2"'):
        zapi.dialect_of("Quagga\x1b 1.2\n")


def test_a_route_has_no_more_next_hops_than_zebra_takes():
    hops = [Hop(7, ip_address("fe80::1")), Hop(2, ip_address("10.0.0.1"), onlink=True)]
    assert zapi.route(dialect("10.3"), KEY, 1000, zapi.next_hops(hops, 1)) == message(
        9,
        bytes.fromhex(
            "18 00c8 00000000 00000103 01 02 17 c00002"
            "0001 00000000 03 01 0a000001 00000002 fa 000003e8"
        ),
    )


@pytest.mark.parametrize(
    ("release", "command", "body"),
    [
        ("8.4.4", 19, "00000002 00 00000040 00"),
        ("9.1", 19, "00000002 00 00000040 00 01"),
        ("10.1", 20, "00000002 00 00000040 00 01"),
        ("10.2", 20, "00000002 00 00000040 00 01 00"),
        ("10.3", 20, "00000002 00 00000040 00 01 00"),
        ("10.7.1", 20, "02 00 00000040 00 01 00"),
    ],
)
def test_the_limit_of_paths_is_found_in_every_layout(release, command, body):
    events = zapi.Reader(dialect(release)).feed(message(command, bytes.fromhex(body)))
    assert list(events) == [zapi.Capabilities(64)]


@pytest.mark.parametrize("source_prefix", ["", "00 00000000"])
def test_a_route_notification_that_comes_byte_by_byte_is_read_once(source_prefix):
    body = (2).to_bytes(4, sys.byteorder)
    body += bytes.fromhex(f"02 17 c0000200 {source_prefix} 000000fe 01 01")
    reader = zapi.Reader(dialect("8.4"))
    events = [event for byte in message(10, body) for event in reader.feed(bytes([byte]))]
    assert events == [zapi.RouteNotification(KEY, refused=False)]


_bodies = st.binary(max_size=40) | st.builds(
    lambda outcome, family, rest: outcome.to_bytes(4, sys.byteorder) + bytes([family]) + rest,
    st.integers(0, 5),
    st.sampled_from([2, 10]),
    st.binary(max_size=40),
)
_messages = st.builds(message, st.sampled_from([2, 4, 10, 11, 19, 20, 999]), _bodies)


@seed(9502)
@given(st.sampled_from(zapi.DIALECTS), st.lists(_messages), st.binary())
def test_no_message_raises_and_stray_bytes_only_end_the_connection(spoken, messages, stray):
    reader = zapi.Reader(spoken)
    installed = (2).to_bytes(4, sys.byteorder) + bytes.fromhex("02 17 c0000200 000000fe 01 01")
    events = list(reader.feed(b"".join([*messages, message(spoken.route_notify_owner, installed)])))
    assert events[-1] == zapi.RouteNotification(KEY, refused=False)
    for event in events:
        if isinstance(event, zapi.RouteNotification):
            assert Prefix.parse(str(event.key.prefix)) == event.key.prefix
    with suppress(zapi.ZapiError):
        list(reader.feed(stray))
