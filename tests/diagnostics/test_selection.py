"""With only the columns named, a run finds the true structure, and ends in a plain command."""

import json
import shlex

import numpy as np
import pandas as pd
import pytest

import sar_spark
from benchmarks.accuracy.likelihood import written
from benchmarks.accuracy.meaning import PUSHED
from benchmarks.accuracy.trials import Trial
from benchmarks.accuracy.verdicts import case_of, error_of_sums, fitted
from sar_spark.diagnostics import routes, search
from sar_spark.likelihood.fitting.multistart import Multistart
from sar_spark.options.command_line import changed_flags
from sar_spark.options.definition import Options
from sar_spark.pipeline import fitting
from tests.diagnostics.test_verdicts import FAULTS, short
from tests.effects.test_of_model import FINDINGS
from tests.helpers import as_typed, assert_same_model, coefficients, command, recording
from tests.report.models import cohort_rows


def chosen(model):
    return {name: model.settings.get(name) for name in model.chosen}


@pytest.mark.parametrize(
    ("kind", "settings"),
    [
        ("one mode", {"modes": 1}),
        ("two modes", {}),
        ("a third mode", {"modes": 3}),
        ("a second lag", {"na": 2}),
        ("a delay of 3", {"delay": ["3"]}),
        ("opposite effects in the same sample", {"delay": ["0"]}),
        ("spikes", {"family": "student"}),
        ("spikes and one mode", {"modes": 1, "family": "student"}),
        ("a cycle and one mode", {"modes": 1, "intercept": True, "cycle": ["1d:2"]}),
        ("a piecewise affine system", {"intercept": True, "switch_by": ["state"]}),
        ("people's baselines", {"intercept": True, "per_subject": True, "pool": True}),
    ],
)
def test_it_ends_with_the_true_structure(kind, settings):
    case = short(kind)
    model = sar_spark.identify(case.rows)
    assert (chosen(model), model.verdict.status) == (settings, "ok")
    assert error_of_sums(model.population or model, case.truth) < 0.08
    assert bool(model.refinement) == bool(settings)


@pytest.mark.parametrize("kind", ["large counts", "small counts", "skewed noise and one mode"])
def test_data_with_no_switching_gets_one_mode(kind):
    assert len(sar_spark.identify(short(kind).rows).modes) == 1


def test_modes_that_follow_the_clock_are_not_taken_for_a_cycle():
    model = sar_spark.identify(cohort_rows())
    assert chosen(model) == {"intercept": True, "cycle": ["1d:1"], "switch_by": ["cycle"]}
    np.testing.assert_allclose(coefficients(model)[:, :2], [[0.6, 1], [0.1, -0.5]], atol=0.05)
    assert model.verdict.status == "ok"


def test_modes_do_not_stand_in_for_people():
    model = sar_spark.identify(recording(600, subjects=10, variation=0.1))
    assert chosen(model) == {"per_subject": True, "pool": True}


@pytest.mark.parametrize(
    ("path", "columns", "wanted", "tolerance"),
    [
        (FINDINGS / "has_a_level.csv", {"y": "hr", "u": "steps"}, [[0.5, 0.1]], 0.01),
        (FINDINGS / "level_jumps.csv", {}, [[0.7, 0], [0.7, 4]], 0.2),
        (FAULTS / "same_sample.csv", {"y": "hr", "u": "steps"}, [[0.6, 0.15]], 0.01),
        (FAULTS / "one_spike.csv", {}, [[0.8, 1], [-0.4, 2]], 0.07),
        (FAULTS / "flat_stretch.csv", {}, [[0.8, 1], [-0.4, 2]], 0.07),
    ],
    ids=lambda value: getattr(value, "stem", ""),
)
def test_files_that_went_wrong_are_right(path, columns, wanted, tolerance):
    found = coefficients(sar_spark.identify(path, **columns))[:, :2]
    np.testing.assert_allclose(found[found[:, 1].argsort()], wanted, atol=tolerance)


def test_a_message_that_only_starts_walks_is_found_and_trusted():
    walks = {"y": "steps", "u": "message"}, Trial().rows(0), Trial().effect(30)
    for columns, rows, truth in walks, ({}, PUSHED.rows(0), PUSHED.effect(30, 20_000)):
        model = sar_spark.identify(rows, **columns)
        (found,) = sar_spark.effect(model, rows, horizon=30)
        assert found["model"]["total"] == pytest.approx(truth.sum(), rel=0.3)
        assert model.verdict.trust["effects"] == "ok"


