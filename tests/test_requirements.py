"""CI installs the lowest versions that pyproject.toml allows."""

import re
from importlib import metadata

from packaging.requirements import Requirement
from packaging.version import Version

from sar_spark.options.config import tomllib
from tests.conftest import ROOT

PROJECT = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
EXTRAS = PROJECT["optional-dependencies"]
ALLOWED = {
    r.name: r for r in map(Requirement, PROJECT["dependencies"] + EXTRAS["spark"] + EXTRAS["delta"])
}


def lowest(requirement):
    return Version(next(one.version for one in requirement.specifier if one.operator == ">="))


def test_the_lowest_pins_are_the_lower_bounds():
    pins = dict(
        re.findall(r"^([\w-]+)==(.+)", (ROOT / "requirements-lowest.txt").read_text(), re.M)
    )
    bounds = {name: lowest(one) for name, one in ALLOWED.items() if not one.marker}
    assert {name: Version(pins[name]) for name in bounds} == bounds


def test_spark_takes_the_lowest_pandas_and_pyarrow():
    for wanted in map(Requirement, metadata.requires("pyspark")):
        if wanted.name in ("pandas", "pyarrow"):
            assert lowest(ALLOWED[wanted.name]) in wanted.specifier


def test_pandas_3_is_allowed_and_an_untried_numba_is_not():
    assert "3.0.0" in ALLOWED["pandas"].specifier
    tried = Version(
        re.search(r"^numba==(.+)", (ROOT / "requirements-dev.txt").read_text(), re.M)[1]
    )
    assert f"0.{tried.minor + 1}" not in ALLOWED["numba"].specifier
