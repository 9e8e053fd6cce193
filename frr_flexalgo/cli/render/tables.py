"""Tables for people. No cell is cut short or read as markup, so a table can be grepped."""

import sys
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from itertools import chain

from rich.cells import cell_len

from frr_flexalgo.config.definition_keys import Object, definition_keys
from frr_flexalgo.model.dscp import classes_text, dscp_name
from frr_flexalgo.model.results import (
    Algorithm,
    LocalLink,
    Membership,
    Path,
    Route,
    Status,
    Tree,
    TreeNode,
)
from frr_flexalgo.model.text import printable, some_of
from frr_flexalgo.model.topology import AFFINITY_CONSTRAINTS, RouteType, named_affinities

_DEEPEST_INDENT = 20
_BUSIEST_CLASSES = 4


def table(header: Sequence[str], rows: Iterable[Sequence[object]], *, empty: str = "") -> None:
    """Print aligned columns, with "-" for None. If there are no rows, print `empty`."""
    held = list(rows)
    _streamed_table(header, lambda: held, empty)


def _streamed_table(
    header: Sequence[str], rows: Callable[[], Iterable[Sequence[object]]], empty: str
) -> None:
    """Print a table without holding it. `rows` is called twice: to measure, and to print."""

    def cells() -> Iterator[Sequence[str]]:
        return (["-" if cell is None else printable(str(cell)) for cell in row] for row in rows())

    row_widths = {tuple(map(cell_len, row)) for row in cells()}
    if not row_widths:
        print(empty)
        return
    heading = [header] if header else []
    row_widths.update(tuple(map(cell_len, row)) for row in heading)
    widths = [max(column) for column in zip(*row_widths, strict=True)]
    for row in chain(heading, cells()):
        padded = (
            cell + " " * (width - cell_len(cell)) for cell, width in zip(row, widths, strict=True)
        )
        text = "  ".join(padded).rstrip()
        # Characters that the terminal's encoding lacks are printed as escapes.
        print(text.encode(sys.stdout.encoding, "backslashreplace").decode(sys.stdout.encoding))


def routes(found: Callable[[], Iterable[Route]]) -> None:
    """Print the routes that `found` gives, which must be the same at each call."""

    def rows() -> Iterator[Sequence[object]]:
        for route in found():
            lead: Sequence[object] = (route.router, route.algorithm, route.prefix, route.cost)
            for hop in route.next_hops + route.backups:
                notes = [
                    route.type if route.type != RouteType.INTRA_AREA and lead[0] else None,
                    f"DSCP {classes_text(route.dscp)}" if route.dscp and lead[0] else None,
                    None if hop.label is None else f"label {hop.label}",
                    f"backup ({route.protection})" if hop in route.backups else None,
                    hop.via and f"tunnel to {hop.via}",
                ]
                yield (
                    *lead,
                    hop.neighbor,
                    hop.interface,
                    hop.address,
                    ", ".join(filter(None, notes)),
                )
                lead = [""] * len(lead)

    header = ("ROUTER", "ALGORITHM", "PREFIX", "COST", "NEXT HOP", "INTERFACE", "ADDRESS", "")
    _streamed_table(header, rows, 'No routes. "frr-flexalgo algorithms" shows who takes part.')


def algorithms(found: Sequence[Algorithm]) -> None:
    def rows() -> Iterator[Sequence[object]]:
        for algorithm in found:
            keys = definition_keys(algorithm.definition) if algorithm.definition else {}
            metric, priority = keys.pop("metric", None), keys.pop("priority", None)
            constraints = "; ".join(definition_parts(keys, algorithm.affinity_names))
            participants = [
                f"{d}: {listing(names)}" for d, names in algorithm.participants.items() if names
            ]
            lead: Sequence[object] = (
                algorithm.id,
                algorithm.defined_by,
                priority,
                metric,
                constraints or None,
            )
            nobody = f"none: {algorithm.problem}" if algorithm.problem else "none"
            for text in participants or [nobody]:
                yield (*lead, text)
                lead = [""] * len(lead)

    header = ("ALGORITHM", "DEFINED BY", "PRIORITY", "METRIC", "CONSTRAINTS", "PARTICIPANTS")
    table(header, rows(), empty="No router defines or takes part in an algorithm.")


def definition_parts(keys: Object, affinity_names: Mapping[str, int]) -> Iterator[str]:
    """Each of a definition's keys with its value, such as "exclude red, bit 7"."""
    for key, value in keys.items():
        shown = named_affinities(value, affinity_names) if key in AFFINITY_CONSTRAINTS else value
        yield f"{key} {listing(shown)}"