def test_it_prints_the_command_that_gives_its_model(tmp_path):
    data, output = tmp_path / "my rows.csv", tmp_path / "model"
    short("a part in the same sample").rows.to_csv(data, index=False)
    result = as_typed("identify", data, "--output", output, "--strict")
    stored = json.loads((output / "model.json").read_text())
    assert result.code == 0 and "Choosing the structure" in result.err
    assert stored["chosen"] == ["nc", "delay"] and stored["refinement"]
    assert "Steps of the search" in (output / "report.html").read_text()
    words = shlex.split(result.out.splitlines()[-1])
    assert "--fixed" in words and as_typed(*words[1:]).code == 0
    again = sar_spark.load(output).to_dict()
    differing = {key for key in stored if stored[key] != again[key]}
    assert differing <= {"chosen", "refinement", "effects"}
    (ours,), (theirs,) = stored["effects"], again["effects"]
    assert ours["curve"] == theirs["curve"] and ours["total_upper"] >= theirs["total_upper"]


def with_columns(rows):
    random = np.random.default_rng(0)
    extra = {"z": random.normal(size=len(rows)), "sky": random.choice(["dry", "wet"], len(rows))}
    return rows.assign(y=rows["y"] + 8, arm=rows["subject"].astype(int) % 2, **extra)


@pytest.mark.parametrize(
    "given",
    [
        {"modes": 1},
        {"modes": 3},
        {"na": 0},
        {"nc": 0},
        {"na": 2, "nc": 1, "delay": "1"},
        {"intercept": False, "pool": False},
        {"memory": "u=60min"},
        {"cycle": "2h:1", "switch_by": "cycle"},
        {"switch_by": "z"},
        {"switch_by": "state"},
        {"covariate": ["z", "sky"], "common": "a"},
        {"u": ["u", "z"], "delay": "z=2"},
        {"form": "mean", "shared_variance": True, "noise_variance": 0},
        {"family": "hurdle", "compare": "arm"},
        {"family": "student", "modes": 1},
        {"transform": "sqrt", "epoch": "2min"},
        {"mode_by": "mode"},
        {"per_subject": True},
    ],
    ids=str,
)
def test_what_is_given_is_held_and_the_settings_give_the_model(given):
    rows = with_columns(recording(400, subjects=4, step="60s", start="2024-01-01"))
    rows = rows.assign(y=rows["y"].clip(lower=0.1))
    model = sar_spark.identify(rows, **given)
    wanted, got = Options.parse(given), Options.parse(model.settings)
    for name in given:
        ours, theirs = getattr(got, name), getattr(wanted, name)
        is_default = name == "delay" and not ours
        assert is_default or (
            set(theirs) <= set(ours) if name in ("delay", "memory") else ours == theirs
        )
    assert_same_model(sar_spark.identify(rows, fixed=True, **model.settings), model, 0)


def test_refine_also_changes_what_was_given(tmp_path):
    short("a part in the same sample").rows.to_csv(data := tmp_path / "rows.csv", index=False)
    assert sar_spark.identify(data, nc=1).spec.nc == 1
    result = command("identify", data, "--nc", 1, "--refine", "--output", tmp_path / "model")
    model = sar_spark.load(tmp_path / "model")
    assert "This overrides your --nc." in result.err
    assert (model.spec.nc, model.delays, model.refinement[-1]["overrides"]) == (
        2,
        {"u": 0},
        ["--nc"],
    )


def test_refine_may_add_zeros_to_a_pooled_model():
    rows = Trial(people=4, minutes=1000).rows(0).assign(arm=lambda rows: rows["subject"] % 2)
    given = {"y": "steps", "u": "message", "family": "gaussian", "compare": "arm"}
    model = sar_spark.identify(rows, refine=True, **given)
    assert model.family.name == "hurdle" and model.comparison


def test_refine_changes_the_method_only_where_that_is_wrong():
    model = fitted(short("process noise under weighted", 20_000), refine=True)
    assert (model.method, model.refinement[-1]["overrides"]) == ("likelihood", ["--method"])
    assert fitted(case_of("weighted", 0), refine=True).method == "weighted"


@pytest.mark.parametrize("method", ["likelihood", "weighted"])
def test_select_keeps_to_its_bounds_and_shows_what_it_tried(method):
    rows = recording(8000)
    model = sar_spark.identify(rows, select=True, modes=3, na=2, nc=2, method=method)
    assert (model.method, model.spec.modes, model.spec.na, model.spec.nc) == (method, 2, 1, 1)
    table = model.diagnostics["selection"]
    assert [(row["modes"], row["na"]) for row in table if row["chosen"]] == [(2, 1)]
    assert max(table, key=lambda row: row["log_score"])["stderr"] == 0
    bounded = sar_spark.identify(short("a third mode").rows, select=True, modes=2, na=1)
    assert (bounded.spec.modes, bounded.spec.na) == (2, 1)


