"""OSPFv2 (RFC 2328) and OSPFv3 (RFC 5340) on the wire. A `version` of 2 or 3 tells which.

`frame` takes the OSPF packet from an IP packet, which in a capture `fragments` may first have
reassembled. `packet` decodes it, or `api` decodes a message of FRR's OSPF API. `lsa` reads each
LSA's header and gives it a `Role`, which is the same in both versions. `content` decodes the body
by that role, with `tlv`, `links`, `prefixes` and the code points in `information`. Each file also
has the encoders of what the sidecar sends. `families` tells which address family an OSPFv3 packet
belongs to.
"""
