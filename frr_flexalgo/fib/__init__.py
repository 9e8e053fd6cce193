"""The forwarding table (FIB): from computed routes to installed ones.

A computation yields a `RouteUpdate`, whose next hops name a neighbour and an interface. The
`Resolver` in `entries` turns each into an interface index and a gateway, and returns
`DesiredRoutes`. The daemon passes those to a back end, which compares them with what it has
installed and writes the difference.

`backend` is the interface of every back end. `kernel` writes to Linux over netlink, and `zebra`
hands the routes to FRR's zebra. `tables` gives each of the two its part: steering always goes to
the kernel, and multicast to zebra.
"""
