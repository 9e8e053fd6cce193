"""The history's file: what comes back, its age and size, and damage."""

import asyncio
import json
import random
import sqlite3
from contextlib import closing
from dataclasses import replace
from datetime import datetime
from math import inf
from pathlib import Path

import pytest
from typer.testing import CliRunner

from frr_flexalgo.cli.app import app
from frr_flexalgo.cli.times import parse_time
from frr_flexalgo.config.settings_file import read_settings
from frr_flexalgo.config.topology_file import read_topology
from frr_flexalgo.daemon.recorder import Recorder
from frr_flexalgo.history import reader
from frr_flexalgo.history.writer import HistoryError, Moment, Writer
from frr_flexalgo.model.events import Event, LinkKey
from frr_flexalgo.model.results import NotFoundError, QueryError
from frr_flexalgo.model.settings import HistorySettings
from tests.health.test_observer import triangle
from tests.networks import Net, random_network

DAY = 86_400
START = 1_798_600_000.0  # 2026-12-30T03:06:40Z


@pytest.fixture
def path(tmp_path):
    return tmp_path / "history.sqlite"


def topology(net):
    return replace(read_topology(net), local=1)


def said(time, text="something"):
    return Moment(time, [Event(time, "link", text)], None)


def write(path, *moments, now=None, **settings):
    with closing(Writer(path, HistorySettings(**settings))) as writer:
        for moment in moments:
            writer.write([moment], now or moment.time)
    return writer


def texts(path):
    return [event.text for event in reader.events(path, 0, inf)]


def size(path):
    return sum(file.stat().st_size for file in path.parent.iterdir())


def test_each_moments_topology_comes_back_whole_also_across_restarts(path):
    states = [topology(random_network(seed)) if seed % 7 else None for seed in range(1, 30)]
    moments = [Moment(START + number, (), state) for number, state in enumerate(states)]
    write(path, *moments[:10])
    write(path, *moments[10:])
    for time, _, state in moments:
        if state:
            assert reader.topology_at(path, time + 0.5) == state
        else:
            with pytest.raises(NotFoundError, match="no link-state database"):
                reader.topology_at(path, time + 0.5)
    with pytest.raises(NotFoundError, match="the history begins at") as error:
        reader.topology_at(path, START - 1)
    assert datetime.fromisoformat(str(error.value).split(", after ")[1]).timestamp() == START - 1


def test_a_links_values_come_back_at_each_change_even_if_the_first_moment_is_too_old(path):
    def state(time, delay_us, other_us=1):
        net = Net("a b c").link("a", "b", delay_us=7).link("a", "c", delay_us=other_us)
        if delay_us:
            net.link("a", "b", delay_us=delay_us, metric=30)
        return Moment(START + time, [], topology(net))

    moments = [state(-30 * DAY, 100), state(0, 100, 2), state(1, 100), state(2, 900)]
    write(path, *moments, state(3, None), state(4, 500))
    area = moments[0].topology.areas[0]
    a, b, _ = area.routers
    samples = reader.link_samples(path, LinkKey(area.name, a, b, 1))
    assert [(s.metric, s.delay_us) for s in samples] == [
        (30, 100),
        (30, 900),
        (None, None),
        (30, 500),
    ]
    assert [s.time - START for s in samples[1:]] == [2, 3, 4]
    assert [s.delay_us for s in reader.link_samples(path, LinkKey(area.name, a, b, 0))] == [7]


def test_events_come_back_in_order_between_two_times(path):
    event = Event(START + 7, "path", "x", to="z", dscp=(46,), before=("a", "z"), cause="why")
    write(path, *(said(START + n, str(n)) for n in range(7)), Moment(event.time, [event], None))
    *others, last = reader.events(path, START + 5, START + 7)
    assert ([one.text for one in others], last) == (["5", "6"], event)


def test_what_is_too_old_goes_but_the_state_that_it_left_stays(path):
    old, new = topology(Net("a b").chain("a b")), topology(Net("a b c").chain("a b c"))
    write(
        path,
        said(START, "old"),
        Moment(START + 1, (), old),
        Moment(START + 3 * DAY, (), new),
        days=2,
    )
    assert (texts(path), reader.topology_at(path, START + 1.5 * DAY)) == ([], old)
    with pytest.raises(NotFoundError):
        reader.topology_at(path, START + 0.5 * DAY)


def test_a_clock_that_was_wrong_at_a_boot_does_not_hide_the_other_states(path):
    first, second, third = (topology(random_network(seed)) for seed in (1, 2, 3))
    write(path, Moment(START, (), first), Moment(60, (), second), Moment(START + 99, (), third))
    assert [reader.topology_at(path, START + s) for s in (50, 100)] == [first, third]


def test_the_files_stay_within_their_size_and_keep_the_latest(path):
    rng, state = random.Random(1), topology(random_network(1))
    with closing(Writer(path, HistorySettings(max_mb=1))) as writer:
        for number in range(1500):
            event = Event(START + number, "link", f"{number} {rng.randbytes(1500).hex()}")
            writer.write([Moment(event.time, [event], state)], event.time)
            assert size(path) <= 10**6
    numbers = [int(text.split()[0]) for text in texts(path)]
    assert numbers == list(range(numbers[0], 1500))
    assert (len(numbers) > 200, reader.topology_at(path, START + 1500)) == (True, state)


