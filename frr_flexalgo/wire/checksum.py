"""The Fletcher checksum of ISO 8473, which guards LSPs and LSAs, and the Internet checksum."""


def _sums(data: bytes) -> tuple[int, int]:
    """Fletcher's sums C0 and C1, without a loop in Python.

    256**k is 1 + 255k modulo 255**2, so the data as one integer yields the weighted sum.
    """
    total = sum(data)
    return total % 255, ((int.from_bytes(data) - total) % 255**2 // 255 + total) % 255


def fletcher_holds(data: bytes) -> bool:
    return _sums(data) == (0, 0)


def fletcher(data: bytes, offset: int) -> bytes:
    """The two bytes that make `data` check, when put in place of the two zeros at `offset`."""
    c0, c1 = _sums(data)
    x = ((len(data) - offset - 1) * c0 - c1) % 255
    y = (-c0 - x) % 255
    return bytes([x or 255, y or 255])


def internet_checksum(data: bytes) -> bytes:
    """The checksum of RFC 1071.

    2**16 is 1 modulo 0xFFFF, so the remainder of the data as one integer is the sum of its words.
    """
    total = int.from_bytes(data + bytes(len(data) % 2)) % 0xFFFF
    return (-total % 0xFFFF).to_bytes(2)
