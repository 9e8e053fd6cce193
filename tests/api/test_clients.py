import asyncio
import inspect
import json
import shutil
import subprocess
import sys
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path

import grpc
import pytest

from frr_flexalgo.api import (
    AsyncClient,
    BadRequestError,
    ClassCount,
    Client,
    Dataplane,
    Membership,
    NoPathError,
    NotParticipatingError,
    Problem,
    QueryError,
    State,
    UnavailableError,
    Update,
    snapshot,
)
from frr_flexalgo.api.calls import Mailbox
from frr_flexalgo.api.server import pages
from frr_flexalgo.api.v1 import flexalgo_pb2 as pb
from frr_flexalgo.api.v1.flexalgo_pb2_grpc import FlexAlgoStub
from frr_flexalgo.cli.render import as_json
from frr_flexalgo.daemon.report.metrics import steering_counters
from tests.networks import Net, random_network

ROOT = Path(__file__).parents[2]

QUERIES = {
    "algorithms": (),
    "routes": (),
    "topology": (128,),
    "tree": (128, "a"),
    "path": (128, "c"),
}


def triangle(direct):
    net = Net("a b c", ["ip", "soft"], exclude=["blue"], priority=direct).chain("a b c", delay_us=4)
    return net.link("a", "c", metric=direct).prefix_everywhere()


def plain(answer):
    return list(answer) if hasattr(answer, "__next__") else answer


@pytest.mark.parametrize("query", QUERIES)
def test_both_clients_give_what_the_analysis_gives_at_once_and_after_a_change(
    server, client, query
):
    arguments = QUERIES[query]

    async def follow():
        async with AsyncClient(server.address) as async_client:
            streams = [getattr(c, f"watch_{query}")(*arguments) for c in (client, async_client)]
            assert next(streams[0]).state == (await anext(streams[1])).state == State.NOT_SYNCED
            for net in (triangle(5), triangle(50).algorithm(129), triangle(20)):
                expected = plain(getattr(server.publish(net), query)(*arguments))
                assert next(streams[0]).value == (await anext(streams[1])).value == expected
                assert getattr(client, query)(*arguments) == expected
                assert await getattr(async_client, query)(*arguments) == expected

    asyncio.run(follow())


def test_both_clients_have_the_same_methods_and_parameters():
    def methods(client):
        return {
            name: list(inspect.signature(method).parameters.values())
            for name, method in inspect.getmembers(client, inspect.isfunction)
            if name == "__init__" or not name.startswith("_")
        }

    assert methods(AsyncClient) == methods(Client)
    assert {"reload", "audit_routes", "watch_tree"} <= methods(Client).keys()


@pytest.fixture(params=["blocking", "asyncio"])
def call(request, server, client):
    """Calls a method by name on each of the two clients in turn."""

    async def awaited(method):
        async with AsyncClient(server.address) as async_client:
            return await getattr(async_client, method)()

    if request.param == "blocking":
        return lambda method: getattr(client, method)()
    return lambda method: asyncio.run(awaited(method))


def test_a_reload_gives_the_new_status_or_the_reason_for_refusing(server, call):
    before = server.status
    assert call("reload") == server.status != before
    server.refusal = "r1.toml: igp.protocol: this key is required"
    with pytest.raises(BadRequestError, match=server.refusal):
        call("reload")


def test_an_audit_gives_the_first_hundred_differences(server, call):
    assert call("audit_routes") == []
    server.differences = [f"10.0.0.{n}/32 is missing" for n in range(101)]
    assert call("audit_routes") == server.differences[:100]


PROBLEMS = (
    Problem("no-host-hello", "flexalgo0", "the host is silent"),
    Problem("from-a-later-release", "", "something new"),
)
TEXTS = tuple(problem.text for problem in PROBLEMS)


def test_problems_arrive_with_their_codes_known_or_not(server, call):
    server.status = replace(server.status, problems=TEXTS, problem_details=PROBLEMS)
    status = call("status")
    assert (status.problems, status.problem_details) == (TEXTS, PROBLEMS)


def test_the_json_status_has_the_problems_as_text_and_with_codes(server, cli):
    server.status = replace(server.status, problems=TEXTS, problem_details=PROBLEMS)
    shown = json.loads(cli("status", "--api", server.address, "--json").stdout)
    assert shown["problems"] == list(TEXTS)
    assert shown["problem_details"] == [
        {"code": "no-host-hello", "subject": "flexalgo0", "text": "the host is silent"},
        {"code": "from-a-later-release", "subject": "", "text": "something new"},
    ]


