"""All the terms together, under each family, in every place where a model works."""

import json
from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest

import sar_spark
from benchmarks import as_given
from tests.helpers import assert_same_model, command
from tests.pipeline.systems import (
    DRIVEN,
    FAMILIES,
    RICH,
    TERMS,
    WEIGHTS,
    misses,
    rich,
    rows_of,
)

UNDRIVEN = rich("gaussian", is_driven=False)


@pytest.fixture(scope="module", params=FAMILIES)
def case(request):
    truth, options = FAMILIES[request.param], DRIVEN | {"family": request.param}
    rows = rows_of(truth, 1500, subjects=2, missing=0.02, gaps=0.01)
    model = as_given.identify(rows, per_subject=True, **options)
    return SimpleNamespace(truth=truth, rows=rows, options=options, model=model)


def test_the_truth_is_within_the_errors(case):
    model, switching = case.model, case.model.switching
    assert model.verdict.status == "ok"
    assert misses(model, case.truth).max() < 3.5
    assert (np.abs(switching.weights - WEIGHTS) <= 3.5 * switching.stderr).all()
    assert abs(model.noise.variance - case.truth.noise.variance) <= 3.5 * (model.noise.stderr or 0)
    assert model.modes[0].covariates["z"] == model.modes[1].covariates["z"]
    np.testing.assert_allclose(model.transition.sum(axis=1), 1)


def test_a_stored_model_scores_its_likelihood(case, tmp_path):
    case.model.save(tmp_path / "model")
    stored = json.loads((tmp_path / "model" / "model.json").read_text())
    assert (stored["format_version"], stored["delays"]) == (3, {"u": 0})
    assert stored["family"]["name"] == case.options["family"]
    assert stored["switching"]["drivers"] == ["v", "y:1"]
    assert list(stored["modes"][0]["stderr"]["covariates"]) == ["z", "sky=wet"]
    assert list(stored["modes"][0]["stderr"]["cycles"]) == ["cos1_1d", "sin1_1d"]
    loaded = sar_spark.load(tmp_path / "model")
    assert loaded.to_dict() == stored
    pooled, own = (sar_spark.score(loaded, case.rows, per_subject=each) for each in (False, True))
    assert pooled["windows"] == loaded.data.windows
    assert pooled["log_score"] * pooled["windows"] == pytest.approx(loaded.log_likelihood, abs=0.01)
    subjects = loaded.subjects["log_likelihood"][::2].sum()
    assert own["log_score"] * own["windows"] == pytest.approx(subjects, abs=0.01)
    page = (tmp_path / "model" / "report.html").read_text()
    for text in loaded.summary(verbose=True), page:
        assert "sky=wet" in text and "cos1_1d" in text and "log odds" in text


def test_decoding_finds_the_modes(case):
    rows = sar_spark.decode(case.model, case.rows).merge(case.rows, on=["subject", "time"])
    assert len(rows) == case.model.data.windows
    assert (rows["mode_x"] == rows["mode_y"]).mean() > 0.9
    assert (rows["x_x"] - rows["x_y"]).var() <= 0.8 * (rows["y"] - rows["x_y"]).var() + 1e-20


@pytest.mark.parametrize("given", [True, False], ids=["future given", "future unknown"])
def test_forecast_intervals_cover(case, given):
    rows = rows_of(case.truth, 24, subjects=300, seed=1)
    past = rows.groupby("subject").cumcount() < 20
    known = rows.assign(y=rows["y"].where(past)) if given else rows[past]
    ahead = sar_spark.forecast(case.model, known, steps=4).merge(rows, on=["subject", "time"])
    is_hurdle = case.options["family"] == "hurdle"  # a bound of 0 holds all the zeros
    assert len(ahead) == 1200
    assert (
        0.86 < ahead["y"].between(ahead["lower"], ahead["upper"]).mean() < 0.94 + 0.03 * is_hurdle
    )
    assert abs((ahead["x"] - ahead["mean"]).mean()) < 0.2  # x, since a spike can be huge
    assert (ahead["lower"].min() >= 0) == is_hurdle
    alone = sar_spark.forecast(case.model, known[known["subject"] == "0299"], steps=4)
    np.testing.assert_allclose(alone["upper"], ahead["upper"][-4:], rtol=1e-12)


def test_simulated_rows_do_not_depend_on_their_pieces(case):
    from sar_spark.pipeline.simulation import scenario_of
    from sar_spark.simulation import arrays

    scenario = scenario_of({"samples": 4000}, case.model)
    whole, cut = (pd.DataFrame(arrays(replace(scenario, piece_rows=n))) for n in (4000, 1500))
    assert list(whole) == ["time", "y", "u", "z", "sky", "v", "x", "mode"]
    pd.testing.assert_frame_equal(whole, cut, atol=1e-10)


