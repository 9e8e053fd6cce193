"""A network as the content of a file, in each format."""

from frr_flexalgo.cli.draw import as_json, dot, layout, page, svg
from frr_flexalgo.cli.draw.atlas import Atlas
from frr_flexalgo.cli.draw.model import Drawing
from frr_flexalgo.cli.draw.request import Format, Request
from frr_flexalgo.cli.draw.survey import Survey
from frr_flexalgo.cli.draw.ways import AllWays, Kind
from frr_flexalgo.cli.failure import warn
from frr_flexalgo.insight.network import Network

# A tree from every router, and the paths of all pairs, grow with the square of their number.
_MOST_ROOTS = 500
_MOST_IN_ALL_PAIRS = 250


def render(network: Network, request: Request, form: Format | None) -> str:
    """`form` is None for JSON."""
    drawn = drawing(network, request, every_root=form is None)
    if drawn.start is not None and not drawn.highlighted():
        warn(drawn.outcome())
    if form is Format.DOT:
        return dot.render(drawn)
    if form is Format.SVG:
        return svg.render(drawn)
    if form is Format.HTML:
        return _page(Atlas(network, request.dataplane), request, drawn)
    return as_json.render(drawn, layout.places(len(drawn.nodes), [x.ends for x in drawn.links]))


def drawing(network: Network, request: Request, *, every_root: bool = False) -> Drawing:
    """Raises QueryError if the network lacks something that the request names."""
    survey = Survey(network, request.dataplane, request.dscp)
    start, end = (None if x is None else survey.find(x) for x in (request.start, request.end))
    roots = [] if start is None else [start]
    if every_root and len(survey.routers) > _MOST_ROOTS:
        warn(f"with over {_MOST_ROOTS} routers, only the tree of --from or --root is included")
    elif every_root:
        roots = list(range(len(survey.routers)))
    layers = survey.layers(roots)
    chosen = survey.choose(layers, request.algorithm)
    path = []
    if start is not None and end is not None:
        is_class = request.dscp is not None
        kind = Kind(dscp=request.dscp, ordinary=True) if is_class else Kind(chosen.algorithm)
        path = AllWays(survey).of(kind).path(start, end)
    return Drawing(
        request.dataplane,
        survey.nodes,
        survey.links,
        survey.areas,
        layers,
        chosen,
        start,
        end,
        request.dscp,
        path,
    )


def by_names(request: Request, drawn: Drawing) -> Request:
    """The request with its routers' names, where it may have had their IDs."""
    start, end = (None if x is None else drawn.nodes[x].name for x in (drawn.start, drawn.end))
    return request._replace(start=start, end=end)


def _page(atlas: Atlas, request: Request, drawn: Drawing) -> str:
    starts = ends = list(range(len(atlas.survey.routers)))
    if len(starts) > _MOST_IN_ALL_PAIRS:
        warn(
            f"with over {_MOST_IN_ALL_PAIRS} routers, the page has only the paths from --from or "
            "--root; --serve has all"
        )
        starts = [] if drawn.start is None else [drawn.start]
    network = {"atlas": atlas.data(), "ways": atlas.ways(starts, ends)}
    return page.render(by_names(request, drawn).opening(), network)
