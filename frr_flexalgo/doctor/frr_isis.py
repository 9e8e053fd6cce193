"""Checks of the running configuration of isisd or fabricd."""

import shlex
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path

from frr_flexalgo.doctor import stanzas
from frr_flexalgo.doctor.findings import (
    Finding,
    Fix,
    IgpInterface,
    Results,
    Symptom,
    stanza_finding,
    vtysh,
)
from frr_flexalgo.doctor.frr import Block, FrrIgp
from frr_flexalgo.model.problems import Code
from frr_flexalgo.model.settings import FibSettings, Password
from frr_flexalgo.model.text import toml_string

_DEFAULT_GENERATION_S, _SLOW_GENERATION_S = 30, 5
_DEFAULT_METRIC = 10
_METRIC = r"(?:isis|openfabric) metric (?:level-{level} )?(\d+)"
_GENERATION = r"lsp-(?:timers (?:level-{level} )?)?gen-interval (?:level-{level} )?(\d+)"
"""isisd takes `lsp-gen-interval`, and shows it as part of `lsp-timers`."""
_SCOPES = {1: "area", 2: "domain"}


class FrrIsis(FrrIgp):
    """An IS-IS instance of FRR, as a `HostIgp`. `keyword` is `isis` or `openfabric`."""

    protocol = "isis"

    def __init__(self, text: str, instance: str, keyword: str = "isis") -> None:
        super().__init__(text, f"router {keyword} {instance}")
        self._instance, self._keyword = instance, keyword
        only = self.router.find(r"is-type level-(1|2)(?:-only)?")
        usual = [1, 2] if keyword == "isis" else [2]
        self._levels = [int(only[1])] if only else usual
        self.igp_interfaces = {
            name: IgpInterface(f"{keyword} passive" in block, versions)
            for name, block in self.interfaces.items()
            if (versions := self._versions(block))
        }
        self.passwords = {
            level: Password(found[1] == "md5", found[2].encode())
            for level in self._levels
            if (found := self.router.find(rf"{_SCOPES[level]}-password (md5|clear) (\S+)"))
        }

    def stanza(self, links: Sequence[str]) -> Iterator[Finding]:
        link, keyword = links[0], self._keyword
        block = self.interfaces.get(link, Block())
        remedies = {}
        if link not in self.igp_interfaces:
            other = block.find_all(rf"ip(?:v6)? router {keyword} \S+")
            head, *lines, _ = stanzas.frr_isis(link, self._instance, keyword).splitlines()
            if self.routes_ip_version(6) and not self.routes_ip_version(4):
                lines[0] = lines[0].replace("ip ", "ipv6 ", 1)
            fix = vtysh(head, *(f"no {found[0]}" for found in other), *map(str.strip, lines))
            yield stanza_finding(link, [f'is not an interface of "{self.head}"'], fix)
            return
        if keyword == "isis" and "isis network point-to-point" not in block:
            remedies["is not point-to-point"] = "isis network point-to-point"
        if any(self._each_level(block, _METRIC, _DEFAULT_METRIC)):
            remedies["has a metric other than 0"] = f"{keyword} metric 0"
        if self.igp_interfaces[link].passive:
            remedies["is passive"] = f"no {keyword} passive"
        if block.find(f"{keyword} password"):
            remedies["has a password"] = f"no {keyword} password"
        if len(self._levels) == 2 and block.find("isis circuit-type level-(?:1|2|2-only)"):
            remedies["is at one level of two"] = "isis circuit-type level-1-2"
        if remedies:
            yield stanza_finding(
                link, list(remedies), vtysh(f"interface {link}", *remedies.values())
            )

    def settings(self, fib: FibSettings | None) -> Results:
        if "metric-style narrow" in self.router:
            yield Finding(
                "narrow-metrics",
                "the host has narrow metrics, and Flexible Algorithm needs wide ones; the fix "
                "sends both, so that routers with narrow ones keep their routes",
                (vtysh(self.head, "metric-style transition"),),
                (Symptom(Code.COMPANION_NOT_LISTED),),
            )
        wait_s = max(self._each_level(self.router, _GENERATION, _DEFAULT_GENERATION_S))
        if wait_s > _SLOW_GENERATION_S:
            yield Finding(
                "lsp-gen-interval",
                f"lsp-gen-interval is {wait_s} s, so a change may take as long to count",
                (vtysh(self.head, "lsp-gen-interval 1"),),
                (Symptom(Code.COMPANION_NOT_LISTED),),
            )
        yield from self.leaks(fib)

    def authentication(self, own: Mapping[int, Password], directory: Path) -> Iterator[Finding]:
        """Check that the sidecar's passwords, `own`, are the host's. No finding shows a key."""
        wrong = [level for level in self._levels if own.get(level) != self.passwords.get(level)]
        if not wrong:
            return
        names = " and ".join(f"{_SCOPES[level]}-password" for level in wrong)
        problem = f"igp.authentication does not match the host's {names}"
        files = self.key_files(directory)
        fix = [Fix("shell", _copy_key(level, path)) for level, path in files.items()]
        if self.mixes_password_types:
            problem += "; first give both of the host's passwords one type, md5 or clear"
        line = self.authentication_line(files) if files else "# Remove the authentication line."
        fix.append(Fix("sidecar", f"# Under [igp]:\n{line}"))
        yield Finding("authentication", problem, tuple(fix), (Symptom(Code.AUTHENTICATION),))

    @property
    def mixes_password_types(self) -> bool:
        return len({password.hmac for password in self.passwords.values()}) > 1

    def key_files(self, directory: Path) -> dict[int, Path]:
        """The file in `directory` that should hold the password of each level."""
        return {level: directory / f"isis-{_SCOPES[level]}.key" for level in self.passwords}

    def authentication_line(self, files: Mapping[int, Path]) -> str:
        """The `authentication` line of the sidecar's configuration, for these key files."""
        kind = "hmac-md5" if any(key.hmac for key in self.passwords.values()) else "cleartext"
        keys = (f"{_SCOPES[n]}_key_file = {toml_string(str(path))}" for n, path in files.items())
        return f'authentication = {{ type = "{kind}", {", ".join(keys)} }}'

    def _versions(self, block: Block) -> tuple[int, ...]:
        words = {4: "ip", 6: "ipv6"}
        return tuple(v for v, word in words.items() if f"{word} {self.head}" in block)

    def _each_level(self, block: Block, setting: str, default: int) -> Iterator[int]:
        """A setting's number at each level that the instance runs. `setting` is a pattern."""
        for level in self._levels:
            found = block.find(setting.format(level=level))
            yield int(found[1]) if found else default


def _copy_key(level: int, path: Path) -> str:
    """A shell command that copies a level's password into a file without showing it."""
    pick = f"awk '$1 == \"{_SCOPES[level]}-password\" {{ print $3; exit }}'"
    return f"(umask 077; vtysh -c 'show running-config' | {pick} > {shlex.quote(str(path))})"
