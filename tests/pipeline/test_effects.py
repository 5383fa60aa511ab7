"""`effect` and the effects of `identify`, as users meet them."""

import json
import shutil

import numpy as np
import pandas as pd
import pytest

import sar_spark
from benchmarks import as_given
from sar_spark import plots
from sar_spark.options.definition import Options
from sar_spark.pipeline import effects, inference
from sar_spark.pipeline.questions import Asked
from tests.conftest import ROOT
from tests.effects.systems import ask, assert_same_effects, linear_model, linear_rows, response
from tests.helpers import command, recording
from tests.passes.splitting import TaskEngine, source_of
from tests.report.models import SCRIPT, by_hand


def flat(text):
    return " ".join(text.split())


@pytest.fixture(scope="module")
def walks(tmp_path_factory):
    """Minutes with walks of 10 at 100 steps, a column of text, and the folder of their model."""
    folder, rng = tmp_path_factory.mktemp("walks"), np.random.default_rng(0)
    steps = 100.0 * np.repeat(rng.random(1200) < 0.1, 10)
    sky = rng.choice(["dry", "snow", "wet"], len(steps))
    drive = 0.08 * steps + 2 * (sky == "wet") - (sky == "snow") + rng.normal(size=len(steps))
    hr = 70 + np.convolve(drive, 0.7 ** np.arange(80))[: len(steps)]
    time = pd.date_range("2024-01-01", periods=len(steps), freq="min")
    pd.DataFrame({"time": time, "hr": hr, "steps": steps, "sky": sky}).to_csv(
        folder / "a.csv", index=False
    )
    terms = {"modes": 1, "delay": 0, "intercept": True, "covariate": "sky", "noise_variance": 0}
    as_given.identify(folder / "a.csv", y="hr", u="steps", output=folder / "model", **terms)
    return folder / "model", folder / "a.csv"


def test_the_summary_and_the_page_open_with_a_usual_dose(walks):
    model = sar_spark.load(walks[0])
    (found,) = model.effects
    assert (found["dose"], found["against"], found["duration"]) == (100, 0, 10)
    assert abs(found["curve"][-1]) < 0.02 * max(found["curve"]) and found["horizon"] <= 36
    assert found["total"] == pytest.approx(sum(found["curve"])) == pytest.approx(800 / 3, rel=0.02)
    page = (walks[0] / "report.html").read_text()
    for text in flat(model.summary(verbose=True)), page:
        assert text.index("10 min at 100 steps raise hr by 2") < text.index("typically")
        assert "; half of that is gone 2 min later." in text
    assert {"name": "effects", "passed": True, "finding": "", "options": []} in model.verdict.checks


def test_the_command_gives_the_stored_record_as_json_as_text_and_as_a_table(walks, tmp_path):
    words = "effect", *walks, "--input", "steps"
    stored = json.loads((walks[0] / "model.json").read_text())["effects"]
    for _ in range(2):  # the second replaces the first
        printed = json.loads(command(*words, "--json", "--output", tmp_path / "e.csv").out)
    assert_same_effects(printed, stored)
    table = pd.read_csv(tmp_path / "e.csv")
    np.testing.assert_allclose(table["direct_upper"], stored[0]["direct"]["upper"])
    assert list(tmp_path.iterdir()) == [tmp_path / "e.csv"]
    assert "The two agree" in command(*words).out
    (tmp_path / "c.toml").write_text('input = "steps"\nfor = "2min"\ndose = 50\nhorizon = "5min"')
    (found,) = json.loads(command("effect", *walks, "--json", "--config", tmp_path / "c.toml").out)
    assert (found["dose"], found["duration"], len(found["curve"])) == (50, 2, 6)


def test_a_dose_outside_the_range_is_said_to_be(walks):
    words = "effect", *walks, "--input", "steps", "--dose"
    assert "outside the data's range, 0 to 100" in flat(command(*words, 300).out)
    assert "outside" not in command(*words, 60).out


def test_a_column_of_text_is_asked_by_its_values(walks):
    for question, size in ({"dose": "wet"}, 2), ({"dose": "snow", "against": "wet"}, -3), ({}, -1):
        (found,) = sar_spark.effect(*walks, input="sky", duration="1min", **question)
        for part in "model", "direct":
            assert found[part]["curve"][0] == pytest.approx(size, abs=0.1)


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        ("--input step", "no column 'step'. The model's inputs, covariates and drivers are: steps"),
        ("--input hr", "which is the output"),
        ("", "--input must name one column"),
        ("--input steps --for 10min --horizon 5min", "shorter than the dose, which lasts 10min"),
        ("--input steps --horizon 2d", "is 2,880 samples, and the limit is 2,000"),
        ("--input steps --for 10", "A number with no unit is seconds"),
        ("--input steps --horizon 1month", "is not a length of time"),
        ("--input steps --for 0", "at least one sample"),
        ("--input steps --horizon soon", "is not a length of time"),
        ("--input steps --dose 0", "both 0"),
        ("--input steps --dose nan", "must be a number"),
        ("--input sky --dose hail", "one of the values of 'sky': dry, snow, wet"),
        ("--input steps --per-subject", "needs the subjects.parquet"),
    ],
)
def test_a_bad_question_gets_its_cause(walks, words, cause):
    result = command("effect", *walks, *words.split())
    assert result.code == 2 and cause in result.err


