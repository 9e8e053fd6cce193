"""IP Flexible Algorithm (RFC 9502) beside an unmodified routing daemon.

The *host* is that daemon, FRR or BIRD, and the *sidecar* is this program. To the host's IGP the
sidecar appears as one more router, the *companion*, on a veth pair called the companion link.

A change in the network passes through the packages in this order:

    host      sockets and links to the routing daemon and the kernel
    wire      IS-IS and OSPF packets, as bytes and as values
    igp       the protocols: adjacencies, flooding, the LSDB, and from that a topology
    measure   each link's delay and loss, for igp to advertise
    compute   each algorithm's definition, pruning, SPF and routes
    rib       which of those routes the router should hold now
    fib       that state in the kernel and in zebra
    api       the gRPC server that shows the results, and its Python clients

`daemon` wires these together. `model` has the values that they exchange, and `config` reads such
values from files. The operator's tools are `insight` (why a route is as it is), `capture` (pcap
files) and `doctor` (faults in the host's configuration). `cli` has the commands. `netlink` is the
framing of the kernel's messages, `sockets` has what `host` and `fib` both do with sockets, and
`traffic_control` puts filters on the interfaces that they make.

The public Python interface is `frr_flexalgo.api`. Every other package is internal.
"""

__version__ = "0.3.0"
