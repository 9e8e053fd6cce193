"""Times as people type them: ISO 8601, local unless it has an offset, or an age."""

import re
from datetime import datetime, time, timedelta

from frr_flexalgo.cli.failure import fail

_UNITS_S = {"s": 1, "m": 60, "min": 60, "h": 3600, "d": 86_400, "w": 604_800}
_PART = r"([0-9]{1,9}(?:\.[0-9]+)?)\s*(min|[smhdw])\s*"
_FORMS = "like 2026-12-30T03:12, 03:12 or an age such as 8h"


def unix_time(option: str, text: str) -> float:
    """An option's value in seconds since 1970. Exits with a message if it is no time."""
    try:
        return parse_time(text, datetime.now().astimezone()).timestamp()
    except (ValueError, OverflowError, OSError):
        fail(f'{option}: "{text[:60]}" is not a time; give one {_FORMS}')


def is_time(text: str) -> bool:
    try:
        parse_time(text, datetime.now().astimezone())
    except (ValueError, OverflowError, OSError):
        return False
    return True


def parse_time(text: str, now: datetime) -> datetime:
    """A time of day alone means the latest that has passed."""
    text = text.strip()
    if (age := text.lower().removesuffix("ago")) == "now":
        return now
    if re.fullmatch(f"(?:{_PART})+", age):
        seconds = sum(float(number) * _UNITS_S[unit] for number, unit in re.findall(_PART, age))
        return now - timedelta(seconds=seconds)
    if re.match(r"[0-9]{1,2}:", text):
        of_day = time.fromisoformat(text.upper() if text[1] != ":" else f"0{text.upper()}")
        days = (now.date() + timedelta(days) for days in (1, 0, -1, -2))
        return next(at for day in days if (at := datetime.combine(day, of_day).astimezone()) <= now)
    return datetime.fromisoformat(text.upper()).astimezone()
