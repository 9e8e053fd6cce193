"""Runs every check on this router, and adds what the running sidecar reports."""

from collections.abc import Iterable, Sequence
from pathlib import Path

from frr_flexalgo.doctor import bird, checks, discovery, networkd, overlays
from frr_flexalgo.doctor.addresses import AlgorithmAddresses
from frr_flexalgo.doctor.bird_bgp import BirdBgp
from frr_flexalgo.doctor.findings import (
    Finding,
    HostIgp,
    Results,
    Symptom,
    Unchecked,
    real_interfaces,
)
from frr_flexalgo.doctor.frr_bgp import FrrBgp
from frr_flexalgo.doctor.frr_isis import FrrIsis
from frr_flexalgo.doctor.frr_ospf import FrrOspf
from frr_flexalgo.host import vty
from frr_flexalgo.model.problems import Code
from frr_flexalgo.model.results import Route, Status
from frr_flexalgo.model.settings import DEFAULT_COMPANION_LINK, Settings


def examine(settings: Settings | None, config: Path | None, status: Status | None) -> Results:
    """Check the host, the kernel and the prefixes, as far as the given facts allow.

    `settings` were read from the file `config`, and `status` is the running sidecar's. Each is None
    if it is not available.
    """
    survey = discovery.survey()
    protocol = settings.igp.protocol if settings else status.protocol if status else None
    host = survey.igps.get(protocol or next(iter(survey.igps), ""))
    if host:
        yield from _examine_host(host, settings, config, status)
    elif survey.out_of_reach:
        yield Unchecked(
            f"the host's settings, rp_filter and forwarding: {', '.join(survey.out_of_reach)} "
            "cannot be asked; run as root, where the host's sockets can be seen"
        )
    elif cause := survey.only_in_vrf(protocol):
        symptoms = (Symptom(Code.NO_HOST_HELLO), Symptom(Code.IGP_IN_VRF))
        yield Finding("igp-in-vrf", cause, symptoms=symptoms)
    else:
        remedy = f"set igp.protocol to {' or '.join(survey.igps)}" if survey.igps else "start it"
        problem = f"no FRR or BIRD runs {protocol or 'IS-IS or OSPF'} in this network namespace"
        yield Finding("no-host", f"{problem}; {remedy}", symptoms=(Symptom(Code.NO_HOST_HELLO),))
    if settings is None:
        yield Unchecked(
            'authentication, prefixes, BGP and tunnels: give --config, or run "frr-flexalgo init"'
        )
        return
    local = settings.advertised.internal_prefixes
    managed = settings.advertised.local_addresses
    yield from checks.prefixes(local, managed, discovery.interfaces(), host)


def _examine_host(
    host: HostIgp, settings: Settings | None, config: Path | None, status: Status | None
) -> Results:
    links = settings.igp.companion_links if settings else (DEFAULT_COMPANION_LINK,)
    attach = settings.igp.attach if settings else status.attach if status else "companion"
    if attach == "ospf-api":
        if isinstance(host, FrrOspf) and host.restarts_gracefully:
            yield Finding(
                "graceful-restart",
                "the sidecar is on the OSPF API, so a graceful restart of ospfd takes its routes "
                "away; remove igp.attach, run doctor for the stanza, and restart the sidecar",
            )
    else:
        yield from host.stanza(links)
        if settings:
            yield from checks.links_for_areas(host, links)
    yield from host.settings(settings.fib if settings else None)
    if isinstance(host, FrrIsis) and settings and config:
        yield from host.authentication(settings.igp.authentication, config.absolute().parent)
    yield from checks.kernel(real_interfaces(host, links))
    if settings is None or settings.fib.backend != "none":
        yield from networkd.check()


def examine_traffic(settings: Settings, routes: Sequence[Route]) -> Results:
    """Check BGP and the tunnels that use the running sidecar's `routes`, or are meant to."""
    addresses = AlgorithmAddresses(settings.advertised, routes)
    if text := vty.show("bgpd"):
        yield from FrrBgp(text, vty.show, addresses).check(settings.fib)
    if " BGP " in (bird.show("show protocols") or ""):
        yield from BirdBgp(bird.configuration(), bird.show, addresses).check(settings.fib)
    interfaces = discovery.interfaces()
    for tunnel in overlays.tunnels():
        if isinstance(tunnel, Unchecked):
            yield tunnel
        else:
            yield from overlays.check(tunnel, addresses, interfaces, settings.fib)


def from_sidecar(status: Status, known: Iterable[Finding]) -> list[Finding]:
    """As findings: the sidecar's problems that none of `known` explains, and its advice."""
    symptoms = [symptom for finding in known for symptom in finding.symptoms]
    problems = [p.text for p in status.problem_details if not any(s.matches(p) for s in symptoms)]
    return [Finding("sidecar", problem) for problem in problems] + [
        Finding("advice", advice) for advice in status.advice if advice not in problems
    ]
