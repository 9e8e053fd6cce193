"""IS-IS and OSPF as state machines that are told the time and asked what to send. No I/O.

The host is the routing daemon on this machine, FRR or BIRD. The sidecar gets the host's LSDB and
floods its own TLVs by forming an adjacency with it. In that role it is the host's companion.

`speaker` is the interface that the daemon drives, and `isis/` and `ospf/` implement it. Frames from
the host fill an LSDB, which a builder turns into the model's `Topology`. On the way `aliases` finds
each router's companions, whose advertisements count as that router's. The neighbours' hellos,
overheard on the real interfaces and kept in `hellos`, give the next hops. In the other direction
the settings and the computed `Announcement`s become LSPs or LSAs.

`participation`, `own_links` and `drain` have the advertisement rules that both protocols share, and
`limits` their timers and the bound on the LSDB.
"""
