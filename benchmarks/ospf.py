"""The scripted OSPF neighbours from which the real router gets the network."""

from collections.abc import Iterable, Iterator
from dataclasses import replace
from ipaddress import ip_address
from itertools import islice

from benchmarks.neighbor import Neighbor
from benchmarks.network import NEIGHBORS, ROOT, Network, link_local
from benchmarks.ospf_lsas import Lsas, Uplink, router_id
from frr_flexalgo.wire.ospf import packet as ospf
from frr_flexalgo.wire.ospf.fragments import Reassembly
from frr_flexalgo.wire.ospf.frame import ETHERTYPES, decode_ip, encode_frame
from frr_flexalgo.wire.ospf.lsa import HEADER_SIZE, Header, Key, Lsa
from lab.igp import Ospf
from lab.namespace import wait_for
from lab.network import Lab
from lab.router import Router

_MAC = bytes.fromhex("020000000099")
_ETHERNET_HEADER = 14
_MTU = 1500
_ROOM = 1400
"""The bytes in one packet for LSAs or their headers."""
_FIRST_SEQUENCE = 1000
_FRR_TIMERS = "router {}\n timers throttle spf {delay} {delay} {delay}\n timers lsa min-arrival 0"


class OspfNeighbor(Neighbor):
    """Forms one adjacency, in which the host fetches `lsas`, and acknowledges what it is sent.

    It has the higher router ID, and so is the master of the exchange (RFC 2328 section 10.8).
    It requests nothing.
    """

    def __init__(self, router: Router, number: int, version: int, lsas: Iterable[Lsa]) -> None:
        self.lsas: dict[Key, Lsa] = {lsa.header.key: lsa for lsa in lsas}
        self._version, self._id = version, router_id(number)
        self._address = ip_address(router.ports[0].address if version == 2 else link_local(number))
        self._undescribed: Iterator[Header] = iter(())
        self._described: ospf.Description | None = None
        self._fragments = Reassembly()
        super().__init__(router, ETHERTYPES[version])

    def receive(self, frame: bytes) -> None:
        # ospf6d's requests exceed the MTU by one entry, and so come in fragments.
        if found := decode_ip(self._fragments.add(frame[_ETHERNET_HEADER:]) or b""):
            for answer in self._answers(ospf.decode_packet(found[1]).body):
                self.send(self._frame(answer))

    def store(self, lsas: list[Lsa]) -> list[bytes]:
        """Take newer instances of LSAs. Returns the frames that flood them."""
        self.lsas |= {lsa.header.key: lsa for lsa in lsas}
        return [self._frame(update) for update in _updates(lsas)]

    def _answers(self, body: ospf.Body) -> Iterator[ospf.Body]:
        match body:
            case ospf.Hello():
                own = body.mask_or_interface if self._version == 2 else ROOT
                yield replace(body, neighbors=frozenset([router_id(ROOT)]), mask_or_interface=own)
            case ospf.Description():
                yield from self._describe(body)
            case ospf.Request():
                yield from _updates([self.lsas[key] for key in body.keys])
            case ospf.Update():
                yield ospf.Acknowledgement(tuple(lsa.header for lsa in body.lsas))

    def _describe(self, theirs: ospf.Description) -> Iterator[ospf.Description]:
        last = self._described
        if theirs.flags & ospf.INITIAL or last is None:
            self._undescribed = iter([lsa.header for lsa in self.lsas.values()])
            flags = ospf.INITIAL | ospf.MORE | ospf.MASTER
            self._described = ospf.Description(_MTU, theirs.options, flags, _FIRST_SEQUENCE)
            yield self._described
        elif theirs.sequence == last.sequence and (theirs.flags | last.flags) & ospf.MORE:
            headers = tuple(islice(self._undescribed, _ROOM // HEADER_SIZE))
            flags = ospf.MASTER | ospf.MORE if headers else ospf.MASTER
            self._described = replace(
                last, flags=flags, sequence=last.sequence + 1, headers=headers
            )
            yield self._described

    def _frame(self, body: ospf.Body) -> bytes:
        packet = ospf.encode_packet(ospf.Packet(self._version, self._id, 0, body))
        return encode_frame(packet, self._address, _MAC)


def _updates(lsas: list[Lsa]) -> Iterator[ospf.Update]:
    first, size = 0, 0
    for at, lsa in enumerate(lsas):
        if size + lsa.header.length > _ROOM:
            yield ospf.Update(tuple(lsas[first:at]))
            first, size = at, 0
        size += lsa.header.length
    yield ospf.Update(tuple(lsas[first:]))


class OspfFeed:
    """The `Feed` for ospfd, ospf6d and BIRD. A change is one router LSA.

    FRR's SPF delays and MinLSArrival are set to 0. BIRD has no such settings: it computes at its
    next `tick`, which is 1 s by default and at the least.

    The FRR that has a sidecar delays its SPF by 1 ms. With 0 it would compute its own routes before
    it floods an LSA to anyone, the companion included.
    """

    def __init__(self, network: Network, lab: Lab) -> None:
        self._network = network
        self._router = root = lab[f"r{ROOT}"]
        assert isinstance(root.igp, Ospf)
        self._version = version = root.igp.version
        uplinks = {neighbor: self._uplink(lab[f"r{neighbor}"]) for neighbor in NEIGHBORS}
        self._lsas = Lsas(network, version, uplinks)
        held = {n: [self._lsas.link_lsa(n)] if version == 3 else [] for n in NEIGHBORS}
        for router in range(2, network.size + 1):
            held[NEIGHBORS[0]] += self._lsas.all_of(router)
        self.neighbors = [OspfNeighbor(lab[f"r{n}"], n, version, held[n]) for n in NEIGHBORS]

    def load(self) -> None:
        host = self._router.host
        if self._network.scenario.has_bird:
            return
        name = "ospf" if self._version == 2 else "ospf6"
        host.configure(_FRR_TIMERS.format(name, delay=3000))
        show = "show ip ospf neighbor" if self._version == 2 else "show ipv6 ospf6 neighbor"
        wait_for(lambda: host.show(show).count("Full") == 2, "the adjacencies", 240)
        host.configure(_FRR_TIMERS.format(name, delay=1 if self._network.algorithms else 0))

    def changed(self, router: int) -> list[bytes]:
        return self.neighbors[0].store([self._lsas.router_lsa(router)])

    def refreshed(self, router: int) -> list[bytes]:
        return self.neighbors[0].store(list(self._lsas.all_of(router)))

    def _uplink(self, neighbor: Router) -> Uplink:
        (port,) = (port for port in self._router.ports if port.link["to"] == neighbor.name)
        if self._version == 2:
            return Uplink(int(ip_address(neighbor.ports[0].address)), int(ip_address(port.address)))
        (interface,) = self._router.ip_json(f"link show dev {port.interface}")
        return Uplink(ROOT, interface["ifindex"])
