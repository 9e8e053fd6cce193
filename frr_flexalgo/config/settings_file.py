"""Reads one sidecar's configuration file into `Settings`, and cross-checks its keys."""

from dataclasses import replace
from pathlib import Path

from frr_flexalgo.config.advertised import (
    domain_wide_definitions,
    read_algorithms,
    read_markings,
    read_nearest_exit,
    read_policy,
    read_steered_blocks,
    read_steering,
)
from frr_flexalgo.config.document import MistakeError, Place, mistakes_in, read_document
from frr_flexalgo.config.schema import refuse_repeats
from frr_flexalgo.config.settings_schema import ApiTable, SettingsTable
from frr_flexalgo.model.companion_link import MAX_COMPANION_LINKS
from frr_flexalgo.model.prefix import Prefix
from frr_flexalgo.model.settings import (
    IP_VERSIONS,
    Advertised,
    ApiSettings,
    IgpSettings,
    ServerTls,
    Settings,
    SpfDelay,
)
from frr_flexalgo.model.topology import (
    MAX_LINK_METRIC,
    AlgorithmPrefix,
    Dataplane,
    Policy,
    Protection,
    RouteType,
    TunnelEnd,
)

_ISIS_MAX_PREFIX_METRIC = 0xFE000000
"""MAX_PATH_METRIC of RFC 5305."""
_MAX_LINK_SRLGS = 50
"""The SRLGs that fit in one IS-IS TLV beside the link's identifiers."""

_ASSIGNED_ROUTER_INFORMATION = {1, 7, 8, 9, 16, 21}
"""TLV types that already have a meaning in OSPF's Router Information LSA."""
_OSPF_MAX_SRLGS = 200
_MAX_GENERIC_METRICS = 6
_MAX_THRESHOLDS = 16


def load_settings(path: Path) -> Settings:
    with mistakes_in(path):
        return read_settings(read_document(path, default_format="toml"), path.parent)


def read_settings(document: object, directory: Path = Path()) -> Settings:
    """The settings in a parsed file. Relative paths in it start at `directory`."""
    file = SettingsTable.read(document)
    _check_for_any_protocol(file)
    if file.igp.protocol == "isis":
        _check_for_isis(file)
    else:
        _check_for_ospf(file)
    versions = IP_VERSIONS[file.igp.protocol]
    definitions, participation = read_algorithms(file.algorithms, file.affinities, ("algorithms",))
    measure = file.measure.value(file.affinities) if file.measure else None
    loss_affinity = measure.loss.affinity if measure else None
    policy = replace(read_policy(file.algorithms), loss_affinity=loss_affinity)
    prefixes = [
        entry.value(("prefixes", position))
        for position, entry in enumerate(file.prefixes)
        if entry.prefix.version in versions
    ]
    ends = _tunnel_ends(prefixes, policy)
    return Settings(
        policy=policy,
        affinity_names=file.affinities,
        northbound={daemon: address for daemon, address in file.northbound if address},
        metrics=file.metrics.listen,
        log_format=file.log.format,
        spf_delay=file.spf_delay.value() if file.spf_delay else SpfDelay(),
        measure=measure,
        multicast=file.multicast_algorithm,
        igp=IgpSettings(
            protocol=file.igp.protocol,
            companion_links=tuple(file.igp.companion_links),
            companion_id=file.igp.companion_id,
            hold_time_s=file.igp.hold_time_s,
            lsp_mtu=file.igp.lsp_mtu,
            max_database_mb=file.igp.max_database_mb,
            soft_dataplane_codepoint=file.codepoints.isis_soft_dataplane
            if file.igp.protocol == "isis"
            else file.codepoints.ospf_soft_dataplane,
            alias_codepoint=file.codepoints.ospf_alias,
            tag_base=file.codepoints.tag_base,
            attach="companion" if file.igp.attach == "auto" else file.igp.attach,
            domain_wide_lsas=file.igp.domain_wide_lsas,
            authentication=file.igp.authentication.passwords(directory)
            if file.igp.authentication
            else {},
            hostname=file.igp.hostname,
        ),
        api=_api(file.api, directory),
        fib=file.fib.value(),
        advertised=Advertised(
            definitions=definitions,
            participation=participation,
            links={
                link.interface: link.attributes(file.affinities, ("links", position))
                for position, link in enumerate(file.links)
            },
            tunnel_ends=tuple(ends.values()),
            prefixes=tuple(entry for entry in prefixes if entry.prefix not in ends),
            domain_wide_definitions=domain_wide_definitions(file.algorithms),
            local_addresses=frozenset(
                p.prefix for p in file.prefixes if p.local and p.prefix.version in versions
            ),
            delay_offsets_us={link.interface: link.delay_offset_us for link in file.links},
            steering=read_steering(file.algorithms, ("algorithms",)),
            nearest_exit=read_nearest_exit(file.algorithms),
            steered_blocks=read_steered_blocks(file.algorithms),
            markings=read_markings(file.algorithms),
        ),
        warnings=tuple(
            (
                f"algorithms[{position}].protection: remote-lfa needs a /32 or /128 of this "
                "router in the algorithm"
            )
            for position, algorithm in enumerate(file.algorithms)
            if algorithm.protection == Protection.REMOTE_LFA
            and not any(end.algorithm == algorithm.id for end in ends.values())
        )
        + tuple(
            f"prefixes[{position}]: {file.igp.protocol} cannot carry {entry.prefix}; it is left out"
            for position, entry in enumerate(file.prefixes)
            if entry.prefix.version not in versions
        )
        + tuple(
            f"links[{position}].delay_offset_us: this is added to a measured delay, and so does "
            f"nothing {'beside delay_us' if file.measure else 'without [measure]'}"
            for position, link in enumerate(file.links)
            if link.delay_offset_us and (link.delay_us is not None or not file.measure)
        )
        + tuple(
            f'algorithms[{position}].dataplanes: without "soft", [multicast] covers only the '
            "sources in the algorithm's own prefixes"
            for position, algorithm in enumerate(file.algorithms)
            if file.multicast
            and algorithm.id == file.multicast.algorithm
            and Dataplane.SOFT not in algorithm.dataplanes
        ),
    )


