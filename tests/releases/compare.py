"""Compares what a release gave with what the current code gives, both as JSON values."""

FREE_TEXT = frozenset(
    {
        "advice",  # status
        "attach_reason",  # status
        "cause",  # explain
        "detail",  # explain, draw
        "error",  # decode
        "message",  # verify
        "problem",  # algorithms, explain, doctor
        "problems",  # status, decode
        "reason",  # status, explain, watch
        "summary",  # draw
        "unchecked",  # doctor
        "unsupported",  # a definition
        "warnings",  # a loaded configuration
    }
)
"""The fields whose strings are sentences for people. They may be reworded, but not dropped."""

RENAMED_INTERNALLY = {"carried": "readvertised"}
"""The fields of loaded values that have changed their name. No file or answer shows these names."""


def differences(old, new, *, free_text=FREE_TEXT, renamed=None):
    """One line for each part of `old` that `new` lacks or has changed. Objects may gain fields.

    `renamed` maps a field's old name to its new one.
    """

    def walk(old, new, place, field):
        if type(old) is not type(new):
            yield f"{place}: {old!r:.200} became {new!r:.200}"
        elif isinstance(old, dict):
            for key, value in old.items():
                new_key = key if key in new else (renamed or {}).get(key)
                if new_key in new:
                    yield from walk(value, new[new_key], f"{place}/{key}", key)
                else:
                    yield f"{place}/{key}: is gone"
        elif isinstance(old, list):
            if len(old) != len(new):
                yield f"{place}: {len(old)} items became {len(new)}"
            else:
                for index, pair in enumerate(zip(old, new, strict=True)):
                    yield from walk(*pair, f"{place}/{index}", field)
        elif old != new and not (field in free_text and isinstance(old, str) and old and new):
            yield f"{place}: {old!r} became {new!r}"

    return list(walk(old, new, "", None))


def newly_required(old, new, place=""):
    """One line for each parameter without a default that an old command or function has gained."""
    if not (isinstance(old, dict) and isinstance(new, dict)):
        return []
    found = []
    for key, value in new.items():
        if key in old:
            found += newly_required(old[key], value, f"{place}/{key}")
        elif place.endswith("/parameters") and "default" not in value:
            found.append(f"{place}/{key}: is new and required")
    return found


def assert_none(found):
    """Fail with the first differences, one a line."""
    assert not found, "\n".join([f"{len(found)} differences from the release:", *found[:30]])


def loading_differences(old, new):
    """The differences between the values that two versions load from the same files."""
    return differences(old, new, renamed=RENAMED_INTERNALLY)
