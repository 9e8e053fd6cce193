"""The IS-IS companion: a point-to-point leaf neighbour of the host.

`speaker` takes each frame. Hellos go to `adjacency`, the three-way handshake. LSPs and SNPs go to
the `level` that they belong to, which stores them in its `lsdb`. `builder` then builds the changed
routers again, each by `fold` from its own LSPs and its companions', with `srlgs` to find the link
of each SRLG TLV. `ports` finds the interface and next hops of each link in the host's LSP.

In the other direction `advertisement` turns the settings into TLVs, `origination` packs those into
LSP fragments of `lsp_size`, and `lsdb` floods them to the host.
"""
