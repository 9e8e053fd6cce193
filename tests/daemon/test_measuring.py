"""Measured links in the engine: what is advertised, shown and moved, on a made-up clock."""

import asyncio
import errno
import os
from pathlib import Path

import pytest

from frr_flexalgo.config.settings_file import read_settings
from frr_flexalgo.daemon import actions, measurement_file
from frr_flexalgo.daemon.measurement_file import MeasurementFile
from frr_flexalgo.daemon.report.metrics import _link_gauges
from frr_flexalgo.model.measurement import Measurement
from frr_flexalgo.model.results import LocalLink
from frr_flexalgo.model.tables import ALGORITHMS
from frr_flexalgo.model.topology import Performance
from frr_flexalgo.wire.isis import pdu
from lab import isis_bytes as b
from lab.namespace import wait_for
from tests.daemon.engine_rig import P2, P3, EngineRig
from tests.igp.isis_rig import HOST, OWN, TO_COMPANION, UP

LOSS = {"above_percent": 10, "affinity": 7}
DIRECT = {P2: ["eth1"], P3: ["eth2"]}
AROUND = {P2: ["eth1"], P3: ["eth1"]}


class MeasuringRig(EngineRig):
    """Both of the host's wires take 10 ms. The link between its neighbours takes 5."""

    def __init__(self, measure=None, **settings):
        definition = {"metric": "delay", "exclude": [7]}
        algorithms = [{"id": 128, "definition": definition}]
        super().__init__(algorithms=algorithms, measure=measure or {}, **settings)

    def start(self):
        self.sync(*self._lsps())
        self.refresh()
        self.wait(5)
        return self

    def refresh(self):
        self.hear(1, 2)
        self.hear(2, 3)
        self.receive(b.hello(HOST, UP, to=OWN, hold=9999), *self._lsps())

    def _lsps(self):
        def router(system, other, prefix):
            links = (b.neighbor(n, b.asla(b.delay(us))) for n, us in ((1, 10_000), (other, 5000)))
            return self.lsp(system, *links, b.joins(128), b.prefix(prefix))

        host = self.lsp(HOST, TO_COMPANION, b.neighbor(2), b.neighbor(3))
        return host, router(2, 3, P2), router(3, 2, P3)

    def link(self, system):
        """The attributes that the sidecar advertises for the link to a neighbour."""
        entries = self.advertised().neighbor_attributes
        return next(entry.attributes for entry in entries if entry.neighbor == system << 8)

    def codes(self):
        return [(problem.code, problem.subject) for problem in self.status().problem_details]


def test_an_empty_table_is_all_that_it_takes():
    rig = MeasuringRig().start()
    assert rig.table() == DIRECT
    assert rig.link(2).delay_us == 10_000
    assert rig.link(2).performance == Performance(10_000, 10_000, 1, 0)
    rows = [(r.interface, r.delay_us, r.source, r.loss_percent) for r in rig.engine.links(rig.now)]
    assert rows == [("eth1", 10_000, "measured", 0), ("eth2", 10_000, "measured", 0)]


def test_without_the_table_nothing_is_probed_and_a_reload_turns_it_on_and_off():
    rig = MeasuringRig()
    rig.reload(measure=None)
    rig.start()
    assert (rig.sockets.sent, rig.table()) == (0, {})
    rig.reload(measure={})
    rig.wait(5)
    assert rig.table() == DIRECT
    rig.reload(measure=None)
    sent = rig.sockets.sent
    rig.wait(5)
    assert (rig.sockets.sent, rig.table()) == (sent, {})


def test_an_offset_is_added_and_a_typed_delay_wins():
    links = [{"interface": "eth1", "delay_offset_us": 500}, {"interface": "eth2", "delay_us": 7}]
    rig = MeasuringRig(links=links).start()
    rows = [(row.delay_us, row.source, row.max_delay_us) for row in rig.engine.links(rig.now)]
    assert rows == [(10_500, "measured", 10_500), (7, "typed", None)]


def test_a_step_moves_the_route_and_is_one_line_of_the_log_with_its_cause():
    rig = MeasuringRig({"anomalous_delay_us": 15_000}).start()
    rig.done.clear()
    rig.wires[2].delay_us = 20_000
    rig.wait(15)
    assert rig.table() == AROUND
    (line,) = (x for _, one in rig.done if isinstance(one, actions.Measured) for x in one.lines)
    assert line.startswith("eth2 to 0000.0000.0003: measured 20000 us")
    assert line.endswith(": every probe of 10 s was slower")
    assert [rig.link(n).performance.anomalous_delay for n in (2, 3)] == [False, True]


