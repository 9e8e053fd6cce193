"""IS-IS on the wire (ISO 10589 and its extensions).

`frame` takes the PDU from an Ethernet frame, `pdu` decodes it as a hello, an LSP or an SNP, and
`authentication` verifies it. `content` decodes an LSP's body: `tlv` splits it, and the table
`_READERS` hands each TLV to `links`, `prefixes` or `capability`. Each file also has the encoders of
what it decodes.
"""
