"""Made-up exports whose clocks, people, amounts, tables or codes were misread, on both engines."""

import shlex

import pytest
from pytest import approx

import sar_spark
from benchmarks import as_given
from sar_spark.errors import InputError
from tests.conftest import ROOT
from tests.helpers import command

FAULTS = ROOT / "tests" / "fixtures" / "faults"
LEVEL = {"modes": 1, "na": 0, "intercept": True}
# The options, and what `inspect` must find with them.
FOUND = {
    "clocks/autumn.csv": ({}, {"values": 16, "gaps": 0, "end": "2024-10-27 03:45:00"}),
    "clocks/flight.csv": ({}, {"values": 12, "gaps": 0, "clock": "local"}),
    "clocks/stata_format.dta": ({}, {"start": "2024-03-01 00:00:00"}),
    "clocks/activpal_events.csv": ({}, {"start": "2024-03-04 09:36:02.300000"}),
    "clocks/scada_space_dates.csv": ({}, {"sum": approx(664.37), "period": 600, "gaps": 1}),
    "people/dexcom_two": ({"epoch": "5min"}, {"subjects": 2, "values": 1200}),
    "people/fitbit_two": ({}, {"subjects": 2, "clock": "utc"}),
    "people/fitbit_nested": ({}, {"subjects": 2, "y": "heart_rate", "u": ["steps"]}),
    "people/actilife_reused": ({}, {"subjects": 2}),
    "people/one_zipped": ({}, {"subjects": 3}),
    "amounts/apple_steps.csv": ({"epoch": "1h"}, {"sum": approx(136_109), "values": 200}),
    "amounts/apple_two_sources.csv": ({}, {"sum": 136_125, "other_sources": 684}),
    "amounts/doses.csv": ({"repeats": "sum"}, {"sum": 18, "duplicates": 0}),
    "amounts/tidepool_mixed.csv": ({}, {"values": 400, "sum": approx(3058.06)}),
    "amounts/polar_logger_HR.txt": ({}, {"values": 355, "sum": 27_491}),
    "amounts/libre_limit.csv": ({}, {"out_of_range": 3}),
    "amounts/watch_hr_workouts.csv": ({}, {"values": 3619}),
    "tables/carelink.csv": ({"y": "Sensor Glucose"}, {"values": 400, "sum": 56_312}),
    "tables/tek_scope.csv": ({}, {"values": 400, "sum": approx(804.8), "period": 0.004}),
    "tables/keysight_scope.csv": ({}, {"values": 400, "sum": approx(664.37), "period": 1e-6}),
    "tables/labview.lvm": ({}, {"values": 400, "sum": approx(664.37), "period": 0.001}),
    "tables/geneactiv_nul.csv": ({"y": "acc_x"}, {"values": 300, "sum": approx(55.09, abs=0.005)}),
    "tables/withings_raw_hr.csv": ({"y": "value"}, {"values": 408, "sum": 31_573}),
    "tables/comma.AWD": ({}, {"values": 40}),
    "tables/biobank_blank_flag.csv": ({}, {"values": 6, "sum": approx(79.7)}),
    "tables/embraceplus": ({"y": "pulse_rate_bpm"}, {"values": 400, "sum": 30_191}),
    "tables/nightscout_entries.csv": ({}, {"values": 400, "sum": 43_087}),
    "tables/nightscout_entries.json": ({}, {"values": 400, "sum": 56_312, "period": 300}),
    "tables/samsung_minutes.csv": ({}, {"sum": 23_959}),
}
TOO_SHORT = "autumn", "flight", "doses", "libre_limit", "biobank"


def fitted(file, engine, **options):
    return as_given.identify(FAULTS / file, engine=engine, **options)


def levels(model):
    return dict(zip(model.subjects["subject"], model.subjects["intercept"], strict=True))


@pytest.mark.parametrize("file", FOUND)
def test_inspect_gets_it_right(file, engine):
    options, right = FOUND[file]
    found = sar_spark.inspect(FAULTS / file, engine=engine, **options)
    assert {key: found[key] for key in right} == right


@pytest.mark.parametrize("file", [f for f in FOUND if not any(short in f for short in TOO_SHORT)])
def test_identify_reads_it_as_the_command_of_inspect_does(file, tmp_path):
    options = FOUND[file][0]
    found = sar_spark.inspect(FAULTS / file, **options)
    words = shlex.split(found["command"])[1:-1]
    result = command(*words, tmp_path, "--modes", 1)
    assert result.code == 0, result.err
    advised = sar_spark.load(tmp_path)
    kept = {name: advised.settings.get(name) for name in ("where", "family", "non_wear")}
    named = options | kept | {"y": found["y"], "u": found["u"] or None}
    assert fitted(file, "local", **named, modes=1, intercept=True).data == advised.data


def test_a_join_goes_by_the_instant(engine):
    join = {"y": "hr", "u": "steps", "join": FAULTS / "clocks/steps_berlin.csv"}
    model = fitted("clocks/hr_utc.csv", engine, **join, modes=1, intercept=True)
    assert model.modes[0].c["steps"][0] == approx(0.098, abs=0.002)
    assert (model.data.unmatched, model.data.unmatched_joined) == (0, 0)


