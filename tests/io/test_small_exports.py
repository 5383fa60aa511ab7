"""Small files in the shape of real exports, each with its right values, on both engines."""

import shlex

import pytest

import sar_spark
from benchmarks import as_given
from sar_spark.errors import InputError
from tests.conftest import ROOT
from tests.helpers import command

FAULTS = ROOT / "tests" / "fixtures" / "faults" / "reading"
FOUND = {
    "empatica_HR.csv": {"sum": 8967, "period": 1},
    "apple_heart_rate.csv": {"sum": 8967, "subjects": 1, "time": ["startDate"]},
    "long_table.csv": {"sum": 8967, "excluded": 120},
    "dexcom.csv": {"sum": 12567, "other_records": 3},
    "libre.csv": {"sum": 12567, "period": 900, "missing": 0},
    "fitbit_folder": {"sum": 2369, "subjects": 1, "y": "steps"},
    "sas_zeros.csv": {"zero_share": 0.67, "values": 200},
    "overnight.csv": {"gaps": 0, "start": "79200", "end": "93480"},
    "clock_wraps.csv": {"sum": 2369, "period": 1800, "gaps": 0},
    "hhmm.csv": {"sum": 2369, "gaps": 0, "end": "2023-03-14 09:55:00"},
    "biobank.csv": {"sum": 2369, "period": 30},
    "date_serial.csv": {"period": 1800, "start": "2024-03-12 20:00:00", "values": 300},
    "business_days.csv": {"gaps": 0, "end": "2023-06-16 00:00:00"},
    "same_minute_twice.csv": {"sum": 2404, "combined": 1},
    "long_preamble.csv": {"sum": pytest.approx(23.69), "period": 60},
    "daqtometer.csv": {"sum": 2369},
    "actiwatch.AWD": {"sum": 2369, "period": 60},
    "actiware_german.csv": {"sum": 2326, "values": 117},
    "actical.csv": {"sum": 21321},
    "actigraph_cycle_period.csv": {"sum": 21321, "y": "axis1"},
    "one_table.zip": {"sum": 8967},
    "table.feather": {"sum": 8967},
    "table.dta": {"sum": 8967, "period": 60},
    "constant_first.csv": {"y": "PIM"},
    "input_first.csv": {"y": "yEst", "u": ["uEst"]},
    "fitbit_heart_rate.json": {"sum": 8967},
    "heart_rate_seconds.csv": {"values": 1863},
    "subject_case.csv": {"subjects": 4, "values": 300},
}
NAMED = {
    "long_table.csv": "--where type=HeartRate",
    "sas_zeros.csv": "--family hurdle --non-wear 90",
    "same_minute_twice.csv": "--repeats sum",
    "fitbit_heart_rate.json": "--epoch 15s",
    "heart_rate_seconds.csv": "--epoch 15s",
    "subject_case.csv": "subject 'ANNA' and the subject 'anna'",
    "date_serial.csv": "--time-unit excel",
}
QUICK = {"modes": 1, "method": "algebraic"}


def fitted(file, engine, **options):
    return as_given.identify(FAULTS / file, engine=engine, **QUICK | options)


def first_forecast(model, file, engine):
    table = sar_spark.forecast(model, FAULTS / file, steps=1, engine=engine)
    return table.first()["time"] if engine == "spark" else table["time"][0]


@pytest.mark.parametrize("file", FOUND)
def test_inspect_alone_gets_it_right(file, engine):
    found, right = sar_spark.inspect(FAULTS / file, engine=engine), {"values": 120} | FOUND[file]
    assert {key: found[key] for key in right} == right
    assert NAMED.get(file, "") in " ".join([found["command"], *found["notes"]])


@pytest.mark.parametrize("file", [*FOUND, "stacked.csv"])
def test_the_command_that_inspect_prints_runs(file, tmp_path):
    words = shlex.split(sar_spark.inspect(FAULTS / file)["command"])
    result = command(*words[1:-1], tmp_path, "--modes", 1)
    assert result.code == 0, result.err


@pytest.mark.parametrize(
    ("file", "options", "named"),
    [
        ("long_table.csv", {"y": "value"}, "--where type=HeartRate"),
        ("fitbit_folder", {"y": "value", "subject_from_filename": True}, "calories, steps.*--y"),
        ("same_minute_twice.csv", {"y": "step", "time": "date"}, "--repeats"),
        ("year_9999.csv", {}, "'9999-12-31 00:00:00'"),
        ("heart_rate_seconds.csv", {"y": "Value", "u": "Steps"}, "--join"),
        (
            "heart_rate_seconds.csv",
            {"y": "Value", "u": "Steps", "join": FAULTS / "steps_minutes.csv"},
            "--epoch 1min",
        ),
    ],
)
def test_a_run_without_the_option_stops_and_names_it(file, options, named, engine):
    with pytest.raises(InputError, match=named):
        fitted(file, engine, **options)


@pytest.mark.parametrize(
    ("file", "options", "right"),
    [
        ("long_table.csv", {"y": "value", "where": "type=HeartRate"}, {"samples": 120}),
        ("fitbit_folder", {"y": "steps", "u": "calories"}, {"subjects": 1, "windows": 119}),
        ("sas_zeros.csv", {"non_wear": 90}, {"non_wear": 100, "sas_zeros": 134}),
        ("long_preamble.csv", {"y": "column2"}, {"samples": 120}),
        ("year_9999.csv", {"missing": "9999-12-31 00:00:00"}, {"unplaced": 1}),
        ("stacked.csv", {"y": "Value", "u": "Steps"}, {"subjects": 2, "windows": 298}),
        (
            "heart_rate_seconds.csv",
            {"y": "Value", "u": "Steps", "join": FAULTS / "steps_minutes.csv"},
            {"subjects": 2, "windows": 298, "unmatched": 0},
        ),
    ],
)
def test_the_option_settles_it(file, options, right, engine):
    grid = {"subject": "Id", "epoch": "1min"} if "Value" in options.values() else {}
    data = fitted(file, engine, **options, **grid).data
    assert {key: getattr(data, key) for key in right} == right


def test_two_rows_in_one_minute_add_up(engine):
    options = {"repeats": "sum", "epoch": "5min", "aggregate": "step=sum"}
    found = sar_spark.inspect(FAULTS / "same_minute_twice.csv", engine=engine, **options)
    assert (found["values"], found["sum"]) == (24, 2404)


def test_a_forecast_goes_on_from_the_last_row_of_the_night(engine):
    model = fitted("overnight.csv", engine, y="hr")
    assert first_forecast(model, "overnight.csv", engine) == 26 * 3600


def test_a_forecast_after_a_friday_is_for_the_monday(engine):
    model = fitted("business_days.csv", engine, time="date", na=5)
    assert (model.data.windows, model.data.gaps) == (115, 0)
    assert str(first_forecast(model, "business_days.csv", engine)) == "2023-06-19 00:00:00"
