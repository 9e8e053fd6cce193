"""From shortest paths to the routes of one router.

`prefixes` collects the algorithm prefixes of its areas and drops those in conflict. `selection`
holds the RIB, which picks the best intra-area, inter-area or external route to each. `lfa` adds a
Loop-Free Alternate or a remote LFA, and keeps it off what `costed_out` finds drained. `forwarding`
turns the result into forwarding entries, and finds which of them a change can have affected,
through the arrays of `origin_index`. `ofib` ranks them for an ordered update.

`known_prefixes` collects the ordinary prefixes too, and the exceptions to steering. `destinations`
says which are steered, and through which exits. Those in one place go through a RIB like the
algorithms', and `exit_routes` has the routes to the others. `classes` groups the DSCP classes whose
routes are alike, and `multicast` finds the upstream neighbour for each prefix as a source.
`splitting` keeps its routes off the prefixes that are left to the host.
`no_path` decides which routes of type unreachable and throw there are.

`inter_area` derives from the RIB what an ABR advertises into each area. `segment_routing` runs the
same selection on Prefix-SIDs and adds MPLS labels.
"""
