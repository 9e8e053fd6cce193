"""Checks of the running BIRD, from its control socket and its configuration file."""

import re
import socket
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import suppress
from fnmatch import fnmatchcase
from itertools import count
from pathlib import Path

from frr_flexalgo.doctor import stanzas
from frr_flexalgo.doctor.bird_filters import LearnedRoute, may_accept, statements
from frr_flexalgo.doctor.findings import (
    Finding,
    Fix,
    IgpInterface,
    Results,
    Unchecked,
    area_id,
    assign_areas,
    installs_beside_host,
    leak_finding,
    ordinary_finding,
    stanza_finding,
)
from frr_flexalgo.host import processes
from frr_flexalgo.model.prefix import Prefix
from frr_flexalgo.model.settings import FibSettings

_TIMEOUT_S = 5
_FILES = ("/etc/bird/bird.conf", "/etc/bird.conf", "/usr/local/etc/bird.conf")
_MAX_INCLUDE_DEPTH = 8
_CLAUSE = r"(?s:all|none|where\b.*|filter\b.*)"


def sockets() -> set[str]:
    """The paths of BIRD's control sockets, as BIRD names them."""
    return set(processes.option(processes.arguments("bird"), "-s")) or processes.sockets("bird.ctl")


def show(command: str) -> str | None:
    """BIRD's answer to a command, without reply codes; None if BIRD is out of reach. Blocks."""
    for path in (path for name in sockets() for path in processes.reachable_as("bird", name)):
        with suppress(OSError), socket.socket(socket.AF_UNIX) as connection:
            connection.settimeout(_TIMEOUT_S)
            connection.connect(path)
            with connection.makefile(errors="replace") as replies:
                replies.readline()
                connection.sendall(f"{command}\n".encode())
                answer = []
                for line in replies:
                    answer.append(re.sub(r"^(\d{4}[ -]| )", "", line))
                    if re.match(r"\d{4} ", line):
                        return "".join(answer)
    return None


def configuration() -> str | None:
    """BIRD's configuration, with includes expanded and comments removed; None if unreadable."""
    for name in processes.option(processes.arguments("bird"), "-c") or _FILES:
        with suppress(OSError):
            return _read(Path(processes.reachable_as("bird", name)[0]), _MAX_INCLUDE_DEPTH)
    return None


def _read(path: Path, depth: int) -> str:
    def included(found: re.Match[str]) -> str:
        absolute = found[1].startswith("/")
        base = Path(processes.reachable_as("bird", "/")[0]) if absolute else path.parent
        files = sorted(base.glob(found[1].lstrip("/"))) if depth else []
        return "\n".join(_read(file, depth - 1) for file in files)

    text = path.read_text(errors="replace")
    text = re.sub(r'("[^"\n]*")|#[^\n]*|/\*.*?\*/', lambda m: m[1] or "", text, flags=re.DOTALL)
    return re.sub(r'\binclude\s+"([^"]+)"\s*;', included, text)


def bodies(head: str, text: str) -> Iterator[tuple[str, str]]:
    """Each block that the pattern `head` opens: the pattern's first group, and the block's text."""
    for found in re.finditer(head + r"\s*\{", text):
        depth = 1
        for brace in re.finditer("[{}]", text[found.end() :]):
            depth += 1 if brace[0] == "{" else -1
            if not depth:
                yield found[1], text[found.end() : found.end() + brace.start()]
                break


def instances(ask: Callable[[str], str | None], text: str | None) -> Iterator["BirdOspf"]:
    """BIRD's OSPF protocols. `ask` is `show`, and `text` is the result of `configuration`."""
    for name in re.findall(r"^(\S+)\s+OSPF\s", ask("show protocols") or "", re.MULTILINE):
        yield BirdOspf(name, ask, text)


