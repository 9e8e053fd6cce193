"""`doctor`'s checks that are alike for every host: the kernel, the prefixes and the links."""

import shlex
from collections.abc import Container, Iterable, Mapping, Sequence
from dataclasses import replace
from itertools import count, islice
from pathlib import Path

from frr_flexalgo.doctor.findings import (
    Finding,
    Fix,
    HostIgp,
    IgpInterface,
    Results,
    Symptom,
    Unchecked,
    areas,
)
from frr_flexalgo.model.interface import Interface
from frr_flexalgo.model.prefix import Prefix
from frr_flexalgo.model.problems import Code
from frr_flexalgo.model.text import toml_string

_STRICT, _LOOSE = 1, 2
_IPV6_FORWARDING = "net/ipv6/conf/all/forwarding"
_RTF_ADDRCONF = 0x40000


def kernel(igp_interfaces: Mapping[str, IgpInterface], root: Path = Path("/proc/sys")) -> Results:
    """Check rp_filter and IP forwarding on the IGP's interfaces. `root` is the sysctl tree."""

    def read(key: str) -> int:
        return int((root / key).read_text())

    versions = {version for interface in igp_interfaces.values() for version in interface.versions}
    try:
        ipv4 = {
            name: f"net/ipv4/conf/{name}"
            for name, interface in igp_interfaces.items()
            if 4 in interface.versions and (root / "net/ipv4/conf" / name).exists()
        }
        # The kernel takes the higher of the interface's value and that of "all".
        for_all = read("net/ipv4/conf/all/rp_filter")
        strict = [n for n, key in ipv4.items() if max(for_all, read(f"{key}/rp_filter")) == _STRICT]
        off = [f"{key}/forwarding" for key in ipv4.values() if not read(f"{key}/forwarding")]
        if off and not read("net/ipv4/ip_forward"):
            off = ["net/ipv4/ip_forward"]
        if 6 in versions and not read(_IPV6_FORWARDING):
            off.append(_IPV6_FORWARDING)
    except OSError as error:
        yield Unchecked(f"rp_filter and forwarding: {error.filename}: {error.strerror}")
        return
    if strict:
        yield Finding(
            "rp-filter",
            f"rp_filter is strict on {', '.join(strict)}, and drops packets whose way back differs",
            (_sysctl((f"{ipv4[name]}/rp_filter" for name in strict), _LOOSE),),
            (Symptom(Code.STEERING, "rp_filter"),),
        )
    if off:
        problem = "forwarding is off, so traffic that others send through this router is lost"
        fix = [_sysctl(off, 1)]
        if _IPV6_FORWARDING in off and (advertised := _advertised_defaults(root.parent)):
            fix.insert(0, _sysctl((f"net/ipv6/conf/{name}/accept_ra" for name in advertised), 2))
        yield Finding("forwarding", problem, tuple(fix))


def _advertised_defaults(proc: Path) -> list[str]:
    """The interfaces with a default route from a router advertisement.

    Turning IPv6 forwarding on deletes those routes, unless `accept_ra` is 2.
    """
    try:
        routes = [line.split() for line in (proc / "net/ipv6_route").read_text().splitlines()]
    except OSError:
        return []
    return sorted({r[9] for r in routes if r[1] == "00" and int(r[8], 16) & _RTF_ADDRCONF})


def _sysctl(keys: Iterable[str], value: int) -> Fix:
    # With slashes, sysctl leaves the dot in a name like eth0.100 alone.
    lines = [shlex.join(["sysctl", "-w", f"{key}={value}"]) for key in keys]
    return Fix("shell", "\n".join([*lines, "# To keep it, add it to a file in /etc/sysctl.d."]))


def prefixes(
    wanted: Iterable[Prefix],
    managed: Container[Prefix],
    interfaces: Mapping[str, Interface],
    host: HostIgp | None,
) -> Results:
    """Check that each algorithm prefix is on an interface, and is no ordinary prefix too.

    The sidecar itself puts the `managed` ones on an interface when it runs.
    """
    names = (f"algo{number}" for number in count())
    spare = next(name for name in names if host is None or name not in host.igp_interfaces)
    for prefix in wanted:
        holders = [i for i in interfaces.values() if prefix in i.subnets]
        inside = [i for i in interfaces.values() if any(map(prefix.covers, i.addresses))]
        if not holders and not inside and prefix not in managed:
            yield Finding(
                "prefix-not-held",
                f"no interface has an address in {prefix}, so its packets arrive and go no "
                "further, unless another route leads on",
                (_add_address(prefix, spare, interfaces),),
                (Symptom(Code.ADDRESS_NOT_HELD, str(prefix)),),
            )
        if host is None:
            continue
        for holder in holders:
            for result in host.ordinary(prefix, holder.name):
                if isinstance(result, Finding) and not result.fix:
                    fix = _move_address(prefix, holder, spare, interfaces)
                    if prefix in managed:
                        fix = (Fix("shell", f"# Take {holder.name} out of the host's IGP."),)
                    yield replace(result, fix=fix)
                else:
                    yield result


def _add_address(prefix: Prefix, spare: str, interfaces: Mapping[str, Interface]) -> Fix:
    """Commands that put the prefix on `spare`, an interface that the IGP does not know."""
    # Not every kernel has dummy interfaces, and an empty bridge serves as well.
    make = f"ip link add {spare} type dummy || ip link add {spare} type bridge"
    lines = [] if spare in interfaces else [make]
    lines += [f"ip link set {spare} up", f"ip address add {prefix} dev {spare}"]
    if prefix.is_host:
        lines.append("# This is lost at a reboot; local = true in its [[prefixes]] entry is not.")
    return Fix("shell", "\n".join(lines))


def _move_address(
    prefix: Prefix, holder: Interface, spare: str, interfaces: Mapping[str, Interface]
) -> tuple[Fix, ...]:
    """Fixes that take a prefix out of the IGP. A subnet may have neighbours, so it is not moved."""
    if prefix.length != prefix.address.max_prefixlen:
        text = f"# Give the algorithm another prefix, or take {holder.name} out of the IGP."
        return (Fix("sidecar", text),)
    remove = shlex.join(["ip", "address", "del", str(prefix), "dev", holder.name])
    return _add_address(prefix, spare, interfaces), Fix("shell", remove)


def links_for_areas(host: HostIgp, links: Sequence[str]) -> Results:
    """Check that there is a companion link for each of the host's OSPF areas."""
    found = areas(host, links)
    if len(found) > len(links):
        unused = (name for n in count() if (name := f"flexalgo{n}") not in links)
        names = [*links, *islice(unused, len(found) - len(links))]
        yield Finding(
            "companion-links",
            f"the host is in the areas {', '.join(found)}, and each needs a companion link",
            (Fix("sidecar", f"# Under [igp]:\n{links_line(names)}"),),
            (Symptom(Code.TOO_FEW_COMPANION_LINKS),),
        )


def links_line(names: Iterable[str]) -> str:
    """The `companion_links` line of the configuration file."""
    return f"companion_links = [{', '.join(map(toml_string, names))}]"
