"""What `doctor` has to say, and what it asks of each kind of host."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from ipaddress import IPv4Address
from typing import Literal, NamedTuple, Protocol, TypeAlias

from frr_flexalgo.model.prefix import Prefix
from frr_flexalgo.model.problems import Code, Problem
from frr_flexalgo.model.settings import FibSettings

MAIN_TABLE = 254


class Fix(NamedTuple):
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
    check: str
    problem: str
    fix: tuple[Fix, ...] = ()
    """Empty if the problem's sentence holds its own remedy."""
    symptoms: tuple[Symptom, ...] = ()
    """The sidecar's problems that this fault explains, and that `doctor` so leaves out."""


@dataclass(frozen=True)
class Unchecked:
    text: str


Results: TypeAlias = Iterator[Finding | Unchecked]


class IgpInterface(NamedTuple):
    """An interface that the IGP knows."""

    passive: bool
    versions: tuple[int, ...]
    area: str = ""


class HostIgp(Protocol):
    """One protocol on the running host."""

    protocol: str
    igp_interfaces: Mapping[str, IgpInterface]

    def stanza(self, links: Sequence[str]) -> Iterator[Finding]:
        """What is missing or wrong about these companion links."""

    def settings(self, fib: FibSettings | None) -> Results:
        """What is wrong in the protocol's other settings."""

    def ordinary(self, prefix: Prefix, holder: str) -> Results:
        """Whether the IGP advertises a prefix, which is a subnet of the interface `holder`.

        A finding without a fix means that the address should move.
        """


def vtysh(head: str, *lines: str) -> Fix:
    return Fix("vtysh", "\n".join([head, *(f" {line}" for line in lines), "exit"]))


def installs_beside_host(fib: FibSettings | None) -> bool:
    return fib is None or (fib.backend == "netlink" and fib.table == MAIN_TABLE)


def stanza_finding(link: str, faults: Sequence[str], *fix: Fix) -> Finding:
    symptoms = tuple(Symptom(code, link) for code in _STANZA_CODES)
    return Finding("stanza", f"{link} {', and '.join(faults)}", fix, symptoms)


def leak_finding(cause: str, fix: Fix) -> Finding:
    problem = f"{cause} advertises the sidecar's routes as ordinary ones, which then win"
    return Finding("redistribute-kernel", problem, (fix,), (Symptom(Code.PREFIX_DAMPED),))


def ordinary_finding(prefix: Prefix, cause: str, *fix: Fix) -> Finding:
    problem = f"{prefix} is an ordinary prefix too, so no algorithm routes it: {cause}"
    return Finding("prefix-in-igp", problem, fix, (Symptom(Code.PREFIX_IGNORED, str(prefix)),))


def area_id(text: str) -> str:
    return str(IPv4Address(int(text))) if text.isdecimal() else text


def real_interfaces(host: HostIgp, links: Sequence[str]) -> dict[str, IgpInterface]:
    """Those on which the router may have neighbours."""
    return {
        name: port
        for name, port in sorted(host.igp_interfaces.items())
        if not port.passive and name != "lo" and name not in links
    }


def areas(host: HostIgp, links: Sequence[str]) -> list[str]:
    return sorted({port.area for port in real_interfaces(host, links).values()}, key=_area_order)


def placed(host: HostIgp, links: Sequence[str]) -> dict[str, str]:
    """The area for each companion link: the one it is in, if that is of use, else a free one."""
    free, found = areas(host, links), {}
    for link in links:
        if link in host.igp_interfaces and (area := host.igp_interfaces[link].area) in free:
            found[link] = area
            free.remove(area)
    for link in links:
        if link not in found:
            present = host.igp_interfaces[link].area if link in host.igp_interfaces else "0.0.0.0"
            found[link] = free.pop(0) if free else present
    return found


def _area_order(area: str) -> int:
    return int(IPv4Address(area or 0))
