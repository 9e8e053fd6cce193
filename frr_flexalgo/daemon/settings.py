"""The settings in force: the file's, with what FRR's own configuration adds."""

import asyncio
import socket
from collections.abc import Callable, Iterator
from dataclasses import replace
from operator import attrgetter
from pathlib import Path

from frr_flexalgo.config.document import FileError
from frr_flexalgo.daemon import settings_reader
from frr_flexalgo.daemon.report import logs
from frr_flexalgo.daemon.report.logs import log
from frr_flexalgo.host.lsp_mtu import HostLspMtu
from frr_flexalgo.host.northbound import Northbound
from frr_flexalgo.model.problems import Code, Problem
from frr_flexalgo.model.results import BadRequestError
from frr_flexalgo.model.settings import Settings

_FIXED = (
    *("igp.protocol", "igp.attach", "igp.companion_links", "igp.companion_id", "igp.hold_time_s"),
    *("igp.lsp_mtu", "igp.authentication", "igp.soft_dataplane_codepoint", "igp.alias_codepoint"),
    *("fib.backend", "fib.table", "fib.protocol", "fib.tunnel_port", "fib.zebra_socket"),
    *("fib.zebra_instance", "fib.cost_as_metric", "fib.steer_by_mark", "fib.mark_shift"),
    *("api", "northbound", "metrics", "multicast", "igp.tag_base"),
)
"""The settings that only a restart can change."""


class Configuration:
    """`on_change` is called whenever `settings` has been replaced."""

    def __init__(self, file: Settings, path: Path | None, on_change: Callable[[], None]) -> None:
        self.path = path
        self.northbound = Northbound(file.northbound, self._changed)
        self._host_lsp_mtu = HostLspMtu(self._changed)
        self._file = file
        self._on_change = on_change
        self._refusal: str | None = None
        self._reading = asyncio.Lock()
        self.settings = self._merged()

    async def maintain(self) -> None:
        """Follow the host's configuration, until cancelled."""
        jobs = [self.northbound.maintain()]
        if self._file.igp.protocol == "isis":
            jobs.append(self._host_lsp_mtu.maintain())
        await asyncio.gather(*jobs)

    def _merged(self) -> Settings:
        file = self._file
        igp = replace(
            file.igp,
            hostname=file.igp.hostname or socket.gethostname(),
            lsp_mtu=min(file.igp.lsp_mtu, self._host_lsp_mtu.value or file.igp.lsp_mtu),
        )
        return replace(file, igp=igp, advertised=self.northbound.merged(file.advertised))

    def _changed(self) -> None:
        self.settings = self._merged()
        self._on_change()

    def problems(self) -> Iterator[Problem]:
        if self._refusal:
            yield Problem(
                Code.RELOAD_REFUSED,
                str(self.path or ""),
                f"the changed file is refused, so the earlier settings stay: {self._refusal}",
            )
        yield from self.northbound.problems

    def log_warnings(self) -> None:
        for warning in self._file.warnings:
            log.warning("%s", warning)

    async def reload(self) -> None:
        """Apply the whole file, or raise BadRequestError and apply none of it."""
        async with self._reading:
            try:
                self._file, self._refusal = await asyncio.to_thread(self._read), None
            except (FileError, BadRequestError) as error:
                self._refusal = str(error)
                raise BadRequestError(self._refusal) from None
        logs.configure(self._file.log_format)
        log.info("applied %s", self.path)
        self.log_warnings()
        self._changed()

    def _read(self) -> Settings:
        if self.path is None:
            raise BadRequestError("the sidecar was started without a file")
        settings = settings_reader.load_settings_apart(self.path)
        for attribute in _FIXED:
            if attrgetter(attribute)(settings) != attrgetter(attribute)(self._file):
                name = "codepoints" if attribute.endswith(("codepoint", "tag_base")) else attribute
                raise BadRequestError(f"{self.path}: {name}: only a restart can change this")
        return settings
