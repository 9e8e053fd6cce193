"""Sockets for the IGP's packets on the event loop. None of them slows forwarded traffic."""

import asyncio
import fcntl
import os
import socket
import struct
import time
from collections.abc import Callable
from contextlib import suppress
from math import inf

from frr_flexalgo.sockets import attach_filter, enlarge_receive_buffer
from frr_flexalgo.wire.isis import frame as isis
from frr_flexalgo.wire.ospf import frame as ospf

_IP_PKTINFO = 8
_SIOCGIFINDEX, _IFREQ = 0x8933, struct.Struct("=16si20x")
_RECEIVE_BUFFER = 32 * 2**20
"""Room for the burst in which a host sends a database of 10,000 routers."""

_BATCH = 256
"""Packets read before timers and other sockets get their turn."""

_CATCH_UP_S = 0.25
"""The longest that `catch_up` reads, so that a flood cannot stall the event loop."""

_REST_S = 0.1
"""How long overheard hellos may queue, so that a router with many links wakes seldom for them."""

OnPacket = Callable[[int, bytes], None]
"""A callback for a received packet, with the index of its interface."""


class Listener:
    """A raw socket that the event loop reads. A subclass implements `_read_one`."""

    rests = False
    """Whether the loop leaves a busy socket alone for a moment after it has emptied it."""

    def __init__(
        self, family: int, protocol: int, on_packet: OnPacket, kind: int = socket.SOCK_RAW
    ) -> None:
        self._socket = socket.socket(family, kind, protocol)
        self._socket.setblocking(False)
        enlarge_receive_buffer(self._socket, _RECEIVE_BUFFER)
        self._on_packet = on_packet
        self._read_at = -inf
        self._listen()

    def close(self) -> None:
        if self._rest:
            self._rest.cancel()
        asyncio.get_running_loop().remove_reader(self._socket)
        self._socket.close()

    def catch_up(self) -> None:
        """Read the queued packets now, without waiting for the event loop."""
        until = time.monotonic() + _CATCH_UP_S
        with suppress(OSError):
            while time.monotonic() < until:
                self._read_one()

    def read_if_resting(self) -> None:
        """Read what has queued during a rest, so that nothing is decided without it."""
        if self._rest:
            self._read_batch()

    def _listen(self) -> None:
        self._rest: asyncio.TimerHandle | None = None
        asyncio.get_running_loop().add_reader(self._socket.fileno(), self._read)

    def _read(self) -> None:
        count = self._read_batch()
        if not self.rests:
            return
        loop = asyncio.get_running_loop()
        # A rest costs a wake-up of its own, so it pays only while packets come close together.
        is_busy = count > 1 or loop.time() < self._read_at + _REST_S
        self._read_at = loop.time()
        if is_busy and count < _BATCH:
            loop.remove_reader(self._socket)
            self._rest = loop.call_later(_REST_S, self._listen)

    def _read_batch(self) -> int:
        """Gives the number of packets."""
        for count in range(_BATCH):
            try:
                self._read_one()
            except OSError:
                return count
        return _BATCH

    def _read_one(self) -> None:
        """Pass one packet to the callback, or raise OSError if none is queued."""


class PacketSocket(Listener):
    """Incoming frames of one EtherType: on every interface, or on one once it is bound.

    A tap on all EtherTypes would make the kernel copy every forwarded packet.
    """

    def __init__(
        self, ethertype: int, on_frame: OnPacket, *, everywhere: bool, kind: int = socket.SOCK_RAW
    ) -> None:
        protocol = socket.htons(ethertype) if everywhere else 0
        super().__init__(socket.AF_PACKET, protocol, on_frame, kind)
        self._ethertype = ethertype
        self._bound_index = 0

    def bind(self, interface: str) -> None:
        self._socket.bind((interface, self._ethertype))
        self._bound_index = self._index_of(interface)

    def send(self, frame: bytes) -> None:
        """Send a frame. A failure counts as packet loss, from which the protocols recover."""
        with suppress(OSError):
            self._socket.send(frame)

    def _read_one(self) -> None:
        frame, (name, _, kind, _, _) = self._socket.recvfrom(70_000)
        # A frame of a VLAN that this router is not in arrives as PACKET_OTHERHOST.
        if kind not in (socket.PACKET_OTHERHOST, socket.PACKET_OUTGOING):
            self._on_packet(self._bound_index or self._index_of(name), frame)

    def _index_of(self, name: str) -> int:
        """Unlike `if_nametoindex`, this works in a process that has run out of files."""
        answer = fcntl.ioctl(self._socket, _SIOCGIFINDEX, _IFREQ.pack(os.fsencode(name), 0))
        return int(_IFREQ.unpack(answer)[1])


class IsisHelloSocket(PacketSocket):
    """IS-IS hellos (IIHs) on every interface, as Ethernet frames whatever the kind of link.

    A BPF filter drops the other PDUs in the kernel, so that a burst of LSPs crowds out no hello.
    """

    rests = True

    def __init__(self, ethertype: int, on_frame: OnPacket) -> None:
        llc = b"" if ethertype == isis.OSI else isis.LLC

        def on_payload(index: int, payload: bytes) -> None:
            if payload.startswith(llc):
                on_frame(index, isis.encode_frame(payload[len(llc) :], bytes(6)))

        # With SOCK_DGRAM the kernel removes the link's own header, of whatever length.
        super().__init__(ethertype, on_payload, everywhere=True, kind=socket.SOCK_DGRAM)
        only_hellos = [
            (0x30, 0, 0, len(llc) + 4),  # load the PDU type
            (0x54, 0, 0, 0x1F),  # without its reserved bits
            (0x35, 0, 2, 15),  # below the first kind of hello: drop
            (0x25, 1, 0, 17),  # above the last: drop
            (0x06, 0, 0, 2**32 - 1),  # accept
            (0x06, 0, 0, 0),  # drop
        ]
        attach_filter(self._socket, only_hellos)


class OspfSocket(Listener):
    """A copy of each OSPF packet that the kernel delivers to the host, with an IP header."""

    rests = True

    def __init__(self, version: int, on_packet: OnPacket) -> None:
        super().__init__(
            socket.AF_INET if version == 2 else socket.AF_INET6, ospf.PROTOCOL, on_packet
        )
        if version == 2:
            self._socket.setsockopt(socket.IPPROTO_IP, _IP_PKTINFO, 1)
        else:
            self._socket.setsockopt(socket.IPPROTO_IPV6, socket.IPV6_RECVPKTINFO, 1)

    def _read_one(self) -> None:
        packet, ancillary, _, sender = self._socket.recvmsg(65535, socket.CMSG_SPACE(20))
        pktinfo = ancillary[0][2]
        if self._socket.family == socket.AF_INET6:
            source = socket.inet_pton(socket.AF_INET6, sender[0].partition("%")[0])
            packet, pktinfo = ospf.ipv6_packet(source, packet), pktinfo[16:]
        self._on_packet(struct.unpack_from("=i", pktinfo)[0], packet)
