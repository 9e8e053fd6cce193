"""Where a query gets its network: the running sidecar or a file."""

from __future__ import annotations

import inspect
import os
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager
from dataclasses import dataclass
from functools import partial, wraps
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, TypeVar, get_type_hints

import typer

from frr_flexalgo.cli.failure import fail, reported, warn
from frr_flexalgo.cli.times import unix_time
from frr_flexalgo.model.endpoint import Endpoint
from frr_flexalgo.model.results import UnavailableError
from frr_flexalgo.model.settings import DEFAULT_API

if TYPE_CHECKING:
    from frr_flexalgo.api import Client, Tls
    from frr_flexalgo.compute.queries import Queries
    from frr_flexalgo.insight.network import Network
    from frr_flexalgo.model.events import Event, LinkKey, LinkSample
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
        with self.new_client() as client, reported():
            yield client

    def new_client(self, timeout_s: float = 30.0) -> Client:
        """A client whose errors are left to the caller."""
        from frr_flexalgo.api import Client

        return self._connect(lambda address, tls: Client(address, tls=tls, timeout_s=timeout_s))

    def is_local(self) -> bool:
        """Whether the sidecar is on this machine."""
        return self._connect(lambda address, _: Endpoint.parse(address)).is_local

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
class Past(ApiOptions):
    """The command-line options that say where a sidecar's history is."""

    history: Annotated[Path | None, _file("Read this history, and ask no sidecar.")] = None

    def events(self, since: float, until: float) -> Iterator[Event]:
        """Raises QueryError."""
        from frr_flexalgo.history import reader

        if file := self._history_file():
            yield from reader.events(file, since, until)
        else:
            with self.new_client() as client:
                yield from client.history(since, until)

    def link_samples(self, link: LinkKey) -> list[LinkSample]:
        """Raises QueryError."""
        from frr_flexalgo.history import reader

        if file := self._history_file():
            return reader.link_samples(file, link)
        from frr_flexalgo.api import snapshot

        return self._connect(partial(snapshot.link_history, link=link))

    def topology_at(self, time: float) -> Topology:
        """Raises QueryError."""
        from frr_flexalgo.history import reader

        if file := self._history_file():
            return reader.topology_at(file, time)
        from frr_flexalgo.api import snapshot

        return self._connect(partial(snapshot.fetch, at=time))

    def _history_file(self) -> Path | None:
        """The file that is given, or else the one that a sidecar has left which does not answer."""
        from frr_flexalgo.history.location import left_by

        if self.history:
            return self.history
        with self.new_client() as client:
            try:
                client.status()
            except UnavailableError:
                if file := self._connect(lambda address, _: left_by(Endpoint.parse(address))):
                    return file
                raise
        return None


@dataclass(frozen=True)
class Source(Past):
    """The command-line options that choose a network: a running sidecar's, or one in a file."""

    topology: Annotated[Path | None, _file("Compute from this topology file instead.")] = None

    pcap: Annotated[Path | None, _file("Compute from the database in this capture instead.")] = None

    at: Annotated[
        str | None,
        typer.Option(metavar="TIME", help="Answer from the history: 2026-12-30T03:12, or 8h ago."),
    ] = None

    def __post_init__(self) -> None:
        if sum(given is not None for given in (self.api, self.topology, self.pcap)) > 1:
            fail("give only one of --api, --topology and --pcap")
        if self.offline and not (self.at is None and self.history is None):
            fail("a topology file or a capture has no history")

    @property
    def is_live(self) -> bool:
        """Whether the answer is about a running sidecar's network as it is now."""
        return not self.offline and self.at is None and self.history is None

    @property
    def offline(self) -> bool:
        return (self.topology or self.pcap) is not None

    def open(self) -> AbstractContextManager[Client | Queries]:
        """A client, or for a file `Queries`. Both answer the same queries with the same values."""
        return self.client() if self.is_live else self.queries()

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

            yield Network(self.load(), whole=self.topology is not None)

    def load(self) -> Topology:
        """Raises FileError or QueryError."""
        if self.topology is not None:
            from frr_flexalgo.config.topology_file import load_topology

            return load_topology(self.topology)
        if self.pcap is not None:
            from frr_flexalgo.capture.load import load_capture

            topology, warnings = load_capture(self.pcap)
            for warning in warnings:
                warn(f"{self.pcap}: {warning}")
            return topology
        if self.at is not None:
            return self.topology_at(unix_time("--at", self.at))
        if self.history:
            fail("--history needs --at TIME")

        from frr_flexalgo.api import snapshot

        return self._connect(snapshot.fetch)


def with_source(command: Callable[..., None]) -> Callable[..., None]:
    """Replace a command's first parameter, an `ApiOptions`, with that class's options.

    An option of the command's own takes the place of one with the same name.
    """
    first, *own = inspect.signature(command).parameters.values()
    shared = get_type_hints(first.annotation, include_extras=True)
    for parameter in own:
        shared.pop(parameter.name, None)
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
