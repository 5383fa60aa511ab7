"""Recordings that misled a model without these terms, each with its right values."""

import numpy as np
import pandas as pd
import pytest

import sar_spark
from benchmarks import as_given
from tests.conftest import ROOT
from tests.helpers import PAPER, assert_same_model, coefficients, recording
from tests.report.models import by_hand

FAULTS = ROOT / "tests" / "fixtures" / "faults"
TRUTH = [[0.8, 1.0], [-0.4, 2.0]]  # of the spike's and the stretch's system


def test_an_input_that_acts_within_the_sample():
    options = {"y": "hr", "u": "steps", "modes": 1, "intercept": True, "delay": 0}
    model = as_given.identify(FAULTS / "same_sample.csv", **options)
    assert model.response(0, "steps").gain == pytest.approx(0.375, abs=0.005)


@pytest.mark.parametrize("size", [1, 1e4])
def test_a_spike_bends_nothing_and_enters_no_lag(size):
    rows = pd.read_csv(FAULTS / "one_spike.csv")
    spike = rows["y"].abs().idxmax()
    rows.loc[spike, "y"] *= size
    model = as_given.identify(rows, family="student")
    np.testing.assert_allclose(coefficients(model), TRUTH, atol=0.06)
    without = as_given.identify(rows.drop(index=spike).reset_index(names="time"))
    np.testing.assert_allclose(coefficients(model), coefficients(without), atol=0.01)
    assert abs(sar_spark.decode(model, rows).set_index("time")["x"][spike]) < 6


def test_a_flat_stretch_is_left_out_and_reported():
    model = as_given.identify(FAULTS / "flat_stretch.csv")
    np.testing.assert_allclose(coefficients(model), TRUTH, atol=0.03)
    assert (model.data.stuck, model.data.stuck_runs, model.verdict.status) == (120, 1, "warning")
    assert "--keep-stuck" in model.verdict.reasons[0]
    assert sar_spark.score(model, FAULTS / "flat_stretch.csv")["windows"] == model.data.windows
    kept = as_given.identify(FAULTS / "flat_stretch.csv", keep_stuck=True)
    assert (kept.data.stuck, kept.data.windows) == (0, 399)


