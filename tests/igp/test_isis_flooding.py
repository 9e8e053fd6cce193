import pytest

from frr_flexalgo.wire.definition import assemble
from frr_flexalgo.wire.isis.pdu import LAST_LSP_ID, Hello, Lsp, Snp, State
from lab import isis_bytes as b
from tests.igp.isis_rig import DOWN, HOST, INITIALIZING, OWN, TO_COMPANION, UP, Rig

ALONE = b.lsp(HOST, TO_COMPANION, lifetime=9999)
P = "192.0.2.2/32"


def with_neighbor(rig, *more, **fields):
    rig.hear(1, 2)
    far = b.lsp(2, b.neighbor(HOST), b.joins(128), b.prefix(P), **fields)
    return rig.sync(b.lsp(HOST, TO_COMPANION, b.neighbor(2), lifetime=9999), far, *more)


def test_the_handshake_mirrors_the_host_and_then_asks_for_the_database():
    rig = Rig()
    rig.receive(b.hello(HOST, DOWN, levels=3))
    rig.receive(b.hello(HOST, UP, to=OWN, levels=3))
    first, second = rig.sent_of(Hello)
    assert (first.source, first.levels, first.areas, first.hold_time_s) == (
        OWN,
        (1, 2),
        (b"\x49\0\1",),
        30,
    )
    assert (first.three_way.state, second.three_way.state) == (State.INITIALIZING, State.UP)
    assert rig.sent_of(Snp) == [Snp(level, OWN, b"", (0, LAST_LSP_ID)) for level in (1, 2)]


def test_a_restarted_companion_never_says_down_and_continues_its_sequence():
    rig = Rig()
    rig.receive(b.hello(HOST, UP, to=OWN), ALONE, b.lsp(OWN, b.alias(HOST), sequence=41))
    assert not rig.sent_of(Lsp)
    rig.wait(1.5)
    assert {hello.three_way.state for hello in rig.sent_of(Hello)} == {State.UP}
    assert [lsp.entry.sequence for lsp in rig.sent_of(Lsp)] == [42]
    assert rig.advertised().participation == (("ip", {128}),)


@pytest.mark.parametrize(("state", "is_purged"), [(DOWN, True), (UP, False)])
def test_a_new_adjacency_does_not_put_an_earlier_runs_lsp_back_in_force(state, is_purged):
    rig, earlier = Rig(), b.lsp(OWN, b.alias(HOST), sequence=41)
    rig.receive(b.hello(HOST, state, to=OWN if state == UP else None))
    listed = b.snp(HOST, [ALONE, earlier, b.lsp(HOST, fragment=1)], complete=True)
    rig.receive(b.hello(HOST, UP, to=OWN), ALONE, earlier, listed)
    assert not rig.companion.ready
    assert [lsp.entry.lifetime_s for lsp in rig.sent_of(Lsp)] == ([0] if is_purged else [])


def test_nothing_is_advertised_until_every_lsp_in_the_csnp_has_arrived():
    rig, late = Rig(), b.lsp(HOST, fragment=1)
    rig.receive(
        b.hello(HOST, INITIALIZING, to=OWN), ALONE, b.snp(HOST, [ALONE, late], complete=True)
    )
    rig.wait(10)
    assert not rig.companion.ready
    assert (HOST << 16 | 1, 0) in {
        (e.id, e.sequence) for snp in rig.sent_of(Snp) for e in snp.entries
    }
    rig.receive(late)
    assert rig.companion.ready


@pytest.mark.parametrize(
    ("listed", "asks", "sends"),
    [
        pytest.param([b.lsp(5, sequence=2, lifetime=7)], False, False, id="the same"),
        pytest.param([b.lsp(5, sequence=3)], True, False, id="newer"),
        pytest.param([b.lsp(5, sequence=2, flags=7)], True, False, id="another checksum"),
        pytest.param([b.lsp(5, sequence=2, lifetime=0)], True, False, id="purged"),
        pytest.param([b.lsp(5, sequence=1)], False, True, id="older"),
        pytest.param([], False, True, id="missing"),
    ],
)
def test_a_csnp_that_differs_in_one_entry_is_acted_on(listed, asks, sends):
    rig = Rig().sync(ALONE, b.lsp(5), b.lsp(4), b.lsp(5, sequence=2), b.lsp(4, lifetime=0))
    rig.wait(3)
    own = rig.sent_of(Lsp)[-1].raw
    rig.sent.clear()
    rig.receive(b.snp(HOST, [ALONE, *listed, own], complete=True))
    assert [e.id >> 16 for snp in rig.sent_of(Snp) for e in snp.entries] == [5] * asks
    assert [lsp.entry.id >> 16 for lsp in rig.sent_of(Lsp)] == [5] * sends


def test_the_wait_for_neighbours_hellos_is_bounded():
    rig = Rig().sync(b.lsp(HOST, TO_COMPANION, b.neighbor(2)))
    rig.wait(14)
    assert not rig.sent_of(Lsp)
    rig.wait(2)
    assert rig.advertised().aliases == (HOST,)
    assert "no hello confirms it" in rig.problems()


def test_an_lsp_is_sent_again_until_acknowledged_and_the_silence_is_explained():
    rig = Rig()
    rig.acknowledging = False
    rig.sync(ALONE).wait(7)
    assert len(rig.sent_of(Lsp)) == 4
    assert "does not acknowledge" in rig.problems()
    rig.receive(b.snp(HOST, [rig.sent_of(Lsp)[-1].raw], complete=False))
    rig.wait(7)
    assert (len(rig.sent_of(Lsp)), rig.problems()) == (4, "")


