"""A time is an instant and a clock: order goes by the one, and days by the other."""

import json
import shutil

import numpy as np
import pandas as pd
import pytest

import sar_spark
from benchmarks import as_given
from sar_spark.errors import InputError
from sar_spark.io.values.clocks import _second_time
from sar_spark.series.clock import offsets_at, offsets_when
from tests.conftest import ROOT
from tests.helpers import assert_same_model, coefficients, recording
from tests.incremental.nights import Nights

QUICK = {"method": "algebraic"}
BERLIN, YORK = "Europe/Berlin", "America/New_York"
ZONES = [BERLIN, YORK, "UTC", "Asia/Kolkata", "Australia/Lord_Howe", "Pacific/Chatham"]


def rows_from(start, samples, step="30min", subjects=2):
    rows = recording(samples, subjects=subjects)
    instants = pd.date_range(start, periods=samples, freq=step, tz="UTC")
    return rows.assign(time=instants[rows["time"]]).filter(["subject", "time", "y", "u"])


def in_zone(rows, zone):
    return rows.assign(time=[time.isoformat() for time in rows["time"].dt.tz_convert(zone)])


def on_the_clock(rows, zone):
    return rows.assign(time=rows["time"].dt.tz_convert(zone).dt.tz_localize(None))


def saved_anyhow(rows, path, random):
    zone, form = random.choice(ZONES), random.integers(4)
    if form == 0:
        rows.assign(time=rows["time"].dt.tz_convert(zone)).to_parquet(f"{path}.parquet")
    elif form == 1:  # each row under an offset of its own
        times = [time.tz_convert(random.choice(ZONES)).isoformat() for time in rows["time"]]
        rows.assign(time=times).to_json(
            f"{path}.jsonl", orient="records", lines=True, double_precision=15
        )
    else:
        in_zone(rows, zone).to_csv(f"{path}.csv", index=False)


def assert_same_fit(one, other):
    for name in ("windows", "subjects", "gaps", "repeated_hour"):
        assert getattr(one.data, name) == getattr(other.data, name)
    np.testing.assert_allclose(coefficients(one), coefficients(other), atol=1e-7)


@pytest.fixture(scope="module")
def year():
    """Both changes of daylight saving, in each of the zones."""
    rows = rows_from("2024-03-01", 6200, "1h")
    return rows, as_given.identify(on_the_clock(rows, "UTC"), **QUICK)


@pytest.mark.parametrize("seed", range(8))
def test_the_same_instants_give_one_model_under_any_offsets_and_any_split(year, tmp_path, seed):
    (rows, right), random = year, np.random.default_rng(seed)
    cuts = np.sort(random.integers(len(rows), size=5))
    dealt = [random.integers(5, size=len(rows)), np.searchsorted(cuts, np.arange(len(rows)))]
    for number, part in rows.groupby(dealt[seed % 2]):
        saved_anyhow(
            part.sample(frac=1, random_state=seed) if seed % 3 else part,
            tmp_path / f"f{number}",
            random,
        )
    model = as_given.identify(tmp_path, **QUICK)
    assert_same_fit(model, right)
    assert (model.data.gaps, model.data.windows) == (0, 2 * 6199)


@pytest.mark.parametrize("seed", range(4))
def test_and_so_they_do_night_after_night(year, tmp_path, seed):
    (rows, right), random = year, np.random.default_rng(seed)
    changes = pd.to_datetime(["2024-03-31 01:00", "2024-10-27 01:00"], utc=True)
    ends = np.sort([*changes, *random.choice(rows["time"], 3)])
    parts = [part for _, part in rows.groupby(np.searchsorted(ends, rows["time"].to_numpy()))]
    nights = Nights(tmp_path, [])
    for number in random.permutation(len(parts)) if seed % 2 else range(len(parts)):
        saved_anyhow(parts[number], nights.data / f"f{number}", random)
        model = nights.run(output=None)
    assert_same_fit(model, right)
    assert not any(line["rebuilt"] for line in nights.history())


