"""From shortest paths to the routes of one router.

`prefixes` collects the algorithm prefixes of its areas and drops those in conflict. `selection`
holds the RIB, which picks the best intra-area, inter-area or external route to each. `lfa` adds a
Loop-Free Alternate or a remote LFA, and keeps it off what `costed_out` finds drained. `forwarding`
turns the result into forwarding entries, and finds which of them a change can have affected,
through the arrays of `origin_index`. `ordering` ranks them for an ordered update.

`ordinary` collects the ordinary prefixes instead. `steering` groups the DSCP classes whose routes
to those are alike, and `multicast` finds the upstream neighbour for each as a source. `dropping`
keeps the prefixes that `no_path = "drop"` guards.

`inter_area` derives from the RIB what an ABR advertises into each area. `segment_routing` runs the
same selection on Prefix-SIDs and adds MPLS labels.
"""
