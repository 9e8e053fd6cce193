"""Area and domain passwords: cleartext (ISO 10589) and HMAC-MD5 (RFC 5304)."""

import hmac

from frr_flexalgo.model.settings import Password
from frr_flexalgo.wire.isis import tlv

_CLEARTEXT, _HMAC_MD5 = 1, 54
_DIGEST_SIZE = 16
_LSP_TYPES = (18, 20)


def placeholder(password: Password | None) -> bytes:
    """The Authentication TLV that goes first in a PDU's body. `sign` fills in its digest."""
    if password is None:
        return b""
    value = (
        bytes([_HMAC_MD5, *bytes(_DIGEST_SIZE)])
        if password.hmac
        else bytes([_CLEARTEXT]) + password.key
    )
    return tlv.tlv(tlv.AUTHENTICATION, value)


def _digest(pdu: bytes, at: int, password: Password) -> bytes:
    """The HMAC-MD5 of the PDU, with its digest and an LSP's lifetime and checksum as zero."""
    blank = bytearray(pdu)
    blank[at : at + _DIGEST_SIZE] = bytes(_DIGEST_SIZE)
    if pdu[4] & 0x1F in _LSP_TYPES:
        blank[10:12] = blank[24:26] = bytes(2)
    return hmac.digest(password.key, blank, "md5")


def sign(pdu: bytes, password: Password | None) -> bytes:
    """The PDU with its digest filled in. Compute an LSP's checksum after this."""
    if password is None or not password.hmac:
        return pdu
    at = pdu[1] + 3
    return pdu[:at] + _digest(pdu, at, password) + pdu[at + _DIGEST_SIZE :]


def verify(pdu: bytes, password: Password) -> bool | None:
    """Whether the PDU has this password; None if it has no Authentication TLV."""
    at, verdict = pdu[1], None
    while at + 2 < len(pdu):
        kind, value = pdu[at], pdu[at + 2 : at + 2 + pdu[at + 1]]
        if kind == tlv.AUTHENTICATION:
            if password.hmac:
                expected = bytes([_HMAC_MD5]) + _digest(pdu, at + 3, password)
            else:
                expected = bytes([_CLEARTEXT]) + password.key
            verdict = verdict or hmac.compare_digest(value, expected)
        at += 2 + len(value)
    return verdict
