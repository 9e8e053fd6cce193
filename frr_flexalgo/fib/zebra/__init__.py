"""The zebra back end, which hands routes to FRR's zebra over its client protocol (ZAPI).

`backend` holds the desired routes and reconnects whenever zebra goes away. Each connection is a
`session`, which sends the routes that differ from those it has sent, and notes which of them zebra
refuses. `zapi` encodes and decodes the messages for each release of FRR.

A zebra that crashes leaves its routes in the kernel. So each prefix and next hop is written to the
`journal` before it is sent. On every new connection, `backend` first sweeps: with `stale_routes`
it removes the journal's routes from zebra and from the kernel. Only then does it send any route.
"""
