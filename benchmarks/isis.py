"""The network as LSPs, and the scripted IS-IS neighbours that flood them into the real router."""

import time
from collections.abc import Iterable
from ipaddress import ip_network
from pathlib import Path

from benchmarks.neighbor import Neighbor
from benchmarks.network import NEIGHBORS, ORDINARY, ROOT, STEERING_TAG, Network, address, link_local
from lab import isis_bytes as b
from lab.namespace import wait_for
from lab.network import Lab
from lab.router import Router

_ETH_P_802_2 = 4
_PDU_AT = 17
_HELLO = 17
_LSP_LEVELS = {18: 1, 20: 2}
_THREE_WAY, _DOWN = 240, 2
_NLPIDS = {4: 0xCC, 6: 0x8E}
_COMPANION = 1 << 47
_BURST = 40
_SPF_DELAY = (
    "router isis 1\n"
    " spf-delay-ietf init-delay {0} short-delay {0} long-delay {0} holddown 0 time-to-learn 0"
)


def is_hello(frame: bytes) -> bool:
    return frame[_PDU_AT + 4] == _HELLO


class IsisNeighbor(Neighbor):
    """Keeps one adjacency up, as the system with this number, and acknowledges each LSP."""

    def __init__(self, router: Router, system: int, network: Network) -> None:
        self._system = system
        self._levels = sum(network.scenario.levels)
        self._addresses = [router.ports[0].address]
        if 6 in network.scenario.ip_versions:
            self._addresses.append(link_local(system))
        super().__init__(router, _ETH_P_802_2)

    def receive(self, frame: bytes) -> None:
        pdu = frame[_PDU_AT:]
        if level := _LSP_LEVELS.get(pdu[4]):
            self.send(b.frame(b.snp(self._system, [pdu], complete=False, level=level)))
        elif pdu[4] == _HELLO:
            self.send(b.frame(self._answer(pdu)))

    def _answer(self, hello: bytes) -> bytes:
        at = hello[1]
        while hello[at] != _THREE_WAY:
            at += 2 + hello[at + 1]
        return b.hello(
            self._system,
            int(hello[at + 2] == _DOWN),
            to=ROOT,
            circuits=(1, int.from_bytes(hello[at + 3 : at + 7])),
            addresses=self._addresses,
            levels=self._levels,
            hold=600,
        )


class IsisFeed:
    """The `Feed` for isisd, whose SPF delays it sets to 0."""

    def __init__(self, network: Network, lab: Lab) -> None:
        self._network = network
        self._router = lab[f"r{ROOT}"]
        self._sequence = 0
        self.neighbors = [IsisNeighbor(lab[f"r{n}"], n, network) for n in NEIGHBORS]

    def load(self) -> None:
        host, scenario = self._router.host, self._network.scenario
        wait_for(lambda: host.show("show isis neighbor").count(" Up ") == 2, "the adjacencies")
        host.configure(_SPF_DELAY.format(5000))
        self._flood(range(2, self._network.size + 1))
        lines = [_SPF_DELAY.format(0)]
        if 6 not in scenario.ip_versions:
            # The lab enables IPv6 on the loopback, for which isisd would run a second SPF.
            lines += ["interface lo", " no ipv6 router isis 1"]
        if scenario.lfa and not self._network.algorithms:
            for port in self._router.ports:
                lines += [f"interface {port.interface}", " isis fast-reroute lfa"]
        host.configure("\n".join(lines))

    def changed(self, router: int) -> list[bytes]:
        return [frames[0] for frames in self._frames(router)]

    def refreshed(self, router: int) -> list[bytes]:
        return [frame for frames in self._frames(router) for frame in frames]

    def _flood(self, routers: Iterable[int]) -> None:
        frames = (frame for router in routers for frame in self.refreshed(router))
        for number, frame in enumerate(frames):
            self.neighbors[0].send(frame)
            while number % _BURST == 0 and self._has_backlog():
                time.sleep(0.001)

    def _has_backlog(self) -> bool:
        """Whether isisd has unread PDUs. Its socket is small, and a dropped LSP is not resent."""
        sockets = Path(f"/proc/{self._router.processes['isisd'].pid}/net/packet").read_text()
        return any(int(line.split()[6]) for line in sockets.splitlines()[1:])

    def _frames(self, router: int) -> list[list[bytes]]:
        """For each level, a router's LSP and then its companion's, with a new sequence number."""
        self._sequence += 1
        systems = self._tlvs(router)
        lifetime = 0 if router in self._network.absent else 3600
        return [
            [
                b.frame(
                    b.lsp(system, *tlvs, sequence=self._sequence, lifetime=lifetime, level=level)
                )
                for system, tlvs in systems.items()
            ]
            for level in self._network.scenario.levels
        ]

    def _tlvs(self, router: int) -> dict[int, list[bytes]]:
        """The TLVs of a router and of its companion, by system ID."""
        network = self._network
        if router in network.absent:
            return {router: []}
        versions = network.scenario.ip_versions
        basics = b.tlv(1, "03490001") + b.tlv(129, [_NLPIDS[version] for version in versions])
        host = [
            basics,
            b.tlv(137, f"r{router}".encode()),
            b.tlv(135, bytes(4), [32], address(ORDINARY, router)),
        ]
        if 6 in versions:
            host.append(b.tlv(236, bytes(4), [0, 128], address(ORDINARY, router, 6)))
        links = [b.neighbor(link.to, metric=link.metric) for link in network.links(router)]
        if not network.algorithms:
            return {router: host + links}
        if network.native:
            return {router: host + self._algorithm_tlvs(router)}
        companion = router ^ _COMPANION
        return {
            router: [*host, *links, b.neighbor(companion, metric=0)],
            companion: [basics, b.alias(router), *self._algorithm_tlvs(router)],
        }

    def _node_tags(self) -> list[bytes]:
        return [STEERING_TAG]

    def _algorithm_tlvs(self, router: int) -> list[bytes]:
        network = self._network
        tags = [b.tlv(21, *self._node_tags())] if network.scenario.steers else []
        tlvs = [b.capability(b.tlv(29, network.algorithms), *tags)]
        for to, metric, colours in network.links(router):
            attributes = b.asla(b.tlv(14, colours.to_bytes(4)), b.delay(100 * metric))
            tlvs.append(
                b.neighbor(to, attributes, metric=metric, kind=22 if network.native else 23)
            )
        for algorithm in network.algorithms:
            for version in network.scenario.ip_versions:
                prefix = ip_network(address(algorithm, router, version))
                tlvs.append(b.prefix(str(prefix), algorithm=algorithm))
        return tlvs
