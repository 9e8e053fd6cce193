"""The frames of a pcap or pcapng file, numbered as Wireshark numbers them.

dpkt's own readers give every frame the first interface's link type and skip some kinds of frame,
so this file walks the records and uses dpkt only to parse each header and block.
"""

import gzip
import struct
import zlib
from collections.abc import Iterator
from io import BufferedIOBase
from pathlib import Path
from typing import Any, NamedTuple

import dpkt
from dpkt import pcap, pcapng

from frr_flexalgo.config.document import FileError
from frr_flexalgo.wire.captured import Frame

_LARGEST_RECORD = 2**24
_GZIP = b"\x1f\x8b"
_SECTION = pcapng.PCAPNG_BT_SHB.to_bytes(4)
_BYTE_ORDERS = {b"\x1a\x2b\x3c\x4d": ">", b"\x4d\x3c\x2b\x1a": "<"}
_PACKET_BLOCKS = {pcapng.PCAPNG_BT_EPB: "EnhancedPacketBlock", pcapng.PCAPNG_BT_PB: "PacketBlock"}
_NUMBERED_BLOCKS = (9, 0xBAD, 0x40000BAD)
"""Journal entries and custom blocks hold no packet, but take a frame number."""

_DAMAGE = (dpkt.Error, struct.error, zlib.error, gzip.BadGzipFile, ValueError, IndexError)


class _Interface(NamedTuple):
    link_type: int
    ticks_per_s: int
    offset_s: int


class CaptureFile:
    """Iterates over a file's frames. Damage after the file's header ends them and sets `fault`."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self.fault: str | None = None
        """After iteration: why the rest of the file could not be read, if it could not."""
        self._count = 0
        self._header_read = False

    def __iter__(self) -> Iterator[Frame]:
        try:
            with self.path.open("rb") as raw:
                file = gzip.GzipFile(fileobj=raw) if raw.peek(2).startswith(_GZIP) else raw
                yield from self._frames(file)
        except (EOFError, *_DAMAGE) as error:
            cause = "cut short" if isinstance(error, EOFError) else "damaged"
            if not self._header_read:
                raise FileError(f"{self.path}: header: the file is {cause}") from None
            place = f"after frame {self._count}" if self._count else "before its first frame"
            self.fault = f"the file is {cause} {place}"
        except OSError as error:
            raise FileError(f"{self.path}: cannot read the file: {error.strerror}") from None

    def _frames(self, file: BufferedIOBase) -> Iterator[Frame]:
        magic = file.read(4)
        if magic == _SECTION:
            return self._pcapng(file)
        if int.from_bytes(magic) in pcap.MAGIC_TO_PKT_HDR:
            return self._pcap(file, magic)
        cause = "header: this is neither a pcap nor a pcapng file" if magic else "the file is empty"
        raise FileError(f"{self.path}: {cause}")

    def _frame(self, time_s: float, link_type: int, data: bytes, length: int) -> Frame:
        self._count += 1
        return Frame(self._count, time_s, link_type, data, max(length, len(data)))

    def _pcap(self, file: BufferedIOBase, magic: bytes) -> Iterator[Frame]:
        record_type = pcap.MAGIC_TO_PKT_HDR[int.from_bytes(magic)]
        header_type = pcap.FileHdr if magic[0] == 0xA1 else pcap.LEFileHdr
        header = header_type(magic + _take(file, header_type.__hdr_len__ - 4))
        ticks_per_s = 10**9 if header.magic == pcap.TCPDUMP_MAGIC_NANO else 10**6
        self._header_read = True
        while first := file.read(1):
            record = record_type(first + _take(file, record_type.__hdr_len__ - 1))
            time_s = record.tv_sec + record.tv_usec / ticks_per_s
            # The upper 16 bits of this field describe the frame check sequence.
            link_type = header.linktype & 0xFFFF
            yield self._frame(time_s, link_type, _take(file, record.caplen), record.len)

    def _pcapng(self, file: BufferedIOBase) -> Iterator[Frame]:
        interfaces: list[_Interface] = []
        order, block, time_s = ">", _SECTION, 0.0
        while block:
            block += _take(file, 12 - len(block))
            if block.startswith(_SECTION):
                if block[8:] not in _BYTE_ORDERS:
                    raise ValueError
                order, interfaces = _BYTE_ORDERS[block[8:]], []
            kind, size, first_word = struct.unpack(order + "III", block)
            block += _take(file, size - 12)
            self._header_read = True
            if kind == pcapng.PCAPNG_BT_IDB:
                description = _parse("InterfaceDescriptionBlock", order, block)
                interfaces.append(_interface(description, order))
            elif kind in _PACKET_BLOCKS:
                packet = _parse(_PACKET_BLOCKS[kind], order, block)
                link_type, ticks_per_s, offset_s = interfaces[packet.iface_id]
                time_s = offset_s + (packet.ts_high << 32 | packet.ts_low) / ticks_per_s
                yield self._frame(time_s, link_type, packet.pkt_data, packet.pkt_len)
            elif kind == pcapng.PCAPNG_BT_SPB:
                data = block[12:-4][:first_word]
                yield self._frame(time_s, interfaces[0].link_type, data, first_word)
            elif kind in _NUMBERED_BLOCKS:
                self._count += 1
            block = file.read(4)


def _take(file: BufferedIOBase, size: int) -> bytes:
    if not 0 <= size <= _LARGEST_RECORD:
        raise ValueError
    if len(data := file.read(size)) < size:
        raise EOFError
    return data


def _parse(name: str, order: str, block: bytes) -> Any:
    return getattr(pcapng, name + "LE" if order == "<" else name)(block)


def _interface(description: Any, order: str) -> _Interface:
    options = {option.code: option.data for option in description.opts}
    binary, exponent = divmod(options.get(pcapng.PCAPNG_OPT_IF_TSRESOL, b"\6")[0], 128)
    (offset_s,) = struct.unpack(order + "q", options.get(pcapng.PCAPNG_OPT_IF_TSOFFSET, bytes(8)))
    return _Interface(description.linktype, (2 if binary else 10) ** exponent, offset_s)
