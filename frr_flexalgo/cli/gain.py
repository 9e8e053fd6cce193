"""The `gain` command."""

import json as json_format
import sys
from collections.abc import Iterator
from math import isnan
from typing import TYPE_CHECKING, Annotated

import typer

from frr_flexalgo.cli.failure import fail
from frr_flexalgo.cli.queries import Json
from frr_flexalgo.cli.render import tables
from frr_flexalgo.cli.sources import Source, with_source
from frr_flexalgo.config.definition_keys import Object
from frr_flexalgo.model.text import milliseconds

if TYPE_CHECKING:
    from frr_flexalgo.compute.graph.columns import Costs
    from frr_flexalgo.insight.gain import Gains

_MOST_ROWS = 20
_MOST_ROUTERS = 3000
"""For all pairs. Their number, and the memory for them, grow with the square of this."""
_PAIRS_IN_A_WRITE = 50_000


@with_source
def gain(
    source: Source,
    algorithm: Annotated[
        int | None,
        typer.Option(metavar="N", min=128, max=255, help="By default the first of lowest delay."),
    ] = None,
    router: Annotated[
        str | None,
        typer.Option(
            "--from",
            metavar="ROUTER",
            help="The paths from this router. By default the sidecar's own, or in a file all.",
        ),
    ] = None,
    all_routers: Annotated[bool, typer.Option("--all", help="All pairs of routers.")] = False,
    top: Annotated[
        int, typer.Option(metavar="N", min=1, help="How many pairs the table shows.")
    ] = _MOST_ROWS,
    json: Json = False,
) -> None:
    """Show how much delay an algorithm saves over the IGP, the largest savings first."""
    if all_routers and router is not None:
        fail("give either --from or --all, not both")
    with source.network() as network:
        from frr_flexalgo.insight.gain import gains, usual_algorithm

        if all_routers or (source.offline and router is None):
            roots = network.routers
            if len(roots) > _MOST_ROUTERS:
                fail(f"all pairs are listed for up to {_MOST_ROUTERS} routers; give --from")
        else:
            roots = [network.analysis.find_root(router)]
        algorithm = algorithm or usual_algorithm(network)
        found = gains(network, algorithm, roots)
    summary = _summary(found)
    if json:
        head = json_format.dumps({"algorithm": algorithm, "summary": summary})
        print(f'{head[:-1]}, "pairs": [', end="")
        sys.stdout.writelines(_json_pairs(found))
        print("]}")
    else:
        header = "FROM", "TO", "IGP (ms)", "ALGORITHM (ms)", "SAVES (ms)", "SAVES (%)"
        tables.table(header, _rows(found, top), empty="No pairs of routers.")
        print(*_sentences(summary, algorithm, top), sep="\n")


def _summary(found: "Gains") -> Object:
    saving = found.igp_delay_us - found.delay_us
    quicker, slower = saving[saving > 0], saving[saving < 0]
    same = int((saving == 0).sum())
    return {
        "pairs": len(saving),
        "quicker": len(quicker),
        "same": same,
        "slower": len(slower),
        "unknown": len(saving) - len(quicker) - len(slower) - same,
        "largest_saving_us": int(quicker.max(initial=0)),
        "mean_saving_us": round(float(quicker.mean())) if len(quicker) else 0,
    }


def _sentences(summary: Object, algorithm: int | None, top: int) -> Iterator[str]:
    counts = {key: value for key, value in summary.items() if isinstance(value, int)}
    if not (pairs := counts["pairs"]):
        return
    yield f"... and {pairs - top} more\n" if pairs > top else ""
    subject = f"Algorithm {algorithm}" if algorithm else "An algorithm of lowest delay"
    verb = "is" if algorithm else "would be"
    if counts["quicker"]:
        mean, largest = (milliseconds(counts[f"{key}_saving_us"]) for key in ("mean", "largest"))
        yield (
            f"{subject} {verb} quicker than the IGP for {counts['quicker']} of {pairs} pairs, "
            f"by {mean} ms on average and at most {largest} ms, one way."
        )
    elif counts["unknown"] < pairs:
        yield f"{subject} {verb} quicker than the IGP for none of {pairs} pairs."
    if counts["slower"]:
        yield f"It is slower for {counts['slower']}."
    if counts["unknown"]:
        yield f"For {counts['unknown']} pairs there is no path, or a link on it has no delay."


def _rows(found: "Gains", top: int) -> Iterator[tuple[str | None, ...]]:
    for pair in range(min(top, len(found.near))):
        igp_us, delay_us = found.igp_delay_us.item(pair), found.delay_us.item(pair)
        saving_us = igp_us - delay_us
        delays = (
            f"{us / 1000:.2f}" if not isnan(us) else None for us in (igp_us, delay_us, saving_us)
        )
        share = f"{100 * saving_us / igp_us:.0f}" if igp_us and not isnan(saving_us) else None
        yield found.names[found.near[pair]], found.names[found.far[pair]], *delays, share


def _json_pairs(found: "Gains") -> Iterator[str]:
    """A million pairs would take `json` seconds, so only the names go through it."""
    names = list(map(json_format.dumps, found.names))
    for start in range(0, len(found.near), _PAIRS_IN_A_WRITE):
        part = slice(start, start + _PAIRS_IN_A_WRITE)
        ends = found.near[part].tolist(), found.far[part].tolist()
        delays = _json_numbers(found.igp_delay_us[part]), _json_numbers(found.delay_us[part])
        yield ", " if start else ""
        yield ", ".join(
            f'{{"from": {names[a]}, "to": {names[z]}, "igp_delay_us": {igp}, "delay_us": {own}}}'
            for a, z, igp, own in zip(*ends, *delays, strict=True)
        )


def _json_numbers(values: "Costs") -> list[int | str]:
    return ["null" if isnan(value) else int(value) for value in values.tolist()]