def test_the_own_lsp_is_refreshed_before_it_ages_out():
    rig = Rig().sync(ALONE)
    rig.wait(1199)
    first, second = rig.sent_of(Lsp)
    assert (second.entry.sequence, second.body, second.entry.lifetime_s) == (2, first.body, 1200)


def test_only_news_asks_for_a_poll_at_once():
    rig = Rig().sync(ALONE, b.lsp(5))
    rig.wait(3)
    own = rig.sent_of(Lsp)[-1]

    def is_news(pdu):
        news = rig.companion.receive("flexalgo0", b.frame(pdu), rig.now)
        rig.step()
        return news

    assert not is_news(b.snp(HOST, [ALONE, b.lsp(5), own.raw], complete=True))
    assert not is_news(b.lsp(5, sequence=2))
    assert rig.sent_of(Snp)[-1].entries[0][1:3] == (5 << 16, 2)
    assert is_news(b.lsp(5, sequence=3, flags=7))
    assert is_news(b.lsp(5, sequence=1))
    assert is_news(b.lsp(OWN, own.body, sequence=9))


def test_an_interface_outside_the_igp_causes_no_computation():
    rig = with_neighbor(Rig())
    before = rig.decision
    rig.set_interfaces(1, 2)
    rig.step()
    assert rig.decision is before


def test_a_refreshed_lsp_causes_no_computation():
    rig = with_neighbor(Rig())
    before = rig.decision
    rig.update(2, b.neighbor(HOST), b.joins(128), b.prefix(P), sequence=2)
    assert rig.decision is before


@pytest.mark.parametrize("how", ["aged out", "purged"])
def test_routes_go_with_their_lsp(how):
    rig = with_neighbor(Rig(), lifetime=100)
    assert P in rig.routes()
    rig.wait(101) if how == "aged out" else rig.receive(b.lsp(2, lifetime=0))
    assert rig.routes() == {}


def test_an_older_lsp_is_answered_with_the_newer_one():
    rig = with_neighbor(Rig(), sequence=5)
    rig.receive(b.lsp(2, sequence=4))
    assert (P in rig.routes(), rig.sent_of(Lsp)[-1].entry[1:3]) == (True, (2 << 16, 5))


def test_fragments_of_an_earlier_run_are_purged_and_a_foreign_purge_is_undone():
    rig = Rig().sync(ALONE, b.lsp(OWN, b.prefix(P), fragment=3, sequence=7))
    rig.receive(b.lsp(OWN, sequence=50, lifetime=0))
    rig.wait(2)
    latest = {lsp.entry.id & 0xFF: lsp.entry for lsp in rig.sent_of(Lsp)}
    assert (latest[3].lifetime_s, latest[0].lifetime_s, latest[0].sequence) == (0, 1200, 51)


def test_spent_sequence_numbers_start_again_after_a_purge():
    rig = Rig().sync(ALONE, b.lsp(OWN, b.alias(HOST), sequence=2**32 - 1))
    rig.wait(61)
    assert [(x.entry.sequence, x.entry.lifetime_s) for x in rig.sent_of(Lsp)] == [
        (2**32 - 1, 0),
        (1, 1200),
    ]


def test_many_prefixes_fill_fragments_that_a_link_change_leaves_alone():
    prefixes = [{"prefix": f"10.1.{n // 256}.{n % 256}/32", "algorithm": 128} for n in range(2000)]
    rig = with_neighbor(Rig(prefixes=prefixes))
    assert len(rig.advertised().algorithm_prefixes) == 2000
    assert max(len(lsp.raw) for lsp in rig.sent_of(Lsp)) <= 1280
    rig.sent.clear()
    rig.update(HOST, TO_COMPANION, sequence=2)
    assert [lsp.entry.id & 0xFF for lsp in rig.sent_of(Lsp)] == [0]


def test_a_host_that_restarts_or_falls_silent_ends_readiness():
    rig = Rig().sync(ALONE)
    rig.receive(b.hello(HOST, DOWN))
    assert not rig.companion.ready
    rig.sync(ALONE).receive(b.hello(HOST, UP, to=OWN, hold=30))
    assert rig.companion.ready
    rig.wait(31)
    assert not rig.companion.ready
    assert "frr-flexalgo snippet" in rig.problems()


def test_another_router_with_the_companions_id_silences_it_with_a_clear_message():
    rig = Rig().sync(ALONE, b.lsp(OWN, b.neighbor(2)))
    rig.receive(b.hello(HOST, DOWN))
    assert not rig.sent_of(Lsp)
    assert rig.sent_of(Hello)[-1].three_way.state is State.DOWN
    assert "8000.0000.0001 clashes with another router's; set igp.companion_id" in rig.problems()


@pytest.mark.parametrize(("alive", "clash"), [(True, True), (False, False)])
def test_the_id_of_another_hosts_companion_is_taken_over_only_if_that_host_is_gone(alive, clash):
    others = [b.lsp(OWN, b.alias(7)), b.lsp(7, TO_COMPANION, b.neighbor(8))]
    rig = Rig().sync(ALONE, *others, b.lsp(8, *[b.neighbor(7)] * alive))
    assert ("clashes" in rig.problems(), bool(rig.sent_of(Lsp))) == (clash, not clash)


def test_a_definition_larger_than_a_fragment_is_advertised_whole():
    rig = Rig(algorithms=[{"id": 128, "definition": {"exclude_srlgs": list(range(900))}}])
    assert assemble(rig.sync(ALONE).advertised().definitions).exclude_srlgs == set(range(900))
