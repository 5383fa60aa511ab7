"""Every public function documents each argument and has an example, and the examples run."""

import doctest
import inspect
import re
from dataclasses import fields

import pytest
from matplotlib.figure import Figure

import sar_spark
from sar_spark import Model, api, plots
from tests.report.conftest import rows, study, trial  # noqa: F401

MEMBERS = {name for name in (*dir(Model), *(f.name for f in fields(Model))) if name[0] != "_"}
PUBLIC = [
    *(getattr(sar_spark, name) for name in sar_spark.__all__),
    *(getattr(plots, name) for name in plots.__all__),
    *(getattr(Model, name, None) for name in sorted(MEMBERS)),
]
FUNCTIONS = list(filter(inspect.isfunction, PUBLIC))


def name_of(thing):
    return thing.__name__


def section(thing, title):
    found = re.search(rf"^{title}:\n((?:    .*\n?)+)", inspect.getdoc(thing), re.M)
    return found[1] if found else ""


def entries(thing, title):
    return re.findall(r"^    \**(\w+): \S", section(thing, title), re.M)


def run_examples(thing, names):
    """Return the names as the examples leave them."""
    test = doctest.DocTestParser().get_doctest(thing.__doc__, names, thing.__name__, None, 0)
    runner = doctest.DocTestRunner(verbose=False, optionflags=doctest.ELLIPSIS)
    failed, attempted = runner.run(test, clear_globs=False)  # it prints what went wrong
    assert attempted and not failed
    return test.globs


@pytest.fixture(scope="module")
def given_names():
    return run_examples(api, {})


@pytest.mark.parametrize("function", FUNCTIONS, ids=name_of)
def test_a_function_documents_its_arguments_its_result_and_its_use(function):
    signature = inspect.signature(function)
    arguments = [name for name in signature.parameters if name != "self"]
    assert entries(function, "Args") == arguments
    assert section(function, "Returns") or signature.return_annotation == "None"
    assert re.search(rf">>> .*\b{function.__name__}\(", section(function, "Example"))
    if "options" in arguments:
        assert re.search(r"`sar-spark \w+ --help`", section(function, "Args"))


def test_the_model_documents_every_attribute():
    assert set(entries(Model, "Attributes")) == MEMBERS - set(map(name_of, FUNCTIONS))


@pytest.mark.parametrize(
    "thing", [Model, *(f for f in FUNCTIONS if f.__name__ not in plots.__all__)], ids=name_of
)
def test_an_example_gives_what_it_shows(thing, given_names, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    run_examples(thing, given_names)


@pytest.mark.parametrize("name", plots.__all__)
def test_the_example_of_a_plot_saves_a_figure(name, request, monkeypatch):
    saved = []  # tests/report/test_plots.py draws them
    monkeypatch.setattr(Figure, "savefig", lambda _, file: saved.append(file))
    model, _ = request.getfixturevalue("trial" if name == "plot_groups" else "study")
    run_examples(getattr(plots, name), vars(plots) | {"model": model})
    assert len(saved) == 1
