"""The service as a stock gRPC client sees it."""

import socket
import subprocess
import threading
from dataclasses import replace

import grpc
import pytest
from grpc_health.v1 import health_pb2, health_pb2_grpc
from grpc_reflection.v1alpha.proto_reflection_descriptor_database import (
    ProtoReflectionDescriptorDatabase,
)

from frr_flexalgo.api import Client, Tls, UnavailableError, snapshot
from frr_flexalgo.api.server.listener import ListenError
from frr_flexalgo.api.v1 import flexalgo_pb2 as pb
from frr_flexalgo.api.v1.flexalgo_pb2_grpc import FlexAlgoStub
from frr_flexalgo.compute.analysis import Analysis
from frr_flexalgo.compute.queries import Queries
from frr_flexalgo.config.document import MistakeError
from frr_flexalgo.history.writer import Moment
from frr_flexalgo.model.events import LinkKey, LinkSample
from frr_flexalgo.model.topology import Area, Link, Router, Topology
from lab.namespace import wait_for
from tests.history.test_file import START, write
from tests.networks import Net

Code = grpc.StatusCode
TREE = pb.TreeRequest(algorithm=128, root="a")


def chain(last_metric=10):
    net = Net("a b c", ["ip", "soft"]).link("a", "b", delay_us=3)
    return net.link("b", "c", metric=last_metric).prefix_everywhere()


def star(leaves, name="leaf-{}"):
    links = [{"to": "a", "metric": 10}]
    algorithms = [{"id": 128, "dataplanes": ["ip", "soft"]}]
    names = [name.format(number) for number in range(leaves)]
    net = Net("a", ["ip", "soft"])
    net.router("a")["links"] = [{"to": leaf, "interface": "x", "metric": 10} for leaf in names]
    net["routers"] += [{"name": leaf, "links": links, "algorithms": algorithms} for leaf in names]
    return net


def with_metric_from_the_centre(topology, metric):
    """A changed star, much sooner than by reading its file again."""
    (area,) = topology.areas
    centre = area.routers[topology.local]
    centre = replace(centre, links=tuple(replace(link, metric=metric) for link in centre.links))
    return replace(topology, areas=(replace(area, routers={**area.routers, centre.id: centre}),))


@pytest.fixture
def channel(server):
    with grpc.insecure_channel(server.address) as channel:
        yield channel


@pytest.fixture
def stub(channel):
    return FlexAlgoStub(channel)


def test_a_stream_gives_a_snapshot_and_then_only_changes(server, stub):
    server.publish(chain())
    stream = stub.WatchTree(TREE)
    first = next(stream)
    assert (first.progress.snapshot, [node.router for node in first.changed]) == (
        True,
        ["a", "b", "c"],
    )
    server.publish(chain().prefix("c", "10.9.0.0/16"))
    server.publish(chain(last_metric=20))
    second = next(stream)
    assert (second.progress.snapshot, [(n.router, n.cost) for n in second.changed]) == (
        False,
        [("c", 30)],
    )
    assert second.progress.generation == first.progress.generation + 2
    server.publish(Net("a b", ["soft"]).link("a", "b", delay_us=3))
    third = next(stream)
    assert (list(third.changed), list(third.removed)) == ([], ["c"])


