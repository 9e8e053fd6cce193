"""Real routers in network namespaces, built from a topology file, for the demo and live tests."""
