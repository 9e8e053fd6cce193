"""What `status` says of the packets that are refused, and of the prefixes that are not steered."""

from collections import defaultdict
from collections.abc import Collection, Iterator, Mapping, Sequence
from itertools import chain, islice

from frr_flexalgo.compute.decision import Decision, Routes
from frr_flexalgo.compute.routing.classes import left_out, left_out_text, mixed_exits_text
from frr_flexalgo.compute.routing.destinations import MAX_EXIT_SETS, Destinations
from frr_flexalgo.compute.routing.no_path import LastResort
from frr_flexalgo.compute.routing.selection import Rib
from frr_flexalgo.model.dscp import NETWORK_CONTROL, classes_text
from frr_flexalgo.model.problems import Code, Problem
from frr_flexalgo.model.settings import Settings
from frr_flexalgo.model.tables import TableId
from frr_flexalgo.model.text import some_of
from frr_flexalgo.model.topology import OwnRoute
from frr_flexalgo.rib.longer_only import IgpRouted, longer_only, towards_excluded_links

_MOST_CAUSES = 8


def dropped(decision: Decision, settings: Settings) -> Iterator[Problem]:
    """For each table, the prefixes whose packets are refused now, or fall back to the IGP."""
    for table, routes in decision.tables.items():
        if routes.falls_back:
            yield from _without_path(table, routes)
    for table, routes in decision.tables.items() if settings.policy.drop else ():
        kinds = routes.last_resorts.routes
        refused = () if routes.falls_back else routes.refused
        if not (prefixes := [p for p in refused if kinds[p] is LastResort.UNREACHABLE]):
            continue
        if not table.classes:
            text = f"dropping packets to {some_of(prefixes, 3)}, since their algorithm has no path"
            yield Problem(Code.NO_PATH, str(prefixes[0]), text)
            continue
        text = (
            f"dropping packets of DSCP {classes_text(table.classes)} to {some_of(prefixes, 3)}, "
            f"since algorithm {table.algorithm} has no path through routers that steer them"
        )
        if not table.classes.isdisjoint((0, NETWORK_CONTROL)):
            text += "; on unnumbered links rp_filter must be 0, or ARP and probes go too"
        yield Problem(Code.NO_PATH, str(table.algorithm), text)


def _without_path(table: TableId, routes: Routes) -> Iterator[Problem]:
    """An exit that does not steer the class is no problem, since the roll-out may not be done."""
    classes, subject = classes_text(table.classes), f"{table.algorithm} {table.dscp}"
    if refused := routes.refused:
        text = (
            f"refusing packets of DSCP {classes} to {some_of(refused, 3)}, since algorithm "
            f"{table.algorithm} does not steer them and the IGP would take an excluded link; "
            'no_path = "fall-back" allows that'
        )
        yield Problem(Code.NO_PATH, f"{subject} refused", text)
    if falling := routes.falling_back:
        text = (
            f"packets of DSCP {classes} to {some_of(falling, 3)} fall back to the IGP, since "
            f"algorithm {table.algorithm} has no path through routers that steer them"
        )
        yield Problem(Code.NO_PATH, subject, text)


def left_to_igp(decision: Decision, igp_routed: Collection[IgpRouted]) -> Iterator[Problem]:
    """The router's own exceptions in which the IGP's route takes an excluded link."""
    for table, routes in decision.tables.items():
        if not (routes.rib and routes.exits):
            continue
        classes, subject = classes_text(table.classes), f"{table.algorithm} {table.dscp}"
        if refused := longer_only(decision, table, igp_routed):
            text = (
                f"refusing packets of DSCP {classes} to {some_of(refused, 3)} unless they have a "
                "longer route, since they are not steered and the IGP would take an excluded "
                'link; no_path = "fall-back" allows that'
            )
            yield Problem(Code.NO_PATH, f"{subject} excepted", text)
        known, root = routes.exits.destinations.known, routes.rib.root
        own = (known.exceptions.get((area, root), ()) for area in range(len(known.views)))
        blocks = [one.prefix for listed in own for one in listed if one.with_longer]
        in_blocks = (IgpRouted(p, p) for p in chain(blocks, *map(known.inside, blocks)))
        rest = [one for one in chain(igp_routed, in_blocks) if one.prefix not in refused]
        if crossing := towards_excluded_links(decision, table, rest):
            text = (
                f"packets of DSCP {classes} to {some_of(crossing, 3)} can cross an excluded link "
                "by the IGP's route, since this router has too many exceptions; raise that "
                "link's IGP metric, or keep fewer routes"
            )
            yield Problem(Code.NO_PATH, f"{subject} crossing", text)


