"""What is wrong in the host's configuration, and the fix. Nothing here changes the router.

`examine` runs the checks. It has `discovery` find the running IGPs, each as a `findings.HostIgp`:
`frr_isis` and `frr_ospf`, which share `frr`, or `bird`. These read the host's configuration and
check it. `checks` has what is alike for every host, such as sysctls, and `networkd` what that
daemon would delete. `bird_filters` reads BIRD's filters. Each check yields `findings`,
and a fix for a companion link quotes `stanzas`. With a running sidecar's routes as `addresses`,
`examine` checks what travels over them: `frr_bgp` and `bird_bgp`, which share `bgp`, and
`overlays`. Last, it adds those problems of the sidecar that no finding explains.
"""
