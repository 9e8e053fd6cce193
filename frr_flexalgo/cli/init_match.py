"""The values of `init --match`, as entries of `steer.match`."""

import re

from frr_flexalgo.model.prefix import Prefix
from frr_flexalgo.model.text import toml_string


def match_entry(text: str) -> str:
    """One entry in TOML. Raises ValueError."""
    from frr_flexalgo.config.match import MatchTable

    keys = _keys(text.strip())
    MatchTable.read(keys)
    return f"{{ {', '.join(f'{key} = {_toml(value)}' for key, value in keys.items())} }}"


def _keys(text: str) -> dict[str, str | list[str]]:
    head, _, rest = (part.strip() for part in text.partition(":"))
    if head.lower() == "interface":
        return {"interfaces": [rest]}
    if "." in head or "::" in text or text.count(":") > 2:
        return {"addresses": [str(Prefix.parse(text))]}
    if re.fullmatch(r"[0-9][0-9,\s-]*", text):
        return {"ports": text.split(",")}
    return {"protocol": head, "ports": rest.split(",")} if rest else {"protocol": head}


def _toml(value: str | list[str]) -> str:
    if isinstance(value, str):
        return toml_string(value)
    words = (word.strip() for word in value)
    return f"[{', '.join(str(int(w)) if w.isdecimal() else toml_string(w) for w in words)}]"
