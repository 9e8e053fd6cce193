"""The running sidecar: every other layer wired together on one asyncio loop.

A change passes through the files in this order. The speaker counts it. `engine` waits for
`backoff`, then has `decision` compute the routes and `installer` resolve them, less those that
`damping` holds back. It returns `actions`, which `sidecar` carries out. `shutdown` is the order of
a stop, and `status` with `advice` is what the operator sees. None of these but `sidecar` does I/O
or reads a clock.

`main` starts the process and takes its signals, `settings` reloads the file, and `backends` picks
the back end. `kernel_watch` checks that the kernel uses the routes. `logs`, `metrics` and `systemd`
report outwards. `cleanup` removes what a stopped sidecar has left, and `sweeper` what zebra keeps
for a dead one. `threads` runs blocking calls.
"""
