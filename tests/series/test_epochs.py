"""Amounts are summed and spread, and readings fall one to an epoch; each against pandas."""

import numpy as np
import pandas as pd
import pytest

import sar_spark
from benchmarks import as_given
from sar_spark.engine.local import LocalEngine
from sar_spark.errors import InputError
from sar_spark.io.joins.opening import open_input
from sar_spark.options.definition import Options
from sar_spark.pipeline.reading.opening import open_dataset
from sar_spark.pipeline.reading.requests import joins_for, request_for
from tests.conftest import ROOT
from tests.helpers import assert_same_model, coefficients, command
from tests.incremental.nights import Nights
from tests.series.samples import samples_in

START = pd.Timestamp("2024-03-04")
FAULTS = ROOT / "tests" / "fixtures" / "faults"


def grid(data, chunk_rows=2**18, **given):
    """The samples of just these options, with nothing guessed."""
    options = Options.parse(given)
    source = open_input(data, joins_for(options), request_for(options))
    dataset = open_dataset(LocalEngine(), source, options)
    dataset.chunk_rows = chunk_rows
    return samples_in(dataset, options).table


def after(seconds):
    return START + pd.to_timedelta(seconds, "s")


def files_of(rows, folder, random, count=4):
    folder.mkdir()
    for number, part in rows.groupby(np.sort(random.integers(count, size=len(rows)))):
        part.to_csv(folder / f"{number}.csv", index=False)
    return folder


@pytest.mark.parametrize("seed", range(6))
def test_intervals_are_spread_as_second_by_second(tmp_path, seed):
    random = np.random.default_rng(seed)
    start, length = np.sort(random.integers(0, 40_000, 60)), random.choice([0, 7, 300, 2500], 60)
    rows = pd.DataFrame({"time": after(start), "until": after(start + length)})
    rows["y"], seconds = random.integers(1, 99, 60), np.zeros(43_000)
    for first, count, amount in zip(start, length.clip(min=1), rows["y"], strict=True):
        seconds[first : first + count] += amount / count
    right = pd.Series(seconds, after(np.arange(43_000))).resample("5min").sum()
    right = right[right.ne(0).idxmax() : right[::-1].ne(0).idxmax()]
    folder = files_of(rows, tmp_path / "events", random)
    found = grid(folder, [8, 2**18][seed % 2], events="y", end="until", epoch="5min").loc[""]
    assert list(found.index) == list(right.index)
    np.testing.assert_allclose(found[0], right, atol=1e-9)


def test_a_silence_of_months_is_a_gap_and_no_run_of_zeros():
    rows = pd.DataFrame({"time": after([0, 7200, 10**7, 10**7 + 3600]), "y": 1.0})
    found = sar_spark.inspect(rows, events="y", epoch="1h")
    assert (found["values"], found["gaps"]) == (5, 1)


@pytest.fixture(scope="module")
def diary():
    """Glucose that follows meals, of which some come twice in a minute."""
    random = np.random.default_rng(0)
    minutes = np.sort(np.repeat(random.integers(0, 15_000, 90), random.choice([1, 1, 2], 90)))
    meals = pd.DataFrame(
        {"time": after(60 * minutes), "carbs": random.choice([20, 50], len(minutes))}
    )
    times = after(300 * np.arange(3000))
    carbs, y = meals.resample("5min", on="time").sum()["carbs"].reindex(times, fill_value=0), [0.0]
    for amount in carbs[:-1]:
        y.append(0.9 * y[-1] + 0.05 * amount + random.normal(0, 0.2))
    return pd.DataFrame({"time": times, "y": y, "carbs": carbs.to_numpy()}), meals


