"""The sidecar measured beside its host. docs/performance.md has the method and the figures.

`network` makes a large random network, of a kind that `scenarios` lists. `subject` builds one real
router, and `isis` or `ospf`, with `ospf_lsas`, floods the network into it from a scripted
`neighbor`. Each function in `rows` changes the network, measures the router and yields figures,
which `report` prints as a table or a plot. `kernel` tells when routes change, and what they are
then. `install`, `streams`, `veths` and `northbound` are the instruments of the rows with those
names. `measuring` times measured delay and ordered updates in small labs. Two need no FRR:
`steering` times the kernel's forwarding, and `whole_network` the commands on a topology file.
`showing` times `gain`, and fills a history.
`host_routes` takes what a full BGP table, one new prefix and a veth cost a sidecar that steers.
`imported` times steered routes to OSPF's externals and summaries.
`small_router` takes the memory of a sidecar that measures and steers among 100 routers.
`against` runs the rows on an earlier commit too, and gets the figures of each run through `record`.
"""
