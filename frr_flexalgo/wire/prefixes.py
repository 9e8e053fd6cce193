"""What the prefix TLVs of IS-IS and OSPF share: the prefix, its algorithm and its Prefix-SID."""

from frr_flexalgo.model.ids import FLEX_ALGORITHMS
from frr_flexalgo.model.prefix import ADDRESS_BITS, Prefix
from frr_flexalgo.model.topology import Sid
from frr_flexalgo.wire.cursor import Cursor, MalformedError

_VALUE_AND_LOCAL, _EXPLICIT_NULL = 0x0C, 0x10
_LABEL_BITS = 0xFFFFF


def read_prefix(cursor: Cursor, ip_version: int, length: int, size: int) -> Prefix:
    """Read the first `size` bytes of an address, as a prefix of this length."""
    bits = ADDRESS_BITS[ip_version]
    if length > bits:
        raise MalformedError(f"an IPv{ip_version} prefix cannot be {length} bits long")
    return Prefix.masked(ip_version, cursor.number(size) << bits - 8 * size, length)


def check_algorithm(algorithm: int, subject: object) -> None:
    if algorithm not in FLEX_ALGORITHMS:
        raise MalformedError(f"algorithm {algorithm} of {subject} is outside 128 to 255")


def decode_sid(flags: int, value: bytes, no_php_flag: int) -> Sid | None:
    """A Prefix-SID: a label of 3 bytes or an index of 4. None if the V and L flags disagree.

    Of its flags, only No-PHP has another place in IS-IS (RFC 8667) than in OSPF (RFC 8665).
    """
    is_label = len(value) == 3
    if flags & _VALUE_AND_LOCAL != (_VALUE_AND_LOCAL if is_label else 0):
        return None
    number = int.from_bytes(value) & _LABEL_BITS if is_label else int.from_bytes(value)
    return Sid(number, is_label, bool(flags & no_php_flag), bool(flags & _EXPLICIT_NULL))