def test_nights_give_the_model_of_one_run(case, tmp_path):
    """Each night ends in a gap, and the second comes last."""
    hour = case.rows.groupby("subject").cumcount()
    rows, options = case.rows[hour % 500 < 497], case.options | {"state": tmp_path / "state"}
    (tmp_path / "days").mkdir()
    for night in 0, 2, 1:
        rows[hour[rows.index] // 500 == night].to_parquet(tmp_path / "days" / f"{night}.parquet")
        model = as_given.identify(tmp_path / "days", **options)
    history = pd.read_json(tmp_path / "state" / "history.jsonl", lines=True)
    assert list(history["files_read"]) == [1, 1, 1]
    assert_same_model(model, as_given.identify(rows, **case.options), 1e-5)


@pytest.mark.spark_short
@pytest.mark.parametrize("case", ["gaussian"], indirect=True)
@pytest.mark.slow
def test_spark_gives_the_same_on_rows_in_any_order(case, spark):
    frame = spark.createDataFrame(case.rows.sample(frac=1, random_state=0)).repartition(3)
    model = as_given.identify(frame, **case.options)
    assert_same_model(model, case.model, 1e-7)
    for apply in sar_spark.decode, lambda *given: sar_spark.forecast(*given, steps=2):
        found = apply(case.model, frame).toPandas().sort_values(["subject", "time"])
        np.testing.assert_allclose(found["p0"], apply(case.model, case.rows)["p0"], atol=1e-9)


def test_select_finds_the_orders():
    model = as_given.identify(rows_of(), select=True, modes=2, na=2, nc=2, **DRIVEN)
    assert (len(model.modes), len(model.modes[0].a), len(model.modes[0].c["u"])) == (2, 1, 1)
    assert misses(model, RICH).max() < 3.5


@pytest.mark.parametrize("family", FAMILIES)
def test_known_modes_take_the_terms(family):
    truth = rich(family, is_driven=False)
    model = as_given.identify(rows_of(truth, missing=0.05), mode_by="mode", family=family, **TERMS)
    assert misses(model, truth).max() < 3.5


@pytest.mark.parametrize("method", ["algebraic", "weighted"])
def test_the_moment_methods_take_the_regressors(method):
    rows = rows_of(UNDRIVEN, 40_000, process_variance=0, noise_variance=0.05)
    model = as_given.identify(rows, method=method, **TERMS | {"common": None})
    found, true = (m.to_pandas()["estimate"] for m in (model, UNDRIVEN))
    assert model.verdict.status == "ok"
    np.testing.assert_allclose(found, true, atol=0.03)


def test_each_input_has_its_own_delay_and_response():
    rng = np.random.default_rng(0)
    u, v, y = rng.standard_normal((3, 2000)) * [[1], [1], [0.01]]
    for k in range(3, 2000):
        y[k] += 0.5 * y[k - 1] + 2 * u[k] - v[k - 3]
    model = as_given.fit(y, {"u": u, "v": v}, modes=1, delay=["u=0", "v=3"])
    assert model.delays == {"u": 0, "v": 3}
    responses, systems = model.to_dict()["modes"][0]["responses"], model.to_scipy()[0]
    for name, impulse in {"u": [2, 1, 0.5, 0.25], "v": [0, 0, 0, -1]}.items():
        np.testing.assert_allclose(responses[name]["impulse"][:4], impulse, atol=0.01)
        np.testing.assert_allclose(systems[name].impulse(n=4)[1][0].ravel(), impulse, atol=0.01)
        assert model.response(0, name).delay == model.delays[name]
    hidden = np.where(np.arange(2000) < 1995, y, np.nan)
    ahead = sar_spark.forecast(model, hidden, {"u": u, "v": v}, steps=5)
    np.testing.assert_allclose(ahead["mean"], y[-5:], atol=0.06)


def test_the_flags_and_a_config_file_say_the_same(tmp_path):
    rows_of(samples=1000).to_csv(tmp_path / "rows.csv", index=False)
    config = "\n".join(f"{name} = {json.dumps(value)}" for name, value in DRIVEN.items())
    (tmp_path / "run.toml").write_text(config)
    flags = "--delay 0 --covariate z --covariate sky --cycle 1d:1 --common z"
    flags += " --switch-by v --switch-by y:1"
    one, other = (
        command("identify", tmp_path / "rows.csv", "--output", tmp_path / "model", *words)
        for words in (flags.split(), ["--config", tmp_path / "run.toml"])
    )
    assert (one.code, one.out) == (0, other.out)