def test_a_new_value_installs_only_the_routes_that_it_moves():
    rig = MeasuringRig().start()
    rig.wires[2].delay_us = 20_000
    updates = []
    while rig.table() != AROUND:
        rig.done.clear()
        rig.wait(1)
        updates += [one for _, one in rig.done if isinstance(one, actions.Install)]
    assert [one.verify for one in updates] == [False]
    assert list(map(str, updates[0].state.tables[ALGORITHMS].changed)) == [P3]


def test_a_lossy_link_has_the_affinity_and_the_a_bit_until_it_recovers():
    rig = MeasuringRig({"loss": LOSS}, links=[{"interface": "eth2", "affinity": [1]}]).start()
    rig.wires[2].loss = 0.2
    rig.wait(45)
    assert (rig.table(), rig.codes()) == (AROUND, [("link-lossy", "eth2")])
    assert (rig.link(3).affinity, rig.link(3).performance.anomalous_loss) == ({1, 7}, True)
    rig.wires[2].loss = 0
    rig.wait(45)
    assert (rig.table(), rig.codes(), rig.link(3).affinity) == (DIRECT, [], {1})


@pytest.mark.parametrize("measure", [{}, {"advertise": []}])
def test_a_lossy_link_is_advertised_as_such_with_nothing_typed(measure):
    rig = MeasuringRig(measure).start()
    rig.wires[2].loss = 0.2
    rig.wait(30)
    assert (rig.codes(), rig.link(3).is_lossy) == ([("link-lossy", "eth2")], True)


def test_a_neighbour_that_does_not_reflect_is_named_with_the_fix_and_the_links_value():
    rig = MeasuringRig()
    rig.wires[2].answers = False
    rig.start().wait(10)
    (problem,) = rig.status().problems
    assert problem.startswith("0000.0000.0003 on eth2 answers no STAMP probe, so the link has no")
    assert "[measure]" in problem
    assert rig.table() == AROUND
    rig.wires[2].answers = True
    rig.wait(5)
    assert (rig.table(), rig.codes()) == (DIRECT, [])
    rig.wires[2].answers = False
    rig.wait(15)
    assert "keeps its last delay" in rig.status().problems[0]
    assert rig.table() == DIRECT


def test_status_answers_straight_after_a_reload_that_ends_measuring_of_a_silent_link():
    rig = MeasuringRig()
    rig.wires[2].answers = False
    rig.start().wait(10)
    assert rig.codes() == [("no-reflector", "eth2")]
    without = {table: keys for table, keys in rig.file.items() if table != "measure"}
    rig.engine.reconfigure(read_settings({"igp": {"protocol": "isis"}, **without}), rig.now)
    assert rig.codes() == []


def test_a_reflector_whose_timestamps_make_no_sense_is_named():
    rig = MeasuringRig()
    reflect = rig.wires[2].reflect
    rig.wires[2].reflect = lambda *p: [(at, r[:16] + bytes(8) + r[24:]) for at, r in reflect(*p)]
    rig.start().wait(10)
    (problem,) = rig.status().problems
    assert "on eth2 answers STAMP probes with timestamps that make no sense" in problem


@pytest.mark.parametrize(
    ("damage", "words"),
    [
        (lambda reply: reply[:37], "with 37 bytes, where 38 are needed"),
        (lambda reply: reply[:28] + bytes(8) + reply[36:], "with packets that repeat no recent"),
    ],
)
def test_an_answer_that_is_refused_is_not_called_silence(damage, words):
    rig = MeasuringRig()
    reflect = rig.wires[2].reflect
    rig.wires[2].reflect = lambda *probe: [(at, damage(reply)) for at, reply in reflect(*probe)]
    rig.start().wait(10)
    (problem,) = rig.status().problems
    assert f"on eth2 answers STAMP probes {words}" in problem
    rig.wires[2].answers = False
    rig.wait(10)
    assert "answers no STAMP probe" in rig.status().problems[0]


def test_a_swinging_link_is_named():
    rig = MeasuringRig().start()
    for delay_us in (20_000, 10_000) * 4:
        rig.wires[2].delay_us = delay_us
        rig.wait(20)
    assert (rig.table(), rig.codes()) == (AROUND, [("link-damped", "eth2")])


