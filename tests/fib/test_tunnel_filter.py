"""The size of remote LFA's filter. `tests/live/test_tunnel_end.py` sends packets through it."""

from hypothesis import given
from hypothesis import strategies as st

from frr_flexalgo.fib.kernel.tunnel_filter import MOST_RANGES, covering_ranges
from frr_flexalgo.model.prefix import Prefix


def addresses(ranges):
    return {address for first, last in ranges for address in range(first, last + 1)}


@given(st.lists(st.tuples(st.integers(0, 999), st.integers(26, 32)), max_size=MOST_RANGES))
def test_a_few_destinations_are_covered_exactly(drawn):
    prefixes = [Prefix.masked(4, *one) for one in drawn]
    exact = [(p.network, p.network + 2 ** (32 - p.length) - 1) for p in prefixes]
    assert addresses(covering_ranges(prefixes)) == addresses(exact)


def test_many_destinations_take_few_ranges_that_leave_out_the_widest_gaps():
    hosts = {*range(0, 20_000, 2), *range(50_000, 70_000, 2)}
    ranges = covering_ranges(Prefix(4, host, 32) for host in hosts)
    assert len(ranges) == MOST_RANGES
    assert hosts <= addresses(ranges) <= {*range(20_000), *range(50_000, 70_000)}
