"""Real routers in network namespaces, for the demo, the live tests and the benchmarks.

`network.Lab` takes the content of a topology file. `plan` turns that into wires and addresses, and
`Lab` makes a `router.Router` for each router. That is a `node.Node`, a `namespace.Namespace` with a
router's addresses and ports, which runs a host and a sidecar. The host is `frr.Frr` or `bird.Bird`,
configured from the node for the protocol that `igp` describes.

A host's programs come from a Debian root, which `hosts` builds on first use and `grpc_module`
extends with FRR's northbound. `jail` gives each router its own directories in that root. Every
wait goes through `namespace.wait_for`, which asks `crashes` whether a host daemon has died.
`forks` lets tests start the sidecar without importing it each time.

`outside` has the customers, servers and upstreams beyond the IGP.
`trace`, `stream` and `multicast` send real packets through a lab. `wires` makes links that delay
and lose packets, by way of `delay_line`. `tun` makes links with no Ethernet header, and `churn`
interfaces that come and go. `isis_bytes` and `ospf_bytes` write PDUs and LSAs for scripted
neighbours, without the product's encoders.

`image` builds the sidecar's container image, and `guest` boots a whole Debian.
"""
