"""The commands that the manual shows, each with its output.

In a `console` block, the prompt says where a command runs: `$` in a checkout with no router, `lab#`
in the tutorial's shell, and `a#` on that router of the tutorial's lab. `test_manual.py` runs the
first kind, and `live/test_tutorial.py` the others.
"""

import re
from pathlib import Path
from typing import NamedTuple

ROOT = Path(__file__).parent.parent
PAGES = sorted([*ROOT.glob("*.md"), *ROOT.glob("docs/*.md"), *ROOT.glob("benchmarks/*.md")])
OFFLINE = "$"


class Example(NamedTuple):
    prompt: str
    command: str
    output: str


def examples_in_block(block: str) -> list[Example]:
    before, *parts = re.split(r"^(\$|\w+#) (.*)\n", block, flags=re.MULTILINE)
    assert not before, f"output without a command: {before}"
    return [Example(*parts[start : start + 3]) for start in range(0, len(parts), 3)]


def examples_in(page: Path) -> list[Example]:
    blocks = re.findall(r"```console\n(.*?)```", page.read_text(), re.DOTALL)
    return [example for block in blocks for example in examples_in_block(block)]