@pytest.mark.parametrize("form", ["joined", "stacked", "blank"])
def test_events_are_the_input_that_pandas_makes_of_them(diary, form):
    table, meals = diary
    given = {
        "joined": {"data": table[["time", "y"]], "join": meals},
        "stacked": {"data": pd.concat([table[["time", "y"]], meals])},
        "blank": {"data": table.assign(carbs=table["carbs"].replace(0, np.nan))},
    }[form]
    with pytest.raises(InputError, match="--events carbs"):
        as_given.identify(**given, u="carbs", epoch="5min")
    model = as_given.identify(**given, events="carbs", modes=1)
    right = as_given.identify(table, u="carbs", modes=1)
    assert (model.data.windows, model.data.missing, model.data.unmatched) == (2999, 0, 0)
    assert model.modes[0].c["carbs"] == pytest.approx(right.modes[0].c["carbs"], rel=1e-6)
    data = given.pop("data")
    assert sar_spark.score(model, data, **given) == pytest.approx(sar_spark.score(right, table))
    ahead = sar_spark.forecast(model, data, steps=60, **given)
    assert abs(ahead["mean"].iloc[-1]) < 0.05  # no more meals


@pytest.mark.parametrize("options", [{"method": "algebraic"}, {"method": "likelihood"}])
def test_events_go_on_night_after_night(diary, tmp_path, options):
    rows = pd.concat([diary[0][["time", "y"]], diary[1]]).sort_values("time").assign(subject="a")
    nights = Nights(tmp_path, [day for _, day in rows.groupby(rows["time"].dt.day // 3)], "csv")
    options |= {"events": "carbs", "modes": 1, "per_subject": True}
    for day in range(len(nights.days)):
        model = nights.add(day).run(**options, output=None)
    assert_same_model(model, nights.full(**options), 1e-3)
    assert model.settings["epoch"] == "5min"
    assert not any(line["rebuilt"] for line in nights.history())
    assert not nights.run(**options, epoch="5min").data.gaps and len(nights.history()) == day + 1


@pytest.mark.parametrize("phase", [0, 2, 150, 298])
def test_jittered_readings_fall_one_to_an_epoch(tmp_path, phase):
    random = np.random.default_rng(phase)
    seconds = 300 * np.arange(1, 2001) + phase + random.integers(-9, 10, 2000)
    rows = pd.DataFrame({"time": after(seconds), "y": random.normal(size=2000)})
    found = grid(files_of(rows, tmp_path / "days", random), 256, epoch="5min")[0].dropna()
    np.testing.assert_allclose(found, rows["y"])
    assert set(np.diff(found.index.get_level_values("time"))) == {np.timedelta64(5, "m")}


def test_a_devices_counts_are_summed_unless_their_mean_is_asked_for():
    file = FAULTS / "reading" / "actigraph_cycle_period.csv"
    assert sar_spark.inspect(file, epoch="5min")["sum"] == 21_321
    assert sar_spark.inspect(file, epoch="5min", aggregate="axis1=mean")["sum"] == pytest.approx(
        21_321 / 5
    )


def test_an_epoch_averages_stray_readings_but_not_a_second_series(diary):
    table = diary[0][["time", "y"]]
    strays = pd.concat([table, table[::500].assign(y=9.0)])
    assert as_given.identify(strays, epoch="10min", modes=1).data.combined == 6
    for second in (table[::20], table[:40]):
        with pytest.raises(InputError, match="--repeats"):
            as_given.identify(pd.concat([table, second.assign(y=9.0)]), epoch="10min")


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"end": "time"}, "needs --events"),
        ({"events": "carbs", "u": []}, "no column of the model"),
        ({"events": "carbs", "end": "stop"}, "no column 'stop'"),
        ({"events": "carbs", "end": "before"}, "ends before it starts"),
        ({"events": "carbs", "epoch": "1h", "aggregate": "carbs=mean"}, "always summed"),
        ({"numeric": "dose"}, "no column of the input"),
        ({"zone": "Berlin"}, "is no time zone"),
    ],
)
def test_an_option_that_cannot_be_met_says_why(diary, options, cause):
    with pytest.raises(InputError, match=cause):
        as_given.identify(diary[0].assign(before=START), **options)