def _tunnel_ends(prefixes: list[AlgorithmPrefix], policy: Policy) -> dict[Prefix, AlgorithmPrefix]:
    """The addresses at which remote LFA tunnels end: each algorithm's first /32 and first /128."""
    first: dict[tuple[int, int], AlgorithmPrefix] = {}
    for entry in prefixes:
        version = entry.prefix.version
        if entry.prefix.is_host and entry.type is RouteType.INTRA_AREA:
            sends = policy.protection.get(entry.algorithm) is Protection.REMOTE_LFA
            first.setdefault(
                (entry.algorithm, version),
                entry._replace(tunnel=TunnelEnd.SENDS) if sends else entry,
            )
    return {entry.prefix: entry for entry in first.values()}


def _api(api: ApiTable, directory: Path) -> ApiSettings:
    if not (api.listen.is_local or api.tls or api.insecure):
        raise MistakeError(
            ("api", "listen"),
            f"{api.listen} can be reached from other machines; set api.tls, or api.insecure = true",
        )
    if api.tls and (api.listen.path or api.insecure):
        raise MistakeError(("api", "tls"), "TLS needs a TCP address, and excludes api.insecure")
    if api.group and not api.listen.path:
        raise MistakeError(("api", "group"), "only a unix socket has a group")
    tls = None
    if api.tls:
        client_ca = api.tls.client_ca and str(directory / api.tls.client_ca)
        tls = ServerTls(
            str(directory / api.tls.certificate), str(directory / api.tls.key), client_ca
        )
    return ApiSettings(api.listen, api.group, tls)


def _check_for_any_protocol(file: SettingsTable) -> None:
    """Refuse, in any protocol, keys that conflict and values that a sidecar cannot advertise."""
    if file.igp.attach == "ospf-api" and file.igp.protocol != "ospfv2":
        raise MistakeError(("igp", "attach"), "FRR has an API for ospfv2 only")
    if file.fib.zebra_socket and file.fib.backend != "zebra" and not file.multicast_algorithm:
        raise MistakeError(("fib", "zebra_socket"), 'this needs backend = "zebra"')
    _check_steering_and_multicast(file)
    if file.fib.cost_as_metric and file.fib.backend != "netlink":
        raise MistakeError(("fib", "cost_as_metric"), 'this needs backend = "netlink"')
    sources, at_sources = file.fib.source_addresses, ("fib", "source_addresses")
    if sources and file.fib.backend != "netlink":
        cause = 'this needs backend = "netlink"; zebra has "set src" in a route map'
        raise MistakeError(at_sources, cause)
    if len({address.version for address in sources}) < len(sources):
        raise MistakeError(at_sources, "give at most one IPv4 and one IPv6 address")
    refuse_repeats((link.interface for link in file.links), ("links",), "interface")
    refuse_repeats((entry.prefix for entry in file.prefixes), ("prefixes",), "prefix")
    for position, link in enumerate(file.links):
        if len(link.metrics) > _MAX_GENERIC_METRICS:
            raise MistakeError(
                ("links", position, "metrics"), f"a link can have up to {_MAX_GENERIC_METRICS}"
            )
        if len(set(link.srlgs)) > _MAX_LINK_SRLGS:
            raise MistakeError(
                ("links", position, "srlgs"), f"a link can have up to {_MAX_LINK_SRLGS} SRLGs"
            )
    for position, algorithm in enumerate(file.algorithms):
        if (
            algorithm.definition
            and len(algorithm.definition.bandwidth_thresholds) > _MAX_THRESHOLDS
        ):
            place = ("algorithms", position, "definition", "bandwidth_thresholds")
            raise MistakeError(place, f"a definition can have up to {_MAX_THRESHOLDS}")
        if {Dataplane.SR_MPLS, Dataplane.SRV6}.intersection(algorithm.dataplanes):
            raise MistakeError(
                ("algorithms", position, "dataplanes"),
                "Segment Routing is the host's to advertise; a sidecar has ip and soft",
            )
    for position, entry in enumerate(file.prefixes):
        if entry.algorithm == 0:
            raise MistakeError(
                ("prefixes", position, "algorithm"),
                "ordinary prefixes are the host's to advertise; give an algorithm from 128 to 255",
            )


