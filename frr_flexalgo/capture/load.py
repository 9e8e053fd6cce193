"""A capture as a source of packets, and of a network."""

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


def read_packets(path: Path, losses: list[str]) -> Iterator[Captured]:
    """At the end, `losses` gets what could not be looked into."""
    file, dissector = CaptureFile(path), Dissector()
    yield from filter(None, map(dissector.dissect, file))
    losses += filter(None, (file.fault, *dissector.skipped()))


def load_capture(path: Path) -> tuple[Topology, list[str]]:
    """The network at the end of the capture, and each way in which it is incomplete."""
    losses: list[str] = []
    found = replay(read_packets(path, losses), ISIS_SOFT_CODEPOINT, OSPF_CODEPOINTS)
    if found is None:
        raise FileError(f"{path}: {'; '.join([NO_PACKETS, *losses])}")
    topology, gaps = found
    return topology, [f"the database is incomplete: {gap}" for gap in losses + gaps]
