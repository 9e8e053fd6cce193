"""Everything that the sidecar keeps in the Linux kernel.

`plan` is a pure function from a `DesiredState` to numbered tables, policy rules and the text of
nftables tables, with the help of `numbers` and `rulesets`. `reconciler` writes how the kernel
differs from that, in a safe order, through one file for each kind of object:

    routes     routes of every table and type
    nexthops   the nexthop objects of protected routes, so that the kernel falls back by itself
    rules      the policy rules that lead to the steered tables
    nftables   the classifier of steering and the filter of remote LFA
    links      the interface for `local = true`, and the tunnel device

`rtnetlink` encodes the messages. `sockets` sends them in batches, and reports another program's
changes, which `reconciler` then repairs. `lookups` asks the kernel which routes it really uses.
"""
