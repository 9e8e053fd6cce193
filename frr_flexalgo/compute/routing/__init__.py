"""From shortest paths to routes."""
