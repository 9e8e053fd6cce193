"""A reload applies the whole file or none of it."""

import asyncio
from unittest.mock import Mock

import pytest

from frr_flexalgo.config.settings_file import load_settings
from frr_flexalgo.daemon.settings import Configuration
from frr_flexalgo.model.problems import Code
from frr_flexalgo.model.results import BadRequestError

FIRST = '[igp]\nprotocol = "isis"\n'
CHANGED = FIRST + '[[links]]\ninterface = "eth1"\n'


@pytest.mark.parametrize(
    ("mistake", "cause"),
    [("delay_us = -1", "delay_us"), ("[fib]\ntable = 7", "fib.table: only a restart")],
)
def test_a_refused_file_changes_nothing_and_is_a_problem_until_a_good_one_comes(
    saved, monkeypatch, mistake, cause
):
    monkeypatch.setattr("frr_flexalgo.daemon.report.logs.configure", Mock())
    path, on_change = saved(FIRST, "r.toml"), Mock()
    configuration = Configuration(load_settings(path), path, on_change)
    before = configuration.settings

    path.write_text(CHANGED + mistake)
    with pytest.raises(BadRequestError, match=cause):
        asyncio.run(configuration.reload())
    assert (configuration.settings, on_change.called) == (before, False)
    assert [problem.code for problem in configuration.problems()] == [Code.RELOAD_REFUSED]

    path.write_text(CHANGED)
    asyncio.run(configuration.reload())
    assert (list(configuration.settings.advertised.links), on_change.called) == (["eth1"], True)
    assert list(configuration.problems()) == []
