"""Wording shared by every message that repeats a user's or a router's text."""

from bisect import bisect
from collections.abc import Iterable, Sequence
from difflib import SequenceMatcher, get_close_matches


def printable(text: str) -> str:
    """Spell out control characters, so that the text cannot steer a terminal or forge a line."""
    if text.isprintable():
        return text
    return "".join(c if c.isprintable() else c.encode("unicode_escape").decode() for c in text)


def did_you_mean(word: str, known: Iterable[str]) -> str:
    """A parenthesis with the nearest known word, or a few that are equally near; else nothing."""
    by_folded = {candidate.casefold(): candidate for candidate in known}
    # Comparing is slow, so of very many words only those that sort near this one are tried.
    ordered, folded = sorted(by_folded), word.casefold()[:300]
    at = bisect(ordered, folded)
    close = get_close_matches(folded, ordered[max(0, at - 150) : at + 150], n=4, cutoff=0.5)
    likeness = [SequenceMatcher(None, candidate, folded).ratio() for candidate in close]
    nearest = sorted(close[: likeness.count(max(likeness, default=0))])
    if not 1 <= len(nearest) <= 3:
        return ""
    choices = " or ".join(f'"{by_folded[candidate]}"' for candidate in nearest)
    return f" (did you mean {choices}?)"


def toml_string(text: str) -> str:
    escaped = (c if c.isprintable() and c not in '"\\' else f"\\U{ord(c):08x}" for c in text)
    return f'"{"".join(escaped)}"'


def milliseconds(delay_us: float) -> str:
    """A delay in milliseconds, without the unit, and with the digits that a short one needs."""
    return f"{delay_us / 1000:.1f}" if delay_us >= 1000 else f"{delay_us / 1000:.3g}"


def some_of(values: Sequence[object], most: int = 12) -> str:
    more = f" and {len(values) - most} more" if len(values) > most else ""
    return ", ".join(map(str, values[:most])) + more
