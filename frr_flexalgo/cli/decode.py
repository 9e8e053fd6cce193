"""`decode`: the IS-IS and OSPF packets of a capture."""

from collections.abc import Iterator
from pathlib import Path
from typing import Annotated

import typer

from frr_flexalgo.cli.failure import reported, warn
from frr_flexalgo.cli.render import as_json
from frr_flexalgo.config.definition_keys import Object
from frr_flexalgo.model.text import printable

_LABELS = {
    "hostnames": "hostname",
    "aliases": "alias of",
    "definitions": "definition",
    "participation": "takes part",
    "algorithm_prefixes": "algorithm prefix",
    "link_attributes": "link attributes",
    "links": "link",
    "prefixes": "prefix",
    "offered_exits": "offered exit",
    "locators": "locator",
    "sids": "prefix SID",
    "problems": "problem",
    "entries": "LSP",
    "lsas": "LSA",
    "headers": "LSA",
    "requests": "LSA",
}
"""The label of each list whose items are printed one to a line, even if they are plain values."""


def decode(
    file: Annotated[
        Path, typer.Argument(metavar="FILE", readable=False, help="A pcap or pcapng file.")
    ],
    json: Annotated[bool, typer.Option("--json", help="Print one line of JSON a packet.")] = False,
) -> None:
    """Print a capture's IS-IS and OSPF packets, with their Flexible Algorithm TLVs."""
    from frr_flexalgo.capture.load import NO_PACKETS, read_packets
    from frr_flexalgo.cli.render.packets import describe

    warnings: list[str] = []
    shown = None
    with reported():
        for shown in map(describe, read_packets(file, warnings)):
            if json:
                as_json.show(shown)
            else:
                print("\n".join(map(printable, _packet_lines(shown))))
    for warning in warnings if shown else [NO_PACKETS, *warnings]:
        warn(f"{file}: {warning}")


def _packet_lines(packet: Object) -> Iterator[str]:
    heading = "frame {frame}: {protocol} {type}".format_map(packet)
    in_heading = ("frame", "time", "protocol", "type")
    return _lines(
        heading, {key: value for key, value in packet.items() if key not in in_heading}, ""
    )


def _lines(label: str, fields: Object, indent: str) -> Iterator[str]:
    nested = {
        key: value
        for key, value in fields.items()
        if isinstance(value, list) and (key in _LABELS or any(isinstance(v, dict) for v in value))
    }
    words = (_words(key, value) for key, value in fields.items() if key not in nested)
    yield f"{indent}{label}  {', '.join(words)}".rstrip()
    for key, items in nested.items():
        name = _LABELS.get(key, key.replace("_", " "))
        for item in items:
            if isinstance(item, dict):
                yield from _lines(name, item, indent + "  ")
            else:
                yield f"{indent}  {name}  {item}"


def _words(key: str, value: object) -> str:
    if value is True:
        return key
    if isinstance(value, dict):
        return f"{key} ({', '.join(_words(*item) for item in value.items())})"
    if isinstance(value, list):
        return f"{key} {' '.join(map(str, value)) or 'none'}"
    return str(value) if key in ("prefix", "id") else f"{key} {value}"
