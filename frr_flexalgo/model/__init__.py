"""Frozen values that every layer shares.

`topology` is the network as routers advertise it, which `igp` and `config` produce and `compute`
reads. `results` holds the answers to queries, `updates` the step from one forwarding table to the
next, and `problems` the faults that a sidecar reports. `settings` is one sidecar's configuration,
and `measurement` what it finds out about its links. `tables` names the tables that it fills.

The rest are small: `ids`, `prefix`, `dscp`, `interface`, `endpoint`, `tunnels`, the addresses of
a `companion_link`, and `text`, which makes a user's or a router's words safe to print.
"""
