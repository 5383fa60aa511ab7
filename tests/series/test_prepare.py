"""Epochs, non-wear, transforms, time ranges and clocks, through whole runs."""

import numpy as np
import pandas as pd
import pytest

import sar_spark
from benchmarks import as_given
from sar_spark import InputError
from tests.helpers import assert_same_model, coefficients, recording


def identify(frame, **options):
    return as_given.identify(frame, method="algebraic", **options)


@pytest.fixture(scope="module")
def minutes():
    return recording(6000, step="60s")[["time", "y", "u"]]


def test_a_partly_filled_epoch_is_not_summed(minutes):
    frame = minutes.drop([7, 100]).iloc[2:]
    model = identify(frame, epoch="5min", aggregate="y=sum", modes=1)
    epochs = frame.set_index("time").resample("5min")
    by_hand = pd.DataFrame({"y": epochs["y"].sum(min_count=5), "u": epochs["u"].mean()})
    expected = identify(by_hand.reset_index(), modes=1)
    assert model.data.partial_epochs == 3
    assert model.data.windows == expected.data.windows == 1199 - 4
    np.testing.assert_allclose(coefficients(model), coefficients(expected), atol=1e-10)
    assert (model.timing.period, model.timing.unit) == (300, "s")


@pytest.mark.parametrize(("zeros", "unworn"), [(59, 0), (60, 60), (61, 61)])
def test_non_wear_is_a_run_of_the_length_or_longer(minutes, zeros, unworn):
    frame = minutes.copy()
    frame.loc[1000 : 999 + zeros, "y"] = 0
    model = identify(frame, non_wear="1h", keep_stuck=True)
    assert model.data.non_wear == unworn
    assert model.data.windows == 5999 - unworn - bool(unworn)


@pytest.mark.parametrize(("name", "inverse"), [("log1p", np.expm1), ("sqrt", np.square)])
def test_a_transform_is_applied_to_y(minutes, name, inverse):
    shifted = minutes.assign(y=minutes["y"] + 9)
    model = identify(shifted.assign(y=inverse(shifted["y"])), transform=name, intercept=True)
    assert_same_model(model, identify(shifted, intercept=True), 1e-8)
    decoded = sar_spark.decode(model, shifted.assign(y=inverse(shifted["y"])))
    np.testing.assert_allclose(decoded["x_original"], inverse(decoded["x"]))


def test_since_is_kept_and_until_is_not(minutes):
    model = identify(minutes, since="2024-01-02", until="2024-01-03T00:00")
    assert (model.data.start, model.data.end) == ("2024-01-02 00:00:00", "2024-01-02 23:59:00")
    assert (model.data.rows, model.data.outside, model.data.windows) == (6000, 4560, 1439)


@pytest.mark.parametrize(
    ("day", "gaps", "repeated", "windows"),
    [("2024-03-30", 1, 0, 5998), ("2024-10-26", 0, 60, 5878)],
)
def test_daylight_saving_is_a_reported_gap(minutes, day, gaps, repeated, windows):
    clock = pd.date_range(day, periods=6000, freq="min", tz="Europe/Amsterdam").tz_localize(None)
    model = identify(minutes.assign(time=clock))
    assert (model.data.gaps, model.data.repeated_hour) == (gaps, repeated)
    assert model.data.windows == windows


def test_the_machines_time_zone_changes_nothing(minutes, tmp_path, monkeypatch):
    import time

    minutes.assign(time=minutes["time"] + pd.Timedelta(days=67)).to_csv(tmp_path / "data.csv")
    models = []
    for zone in ("UTC", "America/New_York", "Pacific/Auckland"):
        with monkeypatch.context() as patch:
            patch.setenv("TZ", zone)
            time.tzset()
            models.append(identify(tmp_path / "data.csv", mode_by="weekend", since="2024-03-08"))
        time.tzset()
    assert models[0] == models[1] == models[2]
    assert models[0].modes[1].share == pytest.approx(2880 / 5999, abs=1e-3)


def test_jitter_in_seconds_is_no_gap(minutes):
    time = np.round(np.arange(6000) / 300, 4)
    model = identify(minutes.assign(time=time))
    assert (model.data.windows, model.data.gaps) == (5999, 0)
    assert model.timing.period == pytest.approx(1 / 300, rel=2e-3)


def test_irregular_rows_get_an_epoch_or_point_to_it(minutes):
    seconds = np.cumsum(np.random.default_rng(0).choice([5, 10, 15, 7], 6000))
    frame = minutes.assign(time=pd.Timestamp("2024-01-01") + pd.to_timedelta(seconds, "s"))
    with pytest.raises(InputError, match=r"irregular.*--epoch"):
        identify(frame.assign(time=seconds))
    assert identify(frame).settings["epoch"] == "15s"
    assert identify(frame, epoch="1min").data.windows == seconds[-1] // 60


def test_a_step_that_the_first_rows_get_wrong_is_corrected():
    frame = recording(200_000)
    frame = frame[(frame["time"] % 2 == 0) | (frame["time"] > 140_000)]
    frame = pd.concat([frame, recording(200_000, seed=1).assign(time=lambda f: f.time + 10**6)])
    assert identify(frame).timing.step == 1
