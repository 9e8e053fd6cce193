"""The table that compares the benchmarks of two trees."""

import pytest

from benchmarks.report import Figure, comparison


@pytest.mark.parametrize(
    ("earlier", "present", "cells"),
    [
        ([10], [10.9], ["10 ms", "10.9 ms", "1.09", ""]),
        ([10], [11.1], ["10 ms", "11.1 ms", "1.11", "**worse**"]),
        (
            [8, 12],
            [11, 13],
            ["10 ms (8 to 12)", "12 ms (11 to 13)", "1.20", "**worse**, but the runs overlap"],
        ),
        ([0], [0], ["0 ms", "0 ms", "", ""]),
        ([0], [1], ["0 ms", "1 ms", "", "**worse**"]),
        ([], [1], ["not measured", "1 ms", "", ""]),
    ],
)
def test_a_row_is_marked_if_it_is_more_than_a_tenth_worse(earlier, present, cells):
    runs = ([Figure("Row", 100, "ms", value) for value in side] for side in (earlier, present))
    row = comparison("abc1234", *runs).splitlines()[-1]
    assert [cell.strip() for cell in row.split("|")[3:-1]] == cells