def test_a_topology_that_alone_is_too_large_leaves_room_for_the_events(path):
    rng = random.Random(1)
    huge = topology(Net(" ".join(rng.randbytes(1000).hex() for _ in range(800))))
    writer = write(path, Moment(START, (), huge), said(START + 1)._replace(topology=huge), max_mb=1)
    assert (writer.keeps_topologies, texts(path), size(path) < 10**6) == (
        False,
        ["something"],
        True,
    )


@pytest.mark.parametrize("damage", ["header", "page", "cut"])
def test_a_damaged_file_is_set_aside_as_it_is(path, damage):
    write(path, *(Moment(START + n, (), topology(random_network(n))) for n in range(20)))
    data = path.read_bytes()
    at = {"header": 0, "page": 4096 * 4, "cut": 9000}[damage]
    data = data[:at] + (b"" if damage == "cut" else b"\xff" * 8192 + data[at + 8192 :])
    path.write_bytes(data)
    write(path, said(START + 99))
    (aside,) = path.parent.glob("*.damaged-*Z")
    assert aside.read_bytes() == data
    assert texts(path) == [f"the history was damaged, and is set aside as {aside}", "something"]


@pytest.mark.parametrize("text", [b"TABLE moments", b"until INTEGER", b"moments_by_time", b"frame"])
@pytest.mark.parametrize("byte", [b"\xff", b"x"])
def test_the_history_goes_on_after_one_wrong_byte_in_its_text(path, text, byte):
    state = topology(random_network(1))
    write(path, Moment(START, (), state))
    path.write_bytes(path.read_bytes().replace(text, byte + text[1:]))
    write(path, Moment(START + 1, (), state))
    assert reader.topology_at(path, START + 2) == state


def test_a_fault_of_the_writer_is_a_problem_and_ends_nothing(path, monkeypatch):
    async def problems():
        recorder = Recorder(
            read_settings({"igp": {"protocol": "isis"}, "history": {"path": str(path)}})
        )
        recorder.note(Event(datetime.now().timestamp(), "link", "kept"))
        with monkeypatch.context() as patch:
            patch.setattr(Writer, "write", lambda *_: 1 / 0)
            await recorder.close()
        during = recorder.problem
        await recorder.close()
        return during.code, recorder.problem

    assert (asyncio.run(problems()), texts(path)) == (("history", None), ["kept"])


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ("PRAGMA user_version = 2", "later release"),
        ("PRAGMA application_id = 7", "another program"),
    ],
)
def test_a_database_that_is_not_this_releases_is_left_alone(path, change, cause):
    write(path, said(START))
    with closing(sqlite3.connect(path)) as connection:
        connection.execute(change)
    data = path.read_bytes()
    with pytest.raises(HistoryError, match=cause):
        write(path, said(START + 1))
    with pytest.raises(QueryError, match=cause):
        texts(path)
    assert path.read_bytes() == data


def test_a_file_that_is_removed_is_begun_again(path):
    state = topology(random_network(1))
    with closing(Writer(path, HistorySettings())) as writer:
        writer.write([Moment(START, (), state)], START)
        for file in list(path.parent.iterdir()):
            file.unlink()
        writer.write([Moment(START + 1, (), state)], START + 1)
    assert reader.topology_at(path, START + 2) == state


def ask(path, *arguments):
    result = CliRunner().invoke(app, [*arguments, "--history", str(path), "--json"])
    return json.loads(result.stdout) if result.exit_code == 0 else (result.exit_code, result.stderr)


def test_the_commands_answer_from_a_file(path):
    a = triangle()
    a.net.prefix("z", "192.0.2.0/24", 0)
    before = topology(a.net)
    a.link("c", "z")["delay_us"] = 50_000
    write(path, Moment(START, (), before), Moment(START + 60.5, a.look().events, topology(a.net)))
    (event,) = ask(path, "history", "--kind", "path", "--until", "2026-12-30T03:07:40Z")["events"]
    assert event | {"text": ""} == {
        "time": "2026-12-30T03:07:40Z",
        "kind": "path",
        "algorithm": 128,
        "dscp": [46],
        "to": "z",
        "before": ["a", "c", "z"],
        "after": ["a", "z"],
        "cause": "the delay from c to z rose from 3.0 to 50.0 ms",
        "text": "",
    }
    for at, neighbor in (("2026-12-30T04:07+01:00", "c"), ("2026-12-30 03:08Z", "z")):
        (route,) = ask(path, "routes", "--at", at)["routes"]
        assert (route["router"], route["next_hops"][0]["neighbor"]) == ("a", neighbor)
    tree = "--algorithm", "128", "--dataplane", "ip", "--root", "a", "--at", "z"
    for command in ("tree", "watch"):
        found = ask(path, command, *tree, "--at", "2026-12-30T03:07Z")
        assert (found["router"], found["upstream"]["neighbor"]) == ("z", "c")
        assert ask(path, command, *tree) == (2, "--history needs --at TIME\n")
    assert ask(path, "routes", "--at", "soon")[1].startswith('--at: "soon" is not a time')
    assert "No such file" in ask(Path(f"{path}x"), "history")[1]


@pytest.mark.parametrize(
    ("text", "seconds_ago"),
    [
        ("8h", 8 * 3600),
        (" 1d 2H ago", 26 * 3600),
        ("90min", 5400),
        ("1.5s", 1.5),
        ("now", 0),
        ("3:00z", 400),
        ("03:07Z", DAY - 20),
        ("2026-12-30T03:06:00Z", 40),
    ],
)
def test_a_time_may_be_an_age_a_time_of_day_or_iso_8601(text, seconds_ago):
    now = datetime.fromtimestamp(START).astimezone()
    assert parse_time(text, now).timestamp() == START - seconds_ago
