"""Loads and writes configuration, topology and state files."""

import sys
from ipaddress import ip_address
from pathlib import Path
from typing import get_args

from pydantic import BaseModel

from frr_flexalgo.api import Prefix
from tests.releases.probe.internals import find, plain

_JOURNAL = ("Journal", "Ledger")


def load(paths):
    """For each kind of file, the value that each path loads as, or why it is refused."""
    loaders = {
        "configuration": find("load_settings"),
        "topology": find("load_topology"),
        "journal": _load_journal,
    }
    refusal = find("FileError")

    def loaded(kind, path):
        try:
            return plain(loaders[kind](Path(path)))
        except refusal as error:
            return f"refused: {error}"

    return {kind: {path: loaded(kind, path) for path in paths[kind]} for kind in paths}


def schema_keys():
    """Every key of each kind of file, written like `igp.authentication.type`."""
    return {
        "configuration": list(_keys(find("SettingsTable"), "")),
        "topology": list(_keys(find("TopologyTable"), "")),
    }


def _keys(annotation, place):
    if isinstance(annotation, type) and issubclass(annotation, BaseModel):
        for name, field in annotation.model_fields.items():
            yield place + name
            yield from _keys(field.annotation, f"{place}{name}.")
    for argument in get_args(annotation):
        yield from _keys(argument, place)


def write_journal(path, table, routes):
    """Write zebra's route journal. A route is a prefix, a multicast flag, an ifindex, a gateway."""
    journal = find(*_JOURNAL)(Path(path))
    module = sys.modules[type(journal).__module__]
    journal.table = table
    for prefix, multicast, ifindex, gateway in routes:
        hops = frozenset([module.Hop(ifindex, ip_address(gateway))])
        journal.record({module.Key(Prefix.parse(prefix), multicast): hops})


def _load_journal(path):
    journal = find(*_JOURNAL)(path)
    return (
        journal.table,
        {(str(prefix), multicast) for prefix, multicast in journal.keys},
        {(hop.ifindex, str(hop.gateway)) for hop in journal.hops},
    )
