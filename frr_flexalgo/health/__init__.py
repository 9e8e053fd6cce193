"""What has become of the router's paths: how slow they are, which have moved, and why. No I/O.

`observer` compares each computation with the one before. `changes` says how the database differs,
`own_paths` holds the router's paths with their delays, and `moves` joins the two.
"""