@pytest.mark.slow
def test_in_a_day_of_jitter_and_load_routes_move_only_when_a_delay_really_did():
    """The way round is 2 ms longer than the direct link, whose jitter and queues exceed that."""
    rig = MeasuringRig()
    rig.wires[1].delay_us = 7000
    rig.start()
    rerouted = {3: 25_000, 5: 10_000, 11: 16_000, 12: 10_000, 20: 30_000}
    moves, table = [], rig.table()
    for hour in range(24):
        rig.refresh()
        rig.wires[2].delay_us = rerouted.get(hour, rig.wires[2].delay_us)
        for wire in rig.wires.values():
            wire.jitter_us, wire.queue_us = 500, 6000 * (8 <= hour < 18)
        for seconds in range(10, 3601, 10):
            rig.wait(10)
            if rig.table() != table:
                moves.append((hour, seconds, table := rig.table()))
        rig.done.clear()
    assert [(hour, table) for hour, _, table in moves] == [
        (3, AROUND),
        (5, DIRECT),
        (11, AROUND),
        (12, DIRECT),
        (20, AROUND),
    ]
    assert max(after_s for _, after_s, _ in moves) < 140
    assert len(rig.sent_of(pdu.Lsp)) < 24 * 12


@pytest.fixture
def file(tmp_path):
    api = {"listen": f"unix:{tmp_path}/api.sock"}
    return MeasurementFile(read_settings({"igp": {"protocol": "isis"}, "api": api}))


def test_the_file_gives_back_what_was_advertised(file):
    values = {("eth1", 2): Measurement(5, 9, 7, 1, 200_000, True)}
    assert file.read() == {}
    file.write(values)
    assert file.read() == values
    file.write({})
    assert not file.path.exists()


def test_a_full_disk_leaves_neither_a_draft_nor_a_problem_once_there_is_room(file, monkeypatch):
    monkeypatch.setattr(measurement_file, "_RETRY_S", 0.01)
    values = {("eth1", 2): Measurement(5, 9, 7, 1)}
    write_text = Path.write_text

    def fill_the_disk(path, text):
        write_text(path, text[:5])
        raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

    async def fail_and_recover():
        writing = asyncio.create_task(file.maintain())
        with monkeypatch.context() as full:
            full.setattr(Path, "write_text", fill_the_disk)
            file.keep(values)
            problem = await asyncio.to_thread(wait_for, lambda: file.problem, "the problem")
        assert "No space left" in problem.text
        await asyncio.to_thread(wait_for, lambda: not file.problem, "its end")
        writing.cancel()

    asyncio.run(fail_and_recover())
    assert (file.read(), list(file.path.parent.iterdir())) == (values, [file.path])


ENTRY = (
    '[{"interface": "eth1", "neighbor": 2, "min_us": 5, "max_us": 9, "average_us": 7, '
    '"variation_us": 1, "loss_ppm": 0, "lossy": false}]'
)


def test_a_file_of_this_format_opens(file):
    file.path.write_text(ENTRY)
    assert file.read() == {("eth1", 2): Measurement(5, 9, 7, 1)}


@pytest.mark.parametrize(
    "text", ["", "7", "[7]", ENTRY[:50], ENTRY.replace("5", "-5"), ENTRY.replace("9", '"9"')]
)
def test_a_damaged_file_has_no_values(file, text):
    file.path.write_text(text)
    assert file.read() == {}


def test_only_the_figures_that_are_asked_for_go_out_beside_minimum_and_maximum():
    rig = MeasuringRig({"advertise": ["loss"]})
    rig.wires[1].jitter_us = 500
    link = rig.start().link(2)
    assert link.performance.max_delay_us > link.delay_us
    assert link.performance._replace(max_delay_us=None) == Performance(loss_ppm=0)


def test_a_delay_that_the_host_advertises_wins_and_is_shown_as_the_hosts():
    rig = MeasuringRig().start()
    own = b.neighbor(2, b.asla(b.delay(77)))
    rig.receive(rig.lsp(HOST, TO_COMPANION, own, b.neighbor(3)))
    rows = [(row.delay_us, row.source) for row in rig.engine.links(rig.now)]
    assert rows == [(77, "host"), (10_000, "measured")]


def test_prometheus_gets_seconds_and_a_ratio():
    link = LocalLink("eth1", "b", "10.0.0.2", 4120, "measured", 12.5)
    delay, loss = ([s.value for s in gauge.samples] for gauge in _link_gauges([link]))
    assert (delay, loss) == ([0.00412], [0.125])
