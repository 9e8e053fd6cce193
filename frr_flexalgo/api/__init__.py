"""The sidecar's client. The names exported here are the project's public Python interface."""

from frr_flexalgo.api.async_client import AsyncClient
from frr_flexalgo.api.calls import Tls
from frr_flexalgo.api.client import Client
from frr_flexalgo.api.updates import State, Update
from frr_flexalgo.model.prefix import Prefix
from frr_flexalgo.model.problems import Problem
from frr_flexalgo.model.results import (
    Algorithm,
    AreaStatus,
    BadRequestError,
    Membership,
    NextHop,
    NoAlgorithmError,
    NoPathError,
    NotFoundError,
    NotParticipatingError,
    Path,
    QueryError,
    Route,
    Status,
    TopologyLink,
    TopologyRouter,
    Tree,
    TreeNode,
    UnavailableError,
)
from frr_flexalgo.model.topology import Dataplane, Definition, Threshold

__all__ = [
    "Algorithm",
    "AreaStatus",
    "AsyncClient",
    "BadRequestError",
    "Client",
    "Dataplane",
    "Definition",
    "Membership",
    "NextHop",
    "NoAlgorithmError",
    "NoPathError",
    "NotFoundError",
    "NotParticipatingError",
    "Path",
    "Prefix",
    "Problem",
    "QueryError",
    "Route",
    "State",
    "Status",
    "Threshold",
    "Tls",
    "TopologyLink",
    "TopologyRouter",
    "Tree",
    "TreeNode",
    "UnavailableError",
    "Update",
]
