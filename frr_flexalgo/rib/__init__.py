"""From computed routes to what the router should hold now. No I/O, and no clock.

`pipeline` takes each `Decision`, and keeps a `table.Table` for each of its tables. All pass the
same stages. `ordered` holds a route until its turn has come (RFC 6976). `damping` holds back a
prefix that keeps coming into conflict. `resolve` turns next hops into interface indices and
gateways. A steered route then gives way to a connected one, and takes the source of the host's.
`holddown` times the end of a refusal.

`differences` compares the host's routes with what the IGP alone would give. `exceptions` does that
for whatever changes, and `exception_list` caps and damps the result, which the router advertises.
`longer_only` keeps a class off an excluded link where an exception has the IGP's route.

The result is one `DesiredState`, of the plain values in `state`. `neighbors` adds the IGP's links
to it, and `interfaces` tells which changes on the router make it out of date.
"""
