"""Many routes at once beside a real zebra with a small netlink buffer."""

import signal

import pytest

from frr_flexalgo.fib.kernel.reconciler import Reconciler
from frr_flexalgo.model.prefix import Prefix
from frr_flexalgo.model.tables import ALGORITHMS
from frr_flexalgo.rib.state import DesiredState, DesiredTable, Hop, Route
from lab.namespace import wait_for
from tests.live.kernel_rig import Running
from tests.networks import Net

pytestmark = pytest.mark.live

ROUTES = 10_000


@pytest.mark.parametrize("host", ["frr8", "frr10"])
def test_zebra_survives_many_routes_and_a_stopped_one_does_not_hold_them_up(build, host):
    router = build(Net("a b").link("a", "b"), host)["a"]
    router.host.netlink_buffer = 200_000
    router.host.start()
    (link,) = router.ip_json("link show to-b")
    route = Route(frozenset([Hop(link["ifindex"], None)]))
    prefixes = [Prefix(4, (100 << 24) + n, 32) for n in range(ROUTES // 2)]
    prefixes += [Prefix(6, (0x20010DB80099 << 80) + n, 128) for n in range(ROUTES // 2)]
    state = DesiredState({ALGORITHMS: DesiredTable(dict.fromkeys(prefixes, route))})

    def in_zebra():
        summaries = (router.host.show(f"show {ip} route summary") for ip in ("ip", "ipv6"))
        rows = (line.split() for summary in summaries for line in summary.splitlines())
        return sum(int(row[1]) for row in rows if row[:1] == ["kernel"])

    def apply_while_zebra_is_busy(kernel):
        zebra.send_signal(signal.SIGSTOP)
        kernel.apply(state, verify=False)
        zebra.send_signal(signal.SIGCONT)
        return len(kernel.installed(ALGORITHMS)), kernel.settled

    kernel, zebra = Running(router), router.processes["zebra"]
    try:
        installed, settled = kernel.call(apply_while_zebra_is_busy)
        assert (0 < installed < ROUTES, settled) == (True, False)
        wait_for(lambda: in_zebra() == ROUTES, "zebra to have every route")
        assert kernel.audit() == []
        assert kernel.call(Reconciler.clear) == []
        assert router.kernel_routes() == {}
        wait_for(lambda: in_zebra() == 0, "zebra to have lost every route")

        zebra.send_signal(signal.SIGSTOP)
        assert kernel.apply(state).audit() == []
    finally:
        kernel.kill()
    router.stop("zebra", signal.SIGKILL)
