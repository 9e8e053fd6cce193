"""What `verify` reports."""

from collections.abc import Mapping
from typing import NamedTuple

from frr_flexalgo.model.prefix import Prefix
from frr_flexalgo.model.text import some_of


class Finding(NamedTuple):
    """One error or warning, with the name of the check that found it."""

    check: str
    algorithm: int | None
    message: str


def from_and_to(missing: Mapping[str, Prefix]) -> str:
    """Words for the routers that lack a route, given one such prefix for each."""
    return f"from {some_of(sorted(missing))} to prefixes such as {missing[min(missing)]}"
