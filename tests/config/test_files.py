import json
import re

import pytest

from frr_flexalgo.config.document import FileError
from frr_flexalgo.config.settings_file import load_settings
from frr_flexalgo.config.topology_file import load_topology
from frr_flexalgo.model.topology import Definition, LinkAttributes
from tests.networks import Net
from tests.releases import samples

CONFIG = """\
[igp]
protocol = "isis"
companion_id = "00ab.0000.00cd"

[[algorithms]]
id = 128
dataplanes = ["ip", "soft"]
definition = { metric = "delay", priority = 0, exclude = ["red", 70] }

[[links]]
interface = "eth1"
delay_us = 0
affinity = ["blue"]
srlgs = [4294967295]
bandwidth = "2.5G"

[[prefixes]]
prefix = "192.0.2.1/32"
algorithm = 128

[affinities]  # named below their use, by José
red = 0
blue = 40
"""


def test_a_configuration_gives_its_values_and_the_defaults(saved):
    settings = load_settings(saved(CONFIG, "r1.toml"))
    assert settings.advertised.definitions == {128: Definition("delay", 0, frozenset({0, 70}))}
    assert settings.advertised.participation == {("ip", 128), ("soft", 128)}
    assert settings.advertised.links == {
        "eth1": LinkAttributes(0, None, frozenset({40}), frozenset({2**32 - 1}), 2_500_000_000)
    }
    assert str(settings.api.listen) == "unix:/run/frr-flexalgo/api.sock"
    assert (settings.fib.backend, settings.fib.table, settings.fib.protocol) == (
        "netlink",
        254,
        200,
    )
    assert (settings.igp.companion_links, settings.igp.hold_time_s) == (("flexalgo0",), 30)


@pytest.mark.parametrize(
    "encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32"]
)
@pytest.mark.parametrize("newline", ["\n", "\r\n", "\r"])
def test_how_an_editor_saves_a_file_changes_nothing(saved, encoding, newline):
    network = json.dumps(Net("ä b").link("ä", "b"), indent=1, ensure_ascii=False)
    for load, text, name in ((load_settings, CONFIG, "r.toml"), (load_topology, network, "n.json")):
        variant = saved(text.replace("\n", newline).encode(encoding), name.upper())
        assert load(variant) == load(saved(text, name))


def quoted(value):
    """A document with each of its numbers in quotes."""
    if isinstance(value, dict):
        return {key: quoted(part) for key, part in value.items()}
    if isinstance(value, list):
        return [quoted(part) for part in value]
    return str(value) if type(value) in (int, float) else value


def padded(value):
    """A document with a no-break space at both edges of each key and text."""
    if isinstance(value, dict):
        return {padded(key): padded(part) for key, part in value.items()}
    if isinstance(value, list):
        return [padded(part) for part in value]
    return f"\xa0{value}\xa0" if isinstance(value, str) else value


@pytest.mark.parametrize("retyped", [quoted, padded, lambda value: padded(quoted(value))])
def test_quotes_around_numbers_and_spaces_around_texts_change_nothing(saved, retyped):
    for name, text in samples.KEY_FILES.items():
        saved(text, name)
    kinds = {load_settings: samples.CONFIGURATIONS, load_topology: samples.TOPOLOGIES}
    for load, releases in kinds.items():
        for document in (one for named in releases.values() for one in named.values()):
            assert load(saved(retyped(document))) == load(saved(document))


@pytest.mark.parametrize("typed", ["1000", " 1000 ", "+1000", "1_000", "0x3e8", "1e3", "1000.0"])
def test_a_number_in_quotes_may_be_spelt_as_without_them(saved, typed):
    text = CONFIG.replace("_us = 0", f'_us = "{typed}"').replace("2.5G", typed)
    (link,) = load_settings(saved(text, "r.toml")).advertised.links.values()
    assert (link.delay_us, link.bandwidth_bps) == (1000, 1000)


def test_an_affinity_that_is_named_like_a_number_keeps_its_bit(saved):
    settings = load_settings(saved(CONFIG.replace("blue", "7"), "r.toml"))
    assert settings.advertised.links["eth1"].affinity == {40}


def test_no_break_spaces_between_tokens_and_as_indentation_change_nothing(saved):
    network = json.dumps(Net("a b").link("a", "b"), indent=2)
    for load, text, name in ((load_settings, CONFIG, "r.toml"), (load_topology, network, "n.json")):
        pasted = text.replace("\n", " \n  ").replace(" ", "\xa0")
        assert load(saved(pasted, name)) == load(saved(text, name))


