"""What the ISP's and the enterprise's labs have in common."""

import socket
from contextlib import contextmanager

from lab.namespace import wait_for
from lab.outside import add_addresses, edge_addresses
from tests.live.checks import eventually
from tests.live.conversations import expect_conversation
from tests.live.test_kernel_lookups import problems
from tests.live.test_steering import versions


class Site:
    """A lab with the outsider h, a client, behind the router p."""

    kind = socket.SOCK_DGRAM

    def __init__(self, lab):
        self.lab = lab
        self.versions = versions(lab["p"].igp)
        self.client = self.on_lan("h", "clients", 1, "p")

    def on_lan(self, name, lan, subnet, routers):
        """Make an outsider on a LAN of the IGP's. The first of its routers is the gateway."""
        outsider = self.lab.add_outsider(name)
        outsider.join(self.lab.switches[lan], subnet)
        for name, number in zip(routers.split(), (1, 3), strict=False):
            self.lab[name].ip(f"address flush dev on-{lan} scope global")
            add_addresses(self.lab[name], f"on-{lan}", edge_addresses(subnet, number))
        outsider.route_by(subnet)
        return outsider

    def expect(self, addresses, port, conversation, client=None):
        """In each family, the question and its answer come to take these ways."""
        for v in self.versions:
            asker = client or self.client
            expect_conversation(self.lab, asker, addresses[v], port, conversation, kind=self.kind)

    def expect_problem(self, name, code, words):
        router = self.lab[name]
        wait_for(lambda: words in str(problems(router, code)), f'{name} to report "{words}"')

    def expect_no_problems(self):
        eventually(lambda: {r.name: found for r in self.lab if (found := r.status().problems)}, {})

    @contextmanager
    def excluding(self, near, far):
        """The link between two routers is red, which the definition excludes."""

        def colour(affinity):
            for router, to in ((self.lab[near], far), (self.lab[far], near)):
                links = {link["interface"]: link for link in router.settings["links"]}
                links[f"to-{to}"]["affinity"] = affinity
                router.reload_sidecar()

        colour(["red"])
        try:
            yield
        finally:
            colour([])

    @contextmanager
    def without_link(self, near, far):
        self.lab[near].ip(f"link set to-{far} down")
        try:
            yield
        finally:
            self.lab[near].ip(f"link set to-{far} up")

    @contextmanager
    def with_no_path(self, name, value):
        router = self.lab[name]
        (algorithm,) = router.settings["algorithms"]
        algorithm["no_path"] = value
        router.reload_sidecar()
        try:
            yield
        finally:
            del algorithm["no_path"]
            router.reload_sidecar()


def steering_everywhere(net, **steer):
    for router in net["routers"]:
        router["algorithms"][0]["steer"] = {"dscp": ["ef"], **steer}
    return net


def with_hosts(net, hosts):
    for router, host in zip(net["routers"], hosts.split(), strict=True):
        router["host"] = host
    return net
