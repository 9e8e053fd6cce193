"""The results of `doctor`'s checks, the interface to each kind of host, and shared helpers."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from ipaddress import IPv4Address
from typing import Literal, NamedTuple, Protocol, TypeAlias

from frr_flexalgo.model.prefix import Prefix
from frr_flexalgo.model.problems import Code, Problem
from frr_flexalgo.model.settings import MAIN_TABLE, FibSettings


class Fix(NamedTuple):
    """Text for the operator to type, and where. `sidecar` means the sidecar's own file."""

    where: Literal["vtysh", "bird", "shell", "sidecar"]
    text: str


class Symptom(NamedTuple):
    """A problem of the running sidecar that follows from a finding."""

    code: Code
    subject: str | None = None
    """None matches any subject."""

    def matches(self, problem: Problem) -> bool:
        return problem.code == self.code and self.subject in (None, problem.subject)


_STANZA_CODES = (
    Code.NO_HOST_HELLO,
    Code.NOT_POINT_TO_POINT,
    Code.LINK_AUTHENTICATION,
    Code.HELLO_REFUSED,
    Code.NO_DATABASE_EXCHANGE,
    Code.SPARE_COMPANION_LINK,
)


@dataclass(frozen=True)
class Finding:
    """A fault that a check found."""

    check: str
    """The check's name, such as `rp-filter`. Scripts read it from `--json`, so it never changes."""
    problem: str
    fix: tuple[Fix, ...] = ()
    """Empty if the problem's sentence holds its own remedy."""
    symptoms: tuple[Symptom, ...] = ()
    """The sidecar's problems that this fault explains. `doctor` does not list them again."""


@dataclass(frozen=True)
class Unchecked:
    """What could not be checked, and why."""

    text: str


Results: TypeAlias = Iterator[Finding | Unchecked]


class IgpInterface(NamedTuple):
    """An interface that the IGP knows."""

    passive: bool
    versions: tuple[int, ...]
    """The IP versions, 4 or 6, that the IGP routes on the interface."""
    area: str = ""
    """The OSPF area, as a dotted quad. Empty in IS-IS."""


class HostIgp(Protocol):
    """One IGP instance of the running host, with the checks that depend on its kind."""

    protocol: str
    igp_interfaces: Mapping[str, IgpInterface]

    def stanza(self, links: Sequence[str]) -> Iterator[Finding]:
        """Check the host's configuration of these companion links."""

    def settings(self, fib: FibSettings | None) -> Results:
        """Check the instance's other settings. `fib` is None if the sidecar's file is unknown."""

    def ordinary(self, prefix: Prefix, holder: str) -> Results:
        """Check that the IGP does not advertise `prefix`, a subnet of the interface `holder`.

        For a finding without a fix, `checks.prefixes` proposes to move the address.
        """


def vtysh(head: str, *lines: str) -> Fix:
    """A fix that enters the configuration node `head`, types the lines, and leaves it."""
    return Fix("vtysh", "\n".join([head, *(f" {line}" for line in lines), "exit"]))


def installs_beside_host(fib: FibSettings | None) -> bool:
    """Whether the sidecar's routes are in the main table, where the host sees kernel routes."""
    return fib is None or (fib.backend == "netlink" and fib.table == MAIN_TABLE)


def stanza_finding(link: str, faults: Sequence[str], *fix: Fix) -> Finding:
    """A misconfigured companion link. Each fault continues a sentence after the link's name."""
    symptoms = tuple(Symptom(code, link) for code in _STANZA_CODES)
    return Finding("stanza", f"{link} {', and '.join(faults)}", fix, symptoms)


def leak_finding(cause: str, *fix: Fix) -> Finding:
    """The host redistributes the sidecar's routes back into the IGP."""
    problem = f"{cause} advertises the sidecar's routes as ordinary ones, which then win"
    return Finding("redistribute-kernel", problem, fix, (Symptom(Code.PREFIX_DAMPED),))


def ordinary_finding(prefix: Prefix, cause: str, *fix: Fix) -> Finding:
    """The host also advertises an algorithm prefix in the ordinary way, in algorithm 0."""
    problem = f"{prefix} is an ordinary prefix too, so no algorithm routes it: {cause}"
    return Finding("prefix-in-igp", problem, fix, (Symptom(Code.PREFIX_IGNORED, str(prefix)),))


def area_id(text: str) -> str:
    """An OSPF area ID as a dotted quad, whether `text` is that or a number."""
    return str(IPv4Address(int(text))) if text.isdecimal() else text


def real_interfaces(host: HostIgp, links: Sequence[str]) -> dict[str, IgpInterface]:
    """The interfaces that may have real neighbours: not passive, lo or a companion link."""
    return {
        name: interface
        for name, interface in sorted(host.igp_interfaces.items())
        if not interface.passive and name != "lo" and name not in links
    }


def areas(host: HostIgp, links: Sequence[str]) -> list[str]:
    """The OSPF areas of the real interfaces, in numeric order."""
    found = {interface.area for interface in real_interfaces(host, links).values()}
    return sorted(found, key=lambda area: IPv4Address(area or 0))


def assign_areas(host: HostIgp, links: Sequence[str]) -> dict[str, str]:
    """The OSPF area that each companion link should be in.

    A link stays in its present area if the router has real interfaces there and no earlier link
    serves it. The other links get the areas that are still without one.
    """
    unserved, found = areas(host, links), {}
    for link in links:
        if link in host.igp_interfaces and (area := host.igp_interfaces[link].area) in unserved:
            found[link] = area
            unserved.remove(area)
    for link in links:
        if link not in found:
            present = host.igp_interfaces[link].area if link in host.igp_interfaces else "0.0.0.0"
            found[link] = unserved.pop(0) if unserved else present
    return found
