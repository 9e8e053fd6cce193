"""From computed routes to what the router should hold now. No I/O."""
