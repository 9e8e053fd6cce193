"""From an area's graph to the shortest paths of one Flexible Algorithm.

`area_view` keeps the routers that the root reaches, and has `election` pick the winning FAD
among theirs. `pruning` applies that FAD's constraints to the graph, with `bandwidth` to
derive the bandwidth metric. `spf` runs Dijkstra on what is left and finds the equal-cost first
hops. `next_hops` gives those their interfaces and addresses, for routes. `trees` instead keeps one
parent for each router, for the trees and paths of the API. `native` has what `spf` and `trees` need
where native routers, companions and sidecars on the OSPF API share an algorithm.

`exits` has the paths of steered packets to a prefix that several routers advertise, and `igp_paths`
the next hops that the IGP alone would give.
"""
