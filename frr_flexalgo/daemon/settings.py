"""The settings in force: the file's, with what FRR's northbound interface adds."""

import asyncio
import socket
from collections.abc import Callable, Iterator
from dataclasses import replace
from operator import attrgetter
from pathlib import Path

from frr_flexalgo.config.document import FileError
from frr_flexalgo.config.settings_file import load_settings
from frr_flexalgo.daemon import logs
from frr_flexalgo.daemon.logs import log
from frr_flexalgo.host.northbound import Northbound
from frr_flexalgo.model.results import BadRequestError
from frr_flexalgo.model.settings import Settings

_FIXED = (
    *("igp.protocol", "igp.attach", "igp.companion_links", "igp.companion_id", "igp.hold_time_s"),
    *("igp.lsp_mtu", "igp.authentication", "igp.soft_dataplane_codepoint", "igp.alias_codepoint"),
    *("fib.backend", "fib.table", "fib.protocol", "fib.tunnel_port", "fib.zebra_socket"),
    *("api", "northbound", "metrics"),
)
"""The settings that only a restart can change."""


class Configuration:
    def __init__(self, settings: Settings, path: Path | None) -> None:
        self.path = path
        self.on_change: Callable[[Settings], None] = lambda _: None
        self.northbound = Northbound(settings.northbound, lambda: self.on_change(self.effective()))
        self._file = settings
        self._refusal: str | None = None
        self._reading = asyncio.Lock()

    def effective(self) -> Settings:
        file = self._file
        igp = replace(file.igp, hostname=file.igp.hostname or socket.gethostname())
        return replace(file, igp=igp, advertised=self.northbound.merged(file.advertised))

    def problems(self) -> Iterator[str]:
        if self._refusal:
            yield f"the changed file is refused, and the one before stays: {self._refusal}"
        yield from self.northbound.problems

    def log_warnings(self) -> None:
        for warning in self._file.warnings:
            log.warning("%s", warning)

    async def reload(self) -> None:
        """All of the file is applied, or none of it."""
        async with self._reading:
            try:
                self._file, self._refusal = await asyncio.to_thread(self._read), None
            except (FileError, BadRequestError) as error:
                self._refusal = str(error)
                raise BadRequestError(self._refusal) from None
        logs.configure(self._file.log_format)
        log.info("applied %s", self.path)
        self.log_warnings()
        self.on_change(self.effective())

    def _read(self) -> Settings:
        if self.path is None:
            raise BadRequestError("the sidecar was started without a file")
        settings = load_settings(self.path)
        for attribute in _FIXED:
            if attrgetter(attribute)(settings) != attrgetter(attribute)(self._file):
                name = "codepoints" if attribute.endswith("codepoint") else attribute
                raise BadRequestError(f"{self.path}: {name}: only a restart can change this")
        return settings