def test_a_model_with_no_input_has_nothing_to_ask():
    rows = linear_rows()[["y"]]
    model = as_given.identify(rows, modes=1)
    assert model.effects == []
    with pytest.raises(sar_spark.InputError, match="no input, covariate or driver"):
        sar_spark.effect(model, rows)


def test_a_continuous_input_is_set_against_its_mean_and_arrays_serve():
    rows = linear_rows().assign(u=lambda rows: 50 + 10 * rows["u"])
    y, u = rows["y"].to_numpy(), rows["u"].to_numpy()
    model = as_given.fit(y, u, modes=1, nc=2, intercept=True)
    (found,) = sar_spark.effect(model, y, u)
    assert (found["dose"], found["duration"]) == (60, 1)
    assert found["against"] == pytest.approx(u.mean(), abs=0.1)
    assert_same_effects([found], model.effects)


def test_a_driver_that_is_no_input_has_its_effect_stored():
    file = ROOT / "tests" / "fixtures" / "faults" / "findings" / "starts_a_walk.csv"
    (found,) = as_given.identify(file, nc=0, switch_by="u:1", intercept=True).effects
    assert found["agree"] and found["curve"][1] == pytest.approx(33, abs=3)


def test_no_effect_is_called_none_and_modes_that_cancel_are_named():
    assert "has no clear effect on y" in linear_model(linear_rows(gain=0)).summary(verbose=True)
    assert "opposite ways, which cancel" in flat(
        as_given.identify(recording(stay=0.5)).summary(verbose=True)
    )


def test_a_gain_that_no_stay_reaches_is_no_effect():
    slow, quick = ({"a": [a], "c": {"u": [1.0]}} for a in (0.99, 0.2))
    text = flat(by_hand(slow, quick, transition=[[0.9, 0.1], [0.1, 0.9]]).summary(verbose=True))
    assert text.count("so the gain is no effect") == 1
    assert text.index("gain 100") < text.index("is no effect") < text.index("gain 1.25")


def test_an_unstable_model_gives_way_to_the_data():
    model, rows = by_hand({"a": [3.0], "c": {"u": [1.0]}, "process_variance": 1}), linear_rows()
    found = ask(model, rows, horizon=1000)
    assert found["source"] == "direct" and found["model"]["total"] is None
    assert plots.plot_effect(model, found).axes[0].get_ylim()[1] < 10
    assert ask(model, rows[:30])["horizon"] <= 60


def test_a_tail_that_the_data_refute_does_not_stretch_the_horizon():
    """The model is right but for 6% of the peak, which it keeps for hundreds of samples."""
    a = np.convolve([1, -0.7], [1, -0.998])
    c = np.convolve([0.5, 0.25], [1, -0.998]) + 0.04 * np.array([1, -0.7, 0])
    model = by_hand({"a": list(-a[1:]), "c": {"u": list(c)}, "process_variance": 1})
    found = ask(model, linear_rows(20_000))
    assert found["source"] == "direct" and found["horizon"] <= 60
    assert found["total"] == pytest.approx(response(60).sum(), rel=0.2)


def test_people_who_differ_hide_no_miss_where_the_sample_is_not_all():
    gains = np.linspace(-1, 3, 10)
    rows = pd.concat(linear_rows(14_000, n, gain=g).assign(subject=n) for n, g in enumerate(gains))
    late, timely = (linear_model(rows, delay=delay).effects[0] for delay in (3, 1))
    assert timely["agree"] and not late["agree"]


