"""`score --steps`, and the units of a model whose transform was chosen."""

import json

import numpy as np
import pytest

import sar_spark
from benchmarks import as_given
from benchmarks.accuracy.likelihood import written
from benchmarks.accuracy.trials import Trial
from sar_spark.model.transforms import mean_of_counts
from tests.effects.test_of_model import FINDINGS
from tests.helpers import command, recording


def test_the_errors_ahead_are_those_of_the_theory():
    truth = written([([0.8], [1.0])], 0.0, 1.0, 1.0)
    rows = sar_spark.simulate(truth, samples=40_000)
    ahead = sar_spark.score(truth, rows, steps=6)["ahead"]
    found = {key: np.array([own[key] for own in ahead]) for key in ahead[0]}
    assert list(found) == ["step", "rmse", "coverage", "last", "linear"]
    steps = found["step"]
    best, variance = np.sqrt((1 - 0.64**steps) / 0.36), 2 / 0.36
    np.testing.assert_allclose([found["rmse"], found["linear"]], [best, best], rtol=0.03)
    np.testing.assert_allclose(found["last"], np.sqrt(2 * variance * (1 - 0.8**steps)), rtol=0.03)
    np.testing.assert_allclose(found["coverage"], 0.9, atol=0.015)


def test_the_first_step_is_the_plain_score_and_the_command_shows_all(tmp_path):
    recording(3000).to_csv(data := tmp_path / "rows.csv", index=False)
    as_given.identify(data, output=tmp_path / "model")
    scores = json.loads(command("score", tmp_path / "model", data, "--steps", 3, "--json").out)
    assert scores["ahead"][0]["rmse"] == pytest.approx(scores["rmse"], rel=0.03)
    assert scores["ahead"][0]["rmse"] < 0.7 * scores["ahead"][0]["linear"]
    assert "3 samples" in command("score", tmp_path / "model", data, "--steps", 3).out
    assert command("score", tmp_path / "model", data, "--steps", 0).code == 2
    assert "At several horizons" in (tmp_path / "model" / "report.html").read_text()


def test_personal_models_serve_unless_they_are_turned_off():
    rows = recording(600, subjects=6, variation=0.3)
    model = as_given.identify(rows, pool=True)
    own, common = (sar_spark.score(model, rows, steps=2, **o) for o in ({}, {"per_subject": False}))
    assert own["own_model_windows"] == own["windows"] and "own_model_windows" not in common
    assert own["ahead"][1]["rmse"] < common["ahead"][1]["rmse"]
    one, asked = rows[rows["subject"] == 0], {"dose": 1, "against": 0, "horizon": 3}
    (of_one,), (each,) = (
        sar_spark.effect(model, one, **asked, **o) for o in ({}, {"per_subject": True})
    )
    (of_all,) = sar_spark.effect(model, one, per_subject=False, **asked)
    np.testing.assert_allclose(of_one["model"]["curve"], each["model"]["curve"], atol=1e-6)
    assert "subject" not in of_one and of_one["model"]["curve"] != of_all["model"]["curve"]


def test_a_chosen_transform_does_not_show_in_tables_or_scores():
    path = FINDINGS / "skewed_counts.csv"
    model = sar_spark.identify(path)
    given = as_given.identify(path, **model.settings)
    assert (model.own_transform, given.own_transform) == ("log1p", None)
    ours, theirs = (sar_spark.forecast(own, path, steps=30) for own in (model, given))
    assert not ours.filter(like="original").size
    for name in "mean", "lower", "upper":
        np.testing.assert_array_equal(ours[name], theirs[f"{name}_original"])
    spread = (ours["mean"] + 1) * np.sqrt(np.expm1(theirs["std"] ** 2))  # of a log-normal law
    np.testing.assert_allclose(ours["std"], spread, rtol=1e-6)
    np.testing.assert_array_equal(
        *(sar_spark.decode(m, path)[x] for m, x in ((model, "x"), (given, "x_original")))
    )
    scores = sar_spark.score(model, path, steps=1)
    assert scores["rmse"] == pytest.approx(scores["ahead"][0]["rmse"], rel=0.02)
    assert 0.9 < scores["rmse"] / scores["ahead"][0]["linear"] < 1.05
    assert scores["log_score"] == sar_spark.score(given, path)["log_score"]


@pytest.mark.parametrize(("mean", "deviation"), [(3.0, 1.0), (-4.0, 6.0), (12.0, 0.5)])
def test_the_mean_of_counts_under_a_ceiling_is_that_of_draws(mean, deviation):
    draws = np.random.default_rng(0).normal(mean, deviation, 10**6).clip(0, 8)
    assert mean_of_counts(mean, deviation, 8.0) == pytest.approx(np.expm1(draws).mean(), rel=0.02)


def test_counts_do_not_run_away_in_an_unstable_mode(tmp_path):
    rows = Trial(people=2, minutes=1500).rows(0)
    model = as_given.identify(rows, y="steps", nc=0, family="hurdle", intercept=True, modes=1)
    stored = model.to_dict()
    stored["modes"][0]["a"] = [3.0]
    (tmp_path / "model.json").write_text(json.dumps(stored))
    upper = sar_spark.forecast(tmp_path, rows, steps=50)["upper"]
    assert upper.max() == stored["rounding"]["ceiling"] == 300
