"""`decode --summary` and `subjects.csv`."""

from itertools import groupby

import pandas as pd
import pytest

import sar_spark
from benchmarks import as_given
from sar_spark import InputError
from tests.helpers import command, recording


@pytest.fixture(scope="module")
def days():
    rows = recording(5000, subjects=2, step="60s", stay=0.995, gaps=0.002, missing=0.002)
    return rows, as_given.identify(rows, per_subject=True)


def by_hand(decoded, period, step):
    table = []
    for (subject, start), day in decoded.groupby(["subject", decoded["time"].dt.floor(period)]):
        stretch = (day["time"].diff() != pd.Timedelta(seconds=step)).cumsum()
        runs = [
            (mode, len(list(run)))
            for (_, mode), run in groupby(zip(stretch, day["mode"], strict=True))
        ]
        lengths = [[length for own, length in runs if own == mode] for mode in range(2)]
        row = {"subject": subject, "time": start, "windows": len(day)}
        row["switches"] = len(runs) - stretch.max()
        row |= {f"share{m}": sum(own) / len(day) for m, own in enumerate(lengths)}
        row |= {f"bouts{m}": len(own) for m, own in enumerate(lengths)}
        table.append(
            row | {f"longest{m}": step * max(own, default=0) for m, own in enumerate(lengths)}
        )
    return pd.DataFrame(table)


@pytest.mark.parametrize(("period", "own"), [("1d", False), ("7min", True), ("60s", False)])
def test_the_summary_counts_the_decoded_modes(days, period, own):
    rows, model = days[0][:3000] if period == "60s" else days[0], days[1]
    expected = by_hand(sar_spark.decode(model, rows, per_subject=own), period.replace("d", "D"), 60)
    found = sar_spark.decode(model, rows, summary=period, per_subject=own)
    expected = expected.assign(own_model=True) if own else expected
    pd.testing.assert_frame_equal(found, expected, check_dtype=False)


@pytest.mark.spark_short
@pytest.mark.slow
def test_bouts_are_whole_across_partitions(days, spark):
    rows, model = days
    frame = spark.createDataFrame(rows).repartitionByRange(5, "time")
    found = sar_spark.decode(model, frame, summary="2d", partitions=3).orderBy("subject", "time")
    expected = sar_spark.decode(model, rows, summary="2d")
    pd.testing.assert_frame_equal(found.toPandas(), expected, check_dtype=False)


def test_a_summary_replaces_an_earlier_one_and_refuses_a_wrong_period(days, tmp_path):
    rows, model = days
    rows.to_parquet(tmp_path / "rows.parquet")
    model.save(tmp_path / "model")
    words = "decode", tmp_path / "model", tmp_path / "rows.parquet", "--output", tmp_path / "d.csv"
    assert [command(*words, "--summary", period).code for period in ("1h", "1d")] == [0, 0]
    assert len(pd.read_csv(tmp_path / "d.csv")) == 8 and not list(tmp_path.glob("*.bak"))
    for period, cause in ("1", "shorter than a sample"), ("daily", "--summary cannot be"):
        with pytest.raises(InputError, match=cause):
            sar_spark.decode(model, rows, summary=period)


def test_the_spreadsheet_is_the_table_and_its_text_stays_text(tmp_path):
    names = ["=1+1", "007", '-a,"b"\nc', "@é"]
    rows = recording(300, subjects=4)
    rows["subject"] = [names[int(subject)] for subject in rows["subject"]]
    model = as_given.identify(rows, per_subject=True, output=tmp_path)
    sheet = pd.read_csv(tmp_path / "subjects.csv", dtype={"subject": str})
    assert list(sheet["subject"][::2]) == ['\'-a,"b"\nc', "007", "'=1+1", "'@é"]
    lists = ["impulse_u", "cumulative_u", "regressor_mean", "regressor_covariance", "covariance"]
    assert list(sheet) == list(model.subjects.drop(columns=lists))
    numbers = model.subjects.select_dtypes("number")
    pd.testing.assert_frame_equal(sheet[list(numbers)], numbers, check_dtype=False)


@pytest.mark.parametrize("again", [True, False])
def test_a_spreadsheet_that_was_worked_on_is_kept(days, tmp_path, again):
    rows, model = days
    for _ in range(2):
        model.save(tmp_path)
    assert not list(tmp_path.glob("*.bak"))
    edited = (tmp_path / "subjects.csv").read_text().replace('"0001"', '"Ann"')
    (tmp_path / "subjects.csv").write_text(edited)
    as_given.identify(rows[:2000], per_subject=again, output=tmp_path)
    assert (tmp_path / ("subjects.csv.1.bak" if again else "subjects.csv")).read_text() == edited