def test_a_short_series_gets_a_small_structure():
    rows = sar_spark.simulate(written([([0.5], [1.0])], 0.1, 0.1, 1.0), samples=45)
    for samples in 15, 45:
        assert chosen(sar_spark.identify(rows[:samples])) == {"modes": 1}


@pytest.mark.parametrize("sampled", [2**17, 2000], ids=["all in memory", "a pass over the rest"])
def test_where_the_windows_stay_it_reads_and_fits_once(sampled, monkeypatch):
    monkeypatch.setattr(fitting, "SAMPLE_WINDOWS", sampled)
    case, calls = short("two modes"), []
    plain = fitted(case)
    for owner, name in (fitting, "moment_pass"), (Multistart, "highest"):
        real = getattr(owner, name)
        monkeypatch.setattr(owner, name, lambda *a, f=real, n=name: calls.append(n) or f(*a))
    model = sar_spark.identify(case.rows)
    assert (model.refinement, calls) == ([], ["moment_pass", "highest"])
    assert_same_model(model, plain, 0)


@pytest.mark.slow
def test_it_gives_the_same_on_spark_from_shuffled_rows(spark):
    rows = short("an intercept", 3000).rows
    local = sar_spark.identify(rows, engine="local")
    frame = spark.createDataFrame(rows.sample(frac=1, random_state=0)).repartition(3)
    other = sar_spark.identify(frame)
    assert other.settings == local.settings == {"intercept": True}
    assert_same_model(local, other, 1e-6)


@pytest.mark.parametrize(("owner", "name"), [(search, "MOST_STEPS"), (routes, "BUDGET")])
def test_it_stops_at_its_bounds(owner, name, monkeypatch):
    monkeypatch.setattr(owner, name, 0)
    model = sar_spark.identify(short("a third mode").rows)
    assert len(model.modes) < 3 and model.verdict.trust["modes"] == "warning"


def test_units_do_not_change_the_choice():
    rows = short("a second lag").rows
    scaled = rows.assign(y=1e6 * rows["y"], u=1e-4 * rows["u"])
    assert sar_spark.fit(scaled["y"], scaled["u"]).settings == {"na": 2}


@pytest.mark.parametrize(
    "given",
    [
        {"fixed": True, "refine": True},
        {"intercept": False, "cycle": "24"},
        {"pool": False, "compare": "arm"},
    ],
)
def test_options_that_contradict_each_other_are_refused(given):
    with pytest.raises(sar_spark.InputError, match="Drop"):
        Options.parse(given)


def counts_with_gaps(lengths):
    random = np.random.default_rng(0)
    runs = [np.append(np.zeros(int(n)), 1 + random.poisson(20, 60)) for n in lengths]
    return pd.DataFrame({"y": np.concatenate(runs)})


def test_only_runs_of_zeros_beyond_the_usual_ones_are_non_wear():
    random = np.random.default_rng(1)
    rests, given = random.geometric(1 / 12, 150).clip(max=80), {"modes": 1, "na": 1}
    rows = counts_with_gaps([*rests, 400, 500, 600, 700])
    model = sar_spark.identify(rows, **given)
    assert (model.settings["non_wear"], model.data.non_wear) == ("90", 2200)
    assert sar_spark.identify(rows, non_wear=0, **given).data.non_wear == 0
    dry_spells = counts_with_gaps(random.geometric(1 / 70, 150))
    assert "non_wear" not in sar_spark.identify(dry_spells, **given).settings


@pytest.mark.slow
def test_real_recordings_get_the_right_first_answer(real_data):
    heart = real_data / "fitabase" / "steps_hr_minute.csv.gz"
    model = sar_spark.identify(heart, y="hr", u="steps")
    curve = sar_spark.effect(model, heart, dose=100, duration="10min")[0]["model"]["curve"]
    assert curve[0] >= 8 and 22 <= curve[9] <= 36 and model.verdict.trust["effects"] == "ok"
    glucose = real_data / "glucose.csv.gz"
    model = sar_spark.identify(glucose, y="glucose", u=["carbs", "bolus"], time="clock")
    (meal,) = sar_spark.effect(model, glucose, input="carbs", dose=50, horizon="2h")
    assert 0.8 <= meal["model"]["curve"][24] <= 2
    assert "hurdle" not in str(model.verdict) and "bolus raise" not in model.summary()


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