def test_one_persons_files_with_no_subject_are_one_however_they_are_dealt(year, tmp_path):
    rows, random = year[0].query("subject == 0").drop(columns="subject"), np.random.default_rng(0)
    for name, part in rows.groupby(random.choice(["a", "b", "c"], len(rows))):
        saved_anyhow(part, tmp_path / name, random)
    assert_same_fit(as_given.identify(tmp_path, **QUICK), as_given.identify(rows, **QUICK))


@pytest.mark.parametrize("zone", ZONES)
def test_offsets_agree_with_pandas(zone):
    instants = pd.date_range("2024-01-01", periods=175_000, freq="3min", tz="UTC", unit="ns")
    clock = instants.tz_convert(zone).tz_localize(None).asi8
    offset = offsets_at(instants.asi8, zone)
    assert np.array_equal(offset * 1e9, clock - instants.asi8)
    first, second = offsets_when(clock, zone)
    again = _second_time(clock, first != second, np.zeros(len(clock), np.int32))
    assert np.array_equal(np.where(again, second, first), offset)


@pytest.mark.parametrize("order", [1, -1])
def test_a_zone_gives_clock_times_their_instant(year, order):
    rows = on_the_clock(year[0], BERLIN)[::order]
    assert as_given.identify(rows, **QUICK).data.repeated_hour == 2
    assert_same_fit(as_given.identify(rows, zone=BERLIN, **QUICK), year[1])


def test_a_time_that_the_zone_skipped_is_refused(year):
    with pytest.raises(InputError, match=r"2024-03-31 02:00:00.*skipped.*--zone \+01:00"):
        as_given.identify(on_the_clock(year[0], "UTC"), zone=BERLIN, **QUICK)


@pytest.mark.parametrize("where", ["rows", "table"])
def test_each_subject_may_have_a_zone(where):
    rows, zones = (
        rows_from("2024-10-15", 1500),
        pd.DataFrame({"subject": [0, 1], "tz": [BERLIN, YORK]}),
    )
    options = {"cycle": "1d:1", "modes": 1, "where": "time>=06:00"}
    written = pd.concat(in_zone(own, zones["tz"][n]) for n, own in rows.groupby("subject"))
    given = {"data": rows, "join": zones} if where == "table" else {"data": rows.merge(zones)}
    model = as_given.identify(**given, zone="tz", **options)
    assert_same_model(model, as_given.identify(written, **options))
    with pytest.raises(InputError, match="'Mars', which is no time zone"):
        as_given.identify(rows.assign(tz="Mars"), zone="tz")


def test_instants_and_clock_times_are_joined_only_with_a_zone(year):
    rows, right = year
    y, u = rows.drop(columns="u"), on_the_clock(rows.drop(columns="y"), YORK)
    with pytest.raises(InputError, match=r"on a clock.*--zone"):
        as_given.identify(y, join=u, **QUICK)
    assert_same_fit(as_given.identify(y, join=u, zone=YORK, **QUICK), right)
    written = as_given.identify(in_zone(y, YORK), join=u, zone="local", **QUICK)
    assert (written.data.unmatched, written.data.repeated_hour) == (0, 2)


def test_files_with_and_without_offsets_share_their_clock_but_utc_does_not(tmp_path):
    rows = rows_from("2024-06-01", 400)
    early, late = rows[rows["time"] < "2024-06-05"], rows[rows["time"] >= "2024-06-05"]
    in_zone(early, BERLIN).to_csv(tmp_path / "1.csv", index=False)
    on_the_clock(late, BERLIN).to_csv(tmp_path / "2.csv", index=False)
    assert sar_spark.inspect(tmp_path)["gaps"] == 0
    in_zone(early, "UTC").to_csv(tmp_path / "1.csv", index=False)
    with pytest.raises(InputError, match="--zone"):
        as_given.identify(tmp_path)
    assert sar_spark.inspect(tmp_path, zone=BERLIN)["gaps"] == 0