@pytest.mark.slow
def test_real_meals_are_all_on_the_grid(real_data, tmp_path):
    glucose, meals, bolus = (
        real_data / "t1d" / f"{n}.csv.gz" for n in ("glucose", "meals", "bolus")
    )
    words = (
        "identify",
        glucose,
        "--join",
        meals,
        "--join",
        bolus,
        "--y",
        "glucose",
        "--epoch",
        "15min",
    )
    refused = command(*words, "--output", tmp_path)
    assert refused.code == 2 and "--events" in refused.err
    refused = command(*words, "--u", "carbs_g", "--u", "bolus_dose", "--output", tmp_path)
    assert refused.code == 2 and "--events carbs_g --events bolus_dose" in refused.err
    events = "--events", "carbs_g", "--events", "bolus_dose"
    assert command(*words, *events, "--modes", 1, "--per-subject", "--output", tmp_path).code == 0
    people = sar_spark.load(tmp_path).subjects
    assert len(people) == 17 and people["windows"].min() > 2000

    names = ["carbs_g", "bolus_dose"]
    found = grid(glucose, y="glucose", u=names, events=names, join=[meals, bolus], epoch="15min")
    eaten = pd.read_csv(meals, parse_dates=["time"], dtype={"subject": str})
    recorded = pd.read_csv(glucose, parse_dates=["time"], dtype={"subject": str})
    for subject, time in recorded.groupby("subject")["time"]:
        own, first, last = eaten[eaten["subject"] == subject], time.min(), time.max()
        right = own.groupby(own["time"].dt.floor("15min"))["carbs_g"].sum()
        within = slice(first.floor("15min"), last.floor("15min"))
        carbs = found.loc[subject][1][within]
        np.testing.assert_allclose(carbs, right[within].reindex(carbs.index, fill_value=0))
        assert carbs.sum() == pytest.approx(right[within].sum())


def test_any_table_of_steps_over_intervals_is_summed_from_one_source(tmp_path):
    start = after(np.cumsum(np.random.default_rng(0).integers(200, 3000, 300)))
    phone = pd.DataFrame(
        {"start_time": start, "steps": 100 + np.arange(300) ** 2 % 7, "source": "phone"}
    )
    watch = phone.assign(start_time=start + pd.Timedelta("6s"), steps=200, source="watch")[:200]
    rows = pd.concat([phone, watch])
    rows["end_time"] = rows["start_time"] + pd.Timedelta("2min")
    rows.to_csv(tmp_path / "a.csv", index=False)
    found = sar_spark.inspect(tmp_path, epoch="1h")
    assert found["sum"] == pytest.approx(watch["steps"].sum() + phone["steps"][200:].sum())


def test_fitbits_steps_are_all_summed_though_it_leaves_minutes_out(tmp_path):
    minutes = np.flatnonzero(np.random.default_rng(0).random(600) < 0.7)
    records = {"dateTime": after(60 * minutes).strftime("%m/%d/%y %H:%M:%S"), "value": minutes % 11}
    pd.DataFrame(records).to_json(file := tmp_path / "steps-2024-03-04.json", orient="records")
    found = sar_spark.inspect(file, y="steps", epoch="15min")
    assert (found["values"], found["sum"]) == (40, (minutes % 11).sum())


@pytest.mark.parametrize(
    "reader", ["auto", *(pytest.param(name, marks=pytest.mark.slow) for name in ("spark", "frame"))]
)
def test_spark_reads_events_and_zones_as_the_local_engine_does(diary, tmp_path, spark, reader):
    rows = pd.concat([diary[0][["time", "y"]], diary[1]]).assign(tz="America/New_York")
    rows["time"] = rows["time"].dt.tz_localize("UTC").dt.as_unit("us")
    for name in ("a", "a (1)"):
        rows.to_parquet(tmp_path / f"{name}.parquet", index=False)
    options = {"events": "carbs", "zone": "tz", "cycle": "1d:1", "modes": 1}
    right = as_given.identify(rows, **options)
    data = spark.read.parquet(str(tmp_path)) if reader == "frame" else tmp_path
    how = {"engine": "spark", "reader": reader.replace("frame", "auto")}
    model = as_given.identify(data, **options, **how)
    np.testing.assert_allclose(coefficients(model), coefficients(right), atol=1e-6)
    assert (model.data.duplicates, model.data.start) == (len(rows), "2024-03-03 19:00:00")
