"""The back end against a stand-in for zebra that can stall, talk nonsense or be too new."""

import asyncio
import sys
from contextlib import asynccontextmanager, closing, suppress
from functools import partial
from ipaddress import ip_address

import pytest

from frr_flexalgo.daemon.zebra import find_zebra
from frr_flexalgo.fib.zebra import backend, session, stale_routes
from frr_flexalgo.fib.zebra.backend import GracefulRestart, ZebraBackend
from frr_flexalgo.fib.zebra.journal import Journal
from frr_flexalgo.model.prefix import Prefix
from frr_flexalgo.model.tables import ALGORITHMS, MULTICAST
from frr_flexalgo.rib.state import DesiredTable, Hop, Route
from tests.fib.test_zapi import message

CAPABILITIES = message(19, bytes.fromhex("00000002 00 00000040 00"))
HELLO, ADD, DELETE, CLIENT_CAPABILITIES = 18, 8, 9, 119
KEEP_ROUTES = (CLIENT_CAPABILITIES, bytes.fromhex("00000001 0000001e 00000000"))
DROP_ROUTES = (CLIENT_CAPABILITIES, bytes.fromhex("00000004 00000000"))


@pytest.fixture(autouse=True)
def kernel(monkeypatch):
    """A dictionary in place of the kernel's routes of protocol 194."""
    held = {}
    monkeypatch.setattr(stale_routes, "in_kernel", lambda _: dict(held))
    monkeypatch.setattr(
        stale_routes, "remove_from_kernel", lambda _, ps: {p for p in ps if held.pop(p, None)}
    )
    return held


@pytest.fixture(autouse=True)
def patience(monkeypatch):
    """A stall of the test must not pass for a zebra that does not answer."""
    monkeypatch.setattr(backend, "_ANSWER_S", 60)


def next_hops(count, ifindex=1):
    hops = frozenset([Hop(ifindex, ip_address("10.0.0.1"))])
    return {Prefix(4, number << 8, 24): hops for number in range(count)}


def routes(count, ifindex=1):
    return {ALGORITHMS: DesiredTable({p: Route(h) for p, h in next_hops(count, ifindex).items()})}


async def until(condition):
    while not condition():  # noqa: ASYNC110
        await asyncio.sleep(0.01)


async def receive_any(reader):
    data = await reader.readexactly(int.from_bytes(await reader.readexactly(2)) - 2)
    return int.from_bytes(data[6:8]), data[8:]


async def receive(reader):
    """The next message that is not about graceful restart."""
    while (received := await receive_any(reader))[0] == CLIENT_CAPABILITIES:
        pass
    return received


async def refuse_probe(reader, writer):
    command, body = await receive(reader)
    assert (command, body[13:30]) == (ADD, b"\x80" + bytes(16))
    writer.write(message(10, (0).to_bytes(4, sys.byteorder) + b"\x0a\x80" + bytes(16) + b"\1"))
    assert (await receive(reader))[0] == DELETE


@asynccontextmanager
async def zebra(directory, release="8.4.4", clients=()):
    """Gives a queue of the connections to it. `clients` are the lines of "show zebra client"."""

    async def vty(reader, writer):
        answers = {b"show version\0": f"FRRouting {release} (r1)", b"enable\0": ""}
        with closing(writer), suppress(asyncio.IncompleteReadError, OSError):
            for _ in range(2):
                answer = answers.get(await reader.readuntil(b"\0"), "\n".join(clients))
                writer.write(answer.encode() + bytes(4))

    path, connections = directory / "zserv.api", asyncio.Queue()
    async with asyncio.timeout(60), await asyncio.start_unix_server(vty, directory / "zebra.vty"):
        server = await asyncio.start_unix_server(lambda *ends: connections.put_nowait(ends), path)
        with closing(server):
            yield connections


@asynccontextmanager
async def sidecar(directory, restart=None, on_change=lambda: None, journal="journal"):
    locate = partial(find_zebra, str(directory / "zserv.api"))
    backend = ZebraBackend(locate, 254, Journal(directory / journal), on_change, restart)
    with closing(backend):
        async with asyncio.TaskGroup() as group:
            task = group.create_task(backend.maintain())
            yield backend
            task.cancel()


@asynccontextmanager
async def rig(directory, release="8.4.4"):
    """Gives the back end, and a queue of its connections."""
    async with zebra(directory, release) as connections, sidecar(directory) as backend:
        yield backend, connections


async def greet(connections):
    reader, writer = await connections.get()
    assert (await receive(reader))[0] == HELLO
    writer.write(CAPABILITIES)
    return reader, writer


async def accept(backend, connections, swept=0):
    """Serve the connection that sweeps a new zebra, and give the next."""
    reader, writer = await greet(connections)
    assert await receive_any(reader) == DROP_ROUTES
    for _ in range(swept):
        command, body = await receive(reader)
        assert (command, body[1:3]) == (DELETE, bytes(2))
    assert not backend.forwarding
    await refuse_probe(reader, writer)
    assert await reader.read() == b""
    writer.close()
    reader, writer = await greet(connections)
    await until(lambda: backend.forwarding)
    return reader, writer


