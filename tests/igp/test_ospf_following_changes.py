"""An area that follows its LSAs one by one is the area that a fresh builder makes of them."""

import random
import struct

import pytest

from frr_flexalgo.igp.limits import OVERHEAD
from frr_flexalgo.igp.ospf.builder import AreaBuilder
from frr_flexalgo.igp.ospf.lsdb import Lsdb
from frr_flexalgo.model.topology import AreaKind
from frr_flexalgo.wire.ospf.information import Codepoints
from frr_flexalgo.wire.ospf.lsa import decode_lsa
from tests import ospf_bytes as b

ROUTERS = range(1, 6)
SEGMENT = 0x0A000001


class Follower:
    def __init__(self):
        self.lsdb = Lsdb(2, Codepoints(32768, 32769), [])
        self.builder = AreaBuilder(self.lsdb, host=1, own_id=1 | 1 << 31)
        self.now = 0

    def take(self, *lsas):
        for raw in lsas:
            self.now += 1
            self.lsdb.store(decode_lsa(2, raw), self.now)
        self.builder.absorb()
        return self.builder.build("0.0.0.0", AreaKind.BACKBONE, {})


def network_lsa(router, address, mask="ffffff00", **header):
    return b.lsa(router, 2, address, mask, router.to_bytes(4), **header)


def random_lsa(rng):
    router, other = rng.sample(ROUTERS, 2)
    delay = b.tlv(10, "04000000 10000000", b.tlv(13, rng.randint(1, 3).to_bytes(4) * 2))
    link = b.tlv(1, struct.pack("!B3xII", 1, other, other), delay)
    return rng.choice(
        [
            b.router_lsa(router, other, flags=rng.choice([0, 1, 2])),
            network_lsa(router, SEGMENT + (router << 8), rng.choice(["ffffff00", "fffffff0"])),
            b.lsa(router, 4, other, "00000000 0000000a"),
            b.lsa(router, 5, 0xC0000200, "ffffff00", rng.randint(1, 2).to_bytes(4), bytes(8)),
            b.information(router, b.tlv(21, [rng.choice([128, 129])]), kind=rng.choice([10, 11])),
            b.lsa(router, 10, 8 << 24 | other, link),
        ]
    )


def flushed(raw):
    return (3600).to_bytes(2) + raw[2:]


def parts(area):
    return area.routers, area.segments, area.segment_prefixes, area.domain_wide


@pytest.mark.parametrize("seed", range(10))
def test_random_changes_give_the_area_that_a_fresh_builder_gives(seed):
    rng, follower, live = random.Random(seed), Follower(), {}
    earlier = []
    for _ in range(150):
        raw = random_lsa(rng)
        key = decode_lsa(2, raw).header.key
        if rng.random() < 0.3:
            live.pop(key, None)
            raw = flushed(raw)
        else:
            live[key] = raw
        earlier.append((follower.take(raw), Follower().take(*live.values())))
        assert len(follower.lsdb) == len(live)
        assert follower.lsdb.size == sum(len(raw) - 20 + OVERHEAD for raw in live.values())
    # Compared at the end, so that no later change may have touched an earlier area.
    for followed, fresh in earlier:
        assert parts(followed) == parts(fresh)


def test_only_the_router_whose_lsa_changed_is_built_again():
    follower = Follower()
    before = follower.take(*(b.router_lsa(router, 1) for router in ROUTERS)).routers
    after = follower.take(b.router_lsa(3, 1, metric=20)).routers
    assert [router for router in ROUTERS if after[router] is not before[router]] == [3]


def test_a_segment_keeps_its_subnet_while_either_of_two_network_lsas_is_left():
    def subnets(area):
        return [str(prefix) for found in area.segment_prefixes.values() for prefix in found]

    follower, old, new = Follower(), network_lsa(2, SEGMENT), network_lsa(3, SEGMENT, "fffffff0")
    assert subnets(follower.take(old)) == ["10.0.0.0/24"]
    assert subnets(follower.take(new)) == ["10.0.0.0/28"]
    assert subnets(follower.take(flushed(new))) == ["10.0.0.0/24"]
    assert subnets(follower.take(flushed(old))) == []


def test_an_external_lsa_counts_only_while_its_router_is_known_as_an_asbr():
    follower, summary = Follower(), b.lsa(3, 4, 2, "00000000 0000000a")
    external = b.lsa(2, 5, 0xC0000200, "ffffff00 00000001", bytes(8))
    assert not follower.take(b.router_lsa(2, 1), b.router_lsa(3, 1), external).domain_wide
    assert 2 in follower.take(summary).domain_wide
    assert not follower.take(flushed(summary)).domain_wide
    assert 2 in follower.take(b.router_lsa(2, 1, flags=2)).domain_wide


def test_links_with_the_same_attributes_share_them_and_each_reports_their_faults():
    asla = b.tlv(10, "04000000 10000000", b.tlv(13, "00000005 00000005"), b.tlv(22, "00"))
    one, other = (
        b.content(2, b.lsa(2, 10, 8 << 24, b.tlv(1, struct.pack("!B3xII", 1, to, to), asla)))
        for to in (3, 4)
    )
    assert one.link_attributes[0].attributes is other.link_attributes[0].attributes
    assert one.link_attributes[0].attributes.delay_us == 5
    assert one.problems == other.problems != ()