@pytest.mark.parametrize(("zone", "epoch"), [(BERLIN, "1D"), (YORK, "6h"), ("Asia/Kolkata", "1h")])
def test_epochs_start_by_the_clock_and_a_long_day_is_whole(zone, epoch):
    rows = rows_from("2024-03-01", 12_500, subjects=1)
    options = {"epoch": epoch.lower(), "aggregate": "y=sum", "modes": 1}
    model = as_given.identify(rows, zone=zone, **options)
    groups = on_the_clock(rows, zone).groupby(pd.Grouper(key="time", freq=epoch))
    table = groups.agg(y=("y", "sum"), u=("u", "mean"), count=("y", "size"))
    table = table.iloc[int(table["count"].iloc[0] < table["count"].iloc[1]) :]
    table = table.iloc[: len(table) - int(table["count"].iloc[-1] < table["count"].iloc[-2])]
    right = as_given.identify(table.reset_index(), modes=1)
    np.testing.assert_allclose(coefficients(model), coefficients(right), atol=2e-3)
    assert model.data.samples == len(table)


def test_days_of_joined_inputs_need_one_clock():
    rows = rows_from("2024-06-01", 3000)
    y, u = in_zone(rows.drop(columns="u"), BERLIN), in_zone(rows.drop(columns="y"), "UTC")
    with pytest.raises(InputError, match="--zone"):
        as_given.identify(y, join=u, epoch="1d")


@pytest.fixture(scope="module")
def autumn():
    rows = rows_from("2024-10-20", 600, subjects=1)
    return rows, as_given.identify(rows, zone=BERLIN, cycle="1d:1")


@pytest.mark.parametrize("engine", ["local", "spark"])
def test_tables_are_on_the_clock_and_in_the_order_of_the_instants(autumn, engine, spark, tmp_path):
    rows, model = autumn
    sar_spark.decode(model, rows, engine=engine, output=tmp_path / "modes.csv")
    table = pd.read_csv(tmp_path / "modes.csv", parse_dates=["time"])
    assert list(table["time"]) == list(on_the_clock(rows, BERLIN)["time"][1:])
    assert set(table["utc_offset"]) == {3600, 7200}


def test_a_summary_has_the_wearers_days(autumn):
    days = sar_spark.decode(autumn[1], autumn[0], summary="1d").set_index("time")["windows"]
    assert list(days["2024-10-26":"2024-10-28"]) == [48, 50, 48]


def test_a_forecast_follows_the_zone_through_its_change(autumn):
    rows, model = autumn
    table = sar_spark.forecast(model, rows[rows["time"] <= "2024-10-27"], steps=3)
    assert [f"{time:%H:%M}" for time in table["time"]] == ["02:30", "02:00", "02:30"]


def test_bounds_go_by_the_clock_unless_they_have_an_offset(autumn):
    def start(since):
        return sar_spark.inspect(autumn[0], zone=BERLIN, since=since)["start"]

    assert start("2024-10-22T06:00") == start("2024-10-22T04:00Z") == "2024-10-22 06:00:00"


def test_a_cycle_holds_only_on_the_clock_that_it_was_fitted_by(autumn):
    rows = autumn[0]
    with pytest.raises(InputError, match=r"wearer's clock.*--zone"):
        sar_spark.score(as_given.identify(in_zone(rows, BERLIN), cycle="1d:1", modes=1), rows)
    with pytest.raises(InputError, match="--zone UTC"):
        sar_spark.score(as_given.identify(rows, cycle="1d:1", modes=1), in_zone(rows, BERLIN))


def test_a_releases_state_goes_on_by_the_instant_with_its_files_gone(tmp_path):
    stored = shutil.copytree(ROOT / "tests" / "fixtures" / "offsets-2", tmp_path / "stored")
    (data := tmp_path / "data").mkdir()
    options = {"cycle": "1d:1", "modes": 1, "per_subject": True}
    for night in (2, 3):
        shutil.copy(stored / "days" / f"day-{night}.csv", data)
        model = as_given.identify(data, state=stored / "state", **options)
    whole = as_given.identify(stored / "days", **options)
    assert model.data == whole.data and (model.data.gaps, model.data.repeated_hour) == (0, 0)
    np.testing.assert_allclose(coefficients(model), coefficients(whole), atol=2e-3)
    assert list(model.subjects["windows"]) == list(whole.subjects["windows"])
    history = (stored / "state" / "history.jsonl").read_text().splitlines()
    assert not any(json.loads(line)["rebuilt"] for line in history)
