"""Classic BPF filters on the sidecar's own interfaces, through Linux's traffic control (tc).

Such a filter needs no other program, is no part of any firewall's ruleset, outlasts the sidecar,
and goes with its interface.
"""

import errno
import socket
import struct
from collections.abc import Sequence
from enum import IntEnum

from frr_flexalgo import netlink as nl
from frr_flexalgo.sockets import request

Instruction = tuple[int, int, int, int]
"""The operation, the jump if true, the jump if false, and the operand."""

PASS: Instruction = (0x06, 0, 0, 2**32 - 1)
"""Returns TC_ACT_UNSPEC, so that other programs' filters still see the frame."""
DROP: Instruction = (0x06, 0, 0, 2)

_NEW_QDISC, _NEW_FILTER = 36, 44
_HEAD = struct.Struct("=BxxxiIII")  # struct tcmsg
_KIND, _OPTIONS = 1, 2
_BPF_LENGTH, _BPF_CODE, _BPF_FLAGS, _DIRECT_ACTION = 4, 5, 8, 1
_CLSACT_HANDLE, _CLSACT_PARENT = 0xFFFF0000, 0xFFFFFFF1
_HANDLE, _PRIORITY, _ETH_P_ALL = 0xFA, 1, 3


class Direction(IntEnum):
    """The two hooks of the qdisc `clsact`."""

    INGRESS = 0xFFFFFFF2
    EGRESS = 0xFFFFFFF3


def set_filter(ifindex: int, direction: Direction, program: Sequence[Instruction]) -> None:
    """Add or replace an interface's filter, which sees whole Ethernet frames. Raises OSError."""
    qdisc = _HEAD.pack(0, ifindex, _CLSACT_HANDLE, _CLSACT_PARENT, 0)
    qdisc += nl.attribute(_KIND, b"clsact\0")
    options = (
        nl.attribute(_BPF_LENGTH, struct.pack("=H", len(program)))
        + nl.attribute(_BPF_CODE, b"".join(struct.pack("=HBBI", *step) for step in program))
        + nl.attribute(_BPF_FLAGS, nl.U32.pack(_DIRECT_ACTION))
    )
    rule = _HEAD.pack(0, ifindex, _HANDLE, direction, _PRIORITY << 16 | socket.htons(_ETH_P_ALL))
    rule += nl.attribute(_KIND, b"bpf\0") + nl.attribute(_OPTIONS, options)
    for kind, flags, body in ((_NEW_QDISC, nl.EXCLUSIVE, qdisc), (_NEW_FILTER, 0, rule)):
        try:
            request(kind, nl.CREATE | flags, body)
        except OSError as error:
            if error.errno != errno.EEXIST:
                text = f"cannot add a tc filter (clsact, bpf): {error.strerror}"
                raise OSError(error.errno, text) from None
