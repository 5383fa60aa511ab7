"""The numerics know neither Spark nor files, even by way of another module or inside a function."""

import ast
import subprocess
import sys
from importlib.util import resolve_name

import pytest

from tests.conftest import ROOT

PLUMBING = ("pyspark", "py4j", "sar_spark.readers", "sar_spark.storage", "sar_spark.engine")
FORBIDDEN = {
    "sar_spark.algebra": (*PLUMBING, "pyarrow"),
    "sar_spark.switching": (*PLUMBING, "pyarrow"),
    "sar_spark.model.estimate": (*PLUMBING, "pyarrow"),
    "sar_spark.model.response": (*PLUMBING, "pyarrow"),
    "sar_spark.simulation": PLUMBING,
}


def within(module, packages):
    return any(f"{module}.".startswith(f"{package}.") for package in packages)


def imports(path, package):
    """Each name that the file imports, and the packages that Python imports on the way to it."""
    names = set()
    for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
        if isinstance(node, ast.Import):
            names.update(alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            base = resolve_name("." * node.level + (node.module or ""), package)
            names.update(f"{base}.{alias.name}" for alias in node.names)
    on_the_way = {name.rsplit(".", cut)[0] for name in names for cut in range(name.count(".") + 1)}
    # The top package is the public API, which reaches everything, but only when it is called.
    return on_the_way - {"sar_spark"}


@pytest.fixture(scope="module")
def graph():
    result = {}
    for path in (ROOT / "sar_spark").rglob("*.py"):
        parts = path.relative_to(ROOT).with_suffix("").parts
        result[".".join(parts).removesuffix(".__init__")] = imports(path, ".".join(parts[:-1]))
    return result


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


@pytest.mark.parametrize("layer", FORBIDDEN)
def test_a_layer_reaches_no_plumbing(graph, layer):
    reached = routes(graph, layer)
    assert [route for name, route in reached.items() if within(name, FORBIDDEN[layer])] == []


def test_an_indirect_import_inside_a_function_is_seen(graph):
    assert "sar_spark.storage.hadoop" in routes(graph, "sar_spark.storage.resolve")["pyspark"]


def test_importing_the_numerics_loads_no_plumbing():
    code = f"import sys, {', '.join(FORBIDDEN)}; print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", code], cwd=ROOT, text=True).split()
    assert [module for module in loaded if within(module, PLUMBING)] == []
