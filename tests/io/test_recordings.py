"""Real exports. The figures were counted outside this package."""

import subprocess
import sys

import numpy as np
import pandas as pd
import pytest

from benchmarks import as_given
from sar_spark.io.opening import open_source
from sar_spark.io.previews import preview
from sar_spark.io.request import Request
from tests.io.reading import batches_of, read, ticks, write

ACTILIFE, STAMPED = "devices/ActiGraph13.csv", "devices/ActiGraph13_timestamps_headers.csv"
ACTIWARE, FITBIT = "devices/Actiwatch.csv", "devices/steps-1995-06-23_Fitbit.json"
HOURLY, WIDE = "fitabase/hourlySteps_merged.csv", "fitabase/minuteStepsWide_merged.csv"
HEART = "fitabase/steps_hr_minute.csv.gz"


@pytest.mark.parametrize(
    ("file", "y", "subjects", "rows", "present", "total", "start", "seconds"),
    [
        (WIDE, "Steps", 33, 1_298_700, 1_298_700, 6_938_153, "2016-04-13", 60),
        (HOURLY, "StepTotal", 33, 22_099, 22_099, 7_075_356, "2016-04-12", 3600),
        (ACTILIFE, "axis1", 1, 990, 990, 50_980, "2013-08-26T09:00", 15),
        (ACTILIFE, "steps", 1, 990, 990, 1_118, "2013-08-26T09:00", 15),
        (STAMPED, "axis1", 1, 1000, 1000, 54_340, "2017-09-12T15:00", 1),
        (ACTIWARE, "Activiteit", 1, 860, 63, 4_589, "2019-11-23T06:00", 15),
        (FITBIT, "value", 1, 34, 34, 607, "1995-06-24T16:00", 60),
    ],
)
def test_an_export_needs_only_its_output_named(
    real_data, file, y, subjects, rows, present, total, start, seconds
):
    batches = batches_of(open_source(real_data / file, Request(y=y)))
    values = np.concatenate([batch.values[0] for batch in batches])
    assert len({name for batch in batches for name in batch.subjects.to_pylist()}) == subjects
    assert (len(values), np.isfinite(values).sum(), np.nansum(values)) == (rows, present, total)
    assert batches[0].time[0] == ticks(start)
    assert np.median(np.diff(batches[0].time)) == seconds * 10**9


@pytest.mark.parametrize(
    ("file", "options", "windows"),
    [
        pytest.param(WIDE, {"y": "Steps"}, 1_298_667, marks=pytest.mark.slow),
        (HOURLY, {"y": "StepTotal"}, 22_066),
        (HOURLY, {"y": "StepTotal", "time": "ActivityHour", "subject": "Id", "na": 2}, 22_033),
        (HEART, {"y": "hr", "u": "steps", "subject": "id", "na": 2, "nc": 2}, 110_366),
        ("fedfunds.csv", {"y": "fedfunds"}, 225),
        ("fedfunds.csv", {"y": "fedfunds", "time": "quarter"}, 225),
        ("fedfunds.csv", {"y": "fedfunds", "time": "quarter", "since": "2001-01-01"}, 39),
    ],
)
def test_the_windows_of_a_recording(real_data, file, options, windows):
    run = {"method": "algebraic", "engine": "local", "intercept": True, "modes": 1}
    assert as_given.identify(real_data / file, **run, **options).data.windows == windows


def test_us_dates_agree_with_pandas(real_data):
    frame = pd.read_csv(real_data / HOURLY, dtype={"Id": str})
    time = pd.to_datetime(frame.ActivityHour, format="%m/%d/%Y %I:%M:%S %p")
    time = time.dt.as_unit("ns").astype("int64")
    expected = sorted(zip(frame.Id, time, frame.StepTotal, strict=True))
    assert read(real_data / HOURLY, y="StepTotal") == expected


@pytest.mark.parametrize(
    ("file", "y", "time", "subject"),
    [
        (WIDE, "Steps", ("ActivityHour",), ("Id",)),
        (HOURLY, "StepTotal", ("ActivityHour",), ("Id",)),
        (HEART, "hr", ("time",), ("id",)),
        (ACTILIFE, "axis1", ("time",), ("subject",)),
        (STAMPED, "axis1", ("TimeStamp",), ("subject",)),
        (ACTIWARE, "Activiteit", ("Datum", "Tijd"), ("subject",)),
        (FITBIT, "value", ("dateTime",), ()),
        ("fedfunds.csv", "fedfunds", ("quarter",), ()),
        ("nhanes_218_long.csv.gz", "counts", ("minute",), ("seqn", "day")),
    ],
)
def test_the_preview_guesses_the_columns(real_data, file, y, time, subject):
    guess = preview(real_data / file, Request()).request
    assert (guess.y, guess.time, guess.subject) == (y, time, subject)


@pytest.mark.parametrize(
    ("file", "y"), [(ACTILIFE, "axis1"), (STAMPED, "axis1"), (ACTIWARE, "Activiteit")]
)
def test_an_export_survives_a_spreadsheet(real_data, tmp_path, file, y):
    text = (real_data / file).read_text("utf-8-sig").rstrip("\n").replace(",", ";")
    saved = write(tmp_path / "saved.csv", f"sep=;\n{text}\n;;;\n;;;\n", "utf-16")
    assert read(saved, y=y) == read(real_data / file, y=y)


def test_a_plain_read_loads_no_heavy_library(real_data):
    code = (
        "import sys; from sar_spark.io.opening import open_source;"
        "from sar_spark.io.request import Request;"
        "source = open_source(sys.argv[1], Request(y='StepTotal'));"
        "[rows for task in source.tasks(1) for rows in task()]; print(*sys.modules)"
    )
    loaded = subprocess.check_output([sys.executable, "-c", code, real_data / HOURLY], text=True)
    heavy = {"charset_normalizer", "openpyxl", "scipy", "pandas", "pyspark", "numba"}
    assert not heavy & set(loaded.split())
