"""Times of day, serial dates, hours and minutes as one number, and business days."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import sar_spark
from benchmarks import as_given
from sar_spark.errors import InputError
from sar_spark.io.arrays import strings
from sar_spark.io.values.clocks import Midnights
from sar_spark.series.clock import DAY, HOUR, Workdays
from tests.helpers import recording
from tests.incremental.nights import Nights
from tests.io.reading import read, ticks, write

QUICK = {"method": "algebraic", "modes": 1}


@given(st.lists(st.integers(1, 11), min_size=2, max_size=60), st.integers(2, 9), st.booleans())
def test_days_are_counted_for_each_subject_in_any_batches(hours, size, newest_first):
    true = (np.cumsum(hours) * HOUR * (-1 if newest_first else 1)).repeat(2)
    true -= true[0] // DAY * DAY
    subject, midnights = np.arange(len(true), dtype=np.int32) % 2, Midnights()
    parts = (slice(start, start + size) for start in range(0, len(true), size))
    found = [midnights.passed(strings("ab"), subject[part], true[part] % DAY) for part in parts]
    np.testing.assert_array_equal(np.concatenate(found), true)


def seconds_in(tmp_path, times, **options):
    path = write(
        tmp_path / "a.csv", "time,y\n" + "".join(f"{t},{n}\n" for n, t in enumerate(times))
    )
    return [time / 1e9 for _, time, _ in sorted(read(path, **options), key=lambda row: row[2])]


def test_rows_in_no_order_stay_on_one_day(tmp_path):
    hours = np.random.default_rng(1).permutation(24)
    assert seconds_in(tmp_path, [f"{hour}:00" for hour in hours]) == list(hours * 3600)


def test_a_clock_of_twelve_hours_passes_noon(tmp_path):
    times = ["11:30", "12:00", "12:30", "1:00", "1:30"]
    assert np.diff(seconds_in(tmp_path, times)).tolist() == [1800] * 4


@pytest.mark.spark_short
def test_a_spark_dataframe_passes_midnight_too(spark):
    frame = spark.createDataFrame(
        [(f"{hour % 24}:00", 1.0) for hour in range(20, 80)], ["time", "y"]
    )
    assert [row[1] // HOUR for row in read(frame, spark)] == list(range(20, 80))


def test_the_date_of_the_evening_is_not_that_of_the_morning(tmp_path):
    night = pd.date_range("2024-03-14 22:00", periods=60, freq="5min")
    frame = pd.DataFrame(
        {"date": "2024-03-14", "time": night.strftime("%H:%M"), "y": np.sin(range(60))}
    )
    with pytest.raises(InputError, match="--time time --series date"):
        read(frame)
    assert sar_spark.inspect(frame)["gaps"] == 0


def test_hours_and_minutes_in_one_number(tmp_path):
    times = [2345, 2350, 2355, 0, 5]
    assert np.diff(seconds_in(tmp_path, times, time_unit="hhmm")).tolist() == [300] * 4
    assert np.diff(seconds_in(tmp_path, [945, 950, 955, 1000, 1005])).tolist() == [300] * 4
    with pytest.raises(InputError, match="holds 975, which is no time of day"):
        seconds_in(tmp_path, [955, 975], time_unit="hhmm")


def test_serial_dates_are_told_from_seconds():
    def axis(step, **options):
        frame = pd.DataFrame({"time": 45363 + np.arange(50) * step, "y": np.sin(range(50))})
        return sar_spark.inspect(frame, **options)["start"]

    assert axis(1 / 48) == axis(0.25, time_unit="excel") == "2024-03-12 00:00:00"
    assert axis(0.25) == axis(1 / 30) == axis(1 / 48, since="45363") == "45363"


def test_a_model_of_plain_numbers_goes_on_reading_them_so():
    frame = recording(300).assign(time=45363 + np.arange(300) / 48)
    model = as_given.identify(frame, time_unit="seconds", **QUICK)
    del model.settings["time_unit"]
    assert sar_spark.score(model, frame)["windows"] == 299


def test_a_serial_date_beside_a_share_of_the_day():
    frame = pd.DataFrame({"day": [45363, 45364], "at": [0.75, 0.25], "y": [1, 2]})
    assert read(frame, time=("day", "at"))[1][1] == ticks("2024-03-13T06:00")


@pytest.mark.parametrize("days", [(0, 1, 2, 3, 4), (0, 1, 2, 3, 6), (0, 1, 2, 3, 4, 5)])
def test_workdays_are_counted_as_numpy_counts_them(days):
    mask, workdays = [day in days for day in range(7)], Workdays(days)
    found = np.busday_offset("1969-12-01", np.arange(90), "forward", mask).astype(np.int64) * DAY
    assert set(np.diff(workdays.from_calendar(found + HOUR))) == {DAY}
    np.testing.assert_array_equal(workdays.to_calendar(workdays.from_calendar(found)), found)


def business(rows=200):
    return recording(rows).assign(time=pd.bdate_range("2023-01-02", periods=rows))


def test_business_days_give_the_model_of_consecutive_rows(tmp_path):
    frame = business()
    as_given.identify(frame, output=tmp_path, **QUICK)
    model, plain = sar_spark.load(tmp_path), as_given.identify(recording(200), **QUICK)
    np.testing.assert_allclose(model.modes[0].a, plain.modes[0].a, atol=1e-12)
    assert list(sar_spark.decode(model, frame).time) == list(frame.time[1:])
    assert sar_spark.decode(model, frame, summary="7d").windows.max() == 5
    assert as_given.identify(frame, step="1d", **QUICK).data.gaps == 39
    assert as_given.identify(frame, since="2023-01-07", **QUICK).data.outside == 5
    with pytest.raises(InputError, match="business days, but 56 rows fall on a Saturday"):
        sar_spark.score(model, frame.assign(time=pd.date_range("2023-01-02", periods=200)))


def test_a_later_weekend_refutes_business_days(tmp_path):
    saturday = recording(1).assign(time=pd.Timestamp("2023-10-07"))
    nights = Nights(tmp_path, [business()[:100], business()[100:], saturday])
    nights.add(0).run(modes=1)
    assert nights.add(1).run(modes=1).data.gaps == 0
    assert nights.add(2).run(modes=1).data.gaps == nights.full(modes=1).data.gaps == 39
