"""Everything that the sidecar keeps in the Linux kernel.

`plan` is a pure function from a `DesiredState` to numbered tables, policy rules and tables of
nftables. Its helpers do no I/O either:

    numbers        tables and metrics
    marks          the bits of the packet mark
    classifier     steering's table in nftables: marks, the lease and the counters
    guard          its part that catches packets on their way back to a neighbour
    tunnel_filter  remote LFA's tables in nftables, and its tc filter
    rulesets       such a table as a value, and the commands that change it

`reconciler` writes how the kernel differs from the plan, in a safe order, through one file for each
kind of object:

    routes     routes of every table and type, with `sources` for their source address
    nexthops   the nexthop objects of protected routes, so that the kernel falls back by itself
    rules      the policy rules that lead to the steered tables
    nftables   the tables of nftables
    links      the interface for `local = true`, and the tunnel device

`steering` decides when the rules change, and which classes may be advertised. `obstacles` watches
the router for it, and has `firewall` and `earlier_rules` judge what other programs have set up.
`firewall_watch` reads their nftables, and `neighbors` finds the MAC addresses for the guard and
the tunnels.
`lease` keeps the classifier's lease renewed.

`rtnetlink` encodes the messages. `sockets` sends them in batches, and reports another program's
changes, which `reconciler` then repairs. `lookups` asks the kernel which routes it really uses.
`pacing` says how many routes zebra can be told of just now.
"""
