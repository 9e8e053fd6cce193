"""Changing nftables. Each call is one transaction, and raises OSError with the cause."""

import os
import socket
import struct
import subprocess
from collections.abc import Iterable

from frr_flexalgo import netlink

NETLINK_NETFILTER, FAMILY_INET = 12, 1

_TIMEOUT_S = 10
_NFTABLES, _BATCH_BEGIN, _BATCH_END = 10, 16, 17
_NEW_ELEMENTS, _DEL_ELEMENTS, _CREATE = _NFTABLES << 8 | 12, _NFTABLES << 8 | 14, 0x400
_LIST_TABLE, _LIST_SET, _LIST_ELEMENTS = 1, 2, 3
_ELEMENT, _ELEMENT_KEY, _ELEMENT_TIMEOUT, _DATA_VALUE = 1, 1, 4, 1
_HEAD = struct.Struct("!BxH")  # struct nfgenmsg


def run_nft(commands: str) -> None:
    try:
        done = subprocess.run(
            ["nft", "-f", "-"], input=commands.encode(), capture_output=True, timeout=_TIMEOUT_S
        )
    except FileNotFoundError:
        raise OSError(0, 'the "nft" command is missing; install nftables') from None
    except subprocess.TimeoutExpired:
        raise OSError(0, f"nft took more than {_TIMEOUT_S} s") from None
    if done.returncode:
        complaint = done.stderr.decode(errors="replace").partition("\n")[0]
        raise OSError(0, f"nft says: {complaint}")


def deletion(table: str) -> str:
    """The commands that delete a table, whether or not it exists."""
    return f"table {table}\ndelete table {table}\n"


def refill_set(table: str, name: str, keys: Iterable[bytes], timeout_s: int) -> None:
    """Replace the elements of a set in an `inet` table with ones that have this timeout.

    This goes over netlink, which costs a small part of what running `nft` does.
    """
    batch = _HEAD.pack(socket.AF_UNSPEC, _NFTABLES)
    which = (
        _HEAD.pack(FAMILY_INET, 0)
        + netlink.attribute(_LIST_TABLE, table.encode() + b"\0")
        + netlink.attribute(_LIST_SET, name.encode() + b"\0")
    )
    timeout = netlink.attribute(_ELEMENT_TIMEOUT, struct.pack("!Q", timeout_s * 1000))
    elements = b"".join(
        _nested(_ELEMENT, _nested(_ELEMENT_KEY, netlink.attribute(_DATA_VALUE, key)) + timeout)
        for key in keys
    )
    with socket.socket(socket.AF_NETLINK, socket.SOCK_RAW, NETLINK_NETFILTER) as connection:
        connection.send(
            netlink.message(_BATCH_BEGIN, 0, 0, batch)
            + netlink.message(_DEL_ELEMENTS, 0, 1, which)
            + netlink.message(_NEW_ELEMENTS, _CREATE, 2, which + _nested(_LIST_ELEMENTS, elements))
            + netlink.message(_BATCH_END, 0, 3, batch)
        )
        # The kernel commits inside the call that sends, and answers only with errors.
        try:
            answer = connection.recv(65536, socket.MSG_DONTWAIT)
        except BlockingIOError:
            return
    code = netlink.error_code(answer[netlink.HEADER.size :])
    raise OSError(code, os.strerror(code))


def _nested(kind: int, attributes: bytes) -> bytes:
    return netlink.attribute(kind | netlink.NESTED, attributes)
