"""One `KEY=VALUE` from a command line, checked as that key of a file would be."""

from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import replace
from tomllib import TOMLDecodeError, loads
from typing import Any, get_origin

from frr_flexalgo.config.advertised import DefinitionTable
from frr_flexalgo.config.schema import Table
from frr_flexalgo.config.topology_schema import LinkTable
from frr_flexalgo.model.topology import Definition, Link, LinkAttributes

_LINK_FIELDS = {"bandwidth": "bandwidth_bps", "metrics": "generic_metrics"}


def split_assignment(text: str) -> tuple[str, str, str]:
    """`SUBJECT:KEY=VALUE` as its three parts."""
    left, equals, value = text.partition("=")
    subject, colon, key = left.rpartition(":")
    if not (equals and colon):
        raise ValueError("expected :KEY=VALUE at its end")
    return subject, key.lower(), value


def link_edit(key: str, text: str, affinities: Mapping[str, int]) -> Callable[[Link], Link]:
    """A function that sets one key of a link. Raises ValueError for a bad key or value."""
    table = LinkTable.read({key: _value(LinkTable, key, text)})
    attributes = table.attributes(affinities, ())
    if key == "metric":
        return lambda link: replace(link, metric=table.metric)
    if (field := _LINK_FIELDS.get(key, key)) not in LinkAttributes.__slots__:
        raise ValueError(f"{key} cannot be changed here")
    change = {field: getattr(attributes, field)}
    return lambda link: replace(link, attributes=replace(link.attributes, **change))


def definition_edit(
    key: str, text: str, affinities: Mapping[str, int]
) -> Callable[[Definition], Definition]:
    """A function that sets one key of a definition. Raises ValueError for a bad key or value."""
    table = DefinitionTable.read({key: _value(DefinitionTable, key, text)})
    # `table.value` would reset these two keys, since this table has no reference bandwidth.
    as_typed = key in ("granularity_bandwidth", "group_parallel_links")
    source = table if as_typed else table.value(affinities, ())
    if key not in Definition.__slots__:
        raise ValueError(f"{key} cannot be changed here")
    return lambda definition: replace(definition, **{key: getattr(source, key)})


def _value(table: type[Table], key: str, text: str) -> Any:
    """Parse a value as TOML, or else as a bare word.

    A list needs no brackets. Empty text gives the key its default.
    """
    field = table.model_fields.get(key)
    if field and get_origin(field.annotation) is list and not text.startswith("["):
        return [_value(table, "", word) for word in text.split(",") if word]
    with suppress(TOMLDecodeError):
        return loads(f"value = {text}")["value"]
    return text or None
