"""A capture file's packets, and the topology that they describe."""

from collections.abc import Iterator
from pathlib import Path

from frr_flexalgo.capture.pcap import CaptureFile
from frr_flexalgo.capture.replay import replay
from frr_flexalgo.config.document import FileError
from frr_flexalgo.config.settings_schema import CodepointsTable
from frr_flexalgo.model.topology import Topology
from frr_flexalgo.wire.captured import Captured, Dissector
from frr_flexalgo.wire.ospf.information import Codepoints

_DEFAULTS = CodepointsTable()
ISIS_SOFT_CODEPOINT = _DEFAULTS.isis_soft_dataplane
OSPF_CODEPOINTS = Codepoints(_DEFAULTS.ospf_soft_dataplane, _DEFAULTS.ospf_alias)

NO_PACKETS = "no frame holds an IS-IS or OSPF packet"


def read_packets(path: Path, warnings: list[str]) -> Iterator[Captured]:
    """The IS-IS and OSPF packets. After the last, `warnings` is told what was unreadable."""
    file, dissector = CaptureFile(path), Dissector()
    yield from filter(None, map(dissector.dissect, file))
    warnings += filter(None, (file.fault, *dissector.skipped()))


def load_capture(path: Path) -> tuple[Topology, list[str]]:
    """The network at the end of the capture, and each way in which it is incomplete."""
    warnings: list[str] = []
    found = replay(read_packets(path, warnings), ISIS_SOFT_CODEPOINT, OSPF_CODEPOINTS)
    if found is None:
        raise FileError(f"{path}: {'; '.join([NO_PACKETS, *warnings])}")
    topology, gaps = found
    return topology, [f"the database is incomplete: {gap}" for gap in warnings + gaps]