def test_the_counts_of_classes_and_what_is_not_steered_reach_clients_and_json(server, call, cli):
    counts = (ClassCount(0, 0, 0), ClassCount(46, 2**33, 2**43))
    algorithm = Membership(128, (Dataplane.IP,), True, None, class_counts=counts)
    server.status = replace(server.status, algorithms=(algorithm,), not_steered=("a cause",))
    assert call("status") == server.status
    shown = json.loads(cli("status", "--api", server.address, "--json").stdout)
    assert shown["not_steered"] == ["a cause"]
    assert shown["algorithms"][0]["class_counts"][1] == {
        "dscp": 46,
        "packets": 2**33,
        "bytes": 2**43,
    }


def test_the_metrics_count_each_algorithm_and_each_class():
    counts = (ClassCount(34, 1, 60), ClassCount(46, 2, 300))
    steering = Membership(128, (), True, None, steered_packets=3, class_counts=counts)
    families = steering_counters([steering, Membership(129, (), True, None)])
    assert [(s.name, *s.labels.values(), s.value) for f in families for s in f.samples] == [
        ("frr_flexalgo_steered_packets_total", "128", 3),
        ("frr_flexalgo_class_packets_total", "128", "34", 1),
        ("frr_flexalgo_class_packets_total", "128", "46", 2),
        ("frr_flexalgo_class_bytes_total", "128", "34", 60),
        ("frr_flexalgo_class_bytes_total", "128", "46", 300),
    ]


def test_the_command_gives_all_routes_as_the_api_does_but_without_its_limit(
    server, client, cli, monkeypatch
):
    arguments = ("routes", "--all", "--json", "--api", server.address)
    refused = cli(*arguments)
    assert (refused.returncode, refused.stdout, refused.stderr.count("\n")) == (1, "", 1)
    net = triangle(5)
    net.setting("a")["protection"] = "lfa"
    server.publish(net)
    routes = list(map(as_json.route, client.routes(all_routers=True)))
    monkeypatch.setattr(pages, "MAX_ENTRIES", len(routes) - 1)
    assert cli(*arguments).stdout == json.dumps({"routes": routes}) + "\n"


def test_a_snapshot_is_the_topology_that_the_sidecar_computes_on(server, cli):
    with pytest.raises(UnavailableError, match="no complete link-state database"):
        snapshot.fetch(server.address)
    refused = cli("export", "--api", server.address)
    assert (refused.returncode, refused.stderr.count("\n")) == (1, 1)
    topology = server.publish(triangle(5)).analysis.source
    assert snapshot.fetch(server.address) == topology
    assert len(json.loads(cli("export", "--api", server.address, "--json").stdout)["routers"]) == 3


def test_every_argument_of_a_query_reaches_the_computation(server, client):
    """Each argument changes the answer, so one that the server dropped would show."""

    def outcome(network, query, arguments, options):
        try:
            return plain(getattr(network, query)(*arguments, **options))
        except QueryError as error:
            return type(error), str(error)

    queries = server.publish(triangle(5))
    other_dataplane, other_area = {"dataplane": Dataplane.SRV6}, {"area": "x"}
    for query, variants in {
        "algorithms": [{"router": "x"}, other_area],
        "routes": [
            {"router": "b"},
            {"all_routers": True},
            {"algorithm": 129},
            {"protection": "lfa"},
            other_dataplane,
        ],
        "topology": [other_dataplane, other_area],
        "path": [{"source": "b"}, other_dataplane, other_area],
        "tree": [{"receivers": ["b"]}, {"router": "b"}, other_dataplane, other_area],
    }.items():
        default = outcome(queries, query, QUERIES[query], {})
        for options in variants:
            expected = outcome(queries, query, QUERIES[query], options)
            assert outcome(client, query, QUERIES[query], options) == expected != default


@pytest.mark.parametrize("module", ["api", "api.snapshot", "cli.app"])
def test_the_client_and_the_command_start_without_the_heavy_packages(module):
    code = f"import sys, frr_flexalgo.{module}; print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", code], text=True).split()
    assert not {"numpy", "scipy", "pydantic"} & set(loaded)


def test_all_routers_routes_survive_the_wire(server, client):
    net = random_network(7)
    for router in net["routers"]:
        del router["id"]
    expected = list(server.publish(net).routes(all_routers=True))
    assert client.routes(all_routers=True) == expected != []


