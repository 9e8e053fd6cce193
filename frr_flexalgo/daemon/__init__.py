"""The running sidecar: every other layer wired together on one asyncio loop.

A change passes through the files in this order. The speaker counts it. `engine` waits for
`backoff`, then has `decision` compute the routes. `ordering` holds those that must wait their turn,
and `installer` resolves the rest, less those that `damping` holds back. `ordinary` does both for
the steered and multicast routes, and `guards` times the end of a `no_path` guard. The engine
returns `actions`, which `sidecar` carries out, and advertises no more than its `abilities`.
`shutdown` is the order of a stop, and `status` with `advice` and `links` is what the operator sees.
Of these, only `sidecar` does I/O.

`main` starts the process and takes its signals, `settings` reloads the file, and `backends` picks
the back end. `kernel_watch` checks that the kernel uses the routes. `logs`, `metrics` and `systemd`
report outwards. `cleanup` removes what a stopped sidecar has left, and `sweeper` what zebra keeps
for a dead one. `measurement_file` keeps the measured values over a restart. `threads` runs blocking
calls.
"""
