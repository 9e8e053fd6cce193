"""Against a stand-in for FRR, whose good answers have the form that FRR 10.3 gives."""

import asyncio
import json
from contextlib import asynccontextmanager
from dataclasses import replace

import grpc
import pytest

from frr_flexalgo.host.northbound import Northbound, reader
from frr_flexalgo.host.northbound.get_pb2 import Answer
from frr_flexalgo.model.endpoint import Endpoint
from frr_flexalgo.model.settings import Advertised
from frr_flexalgo.model.topology import Definition, LinkAttributes

MAPS = {"frr-affinity-map:lib": {"affinity-maps": {"affinity-map": [{"name": "red", "value": 40}]}}}
OWN_LINK = LinkAttributes(delay_us=100, affinity=frozenset({1}), srlgs=frozenset({7}))
OWN_DEFINITION = Definition("te", 200, exclude=frozenset({1}), exclude_srlgs=frozenset({7}))
FILE = Advertised({128: OWN_DEFINITION}, frozenset(), {"eth1": OWN_LINK}, (), (), frozenset())


def tree(text):
    return Answer(tree=Answer.Tree(json=text)).SerializeToString()


def zebra(params):
    interface = {"name": "eth1", "frr-zebra:zebra": {"link-params": params}}
    return tree(json.dumps(MAPS | {"frr-interface:lib": {"interface": [interface]}}))


def isisd(*algorithms):
    instance = {"area-tag": "1", "flex-algos": {"flex-algo": algorithms}}
    return tree(json.dumps(MAPS | {"frr-isisd:isis": {"instance": [instance]}}))


class StandIn:
    """`answer` is bytes, a status to fail with, or None to wait for another."""

    def __init__(self, answer):
        self.answer, self.calls = answer, 0

    async def get(self, _, context):
        self.calls += 1
        await until(lambda: self.answer is not None)
        if isinstance(self.answer, grpc.StatusCode):
            await context.abort(self.answer, "no")
        yield self.answer


async def until(condition):
    async with asyncio.timeout(20):
        while not condition():  # noqa: ASYNC110
            await asyncio.sleep(0.01)


@pytest.fixture
def reading(tmp_path, monkeypatch):
    monkeypatch.setattr(reader, "POLL_S", 0.01)
    monkeypatch.setattr(reader, "LATE_S", 60)  # A stall of the test is no late answer.

    @asynccontextmanager
    async def start(daemon, answer):
        frr, server, address = StandIn(answer), grpc.aio.server(), Endpoint(f"{tmp_path}/s")
        methods = {"Get": grpc.unary_stream_rpc_method_handler(frr.get)}
        server.add_generic_rpc_handlers(
            [grpc.method_handlers_generic_handler("frr.Northbound", methods)]
        )
        server.add_insecure_port(str(address))
        await server.start()
        changes = []
        northbound = Northbound({daemon: address}, lambda: changes.append(northbound.merged(FILE)))
        try:
            await northbound.first_read()
            async with asyncio.TaskGroup() as group:
                task = group.create_task(northbound.maintain())
                await asyncio.sleep(0)
                changes.clear()
                yield frr, northbound, changes
                task.cancel()
        finally:
            await server.stop(None)

    return start


@pytest.mark.parametrize(
    ("params", "changed"),
    [
        ({}, {}),
        ({"delay": 0, "a-later-leaf": 1}, {"delay_us": 0}),
        ({"delay": 7, "min-max-delay": {"delay-min": 3, "delay-max": 9}}, {"delay_us": 3}),
        ({"metric": 4}, {"te_metric": 4}),
        ({"max-bandwidth": "0x1.2a05f2p+30"}, {"bandwidth_bps": 10**10}),
        ({"affinities": {"affinity": ["red"]}}, {"affinity": {40}}),
        ({"legacy-admin-group": 0x80000004}, {"affinity": {2, 31}}),
        ({"legacy-admin-group": 0}, {"affinity": set()}),
    ],
)
def test_the_host_wins_attribute_by_attribute_from_the_first_read(reading, params, changed):
    async def scenario():
        async with reading("zebra", zebra(params)) as (_, northbound, _):
            assert northbound.merged(FILE).links == {"eth1": replace(OWN_LINK, **changed)}

    asyncio.run(scenario())


def test_an_advertised_definition_overrides_the_files_and_is_not_copied(reading):
    async def scenario():
        block = {"flex-algo": 128, "affinity-exclude-anies": {"affinity-exclude-any": ["red"]}}
        async with reading("isisd", isisd(block)) as (frr, northbound, changes):
            assert northbound.merged(FILE) == FILE
            block |= {"advertise-definition": True, "prefix-metric": [None]}
            frr.answer = isisd(block, block | {"flex-algo": 129})
            await until(lambda: changes)
            expected = Definition(exclude={40}, exclude_srlgs={7}, prefix_metric=True)
            assert changes[0].definitions == {128: expected}

    asyncio.run(scenario())


@pytest.mark.parametrize(
    ("answer", "words"),
    [
        (tree("<xml/>"), "Invalid JSON"),
        (tree("[]"), "unusable"),
        (b"\xff\xff", "northbound.zebra"),
        (zebra({"delay": 2**24}), "link-params/delay"),
        (zebra({"max-bandwidth": "inf"}), "max-bandwidth"),
        (zebra({"max-bandwidth": "nan"}), "max-bandwidth"),
        (zebra({"affinities": {"affinity": ["x\x1b"]}}), r'no affinity-map names "x\x1b"'),
        (isisd(), "it comes from isisd"),
        (grpc.StatusCode.UNIMPLEMENTED, "refused to answer (UNIMPLEMENTED"),
        (grpc.StatusCode.UNAVAILABLE, "does not answer"),
    ],
    ids=range(10),
)
def test_a_bad_answer_is_reported_and_the_last_values_stay(reading, answer, words):
    async def scenario():
        async with reading("zebra", zebra({"delay": 5})) as (frr, northbound, changes):
            frr.answer = answer
            await until(lambda: northbound.problems)
            assert words in northbound.problems[0].text
            frr.answer = zebra({"delay": 6})
            await until(lambda: not northbound.problems)
            assert [change.links["eth1"].delay_us for change in changes] == [5, 6]

    asyncio.run(scenario())


def test_a_late_call_neither_holds_up_the_start_nor_is_cancelled(reading, monkeypatch):
    monkeypatch.setattr(reader, "LATE_S", 0.1)

    async def scenario():
        async with reading("zebra", None) as (frr, northbound, _):
            assert "for 0.1 s; only the file's values apply" in northbound.problems[0].text
            monkeypatch.setattr(reader, "POLL_S", 60)
            frr.answer = zebra({"delay": 5})
            await until(lambda: not northbound.problems)
            assert (northbound.merged(FILE).links["eth1"].delay_us, frr.calls) == (5, 1)

    asyncio.run(scenario())


def test_a_restarted_daemon_has_time_to_load_its_configuration(reading, monkeypatch):
    monkeypatch.setattr(reader, "RELOAD_S", 2)

    async def scenario():
        async with reading("zebra", zebra({"delay": 5})) as (frr, northbound, changes):
            clock = asyncio.get_running_loop().time
            failed_at, frr.answer = clock(), grpc.StatusCode.UNAVAILABLE
            await until(lambda: northbound.problems)
            frr.answer = tree("{}")
            changes.clear()
            await until(lambda: not northbound.problems)
            assert changes[0].links["eth1"].delay_us == 5
            await until(lambda: northbound.merged(FILE) == FILE)
            assert clock() - failed_at >= 2

    asyncio.run(scenario())
