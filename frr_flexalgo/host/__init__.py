"""The sidecar's I/O with the host, which is the routing daemon, and with the kernel's interfaces.

`attachment` connects an `igp` speaker, which does no I/O itself, to the router. `veth` makes the
companion links by `link_requests`, and `companion_filter` keeps all but the IGP off them. `packets`
carries frames over them, and overhears the hellos of real neighbours.
`interfaces` follows netlink's events into an `interface_table`, and `heartbeat` repeats hellos
while the event loop is busy. `ospf_api` reaches FRR's ospfd through its API instead of a companion
link. `stamp` sends and reflects probes, and `traceroute` sends those of the command `trace`.

`routes` follows the kernel's main table, through `route_sockets`, into a `route_table`. There
`route_messages` decodes a message, and `route_changes` says what it does to a prefix's routes.
Each route is one of the `route_records`, and names one of the `route_entries`, which many share.

`processes` finds the host's daemons, and `vty` runs commands on FRR's. From FRR's configuration,
`lsp_mtu` reads that setting, and `northbound` link attributes and definitions.
"""


class HostError(Exception):
    """The sidecar cannot attach. The message says what to do."""
