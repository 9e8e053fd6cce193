"""LSAs written out by hand, sent over a lab router's adjacency as if its host had made them."""

import socket
import time
from contextlib import contextmanager
from ipaddress import ip_address, ip_network

from frr_flexalgo.wire.ospf.frame import encode_frame
from frr_flexalgo.wire.ospf.lsa import decode_lsa
from frr_flexalgo.wire.ospf.packet import Packet, Update, encode_packet
from lab import ospf_bytes as b
from lab.namespace import wait_for

_ROOM = 1300
_LSAS_PER_S = 2000
"""Faster, and the host's socket would drop its neighbour's hellos too."""


class Flood:
    def __init__(self, router, sender):
        (port,) = router.ports
        self._version, self._id = router.igp.version, int(ip_address(router.id))
        (interface,) = router.ip_json(f"-6 address show dev {port.interface} scope link")
        link_local = next(entry["local"] for entry in interface["addr_info"] if entry)
        self._source = ip_address(port.address if self._version == 2 else link_local)
        self._sender, self._interface = sender, port.interface

    def joins(self):
        return self._lsa(4, 0xA00C, 0, b.tlv(21, [128]))

    def prefix(self, number, prefix, version=1):
        packed = ip_network(prefix).network_address.packed
        body = b.prefix_tlv(packed) if self._version == 2 else b.v3_prefix_body(self._id, packed)
        return self._lsa(7, 0xA029, number, body, version)

    def ballast(self, number, size):
        """Of a type that nobody knows and everybody floods."""
        return self._lsa(200, 0xA0C8, number, bytes(size))

    def send(self, lsas):
        batch = []
        for lsa in lsas:
            if batch and sum(map(len, batch)) + len(lsa) > _ROOM:
                self._update(batch)
                batch = []
            batch.append(lsa)
        self._update(batch)

    def _update(self, lsas):
        update = Update(tuple(decode_lsa(self._version, lsa) for lsa in lsas))
        packet = encode_packet(Packet(self._version, self._id, 0, update))
        frame = encode_frame(packet, self._source, b.join("020000000099"))
        self._sender.sendto(frame, (self._interface, 0))
        time.sleep(max(len(lsas), 10) / _LSAS_PER_S)

    def _lsa(self, opaque_type, ospfv3_type, number, body, version=1):
        kind, number = (
            (0x420A, opaque_type << 24 | number) if self._version == 2 else (ospfv3_type, number)
        )
        return b.lsa(self._id, kind, number, body, sequence=0x80000000 + version)


def _has_ospf_route(router):
    """Whether the host routes by a neighbour, which takes both ends' router LSAs."""
    routes = router.kernel_routes(f"protocol {router.host.route_protocol}")
    return any("gateway" in hop for hops in routes.values() for hop in hops)


@contextmanager
def flood_from(router):
    """The router has one link. Its host never sees these LSAs, so it does not take them back."""
    # The far end drops updates until the adjacency is up, and nobody sends these again.
    wait_for(lambda: _has_ospf_route(router), f"the adjacency of {router.name}")
    with router.socket(socket.AF_PACKET, socket.SOCK_RAW) as sender:
        yield Flood(router, sender)