def steering_advice(decision: Decision, settings: Settings) -> Iterator[str]:
    """The routers that steer otherwise than this one, and the algorithm prefixes without a path."""
    for table, routes in decision.tables.items():
        if not (table.classes and (rib := routes.rib)):
            continue
        if missing := left_out(rib.views, table.algorithm, table.dscp):
            yield left_out_text(table, [rib.names[router] for router in missing])
        if mixed := mixed_exits_text(rib.views, table.algorithm, rib.names):
            yield mixed
    routes, drops = decision.algorithm_routes, bool(settings.policy.drop)
    kinds = routes.last_resorts.routes
    if refused := [p for p in routes.refused if not drops or kinds[p] is LastResort.THROW]:
        yield f"refusing packets to {some_of(refused, 3)}, since their algorithm has no path"


def not_steered(decision: Decision, own_routes: Sequence[OwnRoute]) -> Iterator[str]:
    """A line for each cause that leaves prefixes to the host, with a few of them."""
    own: dict[str, list[object]] = defaultdict(list)
    for route in sorted(own_routes, key=lambda route: route.prefix):
        own[f"this router has {route.cause}"].append(route.prefix)
    yield from _lines(own, "routes of this router")
    tables = [
        (t, r.rib, r.exits.destinations, r) for t, r in decision.tables.items() if r.rib and r.exits
    ]
    if not tables:
        return
    _, rib, destinations, _ = tables[0]
    yield from _lines(_of_others(rib, destinations), "routers with exceptions")
    if capped := sorted(p for p, exception in destinations.withheld.items() if exception is None):
        yield f"{some_of(capped, 3)}: the area has more than {MAX_EXIT_SETS} sets of exits"
    for table, _, _, routes in tables:
        if routes.falls_back and (pathless := sorted(routes.pathless)):
            yield (
                f"{some_of(pathless, 3)}: algorithm {table.algorithm} has no path for DSCP "
                f"{classes_text(table.classes)} to an exit that the IGP would take"
            )
    known = destinations.known
    for table, _, steered, _ in tables if known.offering else ():
        others = known.advertisers.keys() - steered.origins.keys() - steered.exits.keys()
        others -= steered.withheld.keys()
        if unasked := sorted(p for p in others if known.starts(p) and not known.is_in_igp(p)):
            yield f"{some_of(unasked, 3)}: an exit lacks it in steer.to of {table.algorithm}"


def _of_others(rib: Rib, destinations: Destinations) -> dict[str, list[object]]:
    """The exceptions of each other router, and this one's own if it has joined them into blocks."""
    found: dict[str, dict[object, None]] = defaultdict(dict)
    for (_, router), exceptions in sorted(destinations.known.exceptions.items()):
        if router != rib.root:
            cause = f"{rib.names[router]} has another route than the IGP's, or none"
            found[cause].update(dict.fromkeys(exceptions))
        elif blocks := [one for one in exceptions if one.with_longer]:
            found["this router has too many exceptions to list"].update(dict.fromkeys(blocks))
    return {cause: list(exceptions) for cause, exceptions in found.items()}


def _lines(causes: Mapping[str, Sequence[object]], kind: str) -> Iterator[str]:
    for cause, prefixes in islice(causes.items(), _MOST_CAUSES):
        yield f"{some_of(prefixes, 3)}: {cause}"
    if len(causes) > _MOST_CAUSES:
        yield f"and {len(causes) - _MOST_CAUSES} more {kind}"
