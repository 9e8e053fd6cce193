"""Names that are short enough for a map, and still tell the routers apart."""

from collections import Counter
from collections.abc import Sequence
from itertools import takewhile

from frr_flexalgo.model.text import printable

_LONGEST = 24


def _shared_start(names: Sequence[str]) -> str:
    columns = takewhile(lambda letters: len(set(letters)) == 1, zip(*names, strict=False))
    return "".join(letters[0] for letters in columns)


def short_names(names: Sequence[str]) -> list[str]:
    """The names without a domain or a long start that all share, and cut in the middle if long.

    Names that would become the same text stay whole.
    """
    whole = [printable(name) for name in names]
    short = whole
    if len(whole) > 1 and max(map(len, whole)) > _LONGEST // 2:
        domain = _shared_start([name[::-1] for name in whole])[::-1].partition(".")[2]
        if any(letter.isalpha() for letter in domain):
            short = [name.removesuffix(f".{domain}") or name for name in whole]
    if len(short) > 1 and max(map(len, short)) > _LONGEST // 2:
        shared = _shared_start(short)
        if (cut := max(map(shared.rfind, "-._")) + 1) > _LONGEST // 4:
            short = [f"…{name[cut:]}" for name in short]
    short = [
        f"{name[: _LONGEST // 2]}…{name[-_LONGEST // 2 + 1 :]}" if len(name) > _LONGEST else name
        for name in short
    ]
    counts = Counter([*short, *(name for name, s in zip(whole, short, strict=True) if name != s)])
    return [s if counts[s] == 1 else name for name, s in zip(whole, short, strict=True)]
