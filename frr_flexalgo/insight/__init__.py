"""Why a route is as it is, and what a change would do. The daemon uses none of this.

Every question starts from a `network.Network`: a topology with its analysis, in which a file's ABRs
have converged. `between_areas` adds what they would flood about ordinary prefixes, from their
`igp_routes`. `explain` says why a FAD lost or a link is pruned. `walk` follows a packet from router
to router in one algorithm, and `journey` by its address and DSCP, through each `steered_table`.
`causes` says why it has no path. `ways` follows all its equal-cost branches, and `tracing` compares
those with real packets, whose answers `owners` gives to routers. `verify`
looks for partitions, loops and black holes, of which `downstream` clears most prefixes at once, and
`verify_steering` for what steering leaves out. Each reports a `finding`.
`what_if` edits a network and compares its routes. `sweep` does so for every single failure, on the
arrays of `route_arrays` where it can. `export` writes a network as a topology file. All of them
build on the code in `compute` that routes packets, and return values for the commands to render.
"""
