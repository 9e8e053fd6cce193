"""Capture files and the framings in them, written out field by field."""

import struct

MACS = bytes.fromhex("01005e000005 020000000099")


def pcap(frames, link_type=1, *, snap=65535, order="<", step_s=1):
    records = (
        struct.pack(order + "4I", n * step_s, 0, len(f[:snap]), len(f)) + f[:snap]
        for n, f in enumerate(frames)
    )
    header = struct.pack(order + "IHH4I", 0xA1B2C3D4, 2, 4, 0, 0, snap, link_type)
    return header + b"".join(records)


def block(order, kind, layout, *fields, data=b""):
    body = struct.pack(order + layout, *fields) + data + bytes(-len(data) % 4)
    size = struct.pack(order + "I", len(body) + 12)
    return struct.pack(order + "I", kind) + size + body + size


def section(order, link_types, frames):
    """`frames` are pairs of an interface's number and the bytes."""
    return b"".join(
        [
            block(order, 0x0A0D0D0A, "IHHq", 0x1A2B3C4D, 1, 0, -1),
            *(block(order, 1, "HHI", link_type, 0, 65535) for link_type in link_types),
            *(block(order, 6, "5I", i, 0, 0, len(f), len(f), data=f) for i, f in frames),
        ]
    )


def ipv4(payload, fragment=0, protocol=89):
    head = struct.pack("!BBHHHBBH", 0x45, 0, 20 + len(payload), 7, fragment, 1, protocol, 0)
    return MACS + b"\x08\x00" + head + bytes([10, 0, 0, 1, 224, 0, 0, 5]) + payload


def ospf_packet(kind, body, password=b""):
    head = struct.pack("!BBHIIHH8s", 2, kind, 24 + len(body), 1, 0, 0, bool(password), password)
    return head + body


def update(*lsas, password=b""):
    return ospf_packet(4, len(lsas).to_bytes(4) + b"".join(lsas), password)


def cooked(frame, version):
    kind = frame[12:14] if frame[12] >= 6 else b"\0\4"
    if version == 1:
        return struct.pack("!HHH8s", 0, 1, 6, frame[6:12]) + kind + frame[14:]
    return kind + struct.pack("!HIHBB8s", 0, 2, 1, 0, 6, frame[6:12]) + frame[14:]


def hdlc(frame, padding):
    return b"\x8f\0" + (frame[12:] if frame[12] >= 6 else b"\xfe\xfe" + padding + frame[17:])


def ipv6(payload, protocol=89):
    head = struct.pack("!IHBB", 6 << 28, len(payload), protocol, 1)
    return MACS + b"\x86\xdd" + head + b"\xfe\x80" + bytes(14) + b"\xff\2" + bytes(14) + payload


def is_llc(frame):
    return frame[12] < 6


def frame_relay(frame, address="1841", snap=False):
    """RFC 2427: an NLPID, or SNAP for a protocol that has none."""
    head = bytes.fromhex(address + "03")
    if is_llc(frame):
        return head + frame[17:]
    nlpid = {b"\x08\x00": b"\xcc", b"\x86\xdd": b"\x8e"}.get(frame[12:14])
    return head + (nlpid + frame[14:] if nlpid and not snap else b"\0\x80\0\0\0" + frame[12:])


def juniper(frame, extensions=b""):
    return (
        b"MGC"
        + (b"\x81" + len(extensions).to_bytes(2) if extensions else b"\1")
        + extensions
        + frame
    )


def juniper_without_link_header(frame):
    family = 10 if is_llc(frame) else {b"\x08\x00": 2, b"\x86\xdd": 6}.get(frame[12:14], 0)
    return b"MGC\3" + family.to_bytes(4, "little") + frame[17 if is_llc(frame) else 14 :]


def gre(frame, flags=0, options=b""):
    kind, payload = (b"\0\xfe", frame[17:]) if is_llc(frame) else (frame[12:14], frame[14:])
    return flags.to_bytes(2) + kind + options + payload


def in_gre(frame, *fields):
    return ipv4(gre(frame, *fields), protocol=47)


FRAMINGS = {
    "VLAN": (1, lambda f: f[:12] + bytes.fromhex("81000005") + f[12:]),
    "two VLANs": (1, lambda f: f[:12] + bytes.fromhex("88a80005 81000006") + f[12:]),
    "HDLC": (104, lambda f: hdlc(f, b"")),
    "padded HDLC": (104, lambda f: hdlc(f, b"\x83")),
    "cooked": (113, lambda f: cooked(f, 1)),
    "cooked v2": (276, lambda f: cooked(f, 2)),
    "cooked on GRE": (113, lambda f: struct.pack("!HHH8x", 0, 778, 0) + gre(f)[2:]),
    "Frame Relay": (107, frame_relay),
    "Frame Relay, long address": (107, lambda f: frame_relay(f, "18400001")),
    "Frame Relay, SNAP": (107, lambda f: frame_relay(f, snap=True)),
    "Frame Relay, bridged": (107, lambda f: bytes.fromhex("1841 03 00 80 0080c2 0007") + f),
    "Frame Relay, Cisco": (107, lambda f: b"\x18\x41" + hdlc(f, b"\0")[2:]),
    "Juniper": (178, juniper),
    "Juniper, extensions": (178, lambda f: juniper(f, bytes.fromhex("030101 06010e"))),
    "Juniper, no link header": (178, juniper_without_link_header),
    "Juniper Frame Relay": (180, lambda f: juniper(frame_relay(f))),
    "Juniper HDLC": (181, lambda f: juniper(hdlc(f, b"\0"))),
    "GRE": (1, in_gre),
    "GRE, key": (1, lambda f: in_gre(f, 0x2000, bytes(4))),
    "GRE, every option": (1, lambda f: in_gre(f, 0xB000, bytes(12))),
    "GRE in GRE": (1, lambda f: in_gre(in_gre(f))),
    "GRE in IPv6": (1, lambda f: ipv6(gre(f), 47)),
    "Ethernet in GRE": (1, lambda f: ipv4(bytes.fromhex("0000 6558") + f, protocol=47)),
}
"""Each framing's link type, and the function that makes its frame from an Ethernet frame."""
