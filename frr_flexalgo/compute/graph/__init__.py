"""An area's routers and links as arrays."""