def test_a_run_across_files_and_nights_is_one_run(tmp_path):
    rows = recording(3000)
    rows.loc[1980:2019, "y"] = 1.25
    (tmp_path / "days").mkdir()
    for night in range(3):
        rows[rows["time"] // 1000 == night].to_parquet(tmp_path / "days" / f"{night}.parquet")
        nightly = as_given.identify(tmp_path / "days", state=tmp_path / "state")
    assert (nightly.data.stuck, nightly.data.stuck_runs) == (40, 1)
    assert_same_model(nightly, as_given.identify(rows), 1e-5)


@pytest.mark.parametrize("cut", [None, 0, 1, 13, 14, 15, 16, 17, 26, 30])
@pytest.mark.parametrize("hole", [0, 3])
def test_a_run_outside_the_sample_is_found_wherever_files_part(tmp_path, monkeypatch, cut, hole):
    monkeypatch.setattr("sar_spark.pipeline.fitting.MOMENT_SAMPLE_WINDOWS", 2048)
    rows, start = recording(20_000), 11_000
    rows.loc[start : start + 29, "y"] = 1.25
    rows.loc[start + 13 : start + 12 + hole, "y"] = np.nan
    for name, part in rows.groupby(rows["time"] >= (0 if cut is None else start + cut)):
        part.to_parquet(tmp_path / f"{name}.parquet")
    assert as_given.identify(tmp_path, method="algebraic").data.stuck == 30 - hole


def test_a_run_that_is_seen_to_end_in_time_costs_no_second_pass(caplog):
    rows = recording(100_000)
    for length, looks in [(29, False), (30, True)]:
        rows.loc[50_000 : 49_999 + length, "y"] = 1.25
        with caplog.at_level("INFO", "sar_spark"):
            model = as_given.identify(rows, method="algebraic")
        assert ("Looking for runs" in caplog.text, model.data.stuck) == (looks, 30 * looks)


@pytest.mark.parametrize("transform", [None, "log1p"])
def test_rest_in_counts_is_not_a_stuck_sensor(transform):
    rows = recording(3000)
    rows["y"] = np.expm1(rows["y"].clip(0)).round()
    rows.loc[1000:1400, "y"] = 0
    assert as_given.identify(rows, transform=transform, intercept=True).data.stuck == 0


def test_a_coarse_sensor_on_a_slow_signal_is_not_stuck():
    walk = np.random.default_rng(0).normal(0, 0.05, 20_000).cumsum()
    assert as_given.fit(walk.round(), modes=1).data.stuck == 0


@pytest.mark.parametrize(
    ("name", "options"),
    [
        ("sleep_diary.csv.gz", {"y": "counts"}),
        (
            "fitabase/hourlySteps_merged.csv",
            {"y": "StepTotal", "subject": "Id", "time": "ActivityHour"},
        ),
        ("control/cascaded_tanks.csv.gz", {"subject": "split"}),
    ],
)
def test_real_rest_and_overflow_are_kept(real_data, name, options):
    assert as_given.identify(real_data / name, modes=1, **options).data.stuck == 0


def test_a_message_at_fixed_hours_has_no_effect_under_a_cycle():
    rng, hour = np.random.default_rng(0), np.arange(6000) % 24
    u = np.isin(hour, [9, 15]) * 1.0
    y = rng.standard_normal(6000) - 2 * np.cos(2 * np.pi * hour / 24)
    for k in range(1, 6000):
        y[k] += 0.5 * y[k - 1]
    plain, timed = (
        as_given.fit(y, u, modes=1, intercept=True, cycle=cycle).response(0, "u")
        for cycle in (None, "24")
    )
    assert abs(timed.gain) < 2 * timed.gain_stderr and plain.gain > 5 * plain.gain_stderr


def test_many_gaps_leave_no_bias():
    rows = recording(60_000, missing=0.3, noise_variance=0.5, process_variance=0.5)
    bridged, anew = (as_given.identify(rows, bridge=bridge) for bridge in (None, 0))
    errors = bridged.to_pandas()["stderr"].to_numpy().reshape(2, 2)
    assert (np.abs(coefficients(bridged) - PAPER) < 3 * errors).all()
    assert bridged.data == anew.data
    assert bridged.log_likelihood > anew.log_likelihood + 1000


@pytest.mark.parametrize("seed", range(3))
def test_racing_without_bridges_ends_at_the_same_maximum(monkeypatch, seed):
    rows = recording(6000, missing=0.004, noise_variance=0, process_variance=0.5, seed=seed)
    models = []
    for long_run in (0, np.inf):  # always, and never
        monkeypatch.setattr("sar_spark.likelihood.optimising.optimiser._LONG_RUN", long_run)
        models.append(as_given.identify(rows, noise_variance=0))
    assert_same_model(*models, 1e-5)


def test_a_driver_that_separates_the_modes_has_finite_weights():
    rows = recording(2000, process_variance=0.1)
    model = as_given.identify(rows.assign(z=rows["mode"]), switch_by="z")
    assert np.abs(model.switching.weights).max() < 100
    assert np.isfinite(model.switching.stderr).all()
    np.testing.assert_allclose(coefficients(model), PAPER, atol=0.04)


def test_a_piecewise_system_and_its_free_run():
    rng = np.random.default_rng(0)
    u, y = rng.uniform(-2, 2, 1500), np.zeros(1500)
    for k in range(1, 1500):
        a, c, level = (0.7, 1.0, 0.5) if y[k - 1] + u[k - 1] < 0 else (-0.4, 0.5, -1.0)
        y[k] = a * y[k - 1] + c * u[k - 1] + level + 0.01 * rng.standard_normal() * (k < 1400)
    options = {"intercept": True, "shared_variance": True, "noise_variance": 0}
    model = as_given.fit(y[:1400], u[:1400], switch_by="state", **options)
    np.testing.assert_allclose(coefficients(model), [[0.7, 1, 0.5], [-0.4, 0.5, -1]], atol=0.01)
    ahead = sar_spark.forecast(model, np.r_[y[:1400], [np.nan] * 100], u, steps=100)
    assert np.median(np.abs(ahead["mean"] - y[1400:])) < 0.01


def test_a_gain_that_a_brief_mode_never_reaches_is_pointed_out():
    slow, quick = ({"a": [a], "c": {"u": [1]}} for a in (0.99, 0.5))
    model = by_hand(slow, quick, transition=[[0.5, 0.5], [0.5, 0.5]])
    text = " ".join(model.summary(verbose=True).split())
    assert "Mode 0 ends long before" in text and "adds up to 1.99." in text
    assert "Mode 1 ends" not in text
