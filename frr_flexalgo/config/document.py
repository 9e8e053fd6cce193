"""Parses a JSON or TOML file into plain data, whatever its Unicode encoding and line endings."""

import codecs
import json
import re
import tomllib
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, TypeAlias

Place: TypeAlias = tuple[str | int, ...]
"""The keys and list indices that lead to a value: `("links", 2)` is shown as `links[2]`."""

MAX_FILE_BYTES = 256 * 2**20

_TOML_TEXT = re.compile(
    r'"""(?:\\.|(?!""")[^\\])*+"{0,5}|"(?:\\.|[^"\\\n])*+"?|#[^\n]*'
    r"|'''(?:(?!''').)*+'{0,5}|'[^'\n]*'?",
    re.DOTALL,
)
"""Matches TOML's strings and comments, in which a dot does not separate keys."""
_TOML_DEEP_KEY = re.compile(r"(?:\.[^.,=\n]*+){32}")

_YAML_EXTENSIONS = ("yaml", "yml")
_YAML_START = re.compile(r"(?:\s|#[^\n]*+)*+(?:---|%YAML|(?:- )?[\w-]++:(?:\s|$))")
"""Matches text that begins, after any comments, as YAML does and as TOML and JSON cannot."""
_IS_YAML = "this file is YAML; write it as TOML or JSON"


class FileError(Exception):
    """A mistake in a file. The message names the file, the place and the cause."""


class MistakeError(Exception):
    """A mistake at a place in a document. `mistakes_in` adds the file's name."""

    def __init__(self, place: Place | str, cause: str) -> None:
        if not isinstance(place, str):
            place = "".join(f"[{s}]" if isinstance(s, int) else f".{s}" for s in place)
        super().__init__(f"{place.removeprefix('.')}: {cause}" if place else cause)


@contextmanager
def mistakes_in(path: Path) -> Iterator[None]:
    """Raise each `MistakeError` of the block as a `FileError` that names the file."""
    try:
        yield
    except MistakeError as mistake:
        raise FileError(f"{path}: {mistake}") from None


def read_document(path: Path, *, default_format: str | None = None) -> object:
    """Parse a file as JSON or TOML, by its extension or else by `default_format`."""
    extension = path.suffix.lower().removeprefix(".")
    parse = _PARSERS.get(extension) or _PARSERS.get(default_format or "")
    try:
        raw = _read_bounded(path)
    except OSError as error:
        raise MistakeError((), f"cannot read the file: {error.strerror}") from None
    if parse is None:
        cause = "the name must end in .json or .toml, to tell the format"
        raise MistakeError((), f"{cause}; {_IS_YAML}" if extension in _YAML_EXTENSIONS else cause)
    if len(raw) > MAX_FILE_BYTES:
        raise MistakeError((), f"the file is larger than {MAX_FILE_BYTES // 2**20} MiB")
    text = _decode(raw).replace("\r\n", "\n").replace("\r", "\n")
    if not text.strip():
        raise MistakeError((), "the file is empty")
    try:
        return parse(text)
    except MistakeError:
        if _YAML_START.match(text):
            raise MistakeError((), _IS_YAML) from None
        raise
    except RecursionError:
        raise MistakeError((), "the values are nested too deeply") from None
    except ValueError:  # Python refuses to convert thousands of digits.
        raise MistakeError((), "a number has too many digits") from None


def _read_bounded(path: Path) -> bytes:
    """A file's bytes, up to just past the limit. One large read would reserve all of the limit."""
    raw = bytearray()
    with path.open("rb") as file:
        while len(raw) <= MAX_FILE_BYTES and (chunk := file.read(2**16)):
            raw += chunk
    return bytes(raw)


def _decode(raw: bytes) -> str:
    # UTF-32's little-endian byte order mark begins with UTF-16's, so it is tested first. Without a
    # mark, a zero in the first two bytes means UTF-16, since a file begins with ASCII.
    if raw.startswith((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE)):
        encoding = "utf-32"
    elif raw.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        encoding = "utf-16"
    elif 0 in raw[:2]:
        encoding = "utf-16-be" if raw[0] == 0 else "utf-16-le"
    else:
        encoding = "utf-8"
    try:
        return raw.decode(encoding).lstrip("\ufeff")
    except UnicodeDecodeError as error:
        line = raw[: error.start].decode(encoding, "replace").count("\n") + 1
        raise MistakeError(
            f"line {line}", f"this is not {encoding.upper()} text; save the file as UTF-8"
        ) from None


def _parse_toml(text: str) -> object:
    # tomllib's time and memory grow with the square of a dotted key's length.
    bare = _TOML_TEXT.sub(lambda found: "\n" * found[0].count("\n"), text)
    if deep := _TOML_DEEP_KEY.search(bare):
        line = bare.count("\n", 0, deep.start()) + 1
        raise MistakeError(f"line {line}", "the key is nested too deeply")
    try:
        return tomllib.loads(text)
    except tomllib.TOMLDecodeError as error:
        cause, *place = re.split(r" \(at (.*)\)$", str(error))
        raise MistakeError("".join(place), f"not valid TOML: {cause}") from None


class RepeatedKey(dict[str, Any]):
    """A JSON object that gave `key` twice. The schema reports it, since it knows the place."""

    key: str


def _json_object(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    plain = dict(pairs)
    if len(plain) == len(pairs):
        return plain
    marked = RepeatedKey(plain)
    seen: set[str] = set()
    for key, _ in pairs:
        if key in seen:
            marked.key = key
        seen.add(key)
    return marked


def _parse_json(text: str) -> object:
    try:
        return json.loads(text, object_pairs_hook=_json_object)
    except json.JSONDecodeError as error:
        place = f"line {error.lineno}, column {error.colno}"
        raise MistakeError(place, f"not valid JSON: {error.msg}") from None


_PARSERS = {"json": _parse_json, "toml": _parse_toml}
