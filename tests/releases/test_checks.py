"""The checks against releases can fail, and run the code that they claim to."""

import pytest

from tests.releases.builds import RELEASES, Build, build_release
from tests.releases.compare import differences, loading_differences, newly_required


@pytest.mark.parametrize(
    ("old", "new", "expected"),
    [
        ({"a": [{"b": 1}]}, {"a": [{"b": 1, "c": 2}], "d": 3}, []),
        ({"a": [{"b": 1}]}, {"a": [{"c": 1}]}, ["/a/0/b: is gone"]),
        ({"a": None}, {}, ["/a: is gone"]),
        ({"a": "x"}, {"a": "y"}, ["/a: 'x' became 'y'"]),
        ({"a": 1}, {"a": True}, ["/a: 1 became True"]),
        ({"a": 1}, {"a": 1.0}, ["/a: 1 became 1.0"]),
        ({"a": [1]}, {"a": [1, 2]}, ["/a: 1 items became 2"]),
        ([1, 2], [2, 1], ["/0: 1 became 2", "/1: 2 became 1"]),
        ({"reason": "x", "problems": ["x"]}, {"reason": "y", "problems": ["y"]}, []),
        ({"reason": "x"}, {"reason": ""}, ["/reason: 'x' became ''"]),
        ({"reason": None}, {"reason": "x"}, ["/reason: None became 'x'"]),
        ({"problems": ["x"]}, {"problems": []}, ["/problems: 1 items became 0"]),
        (
            {"warnings": [{"check": "x"}]},
            {"warnings": [{"check": "y"}]},
            ["/warnings/0/check: 'x' became 'y'"],
        ),
    ],
)
def test_only_new_fields_and_reworded_sentences_pass_the_comparison(old, new, expected):
    assert differences(old, new) == expected


def test_an_internal_field_may_change_its_name_but_not_its_value():
    assert not loading_differences({"carried": True}, {"readvertised": True})
    assert loading_differences({"carried": True}, {"readvertised": False})
    assert differences({"carried": True}, {"readvertised": True})


def test_only_a_new_command_may_have_a_new_required_parameter():
    old = {"tree": {"parameters": {"--root": {}}}}
    new = {
        "tree": {"parameters": {"--root": {}, "--depth": {}, "--wide": {"default": False}}},
        "probe": {"parameters": {"--to": {}}},
    }
    assert newly_required(old, new) == ["/tree/parameters/--depth: is new and required"]


def test_a_build_without_code_of_its_own_does_not_run_the_current_code(tmp_path):
    with pytest.raises(AssertionError, match="the package was imported from"):
        Build("empty", tmp_path).ask("files.schema_keys")


def test_a_release_outside_the_history_is_skipped_with_the_reason(monkeypatch, tmp_path):
    monkeypatch.setitem(RELEASES, "absent", "f" * 40)
    with pytest.raises(pytest.skip.Exception, match="needs a git clone"):
        build_release("absent", tmp_path)