def _check_steering_and_multicast(file: SettingsTable) -> None:
    isis, codepoints = file.igp.protocol == "isis", file.codepoints
    own = [codepoints.ospf_alias, codepoints.ospf_soft_dataplane]
    tags_taken = codepoints.isis_soft_dataplane == 21 if isis else 10 in own
    for position, algorithm in enumerate(file.algorithms):
        if file.fib.backend == "none" and (algorithm.steer or algorithm.no_path == "drop"):
            place = ("algorithms", position, "steer" if algorithm.steer else "no_path")
            raise MistakeError(place, 'this installs routes, which fib.backend = "none" forbids')
        if algorithm.steer and tags_taken:
            cause = "steering is advertised in node administrative tags, whose type this takes"
            raise MistakeError(("codepoints",), cause)
    if file.multicast and file.fib.multicast_algorithm:
        cause = "fib.multicast_algorithm means the same as this table; give one of them"
        raise MistakeError(("multicast",), cause)
    if file.multicast_algorithm not in (None, *(a.id for a in file.algorithms if a.dataplanes)):
        key = "multicast.algorithm" if file.multicast else "fib.multicast_algorithm"
        raise MistakeError(key, "the router must take part in it")


def _check_24_bit_metric(metric: int, place: Place) -> None:
    if metric > MAX_LINK_METRIC:
        raise MistakeError(place, f"{metric} is out of range: IS-IS allows up to {MAX_LINK_METRIC}")


def _check_for_isis(file: SettingsTable) -> None:
    if len(file.igp.companion_links) != 1:
        raise MistakeError(("igp", "companion_links"), "IS-IS takes exactly one companion link")
    for position, link in enumerate(file.links):
        _check_24_bit_metric(link.te_metric or 0, ("links", position, "te_metric"))
        _check_24_bit_metric(max(link.metrics.values(), default=0), ("links", position, "metrics"))
    for position, algorithm in enumerate(file.algorithms):
        if algorithm.definition is None:
            continue
        for step in algorithm.definition.bandwidth_thresholds:
            _check_24_bit_metric(
                step.metric, ("algorithms", position, "definition", "bandwidth_thresholds")
            )
    for position, entry in enumerate(file.prefixes):
        if entry.external:
            raise MistakeError(("prefixes", position, "external"), "this is for OSPF only")
        if entry.metric > _ISIS_MAX_PREFIX_METRIC:
            raise MistakeError(
                ("prefixes", position, "metric"),
                f"{entry.metric} is out of range: IS-IS allows up to {_ISIS_MAX_PREFIX_METRIC}",
            )


def _check_for_ospf(file: SettingsTable) -> None:
    if file.igp.authentication:
        raise MistakeError(
            ("igp", "authentication"), "this is for IS-IS; OSPF needs none on a companion link"
        )
    links, codepoints = file.igp.companion_links, file.codepoints
    if not 1 <= len(links) <= MAX_COMPANION_LINKS or len(set(links)) != len(links):
        raise MistakeError(
            ("igp", "companion_links"),
            f"name one link for each area, up to {MAX_COMPANION_LINKS}, each once",
        )
    if file.igp.companion_id is not None and not 0 < file.igp.companion_id < 2**32:
        raise MistakeError(("igp", "companion_id"), "OSPF takes a router ID like 138.0.0.1")
    own = {codepoints.ospf_alias, codepoints.ospf_soft_dataplane}
    if len(own - _ASSIGNED_ROUTER_INFORMATION) != 2:
        raise MistakeError(
            ("codepoints",), "ospf_alias and ospf_soft_dataplane must differ, and be unassigned"
        )
    for position, algorithm in enumerate(file.algorithms):
        if algorithm.definition and len(set(algorithm.definition.exclude_srlgs)) > _OSPF_MAX_SRLGS:
            raise MistakeError(
                ("algorithms", position, "definition", "exclude_srlgs"),
                f"OSPF cannot split a definition, so it can have up to {_OSPF_MAX_SRLGS} SRLGs",
            )