def test_an_unknown_release_is_named_and_sent_nothing(tmp_path):
    async def scenario():
        async with rig(tmp_path, "11.0") as (backend, connections):
            backend.apply(routes(1))
            await until(lambda: any("not for FRR 11.0" in p.text for p in backend.problems))
            assert connections.empty()
            assert not backend.forwarding

    asyncio.run(scenario())


def test_changes_merge_while_zebra_does_not_read(tmp_path):
    async def scenario():
        async with rig(tmp_path) as (backend, connections):
            reader, writer = await accept(backend, connections)
            for ifindex in (1, 2, 3):
                backend.apply(routes(20_000, ifindex))
            assert [p.text for p in backend.problems] == ["zebra is slow to take routes"]
            seen = [(await receive(reader))[1][-2] for _ in range(40_000)]
            assert seen == [1] * 20_000 + [3] * 20_000
            await until(lambda: not backend.problems)
            writer.close()

    asyncio.run(scenario())


def test_routes_are_sent_again_only_after_a_flap_or_a_new_connection(tmp_path):
    async def scenario():
        async with rig(tmp_path) as (backend, connections):
            backend.apply(routes(1))
            reader, writer = await accept(backend, connections)
            added = await receive(reader)
            writer.write(message(4, bytes(16) + (1).to_bytes(4)))
            assert await receive(reader) == added

            writer.write(b"not zebra at all")
            await until(lambda: any("not in version 6" in p.text for p in backend.problems))
            assert backend.installed == {}
            writer.close()
            reader, writer = await greet(connections)
            assert await receive(reader) == added

            backend.apply(routes(1))
            flushed = asyncio.create_task(backend.clear())
            assert (added[0], (await receive(reader))[0]) == (ADD, DELETE)
            writer.write(CAPABILITIES)
            assert not (await asyncio.wait([flushed], timeout=0.1))[0]
            await refuse_probe(reader, writer)
            await flushed
            writer.close()

    asyncio.run(scenario())


def test_changes_that_zebra_10_has_discarded_are_sent_again(tmp_path, monkeypatch):
    """Its message numbers are one higher than those of 8.4."""
    monkeypatch.setattr(session, "_QUIET_S", 0.05)
    add, delete, notification = ADD + 1, DELETE + 1, 11
    refused, installed = ((outcome).to_bytes(4, sys.byteorder) for outcome in (0, 2))

    async def next_route(reader):
        while (received := await receive_any(reader))[0] not in (add, delete):
            pass
        return received

    async def connection(connections):
        reader, writer = await connections.get()
        writer.write(message(20, bytes.fromhex("00000002 00 00000040 000000")))
        return reader, writer

    async def scenario():
        async with rig(tmp_path, "10.3") as (backend, connections):
            reader, writer = await connection(connections)
            probe = await next_route(reader)
            assert [await next_route(reader) for _ in range(2)] == [probe, probe]
            writer.write(message(notification, refused + b"\x0a\x80" + bytes(16) + b"\1"))
            await reader.read()
            writer.close()

            reader, writer = await connection(connections)
            await until(lambda: backend.forwarding)
            # The answer for 0.0.0.0/24 is on its way before the back end's loop runs again.
            backend.apply(routes(2))
            writer.write(message(notification, installed + b"\x02\x18" + bytes(4) + b"\1"))
            seen = [await next_route(reader) for _ in range(3)]
            assert sorted(body[16] for _, body in seen) == [0, 1, 1]

            backend.apply(routes(1))
            seen = [await next_route(reader) for _ in range(2)]
            assert [(command, body[16]) for command, body in seen] == [(delete, 1)] * 2
            writer.close()

    asyncio.run(scenario())


def test_status_does_not_blame_a_missing_zebra_once_it_has_answered(tmp_path):
    async def scenario():
        async with sidecar(tmp_path) as backend:
            await until(lambda: any("cannot ask zebra" in p.text for p in backend.problems))
            async with zebra(tmp_path) as connections:
                reader, writer = await greet(connections)
                assert (await receive(reader))[0] == ADD
                (problem,) = backend.problems
                assert problem.text.endswith("removing the routes that an earlier zebra left")
                writer.close()

    asyncio.run(scenario())