@pytest.mark.parametrize(
    ("call", "sent", "code", "cause"),
    [
        ("GetTree", pb.TreeRequest(root="a"), Code.INVALID_ARGUMENT, "from 128 to 255"),
        ("WatchTree", pb.TreeRequest(algorithm=256, root="a"), Code.INVALID_ARGUMENT, "from 128"),
        ("WatchTree", pb.TreeRequest(algorithm=128), Code.INVALID_ARGUMENT, "missing or empty"),
        (
            "GetTree",
            pb.TreeRequest(algorithm=128, root="a", dataplane=9),
            Code.INVALID_ARGUMENT,
            "dataplane 9",
        ),
        (
            "GetTree",
            pb.TreeRequest(algorithm=128, root="a", receivers=["b"] * 10_001),
            Code.INVALID_ARGUMENT,
            "10,000",
        ),
        ("WatchRoutes", pb.RoutesRequest(all_routers=True), Code.INVALID_ARGUMENT, "one router"),
        (
            "GetTree",
            pb.TreeRequest(algorithm=128, root="z" * 99_999),
            Code.NOT_FOUND,
            "unknown router",
        ),
        ("ListAlgorithms", pb.AlgorithmsRequest(area="x"), Code.NOT_FOUND, 'area "x"'),
        ("GetTopology", pb.TopologyRequest(algorithm=200), Code.FAILED_PRECONDITION, "definition"),
        ("ListRoutes", pb.RoutesRequest(page_token="x"), Code.ABORTED, "page token"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_bad_request_gets_its_status_code_and_a_cause(server, stub, call, sent, code, cause):
    server.publish(chain())
    with pytest.raises(grpc.RpcError) as error:
        next(iter(getattr(stub, call)(sent, timeout=30)))
    assert error.value.code() == code
    assert cause in error.value.details()


def test_bytes_that_are_no_request_are_an_invalid_argument(channel):
    with pytest.raises(grpc.RpcError) as error:
        channel.unary_unary("/frr_flexalgo.v1.FlexAlgo/GetTree")(b"\xff\xff")
    assert error.value.code() == Code.INVALID_ARGUMENT


def test_10000_routers_with_the_longest_names_fit_a_default_client(server, stub, client):
    analysis = server.publish(star(9999, name="{:0255}"))
    stream, messages = stub.WatchTree(TREE), []
    while not messages or messages[-1].progress.more:
        messages.append(next(stream))
    assert sum(len(message.changed) for message in messages) == 10_000
    assert len(messages) > 1
    assert (
        client.tree(128, "a") == next(client.watch_tree(128, "a")).value == analysis.tree(128, "a")
    )
    assert client.topology(128) == analysis.topology(128)


def test_a_stuck_consumer_delays_nobody_and_skips_what_it_missed(server, client):
    topology = server.publish(star(2000, name="{:0200}")).analysis.source
    with grpc.insecure_channel(server.address, [("grpc.use_local_subchannel_pool", 1)]) as channel:
        stuck, prompt = FlexAlgoStub(channel).WatchTree(TREE), client.watch_tree(128, "a")
        next(stuck), next(prompt)
        for metric in range(11, 51):
            server.publish_topology(with_metric_from_the_centre(topology, metric))
            assert next(prompt).value.nodes[-1].cost == metric
        generations = set()
        while (message := next(stuck)).changed[-1].cost != 50:
            generations.add(message.progress.generation)
        assert len(generations) < 20


def test_a_call_that_was_given_up_stops_computing(server, stub, monkeypatch):
    """The first router's routes are held back until the server has seen the cancellation."""
    started, roots = threading.Event(), []
    routes, routes_of = Queries.routes, Analysis.routes_of

    def held_back(queries, *, abandoned, **arguments):
        def first_root_waits(analysis, root, *more):
            roots.append(root)
            started.set()
            wait_for(abandoned, "the server to give the call up")
            return routes_of(analysis, root, *more)

        with monkeypatch.context() as patch:
            patch.setattr(Analysis, "routes_of", first_root_waits)
            return list(routes(queries, abandoned=abandoned, **arguments))

    server.publish(chain())
    with monkeypatch.context() as patch:
        patch.setattr(Queries, "routes", held_back)
        call = stub.ListRoutes.future(pb.RoutesRequest(all_routers=True))
        assert started.wait(60)
        call.cancel()
    # One worker answers these calls, so the second answer shows that the first has ended.
    assert len(stub.ListRoutes(pb.RoutesRequest(all_routers=True)).entries) == 12
    assert len(roots) == 1


def test_streams_beyond_the_limit_are_refused_until_one_ends(server, stub, monkeypatch):
    def opens(root):
        stream = stub.WatchTree(pb.TreeRequest(algorithm=128, root=root))
        try:
            next(stream)
        except grpc.RpcError as error:
            assert error.code() == Code.RESOURCE_EXHAUSTED  # noqa: PT017
            return None
        return stream

    monkeypatch.setattr("frr_flexalgo.api.server.streams.MAX_STREAMS", 3)
    monkeypatch.setattr("frr_flexalgo.api.server.streams.MAX_FEEDS", 2)
    server.publish(chain())
    streams = [opens(root) for root in "abcaa"]
    assert [stream is not None for stream in streams] == [True, True, False, True, False]
    streams[1].cancel()
    wait_for(lambda: opens("c"), "room for a stream")


def test_health_follows_the_database_and_reflection_describes_the_service(server, channel):
    def health(service):
        request = health_pb2.HealthCheckRequest(service=service)
        status = health_pb2_grpc.HealthStub(channel).Check(request).status
        return health_pb2.HealthCheckResponse.ServingStatus.Name(status)

    service = "frr_flexalgo.v1.FlexAlgo"
    assert (health(""), health(service)) == ("SERVING", "NOT_SERVING")
    server.publish(chain())
    wait_for(lambda: health(service) == "SERVING", "health")
    reflection = ProtoReflectionDescriptorDatabase(channel)
    assert {service, "grpc.health.v1.Health"} <= set(reflection.get_services())
    assert len(reflection.FindFileContainingSymbol(service).service[0].method) == 18


@pytest.fixture
def tcp(unstarted):
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        unstarted.address = f"127.0.0.1:{probe.getsockname()[1]}"
    unstarted.publish(chain())
    return unstarted


@pytest.fixture
def pems(tmp_path):
    """Self-signed pairs, so each certificate is its own authority."""
    pairs = {
        name: (f"{tmp_path}/{name}.pem", f"{tmp_path}/{name}.key")
        for name in ("server", "client", "other")
    }
    for name, (certificate, key) in pairs.items():
        command = (
            f"openssl req -x509 -nodes -newkey ec -pkeyopt ec_paramgen_curve:P-256 -subj /CN={name}"
        )
        more = ["-addext", "subjectAltName=IP:127.0.0.1", "-out", certificate, "-keyout", key]
        subprocess.run([*command.split(), *more], check=True, capture_output=True)
    return pairs


def test_with_a_client_authority_only_its_certificates_get_in(tcp, pems, cli):
    (ca, key), (certificate, client_key) = pems["server"], pems["client"]
    tcp.start(tls={"certificate": ca, "key": key, "client_ca": certificate})
    options = ("--tls-ca", ca, "--tls-certificate", certificate, "--tls-key", client_key)
    assert "10.128.0.3/32" in cli("routes", "--api", tcp.address, *options).stdout
    for tls in (None, Tls(ca), Tls(ca, *pems["other"]), Tls(pems["other"][0], *pems["client"])):
        with Client(tcp.address, tls=tls) as client, pytest.raises(UnavailableError):
            client.routes()


def test_tls_works_without_client_certificates_and_a_wrong_key_is_explained(tcp, pems):
    certificate, key = pems["server"]
    with pytest.raises(ListenError, match="KEY_VALUES_MISMATCH"):
        tcp.start(tls={"certificate": certificate, "key": pems["other"][1]})
    tcp.start(tls={"certificate": certificate, "key": key})
    with Client(tcp.address, tls=Tls(certificate)) as client:
        assert len(client.routes()) == 4


def test_plain_tcp_is_for_loopback_unless_declared_insecure(tcp):
    with pytest.raises(MistakeError, match=r"set api\.tls, or api\.insecure = true"):
        tcp.start(listen="0.0.0.0:50051")
    tcp.start()
    with Client(tcp.address) as client:
        assert client.tree(128, "a").root == "a"


@pytest.mark.parametrize("far", [2, -1, -(2**64)])
def test_a_links_history_is_found_whatever_the_id_of_its_far_end(unstarted, tmp_path, far):
    area = Area("0.0.0.0", {1: Router(1, "0.0.0.1", links=(Link(far, 7),))})
    write(tmp_path / "history", Moment(START, [], Topology((area,))))
    unstarted.history = lambda: tmp_path / "history"
    unstarted.start()
    found = snapshot.link_history(unstarted.address, None, LinkKey(area.name, 1, far))
    assert found == [LinkSample(START, 7)]