def test_a_no_break_space_inside_a_name_stays(saved):
    path = saved('[[routers]]\nname = "New\xa0York"', "n.toml")
    assert load_topology(path).areas[0].routers[1].hostname == "New\xa0York"


def test_the_letter_case_of_keywords_keys_and_ids_changes_nothing(saved):
    shouted = re.sub(r"isis|delay|soft|\bip\b|00ab|igp|protocol", lambda m: m[0].upper(), CONFIG)
    assert load_settings(saved(shouted.replace("5G", "5g"), "a.toml")) == load_settings(
        saved(CONFIG, "b.toml")
    )


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ('["blue"]', '["bleu"]', 'links[0].affinity: unknown name "bleu" (did you mean "blue"?)'),
        (
            "[[prefixes]]",
            "[spf_delay]\nholddown_ms = 500\n[[prefixes]]",
            "spf_delay.holddown_ms: this must be longer than time_to_learn_ms, which is 500",
        ),
        ("delay_us", "dely_us", 'links[0].dely_us: unknown key (did you mean "delay_us"?)'),
        ("[[prefixes]]", "[[prefix]]", 'prefix: unknown key (did you mean "prefixes"?)'),
        (
            '"delay"',
            '"dealy"',
            'algorithms[0].definition.metric: unknown value "dealy" (did you mean "delay"?)',
        ),
        (
            '"soft"',
            '"sofft"',
            'algorithms[0].dataplanes[1]: unknown value "sofft" (did you mean "soft"?)',
        ),
        (
            "id = 128",
            "id = 127",
            "algorithms[0].id: 127 is out of range: it must be from 128 to 255",
        ),
        ("delay_us = 0", "delay_us = 16777216", "links[0].delay_us: 16777216 is out of range"),
        ("delay_us = 0", "te_metric = 16777216", "links[0].te_metric: 16777216 is out of range"),
        ("delay_us = 0", "delay_us = true", "links[0].delay_us: expected a whole number"),
        ("delay_us = 0", "delay_us = 1.5", "links[0].delay_us: expected a whole number"),
        ("delay_us = 0", "delay_us = nan", "links[0].delay_us: expected a whole number"),
        ("blue = 40", "blue = -1", "affinities.blue: -1 is out of range"),
        ('"2.5G"', '"fast"', "links[0].bandwidth: expected bits per second"),
        ('["blue"]', '"blue"', 'links[0].affinity: expected a list, not "blue"'),
        (
            ".1/32",
            ".1/24",
            'prefixes[0].prefix: "192.0.2.1/24" has host bits set (did you mean "192.0.2.0/24"?)',
        ),
        ('protocol = "isis"', "", "igp.protocol: this key is required"),
        ('"eth1"', '"../eth1"', 'links[0].interface: "../eth1" is not an interface name'),
        (
            "[[links]]",
            "[[algorithms]]\nid = 128\n[[links]]",
            "algorithms[1].id: the same id appears twice",
        ),
        (
            "[[links]]",
            "[fib]\nprotocol = 187\n[[links]]",
            "fib.protocol: 187 marks the routes of FRR",
        ),
        ("[[links]]", '[api]\nlisten = "/a.sock"\n[[links]]', 'api.listen: "/a.sock" is neither'),
        ("delay_us = 0", 'delay_us = "1.000"', 'links[0].delay_us: "1.000" may be thousands'),
        ("delay_us = 0", 'delay_us = "-1"', "links[0].delay_us: -1 is out of range"),
        ("delay_us = 0", 'delay_us = "5ms"', "links[0].delay_us: expected a whole number"),
        ('["blue"]', '["1024"]', "links[0].affinity: 1024 is out of range"),
        ("red = 0", 'red = 0\n"red " = 1', "affinities.red: this key is given twice"),
        (
            "id = 128",
            "id =\u202f128",
            "line 6, column 5: not valid TOML: Invalid value, "
            "but found U+202F NARROW NO-BREAK SPACE",
        ),
        ("id = 128", "id = ", "line 6, column 6: not valid TOML"),
        (
            "id = 128",
            "id = [5060, 27000-27100]",
            'line 6, column 18: not valid TOML: Unclosed array (did you mean "27000-27100", in',
        ),
        (
            "id = 128",
            "id = [192.0.2.0/24]",
            'line 6, column 12: not valid TOML: Unclosed array (did you mean "192.0.2.0/24", in',
        ),
    ],
)
def test_a_mistake_in_a_configuration_is_named_with_its_place_and_cause(saved, old, new, message):
    path = saved(CONFIG.replace(old, new), "r1.toml")
    with pytest.raises(FileError) as error:
        load_settings(path)
    assert str(error.value).startswith(f"{path}: {message}")


