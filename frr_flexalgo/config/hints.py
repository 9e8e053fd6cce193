"""Hints for a mistyped key or keyword that never suggest another meaning."""

import re
from collections.abc import Iterable
from difflib import get_close_matches

from frr_flexalgo.model.text import did_you_mean

_DECISIVE = ("include", "exclude", "all", "min", "max", "reverse", "s", "ms", "us", "ns")
"""Words that decide what a key means, though another key may differ in only a letter or two."""


def keyword_hint(typed: str, known: Iterable[str]) -> str:
    """As `did_you_mean`, among the keywords that have every decisive word of the typed one.

    So `exclude_any` leads to `exclude` and not to `include_any`, and `delay_ms` not to `delay_us`.
    """
    meant = _decisive_words(typed[:300])
    return did_you_mean(typed, (word for word in known if meant <= _decisive_words(word)))


def _decisive_words(key: str) -> set[str]:
    """The decisive words in a key, misspelt ones too."""
    words = re.findall(r"[A-Z]?[a-z]+|[A-Z]+", key)
    return {found for word in words for found in get_close_matches(word.lower(), _DECISIVE, 1, 0.8)}
