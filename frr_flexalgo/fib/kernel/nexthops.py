"""Linux nexthop objects, which stand for the next hops of protected routes.

When a link loses carrier, the kernel deletes its nexthop objects and the routes that use them.
A backup route of higher metric then takes over with no help from the sidecar.
"""

import socket
import struct
from collections.abc import Iterable, Iterator, Sequence
from ipaddress import ip_address

from frr_flexalgo import netlink as nl
from frr_flexalgo.fib.kernel import rtnetlink as rt
from frr_flexalgo.fib.kernel.sockets import Request, RouteSocket
from frr_flexalgo.rib.state import Hop, Hops

_ID, _GROUP, _INTERFACE, _GATEWAY = 1, 2, 5, 6
_HEAD = struct.Struct("=BBBxI")
_MEMBER = struct.Struct("=I4x")
_FIRST_ID = 0xFA000000
"""The start of the sidecar's object IDs, far above those that zebra allocates."""


class Nexthops:
    """The nexthop objects and groups of one protocol number, with gateways of some families."""

    def __init__(self, netlink: RouteSocket, protocol: int, versions: Sequence[int]) -> None:
        self._versions = versions
        self.by_id: dict[int, Hops] = {}
        self._netlink = netlink
        self._protocol = protocol
        self._ids: dict[Hops, int] = {}
        self._range = range(_FIRST_ID + (protocol << 16), _FIRST_ID + (protocol + 1 << 16))
        # Each of a router's two OSPF sidecars has half of the range.
        self._numbers = _in_turn(
            self._range[: 1 << 15] if 4 in versions else self._range[1 << 15 :]
        )
        self._taken: set[int] = set()

    def read(self) -> None:
        """Load the objects from the kernel, and note the IDs that any program has taken."""
        self.by_id, self._taken = {}, set()
        groups, of_other_family = {}, set()
        for body in self._netlink.dump_bodies(rt.GET_NEXTHOP, _HEAD.pack(0, 0, 0, 0)):
            _, _, protocol, flags = _HEAD.unpack_from(body)
            found = nl.attributes(body[_HEAD.size :])
            self._taken.add(number := nl.number(found[_ID]))
            if protocol != self._protocol or number not in self._range:
                continue
            if _GROUP in found:
                groups[number] = [member for (member,) in _MEMBER.iter_unpack(found[_GROUP])]
            else:
                gateway = ip_address(found[_GATEWAY]) if _GATEWAY in found else None
                hop = Hop(nl.number(found.get(_INTERFACE)), gateway, bool(flags & rt.ONLINK), True)
                if gateway is None or gateway.version in self._versions:
                    self.by_id[number] = frozenset([hop])
                else:
                    of_other_family.add(number)
        self._ids = {hops: number for number, hops in self.by_id.items()}
        for number, members in groups.items():
            if not of_other_family.isdisjoint(members):
                continue
            hops = frozenset().union(*(self.by_id.get(member, ()) for member in members))
            self.by_id[number] = hops
            # A group that has shrunk to one member must not be taken for that member.
            if len(hops) > 1:
                self._ids.setdefault(hops, number)

    def hops_of(self, route: rt.KernelRoute) -> Hops:
        """A route's next hops: its own, or those of its object if `id_for` would choose that.

        Any other object gives an empty set, so that the routes that use it are rewritten.
        """
        if not route.nexthop_id:
            return route.hops
        hops = self.by_id.get(route.nexthop_id, frozenset())
        return hops if self._ids.get(hops) == route.nexthop_id else frozenset()

    def id_for(self, hops: Hops, requests: list[Request]) -> int:
        """The ID of the object for `hops`. If it is new, `requests` gains what creates it."""
        if hops not in self._ids:
            if len(hops) > 1:
                members = sorted(self.id_for(frozenset([hop]), requests) for hop in hops)
                body = _HEAD.pack(0, 0, self._protocol, 0) + nl.attribute(
                    _GROUP, b"".join(map(_MEMBER.pack, members))
                )
            else:
                (hop,) = hops
                assert hop.gateway is not None
                family = socket.AF_INET if hop.gateway.version == 4 else socket.AF_INET6
                body = _HEAD.pack(family, 0, self._protocol, rt.next_hop_flags(hop))
                body += nl.attribute(_INTERFACE, nl.U32.pack(hop.ifindex)) + nl.attribute(
                    _GATEWAY, hop.gateway.packed
                )
            number = next(n for n in self._numbers if n not in self._taken)
            self._taken.add(number)
            requests.append(
                (
                    rt.NEW_NEXTHOP,
                    nl.CREATE | nl.EXCLUSIVE,
                    body + nl.attribute(_ID, nl.U32.pack(number)),
                )
            )
            self._ids[hops], self.by_id[number] = number, hops
        return self._ids[hops]

    def remove_unused(self, used: Iterable[Hops]) -> None:
        """Delete the objects that none of `used` needs, groups before their members."""
        needed = {self._ids.get(hops) for hops in used}
        needed |= {
            self._ids.get(frozenset([hop]))
            for n in needed
            if n in self.by_id
            for hop in self.by_id[n]
        }
        unused = sorted(self.by_id.keys() - needed, key=lambda n: -len(self.by_id[n]))
        self._netlink.request(
            [
                (rt.DEL_NEXTHOP, 0, _HEAD.pack(0, 0, 0, 0) + nl.attribute(_ID, nl.U32.pack(n)))
                for n in unused
            ]
        )
        for number in unused:
            self._taken.discard(number)
            if self._ids.get(hops := self.by_id.pop(number)) == number:
                del self._ids[hops]


def _in_turn(numbers: range) -> Iterator[int]:
    while True:
        yield from numbers
