"""OSPFv2 and OSPFv3, attached as a companion neighbour or, for OSPFv2, through FRR's OSPF API.

`speaker` chooses the attachment. `companion` has one `adjacency` with the host for each area; each
runs the database `exchange`, and floods the sidecar's LSAs by `origination`. `api_session` gets and
originates LSAs through ospfd instead, and `api_audit` finds those that the API lost. While the
host restarts gracefully, `restart` keeps the companion from using its partial LSDB.

Either way an LSA ends in the `lsdb` of an `area`, and `domain` holds the areas. `builder` builds
the changed routers again, each by `fold` from its own LSAs and its companions'. `ports` finds the
interface and next hops of each link in the host's router LSA. In the other direction
`advertisement` turns the settings into LSA bodies.
"""
