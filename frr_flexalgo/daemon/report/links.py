"""The router's own links as an operator sees them: in `links`, in `status` and in the log."""

from collections.abc import Iterator

from frr_flexalgo.compute.analysis import Analysis
from frr_flexalgo.measure.meter import Change, Meter
from frr_flexalgo.model.ids import format_router_id, format_system_id
from frr_flexalgo.model.measurement import LinkKey, Measurement
from frr_flexalgo.model.problems import Code, Problem
from frr_flexalgo.model.results import LocalLink
from frr_flexalgo.model.settings import Settings
from frr_flexalgo.model.topology import NO_ATTRIBUTES, Link, Performance


class Links:
    """The local links of one analysis, each once, with what the meter knows of them."""

    def __init__(self, analysis: Analysis, settings: Settings, meter: Meter) -> None:
        self._analysis = analysis
        self._settings = settings
        self._meter = meter

    def rows(self, now: float) -> list[LocalLink]:
        found = []
        for key, link in sorted(self._links().items()):
            measured, performance = self._meter.links.get(key), link.attributes.performance
            found.append(
                LocalLink(
                    key[0],
                    self._name(key),
                    self._id(key),
                    link.attributes.delay_us,
                    self._source(key, link),
                    measured.loss_percent(now) if measured else None,
                    *(performance or Performance())[:3],
                )
            )
        return found

    def problems(self, now: float) -> Iterator[Problem]:
        troubled = [
            (key, one)
            for key, one in self._meter.links.items()
            if one.peer
            and (
                one.is_silent(now)
                or one.damping.damped
                or (one.advertised and one.advertised.lossy)
            )
        ]
        links = self._links() if troubled else {}
        for key, one in troubled:
            if (link := links.get(key)) is None:
                continue
            where = f"{self._name(key)} on {key[0]}"
            if one.is_silent(now) and self._source(key, link) in (None, "measured"):
                yield Problem(Code.NO_REFLECTOR, key[0], self._no_reflector(key, where, link, now))
            if one.advertised and one.advertised.lossy:
                yield Problem(Code.LINK_LOSSY, key[0], self._lossy(where, link))
            if one.damping.damped:
                text = (
                    f"the link to {where} keeps swinging, so its worst value stays until it has "
                    "been steady for some minutes"
                )
                yield Problem(Code.LINK_DAMPED, key[0], text)

    def describe(self, change: Change) -> str:
        """The line for the log."""
        before = f", was {_figures(change.before)}" if change.before else ""
        where = f"{change.link[0]} to {self._name(change.link)}"
        return f"{where}: measured {_figures(change.after)}{before}: {change.cause}"

    def _links(self) -> dict[LinkKey, Link]:
        local = self._analysis.find_root(None)
        return {
            (link.interface, gateway.neighbor): link
            for area in reversed(self._analysis.source.areas)
            if local in area.routers
            for link in area.routers[local].links
            if link.interface
            for gateway in link.gateways
        }

    def _id(self, key: LinkKey) -> str:
        isis = self._settings.igp.protocol == "isis"
        return format_system_id(key[1]) if isis else format_router_id(key[1])

    def _name(self, key: LinkKey) -> str:
        return self._analysis.names.of.get(key[1]) or self._id(key)

    def _source(self, key: LinkKey, link: Link) -> str | None:
        advertised = self._settings.advertised
        if link.attributes.delay_us is None:
            return None
        of_host = link.host_attributes or NO_ATTRIBUTES
        if of_host.delay_us is not None or key[0] in advertised.delays_of_host:
            return "host"
        typed = advertised.links.get(key[0], NO_ATTRIBUTES).delay_us is not None
        return "typed" if typed else "measured"

    def _no_reflector(self, key: LinkKey, where: str, link: Link, now: float) -> str:
        assert self._settings.measure is not None
        if key in self._meter.measurements:
            value = "the link keeps its last delay"
        elif link.attributes.delay_us is not None:
            value = "the segment's delay is that of its other routers"
        else:
            value = "the link has no delay and no algorithm of lowest delay uses it"
        if fault := self._meter.links[key].fault(now):
            return (
                f"{where} answers STAMP probes with {fault}, so {value}; "
                "correct its reflector, or type the link's delay_us"
            )
        if key in self._meter.measurements:
            return (
                f"{where} answers no STAMP probe, so {value}; check that its sidecar or reflector "
                f"still runs, and that UDP port {self._settings.measure.port} still passes"
            )
        return (
            f"{where} answers no STAMP probe, so {value}; give its sidecar a [measure] table or "
            f"turn on its reflector, and let UDP port {self._settings.measure.port} through, or "
            "type the link's delay_us"
        )

    def _lossy(self, where: str, link: Link) -> str:
        assert self._settings.measure is not None
        rule = self._settings.measure.loss
        text = f"the link to {where} loses more than {rule.above_percent:g}% of its probes"
        if rule.affinity is None:
            return f"{text}, and is a last resort"
        if link.host_attributes and link.host_attributes.affinity is not None:
            return f"{text}, but the affinities that the host itself advertises for it win"
        return f"{text}, and has its affinity"


def _figures(value: Measurement) -> str:
    lossy = ", lossy" if value.lossy else ""
    return (
        f"{value.min_us} us (average {value.average_us}, maximum {value.max_us}, "
        f"loss {value.loss_ppm / 10_000:.3g}%{lossy})"
    )
