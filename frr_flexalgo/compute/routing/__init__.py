"""From shortest paths to the routes of one router.

`prefixes` collects the algorithm prefixes of its areas and drops those in conflict. `selection`
holds the RIB, which picks the best intra-area, inter-area or external route to each. `lfa` adds a
Loop-Free Alternate or a remote LFA, and keeps it off what `costed_out` finds drained. `forwarding`
turns the result into forwarding entries, and finds which of them a change can have affected,
through the arrays of `origin_index`. `ofib` ranks them for an ordered update.

`destinations` collects the ordinary prefixes instead, with the routers that they lead to. `classes`
groups the DSCP classes whose routes to those are alike, and `multicast` finds the upstream
neighbour for each as a source. `no_path` decides which routes of type unreachable there are.

`inter_area` derives from the RIB what an ABR advertises into each area. `segment_routing` runs the
same selection on Prefix-SIDs and adds MPLS labels.
"""
