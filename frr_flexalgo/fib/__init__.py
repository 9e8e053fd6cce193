"""Makes the kernel and zebra hold a `DesiredState`, and says how they differ from it.

`dataplane` takes each state. It gives `zebra` the multicast RIB, and the algorithms' unicast routes
if that is the back end. `kernel` gets all the rest. A stop applies the empty state.
"""
