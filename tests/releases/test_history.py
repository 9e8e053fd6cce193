"""A history of format 1 opens whole.

`history-1.sqlite` has the sample topologies, a minute apart, and one event with every field. A
record is stored as its class's name and its fields in order, and `history-1.json` says what those
were. Neither file ever changes.
"""

import inspect
import json
import shutil
import sqlite3
import zlib
from contextlib import closing
from enum import Enum
from math import inf
from pathlib import Path

import pytest

from frr_flexalgo.history import parts, reader
from frr_flexalgo.history.writer import Moment, Writer
from frr_flexalgo.model import topology
from frr_flexalgo.model.encoding import to_data
from frr_flexalgo.model.events import Event
from frr_flexalgo.model.settings import HistorySettings

HERE = Path(__file__).parent
RECORDS = {k: v.split() for k, v in json.loads((HERE / "history-1.json").read_text()).items()}
START = 1_798_600_000.0
MOVE = Event(
    time=START + 180,
    kind="path",
    text="the path to c moved",
    router="a",
    to="c",
    algorithm=128,
    dscp=(34, 46),
    before=("a", "b", "c"),
    after=("a", "c"),
    cause="the link from b to c went down",
    code="slow-path",
    resolved=True,
)


@pytest.fixture
def history(tmp_path):
    return Path(shutil.copy(HERE / "history-1.sqlite", tmp_path))


@pytest.mark.parametrize("name", RECORDS)
def test_a_stored_record_keeps_its_name_and_order_and_new_fields_have_defaults(name):
    kind, stored = getattr(topology, name), RECORDS[name]
    if issubclass(kind, Enum):
        assert set(stored) <= {f"{key}={member.value}" for key, member in kind.__members__.items()}
    else:
        fields = list(inspect.signature(kind).parameters.values())
        assert [field.name for field in fields[: len(stored)]] == stored
        assert [field.name for field in fields[len(stored) :] if field.default is field.empty] == []


def unordered(data):
    if not isinstance(data, list):
        return data
    items = list(map(unordered, data[1:]))
    return [data[0], *(sorted(items, key=str) if data[0] == "frozenset" else items)]


def test_all_that_is_stored_comes_back_also_after_this_release_has_written_on(history):
    query = "SELECT key, data FROM parts WHERE since <= ?1 AND coalesce(until, 99) > ?1"
    with closing(sqlite3.connect(history)) as connection:
        moments = [connection.execute(query, [number]).fetchall() for number in (1, 2, 3, 4)]
    later = Event(START + 999, "reload", "applied")
    with closing(Writer(history, HistorySettings())) as writer:
        writer.write([Moment(later.time, [later], None)], later.time)
    lengths = {name: len(fields) for name, fields in RECORDS.items()}
    for minute, stored in enumerate(moments):
        found = parts.parts_of(reader.topology_at(history, START + 60 * minute))
        assert {key: unordered(to_data(part, lengths)) for key, part in found.items()} == {
            key: unordered(json.loads(zlib.decompress(data))) for key, data in stored
        }
    assert list(reader.events(history, 0, inf)) == [MOVE, later]


def test_a_query_answers_from_it(history, cli):
    done = cli("gain", "--history", history, "--at", "2026-12-30T03:10Z", "--json")
    assert json.loads(done.stdout)["pairs"] == [
        {"from": "a", "to": to, "igp_delay_us": 5, "delay_us": 5} for to in "bc"
    ]
