"""The local projection, against two-stage least squares and systems with a known response."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from benchmarks import as_given
from sar_spark.effects.projection import Projection
from sar_spark.model.spans import Spans
from tests.effects.systems import A, C, ask, covers, linear_model, linear_rows, response
from tests.report.models import by_hand

BLIND = by_hand({"a": [0.0], "c": {"u": [0.0]}, "process_variance": 1.0})


@settings(max_examples=25)
@given(st.integers(0, 10**6), st.integers(1, 4), st.integers(0, 9), st.sampled_from([0, 0.1]))
def test_the_sums_are_those_of_a_plain_loop(seed, lags, horizon, missing):
    rng = np.random.default_rng(seed)
    values = rng.normal(size=(4, 90)) + 5
    values[:3][rng.random((3, 90)) < missing / 3] = np.nan
    start, first, stop, end = np.array([[0, 0, 60], [1, 30, 61], [30, 55, 90], [60, 60, 90]])
    keys = np.array([1, 2, 3], np.uint64)
    spans = Spans(values, start, first, stop, end, keys, person=keys)
    forecasts = rng.normal(size=(horizon + 1, 3, 3 * lags + 4))
    projection = Projection(
        np.arange(3),
        np.array([3]),
        np.full(4, 4.0),
        np.array([1, 2]),
        lags,
        forecasts,
        90,
        None,
        8,
        False,
    )
    expected = np.zeros((2, horizon + 1, 5))
    for low, own, high in zip(start, map(range, first, stop), end, strict=True):
        rows = [
            k for k in own if k - lags >= low and np.isfinite(values[:, k - lags : k + 1]).all()
        ]
        x, innovations = values - 4, []
        for n, k in enumerate(rows, 1):
            level = x[:3, np.array(rows[:n]) - 1].mean(axis=1)
            controls = np.r_[x[:3, k - lags : k].T.ravel(), x[3, k], level]
            innovations.append(x[1:3, k] - forecasts[0, 1:] @ controls)
            z = innovations[-1] - np.mean(innovations, axis=0)
            for lag in range(min(horizon + 1, high - k)):
                if np.isfinite(x[:3, k + lag]).all():
                    left = x[:3, k + lag] - forecasts[lag] @ controls
                    expected[:, lag] += np.outer(z, np.append(left, z))
    found = projection.sums(spans)
    for sums in found.folds, found.people:
        np.testing.assert_allclose(sums.scores.sum(axis=0), expected.ravel(), atol=1e-8)


def test_it_is_two_stage_least_squares_on_the_later_inputs():
    rows, horizon = linear_rows(2000, memory=0.8), 4
    lagged = {(c, lag): rows[c].shift(-lag) for c in "yu" for lag in range(-24, horizon + 1)}
    table = pd.DataFrame(lagged).dropna()
    past = np.column_stack(
        [np.ones(len(table)), *(table[c, -lag] for c in "yu" for lag in range(1, 25))]
    )
    left = table - past @ np.linalg.lstsq(past, table, rcond=None)[0]
    of_y, of_u = (left["u", 0] @ left[c][list(range(horizon + 1))].to_numpy() for c in "yu")
    later = np.tril(of_u[np.subtract.outer(range(horizon + 1), range(horizon + 1))])
    found = ask(BLIND, rows, horizon=horizon)["direct"]["curve"]
    np.testing.assert_allclose(found, np.linalg.solve(later, of_y), atol=3e-3)


@pytest.mark.parametrize(("memory", "missing", "duration"), [(0, 0, 1), (0.9, 0, 5), (0.5, 0.1, 2)])
def test_its_intervals_cover(memory, missing, duration):
    truth, found = response(10, duration), []
    for seed in range(60):
        rows = linear_rows(1500, seed, memory)
        rows.loc[np.random.default_rng(seed).random(len(rows)) < missing, "y"] = np.nan
        found.append(ask(BLIND, rows, duration=duration, horizon=10))
    assert all(one["source"] == "direct" for one in found)
    assert np.mean([covers(one, truth) for one in found]) >= 0.88
    lower, upper = (np.array([one[key] for one in found]) for key in ("lower", "upper"))
    assert 0.91 <= np.mean((lower <= truth) & (truth <= upper)) <= 0.99


@pytest.mark.parametrize(("length", "tie"), [(20, 0), (50, 1)])
def test_short_series_do_not_bias_it(length, tie):
    rows = linear_rows(100_000, memory=0.5).assign(subject=lambda rows: rows["time"] // length)
    levels = rows["subject"] % 5
    found = ask(BLIND, rows.assign(y=rows["y"] + levels, u=rows["u"] - tie * levels), horizon=6)
    assert found["total"] == pytest.approx(response(6).sum(), rel=0.05)


def test_an_input_that_reacts_to_y_has_its_true_effect_and_is_said_to_be_foretold():
    rng, (y, u) = np.random.default_rng(0), np.zeros((2, 20_000))
    for k in range(2, len(y)):
        u[k] = -0.6 * y[k - 1] + 0.5 * rng.normal()
        y[k] = A[0] * y[k - 1] + C[0] * u[k - 1] + C[1] * u[k - 2] + 0.5 * rng.normal()
    model = linear_model({"y": y, "u": u})
    found = ask(model, {"y": y, "u": u}, horizon=8)
    np.testing.assert_allclose(found["direct"]["curve"], response(8), atol=0.04)
    assert (
        found["agree"]
        and found["foretold"]
        and "followed by a rise in y" in model.summary(verbose=True)
    )
    assert not linear_model(linear_rows()).effects[0]["foretold"]


def test_an_input_that_comes_with_another_is_told_from_it():
    rows = linear_rows(20_000, memory=0.5)
    rows["v"] = rows["u"].shift(-1, fill_value=0) + np.random.default_rng(1).normal(size=len(rows))
    found = ask(linear_model(rows, u=["u", "v"]), rows, input="v", horizon=8)
    assert np.abs(found["direct"]["curve"]).max() < 0.03 and found["agree"]


@pytest.mark.parametrize("cause", ["subject", "hour"])
def test_neither_people_nor_the_time_of_day_pass_for_an_effect(cause):
    rng, time = np.random.default_rng(0), pd.date_range("2024-01-01", periods=1500, freq="60min")
    parts = []
    for subject in range(20):
        level = np.cos(2 * np.pi * time.hour / 24) if cause == "hour" else subject / 10 - 1
        y, u = level + 2 * rng.normal(size=len(time)), rng.random(len(time)) < 0.2 + 0.18 * level
        parts.append(pd.DataFrame({"subject": subject, "time": time, "y": y, "u": 1.0 * u}))
    found = ask(BLIND, pd.concat(parts), duration="1h", horizon="3h")["direct"]
    assert np.abs(found["curve"]).max() < 0.08


@pytest.mark.parametrize(
    "change",
    [
        lambda rows: rows.assign(u=np.sin(rows["time"] / 5)),
        lambda rows: rows.assign(u=1.0 * (rows["time"] >= 2000)),
        lambda rows: rows.assign(subject=rows["time"] // 400, u=rows["time"] // 400 / 3),
        lambda rows: rows.assign(subject=rows["time"] // 10),
        lambda rows: rows[:30],
    ],
    ids=["a wave", "one step", "a trait", "short series", "few rows"],
)
def test_it_is_null_where_the_data_cannot_give_it(change):
    found = ask(linear_model(linear_rows()), change(linear_rows()), horizon=12)
    assert (found["direct"], found["agree"], found["source"]) == (None, None, "model")


def test_it_does_not_depend_on_units():
    rows = linear_rows(30_000, memory=0.5)
    scaled = rows.assign(y=1e6 + 1000 * rows["y"], u=rows["u"] / 50 - 3)
    plain = ask(BLIND, rows, horizon=8)["direct"]
    found = ask(BLIND, scaled, dose=-2.98, against=-3, horizon=8)["direct"]
    for key, values in plain.items():
        np.testing.assert_allclose(found[key], 1000 * np.array(values), atol=1e-4)


@pytest.mark.slow
def test_a_walk_raises_heart_rate_by_both_estimates(real_data):
    file = real_data / "fitabase" / "steps_hr_minute.csv.gz"
    terms = {
        "modes": 3,
        "na": 2,
        "nc": 3,
        "delay": 0,
        "switch_by": ["steps", "hr:1"],
        "intercept": True,
    }
    right, plain = (
        ask(
            as_given.identify(file, y="hr", u="steps", **options),
            file,
            dose=100,
            duration="10min",
            horizon="30min",
        )
        for options in (terms, {})
    )
    assert all(22 <= found["curve"][9] <= 36 for found in (right["model"], right["direct"], plain))
    assert right["agree"] and not plain["agree"] and not right["foretold"]


@pytest.mark.slow
@pytest.mark.parametrize(
    "options", [{}, {"modes": 1, "na": 3, "nc": 12}, {"modes": 1, "na": 3, "nc": 36}]
)
def test_a_meal_raises_glucose_whatever_the_model(real_data, options):
    file, columns = real_data / "glucose.csv.gz", {"y": "glucose", "time": "time"}
    model = as_given.identify(file, u=["carbs", "bolus"], intercept=True, **columns | options)
    for horizon in 24, None:
        assert 0.8 <= ask(model, file, input="carbs", dose=50, horizon=horizon)["curve"][24] <= 2
    assert model.effects[1]["foretold"]


@pytest.mark.slow
def test_a_meal_shows_in_the_raw_files_with_only_the_columns_named(real_data):
    glucose, meals = (real_data / "t1d" / f"{name}.csv.gz" for name in ("glucose", "meals"))
    (found,) = as_given.identify(glucose, join=meals, y="glucose", events="carbs_g").effects
    assert found["clear"] and found["horizon"] <= 48 and found["lower"][4] > 0
