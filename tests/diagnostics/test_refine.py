"""`--refine` finds the true structure, and ends in a plain command."""

import json
import shlex

import numpy as np
import pytest

import sar_spark
from benchmarks.accuracy.verdicts import error_of_sums, fitted
from sar_spark.diagnostics import selection
from sar_spark.likelihood.fitting.multistart import Multistart
from sar_spark.options.command_line import changed_flags
from sar_spark.options.definition import Options
from sar_spark.pipeline import identification
from tests.diagnostics.test_verdicts import short
from tests.helpers import assert_same_model, command


@pytest.mark.parametrize(
    ("kind", "settings"),
    [
        ("a third mode", {"modes": 3}),
        ("a second lag", {"na": 2}),
        ("a delay of 3", {"delay": ["3"]}),
        ("spikes", {"family": "student"}),
        ("a cycle and one mode", {"modes": 1, "intercept": True, "cycle": ["1d:2"]}),
        ("two modes", {}),
    ],
)
def test_it_ends_with_the_true_structure(kind, settings):
    case = short(kind)
    model = fitted(case, refine=True)
    assert (model.settings, model.verdict.status) == (settings, "ok")
    assert error_of_sums(model, case.truth) < 0.08
    assert bool(model.refinement) == bool(settings)
    assert ("optimistic" in " ".join(model.summary().split())) == bool(settings)


def test_it_prints_the_command_that_gives_its_model(tmp_path):
    data, output = tmp_path / "my rows.csv", tmp_path / "model"
    short("a part in the same sample").rows.to_csv(data, index=False)
    result = command("identify", data, "--nc", 1, "--refine", "--output", output, "--strict")
    refined, stored = sar_spark.load(output), json.loads((output / "model.json").read_text())
    assert result.code == 0
    assert "Step 1: With --nc 2 --delay 0" in result.err
    assert "This overrides your --nc." in " ".join(result.out.split())
    assert stored["refinement"] == refined.refinement
    assert stored["refinement"][0]["overrides"] == ["--nc"]
    assert "optimistic" in (output / "report.html").read_text()
    words = shlex.split(result.out.splitlines()[-1])
    assert "--refine" not in words
    assert command(*words[1:]).code == 0
    assert sar_spark.load(output).to_dict() == stored | {"refinement": None}


@pytest.mark.parametrize("sampled", [2**17, 2000], ids=["all in memory", "a pass over the rest"])
def test_with_no_step_it_reads_and_searches_once(sampled, monkeypatch):
    monkeypatch.setattr(identification, "SAMPLE_WINDOWS", sampled)
    case, calls = short("two modes"), []
    plain = fitted(case)
    for owner, name in (identification, "moment_pass"), (Multistart, "highest"):
        real = getattr(owner, name)
        monkeypatch.setattr(owner, name, lambda *a, f=real, n=name: calls.append(n) or f(*a))
    model = fitted(case, refine=True)
    assert (model.refinement, calls) == ([], ["moment_pass", "highest"])
    assert model.to_dict() == plain.to_dict() | {"refinement": []}


@pytest.mark.slow
def test_it_gives_the_same_on_spark_from_shuffled_rows(spark):
    rows = short("an intercept", 3000).rows
    local = sar_spark.identify(rows, refine=True, engine="local")
    frame = spark.createDataFrame(rows.sample(frac=1, random_state=0)).repartition(3)
    other = sar_spark.identify(frame, refine=True)
    assert other.settings == local.settings == {"intercept": True}
    assert_same_model(local, other, 1e-6)


def test_it_stops_at_its_bound(monkeypatch):
    monkeypatch.setattr(selection, "MOST_STEPS", 1)
    rows = short("an input in the same sample", 3000).rows
    model = sar_spark.identify(rows.assign(y=rows["y"] + 3), refine=True)
    assert len(model.refinement) == 1
    assert model.verdict.status == "warning"


def test_it_works_with_arrays_selection_and_another_method():
    rows = short("an intercept", 3000).rows
    model = sar_spark.fit(np.array(rows["y"]), np.array(rows["u"]), refine=True, select=True)
    assert model.settings == {"modes": 2, "intercept": True}
    model = fitted(short("process noise under weighted", 20_000), refine=True)
    assert (model.method, model.refinement[0]["overrides"]) == ("likelihood", ["--method"])


def test_it_is_refused_with_a_state(tmp_path):
    with pytest.raises(sar_spark.InputError, match="--refine once without --state"):
        sar_spark.identify(tmp_path, refine=True, state=tmp_path / "state")


def test_inspect_suggests_it(tmp_path):
    short("two modes", 300).rows.to_csv(tmp_path / "rows.csv", index=False)
    suggested = sar_spark.inspect(tmp_path / "rows.csv")["refine"]
    assert " --refine " in suggested
    assert suggested in command("inspect", tmp_path / "rows.csv").out


@pytest.mark.parametrize(
    ("before", "changes", "added", "dropped"),
    [
        ({"delay": 2}, {"delay": "1"}, "--delay 1", ""),
        ({"switch_by": "u"}, {"switch_by": ["u", "y:1"]}, "--switch-by u --switch-by y:1", ""),
        ({"cycle": "24:1"}, {"cycle": ["24"]}, "--cycle 24", "--cycle 24:1"),
        (
            {"shared_variance": True, "na": 2},
            {"shared_variance": False, "na": 1},
            "--na 1",
            "--shared-variance",
        ),
    ],
)
def test_a_change_of_options_is_written_as_flags(before, changes, added, dropped):
    options = Options.parse(before)
    assert changed_flags(options, options.changed(changes)) == (added.split(), dropped.split())
