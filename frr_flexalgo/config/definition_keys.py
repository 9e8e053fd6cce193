"""A Flexible Algorithm Definition written with the keys of the configuration file."""

from dataclasses import asdict
from typing import Any, TypeAlias

from frr_flexalgo.model.topology import Definition

Object: TypeAlias = dict[str, Any]
"""A JSON object or a TOML table."""


def definition_keys(value: Definition) -> Object:
    """The metric and the priority, and each other key that differs from its default."""
    absent = asdict(Definition())
    given = {
        k: sorted(v) if isinstance(v, frozenset) else v
        for k, v in asdict(value).items()
        if v != absent[k]
    }
    return {"metric": value.metric, "priority": value.priority, **given}
