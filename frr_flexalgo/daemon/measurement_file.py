"""The advertised measurements in a file, so that a restarted sidecar advertises the same."""

import asyncio
import json
from contextlib import suppress

from frr_flexalgo.daemon.state_files import state_path
from frr_flexalgo.model.measurement import Measurement, Measurements
from frr_flexalgo.model.problems import Code, Problem
from frr_flexalgo.model.settings import Settings
from frr_flexalgo.model.topology import MAX_LINK_METRIC

_RETRY_S = 2.0


class MeasurementFile:
    """A JSON list with an object for each link. It need not outlast a reboot."""

    def __init__(self, settings: Settings) -> None:
        self.path = state_path(settings, f"measurements-{settings.igp.protocol}")
        self.problem: Problem | None = None
        self._wanted: Measurements = {}
        self._is_new = asyncio.Event()

    def read(self) -> Measurements:
        """The values in the file. A file that is missing or damaged has none."""
        with suppress(OSError, ValueError, TypeError, KeyError, RecursionError):
            found = {
                (entry["interface"], entry["neighbor"]): Measurement(
                    *(entry[field] for field in Measurement._fields)
                )
                for entry in json.loads(self.path.read_bytes())
            }
            numbers = (number for value in found.values() for number in value)
            if all(isinstance(n, int) and 0 <= n <= MAX_LINK_METRIC for n in numbers):
                return found
        return {}

    def keep(self, measurements: Measurements) -> None:
        """Have `maintain` write these values."""
        self._wanted = measurements
        self._is_new.set()

    async def maintain(self) -> None:
        """Write off the event loop, and again after a failure, until cancelled."""
        while True:
            with suppress(TimeoutError):
                await asyncio.wait_for(self._is_new.wait(), _RETRY_S if self.problem else None)
            self._is_new.clear()
            await asyncio.to_thread(self.write, self._wanted)

    def write(self, measurements: Measurements) -> None:
        """Replace the file in one step. With no values, remove it."""
        entries = [
            {"interface": interface, "neighbor": neighbor, **value._asdict()}
            for (interface, neighbor), value in measurements.items()
        ]
        draft = self.path.with_name(f"{self.path.name}.new")
        try:
            if entries:
                self.path.parent.mkdir(parents=True, exist_ok=True)
                draft.write_text(json.dumps(entries))
                draft.replace(self.path)
        except OSError as error:
            text = f"cannot write {self.path}: {error.strerror}; so a restart will move routes"
            self.problem = Problem(Code.JOURNAL, str(self.path), text)
        else:
            self.problem = None
        for unwanted in [draft] if entries else [draft, self.path]:
            with suppress(OSError):
                unwanted.unlink()
