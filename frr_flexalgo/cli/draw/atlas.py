"""The page's data for one network: its routers, its links, and a view of each algorithm and class.

Every text in it is printable, but for `name` and `key`, by which the page's address refers to
routers and links.
"""

from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple

from frr_flexalgo.cli.draw import layout
from frr_flexalgo.cli.draw.as_json import pruned
from frr_flexalgo.cli.draw.curves import curves
from frr_flexalgo.cli.draw.labels import short_names
from frr_flexalgo.cli.draw.layout import Place
from frr_flexalgo.cli.draw.model import Layer
from frr_flexalgo.cli.draw.survey import Survey
from frr_flexalgo.cli.draw.ways import AllWays, Kind
from frr_flexalgo.config.definition_keys import Object
from frr_flexalgo.insight.network import Network
from frr_flexalgo.model.dscp import classes_text, dscp_name
from frr_flexalgo.model.text import printable
from frr_flexalgo.model.topology import Dataplane, Link, named_affinities


class View(NamedTuple):
    """An algorithm, or a group of classes that is steered into one."""

    layer: Layer
    classes: frozenset[int] = frozenset()

    @property
    def kinds(self) -> tuple[Kind, Kind]:
        """The packets that the view is about, and those of the IGP beside them."""
        if self.classes:
            return Kind(dscp=min(self.classes), ordinary=True), Kind(ordinary=True)
        return Kind(self.layer.algorithm), Kind()


class Atlas:
    def __init__(
        self, network: Network, dataplane: Dataplane, placed: Mapping[str, Place] | None = None
    ) -> None:
        """The nodes stay where `placed` has them, if it has them all."""
        self.survey = survey = Survey(network, dataplane)
        layout.check_size(len(survey.nodes))
        self._ways = AllWays(survey)
        self._views = [*self._class_views(), *map(View, survey.layers())]
        keys = [f"{node.segment} {node.name}" for node in survey.nodes]
        if placed is None or not placed.keys() >= set(keys):
            found = layout.places(len(keys), [link.ends for link in survey.links])
            placed = dict(zip(keys, found, strict=True))
        self.placed: Mapping[str, Place] = placed
        self._places = [placed[key] for key in keys]
        self.link_keys = list(self._link_keys())

    def _class_views(self) -> Iterator[View]:
        survey = self.survey
        for group in survey.network.class_groups if survey.dataplane is Dataplane.IP else ():
            layers = Survey(survey.network, survey.dataplane, group.dscp).layers()
            yield from (View(x, group.classes) for x in layers if x.algorithm == group.algorithm)

    def _link_keys(self) -> Iterator[str]:
        counts: Counter[str] = Counter()
        for link in self.survey.links:
            key = "~".join(self.survey.nodes[end].name for end in link.ends)
            counts[key] += 1
            yield f"{key}~{counts[key]}"

    def data(self) -> Object:
        """All but the paths."""
        survey = self.survey
        local = survey.network.topology.local
        return {
            "dataplane": survey.dataplane,
            "local": survey.routers.index(local) if local in survey.routers else None,
            "areas": [printable(str(area)) for area in survey.areas],
            "nodes": list(self._nodes()),
            "links": list(self._links()),
            "views": [self._view(view) for view in self._views],
        }

    def ways(self, starts: Sequence[int], ends: Sequence[int], view: int | None = None) -> Object:
        """The paths between these routers, in one view or in all."""
        views = self._views if view is None else self._views[view : view + 1]
        kinds = dict.fromkeys(kind for one in views for kind in one.kinds)
        return {_name(kind): self._ways.of(kind).data(starts, ends) for kind in kinds}

    def _nodes(self) -> Iterator[Object]:
        survey = self.survey
        short = short_names([node.name for node in survey.nodes if not node.segment])
        real = self._ways.addresses().real
        for number, (node, (x, y)) in enumerate(zip(survey.nodes, self._places, strict=True)):
            whole = printable(node.name)
            shown = {**node._asdict(), "whole_name": whole, "label": whole, "x": x, "y": y}
            if not node.segment:
                prefix = real.get(survey.routers[number])
                shown |= {"label": short[number], "address": prefix and str(prefix.address)}
            yield shown

    def _links(self) -> Iterator[Object]:
        survey = self.survey
        drawn = curves(survey.links, self._places)
        for number, link in enumerate(survey.links):
            start, control, end = drawn[number]
            yield {
                "key": self.link_keys[number],
                "ends": link.ends,
                "area": survey.areas.index(link.area),
                "bend": round(((control - (start + end) / 2) / ((end - start) or 1)).imag, 3),
                "sides": [side and self._side(side) for side in link.sides],
            }

    def _side(self, link: Link) -> Object:
        values, names = link.attributes, self.survey.network.topology.affinity_names
        return {
            "interface": link.interface and printable(link.interface),
            "metric": link.metric,
            "delay_us": values.delay_us,
            "te_metric": values.te_metric,
            "bandwidth_bps": values.bandwidth_bps,
            "affinity": list(map(printable, named_affinities(values.affinity or (), names))),
            "srlgs": sorted(values.srlgs or ()),
            "generic_metrics": values.generic_metrics or (),
            **(values.performance._asdict() if values.performance else {}),
        }

    def _view(self, view: View) -> Object:
        layer, (ours, igp) = view.layer, view.kinds
        title = "The IGP" if layer.algorithm is None else f"Algorithm {layer.algorithm}"
        classes = classes_text(view.classes)
        return {
            "algorithm": layer.algorithm,
            "classes": [dscp_name(dscp) for dscp in sorted(view.classes)],
            "title": f"DSCP {classes}" if view.classes else title,
            "definition": printable(layer.definition),
            "idleness": f"does not steer {classes}" if view.classes else "takes no part",
            "idle": sorted(layer.idle),
            "pruned": [cut | {"detail": printable(cut["detail"])} for cut in pruned(layer)],
            "ways": _name(ours),
            "igp_ways": _name(igp),
        }


def _name(kind: Kind) -> str:
    return " ".join(map(str, kind))
