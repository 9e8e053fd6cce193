"""OSPF in IP packets and Ethernet frames."""

import struct
from ipaddress import IPv4Address, IPv6Address
from typing import NamedTuple

from frr_flexalgo.model.prefix import Address
from frr_flexalgo.wire.checksum import internet_checksum

PROTOCOL = 89
ETHERTYPES = {2: 0x0800, 3: 0x86DD}

_ALL_ROUTERS_V4 = IPv4Address("224.0.0.5").packed
_ALL_ROUTERS_V6 = IPv6Address("ff02::5").packed
GRE, AUTHENTICATION_HEADER = 47, 51
_INTERNETWORK_CONTROL = 0xC0


def ipv6_packet(source: bytes, payload: bytes) -> bytes:
    head = struct.pack("!IHBB", 6 << 28 | _INTERNETWORK_CONTROL << 20, len(payload), PROTOCOL, 1)
    return head + source + _ALL_ROUTERS_V6 + payload


def encode_frame(packet: bytes, source: Address, source_mac: bytes) -> bytes:
    """An Ethernet frame to AllSPFRouters, where all packets go on a point-to-point link."""
    pseudo_header = b""
    if source.version == 6:
        pseudo_header = source.packed + _ALL_ROUTERS_V6 + struct.pack("!II", len(packet), PROTOCOL)
    packet = packet[:12] + internet_checksum(pseudo_header + packet) + packet[14:]
    if source.version == 6:
        return (
            bytes.fromhex("333300000005")
            + source_mac
            + b"\x86\xdd"
            + ipv6_packet(source.packed, packet)
        )
    head = struct.pack("!BBHIBB", 0x45, _INTERNETWORK_CONTROL, 20 + len(packet), 0, 1, PROTOCOL)
    addresses = source.packed + _ALL_ROUTERS_V4
    ip = head + internet_checksum(head + addresses) + addresses
    return bytes.fromhex("01005e000005") + source_mac + b"\x08\x00" + ip + packet


class IpPacket(NamedTuple):
    """An IP packet, with the protocol and payload that follow any authentication header."""

    source: Address
    protocol: int
    payload: bytes


def split_ip(packet: bytes) -> IpPacket | None:
    """The parts of an IPv4 or IPv6 packet; None for other bytes and for IPv4 fragments."""
    source: Address
    if len(packet) >= 20 and packet[0] >> 4 == 4 and not int.from_bytes(packet[6:8]) & 0x3FFF:
        protocol, source, payload = (
            packet[9],
            IPv4Address(packet[12:16]),
            packet[4 * (packet[0] & 15) :],
        )
    elif len(packet) >= 40 and packet[0] >> 4 == 6:
        protocol, source, payload = packet[6], IPv6Address(packet[8:24]), packet[40:]
    else:
        return None
    if protocol == AUTHENTICATION_HEADER and len(payload) >= 8:
        protocol, payload = payload[0], payload[4 * (payload[1] + 2) :]
    return IpPacket(source, protocol, payload)


def decode_ip(packet: bytes) -> tuple[Address, bytes] | None:
    """The sender and the OSPF packet; None for other protocols and for fragments."""
    ip = split_ip(packet)
    return (ip.source, ip.payload) if ip and ip.protocol == PROTOCOL else None
