"""Flexible Algorithm routes and paths from any root (RFC 9350, RFC 9502), with no I/O.

A `Topology` passes through three subpackages in turn. `graph` turns each area's LSDB into arrays
and makes the two-way connectivity check. `algorithm` elects the winning Flexible Algorithm
Definition (FAD), prunes links by it, and runs SPF. `routing` selects a route for each prefix, adds
Loop-Free Alternates, and decides what an area border router (ABR) advertises.

`analysis` runs those stages on demand and caches their results. From an `Analysis`, `decision`
takes the local router's routes for each table, and `queries` the answers of the API and the
commands. `names` maps between routers and what users call them.

The root is the router whose routes are computed. "Area" covers an IS-IS level too, and "ABR" an
L1/L2 router. An argument named `earlier` is the same stage's result for the previous topology: it
saves work and changes no result (see CONTRIBUTING.md).
"""