def test_weekends_go_by_the_zone_and_ask_for_it(engine):
    options = {"mode_by": "weekend", "na": 0, "intercept": True}
    with pytest.raises(InputError, match=r"in UTC.*--zone"):
        fitted("clocks/unix.csv", engine, **options)
    model = fitted("clocks/unix.csv", engine, **options, zone="Etc/GMT+8")
    assert [mode.intercept for mode in model.modes] == approx([0.04, 10.02], abs=0.01)


@pytest.mark.parametrize(
    ("zone", "hours"), [("Etc/GMT+8", "23:00 to 07:00,"), (None, "07:00 to 15:00 UTC,")]
)
def test_hours_go_by_the_zone_or_say_utc(zone, hours, engine):
    model = fitted("clocks/fitbit", engine, y="heart_rate", na=0, intercept=True, zone=zone)
    assert f"commonest from {hours}" in " ".join(model.summary(verbose=True).split())


@pytest.mark.parametrize(
    ("folder", "options", "right"),
    [
        ("dexcom_two", {"y": "glucose", "epoch": "5min"}, (100, 220)),
        ("fitbit_two", {"y": "heart_rate"}, (60, 100)),
        ("fitbit_two", {"y": "heart_rate", "subject_from_filename": True}, (60, 100)),
        ("fitbit_nested", {"y": "heart_rate"}, (60, 100)),
        ("fitbit_nested", {"y": "heart_rate", "subject_from_filename": True}, (60, 100)),
    ],
)
def test_two_people_stay_two(folder, options, right, engine):
    model = fitted(f"people/{folder}", engine, **options, **LEVEL, per_subject=True)
    assert levels(model) == approx(dict(zip(("p1", "p2"), right, strict=True)), rel=0.05)


@pytest.mark.parametrize(
    ("folder", "y", "count"), [("actilife_reused", "axis1", 2), ("one_zipped", "y", 3)]
)
def test_nobody_is_merged_or_lost(folder, y, count, engine):
    assert fitted(f"people/{folder}", engine, y=y, **LEVEL).data.subjects == count


def test_a_table_of_subjects_may_be_all_text(engine):
    rows = sar_spark.simulate(samples=200, subjects=4)
    rows["id"] = [f"P{number:03}" for number in rows.pop("subject")]
    options = {"join": FAULTS / "people/arms.csv", "covariate": "arm", "modes": 1}
    model = as_given.identify(rows, subject="id", engine=engine, **options)
    assert (model.levels, model.data.unmatched) == ({"arm": ["control", "treated"]}, 0)


def test_a_file_that_is_there_twice_counts_once(tmp_path, engine):
    for name in ("doses.csv", "doses (1).csv"):
        (tmp_path / name).write_bytes((FAULTS / "amounts/doses.csv").read_bytes())
    found = sar_spark.inspect(tmp_path, repeats="sum", engine=engine)
    assert (found["sum"], found["duplicates"]) == (18, 9)


def test_a_finer_input_is_put_on_the_grid(engine):
    join = {"y": "hr", "u": "steps", "join": FAULTS / "amounts/finer/steps.csv"}
    model = fitted("amounts/finer/hr.csv", engine, **join, modes=1, intercept=True)
    assert model.modes[0].c["steps"][0] == approx(0.099, abs=0.002)
    assert model.settings["epoch"] == "1min"


def test_missing_values_on_both_sides_are_no_copies():
    model = fitted("tables/embraceplus", "local", y="pulse_rate_bpm", u="step_counts", modes=1)
    assert (model.data.missing, model.data.duplicates) == (200, 0)


def test_fingersticks_among_the_sensors_rows_stop_the_run(engine):
    with pytest.raises(InputError, match="--where type=cbg"):
        fitted("amounts/tidepool_mixed.csv", engine, y="value")


def test_the_epoch_suits_the_sparse_hours_too(engine):
    model = fitted("amounts/watch_hr_workouts.csv", engine, y="value", **LEVEL)
    assert 300 <= model.timing.period <= 900


@pytest.mark.parametrize(("file", "name"), [("site.csv", "site=2"), ("site.dta", "site=B")])
def test_sites_are_codes(file, name, engine):
    model = fitted(f"codes/{file}", engine, covariate="site", modes=1, intercept=True)
    assert model.modes[0].covariates[name] == approx(5.1, abs=0.1)
    amounts = fitted(f"codes/{file}", engine, covariate="site", numeric="site", modes=1)
    assert list(amounts.modes[0].covariates) == ["site"]


def test_arms_are_codes(engine):
    rows = fitted("codes/arms.csv", engine, modes=1, compare="arm").comparison
    (second,) = (row for row in rows if (row["parameter"], row["term"]) == ("c_u_1", "2"))
    assert second["estimate"] == approx(0.61, abs=0.01)
    assert second["p_adjusted"] < 1e-6
    slopes = fitted("codes/arms.csv", engine, modes=1, compare="arm", numeric="arm").comparison
    assert 2 * len(slopes) == len(rows)
