"""One area's LSDB as arrays, the same for every root and algorithm.

`nodes` numbers the routers and the pseudonodes of broadcast segments. `two_way` collects the links
that they advertise and makes the two-way connectivity check. `edges` numbers the links that pass,
and gives scipy its matrices. `graph` holds all three, and has an array for each link attribute.
`columns` caches those arrays, so that after a change only the new links are read.

A node or an edge is an index into these arrays, and a `Mask` has one boolean for each. An edge is
one direction of a link.
"""