class BirdOspf:
    """An OSPF protocol of BIRD, as a `HostIgp`.

    `ask` runs a command on the control socket, which shows only interfaces that exist. For a
    companion link that does not exist yet, the configuration `text` is read instead.
    """

    def __init__(self, name: str, ask: Callable[[str], str | None], text: str | None) -> None:
        self._name, self._ask, self._text = name, ask, text
        self._details = ask(f"show protocols all {name}") or ""
        listed = ask(f"show ospf interface {name}") or ""
        version = 6 if "Channel ipv6" in self._details else 4
        self.protocol = "ospfv3" if version == 6 or "(IID " in listed else "ospfv2"
        self._channel = f"ipv{version}"
        in_vrf = re.search(r"^\s*VRF:\s+(?!default\s)(\S+)", self._details, re.MULTILINE)
        self.vrf = in_vrf[1] if in_vrf else None
        self._types: dict[str, str] = {}
        igp_interfaces = {}
        pattern = r"^Interface (\S+) .*?Type: (\S+).*?Area: (\S+).*?State: ([^\n]*)"
        for link, kind, area, state in re.findall(pattern, listed, re.MULTILINE | re.DOTALL):
            igp_interfaces[link] = IgpInterface("stub" in state, (version,), area)
            self._types[link] = kind
        self.igp_interfaces: Mapping[str, IgpInterface] = igp_interfaces

    def stanza(self, links: Sequence[str]) -> Iterator[Finding]:
        for link, area in assign_areas(self, links).items():
            interface, configured = self.igp_interfaces.get(link), self._configured(link)
            if interface is None and configured is None:
                faults = {"is in no area": True}
            else:
                present, body = configured or ("", "")
                present = interface.area if interface else present
                is_ptp = self._types.get(link) == "ptp" if interface else _is_ptp(body)
                faults = {
                    f"is in area {present}, not {area}": interface is not None and present != area,
                    "is not point-to-point": not is_ptp,
                    "is a stub": interface.passive if interface else turns_on("stub", body),
                    "has authentication": bool(re.search(r"authentication\s+(?!\s|none)", body)),
                }
            if found := [fault for fault, holds in faults.items() if holds]:
                yield stanza_finding(link, found, Fix("bird", stanzas.bird({link: area})))

    def settings(self, fib: FibSettings | None) -> Results:
        exported = re.search(r"Output filter:\s+(\S+)", self._details)
        if not installs_beside_host(fib) or (exported and exported[1] == "REJECT"):
            return
        if self._text is None:
            yield Unchecked("whether BIRD learns the sidecar's routes: its file cannot be read")
            return
        number = fib.protocol if fib else 200
        export = self._clause("export", dict(_named("ospf", self._text)).get(self._name, ""), "all")
        for name, body in _named("kernel", self._text):
            if not (turns_on("learn", body) and re.search(rf"\b{self._channel}\b", body)):
                continue
            route = LearnedRoute(number, name)
            if may_accept(self._clause("import", body, "all"), route) and may_accept(export, route):
                cause = f'"learn" with the export filter of {self._name}'
                yield leak_finding(cause, self._stop_export(export, number))
                return

    def _clause(self, keyword: str, body: str, default: str) -> str:
        """What follows a protocol's last `import` or `export`, with a named filter written out."""
        channel = ";".join(inside for _, inside in bodies(rf"\b({self._channel})", body))
        found = (re.fullmatch(rf"{keyword}\s+({_CLAUSE})", s) for s in statements(f"{channel};"))
        clause = [default, *(match[1] for match in found if match)][-1]
        filters = dict(bodies(r"\bfilter\s+(\w+)", self._text or ""))
        if (named := re.fullmatch(r"filter\s+(\w+)", clause)) and named[1] in filters:
            return f"filter {{{filters[named[1]]}}}"
        return clause

    def _stop_export(self, export: str, number: int) -> Fix:
        """Stop the sidecar's routes alone. BIRD still imports them, for BGP's next hops."""
        rule = f"if defined(krt_source) && krt_source = {number} then reject;"
        if export.startswith("filter") or self._exports_by_unknown_filter(export):
            return Fix("bird", f"# First in the export filter of {self._name}:\n{rule}")
        export, rest = " ".join(export.split()), "accept;"
        if export.startswith("where"):
            rest = f"if {export.removeprefix('where').strip()} then accept; reject;"
        comment = f'# In {self._name}, in place of "export {export};":'
        return Fix("bird", f"{comment}\nexport filter {{ {rule} {rest} }};")

    def _exports_by_unknown_filter(self, export: str) -> bool:
        """Whether BIRD runs a filter that was not found in the file, where `all` was assumed."""
        return export == "all" and not re.search(r"Output filter:\s+ACCEPT", self._details)

    def ordinary(self, prefix: Prefix, holder: str) -> Results:
        if holder in self.igp_interfaces and prefix.version in self.igp_interfaces[holder].versions:
            yield ordinary_finding(prefix, f"the IGP runs on {holder}")
        elif f"{prefix} " in (self._ask(f"show route {prefix} export {self._name}") or ""):
            rule = f"if net = {prefix} then reject;"
            fix = Fix("bird", f"# First in the export filter of {self._name}:\n{rule}")
            yield ordinary_finding(prefix, f"{self._name} exports it", fix)

    def _configured(self, link: str) -> tuple[str, str] | None:
        """The area and the settings of the first `interface` in the file that matches."""
        for area, inside in bodies(r"\barea\s+([\d.]+)", self._text or ""):
            inside = re.sub(r'(\binterface\s+"[^{;]*);', r"\1 {};", inside)
            for patterns, body in bodies(r"\binterface\s+([^{;]*)", inside):
                masks = re.findall(r'(-?)\s*"([^"]*)"', patterns)
                if next((not minus for minus, mask in masks if fnmatchcase(link, mask)), False):
                    return area_id(area), body
        return None


def protocols(keyword: str, text: str) -> Iterator[tuple[str, str]]:
    """The head of each protocol of one kind, and its settings after those of its templates."""
    known: dict[str, str] = {}
    for head, body in bodies(rf"\b((?:protocol|template)\s+{keyword}\b[^{{;]*)", text):
        kind, _, *names = head.split()
        if names[-2:-1] == ["from"]:
            body = f"{known.get(names[-1], '')};{body}"
        if names and names[0] != "from":
            known[names[0]] = body
        if kind == "protocol":
            yield " ".join(head.split()), body


def _named(keyword: str, text: str) -> Iterator[tuple[str, str]]:
    """The name and the settings of each protocol of one kind. BIRD numbers those without a name."""
    numbers = count(1)
    for head, body in protocols(keyword, text):
        words = [word for word in head.split()[2:] if word not in ("v2", "v3")]
        yield words[0] if words and words[0] != "from" else f"{keyword}{next(numbers)}", body


def _is_ptp(body: str) -> bool:
    return bool(re.search(r"\btype\s+(ptp|pointopoint)\b", body))


def turns_on(switch: str, body: str) -> bool:
    """Whether a block of BIRD's configuration enables a boolean option. The last word counts."""
    values = re.findall(rf"\b{switch}(?:\s+(\w+))?\s*[;}}]", body + ";")
    return bool(values) and values[-1] in ("", "yes", "on", "all")
