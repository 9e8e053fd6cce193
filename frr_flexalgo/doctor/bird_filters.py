"""Whether a filter in BIRD's configuration is sure to stop the sidecar's routes.

BIRD can only be asked about routes that it has, and a leaked route comes and goes. So the filter's
text is read instead, for a route of which only the origin is known. A condition on anything else,
such as the prefix, may go either way.
"""

import re
from collections.abc import Iterator
from enum import Flag, auto
from typing import NamedTuple


class LearnedRoute(NamedTuple):
    """What is known of a route that BIRD has learned from the sidecar."""

    krt_source: int
    proto: str
    """The name of the kernel protocol that has learned it."""


class _Outcome(Flag):
    """The ways in which a piece of a filter can end."""

    ACCEPT = auto()
    REJECT = auto()
    GO_ON = auto()


def statements(code: str) -> Iterator[str]:
    """The outermost statements, each without its semicolon."""
    depth = start = 0
    for mark in re.finditer(r'"[^"]*"|[{};]', code):
        depth += {"{": 1, "}": -1}.get(mark[0], 0)
        if depth == 0 and mark[0] in ";}":
            if statement := code[start : mark.end()].strip().removesuffix(";").strip():
                yield statement
            start = mark.end()


def may_accept(clause: str, route: LearnedRoute) -> bool:
    """`clause` follows `import` or `export`: `all`, `none`, `where ...` or `filter { ... }`."""
    if clause.startswith("where"):
        return _holds(clause.removeprefix("where"), route) is not False
    if code := re.fullmatch(r"filter\s*(\{.*\})", clause, re.DOTALL):
        return _Outcome.ACCEPT in _outcomes(code[1], route)
    return clause != "none"


def _outcomes(statement: str, route: LearnedRoute) -> _Outcome:
    if statement.startswith("{"):
        found = _Outcome.GO_ON
        for inner in statements(statement[1:-1]):
            if _Outcome.GO_ON in found:
                found = found & ~_Outcome.GO_ON | _outcomes(inner, route)
        return found
    if branch := re.fullmatch(r"if\b(.*?)\bthen\b\s*(.*)", statement, re.DOTALL):
        holds = _holds(branch[1], route)
        if holds is False:
            return _Outcome.GO_ON
        taken = _outcomes(branch[2], route)
        return taken if holds else taken | _Outcome.GO_ON
    if re.match(r"accept\b", statement):
        return _Outcome.ACCEPT
    if re.match(r"reject\b", statement):
        return _Outcome.REJECT
    if re.search(r"\baccept\b", statement):  # As in an "else" or a "case".
        return _Outcome.ACCEPT | _Outcome.GO_ON
    return _Outcome.GO_ON


def _holds(condition: str, route: LearnedRoute) -> bool | None:
    """A condition's value, or None if it depends on more than is known, or is too involved."""
    if ("&&" in condition and "||" in condition) or re.search(r"!\s*\(", condition):
        return None
    values = {_term_holds(term.strip("() \t\n"), route) for term in re.split(r"&&|\|\|", condition)}
    decisive = "||" in condition
    if decisive in values:
        return decisive
    return None if None in values else not decisive


def _term_holds(term: str, route: LearnedRoute) -> bool | None:
    if re.fullmatch(r"defined\s*\(\s*krt_source", term):
        return True
    comparison = re.fullmatch(r"(source|krt_source|proto)\s*(!?)[=~]\s*(.*)", term, re.DOTALL)
    if comparison is None:
        return None
    own, literal = {
        "source": ("RTS_INHERIT", r"RTS_\w+"),
        "krt_source": (str(route.krt_source), r"\d+"),
        "proto": (f'"{route.proto}"', r'"\w+"'),
    }[comparison[1]]
    values = [value.strip() for value in comparison[3].strip("[]").split(",")]
    if not all(re.fullmatch(literal, value) for value in values):
        return None
    return (own in values) != bool(comparison[2])
