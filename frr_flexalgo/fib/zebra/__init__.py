"""The zebra back end, which hands routes to FRR's zebra over its client protocol (ZAPI).

`backend` holds the desired routes and reconnects whenever zebra goes away. Each connection is a
`session`, which sends the routes that differ from those it has sent, and notes which of them zebra
refuses. `zapi` encodes and decodes the messages for each release of FRR.

Each prefix and next hop is written to the `journal` before it is sent, because routes outlast both
programs. With graceful restart zebra keeps those of a sidecar that is gone, and the next sidecar
replaces or deletes each. If none comes, `daemon.sweeper` has `backend` clear them.

A zebra that crashes leaves its routes in the kernel. So the first connection to each run of zebra
only sweeps: with `stale_routes` it removes the journal's routes from zebra and from the kernel.
"""
