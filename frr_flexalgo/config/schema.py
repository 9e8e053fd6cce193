"""The building blocks of both file schemas, and pydantic's errors as one plain message."""

import json
import re
from collections import Counter
from collections.abc import Callable, Hashable, Iterable, Sequence
from contextlib import suppress
from typing import Annotated, Self, TypeVar

from pydantic import (
    AfterValidator,
    BaseModel,
    BeforeValidator,
    ConfigDict,
    FailFast,
    PlainValidator,
    ValidationError,
    model_validator,
)
from pydantic_core import PydanticCustomError

from frr_flexalgo.config.document import MistakeError, Place
from frr_flexalgo.config.hints import keyword_hint

T = TypeVar("T")

ListOf = Annotated[list[T], FailFast()]
"""A list that is checked up to its first mistake. A million errors would fill the memory."""

_MAX_TEXT = 4096
_NO_KEYS: set[str] = set()

_EXPECTED = {
    "list_type": "a list",
    "dict_type": "a table of names and values",
    "model_type": "a table of keys and values",
    "string_type": "text in quotes",
    "string_unicode": "valid Unicode text",
    "bool_type": "true or false",
}


def shown(value: object) -> str:
    """A value as the user wrote it, cut short if it is long."""
    if isinstance(value, dict | list):
        return "a table" if isinstance(value, dict) else "a list"
    if isinstance(value, int) and value.bit_length() > 128:
        return "a very large number"
    text = json.dumps(value, default=str, ensure_ascii=False)
    return text if len(text) <= 60 else f"{text[:57]}..."


class Table(BaseModel):
    """A table whose keys may be in any letter case. A null value is the same as none."""

    model_config = ConfigDict(strict=True, frozen=True, defer_build=True)

    @model_validator(mode="before")
    @classmethod
    def _fold_keys(cls, data: object) -> object:
        if not isinstance(data, dict):
            return data
        known = cls.__pydantic_fields__
        folded = {}
        for key, value in data.items():
            name = key[:_MAX_TEXT].strip().lower()
            if name not in known:
                hint = keyword_hint(key, known) or f"; the keys here are {', '.join(known)}"
                raise _key_error(key, f"unknown key{hint}")
            if name in folded:
                raise _key_error(key, "this key is given twice")
            for part in value if isinstance(value, list | dict) else (value,):
                if isinstance(part, str) and len(part) > _MAX_TEXT:
                    raise _key_error(key, f"a text can have up to {_MAX_TEXT} characters")
            folded[name] = value
        return {key: value for key, value in folded.items() if value is not None}

    def model_post_init(self, _context: object, /) -> None:
        # pydantic's set of the keys that were given is unused, and half of a table's memory.
        object.__setattr__(self, "__pydantic_fields_set__", _NO_KEYS)

    @classmethod
    def read(cls, document: object) -> Self:
        """Validate plain data, or raise `MistakeError` for its first mistake."""
        try:
            return cls.model_validate(document)
        except ValidationError as failure:
            error = failure.errors(include_url=False)[0]
        place = tuple(step for step in error["loc"] if step != "[key]")
        kind, context = error["type"], error.get("ctx", {})
        if kind == "key":
            raise MistakeError((*place, context["key"]), context["cause"])
        if kind == "value_error":
            raise MistakeError(place, str(context["error"]))
        if kind == "missing":
            raise MistakeError(place, "this key is required")
        if kind in _EXPECTED:
            raise MistakeError(place, f"expected {_EXPECTED[kind]}, not {shown(error['input'])}")
        raise MistakeError(place, error["msg"])


def _key_error(key: str, cause: str) -> PydanticCustomError:
    key = key[:60].strip().encode(errors="backslashreplace").decode()
    return PydanticCustomError("key", "wrong key", {"key": key, "cause": cause})


def refuse_repeated_key(data: object) -> object:
    """Refuse a table of names that has one twice, but for the spaces at its edges."""
    counts = Counter(map(str.strip, data) if isinstance(data, dict) else ())
    if repeated := [key for key, count in counts.items() if count > 1]:
        raise _key_error(repeated[0], "this key is given twice")
    return data


def unquoted(value: object) -> object:
    """The number that a text spells as JSON or TOML would. Any other value stays as it is."""
    if isinstance(value, str) and len(value) < 100:
        for read in (int, lambda text: int(text, 0), float):
            with suppress(ValueError):
                return read(value)
    return value


def whole_number(value: object, low: int, high: int) -> int:
    if isinstance(value, str) and re.fullmatch(r"\s*[1-9]\d{0,2}[.,]\d{3}\s*", value):
        raise ValueError(f"{shown(value)} may be thousands or a fraction; write digits only")
    value = unquoted(value)
    if isinstance(value, float) and value.is_integer():
        value = int(value)
    if not isinstance(value, int) or isinstance(value, bool):
        raise ValueError(f"expected a whole number from {low} to {high}, not {shown(value)}")
    if not low <= value <= high:
        raise ValueError(f"{shown(value)} is out of range: it must be from {low} to {high}")
    return value


def between(low: int, high: int) -> PlainValidator:
    return PlainValidator(lambda value: whole_number(value, low, high))


def fraction_between(low: float, high: float) -> PlainValidator:
    """A validator for a number that need not be whole."""

    def check(value: object) -> float:
        value = unquoted(value)
        if (
            isinstance(value, bool)
            or not isinstance(value, int | float)
            or not low <= value <= high
        ):
            raise ValueError(f"expected a number from {low} to {high}, not {shown(value)}")
        return float(value)

    return PlainValidator(check)


Percentage = Annotated[float, fraction_between(0, 100)]


def one_of(*keywords: str, also: Sequence[str] = ()) -> BeforeValidator:
    """A validator for a keyword in any letter case.

    `also` is a long series of further keywords, of which messages name only the first and last.
    """

    def check(value: object) -> str:
        choices = ", ".join([*keywords, *([f"{also[0]} to {also[-1]}"] if also else [])])
        if not isinstance(value, str):
            raise ValueError(f"expected one of {choices}, not {shown(value)}")
        word = value.strip().lower()
        if word not in keywords and word not in also:
            hint = keyword_hint(word, keywords)
            raise ValueError(f"unknown value {shown(value)}{hint}; the choices are {choices}")
        return word

    return BeforeValidator(check)


def parsed_by(parse: Callable[[str], T]) -> PlainValidator:
    """A validator for text that `parse` converts, or refuses with ValueError."""

    def check(value: object) -> T:
        if not isinstance(value, str):
            raise ValueError(f"expected text in quotes, not {shown(value)}")
        return parse(value.strip())

    return PlainValidator(check)


def _not_empty(text: str) -> str:
    if not text.strip():
        raise ValueError("a name cannot be empty")
    text.encode()  # JSON can spell half a surrogate pair, which no output could carry.
    return text.strip()


Name = Annotated[str, AfterValidator(_not_empty)]


def refuse_repeats(values: Iterable[Hashable], place: Place, key: str) -> None:
    """Refuse two entries of the list at `place` with the same `key`. `values` has each entry's."""
    first: dict[Hashable, int] = {}
    for position, value in enumerate(values):
        if value is not None and first.setdefault(value, position) != position:
            raise MistakeError(
                (*place, position, key),
                f"the same {key} appears twice: {place[-1]}[{first[value]}] has it too",
            )
