"""The drawing as `--json` prints it."""

import json
from collections.abc import Sequence

from frr_flexalgo.cli.draw.layout import Place
from frr_flexalgo.cli.draw.model import Drawing, Layer
from frr_flexalgo.config.definition_keys import Object
from frr_flexalgo.model.text import printable


def render(drawing: Drawing, places: Sequence[Place]) -> str:
    data = {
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
        "links": [
            {key: getattr(link, key) for key in ("ends", "interfaces", "area", "measured")}
            for link in drawing.links
        ],
        "algorithms": [_layer(layer) for layer in drawing.layers],
    }
    return json.dumps(data) + "\n"


def pruned(layer: Layer) -> list[Object]:
    return [{"link": link, **cut._asdict()} for link, cuts in layer.cuts.items() for cut in cuts]


def _layer(layer: Layer) -> Object:
    return {
        "id": layer.algorithm,
        "summary": printable(layer.summary),
        "not_participating": sorted(layer.idle),
        "pruned": pruned(layer),
        "trees": layer.trees,
    }
