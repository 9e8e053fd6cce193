"""The command lines whose outcomes must stay as they were in each release."""

import shlex

_QUERIES = """
    algorithms
    algorithms --from {start}
    routes
    routes --from {start} --algorithm 128
    coverage --all
    coverage --from {start} --assume remote-lfa
    tree --algorithm 128 --root {start} --dataplane ip
    tree --algorithm 128 --root {start} --receiver {end} --at {start}
    path --algorithm 128 --from {start} --to {end} --dataplane ip
    explain --algorithm 128 --from {start} --to {end}
    explain --algorithm 129
    what-if --fail-router {end}
    what-if --set-definition 128:metric=igp --from {start}
    verify
    export
    draw --from {start} --to {end}
"""

_ON_CHOSEN_FILES = """
    routes --dataplane sr-mpls --topology segment-routing.json
    routes --dataplane srv6 --topology segment-routing.json
    explain --algorithm 128 --dataplane sr-mpls --from a --to c --topology segment-routing.json
    explain --algorithm 128 --from a --to 10.128.0.4 --topology faulty.json
    explain --algorithm 130 --topology faulty.json
    algorithms --area level-1 --topology levels.json
    tree --algorithm 128 --root c0 --dataplane ip --area 0.0.0.0 --topology areas.json
    path --algorithm 128 --from 10.0.0.1 --to 2001:db8::4 --topology protected.json
    watch --algorithm 128 --root a --at b --topology protected.json
    coverage --algorithm 129 --assume lfa --topology protected.json
    what-if --sweep --algorithm 128 --topology protected.json
    what-if --fail-link a:to-b --fail-srlg 7 --topology protected.json
    what-if --set-link a:to-b:delay_us=900 --topology levels.json
    draw --root a --algorithm 129 --dataplane ip --topology levels.json
"""

_WITHOUT_JSON = """
    --version
    check protected.json
    check --topology levels.json --config isis.json
    check ospf.json
    snippet --instance core
    snippet --config isis.json --instance core
    snippet --config ospf.json --area 0 --area 0.0.0.7
    snippet --protocol ospfv3
    snippet --protocol ospfv2 --host bird
    snippet --protocol ospfv3 --host bird3 --area 5
    routes --topology protected.json
    verify --topology faulty.json
    draw --format svg --topology protected.json
    draw --format dot --topology protected.json
    draw -o drawing.html --topology protected.json
"""

BAD_FILES = {
    "broken.toml": "[igp",
    "unknown-key.toml": '[igp]\nprotocol = "isis"\nno_such_key = 1',
    "dangling.json": '{"routers": [{"name": "a", "links": [{"to": "nobody"}]}]}',
}

_BAD_INPUT = """
    check
    check absent.toml
    check broken.toml
    check unknown-key.toml
    check dangling.json
    snippet --host bird --protocol isis
    snippet --protocol ospfv2 --area nowhere
    decode broken.toml --json
    routes --pcap broken.toml --json
    routes --topology dangling.json --json
    routes --topology levels.json --pcap isis.pcap --json
    routes --topology levels.json --from nobody --json
    routes --topology levels.json --from a --all --json
    routes --topology levels.json --algorithm 127 --json
    algorithms --topology levels.json --area nowhere --json
    tree --topology levels.json --algorithm 200 --root a --json
    tree --topology levels.json --algorithm 128 --json
    path --topology faulty.json --algorithm 128 --from a --to d --json
    explain --topology levels.json --algorithm 128 --to a --json
    what-if --topology levels.json --json
    what-if --topology levels.json --set-link a:to-b:colour=1 --json
    export --topology levels.json -o wrong.toml
    draw --topology levels.json --from a --json
    status --api nonsense --json
    status --json
    routes --json
    reload
"""

_LIVE = """
    status --check --json
    doctor --config sidecar.json --json
    reload
    init --config -
    cleanup --config sidecar.json
    run --config sidecar.json
"""
"""Commands that look at the router or change it, so they run only in a lab. Beside a running
sidecar, `run` and `cleanup` refuse."""


def _lines(text):
    return [line.strip() for line in text.strip().splitlines()]


def queries(source, start, end):
    """The queries that are put to every network. `start` and `end` are two of its routers."""
    names = {"start": shlex.quote(start), "end": shlex.quote(end)}
    return [f"{line.format(**names)} {source} --json" for line in _lines(_QUERIES)]


CHOSEN = [f"{line} --json" for line in _lines(_ON_CHOSEN_FILES)] + _lines(_WITHOUT_JSON)
BAD_INPUT = _lines(_BAD_INPUT)
LIVE = _lines(_LIVE)
