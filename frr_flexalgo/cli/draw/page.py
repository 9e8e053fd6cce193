"""One HTML file that holds a picture for each algorithm, and every tree."""

import json
from base64 import b64encode
from collections.abc import Sequence
from hashlib import sha256
from importlib.resources import files
from string import Template

from frr_flexalgo.cli.draw import svg
from frr_flexalgo.cli.draw.layout import Place
from frr_flexalgo.cli.draw.model import Drawing, Layer
from frr_flexalgo.config.definition_keys import Object
from frr_flexalgo.model.text import printable


def data(drawing: Drawing, places: Sequence[Place]) -> Object:
    """The drawing as JSON data, which `page.js` reads and `--json` prints."""
    return {
        "dataplane": drawing.dataplane,
        "algorithm": drawing.chosen.algorithm,
        "dscp": drawing.dscp,
        "idleness": drawing.idleness,
        "from": drawing.start,
        "to": drawing.end,
        "highlighted": sorted(drawing.highlighted()),
        "areas": drawing.areas,
        "nodes": [
            {**node._asdict(), "label": printable(node.name), "x": x, "y": y}
            for node, (x, y) in zip(drawing.nodes, places, strict=True)
        ],
        "links": [link._asdict() for link in drawing.links],
        "algorithms": [_layer(layer) for layer in drawing.layers],
    }


def _layer(layer: Layer) -> Object:
    return {
        "id": layer.algorithm,
        "summary": printable(layer.summary),
        "not_participating": sorted(layer.idle),
        "pruned": [
            {"link": link, **cut._asdict()} for link, cuts in layer.cuts.items() for cut in cuts
        ],
        "trees": layer.trees,
    }


def render(drawing: Drawing, places: Sequence[Place]) -> str:
    here = files(__package__)
    script = (here / "page.js").read_text(encoding="utf-8")
    return Template((here / "page.html").read_text(encoding="utf-8")).substitute(
        style=svg.STYLE,
        idleness=drawing.idleness,
        box=" ".join(map(str, svg.box(places))),
        pictures="\n".join(
            f"<template><svg>{svg.network(drawing, layer, places)}</svg></template>"
            for layer in drawing.layers
        ),
        areas="".join(
            f'<li><i style="border-color: {colour}"></i>{svg.text(name)}</li>'
            for name, colour in svg.area_key(drawing)
        ),
        # With no "<" in it, no hostname can end the element that holds the data.
        data=json.dumps(data(drawing, places), separators=(",", ":")).replace("<", "\\u003c"),
        script=script,
        script_hash=b64encode(sha256(script.encode()).digest()).decode(),
    )
