"""For each kind of query, the function that turns a request into a call of `Queries`.

Each function checks its request at once, so that a bad one is refused even while the sidecar has
no database. The query that it returns runs later, on a worker thread.
"""

from collections.abc import Callable, Iterable, Mapping
from typing import Any, TypeAlias, TypeVar

from frr_flexalgo.api import kinds
from frr_flexalgo.api.errors import NOT_SYNCED
from frr_flexalgo.api.messages import DATAPLANE_OF
from frr_flexalgo.api.v1 import flexalgo_pb2 as pb
from frr_flexalgo.compute.analysis import Analysis
from frr_flexalgo.compute.names import check_ends
from frr_flexalgo.compute.queries import Queries
from frr_flexalgo.model.results import (
    Algorithm,
    BadRequestError,
    Path,
    Route,
    TopologyRouter,
    Tree,
    UnavailableError,
    check_algorithm,
)
from frr_flexalgo.model.topology import Dataplane

T = TypeVar("T")

Query: TypeAlias = Callable[[Queries], T]
"""A checked request, which can be put to one analysis after another."""

Abandoned: TypeAlias = Callable[[], bool]
"""Tells a long computation that its caller has gone."""


def ask(query: Query[T], analysis: Analysis | None) -> T:
    """The query's answer. `analysis` is None while the sidecar has no complete database."""
    if analysis is None:
        raise UnavailableError(NOT_SYNCED)
    return query(Queries(analysis))


def _algorithms(request: pb.AlgorithmsRequest, _: Abandoned) -> Query[list[Algorithm]]:
    router = request.router if request.HasField("router") else None
    area = request.area if request.HasField("area") else None
    _check(None, router)
    return lambda queries: queries.algorithms(router=router, area=area)


def _routes(request: pb.RoutesRequest, abandoned: Abandoned) -> Query[Iterable[Route]]:
    dataplane = _dataplane(request.dataplane, Dataplane.IP)
    router = request.router if request.HasField("router") else None
    algorithm = request.algorithm if request.HasField("algorithm") else None
    protection = request.protection if request.HasField("protection") else None
    _check(algorithm, router)
    return lambda queries: queries.routes(
        router=router,
        all_routers=request.all_routers,
        algorithm=algorithm,
        dataplane=dataplane,
        protection=protection,
        abandoned=abandoned,
    )


def _topology(request: pb.TopologyRequest, _: Abandoned) -> Query[list[TopologyRouter]]:
    dataplane = _dataplane(request.dataplane, Dataplane.SOFT)
    area = request.area if request.HasField("area") else None
    _check(request.algorithm)
    return lambda queries: queries.topology(request.algorithm, dataplane=dataplane, area=area)


def _path(request: pb.PathRequest, _: Abandoned) -> Query[Path]:
    dataplane = _dataplane(request.dataplane, Dataplane.SOFT)
    source = request.source if request.HasField("source") else None
    area = request.area if request.HasField("area") else None
    _check(request.algorithm, source, request.destination)
    return lambda queries: queries.path(
        request.algorithm, request.destination, source=source, dataplane=dataplane, area=area
    )


def _tree(request: pb.TreeRequest, _: Abandoned) -> Query[Tree]:
    dataplane = _dataplane(request.dataplane, Dataplane.SOFT)
    router = request.router if request.HasField("router") else None
    area = request.area if request.HasField("area") else None
    _check(request.algorithm, request.root, router, *request.receivers)
    return lambda queries: queries.tree(
        request.algorithm,
        request.root,
        dataplane=dataplane,
        receivers=request.receivers,
        router=router,
        area=area,
    )


QUERY_FOR: Mapping[kinds.Kind[Any], Callable[[Any, Abandoned], Query[object]]] = {
    kinds.ALGORITHMS: _algorithms,
    kinds.ROUTES: _routes,
    kinds.TOPOLOGY: _topology,
    kinds.PATH: _path,
    kinds.TREE: _tree,
}
"""The server offers a unary and a streaming RPC for each kind in this table."""


def _dataplane(number: pb.Dataplane, default: Dataplane) -> Dataplane:
    if number == pb.DATAPLANE_UNSPECIFIED:
        return default
    if number not in DATAPLANE_OF:
        raise BadRequestError(f"unknown dataplane {number}")
    return DATAPLANE_OF[number]


def _check(algorithm: int | None, *routers: str | None) -> None:
    """Refuse an algorithm out of range, and an empty router or address. None means not given."""
    if algorithm is not None:
        check_algorithm(algorithm)
    check_ends(*(router for router in routers if router is not None))
