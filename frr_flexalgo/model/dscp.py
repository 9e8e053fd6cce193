"""Traffic classes: the values of the Differentiated Services Code Point (RFC 2474)."""

from collections.abc import Collection

from frr_flexalgo.model.text import did_you_mean

ALL_CLASSES = frozenset(range(64))
NETWORK_CONTROL = 48
"""CS6, the class of the IGP's own packets."""

_VALUES = {
    **{f"cs{precedence}": 8 * precedence for precedence in range(8)},
    **{f"af{kind}{drop}": 8 * kind + 2 * drop for kind in range(1, 5) for drop in range(1, 4)},
    "ef": 46,
    "voice-admit": 44,
    "le": 1,
}
_NAMES = {value: name for name, value in _VALUES.items()}
_VALUES |= {"default": 0, "df": 0, "be": 0, "va": 44}


def parse_dscp(text: str) -> int:
    """A class from its name, such as `ef` or `af41`, or from its number. Raises ValueError."""
    word = text.strip().lower()
    if word.isascii() and word.isdigit() and len(word) < 10:
        return checked_dscp(int(word))
    if len(word.replace(",", " ").split()) > 1:
        raise ValueError(
            f'"{text[:60]}" is not one DSCP; several go in a list, like ["ef", "af41"]'
        )
    if word not in _VALUES:
        hint = did_you_mean(word, _VALUES) or "; give a name like ef, af41 or cs5, or 0 to 63"
        raise ValueError(f'unknown DSCP "{text[:60]}"{hint}')
    return _VALUES[word]


def checked_dscp(number: int) -> int:
    if number in ALL_CLASSES:
        return number
    hint = f"; as a TOS byte it is DSCP {number >> 2}" if 64 <= number < 256 else ""
    raise ValueError(f"{number} is out of range: a DSCP is from 0 to 63{hint}")


def dscp_name(dscp: int) -> str:
    return _NAMES.get(dscp, str(dscp))


def classes_text(classes: Collection[int]) -> str:
    """Some classes in a few words, such as `af41, ef`, `all` or `all but ef`."""
    others = ALL_CLASSES.difference(classes)
    if len(others) < len(classes):
        return f"all but {classes_text(others)}" if others else "all"
    return ", ".join(map(dscp_name, sorted(classes)))
