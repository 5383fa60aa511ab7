"""Imports run one way only. Those inside functions and those for type checking count too."""

import ast
import re
import subprocess
import sys
from collections import defaultdict
from graphlib import TopologicalSorter
from importlib.util import resolve_name

import pytest

from tests.conftest import ROOT

# From the bottom up. A folder imports from itself and from those before it, but not from the
# folders inside it unless they come before it too.
LAYERS = [
    *("errors", "shell", "version", "jit", "model"),
    *("algebra", "switching.filters", "switching", "switching.searching"),
    *("switching.fitting", "switching.pooling", "switching.checking"),
    *("storage", "engine", "series", "series.admitting", "series.windowing"),
    *("simulation", "options"),
    *("readers.base", "readers.values", "readers.text", "readers.formats", "readers.devices"),
    *(
        "readers.survey",
        "readers",
        "readers.joins",
        "results",
        "results.people",
        "report",
        "report.sections",
        "report.page",
        "outputs",
        "state",
    ),
    *("passes", "passes.people", "pipeline.reading", "pipeline.screening", "pipeline.people"),
    *("pipeline.checking", "pipeline", "pipeline.inspection"),
    *("api", "plots", "cli", "__main__", "__init__"),
]
PLUMBING = ("pyspark", "py4j", "sar_spark.readers", "sar_spark.storage", "sar_spark.engine")
MODELS = ("sar_spark.model", "sar_spark.algebra", "sar_spark.switching", "sar_spark.series")
NUMERICS = ("sar_spark.jit", "sar_spark.model", "sar_spark.algebra", "sar_spark.switching")
# What a layer must not reach, even by way of another module, although it lies below.
FORBIDDEN = {
    **dict.fromkeys(NUMERICS, (*PLUMBING, "pyarrow")),
    "sar_spark.simulation": PLUMBING,
    "sar_spark.series": PLUMBING,
    "sar_spark.engine": (*MODELS, "sar_spark.jit"),
    "sar_spark.storage": (*MODELS, "sar_spark.jit"),
    "sar_spark.results": ("sar_spark.storage.files", "sar_spark.readers", "sar_spark.engine"),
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
    """Its folder or, at the top, its own name."""
    name = module.removeprefix("sar_spark.")
    return name.rpartition(".")[0] or name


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


def test_every_folder_has_its_place(graph):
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
    reached = routes(graph, "sar_spark.storage.resolve")
    on_the_way = [route for name, route in reached.items() if within(name, ["pyspark"])]
    assert any("sar_spark.storage.hadoop" in route for route in on_the_way)


def test_importing_the_numerics_loads_no_plumbing(graph):
    numerics = (*NUMERICS, "sar_spark.simulation")
    modules = [name.removesuffix(".__init__") for name in graph if within(name, numerics)]
    code = f"import sys, {', '.join(modules)}; print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", code], cwd=ROOT, text=True).split()
    assert [module for module in loaded if within(module, PLUMBING)] == []


def test_no_public_class_name_is_used_twice(trees):
    homes = defaultdict(list)
    for module, tree in trees.items():
        for node in ast.walk(tree):
            if isinstance(node, ast.ClassDef) and not node.name.startswith("_"):
                homes[node.name].append(module)
    assert {name: modules for name, modules in homes.items() if len(modules) > 1} == {}


def test_the_numerics_leave_the_flags_to_the_advice(trees):
    naming_flags = {
        module
        for module, tree in trees.items()
        for node in ast.walk(tree)
        if isinstance(node, ast.Constant) and re.search(r"--[a-z]", str(node.value))
    }
    assert {module for module in naming_flags if within(module, NUMERICS)} == {
        "sar_spark.model.advice"
    }
