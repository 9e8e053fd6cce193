"""The interface that holds the addresses of the prefixes with `local = true`."""

import errno
import os
import socket
from collections.abc import Sequence, Set

from frr_flexalgo.fib.kernel import rtnetlink as rt
from frr_flexalgo.fib.kernel.sockets import Request, RouteSocket
from frr_flexalgo.model.prefix import Prefix
from frr_flexalgo.model.problems import Code, Problem
from frr_flexalgo.netlink import (
    ADDRESS,
    DEL_ADDRESS,
    DEL_LINK,
    GET_ADDRESS,
    LINK,
    NEW_ADDRESS,
    NEW_LINK,
)

_IFLA_IFNAME, _IFLA_LINKINFO, _IFLA_INFO_KIND = 3, 18, 1
_IFA_ADDRESS, _IFA_LOCAL = 1, 2
_IFF_UP, _IFA_F_NODAD, _SCOPE_GLOBAL = 0x1, 0x2, 0
_KINDS = (b"dummy", b"bridge")
"""Not every kernel has dummy interfaces, and a bridge without ports serves as well."""


class LocalAddresses:
    """An interface of the sidecar's own, which exists while it has an address to hold.

    It outlives the process, so that a restart does not take the addresses away. Its name has the
    routes' protocol number, which tells the sidecars of one router apart. Two with the same number
    share it, if each has one IP version.
    """

    def __init__(
        self, netlink: RouteSocket, protocol: int, versions: Sequence[int] = (4, 6)
    ) -> None:
        self._versions = versions
        self.name = f"flexalgo-lo{protocol}"
        self.problem: Problem | None = None
        self._netlink = netlink

    def apply(self, wanted: Set[Prefix]) -> None:
        """Make the interface hold just these host addresses, whatever was done to it."""
        try:
            if wanted:
                self._hold(wanted)
            else:
                self.remove()
            self.problem = None
        except OSError as error:
            text = f"cannot keep the local addresses on {self.name}: {error.strerror}"
            self.problem = Problem(Code.ADDRESS_NOT_HELD, self.name, text)

    def remove(self) -> bool:
        """Delete the addresses, and the interface unless it has others. Returns whether it went."""
        if not (index := self._index()):
            return False
        if any(held.version not in self._versions for held in self._held(index)):
            self._hold(frozenset())
            return False
        self._request([(DEL_LINK, 0, LINK.pack(0, 0, index, 0, 0))])
        return True

    def _hold(self, wanted: Set[Prefix]) -> None:
        index = self._index() or self._create()
        held = {prefix for prefix in self._held(index) if prefix.version in self._versions}
        if held != wanted:
            self._request(
                [
                    (NEW_LINK, 0, LINK.pack(0, 0, index, _IFF_UP, _IFF_UP)),
                    *((DEL_ADDRESS, 0, _address_body(index, p)) for p in held - wanted),
                    *((NEW_ADDRESS, rt.CREATE, _address_body(index, p)) for p in wanted - held),
                ]
            )

    def _index(self) -> int:
        try:
            return socket.if_nametoindex(self.name)
        except OSError:
            return 0

    def _create(self) -> int:
        head = LINK.pack(0, 0, 0, 0, 0) + rt.attribute(_IFLA_IFNAME, self.name.encode() + b"\0")
        for kind in _KINDS:
            body = head + rt.attribute(_IFLA_LINKINFO, rt.attribute(_IFLA_INFO_KIND, kind))
            try:
                self._request([(NEW_LINK, rt.CREATE | rt.EXCLUSIVE, body)])
            except OSError as error:
                if error.errno != errno.EOPNOTSUPP:
                    raise
            else:
                return self._index()
        raise OSError(errno.EOPNOTSUPP, "the kernel has neither dummy nor bridge interfaces")

    def _held(self, index: int) -> set[Prefix]:
        """The interface's addresses, without the link-local one that the kernel gives it."""
        held = set()
        for version, family in rt.FAMILY.items():
            request = ADDRESS.pack(family, 0, 0, 0, index)
            for body in self._netlink.dump_bodies(GET_ADDRESS, request):
                found, length, _, scope, holder = ADDRESS.unpack_from(body)
                if (found, scope, holder) == (family, _SCOPE_GLOBAL, index):
                    address = rt.attributes(body[ADDRESS.size :])[_IFA_ADDRESS]
                    held.add(Prefix(version, int.from_bytes(address), length))
        return held

    def _request(self, requests: list[Request]) -> None:
        for code in self._netlink.request(requests).values():
            raise OSError(code, os.strerror(code))


def _address_body(index: int, prefix: Prefix) -> bytes:
    family, packed = rt.FAMILY[prefix.version], prefix.address.packed
    head = ADDRESS.pack(family, prefix.length, _IFA_F_NODAD, _SCOPE_GLOBAL, index)
    return head + rt.attribute(_IFA_LOCAL, packed) + rt.attribute(_IFA_ADDRESS, packed)