@pytest.mark.parametrize(
    ("second", "message"),
    [
        ({"name": "paris"}, "routers[1].name: the same name appears twice: routers[0] has it too"),
        ({"id": "0000.0000.000A"}, "routers[1].id: the same id appears twice"),
        ({"id": "12"}, 'routers[1].id: "12" is neither a system ID'),
        ({"overload": "yes"}, 'routers[1].overload: expected true or false, not "yes"'),
        (
            {"links": [{"to": "pari"}]},
            'routers[1].links[0].to: unknown router "pari" (did you mean "paris"?)',
        ),
        ({"links": [{"to": "b"}]}, 'routers[1].links[0].to: "b" cannot have a link to itself'),
        ({"links": [{}]}, 'routers[1].links[0]: a link needs either "to" or "lan"'),
        (
            {"links": [{"to": "paris", "to_interface": "eth2"}]},
            'routers[1].links[0].to_interface: "paris" has no interface "eth2" '
            'that leads to "b" (did you mean "eth1"?)',
        ),
    ],
)
def test_a_mistake_in_a_topology_is_named_with_its_place_and_cause(saved, second, message):
    first = {"name": "paris", "id": "0000.0000.000a", "links": [{"to": "b", "interface": "eth1"}]}
    path = saved({"routers": [first, {"name": "b", **second}]})
    with pytest.raises(FileError) as error:
        load_topology(path)
    assert str(error.value).startswith(f"{path}: {message}")


@pytest.mark.parametrize(
    ("content", "name", "message"),
    [
        (b"", "n.json", "the file is empty"),
        (b"[]", "n.json", "expected a table of keys and values, not a list"),
        (b"// mine\n{}", "n.json", "line 1, column 1: not valid JSON: it cannot have comments"),
        (b'{"routers": [}', "n.json", "line 1, column 14: not valid JSON"),
        (
            b'{"routers": [{"name": "a", "name": "b"}]}',
            "n.json",
            "routers[0].name: this key is given twice",
        ),
        (b'{"routers": [{"name": "\\ud800"}]}', "n.json", "routers[0].name: "),
        (b"\n# Jos\xe9", "n.toml", "line 2: this is not UTF-8 text"),
        (b"[" * 100_000, "n.json", "the values are nested too deeply"),
        (b"\n[a" + b".a" * 100_000 + b"]", "n.toml", "line 2: the key is nested too deeply"),
        (b"b={a" + b' . "=,"' * 9999 + b"=1}", "n.toml", "line 1: the key is nested too deeply"),
        (b"9" * 100_000, "n.json", "a number has too many digits"),
        (b"{}", "n.yaml", "the name must end in .json or .toml"),
    ],
    ids=lambda value: value[:20],
)
def test_a_file_that_is_no_topology_is_refused_in_one_message(saved, content, name, message):
    with pytest.raises(FileError, match=re.escape(f"{name}: {message}")):
        load_topology(saved(content, name))


@pytest.mark.parametrize("quote", ["'", '"', "'''", '"""'])
def test_dots_in_strings_and_comments_are_no_nesting(saved, quote):
    name = "a" + ".a" * 40
    text = f"# it's {name}\n[[routers]]\nname = {quote}{name}{quote} # {name}"
    assert load_topology(saved(text, "n.toml")).areas[0].routers[1].hostname == name


def test_a_trailing_comma_in_json_is_named(saved):
    with pytest.raises(FileError, match=r"not valid JSON: .*comma"):
        load_topology(saved('{"routers": [],\n}'))


def test_default_ids_rise_in_file_order_and_avoid_the_given_ones(saved):
    routers = [{"name": "a"}, {"name": "b"}, {"name": "c", "id": "0000.0000.0002"}, {"name": "d"}]
    assert list(load_topology(saved({"routers": routers})).areas[0].routers) == [1, 3, 2, 4]


def test_check_knows_a_configuration_by_a_key_with_a_pasted_space(cli, saved):
    assert "a valid configuration" in cli("check", saved({"igp\xa0": {"protocol": "isis"}})).stdout
