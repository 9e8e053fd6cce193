"""The sidecar's state as `status` shows it."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

from frr_flexalgo import __version__
from frr_flexalgo.compute.decision import Decision
from frr_flexalgo.compute.routing.multicast import MOST_SPLITS
from frr_flexalgo.compute.routing.ofib import unordered_routers
from frr_flexalgo.daemon.actions import LocalState
from frr_flexalgo.daemon.report.advice import advice
from frr_flexalgo.daemon.report.steering import not_steered, steering_advice
from frr_flexalgo.igp.speaker import Report
from frr_flexalgo.model.prefix import Prefix
from frr_flexalgo.model.problems import Code, Problem
from frr_flexalgo.model.results import Membership, Status
from frr_flexalgo.model.settings import Settings
from frr_flexalgo.model.text import some_of
from frr_flexalgo.model.topology import Dataplane, OwnRoute

_MAX_PROBLEMS = 100

COMPUTATION_FAILED = Problem(
    Code.COMPUTATION_FAILED,
    "",
    "the computation failed, so this router takes no part; please report the logged error",
)


def problems_of(decision: Decision) -> Iterator[Problem]:
    """The algorithms that the router stays out of, and the prefixes that it has no routes for."""
    for algorithm, why in sorted(decision.refusals.items()):
        text = f"not taking part in algorithm {algorithm}: {why}"
        yield Problem(Code.NOT_PARTICIPATING, str(algorithm), text)
    for conflict in decision.algorithm_routes.conflicts:
        yield Problem(Code.PREFIX_IGNORED, str(conflict.prefix), str(conflict))
    if decision.multicast_too_large:
        text = (
            "multicast follows the IGP here, since routes would have to be split over "
            f"{MOST_SPLITS:,} times around the prefixes that are left to the host; give those "
            "prefixes' routers the soft dataplane, or summarize them"
        )
        yield Problem(Code.MULTICAST, "splits", text)


def unheard_neighbors(decision: Decision) -> set[str]:
    """The routers on this router's segments that no hello comes from.

    The speaker says why they are no next hops, so the resolver's word on them is left out.
    """
    analysis = decision.analysis
    if analysis is None:
        return set()
    local = analysis.find_root(None)
    return {
        analysis.names.of[member]
        for area in analysis.source.areas
        if local in area.routers
        for link in area.routers[local].links
        for member in set(area.segments.get(link.to, ())) - {g.neighbor for g in link.gateways}
        if member in area.routers
    }


def build_status(
    settings: Settings,
    report: Report,
    decision: Decision,
    local: LocalState,
    problems: list[Problem],
    own_routes: Sequence[OwnRoute],
    *,
    caught_up: bool,
) -> Status:
    if len(problems) > _MAX_PROBLEMS:
        shown = problems[: _MAX_PROBLEMS - 1]
        problems = [*shown, Problem(Code.MORE, "", f"and {len(problems) - len(shown)} more")]
    analysis, measuring = decision.analysis, settings.measure is not None
    notes = advice(analysis, measuring=measuring) if analysis else []
    notes += (*steering_advice(decision, settings), *local.advice)
    installed = local.forwarding and not local.fib_problems
    return Status(
        version=__version__,
        protocol=settings.igp.protocol,
        attach=report.attach,
        attach_reason=report.attach_reason,
        synced=caught_up and decision.analysis is not None and installed,
        adjacency=report.adjacency,
        router=decision.router or report.router_id,
        router_id=report.router_id,
        companion_id=report.companion_id,
        areas=report.areas,
        algorithms=tuple(_memberships(settings, decision, local)),
        routes_wanted=sum(len(routes.entries) for routes in decision.tables.values()),
        routes_installed=local.routes_installed,
        problems=tuple(problem.text for problem in problems),
        problem_details=tuple(problems),
        advice=tuple(notes[:_MAX_PROBLEMS]),
        not_steered=tuple(not_steered(decision, own_routes)),
    )


def _memberships(settings: Settings, decision: Decision, local: LocalState) -> Iterator[Membership]:
    for membership in decision.memberships(settings.advertised.participation):
        only_ip = membership.dataplanes == (Dataplane.IP,)
        if only_ip and membership.participating and not local.forwarding:
            yield replace(membership, participating=False, reason="no route can be installed")
        elif membership.participating and Dataplane.IP in membership.dataplanes:
            why_not = _why_unordered(settings, decision, membership.algorithm)
            algorithm = membership.algorithm
            tables = (one.entries for t, one in decision.tables.items() if t.algorithm == algorithm)
            counts = local.class_counts.get(algorithm, ())
            yield replace(
                membership,
                ordered=why_not is None,
                unordered_reason=why_not,
                steered_dscp=tuple(sorted(dscp for a, dscp in local.steering if a == algorithm)),
                steered_routes=len(set[Prefix]().union(*tables)),
                steered_packets=sum(one.packets for one in counts) if counts else None,
                class_counts=counts,
            )
        else:
            yield membership


def _why_unordered(settings: Settings, decision: Decision, algorithm: int) -> str | None:
    if not settings.fib.ordered_updates:
        return "fib.ordered_updates is false"
    if (rib := decision.algorithm_routes.rib) is None:
        return "there is no database"
    views = (rib.views[area] for area, joined in rib.spf if joined == algorithm)
    names = {rib.names[router] for view in views for router in unordered_routers(view, algorithm)}
    return f"ordered updates are not run by {some_of(sorted(names), 5)}" if names else None
