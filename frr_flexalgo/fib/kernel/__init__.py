"""The netlink back end, which writes routes straight to the Linux kernel.

`backend` has `table` compare the desired routes with the installed ones. `rtnetlink` encodes each
difference as a message, and `sockets` sends the messages in batches. A protected route points at a
nexthop object from `nexthops`, so that the kernel falls back to the backup route by itself when the
link fails. `sockets` also reports when another program changes one of the sidecar's routes, and
`backend` then reads the table again and repairs it. `unreachable` has the routes of `no_path`.

`steering` keeps a further table for each group of classes, the policy `rules` that lead there, and
the nftables `classifier`, which it writes through `nft`.

`tunnels` keeps the VXLAN device and the nftables filter that remote LFA backups need.
`addresses` keeps the interface for `local = true`, and `lookups` asks the kernel which routes it
really uses. These two serve every back end.
"""
