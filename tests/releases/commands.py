"""Command lines that between them show the JSON keys of every command."""

_QUERIES = [
    "algorithms",
    "routes",
    "routes --all",
    "coverage --all",
    "tree --algorithm 128 --root a",
    "tree --algorithm 128 --root a --receiver c --at a",
    "path --algorithm 128 --from a --to c",
    "explain --algorithm 128",
    "explain --algorithm 128 --from a --to c",
    "what-if --fail-router b",
    "what-if --sweep",
    "verify",
    "export",
    "draw --from a --to c",
]

OFFLINE = [
    *(f"{q} --topology {name}.json --json" for q in _QUERIES for name in ("steered", "levels")),
    "explain --dscp ef --from a --to 10.0.0.3 --topology steered.json --json",
    "watch --algorithm 128 --root a --at b --topology steered.json --json",
    "routes --topology ospf.json --json",
    "routes --dataplane sr-mpls --topology sr.json --json",
    "decode isis.pcap --json",
    "decode ospf.pcap --json",
    "check steered.json",
    "snippet --instance core",
]
"""These run beside the sample topologies."""

LIVE = [
    *(f"{query} --json" for query in _QUERIES),
    "status --check --json",
    "links --json",
    "doctor --config sidecar.json --json",
    "reload",
    "init --config -",
    "cleanup --config sidecar.json",
    "run --config sidecar.json",
]
"""These run on a lab's router. Beside a running sidecar, `run` and `cleanup` refuse."""

NEW_OFFLINE = [
    "gain --topology steered.json --json",
    "history --history history-1.sqlite --json",
    "routes --at 2026-12-30T03:10Z --history history-1.sqlite --json",
]
NEW_LIVE = ["gain --json", "history --json", "trace --to 10.255.0.3 --dscp ef --json"]
"""These two have the commands that the last release lacks. At a release they join those above."""
