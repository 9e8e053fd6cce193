"""Measuring each link's delay and loss with STAMP (RFC 8762). No I/O, and no clock.

`meter` has a `link` for each neighbour. A link's `session` writes probes and reads their replies,
and its `window` keeps the outcomes. `thresholds` decides when those are a new value, and `damping`
holds back the values of a link that keeps swinging. `reflector` answers the neighbours' probes.
"""
