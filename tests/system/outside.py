"""A router of a lab that runs outside it: as the guest's own services, or in containers."""

from lab.namespace import run

FRR_CONF = """
router isis 1
 lsp-gen-interval 1
 spf-interval 1
 is-type level-2-only
 net 49.0001.0000.0000.0001.00
interface to-b
 ip router isis 1
 isis network point-to-point
 isis hello-interval 1
"""
"""The host of router a, as it is before it gets a sidecar."""

PREFIX = """
[[prefixes]]
prefix = "10.128.0.1/32"
algorithm = 128
local = true
"""


def move_into(router, pid):
    """Give a router the network namespace of a process, and take its links along."""
    router.ip(*(f"link set {port.interface} netns {pid}" for port in router.ports))
    run("ip", "netns", "delete", router.namespace)
    run("ip", "netns", "attach", router.namespace, pid)
    for port in router.ports:
        router.ip(f"address add {port.address}/24 dev {port.interface}")
        router.ip(f"link set {port.interface} up")