def listing(values: object) -> str:
    """A value as the text of one cell. A long list is shortened."""
    return some_of(values) if isinstance(values, list | tuple) else str(values)


def line(text: str) -> None:
    """Print one line, escaped as a table's cells are."""
    table((), [[text]])


def status(found: Status) -> None:
    rows = [
        ("synced", "yes" if found.synced else "no"),
        ("router", found.router and f"{found.router} ({found.router_id or 'not heard'})"),
        ("attached", f"{found.protocol} {found.attach} {found.companion_id or ''}"),
    ]
    if found.attach_reason:
        rows.append(("because", found.attach_reason))
    rows += [
        ("adjacency", found.adjacency),
        *((a.name, f"{a.routers} routers, {a.advertisements} advertisements") for a in found.areas),
        *((f"algorithm {m.algorithm}", _membership(m)) for m in found.algorithms),
        *(row for m in found.algorithms if m.steered_dscp for row in _steering(m)),
        *(("not steered", cause) for cause in found.not_steered),
        ("routes", f"{found.routes_wanted} computed, {found.routes_installed} installed"),
        *(("problem", problem) for problem in found.problems),
        *(("note", advice) for advice in found.advice),
    ]
    table((), rows)


def _membership(found: Membership) -> str:
    if not found.participating:
        return f"out: {found.reason}"
    text = f"taking part ({', '.join(found.dataplanes)})"
    if found.unordered_reason:
        return f"{text}; routes change at once, as {found.unordered_reason}"
    return f"{text}; updates are ordered" if found.ordered else text


def _steering(found: Membership) -> Iterator[tuple[str, str]]:
    """The rows for one algorithm: its classes, then the counts of the busiest."""
    classes = classes_text(found.steered_dscp)
    text = f"DSCP {classes} into {found.algorithm}: {found.steered_routes} prefixes"
    if found.steered_packets is not None:
        text += f", {found.steered_packets} packets"
    yield "steering", text
    counts = sorted(found.class_counts, key=lambda count: (-count.packets, count.dscp))
    if len(counts) > _BUSIEST_CLASSES:
        counts = [count for count in counts if count.packets]
    for count in counts[:_BUSIEST_CLASSES]:
        yield f"  DSCP {dscp_name(count.dscp)}", f"{count.packets} packets, {count.bytes} bytes"
    if rest := counts[_BUSIEST_CLASSES:]:
        packets, size = sum(count.packets for count in rest), sum(count.bytes for count in rest)
        yield f"  {len(rest)} more", f"{packets} packets, {size} bytes"


def links(found: Sequence[LocalLink]) -> None:
    header = (
        "INTERFACE",
        "NEIGHBOUR",
        "DELAY (us)",
        "SOURCE",
        "AVERAGE (us)",
        "MAXIMUM (us)",
        "VARIATION (us)",
    )
    rows = (
        (
            *(link.interface, link.neighbor, link.delay_us, link.source),
            *(link.average_delay_us, link.max_delay_us, link.variation_us),
            percent(link.loss_percent),
        )
        for link in found
    )
    table((*header, "LOSS"), rows, empty="The host has no neighbours.")


def percent(value: float | None) -> str | None:
    return None if value is None else f"{value:.3g}%"


def path(found: Path) -> None:
    rows = ((hop.hops, hop.router, hop.cost, hop.delay_us) for hop in found.hops)
    table(("HOP", "ROUTER", "COST", "DELAY (us)"), rows)


def tree(found: Tree) -> None:
    children: dict[str | None, list[TreeNode]] = defaultdict(list)
    for node in reversed(found.nodes):
        children[node.parent].append(node)
    rows, waiting = [], children[None]
    while waiting:
        node = waiting.pop()
        rows.append(
            (
                "  " * min(node.hops, _DEEPEST_INDENT) + node.router,
                node.parent,
                node.cost,
                node.delay_us,
            )
        )
        waiting += children[node.router]
    table(("ROUTER", "PARENT", "COST", "DELAY (us)"), rows)
    neighbors = [
        ("receives from", found.upstream),
        *(("sends to", hop) for hop in found.downstream),
    ]
    if role := [
        (found.router, verb, h.neighbor, h.interface, h.address) for verb, h in neighbors if h
    ]:
        print()
        table((), role)
