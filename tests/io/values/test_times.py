"""Time in all its spellings, and day against month."""

from datetime import datetime, timedelta

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import sar_spark
from benchmarks import as_given
from sar_spark.errors import InputError
from sar_spark.io.opening import open_source
from sar_spark.io.previews import preview
from sar_spark.io.request import Request
from tests.io.reading import read, ticks, write


def times_file(path, texts):
    return write(path, "time;y\n" + "".join(f"{text};{n}\n" for n, text in enumerate(texts)))


def times_of(path, **options):
    return [row[1] for row in sorted(read(path, **options), key=lambda row: row[2])]


@pytest.mark.parametrize(
    ("text", "meant"),
    [
        ("2024-01-15T10:30:00.123456789", "2024-01-15T10:30:00.123456789"),
        ("2024-01-15T10:30:00.5+05:30", "2024-01-15T10:30:00.5"),
        ("2024-01-15 10:30:00 +0100 CET", "2024-01-15T10:30"),
        ("2024-01-15 10:30:00:250", "2024-01-15T10:30:00.25"),
        ("2024-01-15 24:00", "2024-01-16"),
        ("20240115T103000Z", "2024-01-15T10:30"),
        ("1/15/24 12:05 AM", "2024-01-15T00:05"),
        ("1/15/95 12:05:00 p.m.", "1995-01-15T12:05"),
        ("15.01.2024 10:30:00,5", "2024-01-15T10:30:00.5"),
        ("15-Mär-24 10:30", "2024-03-15T10:30"),
        ("March 5, 2024 at 1:00 PM", "2024-03-05T13:00"),
        ("Mon, 15 Jan 2024 10:30:00 GMT", "2024-01-15T10:30"),
        ("Mon Jan 15 10:30:00 2024", "2024-01-15T10:30"),
        ("2024年1月15日 10:30", "2024-01-15T10:30"),
        ("1954Q3", "1954-07-01"),
        ("Q2 2024", "2024-04-01"),
        ("2024-02", "2024-02-01"),
        ("Feb 2024", "2024-02-01"),
        ("20240115", "2024-01-15"),
        ("1705314600", "2024-01-15T10:30"),
        ("1705314600.01", "2024-01-15T10:30:00.01"),
        ("1705314600123", "2024-01-15T10:30:00.123"),
        ("1 days 00:00:02.500000", "1970-01-02T00:00:02.5"),
        ("0,0025", "1970-01-01T00:00:00.0025"),
    ],
)
def test_a_spelling(tmp_path, text, meant):
    assert times_of(times_file(tmp_path / "a.csv", [text])) == [ticks(meant)]


@pytest.mark.parametrize(
    "text", ["2024-02-30 10:00", "2024Q5", "1/1/0001 0:00", "13/1/2024 13:00 PM", "2024-W01"]
)
def test_a_time_that_does_not_exist_is_shown(tmp_path, text):
    with pytest.raises(InputError, match=f"a.csv: column 'time' holds '{text}'"):
        read(times_file(tmp_path / "a.csv", [text]))


def test_a_placeholder_year_is_not_wrapped_round(tmp_path):
    with pytest.raises(InputError, match="beyond the years 1678 to 2261"):
        read(write(tmp_path / "a.csv", "time,y\n2024-01-01 00:00,1\n0001-01-01 00:00,2\n"))


def test_more_digits_in_later_rows_are_kept(tmp_path):
    texts = ["2024-01-01 00:00:00", "2024-01-01 00:00:00.000000007"]
    assert times_of(times_file(tmp_path / "a.csv", texts)) == list(map(ticks, texts))


@given(
    start=st.datetimes(datetime(1970, 1, 1), datetime(2060, 1, 1)),
    hours=st.sampled_from([1, 6, 24]),
    count=st.integers(2, 80),
    form=st.sampled_from(["%d/%m/%Y", "%m/%d/%Y", "%d.%m.%y", "%m-%d-%y"]),
)
def test_day_and_month_are_right_or_refused(tmp_path_factory, start, hours, count, form):
    times = [start.replace(microsecond=0) + timedelta(hours=hours * n) for n in range(count)]
    path = tmp_path_factory.mktemp("dates") / "a.csv"
    times_file(path, [time.strftime(f"{form} %H:%M:%S") for time in times])
    try:
        assert times_of(path) == [ticks(time) for time in times]
    except InputError as error:
        assert "--date-order" in str(error)
        assert hours == 24 or times[0].date() == times[-1].date()
        assert max(time.day for time in times) <= 12


def test_a_date_far_into_the_file_settles_the_order(tmp_path):
    texts = [f"01/02/2024 {n // 3600}:{n // 60 % 60:02}:{n % 60:02}" for n in range(30_000)]
    texts[17_777] = "13/02/2024 0:00:00"
    assert times_of(times_file(tmp_path / "a.csv", texts))[0] == ticks("2024-02-01")


def test_files_of_a_day_each_settle_the_order_together(tmp_path):
    for day in (1, 2, 3):
        times_file(tmp_path / f"{day}.csv", [f"{day}/5/2024 10:00"])
    assert [row[1] for row in read(tmp_path)] == [ticks(f"2024-05-0{d}T10:00") for d in (1, 2, 3)]


