"""Hints for a mistyped key or keyword that never suggest another meaning."""

import re
from collections.abc import Iterable
from difflib import get_close_matches

from frr_flexalgo.model.text import did_you_mean


def keyword_hint(typed: str, known: Iterable[str]) -> str:
    """As `did_you_mean`, among the keywords that have every word of the typed one.

    So `delay_ms` does not lead to `delay_us`, nor `secure` to `insecure`.
    """
    meant = _words(typed[:300])
    if meant[1:2] == ["any"] and _is_among(meant[0], ["exclude"]):
        del meant[1]  # Other routers say exclude-any for what is `exclude` here.

    def fits(words: list[str]) -> bool:
        return "".join(meant) == "".join(words) or all(_is_among(word, words) for word in meant)

    return did_you_mean(typed, (keyword for keyword in known if fits(_words(keyword))))


def _words(key: str) -> list[str]:
    return [word.lower() for word in re.findall(r"[A-Z]?[a-z0-9]+|[A-Z0-9]+", key)]


def _is_among(word: str, words: Iterable[str]) -> bool:
    """Whether a word is one of these, shortened or misspelt after its first letter."""
    alike = [other for other in words if other[0] == word[0]]
    shortened = any(other.startswith(word) for other in alike)
    return shortened or bool(get_close_matches(word, alike, 1, 0.7))
