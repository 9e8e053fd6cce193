"""Taking a drained router's transit traffic out of every algorithm (RFC 9350 section 15.3).

An operator drains a router with `advertise-high-metrics` in IS-IS, or as a stub router in OSPF
(RFC 6987). That raises the IGP metric alone, so the sidecar raises the links' other metrics.
"""

from collections.abc import Collection, Iterable
from dataclasses import replace

from frr_flexalgo.model.problems import Code, Problem
from frr_flexalgo.model.topology import BANDWIDTH_METRIC_TYPE, MAX_LINK_METRIC, LinkAttributes


def is_drained(metrics: Collection[int], highest: Collection[int]) -> bool:
    """Whether each of the host's links, that to the companion too, has one of the highest metrics.

    Links that are costed out by hand are no drain: the computation makes each a last resort.
    """
    return bool(metrics) and all(metric in highest for metric in metrics)


def last_resort(
    attributes: LinkAttributes, widest_metric: int, *, has_bandwidth: bool
) -> LinkAttributes:
    """A link's attributes with each metric at its highest. One that is missing stays so."""
    generic = {metric_type for metric_type, _ in attributes.generic_metrics or ()}
    if has_bandwidth:
        generic.add(BANDWIDTH_METRIC_TYPE)  # An explicit metric wins over a derived one.
    return replace(
        attributes,
        delay_us=None if attributes.delay_us is None else MAX_LINK_METRIC,
        performance=None,
        te_metric=None if attributes.te_metric is None else widest_metric,
        generic_metrics=tuple((kind, widest_metric) for kind in sorted(generic)) or None,
    )


def drain_problem(area: str, of_host: Iterable[LinkAttributes], *, closes_igp: bool) -> Problem:
    """What `status` says. `of_host` has the attributes that the host advertises for its links."""
    closed = "the igp metric or max_delay_us" if closes_igp else "max_delay_us"
    text = (
        f"the host is drained in {area}, so its links are a last resort in every algorithm; "
        f"in one with {closed} they may be closed, which leaves this router no route"
    )
    if any((a.delay_us, a.te_metric, a.generic_metrics) != (None, None, None) for a in of_host):
        text += (
            "; the metrics that the host itself advertises stay as they are, so raise them there"
        )
    return Problem(Code.DRAINED, area, text)
