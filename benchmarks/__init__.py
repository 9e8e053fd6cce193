"""The sidecar measured beside FRR. docs/performance.md has the method and the figures.

`network` makes a large random network as LSPs. `subject` builds one real router and floods that
network into it from a scripted `neighbor`. Each function in `rows` changes the network, measures
the router and yields figures, which `report` prints as a table or a plot. `install`, `streams` and
`northbound` are the instruments of the rows with those names. `steering` needs no FRR: it times
the kernel's forwarding.
"""
