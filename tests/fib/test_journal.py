from ipaddress import ip_address

from frr_flexalgo.fib.zebra.journal import Journal
from frr_flexalgo.fib.zebra.zapi import Key
from frr_flexalgo.model.prefix import Prefix
from frr_flexalgo.rib.state import Hop

HOP = Hop(3, ip_address("fe80::1"))
V4, V6 = Key(Prefix.parse("10.0.0.0/24"), False), Key(Prefix.parse("2001:db8::/64"), True)


def test_entries_outlast_the_process_and_damaged_lines_are_skipped(tmp_path):
    journal = Journal(path := tmp_path / "journal")
    journal.table = 1000
    for key in (V4, V6):
        journal.record({key: frozenset([HOP])})
    damage = b"\xff\ntable -1\nunicast 5 0 0\nunicast 4 1ffffffff 32\nunicast 4 a000001 8\n"
    damage += b"hop 1 x\nunicast 4 0 2"
    path.write_bytes(path.read_bytes() + damage)
    later = Journal(path)
    assert (later.table, later.keys, later.hops) == (1000, {V4, V6}, {HOP})
    later.forget([V4, V6])
    assert not list(tmp_path.iterdir())


def test_an_unwritable_file_is_reported_and_made_up_for(tmp_path):
    (tmp_path / "run").touch()
    journal = Journal(path := tmp_path / "run/journal")
    journal.record({V4: frozenset([HOP])})
    assert f"cannot write {path}" in journal.problem.text
    (tmp_path / "run").unlink()
    journal.forget(())
    assert (journal.problem, Journal(path).keys) == (None, {V4})
