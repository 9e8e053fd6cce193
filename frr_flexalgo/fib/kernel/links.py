"""The sidecar's own interfaces: one for `local = true`, and the tunnel device of remote LFA."""

import errno
import os
import socket
from collections.abc import Mapping, Sequence, Set
from typing import NamedTuple

from frr_flexalgo import netlink as nl
from frr_flexalgo.fib.kernel import rtnetlink as rt
from frr_flexalgo.fib.kernel.guard import Surroundings, sole_neighbors
from frr_flexalgo.fib.kernel.neighbors import Neighbors
from frr_flexalgo.fib.kernel.nftables import Nftables
from frr_flexalgo.fib.kernel.rulesets import Ruleset
from frr_flexalgo.fib.kernel.sockets import RouteSocket
from frr_flexalgo.fib.kernel.tunnel_filter import ONLY_UNCLAIMED, TUNNEL_TABLES, tunnel_tables
from frr_flexalgo.model.prefix import Prefix
from frr_flexalgo.model.problems import Code, Problem
from frr_flexalgo.model.tunnels import TUNNEL_DEVICE, TunnelPlan
from frr_flexalgo.rib.state import DesiredState
from frr_flexalgo.sockets import Lock
from frr_flexalgo.traffic_control import Direction, set_filter

TUNNEL_ADDRESSES = frozenset([Prefix.parse("169.254.251.1")])
"""Without an address, any reverse-path filter drops the tunnel device's incoming IPv4 packets."""

_IFLA_ADDRESS, _IFLA_IFNAME, _IFLA_MTU, _IFLA_LINKINFO, _INFO_KIND, _INFO_DATA = 1, 3, 4, 18, 1, 2
_VXLAN_LEARNING, _VXLAN_PORT, _VXLAN_COLLECT_METADATA = 7, 15, 25
_IFA_ADDRESS, _IFA_LOCAL, _IFA_F_NODAD = 1, 2, 0x2
_IFF_UP, _IFF_NOARP = 0x1, 0x80
_SCOPE_GLOBAL, _SCOPE_LINK = 0, 253
_TUNNEL_MTU = 9000


class _Device(NamedTuple):
    """How to make an interface."""

    name: str
    versions: Sequence[int]
    """Addresses of other IP versions are another sidecar's."""
    scope: int
    flags: int
    kinds: Sequence[bytes]
    """The attributes of each kind of interface that would do, the best first."""


def _address_device(protocol: int, versions: Sequence[int]) -> _Device:
    """Two sidecars with the same protocol number share it, if each has one IP version.

    Not every kernel has dummy interfaces, and a bridge without ports serves as well.
    """
    kinds = _kind(b"dummy"), _kind(b"bridge")
    return _Device(f"flexalgo-lo{protocol}", versions, _SCOPE_GLOBAL, 0, kinds)


def _tunnel_device(port: int) -> _Device:
    vxlan = {_VXLAN_COLLECT_METADATA: b"\1", _VXLAN_LEARNING: b"\0", _VXLAN_PORT: port.to_bytes(2)}
    kind = _kind(b"vxlan", b"".join(nl.attribute(*field) for field in vxlan.items()))
    # A random MAC: VXLAN drops frames from its own, and udev gives cloned systems the same one.
    kind += nl.attribute(_IFLA_ADDRESS, b"\2" + os.urandom(5))
    kind += nl.attribute(_IFLA_MTU, nl.U32.pack(_TUNNEL_MTU))
    return _Device(TUNNEL_DEVICE, (4, 6), _SCOPE_LINK, _IFF_NOARP, [kind])


def _kind(name: bytes, data: bytes = b"") -> bytes:
    info = nl.attribute(_INFO_KIND, name) + (nl.attribute(_INFO_DATA, data) if data else b"")
    return nl.attribute(_IFLA_LINKINFO, info)


