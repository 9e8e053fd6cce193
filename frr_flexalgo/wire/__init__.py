"""Bytes to typed PDUs and TLVs, and back.

`isis/` and `ospf/` have each protocol's packets and TLVs. Both read through `cursor`, which checks
lengths and raises `MalformedError`. They share `definition` for the Flexible Algorithm Definition
(FAD), `applications` for application-specific link attributes (ASLA), `values` for admin groups
and bandwidth, `performance` for delay and loss, `prefixes` and `checksum`. `stamp` has the probes
of a link.

A frame of a capture passes through `link_layers`, which removes its framing and any GRE header, and
`captured`, which decodes the packet in it.
"""
