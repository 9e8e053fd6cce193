"""The sorted byte records, against a dict."""

from random import Random

import pytest

from frr_flexalgo.host.route_records import Records


def random_key(random):
    """Keys that end in zeros or share long beginnings, and a few that get very many values."""
    return random.choice([b"\0\0\0", b"\x80\0\0", *[b"\x80" + random.randbytes(2)] * 6])


def flat(model):
    return sorted(key + value for key, values in model.items() for value in values)


def listed(records, *bounds):
    return [record for run in records.runs(*bounds) for record in records.split(run)]


@pytest.mark.parametrize("seed", range(3))
def test_records_equal_a_dict_while_they_grow_and_shrink(seed):
    random, records, model = Random(seed), Records(3, 2), {}
    for _ in range(1500):
        key = random_key(random)
        model[key] = [*model.get(key, []), random.randbytes(2)]
        records.put(key, model[key])
    before, copy = flat(model), records.copy()
    for step, key in enumerate(random.sample(sorted(model), len(model))):
        assert records.get(key) == sorted(model.pop(key))
        records.put(key, [])
        assert records.get(key) == []
        if step % 50 == 0:
            low, high = sorted([random_key(random), random_key(random)])
            assert listed(records, low, high) == [r for r in flat(model) if low <= r[:3] < high]
    assert listed(records) == []
    assert listed(copy) == before


@pytest.mark.parametrize("keep_absent", [False, True])
def test_a_load_names_exactly_the_keys_that_it_changes(keep_absent):
    random, records, model = Random(1), Records(3, 2), {}
    for added, removed in [(2000, 0), (3, 3), (0, 0), (1500, 900), (0, 1500), (300, 0)]:
        new = {key: set(values) for key, values in model.items()}
        for key in random.sample(sorted(new), removed):
            del new[key]
        for _ in range(added):
            new.setdefault(random_key(random), set()).add(random.randbytes(2))
        dumped = flat(new) + flat(new)[::7]
        random.shuffle(dumped)
        changed = set(
            records.load(bytearray(b"".join(dumped)), distinct=True, keep_absent=keep_absent)
        )
        if keep_absent:
            new = model | new
        assert changed == {key for key in model | new if model.get(key) != new.get(key)}
        assert listed(records) == flat(new)
        assert all(records.get(key) == sorted(values) for key, values in new.items())
        model = new
