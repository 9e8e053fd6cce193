"""The rtnetlink requests that make and remove a companion link. Each raises OSError if refused.

pyroute2 could send them, but importing it takes an eighth of a small sidecar's memory.
"""

import errno
import socket
import struct
from typing import NamedTuple

from frr_flexalgo import netlink as nl
from frr_flexalgo.model.prefix import Address
from frr_flexalgo.sockets import request

UP, NO_ARP = 0x1, 0x80

_MAC, _NAME, _MTU, _PEER, _LINK_INFO, _PEER_NAMESPACE = 1, 3, 4, 5, 18, 37
_KIND, _KIND_DATA, _VETH_PEER = 1, 2, 1
_FAR_ADDRESS, _LOCAL_ADDRESS, _NO_DAD = 1, 2, 0x2
_NEW_NEIGHBOR, _DESTINATION, _LINK_ADDRESS, _PERMANENT = 28, 1, 2, 0x80
_NEIGHBOR = struct.Struct("=BxxxiHBB")  # struct ndmsg
_FAMILY = {4: socket.AF_INET, 6: socket.AF_INET6}


class Link(NamedTuple):
    ifindex: int
    mac: bytes
    is_veth: bool
    veth_peer: int | None
    """The other end's index, for a veth that has both ends in this network namespace."""


def find_link(name: str) -> Link | None:
    try:
        body = request(nl.GET_LINK, 0, _named(name))
    except OSError as error:
        if error.errno != errno.ENODEV:
            raise
        return None
    found = nl.attributes(body[nl.LINK.size :])
    is_veth = nl.attributes(found.get(_LINK_INFO, b"")).get(_KIND) == b"veth\0"
    peer = nl.number(found.get(_PEER)) if is_veth and _PEER_NAMESPACE not in found else None
    return Link(nl.LINK.unpack_from(body)[2], found.get(_MAC, b""), is_veth, peer)


def add_veth(name: str, peer_name: str, peer_mac: bytes, mtu: int) -> None:
    size = nl.attribute(_MTU, nl.U32.pack(mtu))
    peer = nl.attribute(_VETH_PEER, _named(peer_name) + size + nl.attribute(_MAC, peer_mac))
    info = nl.attribute(_KIND, b"veth\0") + nl.attribute(_KIND_DATA, peer)
    body = _named(name) + size + nl.attribute(_LINK_INFO, info)
    request(nl.NEW_LINK, nl.CREATE | nl.EXCLUSIVE, body)


def delete_link(name: str) -> None:
    request(nl.DEL_LINK, 0, _named(name))


def set_flags(ifindex: int, flags: int) -> None:
    request(nl.NEW_LINK, 0, nl.LINK.pack(0, 0, ifindex, flags, flags))


class Assignment(NamedTuple):
    """An interface's address. `far` is the same as `own`, unless the address has a peer."""

    own: Address
    far: Address
    length: int


def add_address(ifindex: int, address: Assignment) -> None:
    """Add it unless it is there. An IPv6 address is usable at once."""
    _change_address(nl.NEW_ADDRESS, nl.CREATE | nl.EXCLUSIVE, ifindex, address)


def delete_address(ifindex: int, address: Assignment) -> None:
    """Delete it if it is there."""
    _change_address(nl.DEL_ADDRESS, 0, ifindex, address)


def set_permanent_neighbor(ifindex: int, address: Address, mac: bytes) -> None:
    body = _NEIGHBOR.pack(_FAMILY[address.version], ifindex, _PERMANENT, 0, 0)
    body += nl.attribute(_DESTINATION, address.packed) + nl.attribute(_LINK_ADDRESS, mac)
    request(_NEW_NEIGHBOR, nl.CREATE | nl.REPLACE, body)


def _named(name: str) -> bytes:
    return bytes(nl.LINK.size) + nl.attribute(_NAME, name.encode() + b"\0")


def _change_address(kind: int, flags: int, ifindex: int, address: Assignment) -> None:
    own, far, length = address
    address_flags = _NO_DAD if own.version == 6 else 0
    body = nl.ADDRESS.pack(_FAMILY[own.version], length, address_flags, 0, ifindex)
    body += nl.attribute(_LOCAL_ADDRESS, own.packed) + nl.attribute(_FAR_ADDRESS, far.packed)
    try:
        request(kind, flags, body)
    except OSError as error:
        if error.errno not in (errno.EEXIST, errno.EADDRNOTAVAIL):
            raise
