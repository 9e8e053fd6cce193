"""Jobs that run inside one version of the package: `python -m tests.releases.probe DIRECTORY JOB`.

`interfaces.py` lists what the version offers, `commands.py` runs command lines, `files.py` loads
and writes files, and `clients.py` calls a running sidecar. They must work with every release, so
they import only public names and reach the rest through `internals.py`.
"""

import json
import runpy
import sys
from importlib import import_module
from pathlib import Path

import frr_flexalgo

directory, job, *arguments = sys.argv[1:]
if Path(frr_flexalgo.__file__).parents[1] != Path(directory):
    sys.exit(f"the package was imported from {frr_flexalgo.__file__}, not from {directory}")

if job == "main":
    sys.argv[1:] = arguments
    runpy.run_module("frr_flexalgo", run_name="__main__")
else:
    module, function = job.split(".")
    run = getattr(import_module(f"{__package__}.{module}"), function)
    print(json.dumps(run(*(arguments or json.load(sys.stdin)))))
