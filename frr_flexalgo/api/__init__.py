"""The sidecar's clients. The names exported here are the project's public Python interface.

`client` and `async_client` have the same methods. A query names one of the `kinds`. `calls` builds
its request and joins the pages of the response, `messages` turns those into `model` values, and
`errors` turns a failure into a `QueryError`. For a `watch_` method, `updates` applies each message
of the stream to the answer so far. `snapshot` carries the whole topology to the commands.

`v1` is generated from `proto/`, and `server` is the other end. Only `server` imports `compute`, so
a client loads no numpy, scipy or pydantic.
"""

from frr_flexalgo.api.async_client import AsyncClient
from frr_flexalgo.api.calls import Tls
from frr_flexalgo.api.client import Client
from frr_flexalgo.api.updates import State, Update
from frr_flexalgo.model.events import Event
from frr_flexalgo.model.prefix import Prefix
from frr_flexalgo.model.problems import Problem
from frr_flexalgo.model.results import (
    Algorithm,
    AreaStatus,
    BadRequestError,
    ClassCount,
    LocalLink,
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
    "ClassCount",
    "Client",
    "Dataplane",
    "Definition",
    "Event",
    "LocalLink",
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
