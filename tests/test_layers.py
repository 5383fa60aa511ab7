"""Imports run one way only. Those inside functions and those for type checking count too."""

import ast
import re
import subprocess
import sys
from graphlib import TopologicalSorter
from importlib.util import resolve_name

import pytest

from tests.conftest import ROOT

# From the bottom up. A package imports from itself and from those before it.
LAYERS = [
    *("errors", "shell", "version", "_jit", "model", "moments", "likelihood", "effects"),
    *("diagnostics", "filesystem", "engine", "series", "simulation", "options", "io"),
    *("results", "store", "report", "outputs", "passes", "incremental", "pipeline"),
    *("api", "plots", "cli", "__main__", "__init__"),
]
PLUMBING = ("pyspark", "py4j", "sar_spark.io", "sar_spark.filesystem", "sar_spark.engine")
NUMERICS = tuple(
    f"sar_spark.{name}"
    for name in ("_jit", "model", "moments", "likelihood", "effects", "diagnostics")
)
# What a layer must not reach, even by way of another module, although it lies below.
FORBIDDEN = {
    **dict.fromkeys(NUMERICS, (*PLUMBING, "pyarrow")),
    "sar_spark.simulation": PLUMBING,
    "sar_spark.series": PLUMBING,
    "sar_spark.engine": (*NUMERICS, "sar_spark.series"),
    "sar_spark.filesystem": (*NUMERICS, "sar_spark.series"),
    "sar_spark.results": ("sar_spark.filesystem.files", "sar_spark.io", "sar_spark.engine"),
}


def within(module, packages):
    return any(f"{module}.".startswith(f"{package}.") for package in packages)


@pytest.fixture(scope="module")
def trees():
    """By module, where a package's own module ends in `.__init__`."""
    return {
        ".".join(path.relative_to(ROOT).with_suffix("").parts): ast.parse(path.read_bytes())
        for path in (ROOT / "sar_spark").rglob("*.py")
    }


def imports(module, tree, modules):
    """The modules that the code names, of this package and of others."""

    def home(name):
        return f"{name}.__init__" if f"{name}.__init__" in modules else name

    found = set()
    for node in ast.walk(tree):
        if isinstance(node, ast.Import):
            found.update(home(alias.name) for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            base = resolve_name("." * node.level + (node.module or ""), module.rpartition(".")[0])
            names = (home(f"{base}.{alias.name}") for alias in node.names)
            found.update(name if name in modules else home(base) for name in names)
    return found


@pytest.fixture(scope="module")
def graph(trees):
    return {module: imports(module, tree, trees) for module, tree in trees.items()}


def layer_of(module):
    return module.split(".")[1]


def routes(graph, layer):
    """Everything that the layer reaches, with a chain of imports that leads there."""
    found = {module: module for module in graph if within(module, [layer])}
    assert found, f"{layer} does not exist"
    waiting = list(found)
    for module in waiting:
        for name in graph.get(module, set()) - found.keys():
            found[name] = f"{found[module]} -> {name}"
            waiting.append(name)
    return found


def test_every_package_has_its_place(graph):
    assert sorted({layer_of(module) for module in graph}) == sorted(LAYERS)


def test_imports_run_downwards(graph):
    upwards = [
        f"{module} -> {name}"
        for module, names in graph.items()
        for name in names & graph.keys()
        if LAYERS.index(layer_of(name)) > LAYERS.index(layer_of(module))
    ]
    assert upwards == []


def test_no_modules_import_each_other(graph):
    assert set(TopologicalSorter(graph).static_order()) >= graph.keys()  # or it names the cycle


@pytest.mark.parametrize("layer", FORBIDDEN)
def test_a_layer_reaches_nothing_that_it_must_not_know(graph, layer):
    reached = routes(graph, layer)
    assert [route for name, route in reached.items() if within(name, FORBIDDEN[layer])] == []


def test_an_indirect_import_inside_a_function_is_seen(graph):
    reached = routes(graph, "sar_spark.filesystem.resolve")
    on_the_way = [route for name, route in reached.items() if within(name, ["pyspark"])]
    assert any("sar_spark.filesystem.hadoop" in route for route in on_the_way)


def test_importing_the_numerics_loads_no_plumbing(graph):
    numerics = (*NUMERICS, "sar_spark.simulation")
    modules = [name.removesuffix(".__init__") for name in graph if within(name, numerics)]
    code = f"import sys, {', '.join(modules)}; print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", code], cwd=ROOT, text=True).split()
    assert [module for module in loaded if within(module, PLUMBING)] == []


def test_the_numerics_name_no_flag(trees):
    naming_flags = {
        module
        for module, tree in trees.items()
        for node in ast.walk(tree)
        if isinstance(node, ast.Constant) and re.search(r"--[a-z]", str(node.value))
    }
    assert {module for module in naming_flags if within(module, NUMERICS)} == set()
