"""When other programs' tables are read again."""

import asyncio
from types import SimpleNamespace

import pytest

from frr_flexalgo.fib.kernel import firewall_watch
from frr_flexalgo.fib.kernel.firewall_watch import FirewallWatch


@pytest.mark.parametrize(("waited_s", "cpu_s", "readings"), [(9, 0.01, 2), (0, 1, 1)])
def test_only_a_costly_reading_puts_off_the_next(monkeypatch, waited_s, cpu_s, readings):
    """Until the next, a new strict filter would drop steered packets."""
    clock = SimpleNamespace(now=0, cpu_s=0, readings=0)

    def run_nft(*_):
        clock.now += waited_s + cpu_s
        clock.cpu_s += cpu_s
        clock.readings += 1
        return '{"nftables": []}'

    async def change_twice():
        nftables = SimpleNamespace(listen=lambda: None, foreign_changes=0)
        watch = FirewallWatch(nftables, [4], lambda: None)
        watch._now = lambda: clock.now
        for _ in range(2):
            nftables.foreign_changes += 1
            watch.look([])
            if watch._reader:
                await watch._reader
            clock.now += 1

    monkeypatch.setattr(firewall_watch, "run_nft", run_nft)
    monkeypatch.setattr(firewall_watch, "_cpu_s", lambda: clock.cpu_s)
    asyncio.run(change_twice())
    assert clock.readings == readings
