"""What is wrong in the host's configuration, and the fix. Nothing here changes the router.

`examine` runs the checks. It has `discovery` find the running IGPs, each as a `findings.HostIgp`:
`frr_isis` and `frr_ospf`, which share `frr`, or `bird`. These read the host's configuration and
check it. `checks` has what is alike for every host, such as sysctls. Each check yields `findings`,
and a fix for a companion link quotes `stanzas`. Last, `examine` adds those problems of the running
sidecar that no finding explains.
"""
