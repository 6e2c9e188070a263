"""The names, arguments, flags, exit statuses and JSON keys of release 0.1.0. Additions pass."""

import pytest

from spmds_py import load, solve, theorem_2
from spmds_py.paper.traffic import by_each_method
from tests.release import probes
from tests.release.probes import stored

POSITIONAL, VARIADIC = "POSITIONAL_OR_KEYWORD", ("VAR_POSITIONAL", "VAR_KEYWORD")


def assert_takes_the_same_calls(now, then):
    positional = [name for name, kind, _ in then if kind == POSITIONAL]
    assert [name for name, kind, _ in now if kind == POSITIONAL][: len(positional)] == positional
    defaults = {name: default for name, kind, default in now if kind not in VARIADIC}
    for name, kind, default in then:
        if kind in VARIADIC:
            assert kind in [kind for _, kind, _ in now]
        else:
            assert default in (defaults.pop(name), None), name
    assert [name for name, default in defaults.items() if default is None] == [], "new, and required"


@pytest.mark.parametrize(("name", "then"), stored("python.json").items(), ids=list(stored("python.json")))
def test_a_public_name_is_used_as_it_was(name, then):
    thing = probes.find(name)
    if "constant" in then:
        assert then["constant"].items() <= probes.constant(thing).items()
    elif "bases" in then:
        assert set(then["bases"]) <= {base.__name__ for base in thing.__mro__}
    else:
        assert_takes_the_same_calls(probes.arguments(thing), then["arguments"])
    if "members" in then:
        assert set(then["members"]) <= probes.members(thing)
        for method, arguments in then["methods"].items():
            assert_takes_the_same_calls(probes.arguments(getattr(thing, method)), arguments)


def test_what_a_call_returns_has_the_attributes_that_the_manual_gave():
    overloaded = solve(load(f"{probes.SCENARIO}/overloaded.toml"), history=True)
    figures = "number objective_kw2 min_voltage_pu total_kw rate_change multiplier_norm multiplier_change"
    for thing, names in (
        (overloaded.history[0], f"{figures} downlink_bytes"),
        (overloaded.culprits[0], "cause limit bus slots"),
        (theorem_2(load("ieee13")), "holds A B F_U F_lambda mu"),
        (by_each_method()["spmds"], "x path rounds status excess"),
    ):
        assert [name for name in names.split() if not hasattr(thing, name)] == []


@pytest.mark.parametrize("command", stored("flags.json"))
def test_a_command_takes_the_flags_that_it_did(command):
    now = probes.flags(probes.main.get_command(None, command))
    for flag, then in stored("flags.json")[command].items():
        today = now.pop(flag)
        assert today["takes_a_value"] == then["takes_a_value"], flag
        assert then["default"] in (None, today["default"]), flag
        assert today["repeats"] >= then["repeats"], flag
        assert today["required"] <= then["required"], flag
        assert not today["choices"] or set() < set(then["choices"]) <= set(today["choices"]), flag
    assert [flag for flag, today in now.items() if today["required"]] == []


def assert_has_the_keys(now, then):
    assert then.keys() - now.keys() == set()
    assert {path: now[path] for path, kind in then.items() if kind and now[path] != kind} == {}


@pytest.mark.parametrize("line", stored("commands.json"))
def test_a_command_ends_prints_and_writes_as_it_did(line, tmp_path):
    now, then = probes.behaviour(line, tmp_path), stored("commands.json")[line]
    assert now["status"] == then["status"]
    assert_has_the_keys(now["keys"], then["keys"])
    for name, header in then["files"].items():
        assert [column for column in now["files"][name] if column in header] == header, name