@pytest.mark.parametrize(("months", "unit"), [(1, "month"), (3, "quarter"), (12, "year")])
def test_a_calendar_has_its_own_units(months, unit, tmp_path):
    time = pd.date_range("1800-01-01", periods=220, freq=f"{months}MS")
    linear_rows(220, noise=0.1).assign(time=time).to_csv(file := tmp_path / "a.csv", index=False)
    text = flat(linear_model(file, output=tmp_path / "m").summary(verbose=True))
    assert f"1 {unit} with u at" in text and f"after 2 {unit}s" in text
    words = "effect", tmp_path / "m", file, "--for"
    (found,) = json.loads(command(*words, f"3 {unit}s", "--horizon", "4years", "--json").out)
    assert (found["duration"], found["horizon"]) == (3, 48 // months)
    assert f"such as 10{unit}s" in command(*words, 3).err


@pytest.mark.parametrize("option", ["per_subject", "pool"])
def test_each_subject_has_its_own(option, tmp_path):
    gains = {7: 0.5, 10: 1.0, 12: 2.0}
    rows = pd.concat(linear_rows(3000, n, gain=g).assign(subject=n) for n, g in gains.items())
    linear_model(rows[rows["subject"] < 12], output=tmp_path / "m", **{option: True})
    question = {"dose": 1, "against": 0, "horizon": 6, "output": tmp_path / "e.parquet"}
    found = sar_spark.effect(tmp_path / "m", rows, per_subject=True, **question)
    assert [(one["subject"], one["own_model"]) for one in found] == [(7, 1), (10, 1), (12, 0)]
    for one in found:
        np.testing.assert_allclose(one["curve"], gains[one["subject"]] * response(6), atol=0.08)
    assert [one["source"] for one in found] == ["model", "model", "direct"]
    alone = ask(linear_model(rows[rows["subject"] == 7]), rows[rows["subject"] == 7], horizon=6)
    widths = [one["total_upper"] - one["total_lower"] for one in (found[0], alone)]
    assert widths[0] == pytest.approx(widths[1], rel=0.2)
    assert pd.read_parquet(tmp_path / "e.parquet")["subject"].tolist() == sorted(list(gains) * 7)


@pytest.mark.parametrize("family", ["gaussian", "student", "hurdle"])
@pytest.mark.parametrize("own", [False, True])
def test_a_model_of_the_release_has_its_effects(family, own):
    folder = ROOT / "tests" / "fixtures" / "model-format-2" / family
    model = sar_spark.load(folder)
    assert "sar-spark effect finds what an input does" in model.summary(verbose=True)
    found = sar_spark.effect(model, folder / "rows.parquet", input=model.inputs[0], per_subject=own)
    assert all(one["total_lower"] < one["total"] < one["total_upper"] for one in found)


def test_nights_give_the_effects_of_a_whole_run(tmp_path):
    rows, days = linear_rows(6000), tmp_path / "days"
    days.mkdir()
    for day in range(3):
        rows[2000 * day :][:2000].to_parquet(days / f"{day}.parquet")
        model = linear_model(days, state=tmp_path / "state")
        shutil.move(days / f"{day}.parquet", tmp_path)
    (found,), (whole,) = model.effects, linear_model(rows).effects
    np.testing.assert_allclose(found["direct"]["curve"], whole["direct"]["curve"], atol=1e-9)
    np.testing.assert_allclose(found["curve"], whole["curve"], atol=2e-3)


def test_a_hostile_name_stays_text(tmp_path):
    rows = linear_rows().rename(columns={"u": SCRIPT})
    linear_model(rows, u=SCRIPT, output=tmp_path)
    assert SCRIPT not in (tmp_path / "report.html").read_text()


def test_a_damaged_effect_is_refused(walks, tmp_path):
    document = json.loads((walks[0] / "model.json").read_text())
    document["effects"][0]["model"]["curve"].pop()
    (tmp_path / "m.json").write_text(json.dumps(document))
    with pytest.raises(sar_spark.InputError, match="an effect's curves"):
        sar_spark.load(tmp_path / "m.json")


@pytest.fixture(scope="module")
def large():
    """More rows than the sample holds, with a driven model and its effect."""
    rows = recording(75_000, subjects=2, gaps=0.002, missing=0.002).astype({"subject": str})
    model = as_given.identify(rows[:5000], step=1, switch_by="u:1")
    return rows, model, sar_spark.effect(model, rows)


def test_all_the_rows_count_beyond_the_sample(large, monkeypatch):
    rows, model, (found,) = large
    monkeypatch.setattr(effects, "SAMPLE_WINDOWS", 10**6)
    (whole,) = sar_spark.effect(
        model, rows, dose=found["dose"], against=found["against"], horizon=found["horizon"]
    )
    np.testing.assert_allclose(found["direct"]["curve"], whole["direct"]["curve"], atol=4e-3)
    monkeypatch.setattr(effects, "SAMPLE_WINDOWS", 2**14)
    (few,) = sar_spark.effect(model, rows, horizon=found["horizon"])
    widths = [one["direct"]["upper"][0] - one["direct"]["lower"][0] for one in (few, whole)]
    assert widths[0] == pytest.approx(widths[1], rel=0.15)


@pytest.mark.parametrize("is_mixed", [False, True])
def test_it_does_not_depend_on_the_split(large, is_mixed, monkeypatch):
    rows, model, whole = large
    rows = rows.sample(frac=1, random_state=1) if is_mixed else rows
    source = source_of([rows[90_011:], rows[:3], rows[3:33_333], rows[33_333:90_011]], 9_999)
    monkeypatch.setattr(inference, "open_input", lambda *_: source)
    options = Options.parse({"step": 1, "partitions": 3})
    assert_same_effects(effects.effect(model, None, options, TaskEngine(), Asked()), whole)


@pytest.mark.spark_short
def test_spark_gives_what_the_local_engine_does(large, spark, tmp_path):
    rows, model, whole = large
    rows.to_parquet(file := tmp_path / "a.parquet", row_group_size=20_000)
    assert_same_effects(sar_spark.effect(model, file, engine="spark", partitions=3), whole)
    rows.groupby("subject").head(3000).to_parquet(file)
    local, other = (as_given.identify(file, per_subject=True, engine=e) for e in ("local", "spark"))
    assert_same_effects(local.effects, other.effects)
    each = (sar_spark.effect(local, file, per_subject=True, engine=e) for e in ("local", "spark"))
    assert_same_effects(*each)
