"""Where a query gets its network: the running sidecar or a file."""

from __future__ import annotations

import inspect
import os
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager
from dataclasses import dataclass
from functools import wraps
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, TypeVar

import typer

from frr_flexalgo.cli.failure import fail, reported, warn
from frr_flexalgo.model.settings import DEFAULT_API

if TYPE_CHECKING:
    from frr_flexalgo.api import Client, Tls
    from frr_flexalgo.compute.queries import Queries
    from frr_flexalgo.insight.network import Network
    from frr_flexalgo.model.topology import Topology

T = TypeVar("T")


def _file(text: str) -> Any:
    return typer.Option(metavar="FILE", readable=False, help=text)


@dataclass(frozen=True)
class ApiOptions:
    """The command-line options that say how to reach a running sidecar."""

    api: Annotated[
        str | None,
        typer.Option(
            metavar="ADDRESS",
            help=f"Ask the sidecar here. The default is $FRR_FLEXALGO_API or {DEFAULT_API}.",
        ),
    ] = None
    tls_ca: Annotated[Path | None, _file("Use TLS, and trust this CA certificate.")] = None
    tls_certificate: Annotated[Path | None, _file("The client certificate, for mutual TLS.")] = None
    tls_key: Annotated[Path | None, _file("The key of the client certificate.")] = None

    @contextmanager
    def client(self) -> Iterator[Client]:
        from frr_flexalgo.api import Client

        with self._connect(lambda address, tls: Client(address, tls=tls)) as client, reported():
            yield client

    def _connect(self, connect: Callable[[str, Tls | None], T]) -> T:
        """Call `connect` with the address and TLS files, and report a mistake in either."""
        from frr_flexalgo.api import Tls

        address = os.environ.get("FRR_FLEXALGO_API", DEFAULT_API) if self.api is None else self.api
        files = (self.tls_ca, self.tls_certificate, self.tls_key)
        try:
            return connect(address, Tls(*files) if any(files) else None)
        except ValueError as error:
            fail(f"--api: {error}")
        except OSError as error:
            fail(f"{error.filename}: cannot read the file: {error.strerror}")


@dataclass(frozen=True)
class Source(ApiOptions):
    """The command-line options that choose a network: a running sidecar's, or one in a file."""

    topology: Annotated[Path | None, _file("Compute from this topology file instead.")] = None

    pcap: Annotated[Path | None, _file("Compute from the database in this capture instead.")] = None

    def __post_init__(self) -> None:
        if sum(given is not None for given in (self.api, self.topology, self.pcap)) > 1:
            fail("give only one of --api, --topology and --pcap")

    @property
    def offline(self) -> bool:
        return (self.topology or self.pcap) is not None

    def open(self) -> AbstractContextManager[Client | Queries]:
        """A client, or for a file `Queries`. Both answer the same queries with the same values."""
        return self.queries() if self.offline else self.client()

    @contextmanager
    def queries(self) -> Iterator[Queries]:
        with self.network() as network:
            from frr_flexalgo.compute.queries import Queries

            yield Queries(network.analysis)

    @contextmanager
    def network(self) -> Iterator[Network]:
        """The whole network, to compute on in this process. A sidecar sends it as a snapshot."""
        with reported(self.topology or self.pcap):
            # This comes first, since numpy aborts if a large file has left it too little memory.
            from frr_flexalgo.insight.network import Network

            yield Network(self._load(), whole=self.topology is not None)

    def _load(self) -> Topology:
        if self.topology is not None:
            from frr_flexalgo.config.topology_file import load_topology

            return load_topology(self.topology)
        if self.pcap is not None:
            from frr_flexalgo.capture.load import load_capture

            topology, warnings = load_capture(self.pcap)
            for warning in warnings:
                warn(f"{self.pcap}: {warning}")
            return topology

        from frr_flexalgo.api import snapshot

        return self._connect(snapshot.fetch)


def with_source(command: Callable[..., None]) -> Callable[..., None]:
    """Replace a command's first parameter, `ApiOptions` or `Source`, with that class's options."""
    first, *own = inspect.signature(command).parameters.values()
    shared = inspect.get_annotations(ApiOptions, eval_str=True)
    shared |= inspect.get_annotations(first.annotation, eval_str=True)
    keyword = inspect.Parameter.KEYWORD_ONLY
    parameters = own + [
        inspect.Parameter(name, keyword, default=None, annotation=hint)
        for name, hint in shared.items()
    ]

    @wraps(command)
    def wrapper(**options: Any) -> None:
        command(first.annotation(**{name: options.pop(name) for name in shared}), **options)

    wrapper.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
    wrapper.__annotations__ = {parameter.name: parameter.annotation for parameter in parameters}
    return wrapper
