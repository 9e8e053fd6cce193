"""IP reassembly for captures. OSPF and GRE rely on IP to fragment what exceeds the MTU."""

from dataclasses import dataclass, field

from frr_flexalgo.wire.ospf.frame import AUTHENTICATION_HEADER, GRE, PROTOCOL

_FRAGMENT_HEADER = 44


@dataclass(slots=True)
class _Datagram:
    pieces: dict[int, bytes] = field(default_factory=dict)
    size: int | None = None


class Reassembly:
    """Collects the fragments of the IP packets that may hold OSPF or GRE."""

    def __init__(self) -> None:
        self._pending: dict[bytes, _Datagram] = {}
        self._done: set[bytes] = set()

    @property
    def unfinished(self) -> int:
        """How many packets lack a fragment, not counting repeats of finished ones."""
        return len(self._pending.keys() - self._done)

    def add(self, packet: bytes) -> bytes | None:
        """The whole packet once its last fragment is in. An unfragmented one is returned as is."""
        if len(packet) >= 20 and packet[0] >> 4 == 4:
            word, start = int.from_bytes(packet[6:8]), 4 * (packet[0] & 15)
            protocol, offset, more = packet[9], 8 * (word & 0x1FFF), word & 0x2000
            key, end = packet[4:6] + packet[12:20], int.from_bytes(packet[2:4])
            head = packet[:6] + bytes(2) + packet[8:start]
            if not (offset or more):
                return packet
        elif len(packet) >= 48 and packet[0] >> 4 == 6 and packet[6] == _FRAGMENT_HEADER:
            word, start = int.from_bytes(packet[42:44]), 48
            protocol, offset, more = packet[40], word & ~7, word & 1
            key, end = packet[44:48] + packet[8:40], 40 + int.from_bytes(packet[4:6])
            head = packet[:6] + bytes([protocol]) + packet[7:40]
        else:
            return packet
        if protocol not in (PROTOCOL, GRE, AUTHENTICATION_HEADER):
            return None
        datagram = self._pending.setdefault(key, _Datagram())
        datagram.pieces[offset] = packet[start:end]
        if not more:
            datagram.size = offset + end - start
        if datagram.size is None:
            return None
        whole = b""
        while piece := datagram.pieces.get(len(whole)):
            whole += piece
        if len(whole) < datagram.size:
            return None
        del self._pending[key]
        self._done.add(key)
        return head + whole
