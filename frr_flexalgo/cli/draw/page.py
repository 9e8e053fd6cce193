"""The page as one HTML file, which may load nothing from elsewhere."""

import json
from base64 import b64encode
from collections.abc import Mapping
from hashlib import sha256
from importlib.resources import files
from string import Template

from frr_flexalgo.config.definition_keys import Object

_SCRIPTS = (
    *("dom", "words", "address", "source", "ways", "camera", "labels", "map"),
    *("paths", "chart", "details", "timeline", "main"),
)


def render(opening: Mapping[str, str], network: Object | None) -> str:
    """`opening` is the first view. A page without a `network` asks its server for one."""
    script = '"use strict";\n' + "\n".join(_read(f"{name}.js") for name in _SCRIPTS)
    data = json.dumps({"opening": opening, "network": network}, separators=(",", ":"))
    return Template(_read("page.html")).substitute(
        style=_read("page.css"),
        # With no "<" in it, no hostname can end the element that holds the data.
        data=data.replace("<", "\\u003c"),
        script=script,
        script_hash=b64encode(sha256(script.encode()).digest()).decode(),
        may_ask="'none'" if network else "'self'",
    )


def _read(name: str) -> str:
    return (files(__package__) / "web" / name).read_text(encoding="utf-8")
