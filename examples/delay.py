"""The command `delay` of the tutorial's lab, which sets a link's delay in both directions."""

import json
import re
import sys
from pathlib import Path

from lab.wires import give_order

USAGE = "usage: delay a|b|c a|b|c MILLISECONDS, for two routers and less than 1000 ms"


def main(wires_file: str, *words: str) -> None:
    wires = json.loads(Path(wires_file).read_text())
    asked = re.fullmatch(r"(\w) (\w) (\d{1,3}(?:\.\d+)?)", " ".join(words))
    if not asked or f"{asked[1]}:to-{asked[2]}" not in wires["devices"]:
        sys.exit(USAGE)
    near, far = wires["devices"][f"{asked[1]}:to-{asked[2]}"]
    for devices in ((near, far), (far, near)):
        give_order(wires["address"], devices, delay_us=round(1000 * float(asked[3])))


if __name__ == "__main__":
    main(*sys.argv[1:])
