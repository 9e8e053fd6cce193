"""The running sidecar: every other layer wired together on one asyncio loop.

The speaker counts each change. `engine` waits for `backoff`, has `compute` decide and `rib` turn
the decision into a desired state, and returns `actions`, which `sidecar` carries out. The engine
advertises no more than its `abilities`, and the exceptions that `host_watch` finds. `class_drain`
is the order in which a class stops being steered, and `shutdown` that of a stop. Of these, only
`sidecar` does I/O.

`main` starts the process and takes its signals, and `settings` reloads the file. `zebra` sets up
that back end, and `sweeper` removes what zebra keeps for a dead sidecar. `report` is what the
operator sees, and `systemd` what the service manager does. `teardown` removes everything, at a stop
or by `cleanup`. `measurement_file` keeps the measured values over a restart, among the
`state_files`. `threads` runs blocking calls. `imports` and `settings_reader` keep libraries out of
memory. `watcher` has each computation observed, and `recorder` writes the history.
"""
