"""Parses a JSON or TOML file into plain data, unless it is too large to hold."""

import json
import re
import tomllib
import unicodedata
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TypeAlias

Place: TypeAlias = tuple[str | int, ...]
"""The keys and list indices that lead to a value: `("links", 2)` is shown as `links[2]`."""

# Together, these keep the reading of any file within 1 GiB. A table takes over 1 kB.
MAX_FILE_MIB = 64
MAX_TABLES = 500_000
MAX_TABLES_AND_LISTS = 750_000
MAX_VALUES = 2_500_000
_MAX_KEY_DOTS = 32

_PASTED_SPACE = re.compile(r"\xa0(?:(?<!\w.)|(?!\w))")
"""A no-break space, but for one between two words of a name."""
_BARE_WORD = re.compile(r"[=:\[,][ \t\n]*+([0-9]++[.:-][0-9A-Fa-f.:/-]*+)")
_DOTTED_KEY = re.compile(
    r"""(?m)(?:^[ \t]*+\[\[?routers\.|^|[{,])[ \t\[]*+"""
    r"""((?:(?:[\w-]++|"(?:\\.|[^"\\\n])*+"|'[^'\n]*+')[ \t]*+\.[ \t]*+)++)"""
)
"""The tables that a TOML key leads through. `routers` is left out, since it is made only once."""


class FileError(Exception):
    """A mistake in a file. The message names the file, the place and the cause."""


class MistakeError(ValueError):
    """A mistake at a place in a document. `mistakes_in` adds the file's name."""

    def __init__(self, place: Place | str, cause: str) -> None:
        if not isinstance(place, str):
            place = "".join(f"[{s}]" if isinstance(s, int) else f".{s:.60}" for s in place)
        super().__init__((f"{place.removeprefix('.')}: {cause}" if place else cause)[:1000])


@contextmanager
def mistakes_in(path: Path) -> Iterator[None]:
    """Raise each `MistakeError` of the block as a `FileError` that names the file."""
    try:
        yield
    except MistakeError as mistake:
        raise FileError(f"{path}: {mistake}") from None


def read_document(path: Path, *, default_format: str | None = None) -> object:
    """Parse a file as JSON or TOML, by its extension or else by `default_format`."""
    parse = _PARSERS.get(path.suffix.lower()[1:]) or _PARSERS.get(default_format or "")
    text = _read_text(path)
    if parse is None:
        raise MistakeError((), "the name must end in .json or .toml, to tell the format")
    if not text or text.isspace():
        raise MistakeError((), "the file is empty")
    refuse_more_than(MAX_VALUES, sum(map(text.count, ",=[{")), "values")
    try:
        return parse(text)
    except RecursionError:
        raise MistakeError((), "the values are nested too deeply") from None
    except MistakeError:
        raise
    except ValueError:  # Python refuses to convert thousands of digits.
        raise MistakeError((), "a number has too many digits") from None


def refuse_more_than(limit: int, count: float, what: str) -> None:
    if count > limit:
        raise MistakeError((), f"the file is too large: it has more than {limit:,} {what}")


def _read_text(path: Path) -> str:
    raw = bytearray()
    try:
        with path.open("rb") as file:
            while chunk := file.read(2**16):
                raw += chunk
                refuse_more_than(MAX_FILE_MIB, len(raw) / 2**20, "MiB")
        text = raw.decode(json.detect_encoding(raw))
    except OSError as error:
        raise MistakeError((), f"cannot read the file: {error.strerror}") from None
    except UnicodeDecodeError as error:
        line = error.object[: error.start].decode(error.encoding, "replace").count("\n") + 1
        cause = f"this is not {error.encoding.upper()} text; save the file as UTF-8"
        raise MistakeError(f"line {line}", cause) from None
    text = text.lstrip("\ufeff").replace("\r\n", "\n").replace("\r", "\n")
    return _PASTED_SPACE.sub(" ", text, count=MAX_VALUES)


def _bare_word_at(text: str, position: int) -> str | None:
    """The range or address that begins like a number, if a parser stopped in the middle of it."""
    for word in _BARE_WORD.finditer(text, max(0, position - 60), position + 60):
        if word.start(1) < position < word.end(1):
            return word[1]
    return None


def _syntax_error(text: str, line: int, column: int, cause: str) -> MistakeError:
    """A parser's complaint. It names a character that may look like a space or a quote.

    It also says when the cause is a value like 27000-27100 or 192.0.2.0/24 without quotes.
    """
    before = re.match(rf"(?:.*+\n){{{line - 1}}}+", text)
    if before and not (found := text[before.end() + column - 1 :][:1]).isascii():
        cause += f", but found U+{ord(found):04X} {unicodedata.name(found, '')}"
    elif before and (word := _bare_word_at(text, before.end() + column - 1)):
        cause += f' (did you mean "{word}", in quotes?)'
    return MistakeError(f"line {line}, column {column}", cause)


def _parse_toml(text: str) -> object:
    # tomllib spends as much on a list as on a table, and is quadratic in a dotted key's length.
    tables = text.count("{") + text.count("[") - text.count("[[")
    for key in _DOTTED_KEY.finditer(text):
        if (dots := key[1].count(".")) >= _MAX_KEY_DOTS:
            line = text.count("\n", 0, key.start()) + 1
            raise MistakeError(f"line {line}", "the key is nested too deeply")
        tables += dots**2
    refuse_more_than(MAX_TABLES, tables, "tables and lists")
    try:
        return tomllib.loads(text)
    except tomllib.TOMLDecodeError as error:
        cause, _, place = f"not valid TOML: {error}".removesuffix(")").rpartition(" (at ")
    if numbers := re.findall(r"\d+", place):
        raise _syntax_error(text, int(numbers[0]), int(numbers[1]), cause)
    raise MistakeError(place, cause)


def _json_object(pairs: list[tuple[str, object]]) -> dict[str, object]:
    """A repeated key is kept, with a space added, for the schema to report with its place."""
    table: dict[str, object] = {}
    for key, value in pairs:
        table[f"{key} " if key in table else key] = value
    return table


def _parse_json(text: str) -> object:
    refuse_more_than(MAX_TABLES, text.count("{"), "tables")
    refuse_more_than(MAX_TABLES_AND_LISTS, sum(map(text.count, "[{")), "tables and lists")
    try:
        return json.loads(text, object_pairs_hook=_json_object)
    except json.JSONDecodeError as error:
        cause, found = f"not valid JSON: {error.msg}", text[error.pos : error.pos + 1]
        if found in ("#", "/"):
            cause = "not valid JSON: it cannot have comments"
        elif found in ("]", "}") and text[: error.pos].rstrip().endswith(","):
            cause = f"not valid JSON: remove the comma before this {found}"
        raise _syntax_error(text, error.lineno, error.colno, cause) from None


_PARSERS = {"json": _parse_json, "toml": _parse_toml}
