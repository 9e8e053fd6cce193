"""The `frr-flexalgo` command.

`app` lists the commands. `init`, `snippet` and `doctor` prepare a router, and `service` and `run`
run its sidecar. `queries`, `trees`, `explain`, `what_if`, `export` and `draw` ask about a
network, and `explain_dscp` follows one packet of a class. `trace` sends real ones, and `decode`
prints a capture's packets.

A query gets its network from `sources`: the running sidecar, a topology file or a capture. `render`
prints the answer, and `failure` turns an error into one line and an exit status.

A command imports grpc, numpy, scipy and pydantic inside its function, so that `--help` and the
other commands start quickly.
"""

import os
import signal
import sys
from pathlib import Path

from frr_flexalgo.cli.run import run_sidecar
from frr_flexalgo.model.settings import DEFAULT_CONFIG


def main() -> None:
    # numpy would start a BLAS thread for each core, and SPF uses none of them.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    # gRPC would add its own log lines to the one line that reports an error.
    os.environ.setdefault("GRPC_VERBOSITY", "NONE")
    signal.signal(signal.SIGPIPE, signal.SIG_DFL)
    if sys.argv[1:2] == ["run"]:  # SIGHUP asks for a reload, and waits until there can be one.
        signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGHUP])
        signal.signal(signal.SIGINT, signal.SIG_DFL)
    # Typer, which loads pydantic, and the other commands would take 14 MB of a sidecar's memory.
    match sys.argv[1:]:
        case ["run"]:
            run_sidecar(Path(DEFAULT_CONFIG))
        case ["run", "--config", path]:
            run_sidecar(Path(path))
        case ["run", option] if option.startswith("--config="):
            run_sidecar(Path(option.removeprefix("--config=")))
        case _:
            from frr_flexalgo.cli.app import app

            app(prog_name="frr-flexalgo")
