"""IS-IS in Ethernet frames with LLC."""

JUMBO_LLC = 0x8870
"""The EtherType that stands in for a length above 1500."""

OSI = 0x00FE
"""The protocol type on a link without an Ethernet header, such as GRE, where no LLC follows."""

_ALL_INTERMEDIATE_SYSTEMS = bytes.fromhex("09002b000005")
LLC = bytes.fromhex("fefe03")
DISCRIMINATOR = b"\x83"


def encode_frame(pdu: bytes, source_mac: bytes) -> bytes:
    length = len(LLC) + len(pdu)
    kind = length if length <= 1500 else JUMBO_LLC
    return _ALL_INTERMEDIATE_SYSTEMS + source_mac + kind.to_bytes(2) + LLC + pdu


def decode_frame(frame: bytes) -> bytes | None:
    """The PDU, perhaps with padding behind it, or None if the frame is not IS-IS."""
    return frame[17:] if frame[14:18] == LLC + DISCRIMINATOR else None
