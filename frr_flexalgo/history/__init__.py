"""The history: a SQLite file with the events, and the link-state database at every moment.

`layout` has the file's format, `writer` keeps the file, `reader` answers from it, and `location`
says where it is. `parts` takes a topology apart, so that a change stores only what has changed.
All of this blocks, so the sidecar calls it on threads.
"""
