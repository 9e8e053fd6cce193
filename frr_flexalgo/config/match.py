"""The entries of `steer.match`."""

import re
from collections.abc import Iterable
from typing import Annotated, Self

from pydantic import BeforeValidator, PlainValidator, model_validator

from frr_flexalgo.config.hints import keyword_hint
from frr_flexalgo.config.schema import ListOf, Table, parsed_by, shown, unquoted, whole_number
from frr_flexalgo.model.marking import PROTOCOLS_WITH_PORTS, Match
from frr_flexalgo.model.prefix import Prefix

MOST_MATCHES = 256
"""In one algorithm. A packet that enters is compared with each in turn."""
_MOST_INTERFACES, _MOST_VALUES = 64, 10_000
_LONGEST_INTERFACE_NAME = 15

_PROTOCOLS: dict[str, tuple[int, ...]] = {
    **{name: (number,) for name, number in PROTOCOLS_WITH_PORTS.items()},
    "icmp": (1, 58),
    "icmpv6": (58,),
    "gre": (47,),
    "esp": (50,),
    "ah": (51,),
}
_RANGE = re.compile(r"([0-9]{1,9})\s*[-:\N{EN DASH}]\s*([0-9]{1,9})")


def protocol_numbers(value: object) -> tuple[int, ...]:
    if not isinstance(value := unquoted(value), str):
        return (whole_number(value, 0, 255),)
    if (name := value.strip().lower()) not in _PROTOCOLS:
        hint = keyword_hint(name, _PROTOCOLS) or f"; give a number, or {', '.join(_PROTOCOLS)}"
        raise ValueError(f"unknown protocol {shown(value)}{hint}")
    return _PROTOCOLS[name]


def port_range(value: object) -> tuple[int, int]:
    if not isinstance(unquoted(value), str):
        port = whole_number(value, 1, 65535)
        return port, port
    if not (found := _RANGE.fullmatch(str(value).strip())):
        raise ValueError(f'expected a port, or a range like "27000-27100", not {shown(value)}')
    first, last = (whole_number(int(digits), 1, 65535) for digits in found.groups())
    if first > last:
        raise ValueError(f'{shown(value)} is backwards (did you mean "{last}-{first}"?)')
    return first, last


def interface_pattern(text: str) -> str:
    name = text.removesuffix("*")
    if "*" in name or "?" in name:
        raise ValueError(f'{shown(text)}: the only wildcard is a "*" at the end, like "lan*"')
    if not text or not name.isprintable() or re.search(r'[\s/:"\\]', name):
        raise ValueError(f"{shown(text)} cannot be matched as the name of an interface")
    if len(text.encode()) > _LONGEST_INTERFACE_NAME:
        raise ValueError(f"{shown(text)} is longer than {_LONGEST_INTERFACE_NAME} bytes")
    return text


def _one_or_up_to(most: int) -> BeforeValidator:
    """A validator that makes a list of a single value, and refuses an empty or a long one."""

    def check(value: object) -> object:
        values = value if isinstance(value, list) else [value]
        if not values:
            raise ValueError("an empty list matches nothing; leave the key out to match anything")
        if len(values) > most:
            raise ValueError(f"this may have up to {most} entries, not {len(values)}")
        return values

    return BeforeValidator(check)


_Protocol = Annotated[tuple[int, ...], PlainValidator(protocol_numbers)]
_Ports = Annotated[tuple[int, int], PlainValidator(port_range)]
_Address = Annotated[Prefix, parsed_by(Prefix.parse)]
_Interface = Annotated[str, parsed_by(interface_pattern)]


class MatchTable(Table):
    protocol: Annotated[ListOf[_Protocol], _one_or_up_to(256)] = []
    ports: Annotated[ListOf[_Ports], _one_or_up_to(_MOST_VALUES)] = []
    addresses: Annotated[ListOf[_Address], _one_or_up_to(_MOST_VALUES)] = []
    interfaces: Annotated[ListOf[_Interface], _one_or_up_to(_MOST_INTERFACES)] = []

    @model_validator(mode="after")
    def _check(self) -> Self:
        if not (self.protocol or self.ports or self.addresses or self.interfaces):
            raise ValueError("an entry needs a protocol, ports, addresses or interfaces")
        if self.ports and not set().union(*self.protocol) <= {*PROTOCOLS_WITH_PORTS.values()}:
            raise ValueError(f"only {', '.join(PROTOCOLS_WITH_PORTS)} have ports")
        return self

    def value(self) -> Match:
        protocols = set().union(*self.protocol)
        if self.ports and not protocols:
            protocols = set(PROTOCOLS_WITH_PORTS.values())
        return Match(
            tuple(sorted(protocols)),
            tuple(_joined(self.ports)),
            tuple(_outermost(self.addresses)),
            tuple(sorted(set(self.interfaces))),
        )


def _joined(ranges: Iterable[tuple[int, int]]) -> list[tuple[int, int]]:
    found: list[tuple[int, int]] = []
    for first, last in sorted(ranges):
        if found and first <= found[-1][1] + 1:
            found[-1] = found[-1][0], max(last, found[-1][1])
        else:
            found.append((first, last))
    return found


def _outermost(prefixes: Iterable[Prefix]) -> list[Prefix]:
    found: list[Prefix] = []
    for prefix in sorted(prefixes):
        if not (found and found[-1].holds(prefix)):
            found.append(prefix)
    return found
