"""Every flag and public name of a release still exists. Its fixture is never regenerated."""

import json

import pytest

import sar_spark
from tests.conftest import ROOT
from tests.helpers import command
from tests.surface import surface

FIXTURES = ROOT / "tests" / "fixtures"
RELEASED = json.loads((FIXTURES / "surface-1.json").read_text())


@pytest.fixture(scope="module")
def present():
    return surface(sar_spark.load(FIXTURES / "format-1" / "model"))


@pytest.mark.parametrize("name", RELEASED["commands"])
def test_a_command_keeps_its_arguments(present, name):
    then, now = RELEASED["commands"][name], present["commands"][name]
    assert then["flags"].items() - now["flags"].items() == set()
    assert now["positional"] == then["positional"]
    assert command(name, "--help").code == 0


def test_the_program_keeps_its_own_flags():
    assert [command(flag).code for flag in ("--version", "--help", "-h")] == [0, 0, 0]


def test_every_public_name_exists(present):
    assert RELEASED["names"].keys() - present["names"].keys() == set()
    assert issubclass(sar_spark.InputError, ValueError)
    assert issubclass(sar_spark.VerdictError, RuntimeError)


def broken(then, now):
    """The parameters that a call written against `then` would miss, misplace or have to add."""
    lost = [
        parameter
        for place, parameter in enumerate(then)
        if parameter not in (now[place : place + 1] if "POSITIONAL" in parameter else now)
    ]
    return lost + [p for p in now if p not in then and " = " not in p and "VAR_" not in p]


def test_every_function_takes_the_same_calls(present):
    functions = {name: then for name, then in RELEASED["names"].items() if then is not None}
    found = {name: broken(then, present["names"][name]) for name, then in functions.items()}
    assert {name: parameters for name, parameters in found.items() if parameters} == {}


def test_every_keyword_keeps_its_default(present):
    for kind, then in RELEASED["keywords"].items():
        assert then.items() - present["keywords"][kind].items() == set()


def test_only_an_optional_addition_breaks_no_call():
    a, b = "a: POSITIONAL_OR_KEYWORD", "b: POSITIONAL_OR_KEYWORD = 1"
    assert broken([a], [a, b, "c: KEYWORD_ONLY = 2"]) == []
    assert broken([a], [b, a]) == [a]
    assert broken([a, b], [a, "b: POSITIONAL_OR_KEYWORD = 2"]) == [b]
    assert broken([a], [a, "c: KEYWORD_ONLY"]) == ["c: KEYWORD_ONLY"]
