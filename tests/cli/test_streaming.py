"""`routes` prints each route as it is computed."""

import json
import weakref
from dataclasses import replace

import pytest

from frr_flexalgo.cli.render import as_json, tables
from tests.networks import Net, random_network


@pytest.mark.parametrize("count", [0, 1, 3])
def test_a_streamed_list_has_the_bytes_of_a_whole_one(capsys, count):
    entries = [{"router": f'é"{number}', "next_hops": [{}, None]} for number in range(count)]
    as_json.show_list("routes", iter(entries))
    assert capsys.readouterr().out == json.dumps({"routes": entries}) + "\n"


def test_a_column_is_as_wide_as_its_widest_cell_even_in_the_last_row(capsys):
    net = Net("a the-last-router").link("a", "the-last-router").prefix_everywhere()
    tables.routes(lambda: net.queries().routes(all_routers=True))
    header, *rows = capsys.readouterr().out.splitlines()
    assert {row.index("128") for row in rows} == {header.index("ALGORITHM")}


@pytest.mark.parametrize(
    "show",
    [tables.routes, lambda found: as_json.show_list("routes", map(as_json.route, found()))],
    ids=["table", "json"],
)
def test_no_more_than_the_last_routes_are_held(show):
    class Name(str):
        """A string that a weak reference can follow."""

        def __str__(self):
            return self

    routes = list(random_network(1).queries().routes(all_routers=True))
    held, counts = weakref.WeakValueDictionary(), []

    def found():
        for number, route in enumerate(routes):
            held[number] = name = Name(route.router)
            counts.append(len(held))
            yield replace(route, router=name)

    show(found)
    assert max(counts) <= 3 < len(routes)