def test_files_may_differ_in_how_they_part_date_and_time(tmp_path):
    write(tmp_path / "a.csv", "Date;Time;y\n13.01.2024;10.00.15;1\n")
    write(tmp_path / "b.csv", "time,y\n2024-01-14 10:00:15,2\n")
    write(tmp_path / "c.csv", "y,time,datum\n3,10:00:15 AM,1/15/2024\n")
    assert times_of(tmp_path) == [ticks(f"2024-01-{day}T10:00:15") for day in (13, 14, 15)]


def test_the_preview_gives_a_time_of_day_its_date(tmp_path):
    path = write(tmp_path / "a.csv", "Datum;Time;Flow\n13.01.2024;10:00;1,5\n")
    assert preview(path, Request()).request.time == ("Datum", "time")


def test_a_spreadsheets_serial_dates_get_a_hint(tmp_path):
    path = times_file(tmp_path / "a.csv", ["45306.25", "45306.5"])
    assert "--time-unit excel" in open_source(path, Request()).notes[0]
    assert times_of(path, time_unit="excel") == [ticks("2024-01-15T06"), ticks("2024-01-15T12")]


def signal_file(path, times):
    y = np.random.default_rng(0).normal(size=len(times))
    return write(path, "time,y\n" + "".join(f"{t},{v}\n" for t, v in zip(times, y, strict=True)))


def test_rounded_fractions_of_a_second_are_one_series(tmp_path):
    path = signal_file(tmp_path / "a.csv", [f"{n / 30:.3f}" for n in range(300)])
    assert as_given.identify(path, method="algebraic", engine="local").data.windows == 299


def test_irregular_sampling_points_to_epoch(tmp_path):
    path = signal_file(tmp_path / "a.csv", np.random.default_rng(1).exponential(size=300).cumsum())
    with pytest.raises(InputError, match="--epoch"):
        as_given.identify(path, method="algebraic", engine="local")


@pytest.mark.parametrize(
    ("header", "period"),
    [
        ("Time (ms),y", 0.0005),
        ("Time [µs],y", 5e-7),
        ("time/min,y", 30),
        ("time_h,y", 1800),
        ("elapsedMillis,y", 0.0005),
        ("Time,y\n(ms),(V)\n", 0.0005),
        ("Time (s),y", 0.5),
        ("time_of_day,y", 0.5),
    ],
)
def test_fractions_are_in_the_unit_of_their_header(header, period, tmp_path):
    values = np.random.default_rng(0).normal(size=60)
    rows = "".join(f"{n / 2},{y}\n" for n, y in enumerate(values))
    path = write(tmp_path / "scope.csv", f"{header}\n{rows}")
    found = sar_spark.inspect(path)
    assert found["period"] == pytest.approx(period)
    for named in ({}, {"time": found["time"], "subject": ""}):
        model = as_given.identify(path, modes=1, **named)
        assert model.timing.period == pytest.approx(period)
    assert sar_spark.forecast(model, path, steps=1)["time"].tolist() == [30.0]


def test_each_file_has_its_own_unit_and_a_model_keeps_its_reading(tmp_path):
    values = np.random.default_rng(0).normal(size=80)
    for unit, scale, part in (("ms", 1, range(40)), ("us", 1000, range(40, 80))):
        rows = "".join(f"{n / 2 * scale},{values[n]}\n" for n in part)
        write(tmp_path / f"run_{part.start}.csv", f"Time,y\n({unit}),(V)\n{rows}")
    found = sar_spark.inspect(tmp_path)
    assert (found["subjects"], found["values"], found["gaps"]) == (1, 80, 0)

    first = tmp_path / "run_0.csv"
    plain = write(tmp_path / "plain.txt", first.read_text().replace("(ms),(V)\n", ""))
    model = as_given.identify(plain, modes=1)
    assert model.timing.period == 0.5
    assert len(sar_spark.decode(model, first)) == len(sar_spark.decode(model, plain)) > 30


@pytest.mark.parametrize("first", [45_000, 20_230_315])
@pytest.mark.parametrize(
    ("name", "written"),
    [("time", "{:02}:00".format), ("interval", lambda hour: 100 * hour), ("hour", int)],
)
def test_days_that_are_numbers_are_no_subjects(first, name, written, tmp_path):
    hours = [(day, hour) for day in (0, 1, 4) for hour in range(24)]
    rows = "".join(f"{first + day},{written(hour)},{60 + hour * 7 % 11}\n" for day, hour in hours)
    found = sar_spark.inspect(write(tmp_path / "days.csv", f"date,{name},hr\n{rows}"))
    assert (found["subjects"], found["gaps"]) == (1, 1)
    assert (found["start"], found["end"]) == ("2023-03-15 00:00:00", "2023-03-19 23:00:00")


def test_a_serial_date_goes_with_a_share_of_the_day(tmp_path):
    rows = "".join(f"{45_000 + n // 24},{n % 24 / 24},{n * 7 % 11}\n" for n in range(72))
    model = as_given.identify(write(tmp_path / "days.csv", f"date,time,y\n{rows}"), modes=1)
    assert (model.data.subjects, model.timing.period) == (1, 3600)


@pytest.mark.parametrize("step", [1, 0.1])
def test_elapsed_time_beside_a_serial_date_is_no_share_of_the_day(step, tmp_path):
    rows = "".join(f"45000,{n * step:g},{n * 7 % 11}\n" for n in range(72))
    found = sar_spark.inspect(write(tmp_path / "run.csv", f"date,time,y\n{rows}"))
    assert (found["time"], found["period"]) == (["time"], pytest.approx(step))