def test_a_stream_says_when_its_algorithm_or_root_goes_and_goes_on(server, client):
    undefined, out = triangle(5), triangle(5)
    del undefined.setting("a")["definition"]
    out.setting("c")["dataplanes"] = ["ip"]
    server.publish(triangle(5))
    updates = client.watch_tree(128, "c")
    first = next(updates).value
    for net, state, reason in [
        (undefined, State.NO_ALGORITHM, "advertises a definition"),
        (out, State.NO_ROUTER, "c takes no part"),
        (Net("a", ["soft"]), State.NO_ROUTER, 'unknown router "c"'),
        (None, State.NOT_SYNCED, "no complete link-state database"),
    ]:
        server.publish(net)
        update = next(updates)
        assert (update.value, update.state) == (None, state)
        assert reason in update.reason
        server.publish(triangle(5))
        assert next(updates).value == first


def test_both_clients_reconnect_and_end_when_closed(server, client):
    async def follow():
        async_client = AsyncClient(server.address)
        server.publish(triangle(5))
        blocking, waiting = client.watch_tree(128, "a"), async_client.watch_tree(128, "a")
        assert next(blocking).value == (await anext(waiting)).value
        server.stop()
        assert next(blocking).state == (await anext(waiting)).state == State.DISCONNECTED
        expected = server.publish(triangle(50)).tree(128, "a")
        server.start()
        assert next(blocking).value == (await anext(waiting)).value == expected
        client.close()
        await async_client.close()
        assert (next(blocking, None), await anext(waiting, None)) == (None, None)

    asyncio.run(follow())


def test_an_outage_does_not_hide_the_last_word_from_the_network():
    mailbox = Mailbox(lambda: None)
    for state in (State.AVAILABLE, State.NO_ROUTER, State.NOT_SYNCED, State.DISCONNECTED):
        mailbox.put(Update(None, state, None, 0))
    assert [update.state for update in mailbox.take()] == [State.NO_ROUTER, State.DISCONNECTED]


def test_errors_arrive_as_their_own_types(server, client):
    with pytest.raises(UnavailableError, match="no complete link-state database"):
        client.routes()
    net = Net("a b c", ["soft"]).chain("a b c")
    net.setting("b")["dataplanes"] = []
    server.publish(net)
    with pytest.raises(NotParticipatingError):
        client.tree(128, "b")
    with pytest.raises(NoPathError):
        client.path(128, "c")
    with pytest.raises(BadRequestError):
        next(client.watch_tree(128, ""))


@contextmanager
def lines_of(*command):
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as process:
        try:
            yield map(json.loads, process.stdout)
        finally:
            process.kill()


def test_watch_prints_the_tree_at_once_and_after_every_change(server, cli):
    arguments = ("--algorithm", "128", "--api", server.address, "--json", "--root")
    server.publish(triangle(5))
    with lines_of(sys.executable, "-m", "frr_flexalgo", "watch", *arguments, "a") as lines:
        assert next(lines) == {
            "algorithm": 128,
            "root": "a",
            "nodes": [
                {"router": "a", "parent": None, "cost": 0},
                {"router": "c", "parent": "a", "cost": 5},
                {"router": "b", "parent": "a", "cost": 10},
            ],
        }
        server.publish(Net("a"))
        assert next(lines)["state"] == "no_router"
        for command in ("tree", "watch"):
            refused = cli(command, *arguments, "a")
            assert (refused.returncode, "a takes no part" in refused.stderr) == (2, True)
        server.publish(triangle(50))
        assert next(lines) == json.loads(cli("tree", *arguments, "a").stdout)
    path = json.loads(cli("path", *arguments[:-1], "--to", "c").stdout)
    assert (path["cost"], path["delay_us"], [h["router"] for h in path["hops"]]) == (
        20,
        8,
        ["a", "b", "c"],
    )


@pytest.mark.install
def test_a_node_client_follows_a_tree_with_only_the_proto_file(server, tmp_path):
    for directory in ("proto", "examples/node"):
        shutil.copytree(ROOT / directory, tmp_path / directory)
    subprocess.run(
        ["npm", "install", "--no-audit", "--no-fund"], cwd=tmp_path / "examples/node", check=True
    )
    server.publish(triangle(5))
    with lines_of(
        "node", tmp_path / "examples/node/watch-tree.js", server.address, "128", "a"
    ) as lines:
        assert next(lines) == {"a": None, "b": "a", "c": "a"}
        server.publish(triangle(50))
        assert next(lines) == {"a": None, "b": "a", "c": "b"}


def test_a_snapshot_leaves_out_the_fields_that_the_client_does_not_know(server):
    topology = server.publish(triangle(5)).analysis.source
    with grpc.insecure_channel(server.address) as channel:
        parts = FlexAlgoStub(channel).GetSnapshot(pb.SnapshotRequest(known_fields={"Topology": 1}))
        older = snapshot.decode(b"".join(part.data for part in parts))
    assert (older.areas, older.local, topology.local) == (topology.areas, None, 1)