class Link:
    """An interface that exists while it has an address to hold. Every method may raise OSError."""

    def __init__(self, netlink: RouteSocket, device: _Device) -> None:
        self.name = device.name
        self._netlink = netlink
        self._device = device

    def exists(self) -> bool:
        return bool(self._index())

    def addresses(self) -> set[Prefix]:
        """Those of its addresses that are this sidecar's."""
        return {held for held in self._held() if held.version in self._device.versions}

    def write(self, wanted: Set[Prefix]) -> None:
        """Make the interface hold just these host addresses, whatever was done to it."""
        if not (index := self._index() or (wanted and self._create())):
            return
        held = self.addresses()
        if not wanted and held == self._held():
            self._netlink.demand([(nl.DEL_LINK, 0, nl.LINK.pack(0, 0, index, 0, 0))])
            return
        self._netlink.demand(
            [
                *((nl.DEL_ADDRESS, 0, self._address(index, p)) for p in held - wanted),
                *((nl.NEW_ADDRESS, nl.CREATE, self._address(index, p)) for p in wanted - held),
            ]
        )

    def set_up(self, up: bool) -> None:
        flags, index = self._device.flags, self._index()
        body = nl.LINK.pack(0, 0, index, flags | (_IFF_UP if up else 0), flags | _IFF_UP)
        self._netlink.demand([(nl.NEW_LINK, 0, body)])

    def _index(self) -> int:
        try:
            return socket.if_nametoindex(self.name)
        except OSError:
            return 0

    def _create(self) -> int:
        head = nl.LINK.pack(0, 0, 0, 0, 0) + nl.attribute(_IFLA_IFNAME, self.name.encode() + b"\0")
        for kind in self._device.kinds:
            request = nl.NEW_LINK, nl.CREATE | nl.EXCLUSIVE, head + kind
            # The other sidecar may just have made it.
            self._netlink.demand([request], harmless=(errno.EEXIST, errno.EOPNOTSUPP))
            if index := self._index():
                return index
        raise OSError(errno.EOPNOTSUPP, "the kernel lacks this kind of interface")

    def _held(self) -> set[Prefix]:
        """The interface's addresses, without the link-local IPv6 one that the kernel gives it."""
        held, index = set(), self._index()
        for version, family in rt.FAMILY.items() if index else ():
            request = nl.ADDRESS.pack(family, 0, 0, 0, index)
            for body in self._netlink.dump_bodies(nl.GET_ADDRESS, request):
                found, length, _, scope, holder = nl.ADDRESS.unpack_from(body)
                if (found, holder) == (family, index) and (version, scope) != (6, _SCOPE_LINK):
                    address = nl.attributes(body[nl.ADDRESS.size :])[_IFA_ADDRESS]
                    held.add(Prefix(version, int.from_bytes(address), length))
        return held

    def _address(self, index: int, prefix: Prefix) -> bytes:
        family, packed = rt.FAMILY[prefix.version], prefix.address.packed
        head = nl.ADDRESS.pack(family, prefix.length, _IFA_F_NODAD, self._device.scope, index)
        return head + nl.attribute(_IFA_LOCAL, packed) + nl.attribute(_IFA_ADDRESS, packed)


class LocalAddresses:
    """The addresses of prefixes with `local = true`, unless another sidecar has the interface."""

    def __init__(self, netlink: RouteSocket, protocol: int, versions: Sequence[int]) -> None:
        self.link = Link(netlink, _address_device(protocol, versions))
        self.lock = Lock(f"the link {self.link.name} for IPv{version}" for version in versions)
        self.problem: Problem | None = None

    def write(self, wanted: Set[Prefix]) -> None:
        cause = None
        try:
            if self.lock.take():
                self.link.write(wanted)
                if wanted:
                    self.link.set_up(True)
            elif wanted:
                cause = "another sidecar keeps its own there; change fib.protocol"
        except OSError as error:
            cause = error.strerror
        if not wanted:
            self.lock.close()
        text = f"cannot keep the local addresses on {self.link.name}: {cause}"
        self.problem = Problem(Code.ADDRESS_NOT_HELD, self.link.name, text) if cause else None


class TunnelDevice:
    """The VXLAN device of remote LFA. It is up, and its UDP port open, only with its filters."""

    def __init__(self, netlink: RouteSocket, port: int) -> None:
        self.link = Link(netlink, _tunnel_device(port))
        self.lock = Lock([TUNNEL_DEVICE])
        self.problem: Problem | None = None
        self.ends: frozenset[Prefix] = frozenset()
        """This router's addresses at which tunnels are now accepted."""
        self._port = port
        self._neighbors = Neighbors(netlink)
        self._around = Surroundings()
        self._filtered_index = 0

    def rulesets(self, state: DesiredState) -> Mapping[str, Ruleset]:
        """The tables of nftables that the state's tunnels need."""
        if not state.tunnels:
            return {}
        if state.adjacencies != self._around.adjacencies:
            self.follow_neighbors(state)
        return tunnel_tables(state.tunnels, self._port, self._around)

    def follow_neighbors(self, state: DesiredState) -> bool:
        """Read the MAC addresses of the neighbours on shared links. Returns whether any is new."""
        before, adjacencies = self._around, state.adjacencies if state.tunnels else ()
        self._neighbors.read(set(adjacencies) - sole_neighbors(adjacencies))
        self._around = Surroundings(adjacencies, frozenset(self._neighbors.macs.items()))
        return not self._around.macs <= before.macs

    def write(self, wanted: TunnelPlan, nftables: Nftables, *, verify: bool) -> None:
        """Call this before `nftables` begins to write, and again when it has ended."""
        cause = None
        try:
            if self.lock.held:
                self.link.write(TUNNEL_ADDRESSES if wanted else frozenset())
                if wanted:
                    self._filter(verify=verify)
                if any(map(nftables.is_pending, TUNNEL_TABLES)):
                    return
                cause = next(filter(None, map(nftables.errors.get, TUNNEL_TABLES)), None)
                if wanted:
                    self.link.set_up(cause is None)
            elif wanted:
                cause = f"another sidecar on this router uses {TUNNEL_DEVICE}"
        except OSError as error:
            cause = error.strerror
        self.ends = frozenset(() if cause else (Prefix.of(t.destination) for t in wanted.accepted))
        text = f"no remote LFA tunnels: {cause}"
        self.problem = Problem(Code.NO_TUNNELS, "", text) if cause else None

    def _filter(self, *, verify: bool) -> None:
        """Give the device its tc filter, or else set it down and raise OSError."""
        index = socket.if_nametoindex(TUNNEL_DEVICE)
        if verify or index != self._filtered_index:
            self._filtered_index = 0
            try:
                set_filter(index, Direction.INGRESS, ONLY_UNCLAIMED)
            except OSError:
                self.link.set_up(False)
                raise
            self._filtered_index = index
