"""The keys of a JSON value."""

from collections.abc import Iterator

Place = tuple[str | int, ...]


def places_in(value: object, place: Place = ()) -> Iterator[Place]:
    """The way to each key of a JSON value."""
    if isinstance(value, dict):
        for key, part in value.items():
            yield (*place, key)
            yield from places_in(part, (*place, key))
    elif isinstance(value, list):
        for position, part in enumerate(value):
            yield from places_in(part, (*place, position))


def dotted(place: Place) -> str:
    """A key's name, such as `links.metric` for that key of any link."""
    return ".".join(step for step in place if isinstance(step, str))
