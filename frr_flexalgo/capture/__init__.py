"""A capture file as packets and as a topology.

`load` is the entry point. `pcap` reads the file's frames, and `wire.captured` finds the IS-IS and
OSPF packets in them; `decode` prints those. For `--pcap`, `replay` keeps the newest version of each
LSP or LSA, builds the topology with the builders in `igp`, and lists what the capture lacks.
"""