def test_only_touched_prefixes_are_looked_at_even_if_the_tables_change_in_place(tmp_path):
    async def scenario():
        async with rig(tmp_path) as (backend, connections):
            reader, writer = await accept(backend, connections)
            wanted = routes(3)
            backend.apply(wanted)
            for _ in range(3):
                await receive(reader)
            table = wanted[ALGORITHMS]
            gone, moved, unnamed = table.primary
            route = routes(1, 7)[ALGORITHMS].primary[gone]
            del table.primary[gone]
            table.primary[moved] = table.primary[unnamed] = route
            table.changed = [gone, moved]
            wanted[MULTICAST] = DesiredTable({moved: route})
            backend.apply(wanted)
            seen = [await receive(reader) for _ in range(3)]
            kinds = sorted((command, body[11], body[16]) for command, body in seen)
            assert kinds == [(ADD, 1, 1), (ADD, 2, 1), (DELETE, 1, 0)]
            assert backend.installed[MULTICAST] == {moved: route.hops}
            assert list(backend.audit()) == [
                f"{unnamed} is computed, but zebra does not have it in the algorithms' table"
            ]

            table.changed = [unnamed]
            backend.apply(wanted)
            command, body = await receive(reader)
            assert (command, body[16], list(backend.audit())) == (ADD, 2, [])
            writer.close()

    asyncio.run(scenario())


def test_the_next_sidecar_removes_a_withdrawn_route_that_zebra_never_got_to(tmp_path, kernel):
    async def scenario():
        async with rig(tmp_path) as (backend, connections):
            _, writer = await accept(backend, connections)
            backend.apply(routes(2))
            backend.apply(routes(0))
            writer.close()
        kernel.update(next_hops(3))
        _, rerouted, never_sent = kernel
        kernel[rerouted] = frozenset([Hop(1, ip_address("10.0.0.2"))])
        async with rig(tmp_path) as (backend, connections):
            _, writer = await accept(backend, connections, swept=1)
            assert list(kernel) == [rerouted, never_sent]
            writer.close()

    asyncio.run(scenario())


def test_the_journal_forgets_a_withdrawn_route_once_the_kernel_has(tmp_path, kernel, monkeypatch):
    monkeypatch.setattr(backend, "_PRUNE_S", 0.01)

    async def scenario():
        async with rig(tmp_path) as (backend, connections):
            _, writer = await accept(backend, connections)
            kernel.update(next_hops(2))
            backend.apply(routes(3))
            backend.apply(routes(1))
            await until(lambda: len(Journal(tmp_path / "journal").keys) < 3)
            assert {key.prefix for key in Journal(tmp_path / "journal").keys} == kernel.keys()
            writer.close()

    asyncio.run(scenario())


def test_a_restart_replaces_routes_in_place_and_never_stops_forwarding(tmp_path, kernel):
    owners, changes = [], []
    restart = GracefulRestart(30, owners.append)

    async def scenario():
        clients = []
        async with zebra(tmp_path, clients=clients) as connections:
            async with sidecar(tmp_path, restart) as backend:
                reader, writer = await accept(backend, connections)
                backend.apply(routes(2))
                assert [await receive_any(reader) for _ in range(3)][-1] == KEEP_ROUTES
            writer.close()
            kernel.update(next_hops(2))

            # zebra has not yet noticed that the first sidecar is gone.
            clients.append("Client: sharp Instance: 200")
            async with sidecar(tmp_path, restart, lambda: changes.append(None)) as backend:
                assert backend.has_routes()
                backend.apply(routes(1))
                assert [p.text for p in backend.problems] == ["zebra has not yet taken the routes"]
                greeting = asyncio.create_task(greet(connections))
                assert not (await asyncio.wait([greeting], timeout=0.2))[0]
                clients.clear()
                reader, writer = await greeting
                seen = [await receive(reader) for _ in range(2)]
                kinds = sorted((command, body[2], body[16]) for command, body in seen)
                assert kinds == [(ADD, 200, 0), (DELETE, 200, 1)]
                assert await receive_any(reader) == KEEP_ROUTES
                await refuse_probe(reader, writer)
                for capability in (2, 2, 5):
                    assert (await receive_any(reader))[1][3] == capability
                assert (backend.forwarding, changes, backend.problems) == (True, [], [])
                assert len(kernel) == 2
                assert owners[0] != owners[1] == Journal(tmp_path / "journal").owner

                flushed = asyncio.create_task(backend.clear())
                assert (await receive_any(reader))[0] == DELETE
                assert await receive_any(reader) == DROP_ROUTES
                await refuse_probe(reader, writer)
                await flushed
                assert Journal(tmp_path / "journal").owner is None
            writer.close()

    asyncio.run(scenario())


def cannot_start(_):
    raise OSError(12, "Cannot allocate memory")


@pytest.mark.parametrize(
    ("journal", "start_sweeper"), [("no/such/journal", lambda _: None), ("journal", cannot_start)]
)
def test_zebra_keeps_no_route_that_nothing_could_remove(tmp_path, journal, start_sweeper):
    async def scenario():
        restart = GracefulRestart(30, start_sweeper)
        async with (
            zebra(tmp_path) as connections,
            sidecar(tmp_path, restart, journal=journal) as backend,
        ):
            reader, writer = await accept(backend, connections)
            backend.apply(routes(1))
            assert (await receive_any(reader))[0] == ADD
            assert await receive_any(reader) == DROP_ROUTES
            assert ["a restart loses packets" in p.text for p in backend.limits] == [True]
            writer.close()

    asyncio.run(scenario())
