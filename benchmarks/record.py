"""Runs the benchmarks of the tree in `PYTHONPATH`, and writes their figures to a file as JSON.

`against` starts this file by its path, with the output's name and then the benchmarks' options. The
printed table is too rounded to compare, so this takes the figures as `report.table` is given them.
It may use only what the benchmarks of every release have.
"""

import json
import sys
from collections.abc import Sequence
from pathlib import Path

from benchmarks import report
from benchmarks.__main__ import main

if __name__ == "__main__":
    output = Path(sys.argv.pop(1))

    def write(figures: Sequence[report.Figure]) -> str:
        output.write_text(json.dumps([(f.what, f.size, f.unit, f.ours) for f in figures]))
        return ""

    report.table = write
    main()
