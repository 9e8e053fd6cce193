"""The work of the `run` command. It needs no Typer, so the sidecar need not keep that in memory."""

import signal
from pathlib import Path

from frr_flexalgo.cli.failure import FAILED, fail, reported
from frr_flexalgo.daemon import settings_reader


def run_sidecar(config: Path) -> None:
    with reported():
        settings = settings_reader.load_settings_apart(config)

    from frr_flexalgo.daemon.imports import defer_unused_imports

    defer_unused_imports()

    from frr_flexalgo.daemon import main

    # `cli.main` lets SIGPIPE end a query whose output is closed. The daemon must survive it.
    signal.signal(signal.SIGPIPE, signal.SIG_IGN)
    try:
        main.run(settings, config.absolute())
    except main.StartError as error:
        fail(str(error), FAILED)
