"""`decode`, `forecast` and `score`, on either engine."""

import numpy as np
import pandas as pd
import pytest
from chispa import assert_approx_df_equality

import sar_spark
from benchmarks import as_given
from sar_spark import InputError
from tests.helpers import recording


@pytest.fixture(scope="module")
def frame():
    return recording(3000, subjects=3, step="60s", variation=0.2, missing=0.002)


@pytest.fixture(scope="module")
def model(frame):
    return as_given.identify(frame, per_subject=True)


@pytest.mark.parametrize("method", ["algebraic", "weighted", "likelihood"])
def test_decoding_finds_the_modes_and_lessens_the_noise(method):
    model = as_given.identify(recording(20_000), method=method)
    new = recording(5000, seed=1)
    rows = sar_spark.decode(model, new).merge(new, on="time", suffixes=("", "_true"))
    assert len(rows) == 4999
    assert (rows["mode"] == rows["mode_true"]).mean() > 0.95
    assert (rows["x"] - rows["x_true"]).var() < 0.5 * (rows["y"] - rows["x_true"]).var()
    np.testing.assert_allclose(rows["p0"] + rows["p1"], 1)


def test_the_score_on_the_fitted_data_is_the_likelihood(frame, model):
    scores = sar_spark.score(model, frame, per_subject=False)
    assert scores["windows"] == model.data.windows
    assert scores["log_score"] * scores["windows"] == pytest.approx(model.log_likelihood, abs=0.01)


def test_subjects_own_models_score_higher(frame, model):
    newcomer = frame[frame["subject"] == "0000"].assign(subject="new")
    own = sar_spark.score(model, pd.concat([frame, newcomer]), per_subject=True)
    assert own["own_model_windows"] == model.data.windows < own["windows"]
    total = sar_spark.score(model, frame, per_subject=True)["log_score"] * model.data.windows
    assert total == pytest.approx(model.subjects["log_likelihood"][::2].sum(), abs=1)
    assert total > model.log_likelihood + 50


def test_a_forecast_takes_the_future_inputs_that_rows_give(frame, model):
    one = frame[frame["subject"] == "0001"].dropna()
    future = one.assign(y=one["y"].where(np.arange(len(one)) < len(one) - 5))
    blind = sar_spark.forecast(model, one[:-5], steps=5)
    informed = sar_spark.forecast(model, future, steps=5)
    assert list(informed["time"]) == list(one["time"][-5:])
    assert informed["mean"][0] == blind["mean"][0]  # the first step needs no future input
    assert informed["std"][1:].mean() != blind["std"][1:].mean()
    assert ((informed["lower"] < informed["mean"]) & (informed["mean"] < informed["upper"])).all()


def test_a_forecast_of_one_mode_is_the_recursion(frame):
    rows = frame[frame["subject"] == "0001"].dropna()[-200:]
    model = as_given.identify(rows, modes=1, noise_variance=0, intercept=True)
    mode, x, expected = model.modes[0], rows["y"].iloc[-4], []
    for u in rows["u"][-4:-1]:
        expected.append(x := mode.a[0] * x + mode.c["u"][0] * u + mode.intercept)
    hidden = rows.assign(y=rows["y"].where(np.arange(200) < 197))
    np.testing.assert_allclose(sar_spark.forecast(model, hidden, steps=3)["mean"], expected)


def test_the_model_remembers_its_columns_but_not_its_range(frame):
    named = frame.rename(columns={"y": "hr", "u": "steps", "subject": "id"})
    cut = "2024-01-02T12:00"
    model = as_given.identify(named, y="hr", u="steps", subject="id", until=cut, epoch="2min")
    later = sar_spark.score(model, named, since=cut)
    assert later["windows"] == 3 * 419
    assert sar_spark.score(model, frame, y="y", u="u", subject="subject", since=cut) == later


def test_data_of_another_period_is_refused(frame, model):
    with pytest.raises(InputError, match=r"1min"):
        sar_spark.score(model, frame[frame["time"].dt.minute % 5 == 0])


@pytest.mark.spark_short
@pytest.mark.slow
def test_spark_gives_the_same_tables(frame, model, spark):
    rows = spark.createDataFrame(frame.assign(time=frame["time"].astype(str))).repartition(3)
    for apply, options in [(sar_spark.decode, {}), (sar_spark.forecast, {"steps": 2})]:
        found = apply(model, rows, per_subject=True, **options).orderBy("subject", "time")
        local = apply(model, frame, per_subject=True, **options)
        expected = spark.createDataFrame(local, found.schema)
        assert_approx_df_equality(found, expected, 1e-9)
